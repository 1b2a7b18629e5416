"""Taking what is recovered, such as landfill gas or captured CO2, off what is generated."""

from __future__ import annotations

from collections import defaultdict

from ...core.errors import EmisGridError, listing
from ...core.notes import Note
from ..names.region_names import loose
from ..reading.rows import Row, given, read_rows
from ..table import Table
from .factors import identities


def less_recovery(rows: list[Row], recovery: Table | None) -> tuple[list[Row], list[Note]]:
    """`recovery` is a totals table. A row without a source is shared among a region's sources."""
    if recovery is None:
        return rows, []
    read = read_rows(recovery)
    amounts = given(read)
    identity = identities(row.region for row in (*rows, *amounts))
    by_region = defaultdict(list)
    for i, row in enumerate(rows):
        for year in {row.year, None}:
            by_region[identity[row.region], year].append(i)
    rows, unused = list(rows), []
    for amount in amounts:
        own = [
            i
            for i in by_region[identity[amount.region], amount.year]
            if loose(amount.source) in ("", loose(rows[i].source))
            and amount.substance in ("", rows[i].substance)
        ]
        if not own:
            unused.append(amount)
            continue
        if len({(rows[i].substance, rows[i].year) for i in own}) > 1:
            raise EmisGridError(
                f"{amount.place}: the recovery could be of several substances or years. "
                "Give its substance and its year."
            )
        if not amount.unit:
            raise EmisGridError(
                f"{amount.place}: the recovery has no unit. Give one such as kt/yr."
            )
        unit, generated = rows[own[0]].unit, sum(rows[i].value for i in own)
        taken = read.value_in(amount._replace(substance=rows[own[0]].substance), unit)
        if not 0 <= taken <= max(generated, 0) * (1 + 1e-12):
            raise EmisGridError(
                f"{amount.place}: {taken:g} {unit} is recovered for '{amount}', but it must lie "
                f"between 0 and the {generated:g} that is generated. Check its value and unit."
            )
        for i in own if taken else ():
            left = rows[i].value * max(generated - taken, 0) / generated
            rows[i] = rows[i].estimated(left, amount.flag)
    if unused:
        read.notes.append(
            Note(
                f"{read.name}: no emission matches {listing(unused)}, so nothing was taken off "
                "for these rows."
            )
        )
    return rows, read.notes
