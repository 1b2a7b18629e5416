"""A file of many fields, loaded as a group of layers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QTimer

from ...core.quantities.bands import Band
from ...core.quantities.colours import Scale
from ...core.quantities.steps import span
from ...inventory.writing.writers import Writer
from ..base import tr
from . import styling, temporal
from .base import Output


class _Map(NamedTuple):
    """One substance from one source."""

    band: Band
    source: str
    number: int
    scale: Scale
    steps: Mapping[int, Band]
    """The bands at its height that are time steps, by their number."""
    stack: Mapping[int, tuple[float, float]]
    """Without time steps, the layer of each band of its year."""

    @property
    def title(self) -> str:
        band = self.band
        if not (temporal.BY_BAND and (self.steps or self.stack)):
            return styling.title(band)
        height = "{:g}-{:g} m".format(*band.layer) if band.layer and self.steps else ""
        name = " ".join(filter(None, (band.substance or "emissions", band.source, height)))
        return styling.title(replace(band, name=name))

    def style(self, layer: QgsRasterLayer) -> None:
        styling.style_raster(layer, self.scale, self.band.unit, self.number)
        if temporal.BY_BAND and self.steps:
            temporal.play_bands(layer, {n: span(band) for n, band in self.steps.items()})
        elif temporal.BY_BAND and self.stack:
            temporal.stack_bands(layer, self.stack)

    @property
    def needs_layers(self) -> bool:
        """Whether it plays only if each step is a layer."""
        return not temporal.BY_BAND and 1 < len(self.steps) <= temporal.MOST_STEP_LAYERS


def _map(writer: Writer, path: Path, fields: Sequence[int]) -> _Map:
    """It shows the first time, at the lowest height that emits, on a scale that suits all."""
    bands = {field: writer.outputs[field].band for field in fields}
    layer = bands[next((f for f in fields if writer.scales[f].high), fields[0])].layer
    level = [field for field in fields if bands[field].layer == layer]
    first, steps, stack = bands[level[0]], {}, {}
    if first.period:
        steps = {writer.layer(path, field)[1]: bands[field] for field in level}
    elif layer:
        own = [field for field in fields if bands[field].year == first.year]
        stack = {writer.layer(path, field)[1]: bands[field].layer or layer for field in own}
    scale = reduce(or_, (writer.scales[field] for field in (level if steps else fields)))
    return _Map(first, *writer.layer(path, level[0]), scale, steps, stack)


class InventoryOutput(Output):
    """The file of an inventory. It loads as a group with a layer for each substance and source."""

    def present_fields(self, title: str, writer: Writer) -> None:
        context = self._run.context
        if not context.willLoadLayerOnCompletion(self.destination):
            return
        kinds: dict[tuple[str, str], list[int]] = {}
        for field, output in enumerate(writer.outputs):
            kinds.setdefault((output.band.substance, output.band.source), []).append(field)
        shown = [_map(writer, Path(self.destination), fields) for fields in kinds.values()]
        if len(shown[0].steps) > temporal.MOST_STEP_LAYERS and not temporal.BY_BAND:
            text = (
                "Over {} steps play in the Temporal Controller only from QGIS 3.38. Choose a step "
                "as the band in the layer's Symbology."
            )
            self._run.feedback.pushInfo(tr(text).format(temporal.MOST_STEP_LAYERS))
        self._run.afterwards.append(partial(self._load, title, shown))

    def _load(self, title: str, shown: Sequence[_Map]) -> None:
        if shown[0].source != self.destination:
            # QGIS opens only one variable of a NetCDF file, and Processing 3.22 not even that.
            context, layer = self._run.context, QgsRasterLayer(shown[0].source, shown[0].title)
            context.temporaryLayerStore().addMapLayer(layer)
            waiting = context.layersToLoadOnCompletion()
            waiting[layer.id()] = waiting.pop(self.destination)
            context.setLayersToLoadOnCompletion(waiting)
            self.destination = layer.id()
        self.present(shown[0].title, partial(_show, title, shown))


def _show(title: str, maps: Sequence[_Map], layer: QgsMapLayer) -> None:
    maps[0].style(layer)
    if len(maps) > 1 or maps[0].needs_layers:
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
        layer = node.layer() if first else _loaded(own)
        added = homes[substance].addLayer(layer)
        added.setItemVisibilityChecked(first)
        added.setExpanded(first)
        if first and own.needs_layers:
            _add_steps(own, layer, homes[substance])
    parent.removeChildNode(node)


def _loaded(own: _Map) -> QgsRasterLayer:
    layer = QgsRasterLayer(own.source, own.title)
    own.style(layer)
    QgsProject.instance().addMapLayer(layer, False)
    return layer


def _add_steps(own: _Map, first: QgsRasterLayer, home: QgsLayerTreeGroup) -> None:
    temporal.show_during(first, span(own.band))
    group = home.addGroup(tr("Later steps"))
    group.setExpanded(False)
    for number, band in list(own.steps.items())[1:]:
        layer = _loaded(own._replace(band=band, number=number))
        temporal.show_during(layer, span(band))
        group.addLayer(layer).setExpanded(False)
