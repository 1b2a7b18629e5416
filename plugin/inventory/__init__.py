"""Whole runs from inputs to files, with no QGIS or Qt."""
