"""Output formats. A new one is a subclass of `Writer` and a line in `WRITERS`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Callable

import numpy as np

from ..core.bands import Band
from ..core.colours import Scale
from ..core.errors import EmisGridError
from ..core.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress
from ..core.substances import moles_per_mole
from ..core.units import parse_unit
from ..formats.cf import FLUX, CfWriter, TimeAxis, Variable, variable_names
from ..formats.geotiff import GeoTiffWriter
from ..formats.libraries import require
from ..formats.provenance import tag_raster
from .fields import OutputBand, output_bands

Write = Callable[[int, range, np.ndarray, Progress], None]
"""Takes a field's number, some rows, and the amounts in their cells in the field's own unit."""


class Writer:
    """Made before the long work, so that it can refuse a grid or a unit, or miss its library."""

    def __init__(self, grid: Grid, bands: Sequence[Band], unit: str) -> None:
        self.grid = grid
        self.outputs = [self._output(band, unit) for band in bands]
        """Each field as the file will hold it."""
        self.scales = [Scale()] * len(bands)
        self.notes: list[Note] = []

    def _output(self, band: Band, unit: str) -> OutputBand:
        return output_bands([band], unit)[0]

    def open(
        self, path: Path, block_rows: int, record: Mapping[str, str]
    ) -> AbstractContextManager[Write]:
        """Start the file, with `record` in its header. Failures come out as `OSError`.

        Blocks come from north to south, and within a block the fields in any order.
        """
        raise NotImplementedError

    def layer(self, path: Path, field: int) -> tuple[str, int]:
        """The name under which GDAL opens a field, and its band there."""
        return str(path), field + 1


class GeoTiff(Writer):
    @contextmanager
    def open(self, path: Path, block_rows: int, record: Mapping[str, str]) -> Iterator[Write]:
        bands = [output.band for output in self.outputs]
        with GeoTiffWriter(path, self.grid, bands, block_rows) as file:

            def write(field: int, rows: range, amounts: np.ndarray, progress: Progress) -> None:
                values = self.outputs[field].convert(amounts, self.grid, rows)
                file.write(field, rows.start, values, progress)

            yield write
        self.scales = file.scales
        tag_raster(path, record)


class Cf(Writer):
    """A variable for each substance and source, and a time step for each year."""

    def __init__(self, grid: Grid, bands: Sequence[Band], unit: str) -> None:
        require("netCDF4", "write NetCDF files")
        super().__init__(grid, bands, unit)
        self._years = sorted({band.year for band in bands if band.year is not None})
        kinds = {
            (band.substance, band.source): parse_unit(band.unit).substance
            for band in (output.band for output in self.outputs)
        }
        labels = [f"{name} {source}" if (name, "") in kinds else name for name, source in kinds]
        self._variables = [
            Variable(name, substance, basis, source)
            for name, ((substance, source), basis) in zip(variable_names(labels), kinds.items())
        ]
        position = {kind: number for number, kind in enumerate(kinds)}
        self._places = [
            (
                position[band.substance, band.source],
                self._years.index(band.year) if band.year else 0,
            )
            for band in bands
        ]
        if unit and parse_unit(unit).spelled() != parse_unit(self.outputs[0].band.unit).spelled():
            self.notes.append(Note(f"CF NetCDF holds fluxes in {FLUX}, not '{unit}'.", False))

    def _output(self, band: Band, unit: str) -> OutputBand:
        """Whole molecules, as CF's standard names mean, unless the user's unit says otherwise."""
        basis = parse_unit(unit).substance if unit else ""
        own = parse_unit(band.unit).substance
        if not basis and own != band.substance and moles_per_mole(own, band.substance):
            basis = own if band.substance == "NOx" else band.substance
        return super()._output(band, FLUX.replace("kg", f"kg {basis or own}".strip()))

    @contextmanager
    def open(self, path: Path, block_rows: int, record: Mapping[str, str]) -> Iterator[Write]:
        time = TimeAxis.of_years(self._years) if self._years else None
        with CfWriter(path, self.grid, self._variables, time, attributes=record) as file:

            def write(field: int, rows: range, amounts: np.ndarray, progress: Progress) -> None:
                fluxes = self.outputs[field].convert(amounts, self.grid, rows)
                variable, step = self._places[field]
                file.write(variable, rows.start, fluxes, progress, step=step)
                self.scales[field] |= Scale.of(fluxes)

            yield write

    def layer(self, path: Path, field: int) -> tuple[str, int]:
        variable, step = self._places[field]
        return f'NETCDF:"{path}":{self._variables[variable].name}', step + 1


WRITERS: dict[str, type[Writer]] = {".tif": GeoTiff, ".tiff": GeoTiff, ".nc": Cf}
"""By the end of the file's name."""


def writer_for(path: Path) -> type[Writer]:
    if path.suffix.lower() not in WRITERS:
        raise EmisGridError(f"The output cannot be '{path.name}'. End its name in .nc or .tif.")
    return WRITERS[path.suffix.lower()]
