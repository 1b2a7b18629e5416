"""Finds sources whose numbers show them to be sums of others, though their names do not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .subtotals import same_partition

_ROUNDING = 0.005
_NEARLY_ALL = 0.9
_MOST_GROUPS, _MOST_SOURCES = 300, 150


def unnamed_sums(
    values: np.ndarray, groups: Sequence[object], dimensions: Sequence[Sequence[str]]
) -> dict[str, list[str]]:
    """For each label that equals a sum of others in nearly every group, those others."""
    found = {}
    for labels in dimensions:
        names = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        if len(names) < 3:
            continue
        others = [d for d in dimensions if d is not labels and not same_partition(labels, d)]
        numbers: dict[object, int] = {}
        group = np.array([numbers.setdefault(key, len(numbers)) for key in zip(groups, *others)])
        step = len(numbers) // _MOST_GROUPS + 1
        sample = np.flatnonzero(group % step == 0)
        table = np.zeros((len(names), len(numbers) // step + 1))
        source = [names[labels[entry]] for entry in sample.tolist()]
        np.add.at(table, (source, group[sample] // step), np.nan_to_num(values[sample]))
        texts = list(names)
        for whole in np.argsort(-np.abs(table).sum(axis=1))[:_MOST_SOURCES].tolist():
            if parts := _parts(table[:, table[whole] != 0], whole):
                found[texts[whole]] = [texts[part] for part in parts]
    return found


def _parts(table: np.ndarray, whole: int) -> list[int]:
    """The rows that add up to one row, which has no zeros; none if there are none."""
    if table.shape[1] < 3:
        return []
    shares = table / table[whole]
    others = [row for row in np.flatnonzero(shares.any(axis=1)).tolist() if row != whole]
    for parts in _candidates(shares, whole, others):
        fits = np.abs(shares[parts].sum(axis=0) - 1) <= _ROUNDING
        if len(parts) > 1 and fits.mean() >= _NEARLY_ALL:
            # Regions with one mix of sources, as after a split, are a single piece of evidence.
            mixes = np.unique(shares[parts][:, fits].round(3), axis=1).shape[1]
            if mixes >= 3 or parts == others:
                return sorted(parts)
    return []


def _candidates(shares: np.ndarray, whole: int, others: list[int]) -> Iterator[list[int]]:
    """All other rows; those just above or just below; then the largest that fit in."""
    yield others
    for run in ([r for r in others if r < whole][::-1], [r for r in others if r > whole]):
        fits = (np.abs(shares[run].cumsum(axis=0) - 1) <= _ROUNDING).mean(axis=1)
        if len(run) > 1:
            yield run[: int(fits.argmax()) + 1]
    left, parts = np.ones(shares.shape[1]), []
    for row in sorted(others, key=lambda row: -shares[row].sum())[: 2 * _MOST_SOURCES]:
        if np.count_nonzero(shares[row] > left + _ROUNDING) <= (1 - _NEARLY_ALL) * len(left):
            left -= shares[row]
            parts.append(row)
    yield parts
