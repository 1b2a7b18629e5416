"""What the core needs of a raster, whichever library reads it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..geometry.grid import Grid

_FILL = 9e19  # the NetCDF, CMIP and float32 fill values are all above this
_WINDOW = 2_000_000  # pixels


class Raster(Protocol):
    """One band, north up. `read` may be called from several threads at once."""

    @property
    def name(self) -> str: ...

    @property
    def grid(self) -> Grid: ...

    @property
    def block(self) -> tuple[int, int]:
        """The rows and columns that the file stores together."""

    @property
    def nodata(self) -> float | None: ...

    @property
    def scaling(self) -> tuple[float, float]:
        """The scale and offset that turn stored numbers into values."""

    def read(self, rows: range, columns: range) -> np.ndarray:
        """A new array of the stored numbers."""


def read_values(
    raster: Raster, rows: range, columns: range, *, signed: bool
) -> tuple[np.ndarray, bool]:
    """A window, `cleaned`."""
    return cleaned(raster, raster.read(rows, columns), signed=signed)


def cleaned(raster: Raster, values: np.ndarray, *, signed: bool) -> tuple[np.ndarray, bool]:
    """Stored numbers as values, with 0 for all that is missing; and whether any was not tagged.

    Missing are nodata, NaN, infinities and fill values; unless `signed`, negative values too.
    """
    values = np.ascontiguousarray(values)
    missing = None
    if raster.nodata is not None and raster.nodata == raster.nodata:
        with np.errstate(over="ignore"):
            tag = values.dtype.type(raster.nodata) if values.dtype.kind == "f" else raster.nodata
        missing = values == tag
    scale, offset = raster.scaling
    if (scale, offset) != (1, 0):
        values = values.astype(np.float64) * scale + offset
    if missing is not None:
        np.putmask(values, missing, 0)
    lowest = -_FILL if signed else 0
    low, high = values.min(), values.max()
    if low != low:
        np.putmask(values, values != values, 0)
        low, high = values.min(), values.max()
    untagged = bool(float(low) < lowest or float(high) > _FILL)
    if untagged:
        np.putmask(values, (values < lowest) | (values > _FILL), 0)
    return values, untagged


def windows(raster: Raster, rows: range, columns: range) -> list[tuple[range, range]]:
    """Some rows and columns in windows of a few million pixels that never split a stored block."""
    block_rows, block_columns = raster.block
    if block_rows * block_columns > 16 * _WINDOW:
        block_rows = 1
    # A small raster gets smaller windows, so that threads share it and progress shows.
    size = min(max(len(rows) * len(columns) // 16, _WINDOW // 8, 1), _WINDOW)
    width = max(size // (block_rows * block_columns), 1) * block_columns
    height = max(size // (block_rows * max(min(width, len(columns)), 1)), 1) * block_rows

    def pieces(span: range, step: int, block: int) -> list[range]:
        starts = range(span.start // block * block, span.stop, step) if span else ()
        return [range(max(at, span.start), min(at + step, span.stop)) for at in starts]

    across = pieces(columns, width, block_columns)
    return [(down, part) for down in pieces(rows, height, block_rows) for part in across]
