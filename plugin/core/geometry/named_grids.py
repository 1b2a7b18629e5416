"""The grids of well-known models. Plain numbers, so that listing them imports nothing."""

from __future__ import annotations

_Numbers = tuple[float, float, float, float, int, int]
"""West, north, cell width, cell height, columns and rows."""


def _centred_on_poles(dy: float, dx: float) -> _Numbers:
    """The first column is centred on 180 W, and the polar rows are half as high as the others."""
    return -180 - dx / 2, 90 + dy / 2, dx, dy, round(360 / dx), round(180 / dy) + 1


NAMED_GRIDS: dict[str, _Numbers] = {
    "giss-1x1": (-180, 90, 1, 1, 360, 180),
    "giss-4x5": _centred_on_poles(4, 5),
    "geos-4x5": _centred_on_poles(4, 5),
    "geos-2x2.5": _centred_on_poles(2, 2.5),
    "geos-0.5x0.625": _centred_on_poles(0.5, 0.625),
    "geos-0.25x0.3125": _centred_on_poles(0.25, 0.3125),
}
