"""The Processing provider. Loading it imports no science: that waits until an algorithm runs."""

from __future__ import annotations

import importlib
import inspect
import pkgutil
from contextlib import suppress

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider, QgsSettings
from qgis.PyQt.QtGui import QIcon

from ..core.resources import RESOURCES
from ..inventory.caching import settings as cache_settings
from . import toolbox
from .base import ICON, Algorithm, tr

CACHE_SIZE = "EMISGRID_CACHE_MB"


def _cache_size() -> float:
    """What Processing's options have saved. This may be called on any thread."""
    saved = QgsSettings().value(f"Processing/Configuration/{CACHE_SIZE}")
    try:
        return max(int(saved), 0)
    except (TypeError, ValueError):
        return cache_settings.DEFAULT_MB


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "emisgrid"

    def name(self) -> str:
        return "EmisGrid"

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def load(self) -> bool:
        # Scripts may add the provider to a QGIS that has no Processing plugin, and so no options.
        with suppress(ImportError):
            from processing.core.ProcessingConfig import ProcessingConfig, Setting

            title = tr("Cache of matrices, in MB (0 switches it off)")
            default = cache_settings.DEFAULT_MB
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            setting = Setting(self.name(), CACHE_SIZE, title, default, valuetype=Setting.INT)
            ProcessingConfig.addSetting(setting)
            setting.read()
        cache_settings.preference = _cache_size
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        cache_settings.preference = None
        with suppress(ImportError, KeyError):
            from processing.core.ProcessingConfig import ProcessingConfig

            ProcessingConfig.removeSetting(CACHE_SIZE)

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
