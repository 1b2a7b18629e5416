"""From a table as the user has it to totals that are matched to regions."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import EmisGridError, listing
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.substances import known_substance
from ...core.quantities.totals import Totals
from ...core.quantities.units import conversion
from ..names.aggregates import is_transport
from ..names.countries import is_country_name
from ..names.former_lands import with_former_lands
from ..names.matching import Matching, RegionNames, match_keys, near_miss
from ..names.provinces import census
from ..names.region_names import loose
from ..table import Table
from .layout import describe_columns, detect_layout
from .records import Record, read_records
from .rows import remainder_keys
from .subtotals import adds_up, is_total
from .unit_labels import find_substance

_LISTED = 12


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
    matching = match_keys(keys, regions, aliases)
    remainders = remainder_keys(layout.table, layout.keys)
    matching = _find_sums(keys, sums, matching, remainders, nets=False)
    matching = refined(keys, sums, bands, matching, regions, aliases)
    notes = (
        *reading.notes,
        *band_notes,
        *matching.notes,
        *_matching_notes(table.name, keys, sums, bands, matching, regions),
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


def _find_sums(
    keys: Sequence[str],
    sums: np.ndarray,
    matching: Matching,
    remainders: Collection[str] = (),
    *,
    nets: bool = True,
) -> Matching:
    """Also call a row an aggregate where its numbers show that it repeats others.

    `nets` says that inner totals will be taken off outer ones, so a near repeat can stay.
    """
    size = np.nan_to_num(sums)
    members, aggregate = list(matching.members), matching.aggregate.copy()
    notes = list(matching.notes)
    rows_of = defaultdict(list)
    for i, found in enumerate(members):
        for region in found if size[i].any() else ():
            rows_of[region].append(i)
    provinces = census(keys).of_provinces
    everything = size[~aggregate].sum(axis=0)
    count = np.count_nonzero(size[~aggregate].any(axis=1)) - 1
    for i in np.flatnonzero(size.any(axis=1) & ~aggregate).tolist():
        if keys[i] in remainders:
            continue
        if len(members[i]) > 1:
            whole = set(members[i])
            inside = [j for j in {j for r in whole for j in rows_of[r]} if whole > set(members[j])]
            inside = [j for j in inside if not aggregate[j]]
            if len(inside) > 1 and all(map(adds_up, size[i], size[inside].sum(axis=0))):
                aggregate[i], members[i] = True, ()
            elif provinces and not nets and _nearly_repeats(keys[i], size[i], size[inside]):
                aggregate[i], members[i] = True, ()
                gap = (size[i] - size[inside].sum(axis=0))[0]
                text = (
                    f"'{keys[i]}' was left out as the sum of its provinces, though it differs from "
                    f"them by {gap:.6g}. To spread the rest as well, split the totals first."
                )
                notes.append(Note(text))
            elif whole == {r for j in inside for r in members[j]} or not all(
                is_country_name(keys[j]) for j in inside
            ):
                text = (
                    f"'{keys[i]}' covers {listing(keys[j] for j in sorted(inside))}, which the "
                    "table also lists; all these totals were kept. If it repeats them, mark it "
                    "'aggregate' in ALIASES."
                )
                notes.append(Note(text))
        elif not members[i] and count >= (2 if _may_be_sum(keys[i], provinces) else 5):
            aggregate[i] = np.allclose(2 * size[i], everything, rtol=1e-4, atol=0)
    return replace(matching, members=tuple(members), aggregate=aggregate, notes=tuple(notes))


def _nearly_repeats(key: str, whole: np.ndarray, parts: np.ndarray) -> bool:
    """National totals often hold a little that is withheld from, or not given to, a province."""
    near = np.abs(whole - parts.sum(axis=0)) <= 0.1 * np.abs(whole)
    return len(parts) > 2 and is_country_name(key) and bool(near.all())


def refined(
    keys: Sequence[str],
    sums: np.ndarray,
    bands: Sequence[Band],
    matching: Matching,
    regions: RegionNames,
    aliases: Table | None,
) -> Matching:
    """The matching with what the numbers and the years add to the names. Aliases still win."""
    own = set(map(loose, aliases.texts("alias"))) if aliases is not None else set()
    free = {i for i, name in enumerate(keys) if loose(name) not in own}
    matching = _find_remainders(keys, sums, matching, free)
    return with_former_lands(keys, sums, bands, matching, regions, free)


def _find_remainders(
    keys: Sequence[str], sums: np.ndarray, matching: Matching, free: Collection[int]
) -> Matching:
    """`Eastern Africa` is no sum of other rows if `Total Africa` needs it to add up."""
    size, aggregate = np.nan_to_num(sums[:, 0]), matching.aggregate.copy()
    ends = [i for i in np.flatnonzero(aggregate).tolist() if is_total(keys[i])]
    for start, end in zip([-1, *ends], ends):
        run = range(start + 1, end)
        groups = [i for i in run if aggregate[i] and i in free]
        if groups and any(matching.members[i] for i in run):
            gap = size[end] - size[[i for i in run if not aggregate[i]]].sum()
            if gap and abs(gap - size[groups].sum()) <= 0.02 * abs(gap):
                aggregate[groups] = False
    return replace(matching, aggregate=aggregate)


def _may_be_sum(key: str, among_provinces: bool) -> bool:
    """Few rows can add up to another by chance, so then its key must suggest it too."""
    return key.startswith("no region") or (among_provinces and is_country_name(key))


def _matching_notes(
    name: str,
    keys: Sequence[str],
    sums: np.ndarray,
    bands: Sequence[Band],
    matching: Matching,
    regions: RegionNames,
) -> list[Note]:
    size = np.abs(np.nan_to_num(sums))
    counted = size[~matching.aggregate].sum(axis=0)
    lost = [i for i, found in enumerate(matching.members) if not (found or matching.aggregate[i])]
    lost = sorted((i for i in lost if size[i].any()), key=lambda i: tuple(-size[i]))
    notes = []
    for transport in (False, True):
        rows = [i for i in lost if is_transport(keys[i]) == transport]
        if not rows:
            continue
        band = int(np.flatnonzero(size[rows].any(axis=0))[0])
        items = []
        for i in rows[:_LISTED]:
            hint = "" if transport else _hint(keys[i], matching, regions)
            items.append(
                f"'{keys[i]}' ({np.nan_to_num(sums[i, band]):.6g} {bands[band].unit}{hint})"
            )
        more = f" and {len(rows) - _LISTED:,} more" if len(rows) > _LISTED else ""
        what = (
            "is from ships and aircraft, which have no polygon"
            if transport
            else "matches no region"
        )
        cure = "" if transport else _cure([keys[i] for i in rows], matching)
        share = 100 * size[rows, band].sum() / counted[band]
        text = f"{name}: {share:.3g} % of the mass {what}: {', '.join(items)}{more}.{cure}"
        notes.append(Note(text, warning=bool(share > 1e-10)))  # a spreadsheet's rounding
    if aggregates := [key for key, is_sum in zip(keys, matching.aggregate) if is_sum]:
        text = f"{name}: left out as sums of other rows: {listing(aggregates, _LISTED)}."
        notes.append(Note(text, warning=not counted.any()))
    if blank := [key for key, row in zip(keys, sums) if np.isnan(row).all()]:
        notes.append(Note(f"{name}: there is no value for {listing(blank)}.", False))
    return notes + _shared_region_notes(keys, size, matching, regions)


def _cure(keys: Sequence[str], matching: Matching) -> str:
    undrawn = ["no polygon" in matching.doubts.get(key, "") for key in keys]
    cure = "" if all(undrawn) else " Correct these keys, or match them in ALIASES."
    if any(undrawn):
        cure += (
            " For countries with no polygon, use boundaries that draw them (QGIS's own do: leave "
            "the regions empty), or give each to a neighbour in ALIASES."
        )
    return cure


def _hint(key: str, matching: Matching, regions: RegionNames) -> str:
    if key in matching.doubts:
        return f"; {matching.doubts[key]}"
    near = near_miss(key, regions)
    return f"; did you mean '{near}'?" if near and near != key else ""


def _shared_region_notes(
    keys: Sequence[str], size: np.ndarray, matching: Matching, regions: RegionNames
) -> list[Note]:
    sharers = defaultdict(list)
    for i, found in enumerate(matching.members):
        if found and size[i].any():
            sharers[found].append(keys[i])
    shared = {found: names for found, names in sharers.items() if len(names) > 1}
    if not shared:
        return []
    text = (
        f"Totals that go to one region are each kept: {listing(map(' + '.join, shared.values()))}."
    )
    return [Note(text, False, tuple(regions.keys[r] for found in shared for r in found))]
