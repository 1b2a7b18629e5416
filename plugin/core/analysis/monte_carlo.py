"""The two passes of the Monte Carlo, as pure functions of plain arrays.

A *term* is an amount in one cell. A *lot* is the terms of one total in one region: what one proxy
spreads there, or its point sources. In each draw

    term = amount * spatial * scale[lot]

where `spatial` is a lognormal of the term's own. The first pass sums `amount * spatial` by lot,
which gives the scale that restores each total. The second draws the same numbers again, sums
the terms by cell and takes percentiles, so the draws of all cells are never held at once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import batches, group_starts
from .draws import lognormals, percentiles, substreams

_AT_ONCE = 128_000  # numbers, which fit in a core's cache
_IN_A_TASK = 4_000_000  # numbers: about a tenth of a second, so that cancelling is prompt


@dataclass(frozen=True)
class Terms:
    lot: np.ndarray
    cell: np.ndarray
    amount: np.ndarray

    @staticmethod
    def join(parts: Sequence[Terms]) -> Terms:
        parts = parts or [Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        return Terms(*map(np.concatenate, zip(*((p.lot, p.cell, p.amount) for p in parts))))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: np.ndarray | slice) -> Terms:
        return Terms(self.lot[which], self.cell[which], self.amount[which])


@dataclass(frozen=True)
class Lots:
    stream: np.ndarray
    sigma: np.ndarray
    """Of the logarithm of the spatial error."""
    scale: np.ndarray
    """Shape (lots, draws)."""

    @property
    def draws(self) -> int:
        return int(self.scale.shape[1])


@dataclass(frozen=True)
class Task:
    """Some terms, with only the lots that they need. It can be sent to another process."""

    terms: Terms
    lots: Lots
    numbers: np.ndarray
    """The place of each of these lots among all."""

    @staticmethod
    def of(terms: Terms, lots: Lots) -> Task:
        used, lot = np.unique(terms.lot, return_inverse=True)
        own = Lots(lots.stream[used], lots.sigma[used], lots.scale[used])
        return Task(Terms(lot, terms.cell, terms.amount), own, used)

    def spatial(self, terms: Terms) -> np.ndarray:
        streams = substreams(self.lots.stream[terms.lot], terms.cell)
        return lognormals(streams, self.lots.sigma[terms.lot], self.lots.draws)


def _steps(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + max(size, 1)) for start in range(0, count, max(size, 1)))


def _whole_cells(cell: np.ndarray, size: int) -> list[slice]:
    edges = np.append(group_starts(cell), len(cell))
    groups = batches(np.diff(edges), max(size, 1)) if len(cell) else []
    return [slice(edges[group.start], edges[group.stop]) for group in groups]


def sum_tasks(terms: Terms, draws: int) -> list[slice]:
    """How to divide terms for `lot_sums`."""
    return list(_steps(len(terms), 4 * _IN_A_TASK // draws))


def cell_tasks(terms: Terms, draws: int) -> list[slice]:
    """How to divide terms that are sorted by cell for `cell_percentiles`."""
    return _whole_cells(terms.cell, _IN_A_TASK // draws)


def lot_sums(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The first pass: the task's lots, and for each its sum of `amount * spatial` in each draw."""
    sums = np.zeros(task.lots.scale.shape)
    for step in _steps(len(task.terms), _AT_ONCE // task.lots.draws):
        terms = task.terms[step]
        spatial, starts = task.spatial(terms), group_starts(terms.lot).tolist()
        for start, stop in zip(starts, [*starts[1:], len(terms)]):
            # Not a BLAS product, whose rounding would follow the number of threads.
            own = np.einsum("i,ij->j", terms.amount[start:stop], spatial[start:stop])
            sums[terms.lot[start]] += own
    return task.numbers, sums


def cell_percentiles(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The second pass: the task's cells, and their median, 5th and 95th percentile."""
    terms, lots = task.terms, task.lots
    starts = group_starts(terms.cell)
    counts, first = np.diff(starts, append=len(terms)), terms[starts]
    found = np.empty((3, len(starts)))
    # A cell with one term and no spatial error is a fixed part of its lot in every draw.
    plain = (counts == 1) & (lots.sigma[first.lot] == 0)
    if plain.any():
        median, low, high = percentiles(lots.scale.copy())[:, first.lot] * first.amount
        found[:] = median, np.minimum(low, high), np.maximum(low, high)
    rest, size = terms[np.repeat(~plain, counts)], _AT_ONCE // lots.draws
    drawn = [percentiles(_cell_draws(task, rest[s], size)) for s in _whole_cells(rest.cell, size)]
    if drawn:
        found[:, ~plain] = np.hstack(drawn)
    return first.cell, found


def _cell_draws(task: Task, terms: Terms, size: int) -> np.ndarray:
    """Shape (cells, draws). A cell may have more terms than fit in memory at once."""
    row = np.cumsum(np.diff(terms.cell, prepend=terms.cell[0]) != 0)
    if row[-1] + 1 == len(terms):
        return _term_draws(task, terms)
    sums = np.zeros((row[-1] + 1, task.lots.draws))
    for step in _steps(len(terms), size):
        for at, values in zip(row[step].tolist(), _term_draws(task, terms[step])):
            sums[at] += values
    return sums


def _term_draws(task: Task, terms: Terms) -> np.ndarray:
    values = task.lots.scale[terms.lot]
    values *= terms.amount[:, None]
    if task.lots.sigma[terms.lot].any():
        values *= task.spatial(terms)
    return values
