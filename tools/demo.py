"""Runs the main job on the sample data through Processing, and draws the map.

Usage: demo.py [FOLDER]. The default folder is build/demo.
"""

from __future__ import annotations

import shutil
import sys
from pathlib import Path
from typing import Any

from headless import ROOT, start_qgis

SAMPLE = ROOT / "resources" / "sample"
WIDTH, HEIGHT = 1800, 720


def allocate(folder: Path) -> Any:
    """Run the algorithm as its dialog would, and return the styled layer."""
    import processing
    from qgis.core import QgsProcessingFeedback, QgsProject

    class Printed(QgsProcessingFeedback):
        def pushWarning(self, text: str) -> None:
            print(f"Note: {text}")

    parameters = {
        "INPUT": str(folder / "countries.gpkg"),
        "TOTALS": str(SAMPLE / "electricity_co2.csv"),
        "PROXY": str(SAMPLE / "population.tif"),
        "CELL_SIZE": 0.5,
        "OUTPUT": str(folder / "emissions.tif"),
        "HTML": str(folder / "balance.html"),
    }
    result = processing.runAndLoadResults("emisgrid:allocate", parameters, feedback=Printed())
    print("\nCO2 from electricity, spread by town population, in Mt/yr")
    for name in ("TOTAL", "GRIDDED", "OUTSIDE", "UNMATCHED"):
        print(f"  {name.lower():<10}{result[name]:>12,.3f}")
    (layer,) = QgsProject.instance().mapLayers().values()
    return layer


def save_project(folder: Path, emissions: Any) -> list[Any]:
    from qgis.core import QgsFillSymbol, QgsProject, QgsReferencedRectangle, QgsVectorLayer

    project = QgsProject.instance()
    countries = QgsVectorLayer(str(folder / "countries.gpkg"), "Countries", "ogr")
    look = {"color": "232,234,238", "outline_color": "165,170,180", "outline_width": "0.1"}
    countries.renderer().setSymbol(QgsFillSymbol.createSimple(look))
    project.layerTreeRoot().addLayer(project.addMapLayer(countries, False))
    project.setCrs(emissions.crs())
    view = QgsReferencedRectangle(emissions.extent(), emissions.crs())
    project.viewSettings().setDefaultViewExtent(view)
    if not project.write(str(folder / "demo.qgz")):
        raise SystemExit(project.error())
    return [emissions, countries]


def draw(path: Path, layers: list[Any]) -> None:
    from qgis.core import QgsMapRendererSequentialJob, QgsMapSettings, QgsRectangle
    from qgis.PyQt.QtCore import QSize
    from qgis.PyQt.QtGui import QPainter

    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setExtent(QgsRectangle(-180, -60, 180, 84))
    settings.setOutputSize(QSize(WIDTH, HEIGHT))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    image = job.renderedImage()
    painter = QPainter(image)
    legend = layers[0].renderer().legendSymbologyItems()[1:]
    top = HEIGHT - 24 * len(legend) - 20
    painter.drawText(24, top - 12, f"{layers[0].name()}, for each 0.5° cell")
    for row, (label, colour) in enumerate(reversed(legend)):
        painter.fillRect(24, top + 24 * row, 30, 20, colour)
        painter.drawText(62, top + 24 * row + 16, label)
    painter.end()
    if not image.save(str(path)):
        raise SystemExit(f"Cannot write {path}")


def main() -> None:
    folder = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else ROOT / "build" / "demo"
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(SAMPLE / "countries.gpkg", folder / "countries.gpkg")
    start_qgis()
    draw(folder / "map.png", save_project(folder, allocate(folder)))
    print(f"\nIn {folder}: emissions.tif, map.png, balance.html and the project demo.qgz")


if __name__ == "__main__":
    main()
