"""Reading vector files without QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..core.crs import short_name
from ..core.errors import EmisGridError, listing, suggestion
from ..core.regions import CURVE_STEP, Features
from ..totals.table import cell_text
from .libraries import require


def read_features(path: Path, layer: str = "") -> Features:
    """All features of a file's layer, which need be named only if it has several."""
    ogr = require("osgeo.ogr", "read vector files")
    if not path.exists():
        raise EmisGridError(f"The file '{path}' does not exist. Check its path.")
    try:
        dataset = ogr.Open(f"/vsizip/{path}" if path.suffix.lower() == ".zip" else str(path))
    except RuntimeError:
        dataset = None
    if dataset is None:
        raise EmisGridError(
            f"'{path}' cannot be read as vector data. Check that the file is whole."
        )
    names = [dataset.GetLayer(i).GetName() for i in range(dataset.GetLayerCount())]
    if not layer and len(names) != 1:
        raise EmisGridError(f"'{path.name}' holds the layers {listing(names)}. Name one.")
    if layer and layer not in names:
        raise EmisGridError(f"'{path.name}' has no layer '{layer}'. {suggestion(layer, names)}")
    source = dataset.GetLayer(layer or 0)
    fields = [field.GetName() for field in source.schema]
    geometries, rows = [], []
    for feature in source:
        geometries.append(_wkb(feature.GetGeometryRef()))
        rows.append([cell_text(feature.GetField(i)) for i in range(len(fields))])
    reference = source.GetSpatialRef()
    undefined = reference is None or reference.GetName().lower().startswith("undefined")
    crs = "" if undefined else short_name(reference.ExportToWkt(["FORMAT=WKT2"]))
    attributes = {name: [row[i] for row in rows] for i, name in enumerate(fields)}
    return Features(layer or path.name, crs, geometries, attributes)


def _wkb(geometry: Any) -> bytes:
    if geometry is None:
        return b""
    if geometry.HasCurveGeometry():
        geometry = geometry.GetLinearGeometry(CURVE_STEP)
    return bytes(geometry.ExportToIsoWkb())
