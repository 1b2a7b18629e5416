"""Spreading totals over cells: emission[cell] = sum of total[region] * share[region, cell]."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .arrays import ratio, sum_by
from .balance import AGGREGATE, FALLBACK, NO_TOTAL, OK, UNMATCHED, Balance, BalanceRow, amount
from .errors import EmisGridError, listing
from .notes import Note
from .progress import Progress, silent, stage
from .shares import Shares
from .totals import Totals


@dataclass(frozen=True)
class Links:
    """The part of each key's total that goes to each region, sorted by key."""

    key: np.ndarray
    region: np.ndarray
    part: np.ndarray
    fallback: np.ndarray
    """For each key, whether it is spread by area for want of proxy."""


def link(shares: Shares, totals: Totals) -> Links:
    """Divide a group's total among its members as their proxy does, or else their area.

    Weights play no part, so that editing one member never moves another's total.
    """
    matrix, count = shares.matrix, len(totals.keys)
    pairs = [
        (key, region)
        for key, members in enumerate(totals.members)
        for region in members
        if matrix.area[region] > 0 and not totals.aggregate[key]
    ]
    key, region = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    mass, fallback = matrix.area[region], np.zeros(count, dtype=bool)
    if matrix.proxy is not None:
        fallback = ~(sum_by(key, matrix.proxy[region], count) > 0)
        mass = np.where(fallback[key], mass, matrix.proxy[region])
    return Links(key, region, ratio(mass, sum_by(key, mass, count)[key]), fallback)


@dataclass(frozen=True)
class Allocation:
    """Totals on a matrix. Fields are made block by block, and the balance counts what they hold."""

    shares: Shares
    totals: Totals
    links: Links
    by_region: np.ndarray
    """Shape (bands, regions): what each region has to spread."""
    _on_grid: dict[int, np.ndarray] = field(default_factory=dict, repr=False)

    def fields(self, number: int, progress: Progress = silent) -> Iterator[np.ndarray]:
        """For each band, the amount in each cell of a block, with shape (rows, columns)."""
        grid, rows = self.shares.matrix.grid, self.shares.matrix.blocks[number]
        entries, share = self.shares.block(number, progress)
        self._on_grid[number] = sum_by(entries.region, share, len(self.shares.norm))
        cell = entries.cell - rows.start * grid.nx if rows.start else entries.cell
        counts = np.diff(
            np.searchsorted(entries.region, np.arange(len(self.shares.norm) + 1, dtype=np.int32))
        )
        for totals in self.by_region:
            amounts = np.repeat(totals, counts)
            amounts *= share
            found = np.bincount(cell, amounts, minlength=len(rows) * grid.nx)
            yield found.astype(np.float64, copy=False).reshape(len(rows), grid.nx)

    def field(self, band: int = 0) -> np.ndarray:
        """One band over the whole grid."""
        single = Allocation(
            self.shares, self.totals, self.links, self.by_region[[band]], self._on_grid
        )
        return np.vstack([next(single.fields(n)) for n in range(len(self.shares.matrix.blocks))])

    def balances(self, progress: Progress = silent) -> list[Balance]:
        """The account of each band. It is free once the fields have been made."""
        matrix, links, totals = self.shares.matrix, self.links, self.totals
        blocks, count = len(matrix.blocks), len(totals.keys)
        for number in set(range(blocks)) - set(self._on_grid):
            entries, share = self.shares.block(
                number, stage(progress, number / blocks, (number + 1) / blocks)
            )
            self._on_grid[number] = sum_by(entries.region, share, len(matrix.keys))
        on_grid = np.sum([self._on_grid[number] for number in range(blocks)], axis=0)
        gridded = sum_by(links.key, links.part * on_grid[links.region], count).tolist()
        outside = sum_by(links.key, links.part * self.shares.outside[links.region], count).tolist()
        matched = np.isin(np.arange(count), links.key)
        statuses = np.select(
            [totals.aggregate, ~matched, links.fallback], [AGGREGATE, UNMATCHED, FALLBACK], OK
        ).tolist()
        found = []
        for band, values in zip(totals.bands, totals.values.T):
            labels, given = (band.source, band.substance, band.year), ~np.isnan(values)
            rows = [
                BalanceRow(
                    key,
                    *labels,
                    total,
                    total * inside + 0.0,
                    total * beyond + 0.0,
                    total if status == UNMATCHED else 0.0,
                    band.unit,
                    status,
                )
                for key, total, inside, beyond, status in zip(
                    totals.keys, values.tolist(), gridded, outside, statuses
                )
                if total == total
            ]
            served = {
                region
                for key in np.flatnonzero(given & ~totals.aggregate)
                for region in totals.members[key]
            }
            rows += [
                BalanceRow(key, *labels, 0.0, 0.0, 0.0, 0.0, band.unit, NO_TOTAL)
                for region, key in enumerate(matrix.keys)
                if region not in served
            ]
            found.append(Balance(band.name, band.unit, tuple(rows)))
        return found

    def notes(self, balances: list[Balance]) -> list[Note]:
        """All that the user should know about this allocation, warnings first."""
        notes = [*self.totals.notes, *self.shares.matrix.notes, *self.shares.notes]
        keys, members = self.shares.matrix.keys, dict(zip(self.totals.keys, self.totals.members))
        # The first band that shows each thing speaks for the rest; the table has them all.
        for describe in (_fallbacks, _outside, _without_total):
            for balance in balances:
                text, named = describe(balance)
                if named:
                    own = [keys[r] for name in named for r in members.get(name, ())] or named
                    prefix = f"{balance.name}: " if len(balances) > 1 else ""
                    regions = named if describe is _without_total else own
                    notes.append(Note(prefix + text, regions=tuple(regions)))
                    break
        return sorted(dict.fromkeys(notes), key=lambda note: not note.warning)


def _portion(mass: float, balance: Balance) -> str:
    return (
        f"{amount(mass)} {balance.unit} ({100 * abs(mass) / (balance.size or 1):.3g} % of the mass)"
    )


def _fallbacks(balance: Balance) -> tuple[str, list[str]]:
    rows = [row for row in balance.with_status(FALLBACK) if row.total]
    named = [row.region for row in rows]
    portion = _portion(sum(row.total for row in rows), balance)
    return f"The proxy is empty in {listing(named)}, so {portion} falls back to area.", named


def _outside(balance: Balance) -> tuple[str, list[str]]:
    named = [r.region for r in sorted(balance.rows, key=lambda r: -abs(r.outside)) if r.outside]
    portion = _portion(balance.outside, balance)
    return f"{portion} lies outside the grid, from {listing(named)}.", named


def _without_total(balance: Balance) -> tuple[str, list[str]]:
    named = [row.region for row in balance.rows if row.status == NO_TOTAL]
    return f"Regions with no total, which stay empty: {listing(named)}.", named


def allocate(shares: Shares, totals: Totals) -> Allocation:
    """Give each region its totals."""
    links, keys = link(shares, totals), shares.matrix.keys
    parts = np.nan_to_num(totals.values)[links.key] * links.part[:, None]
    by_region = np.array(
        [np.bincount(links.region, part, minlength=len(keys)) for part in parts.T], dtype=float
    )
    stuck = links.region[parts.any(axis=1) & ~(shares.norm[links.region] > 0)]
    if len(stuck):
        raise EmisGridError(
            f"The weights of {listing(keys[region] for region in np.unique(stuck))} are all zero "
            "wherever the region has any proxy or area, so its total has nowhere to go. "
            "Give at least one such cell a weight above zero."
        )
    return Allocation(shares, totals, links, by_region)
