"""The archives' text formats: one map of the world a file, summed over sources and heights."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import EmisGridError, listing
from ...core.fields.field import Field
from ...core.fields.regroup import gather, grouped, parts
from ...core.geometry.crs import same_crs
from ...core.geometry.grid import Grid
from ...core.notes import Note
from ...core.quantities.band_units import mass_unit, whole_molecule
from ...core.quantities.bands import Band
from ...core.quantities.steps import (
    Period,
    add_months,
    calendar_year,
    common_steps,
    overlaps,
    seconds,
    span,
)
from ...core.quantities.substances import moles_per_mole
from ...formats.models import giss, islscp, ndp058
from ...formats.models.text_grids import ONE_DEGREE
from ...formats.staging import writing
from .target import Request, Store, Target, during, require_substance, time_shares


class _Text(Target):
    TITLE, SUFFIX = "", ".txt"
    GRIDS: Sequence[Grid] = (ONE_DEGREE,)

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        super().__init__(fields, request)
        given, fields = request.grid or fields[0].grid, parts(fields)
        alike = [g for g in self.GRIDS if g == replace(given, crs=g.crs)]
        if request.grid and not (alike and same_crs(given.crs, ONE_DEGREE.crs)):
            raise EmisGridError(
                f"{self.TITLE} cannot have a grid of {given}. Its own is {self.GRIDS[0]}: leave "
                "GRID_NAME and GRID_FILE empty."
            )
        self.grid = (alike or self.GRIDS)[0]
        for own in grouped(fields, lambda band: (band.substance, band.year)).values():
            self._add_year(own)
        self._zipped = request.path.suffix.lower() == ".zip"
        self._members = self._file_names(request.path)
        self.names = self.names if self._zipped else self._members

    def unit(self, band: Band) -> str:
        raise NotImplementedError

    def text(self, band: Band, amounts: np.ndarray) -> tuple[str, float]:
        raise NotImplementedError

    def steps(self, fields: Sequence[Field]) -> list[Period]:
        return [calendar_year(span(fields[0].band)[0].year)]

    def _add_year(self, fields: Sequence[Field]) -> None:
        first, steps = fields[0].band, self.steps(fields)
        alone = len({field.band.source for field in fields}) == 1
        band = Band(
            first.name if len(fields) == 1 else first.substance,
            self.unit(first),
            first.source if alone else "",
            first.substance,
            first.year,
        )
        covered = sum(map(seconds, common_steps(span(field.band) for field in fields)))
        if (part := covered / sum(map(seconds, steps))) < 1 - 1e-9:
            text = f"The input covers {100 * part:.3g} % of the time that {self.TITLE} stands for."
            self.notes.append(Note(text + " The rest counts as 0."))
        found = gather(((field, field.factor(band.unit)) for field in fields), steps)
        like, line = (fields[0], fields[0].factor(band.unit)), first.substance or "Emissions"
        for number, (step, share) in enumerate(zip(steps, time_shares(steps))):
            self.add(during(band, step), found[number, 0], line, like, share)

    def _file_names(self, path: Path) -> list[str]:
        """Several maps are told apart by what differs. In a zip, names say all they can."""
        labels = [
            (
                re.sub(r"[^A-Za-z0-9.]", "", band.substance),
                str(band.year or ""),
                giss.MONTHS[band.period[0].month - 1] if band.period else "",
            )
            for band in (output.band for output in self.outputs)
        ]
        shown = [self._zipped or len(set(column)) > 1 for column in zip(*labels)]
        suffix = self.SUFFIX if self._zipped else path.suffix
        names = [
            "_".join([path.stem, *(word for word, show in zip(own, shown) if show and word)])
            for own in labels
        ]
        if len({name.casefold() for name in names}) < len(names):
            raise EmisGridError(
                "Two substances would share a file's name. Choose one in SUBSTANCE."
            )
        return [name + suffix for name in names]

    @contextmanager
    def open(self, record: Mapping[str, str]) -> Iterator[Store]:
        path = self.request.path
        with writing(path), ExitStack() as stack:
            archive = None
            if self._zipped:
                archive = stack.enter_context(zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED))

            def store(number: int, top: int, amounts: np.ndarray) -> float:
                text, stored = self.text(self.outputs[number].band, amounts)
                if archive:
                    archive.writestr(self._members[number], text)
                else:
                    path.with_name(self._members[number]).write_bytes(text.encode("ascii"))
                return stored

            yield store


class IslscpCsv(_Text):
    TITLE, SUFFIX = "ISLSCP II", ".csv"

    def unit(self, band: Band) -> str:
        molecule = whole_molecule(band)
        return mass_unit("kg", "NO2" if molecule == "NOx" else molecule, "/yr")

    def text(self, band: Band, amounts: np.ndarray) -> tuple[str, float]:
        return islscp.islscp_csv_text(band, self.grid, amounts)


class IslscpAsc(IslscpCsv):
    SUFFIX = ".asc"

    def text(self, band: Band, amounts: np.ndarray) -> tuple[str, float]:
        return islscp.islscp_asc_text(band, self.grid, amounts)


class Ndp058(_Text):
    TITLE = "NDP-058"

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        require_substance(fields, self.TITLE)
        if others := {field.band.substance for field in fields} - {"CO2"}:
            raise EmisGridError(
                f"NDP-058 holds CO2 only, and the input has {listing(sorted(others))}. Choose CO2 "
                "in SUBSTANCE, or another FORMAT."
            )
        super().__init__(fields, request)

    def unit(self, band: Band) -> str:
        return ndp058.UNIT

    def text(self, band: Band, amounts: np.ndarray) -> tuple[str, float]:
        return ndp058.ndp058_text(band, self.grid, amounts)


class Giss(_Text):
    """A year in kg C/m2/yr, or each of its months in kg C/m2/s."""

    TITLE, GRIDS = "GISS", giss.GRIDS

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        require_substance(fields, self.TITLE)
        kinds = dict.fromkeys(field.band.substance for field in fields)
        if others := [name for name in kinds if not moles_per_mole(name, "C")]:
            raise EmisGridError(
                f"GISS files hold carbon, and {listing(others)} cannot be counted as that. Choose "
                "a SUBSTANCE such as CO2, or another FORMAT."
            )
        self._monthly = any(field.band.period for field in fields)
        super().__init__(fields, request)
        text = "GISS names no radius for the Earth. Fluxes are on a sphere of 6,371,000 m."
        self.notes.append(Note(text, warning=False))

    def unit(self, band: Band) -> str:
        return giss.MONTHLY if self._monthly else giss.YEARLY

    def steps(self, fields: Sequence[Field]) -> list[Period]:
        years = super().steps(fields)
        if not self._monthly:
            return years
        months = [(add_months(years[0][0], i), add_months(years[0][0], i + 1)) for i in range(12)]
        reached = {i for field in fields for i, _ in overlaps(months, span(field.band))}
        return [months[i] for i in sorted(reached)]

    def text(self, band: Band, amounts: np.ndarray) -> tuple[str, float]:
        return giss.giss_text(band, self.grid, amounts)
