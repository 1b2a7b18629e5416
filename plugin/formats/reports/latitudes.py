"""Totals by latitude and altitude, as a table and as a page with charts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.analysis.zonal import Zonal
from ...core.geometry.latitudes import latitude_label
from ...core.notes import Note
from ...core.quantities.balance import amount
from ...core.quantities.colours import Scale
from . import charts, pages
from .pages import Html, tag
from .pictures import legend

COLUMNS: Mapping[str, type] = {
    **{"source": str, "substance": str, "year": int, "south": float, "north": float},
    **{"bottom": float, "top": float, "above": str, "value": float, "unit": str},
}
_MOST_SHOWN = 12
_MOST_ROWS = 200


class _Latitudes(charts.Axis):
    step = 30.0


_ACROSS = _Latitudes("Latitude, degrees north", -90, 90)


def columns(zonals: Sequence[Zonal]) -> dict[str, type]:
    """Those about height are left out if there is none."""
    layered = any(layer for zonal in zonals for layer in zonal.layers)
    return {k: v for k, v in COLUMNS.items() if layered or k not in ("bottom", "top", "above")}


def rows(zonals: Sequence[Zonal]) -> Iterator[list[Any]]:
    """No row repeats another, so any of them can be added up."""
    layered = "top" in columns(zonals)
    for zonal in zonals:
        limits, above = zonal.latitudes.tolist(), "ground" if zonal.above_ground else "sea"
        for source, by_layer in zip(zonal.sources, zonal.values):
            for south, north, values in zip(limits, limits[1:], by_layer.T.tolist()):
                for layer, value in zip(zonal.layers, values):
                    heights = ((*layer, above) if layer else (None,) * 3) * layered
                    labels = source, zonal.substance, zonal.year, south, north
                    yield [*labels, *heights, value, zonal.unit]


def _title(zonal: Zonal) -> str:
    return f"{zonal.substance or 'Emissions'} {zonal.year or ''}".strip()


def _has_layers(zonal: Zonal) -> bool:
    return len(zonal.layers) > 1 and all(zonal.layers)


def _section_chart(zonal: Zonal, values: np.ndarray, scale: Scale) -> Html:
    """Latitude across and altitude up. Colours are per km, so that no thick layer stands out."""
    layers = np.array(zonal.layers) / 1000
    label = f"km above {'the ground' if zonal.above_ground else 'sea level'}"
    up = charts.Axis(label, float(layers.min()), float(layers.max()))
    frame = charts.Frame(_ACROSS, up)
    classes, x = scale.classes(""), frame.x(zonal.latitudes)
    kinds = np.searchsorted([own.upper for own in classes], _per_km(zonal, values))
    marks = []
    for number, own in enumerate(classes):
        boxes = [
            f"M{x[band]} {frame.y(layers[layer, 0])}V{frame.y(layers[layer, 1])}H{x[band + 1]}"
            f"V{frame.y(layers[layer, 0])}z"
            for layer, band in np.argwhere((kinds == number) & (values != 0)).tolist()
        ]
        if boxes and own.colour:
            fill = "rgb({},{},{})".format(*own.colour)
            marks.append(tag("path", d="".join(boxes), fill=fill, shape_rendering="crispEdges"))
    return frame.svg(marks)


def _per_km(zonal: Zonal, values: np.ndarray) -> np.ndarray:
    return values / np.diff(np.array(zonal.layers) / 1000)


def _profile_chart(zonal: Zonal, by_band: np.ndarray) -> Html:
    frame = charts.Frame(_ACROSS, charts.Axis.around(zonal.unit, by_band, [0]))
    across, up = np.repeat(zonal.latitudes, 2)[1:-1], np.repeat(by_band, 2)
    return frame.svg([frame.line(across, up, "curve first")])


def _table(zonal: Zonal, heads: Sequence[str], values: np.ndarray) -> Html:
    """A row for each band, north first, and a column for each item of `values`."""
    if len(values) > 1:
        heads, values = [*heads, "All"], np.vstack([values, values.sum(axis=0)])
    labels = map(latitude_label, zonal.latitudes, zonal.latitudes[1:])
    lines = [*reversed([*zip(labels, values.T)]), ("All", values.sum(axis=1))]
    body = [
        [label.replace(" ", "\u00a0"), *map(pages.rounded, own.tolist())] for label, own in lines
    ]
    return pages.table(["Latitude", *heads], body) if len(body) <= _MOST_ROWS else Html()


def _section(zonal: Zonal) -> Html:
    whole, by_source = zonal.values.sum(axis=0), zonal.values.sum(axis=1)
    totals, names = by_source.sum(axis=1), [name or "All" for name in zonal.sources]
    largest = np.argsort(-np.abs(totals), kind="stable")[: _MOST_SHOWN if names[1:] else 0]
    figures = [pages.figure("By latitude", _profile_chart(zonal, whole.sum(axis=0)))]
    tables = [
        pages.folded(f"By source, in {zonal.unit}", _table(zonal, names, by_source), opened=True)
    ]
    if _has_layers(zonal):
        scale = Scale.of(_per_km(zonal, whole))

        def chart(values: np.ndarray) -> Html:
            return tag(
                "div",
                _section_chart(zonal, values, scale),
                legend(scale, f"{zonal.unit} for each km"),
            )

        figures.insert(0, pages.figure("By latitude and altitude", chart(whole)))
        each = [pages.figure(names[i], chart(zonal.values[i])) for i in largest]
        heads = [f"{low:g}\u2013{high:g}" for low, high in np.array(zonal.layers) / 1000]
        title = f"By altitude in km, in {zonal.unit}"
        tables.append(pages.folded(title, _table(zonal, heads, whole), opened=True))
    else:
        each = [pages.figure(names[i], _profile_chart(zonal, by_source[i])) for i in largest]
    mean = f", the mean over {amount(zonal.days)} days" if zonal.days else ""
    cards = [("Total", amount(float(totals.sum()), 4), zonal.unit + mean)]
    cards += [(names[i], amount(float(totals[i]), 3), zonal.unit) for i in largest]
    return pages.section(
        _title(zonal),
        pages.cards(cards),
        pages.beside(*figures),
        pages.folded("Each source", pages.beside(*each)),
        *tables,
    )


def latitude_page(zonals: Sequence[Zonal], notes: Sequence[Note], inputs: Mapping[str, str]) -> str:
    more = len(zonals) - _MOST_SHOWN
    return pages.page(
        "Emissions by latitude" + " and altitude" * any(map(_has_layers, zonals)),
        inputs["Input"],
        pages.attention(notes),
        *map(_section, zonals[:_MOST_SHOWN]),
        pages.remark(f"{more:,} more years or substances are in the table.")
        if more > 0
        else Html(),
        pages.inputs_read(inputs, notes),
    )
