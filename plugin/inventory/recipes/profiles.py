"""A recipe's `[time]` and `[height]`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...core.fields.height_profiles import Layers
from ...core.fields.slices import Profile
from ...core.fields.time_profiles import Calendar, TimeProfile
from ...core.geometry.regions import Regions
from ...core.notes import Note
from ...core.quantities.clocks import parse_zone
from ...totals.names.matching import match_keys
from ...totals.profiles.height_tables import HeightTable
from ...totals.profiles.time_tables import TimeTable
from ..inventory import Inventory
from ..profiles import HeightChoice, TimeChoice, slices_of, stray_notes
from ..sums import FieldSum
from .builder import Builder
from .inputs import WORLD, Inputs
from .sections import Section
from .source_totals import regions_of
from .sources import Regional, Source


@dataclass
class ProfilePlan:
    """The profiles, read and checked. Terrain and matrices wait for `build`."""

    profiles: list[list[Profile]]
    """For each source, for each of its bands."""
    overlays: list[Regions | None]
    slices: Sequence[FieldSum] = ()
    layers: Layers | None = None
    height: HeightChoice | None = None
    notes: list[Note] = field(default_factory=list)

    def build(self, inventory: Inventory, builder: Builder) -> Inventory:
        layers, notes = self.layers, list(self.notes)
        if self.height and layers:
            layers, more = self.height.grounded(layers, inventory.grid, builder.pulse)
            notes += more
        profiles = []
        for own, regions in zip(self.profiles, self.overlays):
            overlay = None if regions is None else builder.matrix(regions, None)
            made = {id(p): replace(p, layers=layers, overlay=overlay) for p in own}
            profiles.append([made[id(p)] for p in own])
        inventory = replace(inventory, profiles=profiles, slices=self.slices)
        notes += stray_notes(inventory, builder.pulse)
        return replace(inventory, notes=[*inventory.notes, *notes])


def plan_profiles(
    inputs: Inputs, sources: Sequence[Source], fields: Sequence[FieldSum]
) -> ProfilePlan | None:
    timed, lifted = (inputs.recipe.keys[key] for key in ("time", "height"))
    if timed is None and lifted is None:
        for source in (source for source in sources if source.section["profile"]):
            raise (source.section.place / "profile").error("this needs `[time]` or `[height]`.")
        return None
    names = [source.section["profile"] or source.name for source in sources]
    plan, calendar = ProfilePlan([], [None] * len(sources)), None
    times: list[TimeProfile | None] = [None] * len(sources)
    if timed is not None:
        if any(own.band.year is None for own in fields):
            raise timed.place.error(
                "the weekdays depend on the year, which is not known. Set `years`."
            )
        with timed.place.blamed():
            calendar = Calendar(timed["step"], timed["start"], timed["end"])
            time = TimeChoice(TimeTable(inputs.table(timed)), calendar, parse_zone(timed["zone"]))
            matched: list[str] = []
            for number, (source, name) in enumerate(zip(sources, names)):
                members, count, overlay = _members(time.table, timed, source, inputs)
                matched += members
                times[number] = profile = time.profile(name, members, count)
                plan.overlays[number] = overlay if profile.by_region else None
            plan.notes += time.notes(names, matched)
    heights = [dict.fromkeys(band.year for band in source.bands) for source in sources]
    if lifted is not None:
        with lifted.place.blamed():
            terrain = inputs.raster(lifted["terrain"]) if lifted["terrain"] else None
            table = HeightTable(inputs.table(lifted))
            plan.height = HeightChoice(table, lifted["layers"], lifted["above"], terrain)
            plan.notes += plan.height.notes(names)
            plan.layers = plan.height.layers(names)
            for name, own in zip(names, heights):
                own.update({year: table.profile(name, year) for year in own})
            plan.notes += table.notes
    for source, in_time, own in zip(sources, times, heights):
        made = {id(h): Profile(in_time, height=h, belts=source.belts) for h in own.values()}
        plan.profiles.append([made[id(own[band.year])] for band in source.bands])
    with (lifted if timed is None else timed).place.blamed():
        plan.slices = slices_of(fields, calendar, plan.layers)
    return plan


def _members(
    table: TimeTable, section: Section, source: Source, inputs: Inputs
) -> tuple[dict[str, Sequence[int]], int, Regions | None]:
    """The regions of each key, the number of all, and those if they are not the source's own."""
    keys = table.regions
    if not keys:
        return {}, 0, None
    world = inputs.level(WORLD, section.place)
    if (
        isinstance(source, Regional)
        and not section["regions"]
        and source.placed.levels[0] is not world
    ):
        placed, found = source.placed, dict[str, Sequence[int]]()
        for number, level in enumerate(placed.levels):
            aliases = None if number else source.aliases
            for key, members in zip(
                keys, match_keys(keys, inputs.names(level.regions), aliases).members
            ):
                if key not in found and (own := regions_of(placed.nesting, number, members)):
                    found[key] = own
        return found, len(placed.nesting.regions), None
    regions = inputs.level(section["regions"], section.place).regions
    matching = match_keys(keys, inputs.names(regions))
    return {key: own for key, own in zip(keys, matching.members) if own}, len(regions), regions
