"""True areas of shapes and cells in any CRS, in m2 on the WGS 84 ellipsoid."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import sum_by
from ..parallel import in_threads
from .crs import WGS84, describe, project
from .edges import Edges
from .ellipsoid import area_west_of, zone_area
from .grid import Grid
from .reproject import OffMap, to_lonlat

_LATTICE = 100e3  # metres between measured cells; a cubic through them is good to about 1e-8
_EQUAL_AREA = 2e-7
_CELLS_AT_ONCE = 20_000


def true_areas(edges: Edges, crs: str, count: int, tolerance: float = 0.1) -> np.ndarray:
    """The area of labels 0 to `count` - 1. Curves are followed to `tolerance` metres."""
    if not describe(crs).lonlat:
        edges = to_lonlat(edges, crs, tolerance, keep_area=True)
    near = edges.from_own_origin()
    return sum_by(near.label, area_west_of(near.x0, near.y0, near.x1, near.y1), count)


def outline_areas(edges: Edges, grid: Grid, count: int) -> np.ndarray:
    """The area of outlines of cells or their parts, in grid coordinates; NaN if off the globe."""
    edges, lost = edges.to_map(grid), np.zeros(count, dtype=bool)
    while True:
        try:
            area = true_areas(edges[~lost[edges.label]], grid.crs, count, grid.cell_metres * 1e-4)
        except OffMap as off:
            lost[off.labels] = True
        else:
            return np.where(lost, np.nan, area)


@lru_cache(maxsize=16)
def row_areas(grid: Grid) -> np.ndarray:
    """The area of a cell in each row of a longitude-latitude grid."""
    lines = grid.y(np.arange(grid.ny + 1))
    return grid.dx * zone_area(lines[1:], lines[:-1])


def plane_area(grid: Grid) -> float:
    """The area of a projected cell on the map."""
    return grid.dx * grid.dy * describe(grid.crs).metres ** 2


def _measured(grid: Grid, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    def measure(start: int) -> np.ndarray:
        top, left = row[start : start + _CELLS_AT_ONCE], column[start : start + _CELLS_AT_ONCE]
        # Past the edge of some world maps the inverse gives a point, but not one that maps back.
        boxes = Edges.of_boxes(left, top + 1, left + 1, top)
        corners = boxes.to_map(grid)
        x, y = project(WGS84, grid.crs, *project(grid.crs, WGS84, corners.x0, corners.y0))
        real = (np.hypot(x - corners.x0, y - corners.y0) < grid.dx).reshape(-1, 4).all(axis=1)
        return np.where(real, outline_areas(boxes.shapes(real), grid, len(top)), np.nan)

    return np.concatenate([[], *in_threads(measure, range(0, len(row), _CELLS_AT_ONCE))])


@lru_cache(maxsize=16)
def _lattice(grid: Grid) -> tuple[int, np.ndarray]:
    """The step between measured cells, and their areas, from a step before the grid onwards."""
    step = max(1, int(_LATTICE / (max(grid.dx, grid.dy) * describe(grid.crs).metres)))
    step = min(step, max(grid.nx, grid.ny))
    rows, columns = (np.arange(-1, (n - 1) // step + 3) * step for n in (grid.ny, grid.nx))
    column, row = np.meshgrid(columns, rows)
    return step, _measured(grid, row.ravel(), column.ravel()).reshape(row.shape)


@lru_cache(maxsize=16)
def is_equal_area(grid: Grid) -> bool:
    """Whether a projected grid's areas on the map are the true ones."""
    areas = _lattice(grid)[1]
    return not (np.abs(areas[np.isfinite(areas)] / plane_area(grid) - 1) > _EQUAL_AREA).any()


def _cubic(index: np.ndarray, step: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The first of four lattice nodes round each index, and Lagrange's weights for them."""
    node, rest = np.divmod(index, step)
    t = rest / step
    a, b, c, d = t + 1, t, t - 1, t - 2
    return node, [-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]


def _mended(areas: np.ndarray, grid: Grid, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Measure the cells that the lattice could not give. One off the globe has its map area."""
    gaps = np.isnan(areas)
    if gaps.any():
        row, column = (np.broadcast_to(index, gaps.shape)[gaps] for index in (row, column))
        areas[gaps] = np.nan_to_num(_measured(grid, row, column), nan=plane_area(grid))
    return areas


def cell_areas(grid: Grid, cells: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The area of some cells."""
    areas = np.empty(len(cells)) if out is None else out
    if grid.lonlat:
        return np.take(row_areas(grid), cells // grid.nx, out=areas, mode="clip")
    if is_equal_area(grid):
        areas.fill(plane_area(grid))
        return areas
    step, lattice = _lattice(grid)
    row, column = np.divmod(cells, grid.nx)
    (top, down), (left, across) = _cubic(row, step), _cubic(column, step)
    areas.fill(0)
    for i, j in np.ndindex(4, 4):
        areas += lattice[top + i, left + j] * down[i] * across[j]
    return _mended(areas, grid, row, column)


def window_areas(
    grid: Grid, rows: range, columns: range | None = None, *, wanted: np.ndarray | None = None
) -> np.ndarray:
    """Cell areas that broadcast to the shape (rows, columns). Only the `wanted` need be right."""
    if grid.lonlat:
        return row_areas(grid)[rows.start : rows.stop, None]
    if is_equal_area(grid):
        return np.full((1, 1), plane_area(grid))
    step, lattice = _lattice(grid)
    row = np.arange(rows.start, rows.stop)
    column = np.arange(grid.nx) if columns is None else np.arange(columns.start, columns.stop)
    (top, down), (left, across) = _cubic(row, step), _cubic(column, step)
    by_row = sum(lattice[top + i] * down[i][:, None] for i in range(4))
    areas = sum(np.take(by_row, left + j, axis=1) * across[j] for j in range(4))
    if wanted is not None:
        areas = np.where(wanted, areas, plane_area(grid))
    return _mended(np.asarray(areas), grid, row[:, None], column)
