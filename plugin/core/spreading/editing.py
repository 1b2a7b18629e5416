"""A matrix whose weights can be edited. An edit costs one region's cells, and no geometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import ratio, sum_by
from ..errors import EmisGridError
from ..geometry.grid import Grid
from .matrix import Matrix
from .weights import Weights

COVERAGE, PROXY, WEIGHT, SHARE, EMISSION = QUANTITIES = (
    "coverage",
    "proxy",
    "weight",
    "share",
    "emission",
)
MOST_EDITED_CELLS = 26_000_000
"""A world grid of 0.05 degree. The whole field is held in memory."""


def check_editable(grid: Grid) -> None:
    if grid.size > MOST_EDITED_CELLS:
        raise EmisGridError(
            f"The grid ({grid}) is too large to edit: the limit is {MOST_EDITED_CELLS:,} cells. "
            "Edit on a coarser grid or a smaller extent. The weights carry over, and Run has no "
            "such limit."
        )


class LiveMatrix:
    """Entries, weights, shares and the field of one band, kept in step.

    Nothing is updated by differences, so the same weights always give the same bits.
    """

    def __init__(self, matrix: Matrix) -> None:
        check_editable(matrix.grid)
        self.matrix, self.grid, self.entries = matrix, matrix.grid, matrix.whole()
        entries = self.entries
        self.mass = matrix.mass(entries)
        self.own_weight = np.ones(len(entries)) if entries.weight is None else entries.weight
        """The weights before any edit."""
        self.totals = np.zeros(len(matrix.keys))
        crowd = np.bincount(entries.cell, minlength=self.grid.size)
        self._shared = np.flatnonzero(crowd[entries.cell] > 1)
        self._shared_cells, self._shared_slot = np.unique(
            entries.cell[self._shared], return_inverse=True
        )
        self.share: np.ndarray
        self.norm: np.ndarray
        self.apply(None)
        self.own_share, self._own_outside = self.share.copy(), self.outside

    def apply(self, weights: Weights | None, *, strict: bool = False) -> None:
        """Replace all weights. With `strict`, refuse those that take a region's last weight."""
        entries, own = self.entries, self.matrix.outside.weight
        weight = weights.apply(self.grid, entries) if weights else self.own_weight.copy()
        beyond = self.matrix.outside_mass * (weights.outside(own) if weights else own)
        with np.errstate(over="ignore"):
            norm = beyond + sum_by(entries.region, self.mass * weight, len(own))
        if strict:
            for region in np.flatnonzero(self.norm > 0):
                self._check(region, norm[region])
        self.weight, self._beyond, self.norm = weight, beyond, norm
        self.share = ratio(self.mass * weight, norm[entries.region])
        self.spread(self.totals)

    def spread(self, totals: np.ndarray) -> None:
        """Make the field from one total for each region."""
        self.totals = totals
        amounts = totals[self.entries.region] * self.share
        self.field = np.bincount(self.entries.cell, amounts, self.grid.size).astype(
            float, copy=False
        )

    def edit(self, region: int, positions: np.ndarray, weights: np.ndarray) -> None:
        """Give some of a region's cells new weights, or refuse and change nothing."""
        if not np.isfinite(weights).all():
            raise EmisGridError("A weight must be a finite number. Use a smaller one.")
        if (weights < 0).any():
            raise EmisGridError(f"A weight cannot be negative ({weights.min():g}). Use 0 or more.")
        own = self.entries.of_region(region)
        weight = self.weight[own].copy()
        weight[positions] = weights
        self._check(region, self._norm(region, weight))
        self.put_back(region, weight)

    def _norm(self, region: int, weight: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            product = self.mass[self.entries.of_region(region)] * weight
            return float(self._beyond[region] + np.add.reduceat(product, [0])[0])

    def put_back(self, region: int, weight: np.ndarray) -> None:
        """Set all of a region's weights without a check, as undoing must."""
        own, norm = self.entries.of_region(region), self._norm(region, weight)
        self.weight[own], self.norm[region] = weight, norm
        self.share[own] = self.mass[own] * weight / norm if norm else 0
        self.field[self.entries.cell[own]] = self.totals[region] * self.share[own]
        shared = self._shared
        amounts = self.totals[self.entries.region[shared]] * self.share[shared]
        self.field[self._shared_cells] = np.bincount(self._shared_slot, amounts)

    def _check(self, region: int, norm: float) -> None:
        key = self.matrix.keys[region]
        if not np.isfinite(norm):
            raise EmisGridError(f"The weights of '{key}' would be too large. Use smaller ones.")
        if not norm > 0:
            raise EmisGridError(
                f"That would leave '{key}' with no weight, so its total would have nowhere to go. "
                "Keep a weight above 0 in a cell that has some proxy or area."
            )

    @property
    def outside(self) -> np.ndarray:
        """Each region's share beyond the grid."""
        return ratio(self._beyond, self.norm)

    def cells(self, region: int) -> np.ndarray:
        return self.entries.cell[self.entries.of_region(region)]

    def edited(self, region: int) -> np.ndarray:
        own = self.entries.of_region(region)
        return self.weight[own] != self.own_weight[own]

    def moved(self, region: int) -> float:
        """The part of the region's total that the edits put somewhere else."""
        own = self.entries.of_region(region)
        beyond = abs(self.outside[region] - self._own_outside[region])
        return float(np.abs(self.share[own] - self.own_share[own]).sum() + beyond) / 2

    def values(self, region: int, quantity: str) -> np.ndarray:
        """Coverage and share in percent. Where area stands in for the proxy, that is in km2."""
        own = self.entries.of_region(region)
        if quantity == COVERAGE:
            return 100 * self.entries.coverage[own]
        if quantity == PROXY:
            return self.mass[own] / (1e6 if self.matrix.by_area[region] else 1)
        if quantity == WEIGHT:
            return self.weight[own].copy()
        return self.share[own] * (100 if quantity == SHARE else self.totals[region])

    def weights_under(self, weights: Weights, region: int, positions: np.ndarray) -> np.ndarray:
        """What `weights` would give some of a region's cells."""
        chosen = self.entries.of_region(region).start + positions
        return weights.apply(
            self.grid, replace(self.entries[chosen], weight=self.own_weight[chosen])
        )

    def unreached(self, weights: Weights) -> np.ndarray:
        """The rows of the weights table that give no cell its weight."""
        reached = np.zeros(len(weights), dtype=bool)
        weights.apply(self.grid, self.entries, reached)
        return weights.unreached(reached)
