"""Exact coverage of grid cells by polygons, run-length coded. `docs/method.md` derives it.

Edges are cut until each piece lies in one cell. By Green's theorem a piece adds the area on its
east to its own cell, and its height to every cell further east in the row. So the work grows with
the length of the borders, not with the number of cells. All coordinates are grid coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .arrays import batches, distinct, group_starts, owners, ranges
from .edges import Edges
from .ellipsoid import area_density, gauss
from .grid import Grid

_ROUNDING = 2e-13  # of a cell; a coverage this near 0 or 1 is 0 or 1
_BATCH = 50_000  # pieces at a time, so that the temporary arrays stay in the processor's cache


@dataclass(frozen=True)
class Pieces:
    """Edges that each lie in one cell. Row or column -1, or the count, is all beyond that side."""

    edges: Edges
    row: np.ndarray
    column: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Pieces:
        return Pieces(self.edges[which], self.row[which], self.column[which])


@dataclass(frozen=True)
class Runs:
    """Stretches of cells in a row with one coverage, sorted by label, row and column."""

    label: np.ndarray
    row: np.ndarray
    column: np.ndarray
    length: np.ndarray
    coverage: np.ndarray

    def cells(self, nx: int, out: np.ndarray | None = None) -> np.ndarray:
        """Every cell of every run."""
        return ranges(self.row * nx + self.column, self.length, out)


def _cut_at_lines(
    a0: np.ndarray, b0: np.ndarray, a1: np.ndarray, b1: np.ndarray, low: int, high: int
) -> tuple[np.ndarray, ...]:
    """Cut edges where `a` is a whole number from `low` to `high`.

    Returns the pieces' four coordinates, the strip that each lies in, and its edge's index.
    """
    first, last = (np.minimum(np.maximum(np.floor(a), low - 1), high) for a in (a0, a1))
    crossing = np.flatnonzero(first != last)
    strip = first.astype(np.int64)
    if not len(crossing):
        return a0, b0, a1, b1, strip, np.arange(len(a0))
    steps = last[crossing] - first[crossing]
    cuts = np.abs(steps).astype(np.int64)
    which = owners(cuts)
    edge, way = crossing[which], np.sign(steps)[which]
    entered = first[edge] + way * ranges(np.ones_like(cuts), cuts)
    line = entered + (way < 0)
    a, b = a0[edge], b0[edge]
    at = b + (line - a) / (a1[edge] - a) * (b1[edge] - b)
    # An edge's pieces stay in its own order, so each cut ends one piece and begins the next.
    before = edge + np.arange(len(edge))
    past = before + 1
    parent = np.ones(len(a0) + len(edge), dtype=np.int64)
    parent[0] = parent[past] = 0
    np.cumsum(parent, out=parent)
    a0, b0, a1, b1, strip = a0[parent], b0[parent], a1[parent], b1[parent], strip[parent]
    a1[before], b1[before] = line, at
    a0[past], b0[past], strip[past] = line, at, entered
    return a0, b0, a1, b1, strip, parent


def cut(edges: Edges, rows: range, columns: range) -> Pieces:
    """Cut edges at the lines of some rows and columns."""
    y0, x0, y1, x1, row, edge = _cut_at_lines(
        edges.y0, edges.x0, edges.y1, edges.x1, rows.start, rows.stop
    )
    x0, y0, x1, y1, column, piece = _cut_at_lines(x0, y0, x1, y1, columns.start, columns.stop)
    return Pieces(Edges(x0, y0, x1, y1, edges.label[edge][piece]), row[piece], column)


@lru_cache(maxsize=16)
def _row_densities(north: float, dy: float, ny: int) -> np.ndarray:
    """For each row, a polynomial for how its area is spread from top (-0.5) to foot (0.5)."""
    degree = 2 if dy <= 0.11 else 4 if dy <= 2 else 6 if dy <= 12 else 14
    nodes = gauss(degree + 1)[0]
    top = north - dy * np.arange(ny)
    density = area_density(top - dy * nodes[:, None])
    # Centred on the row's middle, the fit is well conditioned.
    powers = np.linalg.solve(np.vander(nodes - 0.5, increasing=True), density)
    # Scaled so that each polynomial's own integral, as far as the poles, is 1.
    low, high = (np.clip((top - pole) / dy, 0, 1) - 0.5 for pole in (90, -90))
    whole = sum(c * (high ** (n + 1) - low ** (n + 1)) / (n + 1) for n, c in enumerate(powers))
    return powers / np.where(whole > 0, whole, np.inf)


def integrate(pieces: Pieces, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's signed area to its east within its cell, and its signed height, in cells.

    On a longitude-latitude grid both are measured in true area.
    """
    edges = pieces.edges
    dy = edges.y1 - edges.y0
    dx = edges.x1 - edges.x0
    east = (pieces.column + 1.0) - edges.x0 - dx / 2  # of the piece's middle
    if not grid.lonlat:
        return east * dy, dy
    # The density's Taylor series about that middle, by repeated synthetic division.
    terms = [power[pieces.row] for power in _row_densities(grid.north, grid.dy, grid.ny)]
    middle = edges.y0 - (pieces.row + 0.5) + dy / 2
    for lowest in range(len(terms) - 1):
        for n in range(len(terms) - 2, lowest - 1, -1):
            terms[n] += terms[n + 1] * middle
    # Along the piece, even terms add height, and odd ones shift weight towards one of its ends.
    height, shift, power = terms[0], np.zeros(len(dy)), np.ones(1)
    for n in range(1, len(terms)):
        power = power * dy
        terms[n] *= power
        terms[n] /= 2**n * (2 * n + 4 if n % 2 else n + 1)
        total = shift if n % 2 else height
        total += terms[n]
    height *= dy
    return east * height - dx * dy * shift, height


def within_rows(edges: Edges, rows: range, *, level: bool = True) -> Edges:
    """The edges that reach into some rows. A shape's other edges add nothing there.

    Nor do level edges add any area, so without `level` those that would need cutting are dropped.
    """
    low, high = np.minimum(edges.y0, edges.y1), np.maximum(edges.y0, edges.y1)
    wanted = (high > rows.start) & (low < rows.stop)
    if not level:
        idle = low == high
        if np.abs(edges.x1[idle] - edges.x0[idle]).sum() > len(edges) / 8:
            wanted &= ~idle
    return edges[wanted]


def in_batches(edges: Edges) -> list[Edges]:
    """Whole shapes in groups of a size that the kernel is fastest on."""
    if not len(edges):
        return []
    pieces = np.abs(edges.x1 - edges.x0) + np.abs(edges.y1 - edges.y0) + 1
    ends = np.append(edges.starts, len(edges))
    groups = batches(np.add.reduceat(pieces, edges.starts), _BATCH)
    return [edges[ends[group.start] : ends[group.stop]] for group in groups]


def runs(edges: Edges, grid: Grid, rows: range, columns: range | None = None) -> Runs:
    """The coverage of each label in some rows and columns of the grid."""
    columns = range(grid.nx) if columns is None else columns
    pieces = cut(within_rows(edges, rows, level=False), rows, columns)
    counted = (pieces.row >= rows.start) & (pieces.row < rows.stop) & (pieces.column < columns.stop)
    if not counted.all():
        pieces = pieces[np.flatnonzero(counted)]
    if not len(pieces.row):
        none = np.zeros(0, dtype=np.int64)
        return Runs(none, none, none, none, np.zeros(0))
    area, height = integrate(pieces, grid)

    # One sortable number for label, row and column, with room for the column west of them all.
    column_bits, row_bits = (len(columns) + 1).bit_length(), len(rows).bit_length()
    line = (pieces.edges.label << row_bits) + (pieces.row - rows.start)
    key = (line << column_bits) + (pieces.column - (columns.start - 1))
    key, border = distinct(key)
    area, height = np.bincount(border, area), np.bincount(border, height)
    line, column = key >> column_bits, (key & ((1 << column_bits) - 1)) + (columns.start - 1)

    # The running sum of heights, brought back to nothing before each line so that it stays small.
    first = group_starts(line)
    own_line = owners(np.diff(first, append=len(line)))
    step = height.copy()
    step[first[1:]] -= np.bincount(own_line, height)[:-1]
    east = np.cumsum(step)
    east -= (east[first] - height[first])[own_line]
    following = np.append(column[1:], columns.stop)
    following[first[1:] - 1] = columns.stop

    # Each border cell, then the stretch up to the next one.
    coverage = np.stack([east - height + area, east], axis=1).ravel()
    length = np.stack([column >= columns.start, following - column - 1], axis=1).ravel()
    kept = np.flatnonzero((coverage > _ROUNDING) & (length > 0))
    coverage, border = coverage[kept], kept >> 1
    coverage[coverage > 1 - _ROUNDING] = 1
    line = line[border]
    row = (line & ((1 << row_bits) - 1)) + rows.start
    return Runs(line >> row_bits, row, column[border] + (kept & 1), length[kept], coverage)
