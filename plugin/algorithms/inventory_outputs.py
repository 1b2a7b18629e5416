"""The outputs of runs with point sources or many sources: a wider balance, and grouped layers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer

from ..core.balance import Balance
from ..core.bands import Band
from ..core.colours import Scale
from ..core.notes import Note
from ..formats.balance_report import balance_page
from ..inventory.fields import Outcome
from ..inventory.running import REPORT_COLUMNS, balance_records
from ..inventory.writers import Writer
from . import styling
from .base import tr
from .outputs import _BALANCE_TYPES, BalanceOutputs, Output

_BALANCES_LOGGED = 40


class SourceBalanceOutputs(BalanceOutputs):
    """With point sources or several proxies, the table also has `points` and `proxy`."""

    def write(self, outcome: Outcome, inputs: Mapping[str, str]) -> None:
        if outcome.balances[0].points:
            self.write_all(outcome.balances, outcome.notes, inputs, outcome.balances[0])
        else:
            super().write(outcome, inputs)

    def write_all(
        self,
        balances: Sequence[Balance],
        notes: Sequence[Note],
        inputs: Mapping[str, str],
        first: Balance,
    ) -> None:
        """`first` is the balance of the first band, which may be a sum of the others."""
        run = self._run
        if self._table:
            columns = dict(zip(REPORT_COLUMNS, (*_BALANCE_TYPES, float, str)))
            self._table.write(columns, balance_records(balances, run.stage(0.95, 0.99)))
            self._table.present(tr("Mass balance"))
        if self._page:
            self._page.write_text(balance_page(balances, notes, inputs, first))
        run.tell(notes)
        for balance in balances[:_BALANCES_LOGGED]:
            run.feedback.pushInfo(str(balance))
        masses = first.total, first.gridded, first.outside, first.unmatched
        run.results.update(zip(("TOTAL", "GRIDDED", "OUTSIDE", "UNMATCHED"), masses))


class _Map(NamedTuple):
    band: Band
    source: str
    number: int
    scale: Scale


class InventoryOutput(Output):
    """The file of an inventory. It loads as a group with a layer for each substance and source."""

    def present_fields(self, title: str, writer: Writer) -> None:
        """Layers show the first year, on a scale that suits all years."""
        maps: dict[tuple[str, str], _Map] = {}
        for field, (output, scale) in enumerate(zip(writer.outputs, writer.scales)):
            kind = output.band.substance, output.band.source
            new = _Map(output.band, *writer.layer(Path(self.destination), field), scale)
            first = maps.setdefault(kind, new)
            maps[kind] = first._replace(scale=first.scale | scale)
        shown, context = list(maps.values()), self._run.context
        waiting = context.layersToLoadOnCompletion()
        if self.destination in waiting and shown[0].source != self.destination:
            # QGIS cannot open a NetCDF file of several variables, only one of the variables.
            waiting[shown[0].source] = waiting.pop(self.destination)
            context.setLayersToLoadOnCompletion(waiting)
            self.destination = shown[0].source
        self.present(styling.title(shown[0].band), partial(_show, title, shown))


def _show(title: str, maps: Sequence[_Map], layer: QgsMapLayer) -> None:
    first = maps[0]
    styling.style_raster(layer, first.scale, first.band.unit, first.number)
    if len(maps) > 1:
        # Later QGIS versions put the layer into the tree only after this call.
        QTimer.singleShot(0, partial(_group, title, maps, layer.id()))


def _group(title: str, maps: Sequence[_Map], first_id: str) -> None:
    project = QgsProject.instance()
    node = project.layerTreeRoot().findLayer(first_id)
    if node is None:
        return
    parent = node.parent()
    group = parent.insertGroup(parent.children().index(node), title)
    several = len({own.band.substance for own in maps}) > 1
    homes: dict[str, QgsLayerTreeGroup] = {}
    for own in maps:
        substance, first = own.band.substance, own is maps[0]
        if substance not in homes:
            homes[substance] = group.addGroup(substance) if several else group
            homes[substance].setExpanded(first)
        layer = node.layer() if first else QgsRasterLayer(own.source, styling.title(own.band))
        if not first:
            styling.style_raster(layer, own.scale, own.band.unit, own.number)
            project.addMapLayer(layer, False)
        added = homes[substance].addLayer(layer)
        added.setItemVisibilityChecked(first)
        added.setExpanded(first)
    parent.removeChildNode(node)
