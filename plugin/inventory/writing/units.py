"""Bands in the unit that the user asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.geometry.areas import window_areas
from ...core.geometry.grid import Grid
from ...core.quantities.bands import Band
from ...core.quantities.units import Unit, conversion, parse_unit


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
