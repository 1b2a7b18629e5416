"""Which fields an inventory has, and which bands of its sources add up to each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..core.errors import EmisGridError, listing
from ..core.notes import Note
from ..core.quantities.band_units import explicit_unit
from ..core.quantities.bands import Band, band_of
from ..core.quantities.units import conversion, parse_unit
from ..core.quantities.warming import CO2E, to_equivalent


class Addend(NamedTuple):
    """A band of a source, and the factor that brings it into a field's unit."""

    source: int
    band: int
    factor: float


@dataclass(frozen=True)
class FieldSum:
    """How one field is made. `band.source` is empty for the sum of several sources."""

    band: Band
    terms: tuple[Addend, ...]


def lay_out(
    sources: Sequence[Sequence[Band]], by_source: bool, co2e: str
) -> tuple[list[FieldSum], list[Note]]:
    """For each year and substance the sum and then the sources, with CO2 equivalents last."""
    every = [(i, j, band) for i, bands in enumerate(sources) for j, band in enumerate(bands)]
    dated = sorted({band.year for _, _, band in every if band.year is not None})
    years: list[int | None] = [*dated] or [None]
    _check(sources, years)
    named = list(dict.fromkeys(band.substance for _, _, band in every if band.substance))
    units: dict[str, str] = {}
    for _, _, band in every:
        if not band.substance and named:
            raise EmisGridError(
                f"The source '{band.source}' does not say what it emits, and others emit "
                f"{listing(named)}. Set its `substance`."
            )
        units.setdefault(band.substance, explicit_unit(band))
    notes = []
    if co2e:
        first = parse_unit(next(iter(units.values())))
        mass = first if "mol" not in first.amount else parse_unit("t")
        units[CO2E] = units.pop(CO2E, replace(mass, substance=CO2E).spelled())
        kinds = {band.substance: to_equivalent(band, units[CO2E], co2e) for _, _, band in every}
        others = [name or "emissions" for name, factor in kinds.items() if factor is None]
        if len(others) == len(kinds):
            raise EmisGridError(
                f"output.co2e: there is no warming potential for {listing(others)}. Set each "
                "source's `substance`, or leave this key out."
            )
        text = f"CO2 equivalents use the 100-year warming potentials of the IPCC's {co2e}."
        notes.append(
            Note(text + f" They leave out {listing(others)}." * bool(others), bool(others))
        )

    def factor(band: Band, substance: str, year: int | None) -> float | None:
        if co2e and substance == CO2E:
            return to_equivalent(replace(band, year=year), units[CO2E], co2e)
        if band.substance != substance:
            return None
        return conversion(band.unit, units[substance], year=year, substance=substance)

    fields = []
    for year in years:
        own = [item for item in every if item[2].year in (year, None)]
        for substance, unit in units.items():
            terms: dict[str, list[Addend]] = {}
            for source, number, band in own:
                if (value := factor(band, substance, year)) is not None:
                    terms.setdefault(band.source, []).append(Addend(source, number, value))
            groups = dict(terms) if by_source else {}
            if len(groups) != 1:
                groups = {"": [term for some in terms.values() for term in some], **groups}
            fields += [
                FieldSum(band_of(n, substance, year, unit), tuple(t)) for n, t in groups.items()
            ]
    return fields, notes


def _check(sources: Sequence[Sequence[Band]], years: Sequence[int | None]) -> None:
    seen: set[tuple[str, str]] = set()
    for bands in sources:
        for substance in dict.fromkeys(band.substance for band in bands):
            name, own = bands[0].source, [b.year for b in bands if b.substance == substance]
            if (name, substance) in seen:
                raise EmisGridError(f"Two sources are named '{name}'. Rename one.")
            seen.add((name, substance))
            if own != [None] and set(own) != set(years):
                raise EmisGridError(
                    f"The totals are of different years ({listing(years)}), and '{name}' does not "
                    "have them all. Set `years`; a table's own `year` then serves for each."
                )
