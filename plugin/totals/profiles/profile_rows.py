"""What the tables of profiles and of latitude bands share."""

from __future__ import annotations

import numpy as np

from ...core.errors import EmisGridError, listing
from ..checks import optional_numbers, optional_texts, read_amounts, refuse
from ..table import Table


def require_rows(table: Table) -> None:
    if not len(table):
        raise EmisGridError(f"{table.name} has no rows. Fill it, or choose another table.")


def read_shares(table: Table, signed: bool = False) -> np.ndarray:
    """The column `share`, or else `value`, as in the table that `latitudebands` writes."""
    column = next(filter(table.has, ("share", "value")), None)
    if column is None:
        raise EmisGridError(
            f"{table.name} has no column 'share' or 'value'. It has {listing(table.columns, 12)}."
        )
    if not signed:
        return read_amounts(table, column, None)
    values = table.numbers(column)
    refuse(table, np.isnan(values), f"the {column} is empty. Give a number.")
    return values


def read_latitudes(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """An empty `south` or `north` is the pole."""
    south, north = optional_numbers(table, "south", -90), optional_numbers(table, "north", 90)
    refuse(
        table,
        (south < -90) | (south >= north) | (north > 90),
        "south must be less than north, and both from -90 to 90. Southern latitudes are negative.",
    )
    return south, north


class Labels:
    """The optional columns `source` and `year`. An empty cell stands for all."""

    def __init__(self, table: Table) -> None:
        require_rows(table)
        texts = optional_texts(table, "source")
        self.names = {text.casefold(): text for text in texts if text}
        """The sources as the table spells them."""
        self.source = np.array([text.casefold() for text in texts])
        self.year = optional_numbers(table, "year", 0)

    def rows(self, source: str, year: int | None = None) -> np.ndarray:
        """A source's own rows, or if it has none, the general ones; likewise for the year."""
        for name in (source.casefold(), ""):
            for when in (year or 0, 0):
                if (found := (self.source == name) & (self.year == when)).any():
                    return np.flatnonzero(found)
        return np.zeros(0, dtype=np.int64)
