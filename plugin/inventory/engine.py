"""Where a recipe's long work is done. This one uses threads; `Cluster` uses Dask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.analysis.uncertainty import Runner, on_threads
from ..core.geometry.grid import Grid
from ..core.geometry.regions import Regions
from ..core.progress import Progress, stage
from ..core.spreading.matrix import Matrix
from ..formats.rasters.files import RasterSource
from .inventory import Inventory, block_fields
from .matrices import ProxyChoice, make_matrix

Made = tuple[int, range, np.ndarray, Progress]
"""A field's number, some rows, the amounts in them, and the callback for writing these."""


@dataclass
class Engine:
    cache: bool = True

    def prepare(self, rasters: Sequence[RasterSource], progress: Progress) -> None:
        """Called before the long work, with the rasters that it will read."""

    def rows(self, grid: Grid) -> tuple[range, ...]:
        """The blocks of all its matrices and fields; none for the usual ones."""
        return ()

    def matrix(
        self, regions: Regions, grid: Grid, proxy: ProxyChoice | None, progress: Progress
    ) -> Matrix:
        return make_matrix(regions, grid, proxy, progress, cache=self.cache)

    def fields(self, inventory: Inventory, progress: Progress) -> Iterator[Made]:
        """Every field of every block, the blocks from north to south."""
        count, height = len(inventory.fields), inventory.grid.ny
        for number, rows in enumerate(inventory.blocks):
            block = stage(progress, rows.start / height, rows.stop / height)
            for done, (index, amounts) in enumerate(block_fields(inventory, number, block)):
                yield index, rows, amounts, stage(block, done / count, (done + 1) / count)

    @property
    def runner(self) -> Runner:
        """Runs the Monte Carlo's tasks."""
        return on_threads
