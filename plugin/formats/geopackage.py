"""Adding a GeoPackage's spatial index in a way that can be cancelled."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core.progress import pulse
from .libraries import require

_POLL = 0.2  # seconds between chances to cancel


def add_spatial_index(path: Path) -> None:
    """For a file of one layer. Failures come out as `OSError`.

    GDAL would build it as the file closes, which takes seconds and cannot be interrupted.
    """
    gdal = require("osgeo.gdal", "write GeoPackages")
    opened: list[Any] = []
    with ThreadPoolExecutor(1, thread_name_prefix="emisgrid") as pool:
        indexing = pool.submit(_index, gdal, path, opened)
        try:
            while not wait([indexing], _POLL).done:
                pulse()
        finally:
            while not indexing.done():  # an abort is lost if no statement is running yet
                for dataset in opened:
                    with suppress(RuntimeError):
                        dataset.AbortSQL()
                wait([indexing], 0.02)
            opened.clear()
    if not indexing.result():
        raise OSError("its spatial index could not be stored")


def _index(gdal: Any, path: Path, opened: list[Any]) -> bool:
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        dataset = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
        if dataset is None:
            return False
        opened.append(dataset)
        layer = dataset.GetLayer(0)
        names = (name.replace("'", "''") for name in (layer.GetName(), layer.GetGeometryColumn()))
        answer = dataset.ExecuteSQL("SELECT CreateSpatialIndex('{}', '{}')".format(*names))
        if answer is None:
            return False
        try:
            row = answer.GetNextFeature()
            return bool(row and row.GetField(0))
        finally:
            dataset.ReleaseResultSet(answer)
    except RuntimeError:  # other plugins decide whether GDAL raises
        return False
    finally:
        gdal.PopErrorHandler()
