"""One source's totals for all its substances and years, read and matched in one go."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import EmisGridError, listing, suggestion
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.substances import family, substance_name
from ...core.quantities.totals import Totals
from ...core.quantities.units import conversion
from ..names.aggregates import is_aggregate
from ..names.region_names import RegionNames
from ..table import Table
from .layout import Layout
from .matching_notes import matching_notes
from .records import Record
from .repeated_keys import match_sums
from .subtotals import is_total

Filter = Mapping[str, Sequence[str]]
"""For some columns, the texts that pick a row."""


def pick_rows(table: Table, where: Filter, unless: Filter) -> list[int]:
    """The rows that match in every column of `where`, and in no column of `unless`."""
    keep = np.ones(len(table), dtype=bool)
    for picks, wanted in ((where, True), (unless, False)):
        for column, texts in picks.items():
            cells = table.texts(column)
            present = {cell.casefold(): cell for cell in dict.fromkeys(cells)}
            folded = {text.strip().casefold(): text for text in texts}
            absent = [text for form, text in folded.items() if form not in present]
            if absent:
                text = absent[0]
                raise EmisGridError(
                    f"{table.name} has no '{text}' in column '{column}'. "
                    + suggestion(text, list(present.values())[:5000])
                )
            keep &= np.array([cell.casefold() in folded for cell in cells]) == wanted
    if len(table) and not keep.any():
        raise EmisGridError(f"No row of {table.name} passes all the filters. Loosen one.")
    return np.flatnonzero(keep).tolist()


def some_rows(layout: Layout, rows: Sequence[int]) -> Layout:
    """Columns keep the part that the whole table gives them, and rows their names."""
    table = layout.table
    if len(rows) == len(table):
        return layout
    names = range(1, len(table) + 1) if table.row_names is None else table.row_names
    part = replace(table, rows=[table.rows[r] for r in rows], row_names=[names[r] for r in rows])
    return replace(layout, table=part, keys=[layout.keys[row] for row in rows])


def molecule(substance: str) -> str:
    """What is emitted: a table in tonnes of carbon is about CO2."""
    name = substance_name(substance)
    return family(name) if name in ("C", "N", "S") else name


def sum_series(
    records: Sequence[Record], years: Sequence[int], substance: str = ""
) -> tuple[tuple[str, ...], tuple[Band, ...], np.ndarray]:
    """Keys, a band for each substance and year, and the sums.

    With `years` there is a band for each of them, and a record without a year counts in all.
    `substance` is what all the records are, whatever the table says.
    """
    keys = {key: i for i, key in enumerate(dict.fromkeys(record.key for record in records))}
    groups: dict[tuple[str, str, int | None, str], list[Record]] = {}
    for record in records:
        if not math.isnan(record.value):
            kind = record.substance, record.series, record.year, record.unit
            groups.setdefault(kind, []).append(record)
    stated = dict.fromkeys(molecule(kind[0]) for kind in groups)
    if substance and len(stated) > 1:
        raise EmisGridError(f"The rows are about {listing(stated)}. Pick one of them in VALUES.")
    units: dict[str, str] = {}
    series: dict[str, set[str]] = {}
    sums: dict[tuple[str, int | None], np.ndarray] = {}
    for (name, column, year, unit), own in groups.items():
        name = molecule(substance or name)
        target = units.setdefault(name, unit)
        series.setdefault(name, set()).add(column)
        rows, values = np.array([keys[r.key] for r in own]), np.array([r.value for r in own])
        for when in years if years and year is None else [year]:
            found = sums.setdefault((name, when), np.full(len(keys), np.nan))
            found[rows] = np.nan_to_num(found[rows])
            np.add.at(found, rows, values * conversion(unit, target, year=when, substance=name))
    for columns in series.values():
        if len(columns) > 1 and (
            totals := [c for c in columns if is_total(c) or molecule(c) in units]
        ):
            raise EmisGridError(
                f"A source's VALUES are added, but '{totals[0]}' already holds "
                f"{listing(sorted(columns - {totals[0]}))}. Keep the total or its parts."
            )
    wanted = [(name, year) for name in units for year in years] if years else [*sums]
    bands = tuple(Band(name, units[name], "", name, year) for name, year in wanted)
    missing = np.full(len(keys), np.nan)
    return tuple(keys), bands, np.column_stack([sums.get(kind, missing) for kind in wanted])


def matched(
    name: str,
    series: tuple[tuple[str, ...], tuple[Band, ...], np.ndarray],
    regions: RegionNames | None,
    aliases: Table | None = None,
    remainders: Collection[str] = (),
) -> Totals:
    """Totals on `regions`. Without any, all belong to one region, the world."""
    keys, bands, sums = series
    if regions is None:
        aggregate = np.array([is_aggregate(key) for key in keys])
        aggregate &= np.nan_to_num(sums[~aggregate]).any()  # `World` alone repeats nothing
        members = tuple(() if repeats else (0,) for repeats in aggregate)
        text = f"{name}: left out as sums of other rows: {listing(np.array(keys)[aggregate])}."
        told = (Note(text, False),) if aggregate.any() else ()
        return Totals(keys, bands, sums, members, aggregate, told)
    matching = match_sums(keys, sums, bands, regions, aliases, remainders, nets=True)
    notes = (*matching.notes, *matching_notes(name, keys, sums, bands, matching, regions))
    return Totals(keys, bands, sums, matching.members, matching.aggregate, notes)
