"""A source's totals, from one table or from several at different levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import EmisGridError, listing
from ...core.geometry.nesting import Level, Nesting
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.totals import Totals
from ...core.quantities.units import conversion
from ...core.spreading.nested_totals import net_totals
from ...totals.names.matching import match_keys
from ...totals.reading.layout import Layout, detect_layout
from ...totals.reading.records import Record, read_records
from ...totals.reading.rows import remainder_keys
from ...totals.reading.series import matched, pick_rows, some_rows, sum_series
from ...totals.statistics.emissions import compute_emissions
from ...totals.table import Table
from ..job import TotalsChoice
from .inputs import WORLD, Inputs
from .sections import Section


class TotalsTable:
    """One entry of a source's `totals`."""

    def __init__(self, section: Section, inputs: Inputs) -> None:
        self.section, self._inputs = section, inputs
        if section["amounts"] and section["file"]:
            raise section.place.error("`file` and `amounts` both give the totals. Keep one.")
        for key in ("factors", "where", "except"):
            if section[key] and not section["file"]:
                raise (section.place / key).error("this needs a table. Name one in `file`.")
        with section.place.blamed():
            table = self._table()
            self.level = inputs.level(section["regions"], section.place, table)
            on_world = section["regions"] == WORLD
            self.names = None if on_world else inputs.names(self.level.regions)
            self.aliases = inputs.table(section["aliases"]) if section["aliases"] else None
            self._layout = None if table is None else self._picked(table)
        layout = self._layout
        self.remainders = remainder_keys(layout.table, layout.keys) if layout else set()
        """The keys whose rows hold only what the file's other rows leave."""

    def _table(self) -> Table | None:
        section, inputs = self.section, self._inputs
        if section["amounts"]:
            name = (section.place / "amounts").path
            return Table.from_rows(name, ("region", "value"), section["amounts"].items())
        if not section["factors"]:
            return inputs.table(section) if section["file"] else None
        activity, factors = inputs.table(section), inputs.table(section["factors"])
        key = "emissions", id(activity), id(factors)
        return inputs.once(key, lambda: compute_emissions(activity, factors))

    def _picked(self, table: Table) -> Layout:
        section = self.section
        key = "region" if section["amounts"] else section["key"]
        layout = detect_layout(table, key, self.names, self.aliases, section["values"])
        rows = pick_rows(layout.table, section["where"] or {}, section["except"] or {})
        return some_rows(layout, rows)

    def labels(self, column: str) -> dict[str, list[int]]:
        """The rows of each text in a column, but for texts that have no number at all."""
        if self._layout is None:
            raise EmisGridError("This needs the totals in a table. Name one in `file`.")
        table = self._layout.table
        spelled: dict[str, str] = {}
        found: dict[str, list[int]] = {}
        for row, text in enumerate(table.texts(column)):
            found.setdefault(spelled.setdefault(text.casefold(), text), []).append(row)
        filled = np.zeros(len(table), dtype=bool)
        for name in self._layout.numeric:
            filled |= [bool(text) for text in table.texts(name)]
        return {text: rows for text, rows in found.items() if filled[rows].any()}

    def read(self, rows: Sequence[int] | None = None, *, complete: bool = True) -> Totals:
        """The totals of all rows, or of some. Unless `complete`, years may be missing."""
        section, years = self.section, self._inputs.years
        year = section["year"]
        with section.place.blamed():
            if self._layout is None:
                return self._from_fields()
            layout = self._layout if rows is None else some_rows(self._layout, rows)
            every = bool(years) and year is None
            reading = read_records(layout, section["values"], year, section["unit"], every)
            records = self._dated(layout.table.name, reading.records, complete)
            series = sum_series(records, years, section["substance"])
            totals = matched(layout.table.name, series, self.names, self.aliases, self.remainders)
        notes = [
            replace(note, text=note.text.replace(" told apart by ", " summed over "))
            for note in reading.notes
        ]
        return replace(totals, notes=(*notes, *totals.notes))

    def _dated(self, name: str, records: list[Record], complete: bool) -> list[Record]:
        years = self._inputs.years
        present = {record.year for record in records if record.value == record.value}
        if years and (self.section["year"] or present == {None}):
            if len(years) > 1 or self.section["year"] not in (None, *years):
                which = f"of {self.section['year']}" if self.section["year"] else "without a year"
                text = f"{name}: its values {which} serve for every year of the recipe."
                self._inputs.notes.append(Note(text, False))
            return [record._replace(year=None) for record in records]
        known = sorted(year for year in present if year is not None)
        if years and complete and (missing := [year for year in years if year not in present]):
            raise EmisGridError(
                f"{name} has nothing for {listing(missing)}; its years run from {known[0]} to "
                f"{known[-1]}. Change `years`, fill the gaps with the algorithm filltotals, or set "
                "YEAR to use one year's values for all."
            )
        if years or len(known) != 1:
            return records
        return [record._replace(year=known[0]) for record in records]

    def _from_fields(self) -> Totals:
        section, level, years = self.section, self.level, self._inputs.years
        year = section["year"] or (years[0] if len(years) == 1 else None)
        choice = TotalsChoice(values=section["values"], year=year, unit=section["unit"])
        totals = choice.for_regions(level.regions, level.features)
        several = len({(band.substance, band.year) for band in totals.bands}) < len(totals.bands)
        records = [
            Record(key, band.name * several, "", band.substance, band.year, value, band.unit)
            for key, values in zip(totals.keys, totals.values.tolist())
            for band, value in zip(totals.bands, values)
        ]
        records = self._dated(level.features.name, records, complete=True)
        _, bands, values = sum_series(records, years, section["substance"])
        return replace(totals, bands=bands, values=values)


@dataclass(frozen=True)
class Placed:
    """Totals on regions of which none lies inside another."""

    totals: Totals
    nesting: Nesting
    levels: Sequence[Level]


def place_totals(
    parts: Sequence[tuple[TotalsTable, Totals]], inputs: Inputs, scale: bool
) -> Placed:
    """Join tables that go from coarse to fine, and take inner totals off outer ones."""
    levels = list(dict.fromkeys(table.level for table, _ in parts))
    used = [
        frozenset(r for t, totals in parts if t.level is level for m in totals.members for r in m)
        for level in levels
    ]
    nesting = inputs.nesting(levels, used)
    bands = parts[0][1].bands
    tier, members, own, values = [], [], [], []
    for number, (table, totals) in enumerate(parts):
        level = levels.index(table.level)
        tier += [number] * len(totals.keys)
        own += [set(found) for found in totals.members]
        members += [regions_of(nesting, level, found) for found in totals.members]
        with table.section.place.blamed():
            values.append(_in_bands(totals, bands) if number else totals.values)
    whole = Totals(
        tuple(key for _, totals in parts for key in totals.keys),
        bands,
        np.vstack(values),
        tuple(members),
        np.concatenate([totals.aggregate for _, totals in parts]),
        tuple(note for _, totals in parts for note in totals.notes),
    )

    def may_hold(outer: int, inner: int) -> bool:
        """A former state or a group keeps its total beside that of a member country."""
        table = parts[tier[inner]][0]
        if tier[outer] != tier[inner] or not own[outer] >= own[inner] or table.names is None:
            return True
        country = table.level.country.get(min(own[inner]), "")
        return set(table.names.by_country.get(country, ())) != own[inner]

    def is_net(outer: int, inner: int) -> bool:
        ours, theirs = (parts[tier[key]][0] for key in (outer, inner))
        return (
            whole.keys[outer] in ours.remainders and ours.section["file"] == theirs.section["file"]
        )

    return Placed(net_totals(whole, tier, may_hold, scale, is_net), nesting, levels)


def regions_of(nesting: Nesting, level: int, members: Sequence[int]) -> tuple[int, ...]:
    return tuple(sorted({r for member in members for r in nesting.parts.get((level, member), ())}))


def match_on_levels(
    keys: Sequence[str], placed: Placed, inputs: Inputs, aliases: Table | None
) -> list[tuple[int, ...]]:
    """The regions of each key, on the level that knows most of the keys."""
    options = []
    for number, level in enumerate(placed.levels):
        names = inputs.names(level.regions)
        members = match_keys(keys, names, None if number else aliases).members
        options.append([regions_of(placed.nesting, number, found) for found in members])
    return max(options, key=lambda found: sum(map(bool, found)))


def _in_bands(totals: Totals, bands: Sequence[Band]) -> np.ndarray:
    """A later table's values in the first one's bands and units."""
    values = np.full((len(totals.keys), len(bands)), np.nan)
    single = len({band.substance for band in bands}) == 1
    for column, own in zip(totals.values.T, totals.bands):
        fitting = [
            (number, band)
            for number, band in enumerate(bands)
            if own.substance == band.substance or (single and "" in (own.substance, band.substance))
            if own.year == band.year or None in (own.year, band.year)
        ]
        if not fitting:
            theirs = dict.fromkeys(f"{band.substance} {band.year or ''}".strip() for band in bands)
            raise EmisGridError(
                f"It has totals of {own.substance or 'emissions'} {own.year or ''}, but the "
                f"source's first table has only {listing(theirs)}. Set `years`, or pick in VALUES."
            )
        for number, band in fitting:
            factor = conversion(own.unit, band.unit, year=band.year, substance=band.substance)
            values[:, number] = column * factor
    return values
