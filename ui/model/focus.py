"""What the table and the map both show: one region, one quantity, one selection."""

from __future__ import annotations

import numpy as np
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...plugin.algorithms.base import tr
from ...plugin.core.errors import EmisGridError
from ...plugin.core.quantities.bands import Band
from ...plugin.core.spreading.editing import PROXY, WEIGHT
from ...plugin.core.spreading.sheets import Sheet, cells_on, difference, enclosing_grid
from ..guard import guarded
from .building import Shown
from .document import Document

MAIN, OTHER, DIFFERENCE = range(3)
_NONE = np.zeros(0, dtype=np.int64)


class Focus(QObject):
    laid_out = pyqtSignal()
    """`sheet` is another one, or None."""
    revalued = pyqtSignal()
    selected = pyqtSignal()
    hovered = pyqtSignal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.document = document
        self.source, self.quantity, self.band_number, self.region = MAIN, WEIGHT, 0, 0
        self.shown: Shown | None = None
        self.sheet: Sheet | None = None
        self.values, self.edited = np.zeros(0), np.zeros(0, dtype=bool)
        self.selection = _NONE
        """Sorted positions on the sheet."""
        self.current = self.hover = -1
        """Cells of the sheet's grid."""
        self._pair: list[tuple[Shown, int, np.ndarray]] = []
        document.rebuilt.connect(self._rebuilt)
        document.reweighted.connect(self._reweighted)

    @property
    def band(self) -> Band | None:
        if self.shown is None or self.shown.allocation is None:
            return None
        bands = self.shown.allocation.totals.bands
        return bands[min(self.band_number, len(bands) - 1)]

    @property
    def label(self) -> str:
        return self.shown.labels[self.region] if self.shown else ""

    @guarded
    def _rebuilt(self) -> None:
        built = self.document.built
        self.source, self.shown = MAIN, built.main if built else None
        if built is None:
            self.sheet, self.selection, self.current, self.hover = None, _NONE, -1, -1
            self.laid_out.emit()
            return
        count = len(built.main.allocation.by_region) if built.main.allocation else 1
        self._spread(self.band_number if self.band_number < count else 0)
        largest = int(np.abs(built.main.live.totals).argmax())
        self.show_region(built.main.names.by_key.get(self.document.region_key, largest))

    @guarded
    def _reweighted(self, region: int) -> None:
        if self.shown is None:
            return
        if region >= 0 and (self.source == OTHER or region != self.region):
            self.show_source(MAIN)
            self.show_region(region)  # an undo is never out of sight
        else:
            self.refresh()

    def _spread(self, band: int) -> None:
        built, self.band_number = self.document.built, band
        for shown in (built.main, built.other) if built else ():
            if shown and shown.allocation and band < len(shown.allocation.by_region):
                shown.show_band(band)

    def show_band(self, band: int) -> None:
        self._spread(band)
        self.show_region(self.region)

    def show_quantity(self, quantity: str) -> None:
        self.quantity = quantity
        self.refresh()

    def show_source(self, source: int) -> None:
        built = self.document.built
        if built is None or built.other is None or source == self.source:
            return
        if source == DIFFERENCE:
            enclosing_grid(built.main.live.grid, built.other.live.grid)
        region = self.region
        if self.source == OTHER:
            region = next((own for own, its in built.partners.items() if its == region), 0)
        if source == OTHER:
            region = built.partners.get(region, 0)
        self.source, self.shown = source, built.other if source == OTHER else built.main
        self.show_region(region)

    def show_region(self, region: int) -> None:
        built, shown, old = self.document.built, self.shown, self.sheet
        if built is None or shown is None:
            return
        self.region, grid, cells = region, shown.live.grid, shown.live.cells(region)
        if self.source != OTHER:
            self.document.region_key = shown.names.keys[region]
        self._pair = []
        if self.source == DIFFERENCE and built.other:
            grid = enclosing_grid(grid, built.other.live.grid)
            for each, own in ((shown, region), (built.other, built.partners.get(region, -1))):
                self._pair.append((each, own, cells_on(grid, each.live.grid, each.live.cells(own))))
            cells = np.union1d(self._pair[0][2], self._pair[1][2])
        self.sheet = Sheet(grid, cells)
        self._compute()
        # Stay on the same spot if the region has it, and else go where most of it is.
        position = -1
        if old is not None and self.current >= 0 and old.grid.crs == grid.crs:
            position = self.sheet.position(cells_on(grid, old.grid, np.array([self.current]))[0])
        if position < 0 and len(own_cells := shown.live.cells(region)):
            top = own_cells[[shown.live.share[shown.live.entries.of_region(region)].argmax()]]
            position = self.sheet.position(cells_on(grid, shown.live.grid, top)[0])
        self.selection = np.array([position]) if position >= 0 else _NONE
        self.current, self.hover = int(cells[position]) if position >= 0 else -1, -1
        self.laid_out.emit()

    def refresh(self) -> None:
        if self.sheet is not None:
            self._compute()
            self.revalued.emit()

    def _compute(self) -> None:
        if self.shown is None or self.sheet is None:
            return
        if not self._pair:
            self.values = self.shown.live.values(self.region, self.quantity)
            self.edited = self.shown.live.edited(self.region)
            return
        first, second = ((c, each.live.values(own, self.quantity)) for each, own, c in self._pair)
        self.values = difference(self.sheet.cells, first, second)
        self.edited = np.zeros(len(self.values), dtype=bool)
        kinds = {bool(each.live.matrix.by_area[own]) for each, own, _ in self._pair if own >= 0}
        if self.quantity == PROXY and len(kinds) > 1:
            self.values[:] = np.nan  # people less square kilometres mean nothing
        if self.quantity == WEIGHT:
            self.values[~np.isin(self.sheet.cells, np.intersect1d(first[0], second[0]))] = np.nan

    def select(self, positions: np.ndarray, current: int) -> None:
        self.selection, self.current = positions, current
        self.selected.emit()

    def set_hover(self, cell: int) -> None:
        if cell != self.hover:
            self.hover = cell
            self.hovered.emit()

    def editable(self) -> Shown:
        """The matrix on show, if its weights can be edited."""
        if self.shown is None:
            raise EmisGridError(tr("There is no matrix yet. Build one under Set-up."))
        if self.source != MAIN:
            raise EmisGridError(
                tr("A comparison cannot be edited. Switch back to the first matrix.")
            )
        return self.shown

    def _chosen(self) -> np.ndarray:
        self.editable()
        if not len(self.selection):
            raise EmisGridError(tr("Select some of the region's cells first."))
        return self.selection

    def set_weights(self, positions: np.ndarray, weights: np.ndarray | float, text: str) -> None:
        self.editable()
        self.document.edit(self.region, positions, np.zeros(len(positions)) + weights, text)

    def fill(self, weight: float) -> None:
        self.set_weights(self._chosen(), weight, tr("set weights"))

    def multiply(self, factor: float) -> None:
        if factor < 0:
            raise EmisGridError(tr("A weight cannot be negative. Multiply by 0 or more."))
        chosen = self._chosen()
        with np.errstate(over="ignore"):
            weights = self.editable().live.values(self.region, WEIGHT)[chosen] * factor
        self.set_weights(chosen, weights, tr("multiply weights"))

    def reset(self) -> None:
        chosen, live = self._chosen(), self.editable().live
        own = live.own_weight[live.entries.of_region(self.region)]
        self.set_weights(chosen, own[chosen], tr("reset weights"))
