"""Moving amounts from one grid to another, keeping their mass. `docs/regridding.md` has the method.

The source's cells are called pixels here. Each gives a cell the fraction of it that lies there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Callable, NamedTuple, Protocol

import numpy as np

from ..errors import EmisGridError
from ..geometry.crs import same_crs
from ..geometry.grid import Grid
from ..geometry.rims import has_rim, rectangular_map
from ..notes import Note
from ..progress import Progress, silent, stage
from ..quantities.bands import Band
from ..spreading.matrix import BLOCK_CELLS, Proxy, row_blocks
from .aligned_fractions import AlignedFractions
from .field import Window
from .matrix_fractions import MatrixFractions, PlacedFractions
from .pixels import strips
from .traced_fractions import TracedFractions

_ROUNDING = 1e-10  # of the gross mass; less than this has not left the grid


class Fractions(Protocol):
    """One way to find what fraction of each pixel lies in each cell."""

    notes: Sequence[Note]

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        """The amounts in some rows of the target."""


class MassBalance(NamedTuple):
    """What became of one band's amounts."""

    total: float
    gridded: float
    outside: float


class Regridded(NamedTuple):
    values: np.ndarray
    mass: MassBalance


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
    """The fractions of each pixel in each cell. Make one, and use it for every band."""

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
        self._fractions: Fractions
        if proxy is not None:
            self._fractions = MatrixFractions(source, target, proxy, block_cells, progress)
        elif same_crs(source.crs, target.crs):
            self._fractions = AlignedFractions(source, target)
        elif not has_rim(target):
            self._fractions = TracedFractions(source, target, progress)
        elif world_map := rectangular_map(target.crs):
            self._fractions = TracedFractions(source, target, progress, world_map)
        else:
            self._fractions = PlacedFractions(source, target, progress)
        self.notes = self._fractions.notes

    def stream(
        self, read: Window, write: Callable[[range, np.ndarray], None], progress: Progress = silent
    ) -> MassBalance:
        """Hand the amounts to `write` block by block, from north to south."""
        moving = self.start(read)
        for rows in self.blocks:
            step = stage(progress, *(0.9 * row / self.target.ny for row in (rows.start, rows.stop)))
            write(rows, moving.block(rows, step))
        return moving.mass(stage(progress, 0.9, 1))

    def start(self, read: Window) -> Pass:
        """For a caller that takes the blocks of several bands side by side."""
        return Pass(self._fractions, self.source, read)

    def block(self, read: Window, rows: range, progress: Progress = silent) -> np.ndarray:
        """The amounts in one of `blocks`."""
        return self._fractions.block(read, rows, progress)

    def whole(self, read: Window, progress: Progress = silent) -> Regridded:
        """The amounts on the whole target."""
        parts: list[np.ndarray] = []
        mass = self.stream(read, lambda rows, amounts: parts.append(amounts), progress)
        return Regridded(parts[0] if len(parts) == 1 else np.concatenate(parts), mass)


class Pass:
    """One band on its way, with an account of its mass. Take each block once."""

    def __init__(self, fractions: Fractions, source: Grid, read: Window) -> None:
        self._fractions, self._source, self._read = fractions, source, read
        self._total, self._gridded, self._unseen = Tally(), 0.0, np.ones(source.ny, dtype=bool)

    def _counting(self, rows: range, columns: range) -> np.ndarray:
        """Whole rows are counted as they pass, which saves reading them twice."""
        amounts, new = self._read(rows, columns), self._unseen[rows.start : rows.stop]
        if len(columns) == self._source.nx and new.any():
            self._total.add(amounts if new.all() else amounts[new])
            new[:] = False
        return amounts

    def block(self, rows: range, progress: Progress = silent) -> np.ndarray:
        amounts = self._fractions.block(self._counting, rows, progress)
        self._gridded += float(amounts.sum())
        return amounts

    def mass(self, progress: Progress = silent) -> MassBalance:
        for rows in _stretches(self._unseen, self._source):
            progress(rows.start / self._source.ny)
            self._counting(rows, range(self._source.nx))
        total, outside = self._total, self._total.net - self._gridded
        return MassBalance(
            total.net, self._gridded, 0.0 if abs(outside) <= _ROUNDING * total.gross else outside
        )


def check_finite(mass: float, band: Band) -> None:
    if not np.isfinite(mass):
        raise EmisGridError(
            f"The amounts of '{band.name}' are too large to add up. Check the unit of the input."
        )


def _stretches(wanted: np.ndarray, grid: Grid) -> Iterator[range]:
    ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
    for start, stop in zip(ends[::2], ends[1::2]):
        yield from strips(range(start, stop), grid.nx)
