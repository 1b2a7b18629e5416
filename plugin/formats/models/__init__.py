"""The files that transport models and archives read and write."""
