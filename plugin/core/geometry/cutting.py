"""Regions as shapely's shapes, to cut one out of another."""

from __future__ import annotations

from collections.abc import Sequence

from . import shapes
from .crs import describe

# Two maps of one border leave slivers: little of the nation's area, and thin for its size.
_SLIVER_AREA, _SLIVER_WIDTH = 0.1, 0.01


def rest_of(whole: shapes.Geometry, inner: Sequence[shapes.Geometry]) -> bytes:
    """A region less those inside it; nothing if they fill it but for slivers."""
    rest = whole.difference(shapes.union(inner))
    thin = 2 * rest.area <= _SLIVER_WIDTH * whole.area**0.5 * rest.length
    return b"" if thin and rest.area <= _SLIVER_AREA * whole.area else rest.wkb


def valid_shape(parts: list[shapes.Rings], crs: str) -> shapes.Geometry:
    if parts and describe(crs).lonlat and shapes.crosses_date_line(parts):
        return shapes.cut_at_date_line(parts)
    if parts and (shape := shapes.to_geometry(parts)).is_valid:
        return shape
    return shapes.repaired(parts)
