"""From finished rasters to a new one: regridded, combined, or spread over time and height."""
