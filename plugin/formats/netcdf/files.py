"""Opening NetCDF files, and keeping their library to one thread at a time."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.errors import EmisGridError
from ..libraries import require
from .length import check_length

NETCDF_LOCK = threading.RLock()
"""The NetCDF and HDF libraries are not safe on threads, whether netCDF4 or GDAL calls them."""


@contextmanager
def library_call() -> Iterator[None]:
    """Hold the lock. The library's failures come out as `OSError`."""
    try:
        with NETCDF_LOCK:
            yield
    except RuntimeError as error:
        raise OSError(str(error)) from None


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    except OSError:
        return False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Call the library, and word its failures."""
    try:
        with library_call():
            yield
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise EmisGridError(
            f"'{path}' cannot be read as NetCDF: {cause}. Check that the file is whole."
        ) from None


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    library = require("netCDF4", "read NetCDF files")
    with reading(path):
        dataset = library.Dataset(str(path))
    try:
        with reading(path):
            check_length(path)
        yield dataset
    finally:
        with reading(path):
            dataset.close()
