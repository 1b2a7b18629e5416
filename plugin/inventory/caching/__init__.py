"""Keeping slow matrices on disk, keyed by all that they depend on."""
