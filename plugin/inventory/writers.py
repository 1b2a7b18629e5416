"""Output formats. A new one is a subclass of `Writer` and a line in `WRITERS`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..core.errors import EmisGridError
from ..core.fields.field import Field
from ..core.fields.regroup import sums_of_others
from ..core.geometry.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress, silent, stage
from ..core.quantities.bands import Band
from ..core.quantities.colours import Scale
from ..core.quantities.units import parse_unit
from ..formats.libraries import require
from ..formats.models import FORMATS
from ..formats.netcdf.cf import FLUX
from ..formats.netcdf.cf_bands import CfLayout, cf_amount
from ..formats.rasters.datasets import tag_raster
from ..formats.rasters.geotiff import GeoTiffWriter
from ..formats.tabular.tables import read_table
from .export.run import Export
from .export.target import Request
from .fields import OutputBand, output_bands
from .spool import Spool

_MOST_TIFF_BANDS = 65_535

Write = Callable[[int, range, np.ndarray, Progress], None]
"""Takes a field's number, some rows, and the amounts in their cells in the field's own unit."""


class Writer:
    """Made before the long work, so that it can refuse a grid or a unit, or miss its library."""

    is_layer = True
    """Whether QGIS can show the file."""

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

    def files(self, path: Path) -> list[Path]:
        """All that is written for an output of that name, the main file first."""
        return [path]


class GeoTiff(Writer):
    def __init__(self, grid: Grid, bands: Sequence[Band], unit: str) -> None:
        if len(bands) > _MOST_TIFF_BANDS:
            raise EmisGridError(
                f"The output would have {len(bands):,} bands, and a GeoTIFF holds at most "
                f"{_MOST_TIFF_BANDS:,}. End its name in .nc, or take fewer time steps or layers."
            )
        super().__init__(grid, bands, unit)

    @contextmanager
    def open(self, path: Path, block_rows: int, record: Mapping[str, str]) -> Iterator[Write]:
        bands = [output.band for output in self.outputs]
        with GeoTiffWriter(path, self.grid, bands, block_rows) as file:

            def write(field: int, rows: range, amounts: np.ndarray, progress: Progress) -> None:
                values = self.outputs[field].convert(amounts, self.grid, rows)
                file.write(field, rows.start, values, progress)

            yield write
        self.scales = file.scales
        if record:
            tag_raster(path, record)


class Cf(Writer):
    """A variable for each substance and source, along the bands' times and heights."""

    def __init__(self, grid: Grid, bands: Sequence[Band], unit: str) -> None:
        require("netCDF4", "write NetCDF files")
        super().__init__(grid, bands, unit)
        self._layout = CfLayout([output.band for output in self.outputs])
        if unit and parse_unit(unit).spelled() != parse_unit(self.outputs[0].band.unit).spelled():
            self.notes.append(Note(f"CF NetCDF holds fluxes in {FLUX}, not '{unit}'.", False))

    def _output(self, band: Band, unit: str) -> OutputBand:
        amount = cf_amount(band, parse_unit(unit).substance if unit else "")
        return super()._output(band, FLUX.replace("kg", amount.removesuffix("/s")))

    @contextmanager
    def open(self, path: Path, block_rows: int, record: Mapping[str, str]) -> Iterator[Write]:
        with self._layout.open(path, self.grid, record) as store:

            def write(field: int, rows: range, amounts: np.ndarray, progress: Progress) -> None:
                fluxes = self.outputs[field].convert(amounts, self.grid, rows)
                store(field, rows.start, fluxes, progress)
                self.scales[field] |= Scale.of(fluxes)

            yield write

    def layer(self, path: Path, field: int) -> tuple[str, int]:
        variable, band = self._layout.gdal_band(field)
        return f'NETCDF:"{path}":{variable}', band


class Exported(Writer):
    """The format of a model or an archive. The fields wait on disk, and are then exported."""

    is_layer = False

    def __init__(self, request: Request, grid: Grid, bands: Sequence[Band], unit: str) -> None:
        super().__init__(grid, bands, "")
        self._spool = Spool(grid.nx)
        fields = [Field(band, grid, partial(self._spool.read, i)) for i, band in enumerate(bands)]
        self._export, self._sums = Export(fields, request), sums_of_others(bands)
        if unit:
            self.notes.append(Note(f"{request.format} has its own unit, not '{unit}'.", False))

    @contextmanager
    def open(self, path: Path, block_rows: int, record: Mapping[str, str]) -> Iterator[Write]:
        pulse: Progress = silent

        def write(field: int, rows: range, amounts: np.ndarray, progress: Progress) -> None:
            nonlocal pulse
            pulse = stage(progress, 1, 1)  # keeps the export open to cancelling
            if field not in self._sums:
                self._spool.write(field, rows, amounts)

        with self._spool.open(path.parent):
            yield write
            self._export.write(record, pulse)
        self.notes += [replace(n, text=_in_recipe_words(n.text)) for n in self._export.notes()]

    def files(self, path: Path) -> list[Path]:
        return [path.with_name(name) for name in self._export.target.names]


WRITERS: dict[str, type[Writer]] = {".tif": GeoTiff, ".tiff": GeoTiff, ".nc": Cf}
"""By the end of the file's name."""
_KEYS = {
    "Give it in SUBSTANCE": "Give it in the source's `substance`",
    " in SUBSTANCE": " alone",
    "a SUBSTANCE": "a substance",
    "in YEAR": "in `years`",
    "one YEAR": "one year",
    "YEAR sets": "`years` sets",
    "SPECIES": "output.species",
    "FORMAT": "output.format",
    "GRID_NAME": "grid.name",
    "GRID_FILE": "grid.file",
}


def _in_recipe_words(text: str) -> str:
    for parameter, key in _KEYS.items():
        text = text.replace(parameter, key)
    return text


def writer_for(
    path: Path, keys: Mapping[str, Any] | None = None
) -> Callable[[Grid, Sequence[Band], str], Writer]:
    """By a recipe's `output.format`, else by the file's name. A .tif is always a GeoTIFF."""
    output, suffix = keys["output"] if keys else {}, path.suffix.lower()
    name = output.get("format", "")
    if keys is None or not name or WRITERS.get(suffix) is GeoTiff:
        if suffix not in WRITERS:
            raise EmisGridError(
                f"The output cannot be '{path.name}'. End its name in .nc or .tif, or name "
                "another format in output.format."
            )
        if output.get("species") and not name:
            raise EmisGridError("output.species needs an output.format of hemco or wrfchem.")
        return WRITERS[suffix]
    if name == "cf" and not output["species"]:
        return Cf
    domain = keys["grid"]["file"]

    def make(grid: Grid, bands: Sequence[Band], unit: str) -> Writer:
        try:
            species = read_table(output["species"]) if output["species"] else None
            return Exported(Request(name, path, None, domain, species), grid, bands, unit)
        except EmisGridError as error:
            raise (keys["output"].place / "format").error(_in_recipe_words(str(error))) from None

    return make


def default_name(recipe: Path, keys: Mapping[str, Any]) -> Path:
    """The output of a recipe that names none."""
    name = keys["output"]["format"]
    if name == "wrfchem":
        return recipe.with_name(f"wrfchemi_{recipe.stem}")
    return recipe.with_suffix(FORMATS.get(name, ".tif"))
