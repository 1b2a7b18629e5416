"""The two examples of the menu."""

from __future__ import annotations

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFillSymbol,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...plugin.algorithms.base import tr
from ...plugin.algorithms.open_layers import layer_file
from ...plugin.algorithms.outputs.styling import style_raster
from ...plugin.core.errors import EmisGridError
from ...plugin.core.quantities.colours import Scale
from ...plugin.core.resources import RESOURCES
from .state import Setup, State


def _layer(file: str, name: str, fill: str = "", line: str = "") -> str:
    """The id of the sample's layer, which is added unless the project has it."""
    project, path = QgsProject.instance(), RESOURCES / "sample" / file
    for known in project.mapLayers().values():
        if known.isValid() and (own := layer_file(known)) and own.resolve() == path:
            return str(known.id())
    raster = path.suffix == ".tif"
    layer: QgsMapLayer = (QgsRasterLayer if raster else QgsVectorLayer)(str(path), name)
    if not layer.isValid():
        raise EmisGridError(
            tr("The example's file '{}' cannot be read. Reinstall EmisGrid.").format(file)
        )
    if raster:
        style_raster(layer, Scale(1e3, 1e7), tr("people"))
    else:
        layer.setReadOnly(True)  # an update of the plugin would undo any edit
    if fill:
        style = {"color": fill, "outline_color": line, "outline_width": "0.2"}
        layer.renderer().setSymbol(QgsFillSymbol.createSimple(style))
    project.addMapLayer(layer, False)
    node = project.layerTreeRoot().insertLayer(0, layer)
    node.setItemVisibilityChecked(not raster)
    node.setExpanded(True)  # the panel may have opened the legend without telling the node
    node.setExpanded(False)
    return str(layer.id())


def add_example(name: str) -> State:
    """Add the layers of `peru-ecuador` or `world`, and return its set-up."""
    project = QgsProject.instance()
    if not project.crs().isValid():
        project.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    people = _layer("population.tif", tr("Population"))
    world = _layer("countries.gpkg", tr("Countries"), "240,240,236", "175,175,175")
    if name == "world":
        totals = _layer("electricity_co2.csv", tr("CO2 from electricity"))
        setup = Setup(world, "iso_a3", totals, proxy=people, proxy_on_land=True, cell_size=1.0)
        return State(setup, region="IND")
    by_eye = _layer("peru_ecuador_by_eye.csv", tr("By eye (1985)"))
    totals = _layer("peru_ecuador_1980.csv", tr("Totals of 1980"))
    regions = _layer("peru_ecuador.gpkg", tr("Peru and Ecuador"), "226,226,218", "90,90,90")
    return State(Setup(regions, "iso_a3", totals, cell_size=5.0, other=by_eye), region="PER")
