"""Slow, plain answers that share no code with the product."""

import functools

import numpy as np
import pyproj
from shapely.geometry import MultiPolygon, Polygon, box
from shapely.prepared import prep

A, F = 6378137.0, 1 / 298.257223563
E = np.sqrt(F * (2 - F))
GLOBE = 510_065_621_724_089.0  # m2, the area of the WGS 84 ellipsoid (Karney 2013, J. Geodesy 87)


def zone(latitude):
    """m2 for each degree of longitude from the equator to a latitude (Snyder 1987, eq. 3-12)."""
    s = np.sin(np.radians(latitude))
    return A**2 * np.pi / 360 * (1 - E**2) * (s / (1 - (E * s) ** 2) + np.arctanh(E * s) / E)


def box_area(west, south, east, north):
    return (east - west) * (zone(north) - zone(south))


def mapped(shape, function, step):
    """The shape with edges cut to `step` and every vertex put through `function`."""

    def ring(line):
        points = np.array(line.coords)[:, :2]
        counts = np.ceil(np.hypot(*np.diff(points, axis=0).T) / step).astype(int)
        at = np.concatenate([i + np.arange(n) / n for i, n in enumerate(counts) if n])
        x, y = (np.interp(at, np.arange(len(points)), axis) for axis in points.T)
        return np.column_stack(function(x, y))

    parts = [p for p in getattr(shape, "geoms", [shape]) if p.geom_type == "Polygon" and p.area]
    return MultiPolygon([Polygon(ring(p.exterior), [ring(h) for h in p.interiors]) for p in parts])


@functools.cache
def _to_lonlat(crs):
    return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform


def equal_area(shape, crs="EPSG:4326", step=0.002):
    """The shape in the cylindrical equal-area projection of the ellipsoid, where area is in m2."""

    def function(x, y):
        lon, lat = _to_lonlat(crs)(x, y)
        return lon, zone(lat)

    return mapped(shape, function, step)


def cell_box(grid, row, column):
    west, north = grid.west + column * grid.dx, grid.north - row * grid.dy
    south = north - grid.dy
    if grid.crs == "EPSG:4326":
        south, north = max(south, -90), min(north, 90)
    return box(west, south, west + grid.dx, north)


def clipped_coverage(shape, grid, step=0.002):
    """Coverage of a longitude-latitude grid by clipping every cell in an equal-area projection."""
    flat = equal_area(shape, step=step).buffer(0)
    coverage = np.zeros((grid.ny, grid.nx))
    for row in range(grid.ny):
        _, south, _, north = cell_box(grid, row, 0).bounds
        if north <= shape.bounds[1] or south >= shape.bounds[3]:
            continue
        strip = flat.intersection(box(-999, zone(south), 999, zone(north)))
        for column in range(grid.nx):
            west = grid.west + column * grid.dx
            if west < shape.bounds[2] and west + grid.dx > shape.bounds[0]:
                cell = box(west, zone(south), west + grid.dx, zone(north))
                coverage[row, column] = strip.intersection(cell).area / cell.area
    return coverage


def cells_on_globe(grid):
    """Each cell as a finely drawn polygon in the equal-area projection."""
    step = grid.dx / (1 if grid.crs == "EPSG:4326" else 200)
    return {
        (row, column): equal_area(cell_box(grid, row, column), grid.crs, step)
        for row, column in np.ndindex(grid.ny, grid.nx)
    }


def clipped_proxy(flat_shape, grid, pixels, values):
    """The proxy in each cell's part of a shape, by clipping shape, cell and pixel together."""
    drawn = [(p, values[at] / p.area) for at, p in cells_on_globe(pixels).items() if values[at]]
    mass = np.zeros((grid.ny, grid.nx))
    for at, cell in cells_on_globe(grid).items():
        part = flat_shape.intersection(cell)
        touches = prep(part).intersects
        mass[at] = sum(part.intersection(p).area * d for p, d in drawn if touches(p))
    return mass
