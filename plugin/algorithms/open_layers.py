"""The project's layers on files that a run replaces. Off the main thread there are none."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QThread


def layer_file(layer: QgsMapLayer) -> Path | None:
    """The file that a layer reads, if any."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = parts.get("path") or ""
    variable_of = re.match(r'\w+:"(.+)":', path)
    return Path(variable_of[1] if variable_of else path) if path else None


def _layers(*more: QgsMapLayer) -> Iterator[tuple[QgsMapLayer, Path]]:
    project = QgsProject.instance()
    if QThread.currentThread() == project.thread():
        for layer in (*project.mapLayers().values(), *more):
            if path := layer_file(layer):
                yield layer, path


def being_edited() -> dict[Path, str]:
    """The files of layers in edit mode, with the layers' names."""
    return {path: layer.name() for layer, path in _layers() if layer.isEditable()}


def reopen(files: Collection[Path], context: QgsProcessingContext) -> None:
    """A layer would go on showing the old file, and Processing would not load the new one."""
    names = {file.name for file in files}
    stale = [
        (layer, layer.source(), path)
        for layer, path in _layers(*context.temporaryLayerStore().mapLayers().values())
        if path.name in names and path.resolve() in files
    ]
    # Layers on one file share its handle, so all let go before any opens it again.
    for layer, _, path in stale:
        if isinstance(layer, QgsRasterLayer):
            _set_source(layer, "")
            with suppress(OSError):  # the old file's statistics, which GDAL saved just now
                Path(f"{path}.aux.xml").unlink()
        else:
            layer.reload()
    for layer, source, _ in stale:
        _set_source(layer, source)
        layer.triggerRepaint()


def _set_source(layer: QgsMapLayer, source: str) -> None:
    options = QgsDataProvider.ProviderOptions()
    layer.setDataSource(source, layer.name(), layer.providerType(), options)
