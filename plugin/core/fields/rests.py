"""A file's bands without their sums, and without losing what only a sum holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..notes import Note
from ..progress import pulse
from ..quantities.balance import amount
from ..spreading.matrix import row_blocks
from .field import Field, summed
from .regroup import grouped, parts

REST = "rest"
_ROUNDING = 1e-6  # of the total; single precision leaves less


def parts_and_rests(fields: Sequence[Field], notes: list[Note]) -> list[Field]:
    return [*parts(fields), *rests(fields, notes)]


def rests(fields: Sequence[Field], notes: list[Note]) -> list[Field]:
    """A total may have only some of its sources beside it. What they leave becomes a source."""
    found = []
    for group in grouped(fields, lambda band: (band.substance, band.year)).values():
        totals = [field for field in group if not field.band.source]
        if len(totals) != 1 or len(group) == 1 or any(f.band.period or f.band.layer for f in group):
            continue
        band, grid = totals[0].band, totals[0].grid
        terms = [(own, -own.factor(band.unit) if own.band.source else 1.0) for own in group]
        rest = summed(replace(band, name=f"{band.name} {REST}", source=REST), grid, terms)
        mass = size = gross = 0.0
        for rows in row_blocks(grid):
            pulse()
            left, every = (own.read(rows, range(grid.nx)) for own in (rest, totals[0]))
            mass, size, gross = mass + left.sum(), size + abs(left).sum(), gross + abs(every).sum()
        if size > _ROUNDING * gross:
            text = f"'{band.name}' is not the sum of the other bands. The difference,"
            notes.append(
                Note(f"{text} {amount(mass)} {band.unit}, is kept as the source '{REST}'.")
            )
            found.append(rest)
    return found
