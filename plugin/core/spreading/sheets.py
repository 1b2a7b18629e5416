"""One region's cells laid out like the map, and two matrices on one such sheet."""

from __future__ import annotations

import numpy as np

from ..arrays import locate
from ..errors import EmisGridError
from ..geometry.crs import same_crs
from ..geometry.grid import Box, Grid

_ALIGNED = 2e-3  # of a cell: typed bounds are rounded


class Sheet:
    """Rows from north to south and columns from west to east, in one piece across 180 degrees.

    A *position* is a place in `cells`, and so in every array of the region's values.
    """

    def __init__(self, grid: Grid, cells: np.ndarray) -> None:
        self.grid, self.cells = grid, cells
        self._period = max(round(360 / grid.dx), grid.nx) if grid.lonlat else 0
        row, column = np.divmod(cells, grid.nx)
        self.top = int(row[0]) if len(cells) else 0
        self.left = self._first_column(column) if len(cells) else 0
        self.row, self.column = self.place(cells)
        shape = self.row.max(initial=-1) + 1, self.column.max(initial=-1) + 1
        self.index = np.full(shape, -1, dtype=np.int32)
        """The position at each row and column; -1 outside the region."""
        self.index[self.row, self.column] = np.arange(len(cells))

    def _first_column(self, column: np.ndarray) -> int:
        used = np.flatnonzero(np.bincount(column))
        gaps = np.diff(used)
        if self._period and gaps.max(initial=0) > used[0] + self._period - used[-1]:
            return int(used[gaps.argmax() + 1])
        return int(used[0])

    def place(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sheet's row and column for any cells of the grid; they may lie off the sheet."""
        row, column = np.divmod(cells, self.grid.nx)
        column = column - self.left
        return row - self.top, column % self._period if self._period else column

    def nearest_column(self, column: int) -> int:
        """The sheet's column that is nearest to one from `place`."""
        last = self.index.shape[1] - 1
        to_the_west = self._period and column - last > self._period - column
        return 0 if to_the_west else min(max(column, 0), last)

    def cell_at(self, row: int, column: int) -> int:
        """The grid's cell, or -1 in the gap that a grid may leave at 180 degrees."""
        column = (column + self.left) % self._period if self._period else column + self.left
        return (row + self.top) * self.grid.nx + column if column < self.grid.nx else -1

    def position(self, cell: int) -> int:
        """-1 for a cell that the region does not touch."""
        position, there = locate(self.cells, np.array([cell]))
        return int(position[0]) if there[0] else -1

    def x(self, column: float) -> float:
        """The coordinate of a column line. It runs on past 180 degrees."""
        column += self.left
        if self._period and column > self._period:
            return self.grid.west + 360 + (column - self._period) * self.grid.dx
        return self.grid.west + column * self.grid.dx

    def y(self, row: float) -> float:
        return float(self.grid.y(np.array(row + self.top)))

    def box(self, positions: np.ndarray | None = None) -> Box:
        """The bounds of some cells, or of all."""
        which = slice(None) if positions is None else positions
        row, column = self.row[which], self.column[which]
        west, east = self.x(int(column.min())), self.x(int(column.max()) + 1)
        return west, self.y(row.max() + 1), east, self.y(row.min())

    def disc(self, cell: int, width: int) -> np.ndarray:
        """The positions under a round brush that is `width` cells across."""
        row, column = (int(index[0]) for index in self.place(np.array([cell])))
        down, across = np.mgrid[-(width // 2) : width // 2 + 1, -(width // 2) : width // 2 + 1]
        near = np.hypot(down, across) <= width / 2 - 0.1
        rows, columns = row + down[near], column + across[near]
        columns = columns % self._period if self._period else columns
        height, length = self.index.shape
        on = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < length)
        found = self.index[rows[on], columns[on]]
        return np.unique(found[found >= 0])


def enclosing_grid(first: Grid, second: Grid) -> Grid:
    """The smallest grid that holds both, whose lines must agree."""
    across, down = _offset(second, first)
    drift = max(
        abs(second.dx / first.dx - 1) * second.nx, abs(second.dy / first.dy - 1) * second.ny
    )
    astray = max(abs(across - round(across)), abs(down - round(down)), drift)
    if not same_crs(first.crs, second.crs) or astray > _ALIGNED:
        raise EmisGridError(
            f"The two matrices have different cells ({first}; {second}), so there is no "
            "difference to show. Give both the same cell size, CRS and grid lines."
        )
    rows = range(min(round(down), 0), max(round(down) + second.ny, first.ny))
    columns = range(min(round(across), 0), max(round(across) + second.nx, first.nx))
    if first.lonlat and len(columns) * first.dx > 360:
        columns = range(round(360 / first.dx))
    return first.window(rows, columns)


def _offset(grid: Grid, origin: Grid) -> tuple[float, float]:
    return (grid.west - origin.west) / origin.dx, (origin.north - grid.north) / origin.dy


def cells_on(target: Grid, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """The same cells, numbered in another grid with the same lines; -1 beyond it."""
    return target.cells_at(*grid.centres(cells))


def difference(
    cells: np.ndarray, first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """First less second in each of `cells`. Each is its cells and values, and 0 elsewhere."""
    found = np.zeros(len(cells))
    found[np.searchsorted(cells, first[0])] += first[1]
    found[np.searchsorted(cells, second[0])] -= second[1]
    return found
