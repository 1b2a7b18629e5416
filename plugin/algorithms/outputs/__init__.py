"""An algorithm's outputs: where each goes, how it is written, and how it looks once loaded."""
