"""Reading and writing files, with no QGIS or Qt."""
