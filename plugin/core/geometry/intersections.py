"""The true area that two sets of shapes share in each cell, without a polygon clip.

A shape is the signed sum of the strips east of its edges, so the area that two shapes share is the
signed sum of what their strips share. That sum changes smoothly with every vertex: borders that
coincide, or nearly do, need no special case.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..arrays import ranges, ratio, sum_by
from ..progress import Progress, nth_stage, pulse, stage
from .areas import is_equal_area
from .containment import all_matches, pairs_in, slack
from .coverage import Entries, cover
from .edges import Edges
from .ellipsoid import area_west_of
from .grid import Grid
from .outlines import outlines
from .placement import Placement
from .reproject import to_lonlat
from .rims import has_rim, is_on_globe

_PAIRS_AT_ONCE = 2_000

_AreaWestOf = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""The signed area between x = 0 and each edge, given as x0, y0, x1 and y1."""


def shared_areas(
    features: Placement, regions: Placement, entries: Entries, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Feature, entry and m2, wherever a feature reaches into one of the regions' entries."""
    if not len(entries):
        return entries.cell, entries.cell, entries.area
    grid = regions.grid
    rows = range(int(entries.cell.min()) // grid.nx, int(entries.cell.max()) // grid.nx + 1)
    covered = cover(features, rows, stage(progress, 0, 0.3))
    own, entry = all_matches(covered.cell, entries.cell)
    # Where either fills the cell, they share all of the other.
    area = np.where(entries.coverage[entry] == 1, covered.area[own], entries.area[entry])
    both = np.flatnonzero((entries.coverage[entry] < 1) & (covered.coverage[own] < 1))
    both = both[np.argsort(entry[both], kind="stable")]
    on_map = _on_map(grid, entries.cell[entry[both]])
    lots = [
        (flat, some[start : start + _PAIRS_AT_ONCE])
        for flat, some in ((True, both[on_map]), (False, both[~on_map]))
        for start in range(0, len(some), _PAIRS_AT_ONCE)
    ]
    for number, (flat, pairs) in enumerate(lots):
        step = nth_stage(stage(progress, 0.35, 1), number, len(lots))
        step(0)
        one, label = _traced(features, covered, own[pairs], flat)
        step(0.15)
        other = _traced(regions, entries, entry[pairs], flat)
        step(0.3)
        measure = _plane_area_west_of if flat else area_west_of
        shared = _shared(one, label, *other, measure, stage(step, 0.3, 1))
        if flat:  # the feature's part of the cell gives the map's scale there
            near = one.from_own_origin()
            drawn = sum_by(near.label, measure(*near.arrays[:4]), label.max() + 1)
            shared *= ratio(covered.area[own[pairs]], drawn[label])
        smaller = np.minimum(covered.area[own[pairs]], entries.area[entry[pairs]])
        # A neighbour's sliver must not count, or it would draw all of a region that has no proxy.
        sliver = np.minimum(np.sqrt(smaller) * slack(grid) * grid.cell_metres, smaller * 1e-3)
        area[pairs] = np.where(shared > sliver, np.minimum(shared, smaller), 0)
    return covered.region[own], entry, area


def _on_map(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """The cells to measure on the map: all if it is equal-area, else those that its edge cuts."""
    if not grid.lonlat and is_equal_area(grid):
        return np.ones(len(cells), dtype=bool)
    if not has_rim(grid):
        return np.zeros(len(cells), dtype=bool)
    west, south, east, north = grid.bounds(cells)
    corners = np.array([west, west, east, east]), np.array([south, north, south, north])
    return ~is_on_globe(grid, *corners).all(axis=0)


def _plane_area_west_of(
    x0: np.ndarray, y0: np.ndarray, x1: np.ndarray, y1: np.ndarray
) -> np.ndarray:
    return (x0 + x1) * (y1 - y0) / 2


def _traced(
    placement: Placement, entries: Entries, which: np.ndarray, on_map: bool
) -> tuple[Edges, np.ndarray]:
    """The outlines of some entries, on the map or in degrees, and the label of each of `which`."""
    grid, inside = placement.grid, placement.inside
    distinct, label = np.unique(which, return_inverse=True)
    part = entries[distinct]
    inside = inside.shapes(np.isin(inside.label[inside.starts], part.region))
    rings = outlines(inside, grid, part.region, part.cell, part.coverage).to_map(grid)
    if not (grid.lonlat or on_map):
        rings = to_lonlat(rings, grid.crs, slack(grid) * grid.cell_metres, keep_area=True)
    return rings[rings.y0 != rings.y1], label


def _shared(
    one: Edges,
    one_label: np.ndarray,
    other: Edges,
    other_label: np.ndarray,
    measure: _AreaWestOf,
    progress: Progress,
) -> np.ndarray:
    """For each pair of labels, the area that the two shapes share."""
    first = np.searchsorted(one.label, one_label)
    counts = np.searchsorted(one.label, one_label, "right") - first
    pair = np.repeat(np.arange(len(first)), counts)
    one = one[ranges(first, counts)]
    # Longitudes are counted from a vertex of the pair, which keeps the sum from cancelling.
    origin = one.x0[np.repeat(np.cumsum(counts) - counts, counts)]
    levels, level = np.unique(
        np.concatenate([one.y0, one.y1, other.y0, other.y1]), return_inverse=True
    )

    def spans(ends: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pulse()
        keys = ends.reshape(2, len(label)) + label * len(levels)
        low, high = np.minimum(*keys), np.maximum(*keys)
        order = np.argsort(low)
        return order, low[order], high[order]

    a, a_low, a_high = spans(level[: 2 * len(one)], other_label[pair])
    b, b_low, b_high = spans(level[2 * len(one) :], other.label)
    area = np.zeros(len(first))

    def add(i: np.ndarray, j: np.ndarray) -> None:
        area[:] += np.bincount(
            pair[i], _strips(one[i], other[j], origin[i], measure), minlength=len(area)
        )

    # Two edges share latitudes if either begins within the other.
    for i, j in pairs_in(np.searchsorted(b_low, a_low), np.searchsorted(b_low, a_high)):
        progress(0.5 * i[0] / len(a))
        add(a[i], b[j])
    for j, i in pairs_in(np.searchsorted(a_low, b_low, "right"), np.searchsorted(a_low, b_high)):
        progress(0.5 + 0.5 * j[0] / len(b))
        add(a[i], b[j])
    return area


def _strips(a: Edges, b: Edges, origin: np.ndarray, measure: _AreaWestOf) -> np.ndarray:
    """The signed area east of both edges, as far as `origin`, over the latitudes of both."""
    low = np.maximum(np.minimum(a.y0, a.y1), np.minimum(b.y0, b.y1))
    high = np.minimum(np.maximum(a.y0, a.y1), np.maximum(b.y0, b.y1))
    a0, a1, b0, b1 = (
        e.x0 - origin + (y - e.y0) / (e.y1 - e.y0) * (e.x1 - e.x0)
        for e in (a, b)
        for y in (low, high)
    )
    x0, x1 = np.maximum(a0, b0), np.maximum(a1, b1)
    area = measure(x0, low, x1, high)
    at = np.flatnonzero((a0 - b0) * (a1 - b1) < 0)
    t = ratio((a0 - b0)[at], (a0 - b0 - a1 + b1)[at])
    x, y = a0[at] + t * (a1 - a0)[at], low[at] + t * (high - low)[at]
    area[at] = measure(x0[at], low[at], x, y) + measure(x, y, x1[at], high[at])
    return -area * np.sign(a.y1 - a.y0) * np.sign(b.y1 - b.y0)
