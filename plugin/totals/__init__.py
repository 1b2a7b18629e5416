"""What happens to tables before gridding, with no QGIS, Qt or files."""
