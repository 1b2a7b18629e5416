"""Telling QGIS the times and heights of a raster's bands, as far as its version allows."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta

from qgis.core import (
    Qgis,
    QgsDateTimeRange,
    QgsDoubleRange,
    QgsRasterLayer,
    QgsRasterLayerTemporalProperties,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from ...core.quantities.steps import Period

BY_BAND = hasattr(QgsRasterLayerTemporalProperties, "setFixedRangePerBand")
"""From QGIS 3.38 one layer can play its bands. Before that, each step needs a layer."""
MOST_STEP_LAYERS = 48


def _range(period: Period) -> QgsDateTimeRange:
    start, end = (
        QDateTime.fromString(time.isoformat(timespec="seconds") + "Z", Qt.DateFormat.ISODate)
        for time in period
    )
    return QgsDateTimeRange(start, end, True, False)


def play_bands(layer: QgsRasterLayer, periods: Mapping[int, Period]) -> None:
    properties = layer.temporalProperties()
    properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    properties.setFixedRangePerBand({band: _range(period) for band, period in periods.items()})
    properties.setIsActive(True)


def show_during(layer: QgsRasterLayer, period: Period) -> None:
    properties = layer.temporalProperties()
    properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
    # QGIS 3.22 would also show it in the frame that ends just as it starts.
    properties.setFixedTemporalRange(_range((period[0] + timedelta(seconds=1), period[1])))
    properties.setIsActive(True)


def stack_bands(layer: QgsRasterLayer, layers: Mapping[int, tuple[float, float]]) -> None:
    """For the elevation controller."""
    properties = layer.elevationProperties()
    properties.setMode(Qgis.RasterElevationMode.FixedRangePerBand)
    properties.setFixedRangePerBand(
        {band: QgsDoubleRange(*limits, True, False) for band, limits in layers.items()}
    )
    properties.setEnabled(True)
