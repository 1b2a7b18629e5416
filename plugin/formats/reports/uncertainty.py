"""The Monte Carlo as a page: the world's interval, the maps, then each region."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...core.analysis.uncertain_sources import SPATIAL, TERMS
from ...core.analysis.uncertainty import Interval, Simulation
from ...core.notes import Note
from ...core.quantities.balance import Balance
from . import charts, pages
from .pages import Html, beside, figure, number, remark, rounded, section
from .pictures import Preview, map_of

_CHARTED = 14


def uncertainty_page(
    simulation: Simulation,
    previews: Sequence[Preview],
    map_unit: str,
    balances: Sequence[Balance],
    notes: Sequence[Note],
    inputs: Mapping[str, str],
) -> str:
    """`previews` are in the order of `STATISTICS`."""
    world, regions = simulation.world[0], simulation.regions
    names = list(dict.fromkeys(source.name for source in simulation.sources))
    named = ", ".join(names) if len(names) <= 8 else f"{len(names)} sources"
    headline = [
        (
            "Median",
            number(rounded(world.median, 4)),
            f"{number(rounded(world.total, 4))} without errors",
        ),
        ("5th percentile", number(rounded(world.p05, 4)), world.unit),
        ("95th percentile", number(rounded(world.p95, 4)), world.unit),
        (
            "R90 / median",
            number(world.r90_over_median, 3),
            f"R90 is {number(rounded(world.r90, 4))}",
        ),
    ]
    largest = regions[:_CHARTED]
    spans = np.array([(row.median, row.p05, row.p95) for row in largest])
    return pages.page(
        "Uncertainty",
        f"{named}, in {world.unit}, from {len(simulation.world_draws):,} draws",
        pages.cards(headline),
        remark("For the sum of all totals. R90 is the 95th percentile less the 5th."),
        pages.attention(notes),
        section(
            "Cells",
            map_of(previews[4], "R90 / median"),
            beside(
                map_of(previews[0], f"Median ({map_unit})"),
                map_of(previews[3], f"R90 ({map_unit})"),
            ),
            remark("Percentiles do not add up: the sum of a map is not the world's percentile."),
        ),
        section(
            "Totals",
            beside(
                figure("The world's total in the draws", _draws(simulation, world)),
                figure(
                    "The largest regions: median and 90 % interval",
                    charts.ranges([row.region for row in largest], {"": spans}, world.unit),
                ),
            ),
            _table(simulation.world),
            pages.folded(
                f"All {len(regions):,} regions", _table(regions), opened=len(regions) < 30
            ),
        ),
        section(
            "Errors assumed",
            pages.table(
                ("Source", "Term", "Distribution", "CV", "Drawn", "Totals"),
                list(dict.fromkeys(_assumed(simulation))),
            ),
        ),
        section("Mass balance without errors", *(remark(str(balance)) for balance in balances)),
        pages.inputs_read(inputs, notes),
    )


def _draws(simulation: Simulation, world: Interval) -> Html:
    if not world.r90:
        return Html()
    counts, edges = np.histogram(simulation.world_draws, 30)
    return charts.histogram(edges, counts, world.unit, "Draws", (world.p05, world.p95))


def _table(rows: Sequence[Interval]) -> Html:
    return pages.table(
        ("", "Without errors", "Median", "5th percentile", "95th percentile", "R90 / median"),
        [
            (
                ": ".join(filter(None, (row.region, row.source))),
                *(rounded(value, 4) for value in (row.total, row.median, row.p05, row.p95)),
                rounded(row.r90_over_median),
            )
            for row in rows
        ],
    )


def _assumed(simulation: Simulation) -> Iterator[tuple[object, ...]]:
    for source in simulation.sources:
        counted = np.unique(np.concatenate([piece.key for piece in source.pieces]))
        for term in TERMS:
            errors = [error for key in counted if (error := source.errors[term][key]).cv]
            kinds = Counter((error.distribution, error.group is None) for error in errors)
            for kind, count in kinds.items():
                cvs = [e.cv for e in errors if (e.distribution, e.group is None) == kind]
                span = " to ".join(dict.fromkeys(number(100 * f(cvs), 3) for f in (min, max)))
                drawn = "for each cell" if term == SPATIAL else "for each total"
                drawn = drawn if kind[1] else "shared"
                yield source.name, term, kind[0], f"{span} %", drawn, float(count)
