"""From rasters to a raster on another grid or in another unit: regridding and imports."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Field
from ...core.fields.regrid import MassBalance, Regridder, check_finite
from ...core.geometry.crs import describe, same_crs
from ...core.geometry.edges import Edges
from ...core.geometry.grid import Box, Grid, make_grid
from ...core.geometry.placement import extent
from ...core.geometry.regions import Regions
from ...core.geometry.reproject import footprint
from ...core.geometry.rims import has_rim
from ...core.notes import Note
from ...core.progress import Progress, silent, stage
from ...core.quantities.balance import amount
from ...core.spreading.matrix import Proxy
from ...formats.staging import writing
from ..job import GridChoice
from ..writing.units import output_bands
from ..writing.writers import GeoTiff, Writer, writer_for

_BANDS_LOGGED = 24
_WIDEST_MAP = 1e8  # metres; more is a pole on its way to infinity


@dataclass(frozen=True)
class Regridded:
    """A finished raster."""

    writer: Writer
    masses: Sequence[MassBalance]
    """For each band, in the unit of its amounts."""
    notes: list[Note]


def box_in(grid: Grid, crs: str) -> Box:
    """The bounds of a grid in a CRS."""
    west, south, east, north = grid.box
    if grid.lonlat:
        south, north = max(south, -90), min(north, 90)
        west, east = (-180, 180) if east - west > 360 - 1e-9 else (west, east)
    if same_crs(grid.crs, crs):
        return west, south, east, north
    if has_rim(grid) and describe(crs).lonlat:
        return footprint(grid)
    outline = Edges.of_boxes(*np.array([[west], [south], [east], [north]], dtype=float))
    with suppress(EmisGridError):
        box = extent(Regions(("",), grid.crs, outline), crs)
        if max(box[2] - box[0], box[3] - box[1]) * describe(crs).metres < _WIDEST_MAP:
            return box
    raise EmisGridError(
        f"The input ({grid}) reaches where {describe(crs).name} is not defined. Give an EXTENT."
    )


def grid_around(choice: GridChoice, source: Grid) -> Grid:
    """The chosen grid, by default over the input. Smaller cells nest in the input's if they can."""
    size = choice.cell_size
    splits = [side / size for side in (source.dx, source.dy)] if size > 0 else [0.5]
    nests = same_crs(source.crs, choice.crs) and all(abs(n - round(n)) < 1e-6 < n for n in splits)
    return choice.fixed() or make_grid(
        size, choice.crs, box_in(source, choice.crs), keep_whole=nests
    )


def raster_writer(
    path: Path, grid: Grid, fields: Sequence[Field], unit: str, *, as_stored: bool
) -> Writer:
    """Bands are in `unit`; without one, amounts, or with `as_stored` what their file had."""
    writer = writer_for(path)(grid, [field.band for field in fields], unit)
    if as_stored and not unit and isinstance(writer, GeoTiff):
        writer.outputs = [output_bands([field.band], field.stored_unit)[0] for field in fields]
    return writer


def regrid(
    fields: Sequence[Field],
    writer: Writer,
    path: Path,
    proxy: Proxy | None = None,
    progress: Progress = silent,
) -> Regridded:
    """Write the fields on the writer's grid, one after the other."""
    weights = 0.5 if proxy else 0.1
    regridder = Regridder(fields[0].grid, writer.grid, proxy, stage(progress, 0, weights))
    masses, bands = [], stage(progress, weights, 1)
    with writing(path), writer.open(path, len(regridder.blocks[0]), {}) as write:

        def put(number: int, step: Progress, rows: range, amounts: np.ndarray) -> None:
            write(number, rows, amounts, stage(step, 0, 0))

        for number, field in enumerate(fields):
            step = stage(bands, number / len(fields), (number + 1) / len(fields))
            masses.append(regridder.stream(field.read, partial(put, number, step), step))
            check_finite(masses[-1].total, field.band)
    return Regridded(writer, masses, [*regridder.notes, *writer.notes, *mass_notes(fields, masses)])


def mass_notes(fields: Sequence[Field], masses: Sequence[MassBalance]) -> list[Note]:
    notes = []
    for field, mass in zip(fields[:_BANDS_LOGGED], masses):
        text = f"{field.band.name}: {amount(mass.total, 9)} {field.band.unit}"
        if mass.outside:
            text += f", of which {amount(mass.outside)} lies outside the grid and is left out."
        notes.append(
            Note(text if mass.outside else f"{text}, all on the grid.", bool(mass.outside))
        )
    if rest := masses[_BANDS_LOGGED:]:
        cut = sum(bool(mass.outside) for mass in rest)
        text = f"Of {len(rest):,} more bands, {cut or 'none'} reach outside the grid."
        notes.append(Note(text, warning=bool(cut)))
    return notes
