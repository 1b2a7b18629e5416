"""From a recipe to an inventory: first all that is quick and can be wrong, then the matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.errors import EmisGridError, listing
from ..core.grid import Grid, checked, make_grid
from ..core.notes import Note
from ..core.progress import Progress, silent, stage
from .inputs import Inputs
from .inventory import Field, Inventory, lay_out
from .job import GridChoice
from .proxies import Builder
from .recipe_uncertainty import UncertaintyPlan, plan_uncertainty
from .schema import SOURCE, Recipe
from .sections import Section, in_recipe_words
from .sources import KINDS, Source


@dataclass(frozen=True)
class Plan:
    """A recipe with its inputs read and checked."""

    recipe: Recipe
    grid: Grid
    sources: Sequence[Source]
    fields: Sequence[Field]
    files: Sequence[Path]
    notes: Sequence[Note]
    uncertainty: UncertaintyPlan | None = None

    def build(self, progress: Progress = silent) -> Inventory:
        """Build each distinct matrix once, and put every source's totals on them."""
        steps = {step for source in self.sources for step in source.long_steps()}
        builder, notes = Builder(self.grid, progress, len(steps)), list(self.notes)
        for source in self.sources:
            with source.section.place.blamed():
                emissions = source.build(builder)
            builder.built.append((emissions, source.ground))
            notes += emissions.notes()
            builder.pulse()
        notes = [replace(note, text=in_recipe_words(note.text)) for note in dict.fromkeys(notes)]
        notes.sort(key=lambda note: not note.warning)
        return Inventory(self.grid, [built for built, _ in builder.built], self.fields, notes)


def make_plan(recipe: Recipe, progress: Progress = silent) -> Plan:
    inputs, entries = Inputs(recipe), recipe.keys["sources"]
    kinds = list(map(_kind, entries))
    sources: list[Source] = []
    for number, (entry, kind) in enumerate(zip(entries, kinds)):
        inputs.progress = stage(progress, 0.8 * number / len(entries), 1)
        with entry.place.blamed():
            sources += list(kind.read(entry, inputs, sources))
    with recipe.keys["grid"].place.blamed():
        grid = _grid(recipe.keys["grid"], inputs, sources)
    for number, source in enumerate(sources):
        progress(0.8 + 0.2 * number / len(sources))
        source.check(grid)
    output = recipe.keys["output"]
    with recipe.keys.place.blamed():
        fields, notes = lay_out([s.bands for s in sources], output["by_source"], output["co2e"])
    drawn = plan_uncertainty(inputs, sources, Inventory(grid, (), fields, ()))
    return Plan(recipe, grid, sources, fields, list(inputs.files), [*inputs.notes, *notes], drawn)


def _kind(entry: Section) -> type[Source]:
    given = [key for key in entry if key != "name" and entry[key] != SOURCE[key].default]
    mark = next((key for key in KINDS if key in given), None)
    if not entry["name"]:
        raise (entry.place / "name").error("this is empty. Give the source a name.")
    if mark is None:
        raise entry.place.error(f"a source needs one of {listing(KINDS)}.")
    for key in given:
        if key not in KINDS[mark].KEYS:
            raise (entry.place / key).error(f"a source of `{mark}` alone has no use for this key.")
    return KINDS[mark]


def _grid(section: Section, inputs: Inputs, sources: Sequence[Source]) -> Grid:
    if section["file"]:
        return checked(inputs.raster(Section({**section, "crs": ""}, section.place)).grid)
    size, crs = section["cell_size"], section["crs"]
    if grid := GridChoice(size, crs, section["extent"], section["name"]).fixed():
        return grid
    try:
        boxes = np.array([source.extent(crs) for source in sources])
    except EmisGridError as error:
        raise EmisGridError(f"The sources do not give it an extent. {error}") from None
    (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    return make_grid(size, crs, (west, south, east, north), keep_whole=False)
