"""Settling a band's unit and substance from what a file says and what the user says."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Callable

from ..core.errors import EmisGridError
from ..core.notes import Note
from ..core.quantities.bands import Band
from ..core.quantities.substances import family
from ..core.quantities.units import conversion, parse_unit

Label = Callable[[Band], Band]
"""Settles the labels of a band as its file gives it."""


def labelled(band: Band, unit: str, file: str, option: str, notes: list[Note]) -> Band:
    """The band with a unit that parses: `unit` if given, else its own."""
    if unit:
        given = parse_unit(unit)
        with suppress(EmisGridError):
            own = parse_unit(band.unit)
            if own.substance and not given.substance and "mol" not in given.amount:
                unit = given.spelled(own.substance)
        if band.unit and not _same(band.unit, unit):
            note = Note(f"'{file}' says '{band.unit}', but is read in '{unit}', as {option} asks.")
            notes += [] if note in notes else [note]
    elif not band.unit:
        raise EmisGridError(
            f"'{file}' does not say what unit '{band.name}' is in. Give it in {option}, such as "
            "'t/yr' for an amount in each cell or 'kg/m2/s' for a flux."
        )
    try:
        parsed = parse_unit(unit or band.unit)
    except EmisGridError as error:
        raise EmisGridError(f"'{file}', '{band.name}': {error} Give it in {option}.") from None
    year = band.period[0].year if band.period and band.year is None else band.year
    substance = band.substance or family(parsed.substance)
    return replace(band, unit=unit or band.unit, substance=substance, year=year)


def _same(one: str, other: str) -> bool:
    try:
        alike = parse_unit(one).per_area == parse_unit(other).per_area
        return alike and conversion(one, other) == 1
    except EmisGridError:
        return False
