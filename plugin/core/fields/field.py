"""An emission field that is read window by window, whatever holds it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Callable

import numpy as np

from ..geometry.areas import window_areas
from ..geometry.grid import Grid
from ..quantities.bands import Band
from ..quantities.steps import Period, add_months, seconds
from ..quantities.units import conversion, parse_unit

Window = Callable[[range, range], np.ndarray]
"""Takes rows and columns and gives their numbers, north up. Callers leave the array unchanged."""


@dataclass(frozen=True)
class Field:
    """One band, as amounts in each cell."""

    band: Band
    """Its unit is an amount, never a flux."""
    grid: Grid
    read: Window
    """Float64 amounts in `band.unit`, with 0 where the file has no value."""
    stored_unit: str = ""
    """The unit that the file has, if that is a flux."""

    def whole(self) -> np.ndarray:
        return self.read(range(self.grid.ny), range(self.grid.nx))

    def factor(self, unit: str) -> float:
        """What brings the amounts to another unit of amount."""
        return _factor(self.band.unit, unit, self.band.year, self.band.substance)

    def in_unit(self, unit: str) -> Field:
        """The same amounts in another unit of amount."""
        band, factor = self.band, self.factor(unit)
        read = self.read if factor == 1 else lambda rows, columns: self.read(rows, columns) * factor
        return replace(self, band=replace(band, unit=unit), read=read)


@lru_cache(maxsize=256)
def _factor(source: str, target: str, year: int | None, substance: str) -> float:
    return conversion(source, target, year=year, substance=substance)


def array_field(band: Band, grid: Grid, values: np.ndarray, areas: Window | None = None) -> Field:
    """The field of values in memory, which are amounts or fluxes as the band's unit says."""

    def read(rows: range, columns: range) -> np.ndarray:
        return values[rows.start : rows.stop, columns.start : columns.stop]

    return make_field(band, grid, read, areas)


def make_field(band: Band, grid: Grid, values: Window, areas: Window | None = None) -> Field:
    """A flux becomes amounts by `areas` in m2, which are by default the true ones."""
    unit = parse_unit(band.unit)
    if unit.area is None:
        return Field(band, grid, values)
    size = unit.area

    def read(rows: range, columns: range) -> np.ndarray:
        flux = values(rows, columns)
        if areas is None:
            return flux * (window_areas(grid, rows, columns, wanted=flux != 0) / size)
        return flux * (areas(rows, columns) / size)

    return Field(replace(band, unit=amount_unit(band.unit)), grid, read, band.unit)


def over_period(field: Field, period: Period) -> Field:
    """The field during a period. An amount in that time, or in its month, becomes a rate."""
    band, unit = replace(field.band, period=period), parse_unit(field.band.unit)
    if parse_unit(field.stored_unit or band.unit).period not in ("", "month"):
        return replace(field, band=band)
    month = add_months(period[0], 0), add_months(period[0], 1)
    scale = 86400 / seconds(month if unit.period == "month" else period)
    stored = field.stored_unit and replace(parse_unit(field.stored_unit), period="day").spelled()
    band = replace(band, unit=replace(unit, period="day").spelled())
    return Field(band, field.grid, lambda rows, columns: field.read(rows, columns) * scale, stored)


def amount_unit(unit: str) -> str:
    """The unit without its area: `kg/s` for `kg m-2 s-1`."""
    parsed = parse_unit(unit)
    return replace(parsed, area=None).spelled() if parsed.per_area else unit


ScaledField = tuple[Field, float]
"""A field and the factor on it."""


def summed(band: Band, grid: Grid, terms: Sequence[ScaledField]) -> Field:
    """The sum of some fields on one grid. The factors must bring them to the band's unit."""

    def read(rows: range, columns: range) -> np.ndarray:
        if len(terms) == 1:
            return terms[0][0].read(rows, columns) * terms[0][1]
        amounts = np.zeros((len(rows), len(columns)))
        for field, factor in terms:
            amounts += field.read(rows, columns) * factor
        return amounts

    return Field(band, grid, read)
