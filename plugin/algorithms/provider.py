"""The Processing provider. Loading it imports no science: that waits until an algorithm runs."""

from __future__ import annotations

import importlib
import inspect
import pkgutil

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import toolbox
from .base import ICON, RESOURCES, Algorithm


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "emisgrid"

    def name(self) -> str:
        return "EmisGrid"

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def loadAlgorithms(self) -> None:
        for found in pkgutil.iter_modules(toolbox.__path__):
            module = importlib.import_module(f"{toolbox.__name__}.{found.name}")
            for _, kind in inspect.getmembers(module, inspect.isclass):
                if issubclass(kind, Algorithm) and kind.__module__ == module.__name__:
                    self.addAlgorithm(kind())
        for path in sorted((RESOURCES / "models").glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                model.setSourceFilePath(str(path))
                self.addAlgorithm(model)

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportsNonFileBasedOutput(self) -> bool:
        return True
