"""The dock's numbers and sentences."""

from __future__ import annotations

import math
from html import escape

import numpy as np
from qgis.PyQt.QtCore import QLocale

from ..plugin.algorithms.base import tr
from ..plugin.algorithms.outputs.styling import title
from ..plugin.core.errors import listing
from ..plugin.core.geometry.grid import Grid
from ..plugin.core.quantities.balance import amount
from ..plugin.core.spreading.editing import COVERAGE, EMISSION, PROXY, SHARE, WEIGHT
from ..plugin.totals.numbers import COMMA
from ..plugin.totals.weighting.clipboard import typed_number
from .model.building import Shown
from .model.focus import DIFFERENCE, Focus


def decimal_comma() -> bool:
    return str(QLocale().decimalPoint()) == ","


def read_number(text: str) -> float:
    return typed_number(text, COMMA if decimal_comma() and "," in text else "")


def number(value: float, digits: int = 4) -> str:
    """With the user's decimal mark. Thousands are marked from five digits on, by a space."""
    text = amount(value, digits)
    text = text.replace(",", "" if abs(value) < 9999.5 else "\u202f")
    return text.replace(".", ",") if decimal_comma() else text


def short(value: float, signed: bool = False) -> str:
    """A number that fits a cell."""
    if math.isnan(value):
        return "n/a"
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, power = f"{value:.1e}".split("e")
        text = f"{number(float(mantissa))}e{int(power)}"
    else:
        text = number(value, 3 if abs(value) >= 0.1 else 2)
    return f"+{text}" if signed and value > 0 else text


def percent(fraction: float) -> str:
    value = 100 * fraction
    return f"{number(round(value, 2)) if abs(value) >= 0.1 else number(value, 2)}\u00a0%"


def _degrees(value: float, positive: str, negative: str) -> str:
    value = round(value, 4)
    side = "" if value == 0 or abs(value) == 180 else positive if value > 0 else negative
    return f"{number(abs(value), 7)}°{side}"


def latitude(y: float) -> str:
    return _degrees(y, tr("N"), tr("S"))


def x_text(grid: Grid, x: float) -> str:
    return _degrees((x + 180) % 360 - 180, tr("E"), tr("W")) if grid.lonlat else number(x, 7)


def y_text(grid: Grid, y: float) -> str:
    return latitude(y) if grid.lonlat else number(y, 7)


def span(start: str, end: str) -> str:
    return tr("{} to {}").format(start, end)


def cell_name(grid: Grid, cell: int) -> str:
    west, south, east, north = (float(side[0]) for side in grid.bounds(np.array([cell])))
    down = _range(y_text(grid, north), y_text(grid, south))
    return f"{down}, {_range(x_text(grid, west), x_text(grid, east))}"


def _range(start: str, end: str) -> str:
    """Degrees say their hemisphere once, if they can."""
    if "°" not in start:
        return span(start, end)
    (first, side), (last, other) = start.split("°"), end.split("°")
    if side == other or not (side and other):
        first, last = sorted((first, last), key=lambda text: float(text.replace(",", ".")))
        return f"{first}\u2013{last}°{side or other}"
    return f"{start}\u2013{end}"


def quantity_names() -> dict[str, str]:
    return {
        COVERAGE: tr("Coverage"),
        PROXY: tr("Proxy"),
        WEIGHT: tr("Weight"),
        SHARE: tr("Share"),
        EMISSION: tr("Emission"),
    }


def summary(shown: Shown) -> str:
    """What the set-up came to, with the choices that were left to EmisGrid."""
    lines = [tr("Regions: {:,}").format(len(shown.labels)), tr("Grid: {}").format(shown.live.grid)]
    if shown.allocation is not None:
        lines.append(tr("Totals: {}").format(listing(map(title, shown.allocation.totals.bands))))
    return "\n".join(lines)


def caption(focus: Focus) -> str:
    """What the numbers in the table are."""
    if focus.shown is None:
        return ""
    by_area = focus.shown.live.matrix.by_area[focus.region]
    text = {
        COVERAGE: tr("% of each cell that the region covers"),
        PROXY: tr("km² of the region, for want of a proxy")
        if by_area
        else tr("proxy in the region's part of each cell"),
        WEIGHT: tr("relative density"),
        SHARE: tr("% of the region's total"),
        EMISSION: tr("{} from this region").format(focus.band.unit)
        if focus.band
        else tr("no totals"),
    }[focus.quantity]
    if focus.source == DIFFERENCE:
        return tr("Difference in {}").format(text)
    if focus.quantity == WEIGHT and not focus.source:
        return tr("Relative density: select cells and type")
    return (
        text if focus.quantity == EMISSION or text.startswith("km") else text[0].upper() + text[1:]
    )


def total_line(focus: Focus) -> str:
    """The region's total, whether the cells still add up to it, and what the edits moved."""
    if focus.shown is None:
        return ""
    live, region, band = focus.shown.live, focus.region, focus.band
    total, outside, moved = live.totals[region], live.outside[region], live.moved(region)
    inside = live.share[live.entries.of_region(region)].sum()

    def portion(part: float) -> str:
        mass = f" ({number(part * total)} {band.unit})" if band and total and part else ""
        return percent(part) + mass

    start = f"{focus.label}: {number(total, 6)} {band.unit}" if band else ""
    if not total:
        parts = [tr("{}: no total.").format(focus.label)]
    elif abs(inside + outside - 1) < 1e-9:
        parts = [tr("{}, conserved.").format(start)]
    else:
        return tr("{}, with nowhere to go. Give a cell a weight above 0.").format(start)
    if outside:
        parts.append(tr("{} is outside the grid.").format(portion(outside)))
    edits = tr("Edits moved {}.").format(portion(moved if moved > 1e-14 else 0.0))
    return f"{' '.join(parts)}\n{edits}"


def tooltip(text: str) -> str:
    """Qt guesses whether a tooltip is HTML, so make it so."""
    return f"<qt>{escape(text)}</qt>"
