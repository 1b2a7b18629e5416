"""An algorithm's outputs: where each goes, how it is written, and how it looks once loaded."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable

from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRectangle,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QMetaType, QTimer, QVariant

from ..core.errors import EmisGridError
from ..core.progress import Progress, silent
from ..core.quantities.balance import BalanceRow
from ..core.quantities.bands import Band
from ..core.quantities.colours import Scale
from ..core.spreading.shares import Shares
from ..formats.reports.balance import balance_page
from ..formats.staging import writing
from ..formats.tabular.tables import write_table
from ..inventory.fields import Outcome
from ..totals.table import Table
from ..totals.weighting.matrices import matrix_columns, matrix_rows
from . import styling
from .base import tr
from .layers import qgis_crs
from .run import Run

FIELD_TYPES = (
    {str: QMetaType.Type.QString, float: QMetaType.Type.Double, int: QMetaType.Type.Int}
    if Qgis.versionInt() >= 33800  # which deprecates the others
    else {str: QVariant.String, float: QVariant.Double, int: QVariant.Int}
)
_BALANCE_TYPES = (str, str, str, int, float, float, float, float, str, str)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """QGIS takes over the C++ object only, so the Python one is kept here while that lives."""

    alive: list[_Styler] = []  # noqa: RUF012

    def __init__(self, style: Callable[[QgsMapLayer], None]) -> None:
        super().__init__()
        self._style = style
        _Styler.alive[:] = [styler for styler in _Styler.alive if not sip.isdeleted(styler)] + [
            self
        ]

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
            details.setPostProcessor(_Styler(style))

    def write_text(self, text: str) -> None:
        with writing(self.path):
            self.path.write_text(text, encoding="utf-8")


class RasterOutput(Output):
    def __init__(self, run: Run, name: str = "OUTPUT") -> None:
        super().__init__(run, name, (".tif", ".tiff"))

    def present_band(self, band: Band, scale: Scale) -> None:
        """Show the first band on the logarithmic scale."""
        self.present(
            styling.title(band), lambda layer: styling.style_raster(layer, scale, band.unit)
        )


class TableOutput(Output):
    """A feature sink. A file is staged; QGIS itself makes memory and database layers."""

    def _destination(self) -> str:
        value = self._run.value(self._name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink.value(self._run.context.expressionContext())[0]
        self._elsewhere = value == QgsProcessing.TEMPORARY_OUTPUT or bool(
            re.match(r"\w{2,}:", str(value))
        )
        return str(value) if self._elsewhere else super()._destination() if value else ""

    def _is_file(self) -> bool:
        return not self._elsewhere

    def write_table(self, table: Table, progress: Progress = silent) -> None:
        """Columns take the type of their values; `year` is a whole number even when empty."""
        columns: dict[str, type] = {}
        for i, name in enumerate(table.columns):
            kinds = {type(row[i]) for row in table.rows} - {type(None)}
            numeric = bool(kinds) and all(issubclass(kind, (int, float)) for kind in kinds)
            columns[name] = int if name == "year" else float if numeric else str

        def rows() -> Iterable[list[Any]]:
            for number, row in enumerate(table.rows):
                if number % 1000 == 0:
                    progress(number / len(table))
                yield [
                    None if v is None or v != v else kind(v)
                    for kind, v in zip(columns.values(), row)
                ]

        self.write(columns, rows())

    def write(
        self, columns: Mapping[str, type], rows: Iterable[Sequence[Any]], crs: str = ""
    ) -> None:
        """With a `crs`, each row is drawn as the box in its columns west, south, east and north."""
        if self._is_file() and self.path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            write_table(self.path, list(columns), rows)
            return
        fields = QgsFields()
        for name, kind in columns.items():
            fields.append(QgsField(name, FIELD_TYPES[kind]))
        shape = QgsWkbTypes.Type.Polygon if crs else QgsWkbTypes.Type.NoGeometry
        features = _features(fields, rows, list(columns).index("west") if crs else None)
        self._store(fields, shape, crs, features)

    def _store(
        self, fields: QgsFields, shape: Any, crs: str, features: Iterable[QgsFeature]
    ) -> None:
        run, reference = self._run, qgis_crs(crs)
        if self._elsewhere:
            self._spare_input_tables()
            # Rows are made first, so that cancelling leaves no half-filled table in a database.
            made = (
                list(features)
                if not self.destination.startswith(("memory:", QgsProcessing.TEMPORARY_OUTPUT))
                else features
            )
            sink, self.destination = run.algorithm.parameterAsSink(
                run.parameters, self._name, run.context, fields, shape, reference
            )
            run.results[self._name] = self.destination
            with writing(Path(self.destination)):
                _fill(sink, made)
            return
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = QgsVectorFileWriter.driverForExtension(self.path.suffix) or "GPKG"
        options.fileEncoding = "UTF-8"
        options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(options.driverName)
        with writing(self.path):
            writer = QgsVectorFileWriter.create(
                str(self.path), fields, shape, reference, run.context.transformContext(), options
            )
            with _gdal_failures() as failures:
                try:
                    if writer.hasError():
                        raise OSError(writer.errorMessage())
                    count = _fill(writer, features)
                finally:
                    sip.delete(writer)
            # The last rows reach the disk as the file closes, and a failure then is not reported.
            if failures or not _holds(self.path, count, len(fields)):
                raise OSError("only part of it was stored")

    def _spare_input_tables(self) -> None:
        """A new table may go into an input's GeoPackage, but not in the place of the input."""
        if not self.destination.startswith("ogr:"):
            return
        uri = QgsDataSourceUri(self.destination.removeprefix("ogr:"))
        if (Path(uri.database()).resolve(), uri.table().casefold()) in self._run.tables_read:
            raise EmisGridError(
                f"The table '{uri.table()}' of '{uri.database()}' is also an input. Choose "
                "another name."
            )


@contextmanager
def _gdal_failures() -> Iterator[list[str]]:
    """Those on this thread, which QGIS does not always pass on."""
    failures: list[str] = []

    def note(level: int, number: int, text: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(text)

    gdal.PushErrorHandler(note)
    try:
        yield failures
    finally:
        gdal.PopErrorHandler()


def _holds(path: Path, rows: int, columns: int) -> bool:
    layer = QgsVectorLayer(str(path), "", "ogr")
    if layer.featureCount() != rows:
        return False
    if path.suffix.lower() != ".shp" or not rows:
        return True
    # Its count comes from the shapes, and the columns are in a file of their own.
    return len(layer.fields()) == columns and layer.getFeature(rows - 1).isValid()


def _features(
    fields: QgsFields, rows: Iterable[Sequence[Any]], west: int | None
) -> Iterable[QgsFeature]:
    for row in rows:
        feature = QgsFeature(fields)
        feature.setAttributes(list(row))
        if west is not None and row[west] is not None:
            feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(*row[west : west + 4])))
        yield feature


def _fill(sink: QgsFeatureSink, features: Iterable[QgsFeature]) -> int:
    count, features = 0, iter(features)
    while batch := list(itertools.islice(features, 5_000)):
        if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
            raise OSError(sink.lastError() or "a row was refused")
        count += len(batch)
    return count


def write_matrix(output: TableOutput, shares: Shares, progress: Progress = silent) -> None:
    grid = shares.matrix.grid
    columns = {name: str if name in ("region", "crs") else float for name in matrix_columns(grid)}
    output.write(columns, matrix_rows(shares, progress), grid.crs)
    output.present(tr("Allocation matrix"), lambda layer: styling.style_matrix(layer, grid))


class BalanceOutputs:
    """`REPORT`, `HTML`, the four numbers and the log."""

    def __init__(self, run: Run) -> None:
        self._run, self._table, self._page = run, TableOutput(run, "REPORT"), Output(run, "HTML")

    def write(self, outcome: Outcome, inputs: Mapping[str, str]) -> None:
        run, first = self._run, outcome.balances[0]
        if self._table:
            rows = (row for balance in outcome.balances for row in balance.rows)
            self._table.write(dict(zip(BalanceRow._fields, _BALANCE_TYPES)), rows)
            self._table.present(tr("Mass balance"))
        if self._page:
            self._page.write_text(balance_page(outcome.balances, outcome.notes, inputs))
        run.tell(outcome.notes)
        for balance in outcome.balances:
            run.feedback.pushInfo(str(balance))
        run.results.update(
            TOTAL=first.total,
            GRIDDED=first.gridded,
            OUTSIDE=first.outside,
            UNMATCHED=first.unmatched,
        )
