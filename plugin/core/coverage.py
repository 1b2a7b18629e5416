"""The entries of the allocation matrix, and their coverage and true area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .areas import cell_areas, is_equal_area, outline_areas, row_areas
from .arrays import ratio
from .edges import Edges
from .kernel import in_batches, runs, within_rows
from .outlines import outlines
from .parallel import in_threads
from .placement import Placement
from .progress import Progress, silent, stage


@dataclass(frozen=True)
class Entries:
    """One entry for each region in each cell that it touches, sorted by region and then cell."""

    region: np.ndarray
    cell: np.ndarray
    coverage: np.ndarray
    """The part of the cell's true area that the region covers."""
    area: np.ndarray
    """That part in m2."""
    proxy: np.ndarray | None = None
    """The amount of proxy in that part. None without a proxy."""
    weight: np.ndarray | None = None
    """None if all are 1."""

    @staticmethod
    def join(parts: Sequence[Entries]) -> Entries:
        """The entries of blocks that follow each other from north to south."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part._columns for part in parts))
        joined = Entries(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]
        return joined[np.argsort(joined.region, kind="stable")]

    @property
    def _columns(self) -> list[np.ndarray | None]:
        return [getattr(self, column.name) for column in fields(self)]

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: np.ndarray | slice) -> Entries:
        return Entries(*(None if c is None else c[which] for c in self._columns))  # type: ignore[arg-type]

    def of_region(self, region: int) -> slice:
        wanted = np.array([region, region + 1], dtype=self.region.dtype)
        return slice(*np.searchsorted(self.region, wanted).tolist())


def cover(placement: Placement, rows: range, progress: Progress = silent) -> Entries:
    """The entries in some rows of the grid, with no proxy."""
    grid = placement.grid
    groups = in_batches(within_rows(placement.inside, rows)) or [Edges.join([])]
    found = list(in_threads(lambda edges: runs(edges, grid, rows), groups, stage(progress, 0, 0.7)))
    ends = np.cumsum([0] + [int(part.length.sum()) for part in found])
    region, cell = np.empty(ends[-1], dtype=np.int32), np.empty(ends[-1], dtype=np.int64)
    coverage, area = np.empty(ends[-1]), np.empty(ends[-1])
    lonlat = grid.lonlat
    true_on_map = lonlat or is_equal_area(grid)

    def expand(index: int) -> None:
        part, own = found[index], slice(ends[index], ends[index + 1])
        region[own] = np.repeat(part.label.astype(np.int32), part.length)
        cell[own] = part.cells(grid.nx)
        coverage[own] = np.repeat(part.coverage, part.length)
        if lonlat:
            area[own] = np.repeat(part.coverage * row_areas(grid)[part.row], part.length)
            return
        whole = cell_areas(grid, cell[own])
        area[own] = coverage[own] * whole
        if not true_on_map:
            # The map's scale varies within a cell, so a part's area is measured on the globe.
            partial = np.flatnonzero(coverage[own] < 1)
            at = partial + own.start
            rings = outlines(groups[index], grid, region[at], cell[at], coverage[at])
            measured = outline_areas(rings, grid, len(at))
            area[at] = np.where(measured > 0, measured, area[at])
            coverage[at] = np.minimum(ratio(area[at], whole[partial]), 1 - 1e-15)

    list(in_threads(expand, range(len(found)), stage(progress, 0.7, 1)))
    return Entries(region, cell, coverage, area)
