"""Points, lines and polygons as proxies on the world at 0.1 degree, beside clipping with shapely.

The peer clips each feature by each country and cell. It is timed on a sample and scaled up.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from shapely import wkb
from shapely.geometry import LineString, Point, Polygon, box
from shapely.prepared import prep

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tools"))
__import__("headless").load_package()

from emisgrid.plugin.core.geometry.grid import Grid  # noqa: E402
from emisgrid.plugin.core.geometry.regions import Features, make_regions  # noqa: E402
from emisgrid.plugin.core.proxies.feature_proxy import FeatureProxy  # noqa: E402
from emisgrid.plugin.core.spreading.matrix import build_matrix  # noqa: E402
from emisgrid.plugin.formats.vectors import read_features  # noqa: E402

GRID = Grid("EPSG:4326", -180, 90, 0.1, 0.1, 3600, 1800)
SAMPLE = 200


def layer(name, shapes):
    return Features(name, GRID.crs, [shape.wkb for shape in shapes], {})


def clipping_seconds(features, regions):
    countries = [wkb.loads(data).buffer(0) for data in regions.geometries]
    prepared, bounds = list(map(prep, countries)), np.array([c.bounds for c in countries]).T
    shapes = [wkb.loads(data) for data in features.geometries if data]
    parts = [part for shape in shapes for part in getattr(shape, "geoms", [shape])]
    if parts[0].geom_type == "LineString":  # edge by edge, or each would be tried in every cell
        edges = [edge for part in parts for edge in zip(part.coords[:-1], part.coords[1:])]
        count, sample = len(edges), list(map(LineString, edges[:: len(edges) // SAMPLE]))
    else:
        count, sample = len(parts), parts[:: len(parts) // SAMPLE]
    start = time.perf_counter()
    for shape in sample:
        west, south, east, north = shape.bounds
        near = (
            (bounds[0] <= east) & (bounds[2] >= west) & (bounds[1] <= north) & (bounds[3] >= south)
        )
        for i in np.flatnonzero(near):
            if prepared[i].intersects(shape):
                part = shape if prepared[i].contains(shape) else shape.intersection(countries[i])
                for x in np.arange(np.floor(west * 10), east * 10) / 10:
                    for y in np.arange(np.floor(south * 10), north * 10) / 10:
                        part.intersection(box(x, y, x + 0.1, y + 0.1))
    return (time.perf_counter() - start) * count / len(sample)


def main():
    countries = read_features(ROOT / "resources" / "sample" / "countries.gpkg")
    globe = layer("globe", [box(-180, -90, 180, 90)])
    random = np.random.default_rng(0)
    places = random.uniform((-10, 35), (60, 65), (50_000, 2))
    star = np.exp(2j * np.pi * np.arange(10) / 10) * np.tile([0.15, 0.08], 5)
    star = np.column_stack([star.real, star.imag])
    cases = [
        (layer("30,000 points", map(Point, places[:30_000])), countries),
        (layer("50,000 polygons", (Polygon(place + star) for place in places)), countries),
    ]
    if folder := os.environ.get("EMISGRID_REFERENCE_DATA"):
        lines = Path(folder) / "lines"
        cases.append((read_features(lines / "ne_10m_railroads_north_america.json"), countries))
        cases.append((read_features(lines / "Shipping_Lanes_v1.geojson"), globe))
    for features, areas in cases:
        features = Features(features.name, features.crs or GRID.crs, features.geometries, {})
        regions = make_regions(areas, "")
        start = time.perf_counter()
        build_matrix(regions, GRID, FeatureProxy(features))
        ours, peer = time.perf_counter() - start, clipping_seconds(features, areas)
        print(
            f"{features.name}: whole matrix {ours:.2f} s, clipping alone {peer:.1f} s, ratio "
            f"{peer / ours:.1f}"
        )


if __name__ == "__main__":
    main()
