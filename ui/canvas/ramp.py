"""The preview's colours and their legend. They are not in classes, so a small edit shows too."""

from __future__ import annotations

import math

import numpy as np
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter

from ...plugin.core.quantities.colours import HEAT, Scale, blend
from .. import wording

_STEPS = 127
_SINKS = ((216, 233, 244), (124, 180, 214), (44, 116, 178), (5, 48, 97))
_HEADROOM = 3  # edits may raise a cell above the largest unedited one
_BAR = 110  # pixels


class Ramp:
    """Logarithmic, with sinks in blue."""

    def __init__(self, scale: Scale) -> None:
        self.high = _HEADROOM * (scale.high or 1.0)
        self.low = min(max(scale.low, self.high / 1e5), self.high / 30)
        self.signed = scale.signed
        places = np.linspace(0, 1, _STEPS).tolist()
        sinks, sources = (
            [QColor(*blend(ramp, place), 240).rgba() for place in places] for ramp in (_SINKS, HEAT)
        )
        self._table = np.array([*sinks[::-1], 0, *sources], dtype=np.uint32)

    def _place(self, sizes: np.ndarray) -> np.ndarray:
        ratio = np.clip(sizes, self.low, self.high) / self.low
        return np.log(ratio) / math.log(self.high / self.low)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """As ARGB; 0 is transparent."""
        steps = np.sign(values) * (1 + self._place(np.abs(values)) * (_STEPS - 1))
        return self._table[_STEPS + np.rint(steps).astype(np.intp)]

    def _ticks(self) -> list[float]:
        powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)))
        steps = (1, 3) if self.high < 1e3 * self.low else (1,)
        rounds = (float(f"{step}e{power}") for power in powers for step in steps)
        return [value for value in rounds if self.low <= value <= self.high]

    def draw_legend(self, painter: QPainter, bottom: int, title: str, remarks: list[str]) -> None:
        metrics, ticks = painter.fontMetrics(), self._ticks()
        line, labels = metrics.height(), [wording.number(tick) for tick in ticks]
        texts = [title, *remarks, *(f"MMM{label}" for label in labels)]
        height = _BAR + (2 + len(remarks)) * line + 10
        box = QRectF(
            8.5, bottom - height - 8.5, 14 + max(map(metrics.horizontalAdvance, texts)), height
        )
        painter.setPen(QColor(0, 0, 0, 60))
        painter.setBrush(QColor(255, 255, 255, 235))
        painter.drawRoundedRect(box, 3, 3)
        top = round(box.top() + 1.5 * line + 5)
        for y in range(_BAR):
            painter.fillRect(15, top + y, 14, 1, QColor(*blend(HEAT, 1 - y / (_BAR - 1))))

        def write(x: int, middle: float, text: str) -> None:
            painter.drawText(
                QRectF(x, middle - line / 2, box.width(), line), Qt.AlignmentFlag.AlignVCenter, text
            )

        painter.setPen(QColor(30, 30, 30))
        write(15, top - line, title)
        for place, label in zip(self._place(np.array(ticks)).tolist(), labels):
            y = top + round((1 - place) * (_BAR - 1))
            painter.drawLine(29, y, 32, y)
            write(36, y, label)
        for number, remark in enumerate(remarks, 1):
            write(15, top + _BAR + number * line, remark)
