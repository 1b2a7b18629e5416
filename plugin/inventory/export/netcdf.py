"""CF and HEMCO, which take any grid and keep sources apart."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Field
from ...core.fields.regroup import gather, grouped, parts
from ...core.geometry.areas import window_areas
from ...core.notes import Note
from ...core.progress import silent
from ...core.quantities.bands import Band
from ...core.quantities.layers import common_layers
from ...core.quantities.steps import common_steps, span
from ...formats.libraries import require
from ...formats.models.hemco import config_lines, hemco_writer
from ...formats.netcdf.cf import variable_names
from ...formats.netcdf.cf_bands import CfLayout, cf_amount
from ...formats.staging import final_path, write_text, writing
from .species import Part, Split, split_fields
from .target import Request, Store, Target, during, require_substance, time_shares


class Cf(Target):
    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        require("netCDF4", "write NetCDF files")
        super().__init__(fields, request)
        self.grid, fields = request.grid or fields[0].grid, parts(fields, of_sources=False)
        bands = [field.band for field in fields]
        steps, all_layers = common_steps(map(span, bands)), common_layers(bands)
        shares, split = time_shares(steps), {(b.substance, b.year) for b in bands if b.source}
        for own in grouped(fields, lambda band: (band.substance, band.source)).values():
            first = replace(own[0].band, unit=cf_amount(own[0].band))
            layers = all_layers if any(field.band.layer for field in own) else []
            found = gather(((field, field.factor(first.unit)) for field in own), steps, layers)
            for (step, layer), terms in sorted(found.items(), key=lambda item: item[0]):
                band = replace(during(first, steps[step]), layer=layers[layer] if layers else None)
                like = terms[0][0], terms[0][0].factor(first.unit)
                self.add(band, terms, band.substance or "Emissions", like, shares[step])
                if not band.source and (band.substance, band.year) in split:
                    self.outputs[-1] = replace(self.outputs[-1], account=None)
        self._layout = CfLayout([output.band for output in self.outputs])

    @contextmanager
    def open(self, record: Mapping[str, str]) -> Iterator[Store]:
        path, grid = self.request.path, self.grid
        with writing(path), self._layout.open(path, grid, record) as write:

            def store(number: int, top: int, amounts: np.ndarray) -> float:
                areas = window_areas(grid, range(top, top + len(amounts)), wanted=amounts != 0)
                fluxes = amounts / areas
                write(number, top, fluxes, silent)
                return float((fluxes * areas).sum())

            yield store


class Hemco(Target):
    """A variable for each species, source and layer."""

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        require("netCDF4", "write NetCDF files")
        super().__init__(fields, request)
        self.grid, fields = request.grid or fields[0].grid, parts(fields)
        if not self.grid.lonlat or min(self.grid.nx, self.grid.ny) < 2:
            raise EmisGridError(
                "HEMCO reads grids of longitude and latitude with at least 2 x 2 cells, and this "
                f"one has {self.grid}. Choose another in GRID_NAME, such as geos-0.5x0.625."
            )
        require_substance(fields, "HEMCO")
        self.note_plain_year(fields)
        variables: dict[Band, list[Part]] = {}
        for part in split_fields(fields, request.species, {"NOx": [Split("NO")]}, self.notes):
            own = part.field.band
            kind = Band("", "kg/s", own.source, part.species, layer=own.layer)
            variables.setdefault(kind, []).append(part)
        steps = common_steps(span(field.band) for field in fields)
        names, shares = variable_names(map(_label, variables)), time_shares(steps)
        for name, (kind, some) in zip(names, variables.items()):
            first = replace(kind, name=name, year=some[0].field.band.year)
            found = gather((part.term(kind.unit) for part in some), steps)
            likes = {part.field.band.year: (part.field, part.factor(kind.unit)) for part in some}
            for number, step in enumerate(steps):
                band = during(first, step)
                like = likes.get(band.year) or likes[first.year]
                self.add(band, found[number, 0], kind.substance, like, shares[number])
        self._configure(fields)

    def _configure(self, fields: Sequence[Field]) -> None:
        path, bands = final_path(self.request.path), [output.band for output in self.outputs]
        self.settings = "\n".join(config_lines(path.as_posix(), bands))
        self.names.append(f"{path.stem}_HEMCO_Config.rc")
        if any(letter.isspace() or letter == "#" for letter in str(path)):
            self.notes.append(Note(f"HEMCO cannot read a space or # in a path: move '{path}'."))
        if any(field.band.layer and not field.band.above_ground for field in fields):
            text = "The layers count from sea level, but HEMCO counts heights from the ground."
            self.notes.append(Note(text + " Over high land, emissions will be too high up."))

    @contextmanager
    def open(self, record: Mapping[str, str]) -> Iterator[Store]:
        path, bands = self.request.path, [output.band for output in self.outputs]
        lowest = 0.0
        with hemco_writer(path, self.grid, bands, record) as write:

            def store(number: int, top: int, amounts: np.ndarray) -> float:
                nonlocal lowest
                lowest = min(lowest, amounts.min())
                return write(number, top, amounts)

            yield store
        if lowest < 0:
            text = "Some fluxes are negative. Set 'Negative values: 2' in HEMCO_Config.rc."
            self.notes.append(Note(text))
        write_text(path.with_name(self.names[1]), self.settings + "\n")


def _label(band: Band) -> str:
    heights = "{:.0f} {:.0f}m".format(*band.layer) if band.layer else ""
    return f"{band.substance} {band.source[:40]} {heights}"
