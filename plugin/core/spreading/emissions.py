"""What every kind of source becomes: fields that are made block by block, and their account."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..geometry.grid import Grid
from ..notes import Note
from ..progress import Progress, silent
from ..quantities.balance import Balance
from ..quantities.bands import Band
from .products import BlockShares
from .shares import Shares


class Block:
    """Some rows of the grid while their fields are made. Each matrix is laid out once for all."""

    def __init__(self, grid: Grid, number: int, rows: range, progress: Progress = silent) -> None:
        self.grid, self.number, self.rows, self.progress = grid, number, rows, progress
        self._shares: dict[int, BlockShares] = {}

    def zeros(self) -> np.ndarray:
        return np.zeros((len(self.rows), self.grid.nx))

    def shares(self, shares: Shares, *, keep: bool = True) -> BlockShares:
        """Their part in this block. With `keep`, it is laid out once for all fields."""
        found = self._shares.get(id(shares)) or BlockShares(shares, self.number, self.progress)
        if keep:
            self._shares[id(shares)] = found
        return found


class Emissions(Protocol):
    """One source, with a band for each substance and year."""

    @property
    def bands(self) -> Sequence[Band]: ...

    def field(self, band: int, block: Block) -> np.ndarray:
        """A new array of the amount in each cell of the block, in the band's unit."""

    def balance(self, band: int) -> Balance: ...

    def notes(self) -> list[Note]: ...
