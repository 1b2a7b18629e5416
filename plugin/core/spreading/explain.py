"""Questions to a matrix: who emits in this cell, and how much at which latitude?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.crs import WGS84, describe, project, wrap
from ..geometry.regions import Regions
from .editing import LiveMatrix

_MOST_BANDS = 90


class Contribution(NamedTuple):
    """One region's part in a cell."""

    region: int
    total: float
    share: float
    coverage: float
    area: float
    proxy: float | None
    """None where the region is spread by area."""
    weight: float

    @property
    def emission(self) -> float:
        return self.total * self.share


def explain(live: LiveMatrix, cell: int) -> list[Contribution]:
    """The regions in a cell, the largest emitter first."""
    entries, by_area, found = live.entries, live.matrix.by_area, []
    for i in np.flatnonzero(entries.cell == cell):
        region = int(entries.region[i])
        figures = live.totals[region], live.share[i], entries.coverage[i], entries.area[i]
        total, share, coverage, area = map(float, figures)
        proxy = None if by_area[region] else float(live.mass[i])
        found.append(
            Contribution(region, total, share, coverage, area, proxy, float(live.weight[i]))
        )
    return sorted(found, key=lambda part: (-abs(part.emission), -part.coverage))


def holds(regions: Regions, region: int, x: float, y: float) -> bool:
    """Whether a point, in the regions' CRS, is inside a region."""
    edges = regions.edges[slice(*np.searchsorted(regions.edges.label, [region, region + 1]))]
    if len(edges) and describe(regions.crs).lonlat:
        x = float(wrap(np.array(x), float(edges.x0.min())))
    edges = edges[(edges.y0 > y) != (edges.y1 > y)]
    crossing = edges.x0 + (y - edges.y0) * (edges.x1 - edges.x0) / (edges.y1 - edges.y0)
    return bool(np.count_nonzero(crossing > x) % 2)


class LatitudeSums(NamedTuple):
    """Emissions in bands of latitude, from north to south."""

    lines: np.ndarray
    """One more than there are bands."""
    before: np.ndarray
    after: np.ndarray


def by_latitude(live: LiveMatrix, region: int | None = None) -> LatitudeSums:
    """Before and after the edits, for one region or all. A cell counts where its centre is."""
    own = slice(None) if region is None else live.entries.of_region(region)
    grid, cells = live.grid, live.entries.cell[own]
    if not len(cells):
        return LatitudeSums(np.zeros(1), np.zeros(0), np.zeros(0))
    if grid.lonlat:
        row = cells // grid.nx
        step = int(row.max() - row.min()) // _MOST_BANDS + 1
        band = (row - row.min()) // step
        lines = grid.y(row.min() + step * np.arange(band.max() + 2))
    else:
        latitude = project(grid.crs, WGS84, *grid.centres(cells))[1]
        known = np.isfinite(latitude)  # a centre may lie off the edge of a world map
        latitude = np.interp(np.arange(len(cells)), np.flatnonzero(known), latitude[known])
        height = max(grid.cell_metres / 111e3, float(np.ptp(latitude)) / _MOST_BANDS)
        band = ((latitude.max() - latitude) / height + 0.5).astype(np.int64)
        lines = np.clip(latitude.max() - height * (np.arange(band.max() + 2) - 0.5), -90, 90)
    totals = live.totals[live.entries.region[own]]
    before, after = (np.bincount(band, totals * s[own]) for s in (live.own_share, live.share))
    return LatitudeSums(lines, before, after)
