"""The project's layers on files that a run replaces. Off the main thread there are none."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject, QgsProviderRegistry, QgsRasterLayer
from qgis.PyQt.QtCore import QThread


def layer_file(layer: QgsMapLayer) -> Path | None:
    """The file that a layer reads, if any."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return Path(parts["path"]) if parts.get("path") else None


def _layers() -> Iterator[tuple[QgsMapLayer, Path]]:
    project = QgsProject.instance()
    if QThread.currentThread() == project.thread():
        for layer in project.mapLayers().values():
            if path := layer_file(layer):
                yield layer, path


def being_edited() -> dict[Path, str]:
    """The files of layers in edit mode, with the layers' names."""
    return {path: layer.name() for layer, path in _layers() if layer.isEditable()}


def reopen(files: Collection[Path]) -> None:
    """A layer would go on showing the old file, and Processing would not load the new one."""
    names = {file.name for file in files}
    for layer, path in _layers():
        if path.name in names and path.resolve() in files:
            layer.reload()
            if isinstance(layer, QgsRasterLayer):
                with suppress(OSError):  # the old file's statistics, which GDAL saved just now
                    Path(f"{path}.aux.xml").unlink()
            options = QgsDataProvider.ProviderOptions()
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
            layer.triggerRepaint()
