"""A whole inventory: its fields by source and summed, made block by block, and their balances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import EmisGridError, listing, suggestion
from ..core.fields.slices import Profile, Slicer
from ..core.geometry.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress, silent, stage
from ..core.quantities.balance import Balance, summed_balance
from ..core.quantities.bands import Band, band_of
from ..core.quantities.steps import seconds, span
from ..core.quantities.units import conversion, parse_unit
from ..core.quantities.warming import CO2E, to_equivalent
from ..core.spreading.emissions import Block, Emissions
from ..core.spreading.matrix import row_blocks
from .fields import check_balance


class Term(NamedTuple):
    """A band of a source, and the factor that brings it into a field's unit."""

    source: int
    band: int
    factor: float


@dataclass(frozen=True)
class Field:
    """One map of the output. `band.source` is empty for the sum of several sources."""

    band: Band
    terms: tuple[Term, ...]


def lay_out(
    sources: Sequence[Sequence[Band]], by_source: bool, co2e: str
) -> tuple[list[Field], list[Note]]:
    """For each year and substance the sum and then the sources, with CO2 equivalents last."""
    every = [(i, j, band) for i, bands in enumerate(sources) for j, band in enumerate(bands)]
    dated = sorted({band.year for _, _, band in every if band.year is not None})
    years: list[int | None] = [*dated] or [None]
    _check(sources, years)
    named = list(dict.fromkeys(band.substance for _, _, band in every if band.substance))
    units: dict[str, str] = {}
    for _, _, band in every:
        if not band.substance and named:
            raise EmisGridError(
                f"The source '{band.source}' does not say what it emits, and others emit "
                f"{listing(named)}. Set its `substance`."
            )
        units.setdefault(band.substance, _explicit(band))
    notes = []
    if co2e:
        first = parse_unit(next(iter(units.values())))
        mass = first if "mol" not in first.amount else parse_unit("t")
        units[CO2E] = units.pop(CO2E, replace(mass, substance=CO2E).spelled())
        kinds = {band.substance: to_equivalent(band, units[CO2E], co2e) for _, _, band in every}
        others = [name or "emissions" for name, factor in kinds.items() if factor is None]
        if len(others) == len(kinds):
            raise EmisGridError(
                f"output.co2e: there is no warming potential for {listing(others)}. Set each "
                "source's `substance`, or leave this key out."
            )
        text = f"CO2 equivalents use the 100-year warming potentials of the IPCC's {co2e}."
        notes.append(
            Note(text + f" They leave out {listing(others)}." * bool(others), bool(others))
        )

    def factor(band: Band, substance: str, year: int | None) -> float | None:
        if co2e and substance == CO2E:
            return to_equivalent(replace(band, year=year), units[CO2E], co2e)
        if band.substance != substance:
            return None
        return conversion(band.unit, units[substance], year=year, substance=substance)

    fields = []
    for year in years:
        own = [item for item in every if item[2].year in (year, None)]
        for substance, unit in units.items():
            terms: dict[str, list[Term]] = {}
            for source, number, band in own:
                if (value := factor(band, substance, year)) is not None:
                    terms.setdefault(band.source, []).append(Term(source, number, value))
            groups = dict(terms) if by_source else {}
            if len(groups) != 1:
                groups = {"": [term for some in terms.values() for term in some], **groups}
            fields += [
                Field(band_of(n, substance, year, unit), tuple(t)) for n, t in groups.items()
            ]
    return fields, notes


def _explicit(band: Band) -> str:
    """A unit that says what its mass is of, so that carbon is never added to CO2."""
    unit = parse_unit(band.unit)
    if unit.substance or not band.substance:
        return band.unit
    try:
        return parse_unit(unit.spelled(band.substance)).text
    except EmisGridError:  # a name that no unit can hold, and so no other unit does
        return band.unit


def _check(sources: Sequence[Sequence[Band]], years: Sequence[int | None]) -> None:
    seen: set[tuple[str, str]] = set()
    for bands in sources:
        for substance in dict.fromkeys(band.substance for band in bands):
            name, own = bands[0].source, [b.year for b in bands if b.substance == substance]
            if (name, substance) in seen:
                raise EmisGridError(f"Two sources are named '{name}'. Rename one.")
            seen.add((name, substance))
            if own != [None] and set(own) != set(years):
                raise EmisGridError(
                    f"The totals are of different years ({listing(years)}), and '{name}' does not "
                    "have them all. Set `years`; a table's own `year` then serves for each."
                )


class Balances(Sequence[Balance]):
    """The balance of each band of each source. They are made when asked for, and not kept."""

    def __init__(self, sources: Sequence[Emissions]) -> None:
        self._items = [(source, band) for source in sources for band in range(len(source.bands))]

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [source.balance(band) for source, band in self._items[index]]
        source, band = self._items[index]
        return source.balance(band)


@dataclass(frozen=True)
class Inventory:
    """Sources on their matrices. No field is held: each is a sparse product away."""

    grid: Grid
    sources: Sequence[Emissions]
    fields: Sequence[Field]
    notes: Sequence[Note]
    rows: tuple[range, ...] = ()
    """The blocks of its matrices, if they are not the usual ones."""
    profiles: Sequence[Sequence[Profile]] = ()
    """For each source and each of its bands, when and how high it emits. Empty without any."""
    slices: Sequence[Field] = ()
    """With profiles, `fields` for each time step and layer."""

    def sliced(self) -> Inventory:
        """The inventory as it is written: its fields are its slices, if it has any."""
        return replace(self, fields=self.slices, slices=()) if self.slices else self

    @cached_property
    def blocks(self) -> tuple[range, ...]:
        return self.rows or row_blocks(self.grid)

    @property
    def bands(self) -> list[Band]:
        """The labels and unit of each field."""
        return [field.band for field in self.fields]

    @property
    def balances(self) -> Balances:
        return Balances(self.sources)

    def find(self, substance: str | None, source: str | None, year: int | None) -> int:
        """The first field with those of the labels that are given."""
        found = list(enumerate(self.bands))
        for key, value in (("substance", substance), ("source", source), ("year", year)):
            present = dict.fromkeys(str(getattr(band, key) or "") for _, band in found)
            if value is not None and str(value) not in present:
                hint = suggestion(str(value), filter(None, present))
                raise EmisGridError(f"No field has the {key} '{value}'. {hint}".strip())
            found = [
                (i, b) for i, b in found if value is None or str(getattr(b, key)) == str(value)
            ]
        return found[0][0]

    def field(
        self,
        substance: str | None = None,
        source: str | None = None,
        year: int | None = None,
        *,
        time: datetime | None = None,
        height: float | None = None,
    ) -> np.ndarray:
        """The amount in each cell, north up: by default the first substance's first sum.

        With profiles, `time` (UTC) and `height` (m) pick the step and layer that hold them.
        """
        if time and time.tzinfo:
            time = time.astimezone(timezone.utc).replace(tzinfo=None)
        field = self.fields[self.find(substance, source, time.year if time else year)]
        period, layer = self._holding("period", time), self._holding("layer", height)
        one = replace(
            self, fields=[Field(replace(field.band, period=period, layer=layer), field.terms)]
        )
        return np.vstack([next(block_fields(one, n))[1] for n in range(len(self.blocks))])

    def _holding(self, label: str, value: Any) -> Any:
        if value is None:
            return None
        for field in self.slices:
            if (limits := getattr(field.band, label)) and limits[0] <= value < limits[1]:
                return limits
        raise EmisGridError(f"No {label} holds {value}. Check the recipe's [time] and [height].")

    def balance(
        self, substance: str | None = None, source: str | None = None, year: int | None = None
    ) -> Balance:
        """The account of the same field."""
        field = self.fields[self.find(substance, source, year)]
        parts = [
            (self.sources[term.source].balance(term.band), term.factor) for term in field.terms
        ]
        return summed_balance(field.band.name, field.band.unit, parts)


def block_fields(
    inventory: Inventory,
    number: int,
    progress: Progress = silent,
    wanted: Sequence[int] | None = None,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the number of each field and its amounts in one block. Nothing else is read or changed.

    Each band of a source is made once. Only the sums of one time and layer are open at once.
    """
    fields, rows = inventory.fields, inventory.blocks[number]
    uses: dict[tuple[int, Any, Any, int, int], list[tuple[int, float]]] = {}
    waiting = {}
    for index in range(len(fields)) if wanted is None else wanted:
        waiting[index] = len(fields[index].terms)
        label = fields[index].band
        when = label.year or 0, label.period or (), label.layer or ()
        for source, band, factor in fields[index].terms:
            uses.setdefault((*when, source, band), []).append((index, factor))
    block = Block(inventory.grid, number, rows)
    sums: dict[int, np.ndarray] = {}
    done = 0
    slicers: dict[tuple[int, int], Slicer] = {}
    left = Counter(use[3:] for use in uses)
    for (year, period, layer, source, band), own in sorted(uses.items()):
        block.progress = stage(progress, done / len(waiting), done / len(waiting))
        block.progress(0)
        emissions, key = inventory.sources[source], (source, band)
        if inventory.profiles and (period or layer):
            if key not in slicers:
                slicers[key] = Slicer(emissions, band, inventory.profiles[source][band], block)
            whole = span(replace(emissions.bands[band], year=year or None))
            amounts = slicers[key].field(whole, period, layer)
            left[key] -= 1
            if not left[key]:
                del slicers[key]
        else:
            amounts = emissions.field(band, block)
        for position, (index, factor) in enumerate(own, 1):
            last = position == len(own)
            part = amounts if factor == 1 and (last or index in sums) else amounts * factor
            sums[index] = np.add(sums[index], part, out=sums[index]) if index in sums else part
            waiting[index] -= 1
            if not waiting[index]:
                done += 1
                yield index, sums.pop(index)


def check_written(inventory: Inventory, written: np.ndarray, progress: Progress = silent) -> None:
    """Check each field's sum against the balances. Slices must add up to their field."""
    groups: dict[tuple[int | None, str, str, tuple[Term, ...]], list[int]] = {}
    for index, field in enumerate(inventory.fields):
        label = field.band
        groups.setdefault((label.year, label.substance, label.source, field.terms), []).append(
            index
        )
    sums: dict[tuple[int, int], Balance] = {}
    for done, ((year, _, _, terms), indices) in enumerate(groups.items()):
        progress(done / len(groups))
        for source, band, _ in terms:
            if (source, band) not in sums:
                sums[source, band] = inventory.sources[source].balance(band).in_sum()
        bands = [inventory.fields[index].band for index in indices]
        parts = [(sums[source, band], factor) for source, band, factor in terms]
        balance = summed_balance(bands[0].name, bands[0].unit, parts)
        own = inventory.sources[terms[0].source].bands[terms[0].band]
        length, spans = seconds(span(replace(own, year=year))), [span(band) for band in bands]
        if sum(map(seconds, set(spans))) < length and np.isfinite(written[indices]).all():
            # Part of the year was left out on purpose, so its mass is not known.
            check_balance(balance, balance.gridded)
            continue
        masses = written[indices] * [seconds(period) / length for period in spans]
        check_balance(balance, float(masses.sum()))
