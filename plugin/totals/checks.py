"""Reading a table whose columns have set names, and refusing its first bad row."""

from __future__ import annotations

import numpy as np

from ..core.errors import EmisGridError, listing
from .table import Table


def require_columns(
    table: Table, needed: tuple[str, ...], kind: str, usual: tuple[str, ...]
) -> None:
    missing = [column for column in needed if not table.has(column)]
    if missing:
        raise EmisGridError(
            f"{table.name} has no column {listing(missing)}. The columns of {kind} are "
            f"{', '.join(usual)}; this one has {listing(table.columns, 12)}."
        )


def refuse(table: Table, bad: np.ndarray, complaint: str) -> None:
    """Name the first of the bad rows."""
    if bad.any():
        raise EmisGridError(f"{table.where(int(np.argmax(bad)))}: {complaint}")


def read_amounts(table: Table, column: str, if_empty: float | None) -> np.ndarray:
    """A column of numbers that cannot be negative. Without `if_empty` each row must have one."""
    values = table.numbers(column) if table.has(column) else np.full(len(table), np.nan)
    if if_empty is None:
        refuse(table, np.isnan(values), f"the {column} is empty. Give a number, 0 or more.")
    if (values < 0).any():
        refuse(
            table,
            values < 0,
            f"the {column} is negative ({values[values < 0][0]:g}). It must be 0 or more.",
        )
    return np.where(np.isnan(values), np.nan if if_empty is None else if_empty, values)


def optional_texts(table: Table, column: str) -> list[str]:
    return table.texts(column) if table.has(column) else [""] * len(table)


def optional_numbers(table: Table, column: str, default: float) -> np.ndarray:
    values = table.numbers(column) if table.has(column) else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)
