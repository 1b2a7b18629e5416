"""The mass balance: total = gridded + outside the grid + unmatched, for each key and in sum."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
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
    points: tuple[float, ...] = ()
    """For each row, the part of its total that point sources emit. Empty if there are none."""
    proxies: tuple[str, ...] = ()
    """For each row, what the rest was spread by. Empty if there was no choice."""

    def records(self) -> Iterator[tuple[object, ...]]:
        """The rows with the further columns `points` and `proxy`."""
        more = zip(self.points or repeat(0.0), self.proxies or repeat(""))
        return ((*row, *extra) for row, extra in zip(self.rows, more))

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

    def in_sum(self) -> Balance:
        """The same account in two rows, one for all sources and one for all sinks."""
        rows = []
        for sinks in (False, True):
            own = [row[4:8] for row in self._counted() if (row.total < 0) == sinks]
            total, gridded, outside, lost = (math.fsum(row[i] for row in own) for i in range(4))
            rows.append(BalanceRow("", "", "", None, total, gridded, outside, lost, self.unit, OK))
        return Balance(self.name, self.unit, tuple(rows))

    def with_status(self, status: str) -> list[BalanceRow]:
        """The rows of one status, the largest first."""
        return sorted((r for r in self.rows if r.status == status), key=lambda r: -abs(r.total))

    def __str__(self) -> str:
        text = (
            f"{self.name}: total {amount(self.total)} = gridded {amount(self.gridded)} + outside "
            f"the grid {amount(self.outside)} + unmatched {amount(self.unmatched)} {self.unit}"
        )
        if self.points:
            at_points = math.fsum(self.points)
            text += (
                f" (point sources {amount(at_points)}, the rest {amount(self.total - at_points)})"
            )
        return text


def summed_balance(name: str, unit: str, parts: Sequence[tuple[Balance, float]]) -> Balance:
    """The account of a sum of bands, each with the factor that brings it into `unit`."""
    rows: list[BalanceRow] = []
    points: list[float] = []
    for balance, factor in parts:
        rows += [
            BalanceRow._make((*row[:4], *(factor * mass for mass in row[4:8]), unit, row.status))
            for row in balance.rows
        ]
        points += [factor * mass for mass in balance.points or [0.0] * len(balance.rows)]
    return Balance(name, unit, tuple(rows), tuple(points) if any(points) else ())


def amount(value: float, digits: int = 6) -> str:
    """A number for people: whole digits are never dropped, and thousands are marked."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
