"""NetCDF variables stored as (longitude, latitude), which GDAL lays on their side."""

from __future__ import annotations

import importlib
import importlib.util
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .datasets import DatasetInfo


def is_on_its_side(file: Path, info: DatasetInfo) -> bool:
    """Whether the last dimension, which GDAL takes for x, is latitude."""
    variable = info.bands[0].tags.get("NETCDF_VARNAME")
    if info.driver != "netCDF" or not variable:
        return False
    last = "".join(_dimensions(file, variable)[-1:])
    north = re.fullmatch(r"degrees?_?n(orth)?", info.tags.get(f"{last}#units", ""), re.IGNORECASE)
    return bool(north) or last.lower() in ("lat", "latitude")


def upright(info: DatasetInfo) -> DatasetInfo:
    """The description with its axes exchanged."""
    x, dx, x_skew, y, y_skew, dy = info.transform
    bands = [replace(band, block=(band.block[1], band.block[0])) for band in info.bands]
    transform = (y, dy, y_skew, x, x_skew, dx)
    return replace(info, nx=info.ny, ny=info.nx, transform=transform, bands=bands)


def _dimensions(file: Path, variable: str) -> list[str]:
    """None are known for a variable in a group, or without a library that can tell."""
    with suppress(ImportError, OSError, RuntimeError, AttributeError, LookupError):
        if importlib.util.find_spec("osgeo"):
            gdal = importlib.import_module("osgeo.gdal")
            opened = gdal.OpenEx(str(file), gdal.OF_MULTIDIM_RASTER)
            array = opened.GetRootGroup().OpenMDArray(variable)
            return [dimension.GetName() for dimension in array.GetDimensions()]
        with importlib.import_module("netCDF4").Dataset(file) as dataset:
            return list(dataset[variable].dimensions)
    return []
