"""Fields regrouped: by time step and layer, and into parts and their sums."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Callable, TypeVar

from ..quantities.bands import Band, Layer, full_name
from ..quantities.layers import layer_shares
from ..quantities.steps import Period, overlaps, span
from .field import Field, ScaledField, summed

Key = TypeVar("Key", bound=Hashable)


def gather(
    terms: Iterable[ScaledField], steps: Sequence[Period], layers: Sequence[Layer] = ()
) -> dict[tuple[int, int], list[ScaledField]]:
    """For each step and layer, the terms that make up its mean rate. Without layers, columns."""
    found: dict[tuple[int, int], list[ScaledField]] = defaultdict(list)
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
