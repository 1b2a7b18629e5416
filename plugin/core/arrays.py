"""Small vectorised idioms that several modules share."""

from __future__ import annotations

import numpy as np


def ranges(start: np.ndarray, count: np.ndarray) -> np.ndarray:
    """`arange(start[i], start[i] + count[i])` for every i, end to end."""
    ends = np.cumsum(count)
    result = np.repeat(start - (ends - count), count)
    result += np.arange(len(result))
    return result


def group_starts(keys: np.ndarray) -> np.ndarray:
    """Where each stretch of equal keys begins."""
    new = np.empty(len(keys), dtype=bool)
    new[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=new[1:])
    return np.flatnonzero(new)


def sum_by(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Sums for labels 0 to `count` - 1, which must be sorted.

    Unlike `bincount` this adds pairwise, so millions of terms still sum to about 1e-15.
    """
    sums = np.zeros(count)
    if len(labels):
        starts = group_starts(labels)
        sums[labels[starts]] = np.add.reduceat(values, starts)
    return sums


def batches(sizes: np.ndarray, limit: float) -> list[slice]:
    """Consecutive slices of the items, each about `limit` in total size, or one larger item."""
    starts = group_starts((np.cumsum(sizes) - sizes) // limit).tolist()
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(sizes)])]


def locate(sorted_keys: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of each key among the sorted ones, and whether it is there at all."""
    if not len(sorted_keys):
        return np.zeros(len(keys), dtype=np.intp), np.zeros(len(keys), dtype=bool)
    position = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return position, sorted_keys[position] == keys


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """`top / bottom`, and 0 where `bottom` is 0."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)
