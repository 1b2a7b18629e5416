"""A raster as the proxy. It is streamed once, window by window, on threads.

A cell that one region fills gets a plain sum of pixels. For every other entry, the outline of the
region's part of the cell is laid on the pixels, so the proxy is cut at the border exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .areas import true_areas, window_areas
from .arrays import batches, group_starts, ranges, ratio
from .coverage import Entries
from .crs import describe, same_crs
from .edges import Edges
from .errors import EmisGridError
from .grid import Grid
from .kernel import in_batches, runs
from .matrix import Masses
from .notes import Note
from .outlines import outlines
from .parallel import in_threads
from .placement import Placement, place
from .progress import Progress, stage
from .raster import Raster, read_values, windows
from .remap import Overlaps, column_overlaps, row_overlaps, shifts, sum_columns, sum_rows
from .reproject import OffMap, footprint, to_crs

if TYPE_CHECKING:
    from .regions import Regions

_OUTLINES_AT_ONCE = 250_000
_TOLERANCE = 2e-3  # of a pixel or cell, the smaller: how far an outline from another CRS may stray


@dataclass(frozen=True)
class RasterProxy:
    """Within a pixel the proxy is spread evenly."""

    raster: Raster
    density: bool = False
    """Whether values are per km2, rather than counts in the pixel."""
    land: Regions | None = None
    """If given, a pixel's whole count is spread over its part within these regions."""

    @cached_property
    def pixels(self) -> Grid:
        """The raster's grid, less any columns that repeat the first ones a turn later."""
        grid = self.raster.grid
        return replace(grid, nx=min(grid.nx, round(360 / grid.dx))) if grid.lonlat else grid

    def survey(self, regions: Regions) -> list[Note]:
        """Notes on the parts of regions that the raster does not reach."""
        name, pixels = self.raster.name, self.pixels
        notes = []
        if pixels != self.raster.grid:
            text = f"'{name}' is wider than 360°; the columns that repeat are left out."
            notes.append(Note(text, warning=False))
        beyond = place(regions, pixels, 0.05).outside_areas()
        if beyond.any():
            left_out = ratio(beyond, true_areas(regions.edges, regions.crs, len(regions), 10))
            partly = [i for i in np.argsort(-left_out) if 1e-3 < left_out[i] < 1 - 1e-6]
            if partly:
                shares = ", ".join(
                    f"{100 * left_out[i]:.3g} % of '{regions.keys[i]}'" for i in partly[:8]
                )
                more = f" and parts of {len(partly) - 8:,} more" if len(partly) > 8 else ""
                text = (
                    f"The proxy '{name}' covers only part of some regions: by area it leaves out "
                    f"{shares}{more}. Those parts count as empty of proxy."
                )
                notes.append(Note(text, regions=tuple(regions.keys[i] for i in partly)))
        return notes

    def masses(self, placement: Placement, entries: Entries, progress: Progress) -> Masses:
        grid, count = placement.grid, len(entries)
        aligned = same_crs(grid.crs, self.pixels.crs)
        traced = np.flatnonzero(entries.coverage < 1) if aligned else np.arange(count)
        # The parts beyond the grid are labelled after the entries, and share their reading.
        mass = np.zeros(count + placement.count)
        groups = [traced] if aligned else _by_rows(entries.cell // grid.nx)
        untagged = False
        for number, group in enumerate(groups):
            step = stage(progress, number / len(groups), (number + 1) / len(groups))
            parts = self._traced(placement, entries, group, stage(step, 0, 0.15))
            if number == 0:
                parts += [
                    self._on_pixels(edges.relabelled(edges.label + count), crs, grid)
                    for crs, edges in placement.outside
                ]
            whole = _WholeCells.of(entries, grid, self.pixels) if aligned else None
            untagged |= self._stream(parts, whole, mass, stage(step, 0.15, 1))
        text = (
            f"The proxy '{self.raster.name}' holds negative or fill values that are not tagged as "
            "nodata. They count as 0."
        )
        return Masses(mass[:count], mass[count:], (Note(text),) if untagged else ())

    def _traced(
        self, placement: Placement, entries: Entries, which: np.ndarray, progress: Progress
    ) -> list[Edges]:
        """The outlines of some entries on the pixels, labelled by entry."""
        grid, inside = placement.grid, placement.inside

        def trace(start: int) -> list[Edges]:
            index = which[start : start + 20_000]
            part = entries[index]
            own = slice(*np.searchsorted(inside.label, [part.region[0], part.region[-1] + 1]))
            rings = outlines(inside[own], grid, part.region, part.cell, part.coverage)
            rings = rings.relabelled(index[rings.label]).to_map(grid)
            return [self._on_pixels(rings, grid.crs, grid)]

        found = in_threads(trace, range(0, len(which), 20_000), progress)
        return [edges for parts in found for edges in parts]

    def _on_pixels(self, edges: Edges, crs: str, grid: Grid) -> Edges:
        pixels = self.pixels
        tolerance = _TOLERANCE * min(pixels.cell_metres, grid.cell_metres)
        try:
            edges = to_crs(edges, crs, pixels.crs, footprint(pixels), tolerance, keep_area=True)[0]
        except OffMap as off:
            raise EmisGridError(
                f"The proxy '{self.raster.name}' cannot be laid on the grid: some regions reach "
                f"where {describe(off.crs).name} is not defined. Check the CRS of each input."
            ) from None
        if not len(edges):
            return edges
        west, _, east, _ = edges.bounds
        copies = [
            edges.shapes((east + shift > pixels.box[0]) & (west + shift < pixels.box[2])).moved(
                shift
            )
            for shift in shifts(pixels, west.min(), east.max())
        ]
        return Edges.join(copies).to_index(pixels)

    @cached_property
    def _land(self) -> Edges:
        if self.land is None:
            return Edges.join([])
        edges = place(self.land, self.pixels, 1e-5).inside
        return edges.relabelled(np.zeros_like(edges.label))

    def _counts(self, rows: range, columns: range) -> tuple[np.ndarray, bool]:
        """A window's counts, as they would be if each pixel were filled as its land is."""
        values, untagged = read_values(self.raster, rows, columns, signed=False)
        if self.density:
            values = values * (window_areas(self.pixels, rows, columns, wanted=values > 0) / 1e6)
        if self.land is not None:
            land = runs(self._land, self.pixels, rows, columns)
            coast = (land.coverage < 1) & (land.coverage > 1e-9)
            first = (land.row - rows.start) * len(columns) + land.column - columns.start
            values = np.ascontiguousarray(values, dtype=np.float64)
            at = ranges(first[coast], land.length[coast])
            values.ravel()[at] /= np.repeat(land.coverage[coast], land.length[coast])
        return values, untagged

    def _stream(
        self, parts: list[Edges], whole: _WholeCells | None, mass: np.ndarray, progress: Progress
    ) -> bool:
        """Add the proxy within each outline and each whole cell to `mass`."""
        pixels = self.pixels
        parts = [part for part in parts if len(part)]
        boxes = [part.bounds for part in parts] + ([whole.pixel_bounds] if whole else [])
        if not boxes:
            return False
        corners = np.concatenate(boxes, axis=1)
        left, top = np.maximum(np.floor(corners[:2].min(axis=1)), 0).astype(int)
        right, foot = np.minimum(np.ceil(corners[2:].max(axis=1)), [pixels.nx, pixels.ny]).astype(
            int
        )
        _ = self._land  # once, before the threads would each work it out

        def work(window: tuple[range, range]) -> _WindowSums:
            rows, columns = window
            near = [_reaching(part, rows, columns) for part in parts]
            if not any(map(len, near)) and not (whole and whole.reach(rows, columns)):
                return _WindowSums([], [], False)
            values, untagged = self._counts(rows, columns)
            if not values.any():
                return _WindowSums([], [], untagged)
            outlined = [
                _sum_within(edges, values, pixels, rows, columns)
                for edges in in_batches(Edges.join(near))
            ]
            return _WindowSums(
                outlined, whole.sums(values, rows, columns) if whole else [], untagged
            )

        untagged = False
        todo = windows(self.raster, range(top, foot), range(left, right))
        for found in in_threads(work, todo, progress):
            untagged |= found.untagged
            for labels, sums in found.outlined:
                mass[labels] += sums
            for where, sums in found.cells if whole else ():
                whole.total[where] += sums  # type: ignore[union-attr]
        if whole:
            mass[whole.entry] = whole.total.ravel()[whole.cell]
        return untagged


@dataclass(frozen=True)
class _WindowSums:
    outlined: list[tuple[np.ndarray, np.ndarray]]
    cells: list[tuple[tuple[slice, slice], np.ndarray]]
    untagged: bool


@dataclass(frozen=True)
class _WholeCells:
    """The entries that fill their cell, and the proxy gathered so far in the box round them."""

    entry: np.ndarray
    cell: np.ndarray
    wanted: np.ndarray
    total: np.ndarray
    rows: Overlaps
    columns: list[Overlaps]

    @staticmethod
    def of(entries: Entries, grid: Grid, pixels: Grid) -> _WholeCells | None:
        entry = np.flatnonzero(entries.coverage == 1)
        if not len(entry):
            return None
        cell = entries.cell[entry]
        box = grid.window(range(top := int(cell.min()) // grid.nx, int(cell.max()) // grid.nx + 1))
        rows, columns = row_overlaps(pixels, box), column_overlaps(pixels, box)
        if not (len(rows) and columns):
            return None
        cell -= top * grid.nx
        wanted = np.zeros((box.ny, box.nx), dtype=bool)
        wanted.ravel()[cell] = True
        return _WholeCells(entry, cell, wanted, np.zeros(wanted.shape), rows, columns)

    @property
    def pixel_bounds(self) -> np.ndarray:
        top, foot = self.rows.pixel[0], self.rows.pixel[-1] + 1
        return np.array([(c.pixel[0], top, c.pixel[-1] + 1, foot) for c in self.columns]).T

    def _overlaps(self, rows: range, columns: range) -> tuple[Overlaps, list[Overlaps]]:
        down = self.rows.within(rows)
        across = [turn.within(columns) for turn in self.columns] if len(down) else []
        return down, [a for a in across if len(a) and self.wanted[down.cells, a.cells].any()]

    def reach(self, rows: range, columns: range) -> bool:
        return bool(self._overlaps(rows, columns)[1])

    def sums(
        self, values: np.ndarray, rows: range, columns: range
    ) -> list[tuple[tuple[slice, slice], np.ndarray]]:
        down, across = self._overlaps(rows, columns)
        if not across:
            return []
        by_row = sum_rows(values, down)
        return [((down.cells, a.cells), sum_columns(by_row, a)) for a in across]


def _by_rows(row: np.ndarray) -> list[np.ndarray]:
    """Entries in groups of neighbouring rows, so that each group reads its own part of a raster."""
    if not len(row):
        return [row]
    groups = batches(np.bincount(row), _OUTLINES_AT_ONCE)
    return [np.flatnonzero((row >= group.start) & (row < group.stop)) for group in groups]


def _reaching(edges: Edges, rows: range, columns: range) -> Edges:
    left, top, right, foot = edges.bounds
    return edges.shapes(
        (top < rows.stop) & (foot > rows.start) & (left < columns.stop) & (right > columns.start)
    )


def _sum_within(
    edges: Edges, values: np.ndarray, pixels: Grid, rows: range, columns: range
) -> tuple[np.ndarray, np.ndarray]:
    """The labels that reach into a window, and the sum of its values within each."""
    found = runs(edges, pixels, rows, columns)
    if not len(found.label):
        return found.label, found.coverage
    flat = values.ravel()
    first = (found.row - rows.start) * len(columns) + found.column - columns.start
    sums = flat[first].astype(np.float64)
    long = np.flatnonzero(found.length > 1)
    if len(long):
        length = found.length[long]
        inner = flat[ranges(first[long], length)]
        sums[long] = np.add.reduceat(inner, np.cumsum(length) - length, dtype=np.float64)
    starts = group_starts(found.label)
    return found.label[starts], np.add.reduceat(sums * found.coverage, starts)
