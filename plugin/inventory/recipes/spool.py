"""Holds a run's fields on disk, for a format that needs them in another order than they come."""

from __future__ import annotations

import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np


class Spool:
    """Blocks are whole rows. Failures come out as `OSError`."""

    _file: IO[bytes]

    def __init__(self, width: int) -> None:
        self._width = width
        self._blocks: dict[int, list[tuple[range, int, int]]] = defaultdict(list)

    @contextmanager
    def open(self, folder: Path) -> Iterator[None]:
        with tempfile.TemporaryFile(dir=folder) as self._file:
            yield

    def write(self, field: int, rows: range, amounts: np.ndarray) -> None:
        height = max(250_000 // self._width, 1)  # so that a window unpacks little else
        for top in range(0, len(rows), height):
            values = np.ascontiguousarray(amounts[top : top + height], dtype=np.float64)
            packed = zlib.compress(values.data, 1)
            start = self._file.seek(0, 2)
            self._blocks[field].append((rows[top : top + height], start, self._file.write(packed)))

    def read(self, field: int, rows: range, columns: range) -> np.ndarray:
        amounts = np.zeros((len(rows), len(columns)))
        for own, start, size in self._blocks[field]:
            top, foot = max(own.start, rows.start), min(own.stop, rows.stop)
            if foot > top:
                self._file.seek(start)
                values = np.frombuffer(zlib.decompress(self._file.read(size)))
                values = values.reshape(len(own), self._width)[:, columns.start : columns.stop]
                amounts[top - rows.start : foot - rows.start] = values[
                    top - own.start : foot - own.start
                ]
        return amounts
