"""The four ways to find what fraction of each pixel lies in each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import group_starts, locate, ranges, ratio
from ..errors import EmisGridError
from ..geometry.crs import WGS84, describe, project, same_crs, wrap
from ..geometry.edges import Edges
from ..geometry.grid import Box, Grid
from ..geometry.kernel import Runs, in_batches, runs
from ..geometry.regions import Regions
from ..geometry.reproject import OffMap, footprint, to_crs, world
from ..notes import Note
from ..parallel import in_threads
from ..progress import Progress, stage
from ..proxies.remap import Overlaps, column_overlaps, row_overlaps, shifts, sum_columns, sum_rows
from ..spreading.matrix import Proxy, build_matrix
from .field import Window

_STRIP = 2_000_000  # pixels read at once
_TRACED_AT_ONCE = 20_000
_KEPT_RUNS = 12_000_000  # about 500 MB; further ones are traced again for each band
_RIM_PARTS = 8
_PLACED_AT_ONCE = 50_000
_MOST_REGIONS = 8_000_000
_MOST_PROJECTED = 1_000_000  # curved outlines take some kB each
_TOLERANCE = 2e-3  # of a pixel or cell, the smaller: how far an outline from another CRS may stray


class Weights(Protocol):
    notes: Sequence[Note]

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        """The amounts in some rows of the target."""


def strips(rows: range, width: int) -> list[range]:
    height = max(_STRIP // max(width, 1), 1)
    height -= height % 256 if height > 256 else 0  # whole tiles
    starts = range(rows.start // height * height, rows.stop, height)
    return [range(max(top, rows.start), min(top + height, rows.stop)) for top in starts]


def _east(grid: Grid) -> float:
    """Where a grid ends. A last column that goes round the globe onto the first stops there."""
    return min(grid.box[2], grid.west + 360) if grid.lonlat else grid.box[2]


def _columns_once_round(source: Grid, target: Grid) -> list[Overlaps]:
    if _east(target) > target.box[2] - 1e-9:
        return column_overlaps(source, target)
    others = replace(target, nx=target.nx - 1)
    last = replace(target, west=others.box[2], dx=_east(target) - others.box[2], nx=1)
    ends = [replace(part, cell=part.cell + others.nx) for part in column_overlaps(source, last)]
    return column_overlaps(source, others) + ends


class AlignedWeights:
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


def on_globe(grid: Grid, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Past the rim of some world maps the inverse gives a point, but not one that maps back."""
    back_x, back_y = project(WGS84, grid.crs, *project(grid.crs, WGS84, x, y))
    with np.errstate(invalid="ignore"):
        return np.hypot(back_x - x, back_y - y) < min(grid.dx, grid.dy) / 100


def has_rim(grid: Grid) -> bool:
    """Whether the grid reaches beyond the edge of its world map."""
    if grid.lonlat:
        return False
    west, south, east, north = grid.box
    x, y = np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9))
    return not on_globe(grid, x, y).all()


def rectangular_map(crs: str) -> Box | None:
    """The bounds of the world, if meridians and parallels are straight and at right angles."""
    west, south, east, north = world(crs)
    lon, lat = np.meshgrid([west + 1e-9, west + 100, east - 1e-9], [south, 40, north])
    x, y = project(WGS84, crs, lon, lat)
    if not np.isfinite(x + y).all() or max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) > 1e-6:
        return None
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def near_cells(grid: Grid, rows: range, other: Grid) -> np.ndarray:
    """The cells in some rows of a grid, less those that surely miss another grid."""
    row, column = np.arange(rows.start, rows.stop), np.arange(grid.nx)
    aligned = same_crs(grid.crs, other.crs)
    if aligned or grid.lonlat:
        west, south, east, north = other.box if aligned or other.lonlat else footprint(other)
        margin = 0 if aligned else 0.02  # for a shift of datum
        row = row[(grid.y(row) > south - margin) & (grid.y(row + 1) < north + margin)]
        start = west - margin - grid.dx
        left = wrap(grid.x(column), start) if grid.lonlat else grid.x(column)
        column = column[(left >= start) & (left < east + margin)]
    return (row[:, None] * grid.nx + column).ravel()


def cell_outlines(grid: Grid, cells: np.ndarray) -> Edges:
    """Labelled by position in `cells`. Neighbours share their corners to the last digit."""
    row, column = np.divmod(cells, grid.nx)
    east = np.minimum(grid.x(column + 1), _east(grid))
    return Edges.of_boxes(grid.x(column), grid.y(row + 1), east, grid.y(row))


def _off_map(error: OffMap) -> EmisGridError:
    return EmisGridError(
        f"The two grids cannot be laid on each other: one reaches where {describe(error.crs).name} "
        "is not defined. Check the CRS of each, or give a smaller EXTENT."
    )


class TracedWeights:
    """Between two CRSs, the outline of each cell is laid on the pixels."""

    notes: Sequence[Note] = ()

    def __init__(
        self, source: Grid, target: Grid, progress: Progress, world_map: Box | None = None
    ) -> None:
        """Cells that overhang `world_map` count only up to its edge."""
        self._source, self._target, self._map = source, target, world_map
        height = max(_TRACED_AT_ONCE // target.nx, 1)
        self._groups = [range(r, min(r + height, target.ny)) for r in range(0, target.ny, height)]
        self._kept: dict[range, Runs] = {}
        rim = self._rim()
        covered, room = np.zeros(len(rim.pixel)), _KEPT_RUNS
        for rows, found in zip(self._groups, in_threads(self._trace, self._groups, progress)):
            at, on_rim = locate(rim.pixel, found.cells(source.nx) if len(covered) else rim.pixel)
            if on_rim.any():
                np.add.at(covered, at[on_rim], np.repeat(found.coverage, found.length)[on_rim])
            room -= len(found.label)
            if room >= 0:
                self._kept[rows] = found
            elif not len(covered):
                break
        # The cells' own outlines measure a wholly covered pixel, so that its fractions sum to 1.
        whole = np.abs(covered - rim.real) < 10 * _TOLERANCE * rim.real + 1e-5
        self._on_rim = replace(rim, real=np.where(whole & (covered > 0), covered, rim.real))

    def _rim(self) -> _Rim:
        source = self._source
        if not has_rim(source):
            return _Rim(np.zeros(0, dtype=np.int64), np.zeros(0))
        globe = Edges.of_boxes(*np.array(world(source.crs))[:, None])
        found = runs(self._on_pixels(globe, WGS84), source, range(source.ny))
        cut = found.coverage < 1
        pixel = ranges((found.row * source.nx + found.column)[cut], found.length[cut])
        return _Rim(pixel, np.repeat(found.coverage[cut], found.length[cut]))

    def _on_pixels(self, edges: Edges, crs: str) -> Edges:
        source = self._source
        tolerance = _TOLERANCE * min(source.cell_metres, self._target.cell_metres)
        try:
            edges = to_crs(edges, crs, source.crs, footprint(source), tolerance, keep_area=True)[0]
        except OffMap as error:
            raise _off_map(error) from None
        if not len(edges):
            return edges
        west, _, east, _ = edges.bounds
        copies = [
            edges.shapes((east + turn > source.box[0]) & (west + turn < source.box[2])).moved(turn)
            for turn in shifts(source, west.min(), east.max())
        ]
        return Edges.join(copies).to_index(source)

    def _trace(self, rows: range) -> Runs:
        """Runs of pixels, labelled by cell and sorted by row of pixels."""
        source, cells = self._source, near_cells(self._target, rows, self._source)
        if self._map:
            west, south, east, north = self._target.bounds(cells)
            x, y = np.clip([west, east], *self._map[::2]), np.clip([south, north], *self._map[1::2])
            real = (x[1] > x[0]) & (y[1] > y[0])
            cells, outlines = (
                cells[real],
                Edges.of_boxes(*np.array([x[0], y[0], x[1], y[1]])[:, real]),
            )
        else:
            outlines = cell_outlines(self._target, cells)
        edges = self._on_pixels(outlines, self._target.crs)
        parts = [runs(e, source, range(source.ny)) for e in in_batches(edges) or [edges]]
        label, row, column, length, coverage = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("label", "row", "column", "length", "coverage")
        )
        order = np.argsort(row, kind="stable")
        return Runs(cells[label[order]], row[order], column[order], length[order], coverage[order])

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        source, nx = self._source, self._target.nx
        amounts = np.zeros((len(rows), nx))
        groups = [g for g in self._groups if g.start < rows.stop and g.stop > rows.start]
        for number, group in enumerate(groups):
            found = self._kept.get(group) or self._trace(group)
            progress(number / len(groups))
            if not len(found.label):
                continue
            columns = range(int(found.column.min()), int((found.column + found.length).max()))
            sums = np.zeros(len(found.label))
            for strip in strips(range(int(found.row[0]), int(found.row[-1]) + 1), len(columns)):
                progress(number / len(groups))
                own = slice(*np.searchsorted(found.row, [strip.start, strip.stop]).tolist())
                if own.stop > own.start:
                    flat = self._on_rim.filled(read(strip, columns), source, strip, columns).ravel()
                    first = (found.row[own] - strip.start) * len(columns) + found.column[own]
                    sums[own] = _run_sums(flat, first - columns.start, found.length[own])
            cells = np.bincount(
                found.label - group.start * nx, sums * found.coverage, len(group) * nx
            ).reshape(-1, nx)
            top, foot = max(group.start, rows.start), min(group.stop, rows.stop)
            amounts[top - rows.start : foot - rows.start] = cells[
                top - group.start : foot - group.start
            ]
        return amounts


def _run_sums(flat: np.ndarray, first: np.ndarray, length: np.ndarray) -> np.ndarray:
    sums = flat[first]
    long = np.flatnonzero(length > 1)
    if len(long):
        inner = flat[ranges(first[long], length[long])]
        sums[long] = np.add.reduceat(inner, np.cumsum(length[long]) - length[long])
    return sums


@dataclass(frozen=True)
class _Rim:
    """The pixels that the edge of a world map cuts, and the part of each that is on the globe."""

    pixel: np.ndarray
    real: np.ndarray

    def filled(self, amounts: np.ndarray, grid: Grid, rows: range, columns: range) -> np.ndarray:
        """The amounts as they would be if each pixel were filled as its real part is."""
        row, column = np.divmod(self.pixel, grid.nx)
        row, column = row - rows.start, column - columns.start
        own = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
        if own.any():
            amounts = amounts.copy()
            amounts[row[own], column[own]] /= self.real[own]
        return amounts


def _within_rim(grid: Grid, pixels: np.ndarray, edges: Edges) -> Edges:
    """A pixel that the edge of a world map cuts is stood for by its small squares on the globe."""
    corners = on_globe(grid, edges.x0, edges.y0).reshape(-1, 4).sum(axis=1)
    cut, side = np.flatnonzero((corners > 0) & (corners < 4)), _RIM_PARTS
    fine = replace(grid, dx=grid.dx / side, dy=grid.dy / side, nx=grid.nx * side, ny=grid.ny * side)
    row, column = np.divmod(pixels[cut], grid.nx)
    down, across = np.divmod(np.arange(side * side), side)
    parts = (row[:, None] * side + down) * fine.nx + column[:, None] * side + across
    squares = cell_outlines(fine, parts.ravel())
    squares = squares.shapes(on_globe(grid, squares.x0, squares.y0).reshape(-1, 4).all(axis=1))
    return Edges.join(
        [edges.shapes(corners == 4), squares.relabelled(cut[squares.label // side**2])]
    )


def _near_pixels(source: Grid, target: Grid) -> np.ndarray:
    parts = [near_cells(source, rows, target) for rows in strips(range(source.ny), source.nx)]
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


def _as_regions(source: Grid, pixels: np.ndarray) -> tuple[np.ndarray, Edges]:
    """The pixels that are on the globe, and their outlines."""
    edges = cell_outlines(source, pixels)
    if has_rim(source):
        edges = _within_rim(source, pixels, edges)
        pixels = pixels[edges.label[edges.starts]]
        edges = edges.relabelled(np.repeat(np.arange(len(pixels)), edges.counts))
    return pixels, edges


class PlacedWeights:
    """On a grid that overhangs its world map, the pixels are laid on the cells, lot by lot."""

    notes: Sequence[Note] = ()

    def __init__(self, source: Grid, target: Grid, progress: Progress) -> None:
        self._source, self._nx, near = source, target.nx, _near_pixels(source, target)
        self._lots: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        """Pixel, cell and fraction."""
        for start in range(0, len(near), _PLACED_AT_ONCE):
            step = stage(progress, start / len(near), min((start + _PLACED_AT_ONCE) / len(near), 1))
            step(0)
            pixels, edges = _as_regions(source, near[start : start + _PLACED_AT_ONCE])
            if len(pixels):
                regions = Regions(("a cell of the input",) * len(pixels), source.crs, edges)
                matrix = build_matrix(regions, target, None, step)
                entries = matrix.whole()
                shares = ratio(matrix.mass(entries), matrix.area[entries.region])
                if len(entries):
                    self._lots.append((pixels[entries.region], entries.cell, shares))

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        nx, first = self._source.nx, rows.start * self._nx
        amounts = np.zeros(len(rows) * self._nx)
        for number, (pixel, cell, share) in enumerate(self._lots):
            progress(number / len(self._lots))
            own = (cell >= first) & (cell < first + len(amounts))
            if own.any():
                pixel = pixel[own]
                strip = range(int(pixel.min()) // nx, int(pixel.max()) // nx + 1)
                values = read(strip, range(nx)).ravel()[pixel - strip.start * nx]
                amounts += np.bincount(cell[own] - first, values * share[own], len(amounts))
        return amounts.reshape(len(rows), self._nx)


class MatrixWeights:
    """With a proxy, each pixel is a region of an allocation matrix."""

    def __init__(
        self, source: Grid, target: Grid, proxy: Proxy, block_cells: int, progress: Progress
    ) -> None:
        self._source, pixels = source, _near_pixels(source, target)
        most = _MOST_REGIONS if same_crs(source.crs, target.crs) else _MOST_PROJECTED
        if len(pixels) > most:
            raise EmisGridError(
                f"{len(pixels):,} cells of the input lie on the grid, and at most {most:,} can be "
                "spread by a proxy here. Regrid the input to larger cells first, or give a smaller "
                "EXTENT."
            )
        pixels, edges = _as_regions(source, pixels)
        self._pixels, self._nx = pixels, target.nx
        self.notes: Sequence[Note] = ()
        self._matrix = None
        if len(pixels):
            regions = Regions(("a cell of the input",) * len(pixels), source.crs, edges)
            matrix = build_matrix(regions, target, proxy, progress, block_cells=block_cells)
            self._matrix = matrix
            self._whole = np.where(
                matrix.by_area, matrix.area, 0 if matrix.proxy is None else matrix.proxy
            )
            self.notes = [note for note in matrix.notes if not note.regions]
            if empty := int(matrix.by_area.sum()):
                text = (
                    f"{empty:,} of the {len(pixels):,} cells of the input hold no proxy. Whatever "
                    "they emit is spread by area."
                )
                self.notes = [*self.notes, Note(text, warning=empty == len(pixels))]

    def block(self, read: Window, rows: range, progress: Progress) -> np.ndarray:
        matrix, nx = self._matrix, self._source.nx
        if matrix is None:
            return np.zeros((len(rows), self._nx))
        entries = matrix.entries(matrix.blocks.index(rows), stage(progress, 0, 0.8))
        totals = np.zeros(len(self._pixels))
        if len(entries):
            used = self._pixels[entries.region[group_starts(entries.region)]] // nx
            for strip in strips(range(int(used[0]), int(used[-1]) + 1), nx):
                progress(0.8)
                ends = np.searchsorted(self._pixels, [strip.start * nx, strip.stop * nx])
                own = slice(*ends.tolist())
                totals[own] = read(strip, range(nx)).ravel()[self._pixels[own] - strip.start * nx]
        shares = ratio(matrix.mass(entries), self._whole[entries.region])
        cells = entries.cell - rows.start * self._nx
        amounts = np.bincount(cells, totals[entries.region] * shares, len(rows) * self._nx)
        return amounts.astype(float, copy=False).reshape(len(rows), self._nx)
