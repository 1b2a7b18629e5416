"""The grid of a file: a raster, a NetCDF file or a WRF domain."""

from __future__ import annotations

import importlib.util
from dataclasses import replace

from ..core.geometry.grid import Grid
from .models.wrf_domain import domain_of, is_wrf
from .netcdf.axes import read_grid
from .netcdf.fields import gridded_variables
from .netcdf.files import is_netcdf, open_netcdf, reading
from .rasters.files import RasterFile, RasterSource


def grid_of(source: RasterSource) -> Grid:
    path = source.file
    if not is_netcdf(path):
        return RasterFile(replace(source, band=1)).grid
    with path.open("rb") as file:
        wrf = b"MAP_PROJ" in file.read(1_000_000)
    if not wrf and importlib.util.find_spec("netCDF4") is None:
        return RasterFile(replace(source, band=1)).grid  # GDAL reads the plainer files
    with open_netcdf(path) as dataset:
        if is_wrf(dataset):
            return domain_of(dataset, path).grid
        with reading(path):
            return read_grid(dataset, gridded_variables(dataset, source)[0], path.name, source.crs)
