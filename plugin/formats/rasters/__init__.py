"""Rasters through GDAL: `files` reads any, and `geotiff` writes ours."""
