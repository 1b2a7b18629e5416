"""From a layer of point sources to their places and values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..core.errors import EmisGridError, listing
from ..core.geometry.grid import Grid
from ..core.geometry.regions import Features, Regions
from ..core.notes import Note
from ..core.proxies.points import point_coordinates, regions_at
from ..core.quantities.totals import Totals
from ..core.spreading.point_sources import PointPart, Sites, take_points
from ..totals.table import Table

REACH_KM = 25.0
"""How far from a region a point may lie and still belong to it, unless the user says."""

Match = Callable[[Sequence[str]], Sequence[tuple[int, ...]]]
"""Gives the regions that each key stands for."""


@dataclass(frozen=True)
class PointsChoice:
    """Point sources with their own emissions, or sharing a part of their region's total."""

    features: Features
    values: Sequence[str] = ()
    """A field for each band. With `share` one field of capacities will do, or none."""
    key: str = ""
    share: float | None = None
    scale: bool = False
    """Whether points that exceed their region's total are scaled down, rather than refused."""
    reach_km: float = REACH_KM
    factors: Sequence[float] = (1.0,)
    """What brings the values into each band's unit."""

    def __str__(self) -> str:
        fields = ", ".join(dict.fromkeys(self.values))
        if self.share is None:
            return f"{self.features.name}, emitting {fields}"
        return f"{self.features.name}, sharing {100 * self.share:g} % by {fields or 'count'}"

    def take(
        self, totals: Totals, regions: Regions, grid: Grid, match: Match
    ) -> tuple[Totals, PointPart]:
        """What is left to spread, and the points' part."""
        if self.share is not None and not 0 <= self.share <= 1:
            raise EmisGridError(f"POINTS_SHARE is {self.share:g}. Give a fraction from 0 to 1.")
        x, y, feature = point_coordinates(self.features)
        values, notes = self._values(totals)
        counts = np.bincount(feature, minlength=values.shape[1])
        for lost in np.flatnonzero(values.any(axis=0) & (counts == 0))[:1]:
            raise EmisGridError(
                f"{self.features.name}, feature {lost + 1}: this point source has no location. "
                "Give it one, or leave it out so that its emissions are spread with the rest."
            )
        keys = [""] * len(x)
        if self.key:
            texts = self._column(self.key).texts(self.key)
            keys = [texts[i] for i in feature]
        sites = Sites(self.features.crs, x, y, np.zeros(0), keys)
        sites = replace(sites, region=self._regions(sites, regions, match, notes))
        totals = replace(totals, notes=(*totals.notes, *notes))
        values = values[:, feature] / counts[feature]
        return take_points(totals, regions.keys, sites, values, grid, self.share, self.scale)

    def _column(self, name: str) -> Table:
        attributes = self.features.attributes
        own = list(attributes)[Table(self.features.name, tuple(attributes), ()).position(name)]
        places = [f"feature {i + 1}" for i in range(len(attributes[own]))]
        return Table.from_rows(self.features.name, [own], zip(attributes[own]), places)

    def _values(self, totals: Totals) -> tuple[np.ndarray, list[Note]]:
        """Shape (bands, features)."""
        bands, fields = len(totals.bands), list(self.values)
        if self.share is not None and not fields:
            return np.ones((bands, len(self.features.geometries))), []
        fields *= bands if self.share is not None and len(fields) == 1 else 1
        if len(fields) != bands:
            raise EmisGridError(
                "POINTS_VALUE must name one field of the point sources for each of the bands "
                f"{listing(band.name for band in totals.bands)}, but names {len(fields)}. "
                "For points without emissions of their own, set POINTS_SHARE."
            )
        numbers, notes = {}, []
        for name in dict.fromkeys(fields):
            column = self._column(name)
            found = column.numbers(name)
            for row in np.flatnonzero((found < 0) & (self.share is not None))[:1]:
                raise EmisGridError(
                    f"{column.where(row)}: the capacity in '{name}' is negative. Correct it."
                )
            if len(blank := np.flatnonzero(np.isnan(found))):
                text = f"{column.where(blank[0])}: points with no '{name}' count as 0"
                notes.append(Note(f"{text} ({len(blank):,} in all)."))
            numbers[name] = np.nan_to_num(found)
        return np.array([numbers[name] for name in fields]) * np.array(self.factors)[:, None], notes

    def _regions(
        self, sites: Sites, regions: Regions, match: Match, notes: list[Note]
    ) -> np.ndarray:
        """A point's key decides. Its place settles the rest, and which part of a group it is in."""
        x, y, crs = sites.x, sites.y, sites.crs
        found = regions_at(regions, x, y, crs, 1e3 * self.reach_km)
        keys, which = np.unique(np.array(sites.keys, dtype=str), return_inverse=True)
        unknown = []
        for number, (key, members) in enumerate(
            zip(keys, match(keys.tolist()) if self.key else ())
        ):
            own = np.flatnonzero((which == number) & ~np.isin(found, members))
            if not members:
                unknown += [key] if key else []
            elif len(members) == 1:
                found[own] = members[0]
            elif len(own):
                group = replace(regions, edges=regions.edges[np.isin(regions.edges.label, members)])
                near = regions_at(group, x[own], y[own], crs, 2e7) if len(group.edges) else -1
                found[own] = np.where(near >= 0, near, members[0])
        if unknown:
            text = f"{self.features.name}: keys that match no region: {listing(unknown)}."
            notes.append(Note(f"{text} Their points belong to the region where they lie, if any."))
        return found
