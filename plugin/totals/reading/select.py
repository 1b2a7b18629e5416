"""From a table as the user has it to totals that are matched to regions."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import EmisGridError, listing
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.substances import known_substance
from ...core.quantities.totals import Totals
from ...core.quantities.units import conversion
from ..names.region_names import RegionNames
from ..table import Table
from .layout import describe_columns, detect_layout
from .matching_notes import matching_notes
from .records import Record, read_records
from .repeated_keys import match_sums
from .rows import remainder_keys
from .subtotals import is_total
from .unit_labels import find_substance


def select_totals(
    table: Table,
    regions: RegionNames,
    *,
    key: str = "",
    values: Sequence[str] = (),
    year: int | None = None,
    unit: str = "",
    aliases: Table | None = None,
) -> Totals:
    """One band for each value column and substance; sources and fuels are summed."""
    layout = detect_layout(table, key, regions, aliases, values)
    reading = read_records(layout, values, year, unit, all_years=False)
    keys, bands, sums, band_notes = _sum_records(table.name, reading.records)
    remainders = remainder_keys(layout.table, layout.keys)
    matching = match_sums(keys, sums, bands, regions, aliases, remainders, nets=False)
    notes = (
        *reading.notes,
        *band_notes,
        *matching.notes,
        *matching_notes(table.name, keys, sums, bands, matching, regions),
    )
    return Totals(keys, bands, sums, matching.members, matching.aggregate, notes)


def totals_from_fields(
    table: Table,
    region_of_row: Sequence[int] | np.ndarray,
    regions: RegionNames,
    values: Sequence[str] = (),
    unit: str = "",
    year: int | None = None,
) -> Totals:
    """Totals from the fields of the regions layer, whose features are the rows of `table`."""
    if not len(table):
        raise EmisGridError(f"{table.name} has no features. Choose a layer of regions.")
    # Features are told apart by where they are, so their other fields are not sources.
    layout = describe_columns(table, "", [str(region) for region in region_of_row])
    layout = replace(layout, labels=())
    reading = read_records(layout, values, year, unit, all_years=False, features=True)
    numbers, bands, sums, notes = _sum_records(table.name, reading.records)
    members = tuple((int(number),) for number in numbers)
    counts = Counter((r.key, r.series, r.substance, r.year) for r in reading.records)
    if shared := dict.fromkeys(regions.keys[int(k[0])] for k, n in counts.items() if n > 1):
        text = (
            f"{table.name}: features with one key were summed: {listing(shared)}. If each of them "
            "holds its region's whole total, dissolve them first."
        )
        notes.append(Note(text, regions=tuple(shared)))
    keys = tuple(regions.keys[region] for (region,) in members)
    return Totals(keys, bands, sums, members, np.zeros(len(keys), bool), (*reading.notes, *notes))


def _sum_records(
    name: str, records: list[Record]
) -> tuple[tuple[str, ...], tuple[Band, ...], np.ndarray, list[Note]]:
    keys = {key: i for i, key in enumerate(dict.fromkeys(record.key for record in records))}
    by_series: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in records:
        if not math.isnan(record.value):
            by_series[record.series, record.substance].append(record)
    groups = [group for members in by_series.values() for group in _by_year(members)]
    sums = np.full((len(keys), len(groups)), np.nan)
    for band, group in enumerate(groups):
        rows = np.array([keys[record.key] for record in group])
        sums[rows, band] = 0.0
        np.add.at(sums[:, band], rows, [record.value for record in group])
    bands, notes = _bands(groups, sums)
    empty = {record.series for record in records} - {series for series, _ in by_series}
    if empty - {""}:
        notes.append(
            Note(f"{name}: there is no value, and so no band, for {listing(sorted(empty))}.")
        )
    return tuple(keys), bands, sums, notes


def _by_year(records: list[Record]) -> list[list[Record]]:
    """A band for each year, unless the years only differ from region to region."""
    years: dict[int | None, list[Record]] = defaultdict(list)
    for record in records:
        years[record.year].append(record)
    dated = [record for record in records if record.year is not None]
    repeated = len({(r.key, r.year) for r in dated}) > len({record.key for record in dated})
    return list(years.values()) if repeated else [records]


def _bands(groups: list[list[Record]], sums: np.ndarray) -> tuple[tuple[Band, ...], list[Note]]:
    bands = []
    for group in groups:
        first = group[0]
        years = {record.year for record in group} - {None}
        sources = {record.source for record in group}
        year = years.pop() if len(years) == 1 else None
        is_source = first.series and not (known_substance(first.series) or is_total(first.series))
        source = first.series if is_source and len(groups) > 1 else ""
        source = source or (sources.pop() if len(sources) == 1 and not first.series else "")
        told = first.substance in first.series or find_substance(first.series)
        name = first.series if told else f"{first.series} {first.substance}".strip()
        if len(groups) == 1 and len(name) > 40:
            name = first.substance or name
        if len({g[0].year for g in groups}) > 1:
            name = f"{name} {year or ''}".strip()
        bands.append(Band(name or "emissions", first.unit, source, first.substance, year))
    return _mark_total_bands(bands, sums)


def _mark_total_bands(bands: list[Band], sums: np.ndarray) -> tuple[tuple[Band, ...], list[Note]]:
    """A band that is the sum of the others is no source, whatever it is called."""
    notes = []
    for i, band in enumerate(bands):
        kin = [
            j for j, b in enumerate(bands) if (b.substance, b.year) == (band.substance, band.year)
        ]
        kin = [j for j in kin if j != i and bands[j].source and _same_unit(bands[j], band)]
        own, parts = np.nan_to_num(sums[:, i]), np.nansum(sums[:, kin], axis=1)
        testable = len(kin) > 1 and np.count_nonzero(own) > 2
        if testable and np.abs(own - parts).sum() <= 0.005 * np.abs(own).sum():
            bands[i] = band = replace(band, source="")
        if kin and not band.source:
            notes.append(Note(f"'{band.name}' is a total, and is not added to its parts.", False))
    return tuple(bands), notes


def _same_unit(ours: Band, theirs: Band) -> bool:
    try:
        return conversion(ours.unit, theirs.unit) == 1
    except EmisGridError:
        return False
