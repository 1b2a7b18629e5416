"""A file output, and the name and style that its layer gets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Callable

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from ...core.errors import EmisGridError
from ...core.quantities.bands import Band
from ...core.quantities.colours import Scale
from ...formats.staging import write_text
from ..run import Run
from . import styling


class Styler(QgsProcessingLayerPostProcessorInterface):
    """QGIS takes over the C++ object only, so the Python one is kept here while that lives."""

    alive: list[Styler] = []  # noqa: RUF012

    def __init__(self, style: Callable[[QgsMapLayer], None]) -> None:
        super().__init__()
        self._style = style
        Styler.alive[:] = [styler for styler in Styler.alive if not sip.isdeleted(styler)] + [self]

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self._style(layer)
        # Later QGIS versions put the layer into the tree only after this call.
        QTimer.singleShot(0, partial(_show_legend, layer.id()))


def _show_legend(layer_id: str) -> None:
    node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
    if node is not None:
        node.setExpanded(False)  # the view follows only a change
        node.setExpanded(True)


class Output:
    """A file output. Make it before the work starts, so that a bad place is refused at once.

    It is false if the user has not asked for it.
    """

    def __init__(self, run: Run, name: str, suffixes: Sequence[str] = ()) -> None:
        self._run, self._name = run, name
        self.destination = self._destination()
        if self and self._is_file():
            if suffixes and Path(self.destination).suffix.lower() not in suffixes:
                raise EmisGridError(
                    f"{name} cannot be written as '{Path(self.destination).name}'. End its name "
                    f"in {' or '.join(suffixes)}."
                )
            self.path = run.staging.reserve(Path(self.destination))
            """Where to write."""
            run.results[name] = self.destination

    def _destination(self) -> str:
        run = self._run
        definition = run.algorithm.parameterDefinition(self._name)
        if run.value(self._name) is None:
            return ""
        read = (
            run.algorithm.parameterAsFileOutput
            if definition.type() == "fileDestination"
            else run.algorithm.parameterAsOutputLayer
        )
        return str(read(run.parameters, self._name, run.context))

    def _is_file(self) -> bool:
        return True

    def __bool__(self) -> bool:
        return bool(self.destination)

    def present(self, title: str, style: Callable[[QgsMapLayer], None] | None = None) -> None:
        """Name and style the layer, if it is going to be loaded."""
        context, run = self._run.context, self._run
        if not context.willLoadLayerOnCompletion(self.destination):
            return
        details = context.layerToLoadOnCompletionDetails(self.destination)
        if details.name in (
            "",
            run.algorithm.parameterDefinition(self._name).description(),
            self._name,
        ):
            details.name, details.forceName = title, True
        if style:
            details.setPostProcessor(Styler(style))

    def write_text(self, text: str) -> None:
        write_text(self.path, text)


class RasterOutput(Output):
    def __init__(self, run: Run, name: str = "OUTPUT") -> None:
        super().__init__(run, name, (".tif", ".tiff"))

    def present_band(self, band: Band, scale: Scale) -> None:
        """Show the first band on the logarithmic scale."""
        self.present(
            styling.title(band), lambda layer: styling.style_raster(layer, scale, band.unit)
        )
