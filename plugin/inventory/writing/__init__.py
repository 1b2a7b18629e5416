"""From fields in memory to a GeoTIFF or CF NetCDF file, block by block."""
