"""Ten times the regions, vertices or pixels, in `allocate` through Processing."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import inputs
import numpy as np
from harness import best, check, isolated, peak_mib, serve, start_qgis


def _layer(path: Path, across: int, down: int, vertices: int) -> None:
    """Wavy rings on a lattice over the world's tropics and middle latitudes, each with a total."""
    from osgeo import ogr, osr

    crs = osr.SpatialReference()
    crs.ImportFromEPSG(4326)
    file = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = file.CreateLayer("regions", crs, ogr.wkbPolygon)
    layer.CreateField(ogr.FieldDefn("name", ogr.OFTString))
    layer.CreateField(ogr.FieldDefn("value", ogr.OFTReal))
    angle = np.arange(vertices + 1) % vertices * 2 * np.pi / vertices
    radius = 0.4 + 0.08 * np.sin(7 * angle)
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) * radius[:, None] + 0.5
    head = b"\x01" + np.array([3, 1, len(ring)], "<u4").tobytes()
    layer.StartTransaction()
    for column, row in np.ndindex(across, down):
        points = (ring + np.array([column, row])) * (360 / across, 120 / down) - (180, 60)
        feature = ogr.Feature(layer.GetLayerDefn())
        feature["name"], feature["value"] = f"region {column}/{row}", 1.0
        feature.SetGeometry(ogr.CreateGeometryFromWkb(head + points.astype("<f8").tobytes()))
        layer.CreateFeature(feature)
    layer.CommitTransaction()


def allocate(across: int, down: int, vertices: int, proxy: str) -> tuple[float, float]:
    start_qgis()
    import processing

    with tempfile.TemporaryDirectory() as folder:
        _layer(Path(folder, "regions.gpkg"), across, down, vertices)
        job: dict[str, Any] = {"INPUT": f"{folder}/regions.gpkg", "KEY": "name", "PROXY": proxy}
        job |= {"VALUES": ["value"], "CELL_SIZE": 0.25, "OUTPUT": f"{folder}/map.tif"}
        seconds, result = best(lambda: processing.run("emisgrid:allocate", job), 2)
    check(abs(result["GRIDDED"] / (across * down) - 1) < 1e-12, "the mass gridded")
    return seconds, peak_mib()


def main() -> None:
    coarse, fine = (str(inputs.population(minutes, True)) for minutes in (10**0.5, 1))
    cases = {
        "5,000 and 50,000 regions": ((100, 50, 100, ""), (400, 125, 100, "")),
        "0.5 and 5 million vertices": ((25, 10, 2_000, ""), (25, 10, 20_000, "")),
        "23 and 233 million pixels": ((25, 10, 2_000, coarse), (25, 10, 2_000, fine)),
    }
    for name, sizes in cases.items():
        (small, little), (large, much) = (isolated(allocate, *size) for size in sizes)
        print(
            f"{name:<32}{small:6.2f} s and {large:5.2f} s | {large / small:4.1f} x the time "
            f"(target: 10 x) | {little:.0f} and {much:.0f} MiB"
        )


if __name__ == "__main__":
    serve(main)
