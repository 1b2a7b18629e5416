"""Small input files for recipes, made without QGIS."""

import json

import numpy as np
from shapely.geometry import box, mapping

from emisgrid.plugin.core.geometry.grid import Grid
from emisgrid.plugin.core.quantities.bands import Band
from emisgrid.plugin.formats.rasters.geotiff import GeoTiffWriter

# One row of cells, so that all have the same area.
ROW = {"cell_size": 1, "extent": [0, 0, 4, 1]}


def layer(path, shapes, crs=None, **fields):
    """GeoJSON from keys and shapes; a pair of numbers is a span of the row."""
    features = [
        {
            "type": "Feature",
            "properties": {"key": key, **{name: own[i] for name, own in fields.items()}},
            "geometry": mapping(box(s[0], 0, s[1], 1) if isinstance(s, tuple) else s),
        }
        for i, (key, s) in enumerate(shapes.items())
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", **named, "features": features}))
    return str(path)


def raster(path, values, dx=1, dy=1, west=0, north=1, crs="EPSG:4326", unit=""):
    values = np.atleast_2d(np.array(values, dtype=float))
    grid = Grid(crs, west, north, dx, dy, *values.shape[::-1])
    with GeoTiffWriter(path, grid, [Band("values", unit)]) as writer:
        writer.write(0, 0, values)
    return str(path)


def table(path, *lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return str(path)


def amounts(unit="t CO2/yr", **values):
    return {"amounts": values, "unit": unit}
