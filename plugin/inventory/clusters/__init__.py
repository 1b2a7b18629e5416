"""Running a recipe's blocks on Dask."""
