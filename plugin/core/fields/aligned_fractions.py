"""Regridding within one CRS, where rows and columns separate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry.grid import Grid
from ..notes import Note
from ..progress import Progress
from ..proxies.remap import Overlaps, column_overlaps, row_overlaps, sum_columns, sum_rows
from .field import Window
from .pixels import east_end, strips


def _columns_once_round(source: Grid, target: Grid) -> list[Overlaps]:
    if east_end(target) > target.box[2] - 1e-9:
        return column_overlaps(source, target)
    others = replace(target, nx=target.nx - 1)
    last = replace(target, west=others.box[2], dx=east_end(target) - others.box[2], nx=1)
    ends = [replace(part, cell=part.cell + others.nx) for part in column_overlaps(source, last)]
    return column_overlaps(source, others) + ends


class AlignedFractions:
    """In one CRS, rows and columns separate."""

    notes: Sequence[Note] = ()

    def __init__(self, source: Grid, target: Grid) -> None:
        self._source, self._target = source, target
        self._rows, self._columns = (
            row_overlaps(source, target),
            _columns_once_round(source, target),
        )

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        source, every = self._source, self._rows
        if source == self._target:
            return read(rows, range(source.nx))
        amounts = np.zeros((len(rows), self._target.nx))
        own = slice(*np.searchsorted(every.cell, [rows.start, rows.stop]).tolist())
        down = type(every)(every.pixel[own], every.cell[own] - rows.start, every.fraction[own])
        if not (len(down) and self._columns):
            return amounts
        parts = strips(range(int(down.pixel[0]), int(down.pixel[-1]) + 1), source.nx)
        for number, strip in enumerate(parts):
            progress(number / len(parts))
            within = down.within(strip)
            by_row = sum_rows(read(strip, range(source.nx)), within)
            for across in self._columns:
                amounts[within.cells, across.cells] += sum_columns(by_row, across)
        return amounts
