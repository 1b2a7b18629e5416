"""The entries of the allocation matrix, and their coverage and true area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..arrays import group_starts, owners, ranges, ratio
from ..parallel import in_threads
from ..progress import Progress, silent, stage
from .areas import cell_areas, is_equal_area, outline_areas
from .edges import Edges
from .grid import Grid
from .kernel import Runs, in_batches, runs, within_rows
from .outlines import outlines
from .placement import Placement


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


def _covered(
    placement: Placement, rows: range, progress: Progress
) -> tuple[list[Edges], list[Runs]]:
    groups = in_batches(within_rows(placement.inside, rows))
    return groups, list(
        in_threads(lambda edges: runs(edges, placement.grid, rows), groups, progress)
    )


def cover_runs(placement: Placement, rows: range) -> list[Runs]:
    """The coverage in some rows, still run-length coded."""
    return _covered(placement, rows, silent)[1]


def cover(placement: Placement, rows: range, progress: Progress = silent) -> Entries:
    """The entries in some rows of the grid, with no proxy."""
    grid = placement.grid
    groups, found = _covered(placement, rows, stage(progress, 0, 0.7))
    ends = np.cumsum([0] + [int(part.length.sum()) for part in found])
    size = ends[-1]
    entries = Entries(np.empty(size, np.int32), np.empty(size, np.int64), *np.empty((2, size)))
    true_on_map = grid.lonlat or is_equal_area(grid)

    def fill(index: int) -> None:
        own = entries[ends[index] : ends[index + 1]]
        _expand(found[index], grid, own)
        if not true_on_map:
            _measure_parts(groups[index], grid, own)

    list(in_threads(fill, range(len(found)), stage(progress, 0.7, 1)))
    return entries


def _expand(found: Runs, grid: Grid, into: Entries) -> None:
    """Most cells are whole, so all are filled as such and the others then put right."""
    first = np.cumsum(found.length) - found.length
    shapes = group_starts(found.label)
    ends = [*first[shapes].tolist(), len(into)]
    for label, start, stop in zip(found.label[shapes].tolist(), ends, ends[1:]):
        into.region[start:stop] = label
    found.cells(grid.nx, out=into.cell)
    into.coverage.fill(1)
    cell_areas(grid, into.cell, out=into.area)
    into.coverage[first] = found.coverage
    into.area[first] *= found.coverage
    # Only a level edge leaves a longer run of parts.
    level = np.flatnonzero((found.coverage < 1) & (found.length > 1))
    at = ranges(first[level] + 1, found.length[level] - 1)
    into.coverage[at] = part = found.coverage[level][owners(found.length[level] - 1)]
    into.area[at] *= part


def _measure_parts(edges: Edges, grid: Grid, entries: Entries) -> None:
    """The map's scale varies within a cell, so the area of a part of one is taken on the globe."""
    at = np.flatnonzero(entries.coverage < 1)
    parts = entries[at]
    rings = outlines(edges, grid, parts.region, parts.cell, parts.coverage)
    measured = outline_areas(rings, grid, len(at))
    entries.area[at] = area = np.where(measured > 0, measured, parts.area)
    entries.coverage[at] = np.minimum(
        parts.coverage * np.where(area > 0, ratio(area, parts.area), 1), 1 - 1e-15
    )
