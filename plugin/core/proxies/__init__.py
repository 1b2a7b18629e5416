"""How much of a raster, of features or of another source lies in each entry of a matrix."""
