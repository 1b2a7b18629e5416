"""The Checks tab: the balance, what needs a look, and the chart by latitude."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QLabel,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ...plugin.algorithms.base import tr
from ...plugin.core.spreading.explain import by_latitude
from .. import wording
from ..canvas.link import MapLink
from ..guard import guarded
from ..model.focus import MAIN, Focus
from ..widgets import narrow, plain_label, row
from .chart import LatitudeChart
from .findings import Finding, findings, locate_key

_FINDING = Qt.ItemDataRole.UserRole


class ChecksPage(QWidget):
    counted = pyqtSignal(int)

    def __init__(self, focus: Focus, link: MapLink) -> None:
        super().__init__()
        self.focus, self._link = focus, link
        self._found: dict[str, list[Finding]] | None = None
        self._edits = focus.document.edits
        self.balance, self.chart = plain_label(), LatitudeChart()
        self.tree = QTreeWidget(headerHidden=True, indentation=14, accessibleName=tr("Checks"))
        self.tree.setMinimumHeight(60)
        self.tree.setUniformRowHeights(True)
        self.scope = narrow(QComboBox(accessibleName=tr("Regions in the chart")))
        self.scope.addItems(["", tr("All regions")])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addWidget(self.balance)
        layout.addWidget(self.tree, 2)
        layout.addLayout(row(QLabel(tr("By latitude")), self.scope, wide=self.scope))
        layout.addWidget(self.chart, 3)
        self._later = QTimer(self, singleShot=True, interval=300, timeout=self.refresh)
        self.tree.currentItemChanged.connect(self._go)
        self.tree.itemClicked.connect(self._go)
        self.scope.activated.connect(self._draw)
        focus.document.rebuilt.connect(self._rebuilt)
        focus.document.reweighted.connect(self._refresh_later)
        focus.laid_out.connect(self._refresh_later)
        focus.laid_out.connect(self._draw)
        focus.revalued.connect(self._draw)

    @guarded
    def _rebuilt(self) -> None:
        self._edits = self.focus.document.edits
        self.refresh()

    @guarded
    def _refresh_later(self) -> None:
        self._later.start()

    @guarded
    def showEvent(self, event: object) -> None:
        self.refresh()
        self._draw()

    @guarded
    def refresh(self) -> None:
        document, found = self.focus.document, {}
        built = document.built
        self.balance.setText(self._balance())
        if built is not None:
            if document.edits is not self._edits and built.strays:  # an edit renumbers the rows
                built.strays = built.find_strays(document.edits)
            self._edits = document.edits
            found = findings(built, document.edits, self.focus.band_number)
        if found != self._found or not found:
            self._found = found
            self._list(found, built is not None)
            self.counted.emit(sum(map(len, found.values())))

    def _balance(self) -> str:
        built = self.focus.document.built
        if built is None or built.main.allocation is None:
            return tr("There are no totals to check yet.")
        balance, live = built.main.allocation.balances()[self.focus.band_number], built.main.live
        parts = balance.total, live.field.sum(), live.totals @ live.outside, balance.unmatched
        text = tr("Total {} {unit} = {} gridded + {} outside the grid + {} unmatched.")
        return text.format(*(wording.number(part, 6) for part in parts), unit=balance.unit)

    def _list(self, found: dict[str, list[Finding]], built: bool) -> None:
        self.tree.clear()
        if built and not found:
            QTreeWidgetItem(self.tree, [tr("Nothing needs attention.")])
        for heading, some in found.items():
            top = QTreeWidgetItem(self.tree, [f"{heading} ({len(some):,})"])
            font = top.font(0)
            font.setBold(True)
            top.setFont(0, font)
            for finding in some:
                item = QTreeWidgetItem(top, [finding.text])
                item.setToolTip(0, wording.tooltip(finding.text))
                item.setData(0, _FINDING, finding)
            top.setExpanded(len(some) <= 5 or len(found) == 1)

    @guarded
    def _go(self, item: QTreeWidgetItem | None) -> None:
        document = self.focus.document
        finding = item.data(0, _FINDING) if item else None
        if finding is None or document.built is None:
            return
        told = bool(finding.key) or len(finding.text) > 60
        finding = locate_key(document.built, finding.key) if finding.key else finding
        document.told.emit(finding.text if told else "", False)
        if finding.region >= 0:
            self.focus.show_source(MAIN)
            self.focus.show_region(finding.region)
            self._link.zoom_to_region()
        elif finding.place is not None:
            box, crs = finding.place
            self._link.zoom_to(box, crs, margin=2)

    @guarded
    def _draw(self) -> None:
        focus = self.focus
        if self.isVisible():
            self.scope.setItemText(0, focus.label)
            region = None if self.scope.currentIndex() else focus.region
            if focus.shown is None or focus.band is None:
                self.chart.plot(None, "")
            else:
                self.chart.plot(by_latitude(focus.shown.live, region), focus.band.unit)
