"""What every format is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Field, ScaledField
from ...core.geometry.grid import Grid
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.steps import PLAIN_YEAR, Period, calendar_year, seconds
from ...totals.table import Table

Store = Callable[[int, int, np.ndarray], float]
"""Takes an output's number, a top row and amounts, and gives the amount that a reader will find."""


@dataclass(frozen=True)
class Request:
    format: str
    path: Path
    """Where to write. Further files go beside it."""
    grid: Grid | None = None
    """The grid to move the fields to, where the format leaves a choice."""
    domain: Path | None = None
    species: Table | None = None


@dataclass(frozen=True)
class Output:
    """One map of the file."""

    band: Band
    terms: Sequence[ScaledField]
    """On the input's grid, and in the band's unit."""
    account: Band | None
    """The line of the mass report that it counts in. A sum of other outputs has none."""
    weight: float = 1.0
    """What brings its amounts into that line's unit, times its part of the time."""


class Target:
    """Made before the long work, so that it can refuse a grid, a unit or a substance."""

    grid: Grid

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        self.request = request
        self.outputs: list[Output] = []
        self.notes: list[Note] = []
        self.names = [request.path.name]
        """The files, the main one first."""
        self.settings = ""
        """Lines for the model's configuration."""
        self._units: dict[str, str] = {}
        for field in fields:
            self._units.setdefault(field.band.substance, field.band.unit)

    def open(self, record: Mapping[str, str]) -> AbstractContextManager[Store]:
        """Outputs come in order, and each one's rows from north to south."""
        raise NotImplementedError

    def add(
        self,
        band: Band,
        terms: Sequence[ScaledField],
        line: str,
        like: ScaledField,
        time_share: float = 1.0,
    ) -> None:
        """Add an output. `like` is an input with the factor from its unit to the band's."""
        field, factor = like
        unit = self._units[field.band.substance]
        dated = replace(field, band=replace(field.band, year=band.year))
        account = Band(line, unit, substance=field.band.substance, year=band.year)
        self.outputs.append(Output(band, terms, account, time_share * dated.factor(unit) / factor))

    def note_plain_year(self, fields: Sequence[Field]) -> None:
        if fields[0].band.year is None:
            text = f"The input has no year, so the file is dated {PLAIN_YEAR}. YEAR sets another."
            self.notes.append(Note(text, warning=False))


def time_shares(steps: Sequence[Period]) -> list[float]:
    """Each step's part of all the time that the steps of its year cover."""
    covered: dict[int, float] = {}
    for step in steps:
        covered[step[0].year] = covered.get(step[0].year, 0) + seconds(step)
    return [seconds(step) / covered[step[0].year] for step in steps]


def during(band: Band, step: Period) -> Band:
    """The band at another time. One without a year keeps none."""
    year = None if band.year is None else step[0].year
    return replace(band, year=year, period=None if step == calendar_year(step[0].year) else step)


def require_substance(fields: Sequence[Field], title: str) -> None:
    for field in fields:
        if not field.band.substance:
            raise EmisGridError(
                f"{title} needs to know what is emitted, and '{field.band.name}' does not say. "
                "Give it in SUBSTANCE, such as CO2 or NOx."
            )
