"""From a recipe's proxies to shares, with each distinct matrix built once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Callable

import numpy as np

from ...core.geometry.grid import Grid
from ...core.geometry.nesting import Level, Nesting
from ...core.geometry.regions import Regions
from ...core.progress import Progress
from ...core.proxies.result_proxy import SourceResult, result_shares
from ...core.spreading.emissions import Emissions
from ...core.spreading.matrix import Matrix
from ...core.spreading.mixture import Blend, Chain, Choice, Single
from ...core.spreading.shares import Shares, make_shares
from ...core.spreading.weights import Weights
from ..matrices import ProxyChoice
from .proxies import Follow, Options, Wish


@dataclass(frozen=True)
class Ground:
    """The regions that a source is spread over."""

    regions: Regions
    weights: Weights | None = None
    nesting: Nesting | None = None
    first_level: Level | None = None


@dataclass
class Builder:
    """Builds a recipe's matrices. `steps` is the number of long steps that share the progress."""

    grid: Grid
    progress: Progress
    steps: int
    make: Callable[[Regions, Grid, ProxyChoice | None, Progress], Matrix]
    built: list[tuple[Emissions, Ground | None]] = field(default_factory=list)
    """The sources so far."""
    matrices: dict[tuple[int, ProxyChoice | None], Matrix] = field(default_factory=dict)
    _shares: dict[tuple[int, int], Shares] = field(default_factory=dict)
    _done: int = 0

    def step(self) -> Progress:
        """The callback for the next long step."""
        done, self._done = self._done, self._done + 1
        return lambda fraction: self.progress(min((done + fraction) / max(self.steps, 1), 1))

    def pulse(self, _: float = 0.0) -> None:
        self.progress(min(self._done / max(self.steps, 1), 1))

    def matrix(self, regions: Regions, choice: ProxyChoice | None) -> Matrix:
        key = id(regions), choice
        if key not in self.matrices:
            self.matrices[key] = self.make(regions, self.grid, choice, self.step())
        return self.matrices[key]

    def choice(self, wish: Wish, ground: Ground) -> Choice:
        if isinstance(wish, Options):
            options = [self.choice(option, ground) for option in wish.options]
            return Blend(list(zip(options, wish.weights))) if wish.weights else Chain(options)
        if isinstance(wish, Follow):
            return self._following(wish, ground)
        with wish.place.blamed():
            matrix = self.matrix(ground.regions, wish.choice)
        key = id(matrix), id(ground.weights)
        if key not in self._shares:
            self._shares[key] = make_shares(matrix, ground.weights, self.pulse)
        return Single(wish.name, self._shares[key])

    def _following(self, wish: Follow, ground: Ground) -> Choice:
        (emissions, theirs), labels = self.built[wish.source], None
        if theirs and theirs.regions is ground.regions:
            labels = (np.arange(len(ground.regions)),) * 2
        elif (
            theirs
            and theirs.nesting
            and ground.nesting
            and theirs.first_level is ground.first_level
        ):
            labels = theirs.nesting.root + 1, ground.nesting.root + 1
        base, served = self.matrix(ground.regions, None), np.array(wish.bands)
        results: Mapping[int, SourceResult] = {
            b: SourceResult(emissions, b, labels) for b in wish.bands
        }
        return Chain(
            [
                Single(
                    wish.name, result_shares(base, result, ground.weights, self.pulse), served == b
                )
                for b, result in results.items()
            ]
        )
