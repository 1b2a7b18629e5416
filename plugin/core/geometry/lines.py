"""Lines as flat arrays of edges: their true length, and their way onto a grid and over borders.

An edge is straight in its own CRS, as a border is. A point is an edge of no length.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import ranges, ratio
from .containment import matches, slack, turn
from .crs import PLANE, WGS84, describe, project, same_crs, wrap
from .edges import Edges
from .ellipsoid import ECCENTRICITY_SQUARED, RADIUS
from .grid import Box, Grid
from .kernel import cut
from .reproject import NUDGE, densified, footprint

_ALL = range(-(2**40), 2**40)


def in_space(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
    """Points on the ellipsoid as rows of X, Y and Z, in metres from its centre."""
    lon, lat = np.radians((x, y) if describe(crs).lonlat else project(crs, WGS84, x, y))
    with np.errstate(invalid="ignore"):
        sine = np.sin(lat)
        normal = RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        radius = normal * np.cos(lat)
        return np.array(
            [radius * np.cos(lon), radius * np.sin(lon), normal * (1 - ECCENTRICITY_SQUARED) * sine]
        )


def true_lengths(edges: Edges, crs: str) -> np.ndarray:
    """Metres on the ellipsoid, for edges of up to a degree: Huygens' rule for an arc's chords."""
    start, end = in_space(edges.x0, edges.y0, crs), in_space(edges.x1, edges.y1, crs)
    middle = in_space(*middles(edges), crs)
    one, other, chord = (
        np.linalg.norm(a - b, axis=0) for a, b in ((start, middle), (middle, end), (start, end))
    )
    return (4 * (one + other) - chord) / 3


def middles(edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    return (edges.x0 + edges.x1) / 2, (edges.y0 + edges.y1) / 2


def _stretches(edges: Edges, start: np.ndarray, end: np.ndarray) -> Edges:
    """The part of each edge between two fractions of its way."""
    dx, dy = edges.x1 - edges.x0, edges.y1 - edges.y0
    x1, y1 = (
        np.where(end == 1, b, a + end * d)
        for a, b, d in ((edges.x0, edges.x1, dx), (edges.y0, edges.y1, dy))
    )
    return Edges(edges.x0 + start * dx, edges.y0 + start * dy, x1, y1, edges.label)


def shortened(edges: Edges, crs: str, metres: float) -> Edges:
    """The same lines in edges of at most about that length."""
    size = np.hypot(edges.x1 - edges.x0, edges.y1 - edges.y0) * describe(crs).metres
    counts = np.maximum(np.ceil(size / metres), 1).astype(np.int64)
    number, whole = ranges(np.zeros_like(counts), counts), np.repeat(counts, counts)
    parents = edges[np.repeat(np.arange(len(edges)), counts)]
    return _stretches(parents, number / whole, (number + 1) / whole)


def _moved(edges: Edges, source: str, target: str, metres: float) -> Edges:
    if not len(edges) or same_crs(source, target):
        return edges
    moved = densified(edges, source, target, metres, False)
    if describe(target).lonlat:
        return replace(moved, x1=moved.x0 + wrap(moved.x1 - moved.x0))
    return moved


def _folded(edges: Edges, west: float) -> Edges:
    """With all longitudes in the 360 degrees that begin at `west`."""
    within = (np.minimum(edges.x0, edges.x1) >= west) & (
        np.maximum(edges.x0, edges.x1) <= west + 360
    )
    turns = Grid(PLANE, west, 180, 360, 360, 1, 1)
    pieces = cut(edges[~within].to_index(turns, snap=0), range(1), _ALL)
    e = pieces.edges
    back = replace(e, x0=e.x0 - pieces.column, x1=e.x1 - pieces.column)
    return Edges.join([edges[within], back.to_map(turns)])


def _split(edges: Edges, window: Box) -> tuple[Edges, Edges]:
    """The parts within a window of longitude and latitude, and the rest."""
    west, south, east, north = window
    plane = Grid(PLANE, west, north, east - west, north - south, 1, 1)
    pieces = cut(_folded(edges, west).to_index(plane, snap=0), range(1), range(1)).edges
    x, y = middles(pieces)
    within = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
    near = pieces[within].to_map(plane)
    x0, x1 = (np.clip(x, west + NUDGE, east - NUDGE) for x in (near.x0, near.x1))
    y0, y1 = (np.clip(y, south, north) for y in (near.y0, near.y1))
    return Edges(x0, y0, x1, y1, near.label), pieces[~within].to_map(plane)


def on_grid(edges: Edges, crs: str, grid: Grid) -> tuple[Edges, Edges]:
    """The lines cut at the cells' sides, in grid coordinates; and those far away, in WGS 84."""
    far, metres = Edges.join([]), slack(grid) / 5 * grid.cell_metres
    if not same_crs(crs, grid.crs):
        edges = _moved(edges, crs, WGS84, metres)
        if not grid.lonlat:
            edges, far = _split(edges, footprint(grid))
        edges = _moved(edges, WGS84, grid.crs, metres)
    if grid.lonlat:
        edges = _folded(edges, grid.west)
    return cut(edges.to_index(grid), range(grid.ny), range(grid.nx)).edges, far


def cut_at_borders(lines: Edges, borders: Edges, grid: Grid) -> Edges:
    """The lines, cut wherever a border crosses, joins or leaves them. All in grid coordinates."""
    if not (len(lines) and len(borders)):
        return lines
    reach, period = slack(grid), turn(grid)
    if period:
        west = borders[np.minimum(borders.x0, borders.x1) < reach]
        east = borders[np.maximum(borders.x0, borders.x1) > period - reach]
        borders = Edges.join([borders, west.moved(period), east.moved(-period)])
    lengths = [np.abs(e.x1 - e.x0) + np.abs(e.y1 - e.y0) for e in (lines, borders)]
    # Only edges that share a square of a mesh can meet. One as fine as the edges keeps pairs few.
    step = max(2 * sum(map(np.sum, lengths)) / sum(map(len, lengths)), max(grid.nx, grid.ny) * 1e-8)
    mesh = Grid(
        PLANE,
        -1.382 * step,
        -1.382 * step,
        step,
        -step,
        int(grid.nx / step) + 4,
        int(grid.ny / step) + 4,
    )

    def squares(edges: Edges) -> tuple[np.ndarray, np.ndarray]:
        numbered = edges.relabelled(np.arange(len(edges))).to_index(mesh, snap=0)
        pieces = cut(numbered, range(mesh.ny), range(mesh.nx))
        return pieces.edges.label, pieces.row * (mesh.nx + 2) + pieces.column

    (line, line_square), (border, border_square) = squares(lines), squares(borders)
    owners, places = [np.arange(len(lines))], [np.zeros(len(lines))]
    for i, j in matches(line_square, border_square):
        a, b = lines[line[i]], borders[border[j]]
        ax, ay, bx, by = a.x1 - a.x0, a.y1 - a.y0, b.x1 - b.x0, b.y1 - b.y0
        dx, dy, cross = b.x0 - a.x0, b.y0 - a.y0, ax * by - ay * bx
        along, across = ratio(dx * by - dy * bx, cross), ratio(dx * ay - dy * ax, cross)
        # A cut too many does no harm, so a border that stops just short of the line cuts it too.
        short = (np.abs(across - 0.5) - 0.5) * np.abs(cross) <= reach * np.hypot(ax, ay)
        meets = np.flatnonzero((along > 0) & (along < 1) & short)
        owners.append(line[i[meets]])
        places.append(along[meets])
    owner, start = np.concatenate(owners), np.concatenate(places)
    order = np.lexsort((start, owner))
    owner, start = owner[order], start[order]
    end = np.append(np.where(owner[1:] == owner[:-1], start[1:], 1), 1)
    real = end > start
    return _stretches(lines[owner[real]], start[real], end[real])
