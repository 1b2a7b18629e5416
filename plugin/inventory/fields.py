"""From an allocation to a raster in the unit that the user asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.errors import EmisGridError
from ..core.geometry.areas import window_areas
from ..core.geometry.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress, silent, stage
from ..core.quantities.balance import Balance
from ..core.quantities.bands import Band
from ..core.quantities.colours import Scale
from ..core.quantities.units import Unit, conversion, parse_unit
from ..core.spreading.allocation import Allocation
from ..formats.rasters.geotiff import GeoTiffWriter
from ..formats.staging import writing


@dataclass(frozen=True)
class OutputBand:
    """A band in its output unit, and how amounts get there."""

    band: Band
    factor: float = 1.0
    per_area: bool = False

    def convert(self, amounts: np.ndarray, grid: Grid, rows: range) -> np.ndarray:
        if self.per_area:
            return amounts * (self.factor / window_areas(grid, rows, wanted=amounts != 0))
        return amounts if self.factor == 1 else amounts * self.factor


def output_bands(bands: Sequence[Band], unit: str) -> list[OutputBand]:
    """The bands in `unit`, or in their own if it is empty."""
    if not unit.strip():
        return [OutputBand(band) for band in bands]
    target = parse_unit(unit)
    return [
        OutputBand(
            replace(band, unit=_label(target, band)),
            conversion(band.unit, unit, year=band.year, substance=band.substance),
            target.per_area,
        )
        for band in bands
    ]


def _label(target: Unit, band: Band) -> str:
    """The unit as it was asked for, unless it would then pass carbon off as CO2."""
    counted_as = parse_unit(band.unit).substance
    plain = target.substance or counted_as in ("", band.substance) or "mol" in target.amount
    return target.text if plain else target.spelled(counted_as)


@dataclass(frozen=True)
class Outcome:
    """What a finished run has to say."""

    bands: list[Band]
    scales: list[Scale]
    balances: Sequence[Balance]
    notes: list[Note]


def write_raster(
    allocation: Allocation, path: Path, unit: str = "", progress: Progress = silent
) -> Outcome:
    """Write the fields block by block, and check that they hold what the balance says."""
    matrix = allocation.shares.matrix
    grid, outputs = matrix.grid, output_bands(allocation.totals.bands, unit)
    bands, written = [output.band for output in outputs], np.zeros(len(outputs))
    with writing(path), GeoTiffWriter(path, grid, bands, len(matrix.blocks[0])) as writer:
        for number, rows in enumerate(matrix.blocks):
            block = stage(progress, rows.start / grid.ny, rows.stop / grid.ny)
            fields = allocation.fields(number, stage(block, 0, 0.3))
            for i, (output, amounts) in enumerate(zip(outputs, fields)):
                step = stage(stage(block, 0.3, 1), i / len(outputs), (i + 1) / len(outputs))
                written[i] += amounts.sum()
                writer.write(i, rows.start, output.convert(amounts, grid, rows), step)
    balances = allocation.balances()
    for balance, mass in zip(balances, written):
        check_balance(balance, mass)
    return Outcome(bands, writer.scales, balances, allocation.notes(balances))


def check_balance(balance: Balance, written: float) -> None:
    """Refuse a result whose cells do not add up, as when numbers overflow or an input changes."""
    if not (balance.error <= 1e-10 and abs(written - balance.gridded) <= 1e-10 * balance.size):
        raise EmisGridError(
            f"The mass does not balance ({balance}; the cells hold {written:.12g}), so nothing was "
            "written. Check the inputs for extreme values, and that none changed during the run."
        )
