"""Spreading totals over cells: emission[cell] = sum of total[region] * share[region, cell]."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from ..arrays import ratio, sum_by
from ..errors import EmisGridError, listing
from ..notes import Note
from ..progress import Progress, silent, stage
from ..quantities.balance import (
    AGGREGATE,
    FALLBACK,
    NO_TOTAL,
    OK,
    UNMATCHED,
    Balance,
    BalanceRow,
    amount,
)
from ..quantities.totals import Totals
from .point_sources import PointPart
from .shares import Shares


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


class CellSums:
    """Sums amounts by cell, for many fields on the same cells.

    Most cells have one entry, which is simply put there. That is three times as fast as `bincount`,
    and gives the same digits.
    """

    def __init__(self, cell: np.ndarray, shape: tuple[int, int]) -> None:
        self._cell, self._shape = cell, shape
        kind = np.int32 if len(cell) < 2**31 else np.int64
        entry: np.ndarray = np.arange(len(cell), dtype=kind)
        holder: np.ndarray = np.empty(math.prod(shape), dtype=kind)
        holder[cell] = entry
        self._shared = np.unique(cell[holder.take(cell) != entry])
        holder[self._shared] = -1 - entry[: len(self._shared)]
        marks = holder.take(cell)
        self._sharing = np.flatnonzero(marks < 0)
        self._which = (-1 - marks[self._sharing]).astype(np.intp)

    def __call__(self, amounts: np.ndarray) -> np.ndarray:
        found = np.empty(math.prod(self._shape))
        found.fill(0)  # `zeros` may get small pages from the system, each at the cost of a fault
        found[self._cell] = amounts
        found[self._shared] = np.bincount(self._which, amounts[self._sharing])
        return found.reshape(self._shape)


class Columns:
    """A block's shares, less those that are zero, laid out for many products."""

    def __init__(self, shares: Shares, number: int, progress: Progress = silent) -> None:
        grid, rows = shares.matrix.grid, shares.matrix.blocks[number]
        entries, share = shares.block(number, progress)
        used = slice(None) if share.all() else np.flatnonzero(share)
        self.region, self.share = entries.region[used], share[used]
        self.cell = entries.cell[used] - rows.start * grid.nx if rows.start else entries.cell[used]
        """Counted from the block's first."""
        self._shape = len(rows), grid.nx
        self._sums: CellSums | None = None
        regions = np.arange(len(shares.norm) + 1, dtype=self.region.dtype)
        self._counts = np.diff(np.searchsorted(self.region, regions))

    def amounts(self, totals: np.ndarray) -> np.ndarray:
        """What each entry gets of these totals by region."""
        amounts = np.repeat(totals + 0.0, self._counts)
        amounts *= self.share
        return amounts

    def field(self, totals: np.ndarray) -> np.ndarray:
        if self._sums is None:
            self._sums = CellSums(self.cell, self._shape)
        return self._sums(self.amounts(totals))


@dataclass(frozen=True)
class Fates:
    """For each key, what becomes of the amount that is spread."""

    gridded: np.ndarray
    outside: np.ndarray
    """Both as fractions."""
    status: list[str]


@dataclass(frozen=True)
class Allocation:
    """Totals on a matrix. Fields are made block by block, and the balance counts what they hold."""

    shares: Shares
    totals: Totals
    """What is spread: point sources have been taken off."""
    links: Links
    by_region: np.ndarray
    """Shape (bands, regions): what each region has to spread."""
    _on_grid: dict[int, np.ndarray] = field(default_factory=dict, repr=False)
    points: PointPart | None = None

    def fields(
        self, number: int, progress: Progress = silent, bands: Iterable[int] | None = None
    ) -> Iterator[np.ndarray]:
        """For each band, the amount in each cell of a block, with shape (rows, columns)."""
        columns = Columns(self.shares, number, progress)
        self._on_grid[number] = sum_by(columns.region, columns.share, len(self.shares.norm))
        for band in range(len(self.by_region)) if bands is None else bands:
            amounts = columns.field(self.by_region[band])
            if self.points:
                self.points.add_to(amounts, band, self.shares.matrix.blocks[number])
            yield amounts

    def field(self, band: int = 0) -> np.ndarray:
        """One band over the whole grid."""
        blocks = range(len(self.shares.matrix.blocks))
        return np.vstack([next(self.fields(number, bands=[band])) for number in blocks])

    def fates(self, on_grid: np.ndarray) -> Fates:
        """From each region's share on the grid."""
        links, count = self.links, len(self.totals.keys)
        matched = np.isin(np.arange(count), links.key)
        status = np.select(
            [self.totals.aggregate, ~matched, links.fallback], [AGGREGATE, UNMATCHED, FALLBACK], OK
        )
        gridded, outside = (
            sum_by(links.key, links.part * share[links.region], count)
            for share in (on_grid, self.shares.outside)
        )
        return Fates(gridded, outside, status.tolist())

    def balances(self, progress: Progress = silent) -> list[Balance]:
        """The account of each band. It is free once the fields have been made."""
        matrix = self.shares.matrix
        blocks = len(matrix.blocks)
        for number in set(range(blocks)) - set(self._on_grid):
            entries, share = self.shares.block(
                number, stage(progress, number / blocks, (number + 1) / blocks)
            )
            self._on_grid[number] = sum_by(entries.region, share, len(matrix.keys))
        fates = self.fates(np.sum([self._on_grid[number] for number in range(blocks)], axis=0))
        bands = range(len(self.totals.bands))
        return [account(self.totals, band, matrix.keys, fates, self.points) for band in bands]

    def notes(self, balances: list[Balance]) -> list[Note]:
        """All that the user should know about this allocation, warnings first."""
        notes = [*self.totals.notes, *self.shares.matrix.notes, *self.shares.notes]
        notes += balance_notes(balances, self.totals, self.shares.matrix.keys, len(balances) > 1)
        return sorted(dict.fromkeys(notes), key=lambda note: not note.warning)


def account(
    totals: Totals,
    number: int,
    regions: Sequence[str],
    fates: Fates,
    points: PointPart | None = None,
    proxies: Sequence[str] = (),
) -> Balance:
    """The balance of one band: a row for each key that has a value, then the regions without."""
    band, rest = totals.bands[number], totals.values[:, number]
    labels, given = (band.source, band.substance, band.year), np.flatnonzero(~np.isnan(rest))
    whole, gridded, outside = rest, rest * fates.gridded + 0.0, rest * fates.outside + 0.0
    status = np.array(fates.status, dtype=object)
    unmatched = np.where(status == UNMATCHED, rest, 0.0)
    if points:
        whole = points.totals[:, number]
        gridded, outside = gridded + points.gridded[:, number], outside + points.outside[:, number]
        status[(rest == 0) & (whole != 0)] = OK
    masses = np.stack([whole, gridded, outside, unmatched], axis=1)[given].tolist()
    rows = [
        BalanceRow._make((totals.keys[key], *labels, *mass, band.unit, status[key]))
        for key, mass in zip(given.tolist(), masses)
    ]
    served = {region for key in given[~totals.aggregate[given]] for region in totals.members[key]}
    empty = [
        BalanceRow(key, *labels, 0.0, 0.0, 0.0, 0.0, band.unit, NO_TOTAL)
        for region, key in enumerate(regions)
        if region not in served
    ]
    return Balance(
        band.name,
        band.unit,
        (*rows, *empty),
        (*points.by_key(number)[given].tolist(), *[0.0] * len(empty)) if points else (),
        (*(proxies[key] for key in given), *[""] * len(empty)) if len(proxies) else (),
    )


def balance_notes(
    balances: Iterable[Balance], totals: Totals, keys: Sequence[str], named_bands: bool
) -> list[Note]:
    """The first band that shows each thing speaks for the rest; the table has them all."""
    members = dict(zip(totals.keys, totals.members))
    found: dict[object, Note | None] = dict.fromkeys((_fallbacks, _outside, _without_total))
    for balance in balances:
        for describe in (_fallbacks, _outside, _without_total):
            text, named = ("", []) if found[describe] else describe(balance)
            if named:
                own = [keys[r] for name in named for r in members.get(name, ())] or named
                prefix = f"{balance.name}: " if named_bands else ""
                regions = named if describe is _without_total else own
                found[describe] = Note(prefix + text, regions=tuple(regions))
    return [note for note in found.values() if note]


def _portion(mass: float, balance: Balance) -> str:
    return (
        f"{amount(mass)} {balance.unit} ({100 * abs(mass) / (balance.size or 1):.3g} % of the mass)"
    )


def _fallbacks(balance: Balance) -> tuple[str, list[str]]:
    uses: dict[str, list[tuple[float, str]]] = {}
    more = zip(balance.points or repeat(0.0), balance.proxies or repeat("area"))
    for row, (at_points, proxy) in zip(balance.rows, more):
        if row.status == FALLBACK and row.total != at_points:
            uses.setdefault(proxy, []).append((row.total - at_points, row.region))
    texts, named = [], []
    for proxy, rows in uses.items():
        keys = [key for _, key in sorted(rows, key=lambda row: -abs(row[0]))]
        portion = _portion(sum(mass for mass, _ in rows), balance)
        texts.append(f"The proxy is empty in {listing(keys)}, so {portion} falls back to {proxy}.")
        named += keys
    return " ".join(texts), named


def _outside(balance: Balance) -> tuple[str, list[str]]:
    rows = sorted((row for row in balance.rows if row.outside), key=lambda r: -abs(r.outside))
    named = [row.region for row in rows]
    if not named:
        return "", []
    portion = _portion(balance.outside, balance)
    return f"{portion} lies outside the grid, from {listing(named)}.", named


def _without_total(balance: Balance) -> tuple[str, list[str]]:
    named = [row.region for row in balance.rows if row.status == NO_TOTAL]
    return f"Regions with no total, which stay empty: {listing(named)}.", named


def allocate(shares: Shares, totals: Totals, points: PointPart | None = None) -> Allocation:
    """Give each region its totals. With `points`, these are what `take_points` left."""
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
    return Allocation(shares, totals, links, by_region, points=points)
