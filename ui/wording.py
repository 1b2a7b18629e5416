"""The dock's numbers and sentences. All is plain text, except where a name says HTML."""

from __future__ import annotations

import math
from html import escape

import numpy as np
from qgis.PyQt.QtCore import QLocale

from ..plugin.algorithms.base import tr
from ..plugin.core.balance import amount
from ..plugin.core.editing import COVERAGE, EMISSION, PROXY, SHARE, WEIGHT
from ..plugin.core.explain import Contribution, explain
from ..plugin.core.grid import Grid
from ..plugin.core.sheets import cells_on
from ..plugin.totals.clipboard import typed_number
from ..plugin.totals.numbers import COMMA
from .model.focus import DIFFERENCE, Focus

_MOST_NAMED = 6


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
    across = span(x_text(grid, west), x_text(grid, east))
    return f"{span(y_text(grid, north), y_text(grid, south))}, {across}"


def quantity_names() -> dict[str, str]:
    return {
        COVERAGE: tr("Coverage"),
        PROXY: tr("Proxy"),
        WEIGHT: tr("Weight"),
        SHARE: tr("Share"),
        EMISSION: tr("Emission"),
    }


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
        mass = f" ({number(part * total)} {band.unit})" if band and total else ""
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
    parts.append(tr("Edits moved {}.").format(portion(moved if moved > 1e-14 else 0.0)))
    return " ".join(parts)


def explanation_html(focus: Focus) -> str:
    shown, sheet = focus.shown, focus.sheet
    if shown is None or sheet is None or focus.current < 0:
        return escape(tr("Click a cell, here or on the map, to see who emits in it."))
    cell = int(cells_on(shown.live.grid, sheet.grid, np.array([focus.current]))[0])
    parts, place = explain(shown.live, cell), escape(cell_name(sheet.grid, focus.current))
    if not parts:
        return f"{place}<br>{escape(tr('No region touches this cell.'))}"
    names = quantity_names()
    head = "".join(
        f"<td align=right><i>{escape(names[q])}</i></td>" for q in (COVERAGE, PROXY, WEIGHT)
    )
    rows = "".join(_row(shown.labels[part.region], part) for part in parts)
    table = f"<table width=100% cellspacing=0><tr><td><i>{place}</i></td>{head}</tr>{rows}</table>"
    if focus.band is None:
        return table
    terms = [
        tr("{share} of {region}'s {total}").format(
            share=percent(part.share), region=shown.labels[part.region], total=number(part.total, 6)
        )
        for part in parts
        if part.total
    ]
    if len(terms) > _MOST_NAMED:
        terms[_MOST_NAMED - 1 :] = [tr("{} more").format(len(terms) - _MOST_NAMED + 1)]
    value = escape(f"{number(shown.live.field[cell])} {focus.band.unit}")
    return f"<b>{value}</b>{escape(' = ' + ' + '.join(terms), quote=False) if terms else ''}{table}"


def _row(label: str, part: Contribution) -> str:
    proxy = f"{number(part.area / 1e6)}\u00a0km²" if part.proxy is None else number(part.proxy)
    cells = (percent(part.coverage), proxy, number(part.weight))
    figures = "".join(f"<td align=right>&nbsp;{text}</td>" for text in cells)
    return f"<tr><td>{escape(label)}</td>{figures}</tr>"


def tooltip(text: str) -> str:
    """Qt guesses whether a tooltip is HTML, so make it so."""
    return f"<qt>{escape(text)}</qt>"
