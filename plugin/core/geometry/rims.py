"""Grids that reach beyond the edge of their world map."""

from __future__ import annotations

import numpy as np

from .crs import WGS84, project
from .grid import Box, Grid
from .reproject import world


def is_on_globe(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Past the rim of some world maps the inverse gives a point, but not one that maps back."""
    back_x, back_y = project(WGS84, grid.crs, *project(grid.crs, WGS84, x, y))
    with np.errstate(invalid="ignore"):
        return np.hypot(back_x - x, back_y - y) < min(grid.dx, grid.dy) / 100


def has_rim(grid: Grid) -> bool:
    """Whether the grid reaches beyond the edge of its world map."""
    if grid.lonlat:
        return False
    west, south, east, north = grid.box
    x, y = np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9))
    return not is_on_globe(grid, x, y).all()


def rectangular_map(crs: str) -> Box | None:
    """The bounds of the world, if meridians and parallels are straight and at right angles."""
    west, south, east, north = world(crs)
    lon, lat = np.meshgrid([west + 1e-9, west + 100, east - 1e-9], [south, 40, north])
    x, y = project(WGS84, crs, lon, lat)
    if not np.isfinite(x + y).all() or max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) > 1e-6:
        return None
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())
