"""The small pictures of docs/validation.md: two maps on one scale, and their difference."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QRect, Qt
from qgis.PyQt.QtGui import QColor, QFont, QImage, QPainter

from emisgrid.plugin.core.analysis.comparison import Pair
from emisgrid.plugin.core.quantities.colours import Scale
from emisgrid.plugin.formats.reports.comparison import previews

_WIDTH, _GAP, _TOP = 360, 8, 20
_NORTH, _HEIGHT = 10, 140  # degrees from the pole: 80 N to 60 S


def _legend(painter: QPainter, scale: Scale, left: int) -> None:
    classes = [own for own in scale.classes("") if own.colour]
    width, top = _WIDTH // len(classes), _TOP + _HEIGHT + 4
    for number, own in enumerate(classes):
        x = left + number * width
        painter.fillRect(x, top, width, 8, QColor(*own.colour))
        if own is not classes[-1]:
            box = QRect(x, top + 9, 2 * width, 14)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, f"{round(own.upper, 6) + 0:,g}")


def save_maps(pair: Pair, name: str, unit: str, path: Path) -> None:
    """`pair` is on a grid of the whole globe."""
    image = QImage(3 * _WIDTH + 4 * _GAP, _TOP + _HEIGHT + 32, QImage.Format.Format_RGB32)
    image.fill(QColor("white"))
    painter, font = QPainter(image), QFont("sans-serif")
    titles = (
        f"EmisGrid ({unit})",
        f"{name} ({unit})",
        "Relative difference (red: EmisGrid has more)",
    )
    for number, (title, (preview, scale)) in enumerate(zip(titles, previews(pair))):
        left = _GAP + number * (_WIDTH + _GAP)
        painter.fillRect(left, _TOP, _WIDTH, _HEIGHT, QColor("#f0f2f5"))
        globe = QImage.fromData(preview.picture(scale)).scaled(_WIDTH, _WIDTH // 2)
        painter.drawImage(left, _TOP, globe, 0, _NORTH, _WIDTH, _HEIGHT)
        font.setPixelSize(13)
        painter.setFont(font)
        painter.drawText(left, _TOP - 5, title)
        font.setPixelSize(10)
        painter.setFont(font)
        _legend(painter, scale, left)
    painter.end()
    if not image.save(str(path)):
        raise SystemExit(f"{path} cannot be written.")
