"""Shapes from any CRS, laid on one grid of the whole globe."""

from __future__ import annotations

from collections.abc import Sequence

from .crs import WGS84
from .edges import Edges
from .grid import Grid
from .outlines import split_on_globe
from .placement import Placement
from .reproject import to_lonlat

GLOBE = Grid(WGS84, -180, 90, 1, 1, 360, 180)
"""Where shapes are laid when no grid is given, or they lie beyond it."""
_GLOBE_TOLERANCE = 0.03  # how far a shape may stray on its way there


def on_globe(parts: Sequence[tuple[str, Edges]], count: int) -> Placement:
    """Each lot of edges comes with its CRS."""
    edges = [split_on_globe(to_lonlat(e, crs, _GLOBE_TOLERANCE), GLOBE.box)[0] for crs, e in parts]
    return Placement(GLOBE, count, Edges.join(edges).to_index(GLOBE), ())
