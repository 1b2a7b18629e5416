"""A recipe's proxies, with their names resolved and their files checked. `builder` builds them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Union

from ...core.errors import listing, suggestion
from ...core.proxies.feature_proxy import FeatureProxy
from ...core.quantities.bands import Band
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
