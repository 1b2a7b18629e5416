"""Who emits in the current cell and why, as HTML."""

from __future__ import annotations

from html import escape

import numpy as np

from ...plugin.algorithms.base import tr
from ...plugin.core.spreading.editing import COVERAGE, PROXY, WEIGHT
from ...plugin.core.spreading.explain import Contribution, explain
from ...plugin.core.spreading.sheets import cells_on
from ..model.building import Shown
from ..model.focus import DIFFERENCE, Focus
from ..wording import cell_name, number, percent, quantity_names, short

_MOST_NAMED = 6


def explanation_html(focus: Focus) -> str:
    shown, sheet, built = focus.shown, focus.sheet, focus.document.built
    if built is None or shown is None or sheet is None or focus.current < 0:
        return escape(tr("Click a cell, here or on the map, to see who emits in it."))
    place = cell_name(sheet.grid, focus.current).replace("\u2013", "\u2013\u2060")  # no break
    place = place.replace("\u202f", "\u00a0")  # Qt 5 breaks a line at the narrow one

    def parts_in(matrix: Shown) -> list[Contribution]:
        cell = cells_on(matrix.live.grid, sheet.grid, np.array([focus.current]))[0]
        return explain(matrix.live, int(cell))

    if focus.source == DIFFERENCE and built.other is not None:
        pair = (shown, focus.region), (built.other, built.partners.get(focus.region, -1))
        rows = [(m.title, p) for m, own in pair for p in parts_in(m) if p.region == own]
        head = escape(tr("'{}' less '{}'").format(shown.title, built.other.title))
    else:
        parts = parts_in(shown)
        rows = [(shown.labels[part.region], part) for part in parts]
        head = _sum(rows, str(focus.band.unit)) if focus.band and parts else ""
    if not rows:
        return f"{escape(place)}<br>{escape(tr('No region touches this cell.'))}"
    names = quantity_names()
    lines = [_line(place, [names[quantity] for quantity in (COVERAGE, PROXY, WEIGHT)], "i")]
    lines += [_line(label, _figures(part), "span") for label, part in rows]
    return f"{head}<table width=99% cellspacing=0>{''.join(lines)}</table>"


def _sum(rows: list[tuple[str, Contribution]], unit: str) -> str:
    terms = [
        tr("{share} of {region}'s {total}").format(
            share=percent(part.share), region=label, total=number(part.total, 6)
        )
        for label, part in rows
        if part.total
    ]
    if len(terms) > _MOST_NAMED:
        terms[_MOST_NAMED - 1 :] = [tr("{} more").format(len(terms) - _MOST_NAMED + 1)]
    value = escape(f"{number(sum(part.emission for _, part in rows))} {unit}")
    return f"<b>{value}</b>" + (escape(" = " + " + ".join(terms), quote=False) if terms else "")


def _figures(part: Contribution) -> list[str]:
    size = part.area / 1e6 if part.proxy is None else part.proxy
    proxy = (number if size < 1e8 else short)(size) + "\u00a0km²" * (part.proxy is None)
    return [percent(part.coverage), proxy, number(part.weight)]


def _line(label: str, figures: list[str], tag: str) -> str:
    cells = [f"<td width=38%><{tag}>{escape(label)}</{tag}></td>"] + [
        f"<td width={width}% align=right><{tag}>{escape(text)}</{tag}></td>"
        for width, text in zip((20, 26, 16), figures)
    ]
    return f"<tr>{''.join(cells)}</tr>"
