"""An output layer of polygons that are not boxes."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsFeature, QgsField, QgsFields, QgsGeometry, QgsWkbTypes
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QVariant

from ..core.regions import Features
from ..formats.staging import writing
from .layers import qgis_crs
from .outputs import TableOutput


class ShapeOutput(TableOutput):
    def write_shapes(self, features: Features) -> None:
        """The features that have a geometry, with their fields as text."""
        run, fields = self._run, QgsFields()
        for name in features.attributes:
            fields.append(QgsField(name, QVariant.String))
        made = []
        for data, *texts in zip(features.geometries, *features.attributes.values()):
            if data:
                geometry, feature = QgsGeometry(), QgsFeature(fields)
                geometry.fromWkb(data)
                geometry.get().dropZValue()
                geometry.get().dropMValue()
                geometry.convertToMultiType()
                feature.setGeometry(geometry)
                feature.setAttributes(texts)
                made.append(feature)
        place = {self._name: str(self.path)} if self._is_file() else run.parameters
        with writing(self.path if self._is_file() else Path(self.destination)):
            sink, name = run.algorithm.parameterAsSink(
                place,
                self._name,
                run.context,
                fields,
                QgsWkbTypes.Type.MultiPolygon,
                qgis_crs(features.crs),
            )
            try:
                if not sink.addFeatures(made):
                    raise OSError(sink.lastError() or "a feature was refused")
            finally:
                sip.delete(sink)  # closes the file
        if not self._is_file():
            run.results[self._name] = self.destination = name
