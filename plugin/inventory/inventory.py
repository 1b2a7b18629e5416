"""A whole inventory: its fields by source and summed, made block by block, and their balances."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import EmisGridError, suggestion
from ..core.fields.slices import Profile, Slicer
from ..core.geometry.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress, silent, stage
from ..core.quantities.balance import Balance, summed_balance
from ..core.quantities.bands import Band
from ..core.quantities.steps import span
from ..core.spreading.emissions import Block, Emissions
from ..core.spreading.matrix import row_blocks
from .sums import FieldSum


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
    fields: Sequence[FieldSum]
    notes: Sequence[Note]
    rows: tuple[range, ...] = ()
    """The blocks of its matrices, if they are not the usual ones."""
    profiles: Sequence[Sequence[Profile]] = ()
    """For each source and each of its bands, when and how high it emits. Empty without any."""
    slices: Sequence[FieldSum] = ()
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
            self, fields=[FieldSum(replace(field.band, period=period, layer=layer), field.terms)]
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
