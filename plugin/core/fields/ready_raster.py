"""A raster that already holds emissions, taken as a source."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import EmisGridError
from ..geometry.areas import window_areas
from ..geometry.edges import Edges
from ..geometry.grid import Grid
from ..geometry.regions import Regions
from ..notes import Note
from ..progress import Progress, silent
from ..proxies.raster import Raster, read_values, windows
from ..proxies.remap import column_overlaps, row_overlaps, sum_columns, sum_rows
from ..quantities.balance import FALLBACK, OK, Balance, BalanceRow, amount
from ..quantities.bands import Band
from ..quantities.totals import Totals
from ..spreading.emissions import Block
from ..spreading.mixture import Mixture

MOST_PIXELS = 1_000_000
"""That may serve as regions."""


@dataclass(frozen=True)
class Amounts:
    """A raster's values as signed amounts in each pixel."""

    raster: Raster
    flux_factor: float | None = None
    """If the values are fluxes, what makes amounts of them once they are multiplied by m2."""

    @property
    def grid(self) -> Grid:
        """Less any columns that repeat the first ones a turn later."""
        grid = self.raster.grid
        return replace(grid, nx=min(grid.nx, round(360 / grid.dx))) if grid.lonlat else grid

    def windows(
        self, rows: range | None = None, progress: Progress = silent
    ) -> Iterator[tuple[range, range, np.ndarray]]:
        todo = windows(self.raster, rows or range(self.grid.ny), range(self.grid.nx))
        for done, (down, across) in enumerate(todo):
            progress(done / len(todo))
            values = read_values(self.raster, down, across, signed=True)[0].astype(np.float64)
            if self.flux_factor is not None:
                values *= self.flux_factor * window_areas(self.grid, down, across)
            yield down, across, values


def _balance(band: Band, name: str, sums: np.ndarray, status: str, proxy: str) -> Balance:
    """`sums` has rows for sources and sinks, so that errors are relative to both."""
    labels = band.source, band.substance, band.year
    rows = [
        BalanceRow(key, *labels, total, gridded, outside, 0.0, band.unit, status)
        for key, (total, gridded, outside) in zip((name, f"{name}, sinks"), sums.tolist())
        if total or key == name
    ]
    return Balance(band.name, band.unit, tuple(rows), proxies=(proxy,) * len(rows))


def _outside_notes(balances: Iterator[Balance]) -> list[Note]:
    for balance in balances:
        if any(row.outside for row in balance.rows):
            mass = f"{amount(balance.outside)} {balance.unit}"
            return [Note(f"{balance.name}: {mass} lies outside the grid.")]
    return []


@dataclass(frozen=True)
class Remapped:
    """Rasters in the grid's CRS. A pixel is divided among cells by true area."""

    bands: Sequence[Band]
    rasters: Sequence[Amounts]
    sums: Sequence[np.ndarray]
    """For each band, the result of `remap_sums`."""

    def field(self, band: int, block: Block) -> np.ndarray:
        source, found = self.rasters[band], block.zeros()
        all_rows = row_overlaps(source.grid, block.grid, block.rows)
        turns = column_overlaps(source.grid, block.grid)
        if len(all_rows) and turns:
            needed = range(all_rows.pixel[0], all_rows.pixel[-1] + 1)
            for rows, columns, values in source.windows(needed, block.progress):
                down = all_rows.within(rows)
                by_row = sum_rows(values, down)
                for across in filter(len, (turn.within(columns) for turn in turns)):
                    found[down.cells, across.cells] += sum_columns(by_row, across)
        return found

    def balance(self, band: int) -> Balance:
        return _balance(self.bands[band], self.rasters[band].raster.name, self.sums[band], OK, "")

    def notes(self) -> list[Note]:
        return _outside_notes(map(self.balance, range(len(self.bands))))


def remap_sums(source: Amounts, grid: Grid, progress: Progress = silent) -> np.ndarray:
    """Total, gridded and outside, for sources and for sinks."""
    pixels, sums = source.grid, np.zeros((2, 3))
    down, across = np.zeros(pixels.ny), np.zeros(pixels.nx)
    for covered, axis in (
        (down, [row_overlaps(pixels, grid)]),
        (across, column_overlaps(pixels, grid)),
    ):
        for overlaps in axis:
            np.add.at(covered, overlaps.pixel, overlaps.fraction)
        covered[np.abs(covered - 1) < 1e-12] = 1
    for rows, columns, values in source.windows(progress=progress):
        part = down[rows.start : rows.stop, None] * across[columns.start : columns.stop]
        for row, own in zip(sums, (np.maximum(values, 0), np.minimum(values, 0))):
            row += own.sum(), (own * part).sum(), (own * (1 - part)).sum()
    return sums


def pixels_as_regions(
    rasters: Sequence[Amounts], bands: Sequence[Band], progress: Progress = silent
) -> tuple[Regions, Totals]:
    """Each pixel that emits as a region with its total, so that a proxy can divide it."""
    grid, name = rasters[0].grid, rasters[0].raster.name
    pixels, found = np.zeros(0, dtype=np.int64), []
    for band, source in enumerate(rasters):
        for rows, columns, values in source.windows():
            progress(band / len(rasters))
            row, column = np.nonzero(values)
            own = (row + rows.start) * grid.nx + column + columns.start
            found.append((band, own, values[row, column]))
            pixels = np.union1d(pixels, own)
            if len(pixels) > MOST_PIXELS:
                raise EmisGridError(
                    f"'{name}' has more than {MOST_PIXELS:,} pixels that emit, too many to divide "
                    "by a proxy or to move to another CRS. Sum it to larger pixels first."
                )
    pixels = pixels if len(pixels) else np.zeros(1, dtype=np.int64)
    totals = np.zeros((len(pixels), len(bands)))
    for band, own, amounts in found:
        totals[np.searchsorted(pixels, own), band] = amounts
    row, column = np.divmod(pixels, grid.nx)
    edges = Edges.of_boxes(grid.x(column), grid.y(row + 1), grid.x(column + 1), grid.y(row))
    keys = tuple(f"pixel in row {r + 1}, column {c + 1}" for r, c in zip(row, column))
    members = tuple((region,) for region in range(len(keys)))
    no_sums = np.zeros(len(keys), dtype=bool)
    return Regions(keys, grid.crs, edges), Totals(keys, tuple(bands), totals, members, no_sums)


@dataclass(frozen=True)
class Downscaled:
    """Pixels that are spread like regions. The balance has the raster as a whole."""

    name: str
    pixels: Mixture

    @property
    def bands(self) -> Sequence[Band]:
        return self.pixels.bands

    def field(self, band: int, block: Block) -> np.ndarray:
        return self.pixels.field(band, block)

    def balance(self, band: int) -> Balance:
        whole = self.pixels.balance(band)
        masses = np.array([row[4:7] for row in whole.rows])
        sums = np.array([masses[masses[:, 0] * sign > 0].sum(axis=0) for sign in (1, -1)])
        status = FALLBACK if any(row.total for row in whole.with_status(FALLBACK)) else OK
        proxies = ", ".join(dict.fromkeys(filter(None, whole.proxies)))
        return _balance(self.bands[band], self.name, sums, status, proxies)

    def notes(self) -> list[Note]:
        return [replace(note, regions=()) for note in self.pixels.notes()]
