"""Reading and writing files, one module a format, with no QGIS or Qt."""
