"""The mass balance: total = gridded + outside the grid + unmatched, for each key and in sum."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

OK, FALLBACK, UNMATCHED, AGGREGATE, NO_TOTAL = (
    "ok",
    "fallback",
    "unmatched",
    "aggregate",
    "no total",
)


class BalanceRow(NamedTuple):
    """A row of the report table; its fields are the table's columns."""

    region: str
    source: str
    substance: str
    year: int | None
    total: float
    gridded: float
    outside: float
    unmatched: float
    unit: str
    status: str


@dataclass(frozen=True)
class Balance:
    """The account of one band."""

    name: str
    unit: str
    rows: tuple[BalanceRow, ...]

    def _counted(self) -> Iterable[BalanceRow]:
        return (row for row in self.rows if row.status != AGGREGATE)

    @property
    def total(self) -> float:
        """Of all keys but aggregates, which repeat others."""
        return math.fsum(row.total for row in self._counted())

    @property
    def gridded(self) -> float:
        return math.fsum(row.gridded for row in self._counted())

    @property
    def outside(self) -> float:
        return math.fsum(row.outside for row in self._counted())

    @property
    def unmatched(self) -> float:
        return math.fsum(row.unmatched for row in self._counted())

    @property
    def size(self) -> float:
        """Sources and sinks together, without their signs: what errors are relative to."""
        return math.fsum(abs(row.total) for row in self._counted())

    @property
    def error(self) -> float:
        """The part of the mass that the account does not explain."""
        missing = self.total - self.gridded - self.outside - self.unmatched
        return abs(missing) / self.size if self.size else 0.0

    def with_status(self, status: str) -> list[BalanceRow]:
        """The rows of one status, the largest first."""
        return sorted((r for r in self.rows if r.status == status), key=lambda r: -abs(r.total))

    def __str__(self) -> str:
        return (
            f"{self.name}: total {amount(self.total)} = gridded {amount(self.gridded)} + outside "
            f"the grid {amount(self.outside)} + unmatched {amount(self.unmatched)} {self.unit}"
        )


def amount(value: float, digits: int = 6) -> str:
    """A number for people: whole digits are never dropped, and thousands are marked."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
