"""Emissions per person in towns and in the country (Wang et al. 2013, section 2.7).

In each region the densest places are urban, down to the density at which they hold the region's
urban share of its people.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import ratio
from ..progress import Progress, silent

FACTORS = (0.8, 0.9, 1.0, 1.1, 1.2)
"""The thresholds that are tried, as multiples of the one found."""
_FOUND = FACTORS.index(1.0)
_SAME = 1e-9  # densities this near each other differ only by rounding


class UrbanRow(NamedTuple):
    """A row of the table by region; its fields are the table's columns. NaN is unknown."""

    region: str
    people: float
    emissions: float
    per_person: float
    urban_share: float
    threshold: float
    urban: float
    rural: float
    urban_at_80: float
    urban_at_90: float
    urban_at_110: float
    urban_at_120: float
    rural_at_80: float
    rural_at_90: float
    rural_at_110: float
    rural_at_120: float


@dataclass(frozen=True)
class UrbanSplit:
    """One region's people and emissions, or several regions' together."""

    name: str
    whole: np.ndarray
    """People and emissions."""
    classes: np.ndarray
    """Shape (urban and rural, `FACTORS`, people and emissions). Zero without an urban share."""
    threshold: float = math.nan
    """People per km2."""

    def per_person(self, factor: float) -> np.ndarray:
        """Shape (urban and rural, `FACTORS`), with emissions multiplied by `factor`."""
        people, emissions = np.moveaxis(self.classes, 2, 0)
        return np.where(people > 0, ratio(factor * emissions, people), np.nan)

    def row(self, factor: float) -> UrbanRow:
        (people, emissions), classed = self.whole.tolist(), self.classes[:, _FOUND, 0]
        rates = self.per_person(factor)
        return UrbanRow(
            self.name,
            people,
            emissions,
            factor * emissions / people if people else math.nan,
            float(classed[0] / classed.sum()) if classed.any() else math.nan,
            self.threshold,
            *rates[:, _FOUND].tolist(),
            *np.delete(rates, _FOUND, axis=1).ravel().tolist(),
        )


def _split(name: str, masses: np.ndarray, area: np.ndarray, share: float) -> UrbanSplit:
    """`masses` has the people and the emissions of each place; `area` is in m2."""
    people, classes = masses[0], np.zeros((2, len(FACTORS), 2))
    if math.isnan(share) or not people.any():
        return UrbanSplit(name, masses.sum(axis=1), classes)
    density = ratio(people * 1e6, area)
    order = np.argsort(-density)[: np.count_nonzero(density)]
    running = np.cumsum(people[order])
    wanted = share * running[-1]
    threshold = density[order[min(np.searchsorted(running, wanted * (1 - 1e-12)), len(order) - 1)]]
    for i, factor in enumerate(FACTORS):
        urban = 1.0 * (density > factor * threshold * (1 + _SAME))
        if i == _FOUND:
            # Places at the threshold itself are divided, so that the share is met exactly.
            level = (urban == 0) & (density >= threshold * (1 - _SAME))
            part = (wanted - (people * urban).sum()) / people[level].sum()
            urban[level] = 1.0 if part > 1 - _SAME else max(part, 0.0)
        classes[:, i] = (masses * urban).sum(axis=1), (masses * (1 - urban)).sum(axis=1)
    return UrbanSplit(name, masses.sum(axis=1), classes, float(threshold))


def split_regions(
    keys: Sequence[str],
    region: np.ndarray,
    masses: np.ndarray,
    area: np.ndarray,
    shares: np.ndarray,
    progress: Progress = silent,
) -> list[UrbanSplit]:
    """All regions together, then each that has people or emissions, the most people first."""
    order = np.argsort(region, kind="stable")
    edges = np.searchsorted(region[order], np.arange(len(keys) + 1))
    found = []
    for number, key in enumerate(keys):
        progress(number / len(keys))
        own = order[edges[number] : edges[number + 1]]
        if len(own):
            found.append(_split(key, masses[:, own], area[own], float(shares[number])))
    classes = sum((part.classes for part in found), np.zeros((2, len(FACTORS), 2)))
    found.sort(key=lambda part: -part.whole[0])
    return [UrbanSplit("All regions", masses.sum(axis=1), classes), *found]
