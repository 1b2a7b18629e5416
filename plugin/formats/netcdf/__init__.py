"""NetCDF: writing CF files, and reading anyone's fields."""
