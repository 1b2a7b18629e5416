"""Bringing fields with different time steps and layers onto the same ones."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Callable, TypeVar

from ..errors import EmisGridError
from ..quantities.bands import Band
from ..quantities.steps import Period, overlaps, span
from ..quantities.substances import moles_per_mole
from ..quantities.units import parse_unit
from .field import Field, Term, summed

Layer = tuple[float, float]
Key = TypeVar("Key", bound=Hashable)


def common_layers(bands: Iterable[Band]) -> list[Layer]:
    """The layers, cut wherever another starts or ends, and with the gaps between them."""
    layered = [band for band in bands if band.layer]
    if len({band.above_ground for band in layered}) > 1:
        raise EmisGridError(
            "Some layers count from the ground and some from sea level. Make all the same way."
        )
    edges = sorted({edge for band in layered for edge in band.layer or ()})
    return list(zip(edges, edges[1:])) or [(edge, edge) for edge in edges]


def layer_shares(layers: Sequence[Layer], own: Layer | None) -> list[tuple[int, float]]:
    """The part of a layer in each of `layers`, by thickness. No layer at all means the lowest."""
    if not (own and layers):
        return [(0, 1.0)]
    low, high = own
    if high <= low:
        return [(max(sum(bottom <= low for bottom, _ in layers) - 1, 0), 1.0)]
    shared = (min(high, top) - max(low, bottom) for bottom, top in layers)
    return [(i, metres / (high - low)) for i, metres in enumerate(shared) if metres > 0]


def gather(
    terms: Iterable[Term], steps: Sequence[Period], layers: Sequence[Layer] = ()
) -> dict[tuple[int, int], list[Term]]:
    """For each step and layer, the terms that make up its mean rate. Without layers, columns."""
    found: dict[tuple[int, int], list[Term]] = defaultdict(list)
    for field, factor in terms:
        shares = layer_shares(layers, field.band.layer)
        for step, fill in overlaps(steps, span(field.band)):
            for layer, share in shares:
                found[step, layer].append((field, factor * fill * share))
    return found


def grouped(fields: Iterable[Field], key: Callable[[Band], Key]) -> dict[Key, list[Field]]:
    groups: dict[Key, list[Field]] = {}
    for field in fields:
        groups.setdefault(key(field.band), []).append(field)
    return groups


def sums_of_others(bands: Sequence[Band], *, of_sources: bool = True) -> set[int]:
    """The bands that lack a source, a period or a layer where others like them have one."""
    rules: list[tuple[str, Callable[[Band], Hashable]]] = [
        ("period", lambda band: (band.substance, band.source, band.year)),
        ("layer", lambda band: (band.substance, band.source, band.year)),
    ]
    if of_sources:
        rules.append(("source", lambda band: (band.substance, band.year)))
    found = set()
    for label, kind in rules:
        split = {kind(band) for band in bands if getattr(band, label)}
        found |= {i for i, b in enumerate(bands) if not getattr(b, label) and kind(b) in split}
    return found


def parts(fields: Sequence[Field], *, of_sources: bool = True) -> list[Field]:
    """The fields less those that are sums of the others."""
    sums = sums_of_others([field.band for field in fields], of_sources=of_sources)
    return [field for number, field in enumerate(fields) if number not in sums]


def with_sums(fields: Sequence[Field]) -> list[Field]:
    """The fields, with the sum of several sources before them wherever it is missing."""
    groups = grouped(fields, lambda b: (b.substance, b.year, b.period, b.layer))
    totalled = {(f.band.substance, f.band.year) for f in fields if not f.band.source}
    sums = []
    for first, *others in groups.values():
        band = first.band
        if others and (band.substance, band.year) not in totalled:
            total = replace(band, source="")
            terms = [(field, field.factor(band.unit)) for field in (first, *others)]
            sums.append(summed(replace(total, name=full_name(total)), first.grid, terms))
    return [*sums, *fields]


def full_name(band: Band, stem: str = "") -> str:
    """A name that tells a band from those of other times and layers."""
    words = [stem or f"{band.substance} {band.source}".strip() or "emissions"]
    if band.period:
        start, end = band.period
        whole_days = not any(time.hour or time.minute for time in band.period)
        length = 16 if not whole_days else 7 if start.day == end.day == 1 else 10
        words.append(start.isoformat(" ")[:length])
    if band.layer:
        words.append("{:g}-{:g} m".format(*band.layer))
    return " ".join(words)


def whole_molecule(band: Band) -> str:
    """What a mass is of when a format wants the molecule, as CO2 for carbon and NO2 for NOx."""
    own = parse_unit(band.unit).substance
    return band.substance if not own or moles_per_mole(own, band.substance) else own


def mass_unit(amount: str, substance: str, per: str) -> str:
    """Such as `kg CO2/s`. A name that no unit can hold is left out."""
    try:
        return parse_unit(f"{amount} {substance}".strip() + per).text
    except EmisGridError:
        return amount + per


def explicit_unit(band: Band) -> str:
    """A unit that says what its mass is of, so that carbon is never added to CO2."""
    unit = parse_unit(band.unit)
    if unit.substance or not band.substance:
        return band.unit
    amount, _, per = unit.spelled().partition("/")
    return mass_unit(amount, band.substance, f"/{per}")
