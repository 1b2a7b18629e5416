"""One thin algorithm a file. The provider offers every one that it finds here."""
