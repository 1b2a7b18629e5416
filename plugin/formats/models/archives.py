"""Opening a model's or an archive's file of any format, zipped or not, as fields."""

from __future__ import annotations

import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ...core.errors import EmisGridError, listing
from ...core.fields.field import Field, array_field
from ...core.notes import Note
from ...core.progress import Progress, silent
from ..field_labels import labelled
from ..fields import FieldFile, open_fields
from ..netcdf.files import is_netcdf
from ..rasters.files import RasterSource
from .giss import is_giss, parse_giss
from .islscp import is_islscp_asc, is_islscp_csv, parse_islscp_asc, parse_islscp_csv
from .ndp058 import parse_ndp058
from .text_grids import NUMBER, TextFile

_PARSERS = {
    "islscp-csv": parse_islscp_csv,
    "islscp-asc": parse_islscp_asc,
    "giss": parse_giss,
    "ndp058": parse_ndp058,
}
_MOST_TEXT = 200_000_000  # bytes; the largest of these formats has 1.1 MB
_DAMAGED = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    RuntimeError,
    ValueError,
)
_ASIDE = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]*$)|read_?me|\.(pdf|docx?|html?|png|jpg|gif|prj|xml|rc)$", re.I
)


@contextmanager
def open_archive(
    path: Path, kind: str = "", unit: str = "", progress: Progress = silent
) -> Iterator[FieldFile]:
    """All fields of a file, or of the files in a zip. With no `kind`, it is recognised."""
    if not path.is_file():
        raise EmisGridError(f"The file '{path}' does not exist. Check its path.")
    notes: list[Note] = []
    fields: list[Field] = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="emisgrid-")))
        members, skipped, parts = _unpacked(path, folder, progress), [], []
        for number, (name, member) in enumerate(members):
            progress(number / len(members))
            if is_netcdf(member):
                if kind in _PARSERS:
                    raise EmisGridError(
                        f"'{name}' is a NetCDF file, not {kind}. Leave FORMAT empty."
                    )
                parts.append(stack.enter_context(open_fields(RasterSource(str(member)), unit)))
                fields += parts[-1].fields
                continue
            file = _text(name, member, kind)
            if not (own := kind or _recognised(file)):
                skipped.append(name)
                continue
            for parsed in _PARSERS[own](file):
                band = labelled(parsed.band, unit, name, "UNIT", notes)
                fields.append(array_field(band, parsed.grid, parsed.values, parsed.areas))
                notes += parsed.notes
        if not fields:
            raise EmisGridError(
                f"'{path.name}' is in no format that can be imported: CF or HEMCO NetCDF, "
                "ISLSCP II, GISS or NDP-058. If it is one of them, name it in FORMAT to see where "
                "it departs."
            )
        if skipped:
            notes.append(Note(f"These hold no known format, and are left out: {listing(skipped)}."))
        if len(grids := dict.fromkeys(field.grid for field in fields)) > 1:
            raise EmisGridError(
                f"'{path.name}' holds fields on different grids: {listing(grids)}. Unpack it, and "
                "import them one by one."
            )
        yield FieldFile(path.name, fields[0].grid, fields, notes)
        notes += [note for part in parts for note in part.notes]


def _text(name: str, path: Path, kind: str) -> TextFile:
    if kind and kind not in _PARSERS:
        raise EmisGridError(f"'{name}' is not a NetCDF file, so it is not {kind}. Check FORMAT.")
    if path.stat().st_size > _MOST_TEXT:
        raise EmisGridError(f"'{name}' is too large for any of the text formats. Check the file.")
    return TextFile.of(name, path.read_bytes())


def _recognised(file: TextFile) -> str:
    for kind, test in (
        ("giss", is_giss),
        ("islscp-csv", is_islscp_csv),
        ("islscp-asc", is_islscp_asc),
    ):
        if test(file):
            return kind
    return "ndp058" if file.lines and re.fullmatch(NUMBER, file.lines[0].strip()) else ""


def _unpacked(path: Path, folder: Path, progress: Progress) -> list[tuple[str, Path]]:
    """What messages call each file and where it lies."""

    def unpack(source: IO[bytes] | gzip.GzipFile, number: int, name: str) -> Path:
        # Only the plain letters of a member's name reach the disk, so it cannot lead elsewhere.
        target = (
            folder
            / str(number)
            / ("_" * name.startswith(".") + re.sub(r"[^\w.-]", "_", name)[-100:])
        )
        target.parent.mkdir()
        with source, target.open("wb") as file:
            while chunk := source.read(16_000_000):
                progress(0)
                if shutil.disk_usage(folder).free < 8 * len(chunk):
                    raise OSError("there is no room for it in the temporary folder")
                file.write(chunk)
        return target

    try:
        with path.open("rb") as file:
            magic = file.read(2)
        if magic == b"\x1f\x8b":
            return [(path.stem, unpack(gzip.GzipFile(path), 0, path.stem))]
        if magic != b"PK":
            return [(path.name, path)]
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not (n.endswith("/") or _ASIDE.search(n))]
            return [
                (f"{path.name}/{name}", unpack(archive.open(name), i, name.rpartition("/")[2]))
                for i, name in enumerate(names)
            ]
    except _DAMAGED as error:
        raise EmisGridError(
            f"'{path.name}' cannot be unpacked or read: {str(error).rstrip('.')}. Check that the "
            "file is whole."
        ) from None
