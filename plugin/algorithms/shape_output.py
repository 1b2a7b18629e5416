"""An output layer of polygons that are not boxes."""

from __future__ import annotations

from qgis.core import QgsFeature, QgsField, QgsFields, QgsGeometry, QgsWkbTypes

from ..core.geometry.regions import Features
from .outputs import FIELD_TYPES, TableOutput


class ShapeOutput(TableOutput):
    def write_shapes(self, features: Features) -> None:
        """The features that have a geometry, with their fields as text."""
        fields = QgsFields()
        for name in features.attributes:
            fields.append(QgsField(name, FIELD_TYPES[str]))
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
        self._store(fields, QgsWkbTypes.Type.MultiPolygon, features.crs, made)
