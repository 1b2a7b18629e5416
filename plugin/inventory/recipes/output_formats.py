"""The writer for a recipe's `output.format`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Field
from ...core.fields.regroup import sums_of_others
from ...core.geometry.grid import Grid
from ...core.notes import Note
from ...core.progress import Progress, silent, stage
from ...core.quantities.bands import Band
from ...formats.models import FORMATS
from ...formats.tabular.tables import read_table
from ..export.run import Export
from ..export.target import Request
from ..writing.writers import WRITERS, CfNetcdf, GeoTiff, Write, Writer, writer_for
from .spool import Spool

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
        self.notes += [replace(n, text=_with_keys(n.text)) for n in self._export.notes()]

    def files(self, path: Path) -> list[Path]:
        return [path.with_name(name) for name in self._export.target.names]


def _with_keys(text: str) -> str:
    """A message of `export`, with the recipe's keys in place of its parameters."""
    for parameter, key in _KEYS.items():
        text = text.replace(parameter, key)
    return text


def default_name(recipe: Path, keys: Mapping[str, Any]) -> Path:
    """The output of a recipe that names none."""
    name = keys["output"]["format"]
    if name == "wrfchem":
        return recipe.with_name(f"wrfchemi_{recipe.stem}")
    return recipe.with_suffix(FORMATS.get(name, ".tif"))


def recipe_writer(
    path: Path, keys: Mapping[str, Any]
) -> Callable[[Grid, Sequence[Band], str], Writer]:
    """By `output.format`, else by the file's name. A .tif is always a GeoTIFF."""
    output = keys["output"]
    name = output["format"]
    if not name or WRITERS.get(path.suffix.lower()) is GeoTiff:
        kind = writer_for(path, ", or name another format in output.format")
        if output["species"] and not name:
            raise EmisGridError("output.species needs an output.format of hemco or wrfchem.")
        return kind
    if name == "cf" and not output["species"]:
        return CfNetcdf

    def make(grid: Grid, bands: Sequence[Band], unit: str) -> Writer:
        try:
            species = read_table(output["species"]) if output["species"] else None
            request = Request(name, path, None, keys["grid"]["file"], species)
            return Exported(request, grid, bands, unit)
        except EmisGridError as error:
            raise (output.place / "format").error(_with_keys(str(error))) from None

    return make
