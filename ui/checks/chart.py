"""Emissions by latitude, north up like the map: bars after the edits, a line before them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPalette, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget

from ...plugin.algorithms.base import tr
from ...plugin.core.spreading.explain import LatitudeSums
from .. import wording
from ..guard import guarded

_BAR = QColor(246, 131, 52)


def _ticks(low: float, high: float, most: int) -> list[float]:
    rough = (high - low) / max(most, 1)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    return [
        step * i for i in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]


class LatitudeChart(QWidget):
    def __init__(self) -> None:
        super().__init__(minimumHeight=130, accessibleName=tr("Emissions by latitude"))
        self.profile: LatitudeSums | None = None
        self._unit = ""

    def plot(self, profile: LatitudeSums | None, unit: str) -> None:
        self.profile, self._unit = profile, unit
        self.update()

    @guarded
    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            # QGIS's themes are style sheets, and leave the palette's text colours unfit to use.
            paper = self.palette().color(QPalette.ColorRole.Base)
            ink = QColor(25, 25, 25) if paper.lightness() > 127 else QColor(220, 220, 220)
            painter.fillRect(self.rect(), paper)
            painter.setPen(ink)
            if self.profile is None or not (self.profile.before.any() or self.profile.after.any()):
                painter.drawText(
                    self.rect(), Qt.AlignmentFlag.AlignCenter, tr("No emissions to show")
                )
            else:
                self._draw(painter, self.profile, ink)

    def _draw(self, painter: QPainter, profile: LatitudeSums, ink: QColor) -> None:
        metrics, (lines, before, after) = self.fontMetrics(), profile
        text = metrics.height()
        latitudes = _ticks(lines[-1], lines[0], self.height() // (2 * text + 6))
        left = 8 + max(map(metrics.horizontalAdvance, map(wording.latitude, latitudes)), default=0)
        plot = QRectF(left, text + 10, self.width() - left - 18, self.height() - 3 * text - 16)
        low, high = min(before.min(), after.min(), 0), max(before.max(), after.max(), 0) * 1.04

        def x(value: float) -> float:
            return float(plot.left() + plot.width() * (value - low) / (high - low))

        def y(latitude: float) -> float:
            return float(
                plot.top() + plot.height() * (lines[0] - latitude) / (lines[0] - lines[-1])
            )

        def write(box: QRectF, words: str, align: Any = Qt.AlignmentFlag.AlignHCenter) -> None:
            painter.setPen(ink)
            painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter, words)

        for tick in _ticks(low, high, 4):
            painter.setPen(QColor(128, 128, 128, 80))
            painter.drawLine(QLineF(x(tick), plot.top(), x(tick), plot.bottom()))
            write(QRectF(x(tick) - 50, plot.bottom() + 2, 100, text), wording.short(tick))
        for tick in latitudes:
            box = QRectF(0, y(tick) - text / 2, left - 5, text)
            write(box, wording.latitude(tick), Qt.AlignmentFlag.AlignRight)
        height = wording.number(float(np.max(-np.diff(lines))), 3)
        axis = tr("{} in each band of {}°").format(self._unit, height)
        write(QRectF(left, plot.bottom() + text + 3, plot.width(), text), axis)

        steps, gap = [], float(plot.height() / len(after) > 6)
        for north, south, old, new in zip(lines, lines[1:], before, after):
            bar = QRectF(QPointF(x(0), y(north) + gap), QPointF(x(new), y(south)))
            painter.fillRect(bar.normalized(), _BAR)
            steps += [QPointF(x(old), y(north)), QPointF(x(old), y(south))]
        painter.setPen(QPen(ink, 1.5 if gap else 1))
        painter.drawPolyline(QPolygonF(steps))

        second = left + 40 + metrics.horizontalAdvance(tr("Before the edits"))
        painter.drawLine(QLineF(left, text / 2 + 2, left + 16, text / 2 + 2))
        painter.fillRect(QRectF(second, 5, 16, text - 6), _BAR)
        for start, words in ((left, tr("Before the edits")), (second, tr("After"))):
            write(QRectF(start + 21, 2, 300, text), words, Qt.AlignmentFlag.AlignLeft)
