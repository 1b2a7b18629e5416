"""Writing fields as the file of a model or an archive. `docs/formats.md` describes each."""
