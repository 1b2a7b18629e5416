"""Emissions per person as a page: the map, urban against rural, then each region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.analysis.urban import FACTORS, UrbanRow, UrbanSplit
from ...core.notes import Note
from . import charts, pages
from .pages import Html, beside, figure, number, remark, rounded, section
from .pictures import Preview, map_of

_CHARTED = 11


def per_person_page(
    preview: Preview,
    mean: float,
    splits: Sequence[UrbanSplit],
    factor: float,
    unit: str,
    notes: Sequence[Note],
    inputs: Mapping[str, str],
) -> str:
    """`factor` brings the splits' emissions into `unit`."""
    rows = [part.row(factor) for part in splits]
    whole, classed = rows[0], bool(splits[0].classes.any())
    headline = [("Everyone", number(mean, 3), unit)]
    if classed:
        share = 100 * whole.urban_share
        headline += [
            ("Urban", number(whole.urban, 3), f"{share:.1f} % of the people"),
            ("Rural", number(whole.rural, 3), f"{100 - share:.1f} % of the people"),
        ]
    return pages.page(
        "Emissions per person",
        f"In {unit}",
        pages.cards(headline),
        pages.attention(notes),
        section("Map", map_of(preview, unit, preview.middle())),
        section("Urban against rural", *(_contrast(splits, factor, unit) if classed else ())),
        section(
            "By region",
            _table(rows[:16], classed),
            pages.folded("The other regions", _table(rows[16:], classed)),
        ),
        pages.inputs_read(inputs, notes),
    )


def _contrast(splits: Sequence[UrbanSplit], factor: float, unit: str) -> list[Html]:
    shown = [part for part in splits[1:] if part.classes.any()][:_CHARTED]
    rates = np.array([part.per_person(factor) for part in shown])
    spans = np.stack(
        [rates[..., FACTORS.index(1.0)], np.fmin.reduce(rates, 2), np.fmax.reduce(rates, 2)], axis=2
    )
    regions = charts.ranges(
        [p.name for p in shown], {"urban": spans[:, 0], "rural": spans[:, 1]}, unit
    )
    urban, rural = splits[0].per_person(factor)
    changes = np.round(100 * (np.array(FACTORS) - 1))
    tried = charts.curves(
        changes, {"urban": urban, "rural": rural}, "Change of threshold (%)", unit
    )
    return [
        beside(
            figure("The most populous regions", regions, "Lines span thresholds within ±20 %."),
            figure("All regions: sensitivity to the threshold", tried),
        ),
        remark(
            "A place is urban if it is denser than its region's threshold, which is set to "
            "reproduce the region's urban share. Emissions that were spread by this population "
            "show no contrast within a region, except in cells that it shares with others."
        ),
    ]


def _table(rows: Sequence[UrbanRow], classed: bool) -> Html:
    columns = (
        "Region",
        "People",
        "Per person",
        "Urban share (%)",
        "Threshold (per km²)",
        "Urban",
        "Rural",
    )
    shown = len(columns) if classed else 3
    figures = [
        (
            row.region,
            float(round(row.people)),
            *map(
                rounded,
                (row.per_person, 100 * row.urban_share, row.threshold, row.urban, row.rural),
            ),
        )[:shown]
        for row in rows
    ]
    return pages.table(columns[:shown], figures)
