"""Choosing the fields to export, and completing their labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from ...core.errors import EmisGridError, listing
from ...core.fields.field import Field, over_period
from ...core.fields.regroup import parts
from ...core.fields.rests import rests
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.steps import PLAIN_YEAR, add_months
from ...core.quantities.substances import family, moles_per_mole, substance_name
from ...core.quantities.units import parse_unit
from ...formats.fields import FieldFile

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]


def chosen_fields(
    file: FieldFile, bands: Sequence[int], substance: str, year: int | None, format: str
) -> list[Field]:
    """What was assumed is added to the file's notes."""
    fields = of_year(of_substance(of_bands(file.fields, bands), substance), year, file.notes)
    fields = told_apart(as_months(fields, file.notes, unnamed_too=format == "giss"), file.notes)
    return [*fields, *rests(fields, file.notes)]


def _with(field: Field, **labels: object) -> Field:
    return replace(field, band=replace(field.band, **labels))  # type: ignore[arg-type]


def of_bands(fields: Sequence[Field], numbers: Sequence[int]) -> list[Field]:
    for number in numbers:
        if not 1 <= number <= len(fields):
            raise EmisGridError(
                f"BANDS: the input has no band {number}. Choose from 1 to {len(fields):,}."
            )
    return [fields[number - 1] for number in dict.fromkeys(numbers)] or list(fields)


def of_substance(fields: Sequence[Field], wanted: str) -> list[Field]:
    """Pick one substance from several, or name that of fields which leave it open."""
    wanted = substance_name(wanted)
    wanted = family(wanted) if wanted in ("C", "N", "S") else wanted
    if not wanted:
        return list(fields)
    if found := [field for field in fields if field.band.substance == wanted]:
        return found

    def could_be(band: Band) -> bool:
        basis = parse_unit(band.unit).substance
        guessed = basis in ("C", "N", "S") and band.substance == family(basis)
        open_ended = guessed or not band.substance or family(band.substance) == family(wanted)
        return open_ended and (not basis or bool(moles_per_mole(basis, wanted)))

    def renamed(field: Field) -> Field:
        unit, old = parse_unit(field.band.unit), field.band.substance
        return _with(field, substance=wanted, unit=unit.spelled(old) if old else unit.text)

    found = [renamed(field) for field in fields if could_be(field.band)]
    if not found:
        present = dict.fromkeys(field.band.substance for field in fields)
        raise EmisGridError(
            f"SUBSTANCE is '{wanted}', but the input holds {listing(present)}. Choose one of "
            "those, or leave it empty."
        )
    return found


def of_year(fields: Sequence[Field], year: int | None, notes: list[Note]) -> list[Field]:
    """Pick one year from several, or date the fields. One without a year serves for each."""
    years = sorted({field.band.year for field in fields if field.band.year is not None})
    if year is not None and not 1 <= year <= 9998:
        raise EmisGridError(f"YEAR is {year}. Give one from 1 to 9998.")
    if year is not None and years and year not in years:
        if len(years) > 1 or any(field.band.period for field in fields):
            raise EmisGridError(
                f"YEAR is {year}, but the input is of {listing(years)}. Choose one of those, or "
                "leave it empty."
            )
        notes.append(Note(f"The input is of {years[0]}, but is dated {year}, as YEAR asks."))
        return [_with(field, year=year) for field in fields]
    wanted = years if year is None else [year]
    found = [field for field in fields if field.band.year in wanted or not wanted]
    undated = [field for field in fields if field.band.year is None]
    return found + [_with(field, year=own) for own in wanted for field in undated]


def _month(band: Band) -> int:
    words = set(re.findall(r"[a-z]+", (band.source or band.name).lower()))
    return next((i for i, name in enumerate(_MONTHS, 1) if words & {name, name[:3]}), 0)


def as_months(fields: Sequence[Field], notes: list[Note], *, unnamed_too: bool) -> list[Field]:
    """Twelve bands that are named after the months are those months, and not twelve sources."""
    own = parts(fields)
    kinds = {(f.band.substance, f.band.year, f.band.period, f.band.layer) for f in own}
    if len(own) != 12 or len(kinds) > 1 or own[0].band.period:
        return list(fields)
    months = [_month(field.band) for field in own]
    if unnamed_too and not any(months) and not any(field.band.source for field in own):
        months = list(range(1, 13))
    if sorted(months) != list(range(1, 13)):
        return list(fields)
    notes.append(Note("The twelve bands are taken as the months of a year.", warning=False))
    starts = [datetime(own[0].band.year or PLAIN_YEAR, month, 1) for month in months]
    return [
        over_period(
            _with(field, source="", name=field.band.substance), (start, add_months(start, 1))
        )
        for field, start in zip(own, starts)
    ]


def told_apart(fields: Sequence[Field], notes: list[Note]) -> list[Field]:
    """Bands that differ in nothing but their names become sources of those names."""
    kinds = [replace(field.band, name="", unit="") for field in fields]
    counts, seen, names = Counter(kinds), Counter[Band](), {}
    found = []
    for field, kind in zip(fields, kinds):
        if counts[kind] > 1:
            seen[kind] += 1
            name = field.band.name
            if (kind, name) in names:
                name = f"{name} {seen[kind]}"
            names[kind, name] = name
            found.append(_with(field, source=name))
        else:
            found.append(field)
    if names:
        text = (
            f"The bands {listing(dict.fromkeys(names.values()))} have the same substance, time and "
            "height. They are taken as sources, which add up. If they are not, choose in BANDS."
        )
        notes.append(Note(text))
    return found
