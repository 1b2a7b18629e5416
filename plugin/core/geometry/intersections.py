"""The true area that two sets of shapes share in each cell, without a polygon clip.

A shape is the signed sum of the strips east of its edges, so the area that two shapes share is the
signed sum of what their strips share. That sum changes smoothly with every vertex: borders that
coincide, or nearly do, need no special case.
"""

from __future__ import annotations

import numpy as np

from ..arrays import ranges, ratio
from ..progress import Progress, pulse, stage
from .containment import all_matches, pairs_in, slack
from .coverage import Entries, cover
from .edges import Edges
from .ellipsoid import area_west_of
from .outlines import outlines
from .placement import Placement
from .reproject import to_lonlat

_PAIRS_AT_ONCE = 2_000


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
    for start in range(0, len(both), _PAIRS_AT_ONCE):
        step = stage(
            stage(progress, 0.35, 1),
            start / len(both),
            min(start + _PAIRS_AT_ONCE, len(both)) / len(both),
        )
        step(0)
        pairs = both[start : start + _PAIRS_AT_ONCE]
        one = _traced(features, covered, own[pairs])
        step(0.15)
        other = _traced(regions, entries, entry[pairs])
        step(0.3)
        shared = _shared(*one, *other, stage(step, 0.3, 1))
        smaller = np.minimum(covered.area[own[pairs]], entries.area[entry[pairs]])
        # A neighbour's sliver must not count, or it would draw all of a region that has no proxy.
        sliver = np.minimum(np.sqrt(smaller) * slack(grid) * grid.cell_metres, smaller * 1e-3)
        area[pairs] = np.where(shared > sliver, np.minimum(shared, smaller), 0)
    return covered.region[own], entry, area


def _traced(placement: Placement, entries: Entries, which: np.ndarray) -> tuple[Edges, np.ndarray]:
    """The outlines of some entries in longitude and latitude, and the label of each of `which`."""
    grid, inside = placement.grid, placement.inside
    distinct, label = np.unique(which, return_inverse=True)
    part = entries[distinct]
    inside = inside.shapes(np.isin(inside.label[inside.starts], part.region))
    rings = outlines(inside, grid, part.region, part.cell, part.coverage).to_map(grid)
    if not grid.lonlat:
        rings = to_lonlat(rings, grid.crs, slack(grid) * grid.cell_metres, keep_area=True)
    return rings[rings.y0 != rings.y1], label


def _shared(
    one: Edges, one_label: np.ndarray, other: Edges, other_label: np.ndarray, progress: Progress
) -> np.ndarray:
    """For each pair of labels, the area that the two shapes share."""
    first = np.searchsorted(one.label, one_label)
    counts = np.searchsorted(one.label, one_label, "right") - first
    pair = np.repeat(np.arange(len(first)), counts)
    one = one[ranges(first, counts)]
    # Longitudes are counted from a vertex of the pair, which keeps the sum from cancelling.
    origin = one.x0[np.repeat(np.cumsum(counts) - counts, counts)]
    levels = np.unique(np.concatenate([one.y0, one.y1, other.y0, other.y1]))

    def spans(edges: Edges, label: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pulse()
        ends = [label * len(levels) + np.searchsorted(levels, y) for y in (edges.y0, edges.y1)]
        low, high = np.minimum(*ends), np.maximum(*ends)
        order = np.argsort(low)
        return order, low[order], high[order]

    a, a_low, a_high = spans(one, other_label[pair])
    b, b_low, b_high = spans(other, other.label)
    area = np.zeros(len(first))

    def add(i: np.ndarray, j: np.ndarray) -> None:
        area[:] += np.bincount(pair[i], _strips(one[i], other[j], origin[i]), minlength=len(area))

    # Two edges share latitudes if either begins within the other.
    for i, j in pairs_in(np.searchsorted(b_low, a_low), np.searchsorted(b_low, a_high)):
        progress(0.5 * i[0] / len(a))
        add(a[i], b[j])
    for j, i in pairs_in(np.searchsorted(a_low, b_low, "right"), np.searchsorted(a_low, b_high)):
        progress(0.5 + 0.5 * j[0] / len(b))
        add(a[i], b[j])
    return area


def _strips(a: Edges, b: Edges, origin: np.ndarray) -> np.ndarray:
    """The signed area east of both edges, as far as `origin`, over the latitudes of both."""
    low = np.maximum(np.minimum(a.y0, a.y1), np.minimum(b.y0, b.y1))
    high = np.minimum(np.maximum(a.y0, a.y1), np.maximum(b.y0, b.y1))
    a0, a1, b0, b1 = (
        e.x0 - origin + (y - e.y0) / (e.y1 - e.y0) * (e.x1 - e.x0)
        for e in (a, b)
        for y in (low, high)
    )
    x0, x1 = np.maximum(a0, b0), np.maximum(a1, b1)
    area = area_west_of(x0, low, x1, high)
    at = np.flatnonzero((a0 - b0) * (a1 - b1) < 0)
    t = ratio((a0 - b0)[at], (a0 - b0 - a1 + b1)[at])
    x, y = a0[at] + t * (a1 - a0)[at], low[at] + t * (high - low)[at]
    area[at] = area_west_of(x0[at], low[at], x, y) + area_west_of(x, y, x1[at], high[at])
    return -area * np.sign(a.y1 - a.y0) * np.sign(b.y1 - b.y0)
