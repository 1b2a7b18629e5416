"""The outline of the part of a shape in a cell or a box, without a polygon clip."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import locate
from .crs import PLANE
from .edges import Edges
from .grid import Box, Grid
from .kernel import Pieces, cut, integrate, runs, within_rows

# A cell's perimeter is walked anticlockwise from its north-west corner, one unit a side.
_CORNER_X, _CORNER_Y = np.array([0.0, 0, 1, 1]), np.array([0.0, 1, 1, 0])


def outlines(
    edges: Edges, grid: Grid, label: np.ndarray, cell: np.ndarray, coverage: np.ndarray
) -> Edges:
    """For each (label, cell), sorted so, the edges round that part of the shape.

    Edges go in and come out in grid coordinates. The result is labelled by position in `cell`.
    """
    row, column = np.divmod(cell, grid.nx)
    whole, partial = np.flatnonzero(coverage >= 1), np.flatnonzero(coverage < 1)
    top, foot = (_within_poles(row[whole] + line, grid) for line in (0, 1))
    boxes = Edges.of_boxes(column[whole], foot, column[whole] + 1, top)
    boxes = boxes.relabelled(whole[boxes.label])
    if not len(partial):
        return boxes
    row, column = row[partial], column[partial]
    rows = range(int(row.min()), int(row.max()) + 1)
    pieces = cut(within_rows(edges, rows), rows, range(grid.nx))
    position, found = locate(
        label[partial].astype(np.int64) * grid.size + cell[partial],
        pieces.edges.label * grid.size + pieces.row * grid.nx + pieces.column,
    )
    inner = pieces.edges.relabelled(position)[found & _in_cell(pieces, rows, grid.nx)]
    closed = _closed(inner, grid, row, column, coverage[partial])
    return Edges.join([boxes, *(part.relabelled(partial[part.label]) for part in closed)])


def _within_poles(y: np.ndarray, grid: Grid) -> np.ndarray:
    if not grid.lonlat:
        return y
    return np.clip(y, (grid.north - 90) / grid.dy, (grid.north + 90) / grid.dy)


def _in_cell(pieces: Pieces, rows: range, nx: int) -> np.ndarray:
    """Which pieces pass through a cell, rather than along its side or beyond the grid."""
    e, row, column = pieces.edges, pieces.row, pieces.column
    along = (e.x0 == e.x1) & ((e.x0 == column) | (e.x0 == column + 1))
    along |= (e.y0 == e.y1) & ((e.y0 == row) | (e.y0 == row + 1))
    return ~along & (row >= rows.start) & (row < rows.stop) & (column >= 0) & (column < nx)


def _closed(
    inner: Edges, grid: Grid, row: np.ndarray, column: np.ndarray, coverage: np.ndarray
) -> tuple[Edges, Edges]:
    """The pieces inside cells, and the stretches of the cells' sides that close them to rings.

    Walking round a cell, the side belongs to the outline from where the border leaves the cell to
    where it comes back. That fixes the sides up to whole turns, which the known coverage gives.
    """
    count = len(row)
    owners = [np.repeat(np.arange(count), 4)]
    xs, ys = [(column[:, None] + _CORNER_X).ravel()], [(row[:, None] + _CORNER_Y).ravel()]
    walks, steps = [np.tile(np.arange(4.0), count)], [np.zeros(4 * count, dtype=np.int64)]
    top, left = row[inner.label], column[inner.label]
    # Interpolation can put a point a hair outside its row.
    inner = replace(inner, y0=np.clip(inner.y0, top, top + 1), y1=np.clip(inner.y1, top, top + 1))
    for x, y, step in ((inner.x0, inner.y0, -1), (inner.x1, inner.y1, 1)):
        u, v = x - left, y - top
        walk = np.select([u == 0, v == 1, u == 1, v == 0], [v, 1 + u, 3 - v, 4 - u], -1)
        on_side = np.flatnonzero(walk >= 0)
        owners.append(inner.label[on_side])
        xs.append(x[on_side])
        ys.append(y[on_side])
        walks.append(walk[on_side])
        steps.append(np.full(len(on_side), step))
    owner, walk = np.concatenate(owners), np.concatenate(walks)
    order = np.lexsort((walk, owner))
    owner, walk, x, y = (
        owner[order],
        walk[order],
        np.concatenate(xs)[order],
        np.concatenate(ys)[order],
    )
    turns = np.cumsum(np.concatenate(steps)[order])
    y = _within_poles(y, grid)
    following = np.arange(1, len(owner) + 1)
    ends = np.cumsum(np.bincount(owner, minlength=count))
    following[ends - 1] = np.append(0, ends[:-1])
    sides = Edges(x, y, x[following], y[following], owner)

    west = np.flatnonzero((walk < 1) & (turns != 0))
    area = np.zeros(count)
    for part, times in ((inner, 1), (sides[west], turns[west])):
        own = integrate(Pieces(part, row[part.label], column[part.label]), grid)[0]
        area += np.bincount(part.label, own * times, minlength=count)
    turns += np.rint(coverage - area).astype(np.int64)[owner]
    turns[(sides.x0 == sides.x1) & (sides.y0 == sides.y1)] = 0
    return inner, repeated(sides, turns)


def repeated(edges: Edges, times: np.ndarray) -> Edges:
    """Each edge a number of times, turned round where that is negative."""
    index = np.repeat(np.arange(len(edges)), np.abs(times))
    return edges[index].flipped(times[index] < 0)


def split(edges: Edges, box: Box) -> tuple[Edges, Edges]:
    """The shapes' parts inside a box and outside it."""
    west, south, east, north = box
    low_x, low_y, high_x, high_y = edges.bounds
    within = (low_x >= west) & (high_x <= east) & (low_y >= south) & (high_y <= north)
    beyond = ~within & ((high_x <= west) | (low_x >= east) | (high_y <= south) | (low_y >= north))
    inside, outside = [edges.shapes(within)], [edges.shapes(beyond)]
    across = edges.shapes(~within & ~beyond)
    if len(across):
        labels = across.label[across.starts]
        across = across.relabelled(np.repeat(np.arange(len(labels)), across.counts))
        whole = across.plane_areas(len(labels))
        for parts, part in zip((inside, outside), _split_across(across, box, len(labels))):
            real = part.plane_areas(len(labels)) > whole * 1e-12
            parts.append(part.relabelled(labels[part.label])[real[part.label]])
    return Edges.join(inside), Edges.join(outside)


def _split_across(edges: Edges, box: Box, count: int) -> tuple[Edges, Edges]:
    west, south, east, north = box
    # The box is a grid of one cell.
    plane = Grid(PLANE, west, north, east - west, north - south, 1, 1)
    edges, one = edges.to_index(plane, snap=1e-14), range(1)
    covered = runs(edges, plane, one)
    coverage = np.bincount(covered.label, covered.coverage, minlength=count)
    pieces = cut(edges, one, one)
    through = _in_cell(pieces, one, 1)
    origin = np.zeros(count, dtype=np.int64)
    inner, sides = _closed(pieces.edges[through], plane, origin, origin, coverage)
    inside, outside = [inner, sides], [pieces.edges[~through], sides.flipped()]
    return Edges.join(inside).to_map(plane), Edges.join(outside).to_map(plane)


def split_on_globe(edges: Edges, box: Box) -> tuple[Edges, Edges]:
    """`split` for longitudes: a part in the box on any turn of the globe is moved into it."""
    west, south, east, north = box
    east = min(east, west + 360)
    inside = []
    if len(edges):
        first = int(np.floor((edges.bounds[0].min() - east) / 360)) + 1
        last = int(np.ceil((edges.bounds[2].max() - west) / 360)) - 1
        for turn in sorted(range(first, last + 1), key=abs):
            part, edges = split(edges, (west + 360 * turn, south, east + 360 * turn, north))
            inside.append(part.moved(-360 * turn))
    return Edges.join(inside), edges
