"""The balance of an allocation, and the notes that it calls for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ..errors import listing
from ..notes import Note
from ..quantities.balance import FALLBACK, NO_TOTAL, OK, UNMATCHED, Balance, BalanceRow, amount
from ..quantities.totals import Totals
from .point_sources import PointPart


@dataclass(frozen=True)
class Fates:
    """For each key, what becomes of the amount that is spread."""

    gridded: np.ndarray
    outside: np.ndarray
    """Both as fractions."""
    status: list[str]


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
    describers = _fallbacks, _outside, _without_total
    found: dict[object, Note] = {}
    for balance in balances:
        prefix = f"{balance.name}: " if named_bands else ""
        for describe in (own for own in describers if own not in found):
            text, named = describe(balance)
            if not named:
                continue
            if describe is not _without_total:  # which names regions; the others name keys
                named = [keys[r] for name in named for r in members.get(name, ())] or named
            found[describe] = Note(prefix + text, regions=tuple(named))
    return [found[describe] for describe in describers if describe in found]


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
