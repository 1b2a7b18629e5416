"""Digests of what a result depends on: values, the content of files, the code and its libraries."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.geometry.crs import in_python_thread
from ...core.parallel import in_threads
from ...core.progress import Progress, silent

_PIECE = 1 << 22
_PLAIN = (str, int, float, type(None), range, np.generic)


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    """Each part comes with its length, so that two values never run together."""
    if isinstance(value, _PLAIN):
        yield ascii(value).encode() + b","
    elif isinstance(value, (bytes, bytearray)):
        yield b"%d:" % len(value)
        yield memoryview(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif is_dataclass(value):
        yield from _pieces([type(value).__name__, *(getattr(value, f.name) for f in fields(value))])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, (Sequence, np.ndarray)):
        yield b"%d[" % len(value)
        for item in value:
            yield from _pieces(item)
    else:
        raise TypeError(f"{type(value).__name__} has no digest")


def digest(*values: Any) -> str:
    """Of numbers, text and arrays, and of lists, dicts and dataclasses of these."""
    found = hashlib.sha256()
    for piece in _pieces(values):
        found.update(piece)
    return found.hexdigest()


class Stamp(NamedTuple):
    """Shows that a file was touched during a run. Between runs only its content is trusted."""

    path: Path
    size: int
    inode: int
    modified: float
    changed: float

    @staticmethod
    def of(path: Path) -> Stamp:
        status = path.stat()
        return Stamp(path, status.st_size, status.st_ino, status.st_mtime, status.st_ctime)


def _read(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return hashlib.sha256(file.read(size)).digest()


def content(files: Sequence[Stamp], progress: Progress = silent) -> str:
    """Of every byte of the files, read on threads."""
    todo = [(file.path, start) for file in files for start in range(0, file.size, _PIECE)]
    parts = list(in_threads(lambda piece: _read(*piece, _PIECE), todo, progress))
    return digest([(file.path.name, file.size) for file in files], parts)


def glimpse(path: Path) -> str:
    """Of a file's size and 17 samples: enough to tell another file of that name, at little cost."""
    size, sample = path.stat().st_size, 1 << 16
    starts = sorted({max(size - sample, 0) * i // 16 for i in range(17)})
    return digest(size, [_read(path, start, sample) for start in starts])


def _source() -> str:
    root = Path(__file__).resolve().parents[2]
    layers = "core", "formats", "inventory"
    files = [file for layer in layers for file in sorted((root / layer).rglob("*.py"))]
    return digest([file.read_bytes().replace(b"\r\n", b"\n") for file in files])


CODE = _source()
"""Taken on import, so that it stands for the code that runs even if an update replaces it."""


@in_python_thread
def libraries() -> list[Any]:
    """The versions of those that shape a matrix, and the datum grids that PROJ can find."""
    import pyproj
    import shapely

    geos = getattr(shapely, "geos_version", None) or import_module("shapely.geos").geos_version
    found: list[Any] = [sys.byteorder, np.__version__, shapely.__version__]
    found += [geos, pyproj.__version__, pyproj.proj_version_str]
    found.append(pyproj.network.is_network_enabled())
    folders = [*pyproj.datadir.get_data_dir().split(os.pathsep), pyproj.datadir.get_user_data_dir()]
    for folder in folders:
        with suppress(OSError):
            stamps = map(Stamp.of, sorted(Path(folder).iterdir()))
            found += [
                (s.path.name, s.size, s.modified) for s in stamps if s.path.name != "cache.db"
            ]
    return found
