"""The `uncertainty` section of a recipe: the Monte Carlo of one of its sums."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.analysis.monte_carlo import Terms
from ...core.analysis.uncertain_sources import Piece, UncertainSource
from ...core.analysis.uncertainty import Interval, Runner, on_threads
from ...core.progress import Progress, silent, stage
from ...core.quantities.balance import summed_balance
from ...core.quantities.totals import Totals
from ...core.spreading.emissions import Block
from ...core.spreading.mixture import Mixture
from ...formats.reports.uncertainty import uncertainty_page
from ...formats.staging import Staging, write_text
from ...formats.tabular.tables import write_table
from ..analysis.error_rules import ErrorChoice, Rule
from ..analysis.uncertainty import (
    Drawable,
    Spread,
    UncertaintyMaps,
    run_simulation,
    write_percentiles,
)
from ..inventory import Inventory
from ..sums import Addend, FieldSum
from ..writing.units import OutputBand, output_bands
from . import sources as kinds
from .inputs import Inputs
from .recipe import Recipe
from .sections import in_recipe_words


class UncertaintyFiles(NamedTuple):
    maps: Path
    intervals: Path
    page: Path

    @staticmethod
    def of(recipe: Recipe, output: Path) -> UncertaintyFiles | None:
        """Beside the recipe's output, if it has the section."""
        if recipe.keys["uncertainty"] is None:
            return None
        names = (f"{output.stem}_uncertainty{suffix}" for suffix in (".tif", ".csv", ".html"))
        return UncertaintyFiles._make(map(output.with_name, names))

    def staged(self, staging: Staging) -> UncertaintyFiles:
        return UncertaintyFiles._make(map(staging.reserve, self))


@dataclass(frozen=True)
class UncertaintyPlan:
    """The section, checked against the recipe's sources."""

    choice: ErrorChoice
    field: FieldSum
    output: OutputBand
    sources: Sequence[kinds.Source]


def plan_uncertainty(
    inputs: Inputs, sources: Sequence[kinds.Source], empty: Inventory
) -> UncertaintyPlan | None:
    """`empty` has the fields, but no matrices yet."""
    section = inputs.recipe.keys["uncertainty"]
    if section is None:
        return None
    table = inputs.table(section["errors"]) if section["errors"] else None
    given = ("preset", "total_cv", "factor_cv", "spatial_cv", "draws", "seed")
    with section.place.blamed():
        choice = ErrorChoice(table=table, **{key: section[key] for key in given})
        choice.check_sources([source.name for source in sources])
        field = empty.fields[empty.find(section["substance"] or None, None, section["year"])]
        (output,) = output_bands([field.band], inputs.recipe.keys["output"]["unit"])
    return UncertaintyPlan(choice, field, output, sources)


@dataclass(frozen=True)
class _Ready:
    """A raster as one total, and its sinks as another, so that spatial error keeps both."""

    name: str
    inventory: Inventory
    term: Addend

    def source(self, choice: ErrorChoice, used: set[Rule]) -> UncertainSource:
        inventory, (source, band, factor) = self.inventory, self.term
        emissions, grid = inventory.sources[source], inventory.grid
        keys = self.name, f"{self.name}, sinks"

        def terms(number: int, progress: Progress) -> Terms:
            rows = inventory.blocks[number]
            amounts = emissions.field(band, Block(grid, number, rows, progress)).ravel()
            cells = [np.flatnonzero(amounts > 0), np.flatnonzero(amounts < 0)]
            lot, cell = np.repeat([0, 1], list(map(len, cells))), np.concatenate(cells)
            return Terms(lot, cell + rows.start * grid.nx, factor * amounts[cell])

        gains, sinks = emissions.balance(band).in_sum().rows
        outside = factor * np.array([gains.outside, *[sinks.outside] * bool(sinks.total)])
        count, own = len(outside), emissions.bands[band]
        piece = Piece(np.arange(count), keys[:count], outside, terms, movable=True)
        totals = Totals(keys, (own,), np.zeros((2, 1)), ((), ()), np.zeros(2, dtype=bool))
        errors = choice.errors(self.name, totals, None, None, used)
        return UncertainSource(self.name, keys, errors, [piece], own.substance)


def _drawable(source: kinds.Source, inventory: Inventory, term: Addend) -> Drawable:
    built = inventory.sources[term.source]
    if not (isinstance(built, Mixture) and isinstance(source, kinds.Regional)):
        return _Ready(source.name, inventory, term)
    return Spread(
        source.name,
        built.totals,
        term.band,
        [part.allocation for part in built.parts],
        built.points,
        source.ground.regions,
        source.aliases,
        term.factor,
    )


def recipe_uncertainty(
    plan: UncertaintyPlan,
    inventory: Inventory,
    files: UncertaintyFiles,
    about: Mapping[str, str],
    progress: Progress = silent,
    runner: Runner = on_threads,
) -> UncertaintyMaps:
    """Draw the sum that was chosen, and write its maps, intervals and page."""
    band, terms = plan.field.band, plan.field.terms
    sources = [_drawable(plan.sources[term.source], inventory, term) for term in terms]
    layout = inventory.grid, inventory.blocks
    step = stage(progress, 0, 0.25)
    simulation = run_simulation(sources, plan.choice, *layout, band.unit, step, runner)
    notes = [replace(note, text=in_recipe_words(note.text)) for note in simulation.notes]
    simulation = replace(simulation, notes=notes)
    maps = write_percentiles(simulation, plan.output, files.maps, stage(progress, 0.25, 1))
    write_table(files.intervals, Interval._fields, [*simulation.world, *simulation.regions])
    parts = [(inventory.sources[term.source].balance(term.band), term.factor) for term in terms]
    page = uncertainty_page(
        simulation,
        maps.previews,
        maps.bands[0].unit,
        [summed_balance(band.name, band.unit, parts)],
        [*notes, *inventory.notes],
        {"Field": band.name, **about, **plan.choice.described()},
    )
    write_text(files.page, page)
    return maps
