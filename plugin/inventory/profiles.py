"""Time and height profiles as the user chooses them, for the algorithms and for recipes alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import ratio
from ..core.errors import EmisGridError, listing
from ..core.fields.height_profiles import Layers
from ..core.fields.regrid import Regridder
from ..core.fields.slices import Profile, Slicer
from ..core.fields.time_profiles import STEPS, Calendar, TimeProfile
from ..core.geometry.areas import window_areas
from ..core.geometry.grid import Grid
from ..core.notes import Note
from ..core.progress import Progress, stage
from ..core.proxies.raster import Raster, read_values
from ..core.quantities.balance import amount
from ..core.quantities.bands import Band, Layer, full_name
from ..core.quantities.clocks import LONGITUDE, Zone
from ..core.quantities.steps import Period, span
from ..core.spreading.emissions import Block
from ..totals.profiles.height_tables import HeightTable
from ..totals.profiles.time_tables import TimeTable
from .inventory import Inventory
from .sums import FieldSum

MOST_SLICES = 400_000
"""Their labels alone then take some 400 MB."""
_HIGHEST = 9_000  # metres; higher ground is in another unit


def parse_layers(text: str) -> tuple[float, ...]:
    try:
        edges = tuple(map(float, filter(None, re.split(r"[\s,;]+", text.strip("[] ")))))
    except ValueError:
        edges = (np.nan,)
    if not np.isfinite(edges).all():
        raise EmisGridError(
            f"LAYERS is '{text[:60]}'. Write the layers' limits in metres, as in 0, 50, 200, 1000."
        )
    return edges


def _listing_notes(table: TimeTable | HeightTable, sources: Sequence[str], fate: str) -> list[Note]:
    unlisted = [name or "the input" for name in dict.fromkeys(sources) if not table.lists(name)]
    used = {name.casefold() for name in sources}
    spare = [name for fold, name in table.labels.names.items() if fold not in used]
    if len(unlisted) == len(set(sources)):
        raise EmisGridError(
            f"{table.name} has rows for {listing(spare)}, but none for {listing(unlisted)}. Name "
            "the rows to use in PROFILE, or leave the column source empty."
        )
    if not unlisted:
        return []
    also = f" Its rows for {listing(spare)} are not used." if spare else ""
    return [Note(f"{table.name} has no rows for {listing(unlisted)}: {fate}.{also}")]


@dataclass(frozen=True)
class TimeChoice:
    table: TimeTable
    calendar: Calendar
    zone: Zone = LONGITUDE

    def notes(self, sources: Sequence[str], matched: Iterable[str]) -> list[Note]:
        """`matched` are the table's regions that were found."""
        table, found = self.table, set(matched)
        notes = _listing_notes(table, sources, "emissions there are constant")
        if unknown := [key for key in table.regions if key not in found]:
            text = f"{table.name} has rows for {listing(unknown)}, which match no region"
            notes.append(Note(text + " and have no effect."))
        if STEPS.index(table.finest()) > STEPS.index(self.calendar.step):
            text = f"{table.name} has factors for each {table.finest()}; each step holds their mean"
            notes.append(Note(f"{text} over a {self.calendar.step}. STEP can be finer.", False))
        if self.zone == LONGITUDE and table.finest() != STEPS[0]:
            text = "Where the table gives no zone, local time is UTC plus the longitude over 15°, "
            notes.append(Note(text + "in whole hours and without summer time.", False))
        if self.calendar.start or self.calendar.end:
            text = "The output holds only the steps between START and END, so only their mass."
            notes.append(Note(text, False))
        return notes

    def profile(self, source: str, members: Mapping[str, Sequence[int]], count: int) -> TimeProfile:
        return self.table.profile(source, self.zone, members, count)


@dataclass(frozen=True)
class HeightChoice:
    table: HeightTable
    edges: Sequence[float] = ()
    above: str = ""
    """`ground` or `sea`; by default the sea if there is terrain."""
    terrain: Raster | None = None

    @property
    def above_sea(self) -> bool:
        return self.above == "sea" if self.above else self.terrain is not None

    def layers(self, sources: Sequence[str]) -> Layers:
        """Without their terrain, which takes a while."""
        if self.terrain is not None and self.above_sea and not self.edges:
            raise EmisGridError(
                "Over TERRAIN, the table's own heights will not do as layers. Set LAYERS."
            )
        return Layers(tuple(self.edges) or self.table.edges(sources), self.above_sea)

    def notes(self, sources: Sequence[str]) -> list[Note]:
        notes = _listing_notes(self.table, sources, "emissions there stay at the ground")
        if self.terrain is None and self.table.has_base(sources, not self.above_sea):
            notes.append(Note("There is no TERRAIN, so the ground is at sea level.", False))
        return notes

    def grounded(self, layers: Layers, grid: Grid, progress: Progress) -> tuple[Layers, list[Note]]:
        """The layers over the mean terrain of each cell. The sea and missing values count as 0."""
        if (raster := self.terrain) is None:
            return layers, []

        def areas(rows: range, columns: range) -> np.ndarray:
            found = window_areas(raster.grid, rows, columns)
            return np.broadcast_to(found, (len(rows), len(columns))).copy()

        def volumes(rows: range, columns: range) -> np.ndarray:
            heights = read_values(raster, rows, columns, signed=True)[0]
            if heights.max(initial=0) > _HIGHEST:
                raise EmisGridError(
                    f"The terrain '{raster.name}' reaches {heights.max():,.0f}, higher than any "
                    "mountain. Give it in metres, with its missing values marked."
                )
            return np.maximum(heights, 0) * areas(rows, columns)

        regridder = Regridder(raster.grid, grid, progress=stage(progress, 0, 0.4))
        terrain, bare = np.zeros((grid.ny, grid.nx), dtype=np.int16), 0
        for rows in regridder.blocks:
            step = stage(stage(progress, 0.4, 1), rows.start / grid.ny, rows.stop / grid.ny)
            covered = regridder.block(areas, rows, stage(step, 0, 0.3))
            volume = regridder.block(volumes, rows, stage(step, 0.3, 1))
            terrain[rows.start : rows.stop] = np.rint(ratio(volume, covered))
            bare += int(np.count_nonzero(covered == 0))
        if bare == grid.size:
            raise EmisGridError(f"The terrain '{raster.name}' lies off the grid. Check its CRS.")
        text = f"The terrain '{raster.name}' does not reach {bare:,} cells; they are at sea level."
        return replace(layers, terrain=terrain), [Note(text)] * bool(bare)


def slices_of(
    fields: Sequence[FieldSum], calendar: Calendar | None, layers: Layers | None
) -> list[FieldSum]:
    """For each time step and each layer, all the fields."""
    together: dict[Period | None, list[FieldSum]] = {}
    for field in fields:
        if calendar and field.band.year is None:
            raise EmisGridError(
                f"The year of '{field.band.name}' is not known, and with it the weekdays and the "
                "length of February. Set YEAR."
            )
        together.setdefault(span(field.band) if calendar else None, []).append(field)
    steps: Mapping[Period | None, Sequence[Period | None]] = {
        own: calendar.steps(own) if calendar and own else [None] for own in together
    }
    heights: Sequence[Layer | None] = layers.all if layers else [None]
    count = sum(len(steps[own]) * len(heights) * len(together[own]) for own in together)
    if count > MOST_SLICES:
        raise EmisGridError(
            f"The output would have {count:,} maps, and the limit is {MOST_SLICES:,}. Use a longer "
            "STEP, fewer LAYERS or sources, or write it in parts with START and END."
        )
    if not count:
        first, last = (pick(span(field.band) for field in fields) for pick in (min, max))
        raise EmisGridError(
            f"No time lies between START and END: the emissions run from {first[0]} to {last[1]}. "
            "Choose a window within that."
        )
    return [
        FieldSum(_slice(field.band, step, layer, layers), field.terms)
        for own, group in together.items()
        for step in steps[own]
        for layer in heights
        for field in group
    ]


def _slice(band: Band, step: Period | None, layer: Layer | None, layers: Layers | None) -> Band:
    ground = not layers.above_sea if layers else band.above_ground
    band = replace(band, period=step or band.period, layer=layer or band.layer, above_ground=ground)
    return replace(band, name=full_name(band, "" if band.period else band.name))


def _may_stray(profile: Profile) -> bool:
    height, layers = profile.height, profile.layers
    if not (height and layers):
        return False
    releases = [release for belt in height.belts for release in belt]
    return (
        not all(height.belts)
        or layers.terrain is not None
        or min(release.bottom for release in releases) < layers.edges[0]
        or max(release.top for release in releases) > layers.edges[-1]
    )


def stray_notes(inventory: Inventory, progress: Progress) -> list[Note]:
    """How much is not where its height profile says. A source's first band speaks for it."""
    firsts: dict[tuple[str, int], tuple[int, int]] = {}
    for number, (emissions, profiles) in enumerate(zip(inventory.sources, inventory.profiles)):
        for band, profile in enumerate(profiles):
            if _may_stray(profile):
                firsts.setdefault((emissions.bands[band].source, id(profile)), (number, band))
    masses = np.zeros((len(firsts), 2))
    for number, rows in enumerate(inventory.blocks if firsts else ()):
        block = Block(inventory.grid, number, rows, stage(progress, 0, 0))
        for sums, (source, band) in zip(masses, firsts.values()):
            progress(number / len(inventory.blocks))
            slicer = Slicer(
                inventory.sources[source], band, inventory.profiles[source][band], block
            )
            sums += slicer.beyond, slicer.unlisted
    notes = []
    for (beyond, unlisted), (source, band) in zip(masses.tolist(), firsts.values()):
        own = inventory.sources[source].bands[band]
        if beyond:
            text = "is released below or above all LAYERS, and was put into the nearest."
            notes.append(Note(f"{own.name}: {amount(beyond)} {own.unit} {text}"))
        if unlisted:
            text = "lies at latitudes that its height profile leaves out, and stays at the ground."
            notes.append(Note(f"{own.name}: {amount(unlisted)} {own.unit} {text}"))
    return notes
