"""The Matrix tab and its table."""
