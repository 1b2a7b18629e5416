"""From a recipe's proxies to shares: checked at once, built later, and each only once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Callable, Union

import numpy as np

from ...core.errors import listing, suggestion
from ...core.geometry.grid import Grid
from ...core.geometry.nesting import Level, Nesting
from ...core.geometry.regions import Regions
from ...core.progress import Progress
from ...core.proxies.feature_proxy import FeatureProxy
from ...core.proxies.result_proxy import SourceResult, result_shares
from ...core.quantities.bands import Band
from ...core.spreading.emissions import Emissions
from ...core.spreading.matrix import Matrix
from ...core.spreading.mixture import Blend, Chain, Choice, Single
from ...core.spreading.shares import Shares, make_shares
from ...core.spreading.weights import Weights
from ...totals.reading.series import molecule
from ..matrices import FeatureChoice, ProxyChoice, RasterChoice
from .inputs import Inputs
from .schema import Name
from .sections import Place, Section

AREA = "area"


@dataclass(frozen=True)
class Plain:
    """A proxy that has a matrix. Without a choice it is area."""

    name: str
    choice: ProxyChoice | None
    place: Place


@dataclass(frozen=True)
class Follow:
    """An earlier source's result."""

    name: str
    source: int
    bands: Sequence[int]
    """Its band for each of the follower's."""


@dataclass(frozen=True)
class Options:
    """A blend if it has weights, else a chain."""

    options: Sequence[Wish]
    weights: Sequence[float] = ()


Wish = Union[Plain, Follow, Options]


def read_proxy(
    value: Any,
    place: Place,
    inputs: Inputs,
    bands: Sequence[Band],
    earlier: Sequence[Sequence[Band]],
    names: Sequence[str] = (),
) -> Wish:
    """Resolve names and open the files. `earlier` has the bands of the sources before this one."""

    def inner(value: Any, names: Sequence[str] = ()) -> Wish:
        return read_proxy(value, place, inputs, bands, earlier, names)

    if value is None or value == Name(AREA, place):
        return Plain(AREA, None, place)
    if isinstance(value, Name):
        known = inputs.recipe.keys["proxies"] or {}
        if value.text in names:
            raise value.place.error(f"'{value.text}' is defined by itself. Break the circle.")
        if value.text not in known:
            hint = suggestion(value.text, [*known, AREA])
            if "." in value.text:
                hint = f'For a raster, write {{ file = "{value.text}" }}.'
            raise value.place.error(f"no proxy is named '{value.text}'. {hint}")
        return inner(known[value.text], [*names, value.text])
    # Names are remembered to find circles, but the last is not what a part of it is called.
    if isinstance(value, tuple):
        return Options([inner(option, [*names, ""]) for option in value])
    if "blend" in value:
        blend = value["blend"]
        options = {name: inner(Name(name, blend.place / name), names) for name in blend}
        if not (kept := [name for name in blend if blend[name] > 0]):
            raise blend.place.error("all its weights are zero. Raise one.")
        return Options([options[name] for name in kept], [blend[name] for name in kept])
    if "source" in value:
        return _follow(value, bands, earlier)
    name = (names[-1] if names else "") or (value.get("file") or value["features"]).name
    return Plain(name, inputs.once(("proxy", value), lambda: _choice(value, inputs)), value.place)


def _choice(section: Section, inputs: Inputs) -> ProxyChoice:
    if "file" in section:
        source = inputs.raster(section, section["band"]).source
        return RasterChoice(source, section["kind"] == "density", section["on_land"])
    features = inputs.features(section, "features")
    with section.place.blamed():
        FeatureProxy(features, section["field"])  # refuses a bad field or CRS before the long work
    return FeatureChoice(features, section["field"])


def _follow(section: Section, bands: Sequence[Band], earlier: Sequence[Sequence[Band]]) -> Follow:
    name, wanted = section["source"], molecule(section["substance"])
    named = [number for number, own in enumerate(earlier) if own[0].source == name]
    if not named:
        hint = suggestion(name, [own[0].source for own in earlier])
        raise (section.place / "source").error(
            f"no source above this one is named '{name}'. {hint or 'Move that source up.'}"
        )
    held = {band.substance: number for number in named for band in earlier[number]}
    if wanted and wanted not in held:
        hint = suggestion(wanted, held)
        raise (section.place / "substance").error(f"'{name}' has no {wanted}. {hint}")
    source = held.get(wanted or bands[0].substance, named[0])
    substances = list(dict.fromkeys(band.substance for band in earlier[source]))
    found = []
    for band in bands:
        substance = wanted or (band.substance if band.substance in substances else substances[0])
        if not wanted and band.substance not in substances and len(held) > 1:
            raise section.place.error(
                f"'{name}' has no {band.substance}. Set `substance` to one of {listing(held)}."
            )
        own = {b.year: i for i, b in enumerate(earlier[source]) if b.substance == substance}
        found.append(own.get(band.year, next(iter(own.values()))))
    return Follow(name, source, found)


def leaves(wish: Wish) -> Iterator[Plain | Follow]:
    if isinstance(wish, Options):
        for option in wish.options:
            yield from leaves(option)
    else:
        yield wish


@dataclass(frozen=True)
class Ground:
    """The regions that a source is spread over."""

    regions: Regions
    weights: Weights | None = None
    nesting: Nesting | None = None
    first_level: Level | None = None


@dataclass
class Builder:
    """Builds a recipe's matrices. `steps` is the share of the progress that each one takes."""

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
