"""Moving amounts from one grid to another, keeping their mass. `docs/regridding.md` has the method.

The source's cells are called pixels here. Each gives a cell the fraction of it that lies there.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from .crs import same_crs
from .field import Window
from .grid import Grid
from .matrix import BLOCK_CELLS, Proxy, row_blocks
from .progress import Progress, silent, stage
from .regrid_weights import AlignedWeights, MatrixWeights, TracedWeights, Weights, has_rim, strips

_ROUNDING = 1e-12  # of the gross mass; less than this has not left the grid


class Mass(NamedTuple):
    """What became of one band's amounts."""

    total: float
    gridded: float
    outside: float


class Regridded(NamedTuple):
    values: np.ndarray
    mass: Mass


@dataclass
class Tally:
    """The sum of some amounts, and of their sizes, which is the yardstick for signed ones."""

    net: float = 0.0
    gross: float = 0.0

    def add(self, amounts: np.ndarray) -> None:
        net = float(amounts.sum())
        self.net += net
        self.gross += net if amounts.min(initial=0) >= 0 else float(np.abs(amounts).sum())


class Regridder:
    """The weights between two grids. Make one, and use it for every band."""

    def __init__(
        self,
        source: Grid,
        target: Grid,
        proxy: Proxy | None = None,
        progress: Progress = silent,
        *,
        block_cells: int = BLOCK_CELLS,
    ) -> None:
        """With a `proxy`, each pixel's amount follows it instead of area."""
        self.source, self.target = source, target
        self.blocks = row_blocks(target, block_cells)
        """The target's rows, in the groups that are made at once."""
        self._weights: Weights
        if proxy is None and same_crs(source.crs, target.crs):
            self._weights = AlignedWeights(source, target)
        elif proxy is None and not has_rim(target):
            self._weights = TracedWeights(source, target, progress)
        else:
            self._weights = MatrixWeights(source, target, proxy, block_cells, progress)
        self.notes = self._weights.notes

    def stream(
        self, read: Window, write: Callable[[range, np.ndarray], None], progress: Progress = silent
    ) -> Mass:
        """Hand the amounts to `write` block by block, from north to south."""
        total, gridded = Tally(), 0.0
        unseen = np.ones(self.source.ny, dtype=bool)

        def counting(rows: range, columns: range) -> np.ndarray:
            """Whole rows are counted as they pass, which saves reading them twice."""
            amounts, new = read(rows, columns), unseen[rows.start : rows.stop]
            if len(columns) == self.source.nx and new.any():
                total.add(amounts if new.all() else amounts[new])
                new[:] = False
            return amounts

        for rows in self.blocks:
            step = stage(progress, *(0.9 * row / self.target.ny for row in (rows.start, rows.stop)))
            amounts = self._weights.block(counting, rows, step)
            gridded += float(amounts.sum())
            write(rows, amounts)
        for rows in _stretches(unseen, self.source):
            progress(0.9 + 0.1 * rows.start / self.source.ny)
            total.add(read(rows, range(self.source.nx)))
        outside = total.net - gridded
        return Mass(total.net, gridded, 0.0 if abs(outside) <= _ROUNDING * total.gross else outside)

    def block(self, read: Window, rows: range, progress: Progress = silent) -> np.ndarray:
        """The amounts in one of `blocks`."""
        return self._weights.block(read, rows, progress)

    def whole(self, read: Window, progress: Progress = silent) -> Regridded:
        """The amounts on the whole target."""
        parts: list[np.ndarray] = []
        mass = self.stream(read, lambda rows, amounts: parts.append(amounts), progress)
        return Regridded(parts[0] if len(parts) == 1 else np.concatenate(parts), mass)


def _stretches(wanted: np.ndarray, grid: Grid) -> Iterator[range]:
    ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
    for start, stop in zip(ends[::2], ends[1::2]):
        yield from strips(range(start, stop), grid.nx)
