"""What a recipe's sources share: each file is read once, and each distinct matrix built once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Callable, TypeVar

from shapely.geometry import box

from ...core.errors import suggestion
from ...core.geometry.crs import WGS84
from ...core.geometry.grid import Box
from ...core.geometry.nesting import Level, Nesting, nest
from ...core.geometry.regions import Features, Regions, make_regions
from ...core.notes import Note
from ...core.progress import Progress, silent
from ...core.resources import RESOURCES
from ...formats.provenance import files_of
from ...formats.rasters.files import RasterFile, RasterSource, variable_path
from ...formats.tabular.tables import TableOptions, is_table_file, read_table
from ...formats.vectors import points_of_table, read_features
from ...totals.names.key_choice import choose_key
from ...totals.names.region_names import RegionNames
from ...totals.reading.series import pick_rows
from ...totals.table import Table
from ..job import names_of
from . import sections
from .recipe import Recipe
from .schema import REGIONS
from .sections import Place, Section

WORLD = "world"
"""The name of the regions that are one polygon, the whole globe."""

_Value = TypeVar("_Value")


class Inputs:
    def __init__(self, recipe: Recipe, progress: Progress = silent) -> None:
        self.recipe = recipe
        self.years: Sequence[int] = recipe.keys["years"]
        self.files: dict[Path, None] = {}
        """All that have been read."""
        self.rasters: dict[RasterSource, None] = {}
        self.notes: list[Note] = []
        self.progress = progress
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._known:
            self.pulse()
            self._known[key] = make()
        return self._known[key]

    def pulse(self, _: float = 0.0) -> None:
        """Give the user a chance to cancel, in a step too short to report on."""
        self.progress(0)

    def used(self, path: Path) -> Path:
        self.files |= dict.fromkeys(files_of(path))
        return path

    def table(self, section: Section) -> Table:
        options = TableOptions(*(section.get(k, "") for k in ("sheet", "encoding", "decimal")))
        with section.place.blamed():
            return self._table(section["file"], options)

    def _table(self, path: Path, options: TableOptions) -> Table:
        return self.once(
            ("table", path, options), lambda: read_table(self.used(path), options, self.pulse)
        )

    def raster(self, section: Section, band: int = 1) -> RasterFile:
        source = RasterSource(
            variable_path(self.used(section["file"]), section["variable"]),
            band,
            section.get("crs", ""),
            tuple((value, value) for value in section.get("nodata", ())),
        )
        self.rasters[source] = None
        with section.place.blamed():
            return self.once(("raster", source), lambda: RasterFile(source))

    def features(self, section: Section, key: str = "file") -> Features:
        """A layer, or the points of a table, less what its filters leave out."""
        path, layer, crs = self.used(section[key]), section["layer"], section["crs"]
        with section.place.blamed():
            if "x" in section and is_table_file(path):
                table = self._table(path, TableOptions(layer))
                how = section["x"], section["y"], crs
                found = self.once(
                    ("points", path, layer, how), lambda: points_of_table(table, *how)
                )
            else:
                found = self.once(("features", path, layer), lambda: read_features(path, layer))
            if section["where"] or section["except"]:
                fields = found.attributes
                table = Table.from_rows(found.name, fields, zip(*fields.values()))
                rows = pick_rows(table, section["where"] or {}, section["except"] or {})
                found = replace(
                    found,
                    geometries=[found.geometries[row] for row in rows],
                    attributes={name: [own[row] for row in rows] for name, own in fields.items()},
                )
        return replace(found, crs=crs or found.crs)

    @cached_property
    def _layers(self) -> Sequence[Section]:
        layers = self.recipe.keys["regions"]
        names = [WORLD]
        for layer in layers:
            if layer["name"] in names:
                raise (layer.place / "name").error(f"'{layer['name']}' is taken. Choose another.")
            names += [layer["name"]] if layer["name"] else []
        if layers:
            return layers
        text = "The recipe names no regions, so the simplified countries of the sample were used."
        self.notes.append(Note(text, False))
        sample = {"file": RESOURCES / "sample" / "countries.gpkg", "key": "iso_a3"}
        return [sections.table(REGIONS)(sample, Place(RESOURCES, "regions"))]

    def level(self, name: str, place: Place, table: Table | None = None) -> Level:
        """The regions of that name, or the first. `table` helps to choose their key."""
        if name == WORLD:
            return self.once(WORLD, lambda: boxed(WORLD, (-180, -90, 180, 90), WGS84))
        for section in self._layers:
            if name in ("", section["name"]):
                return self.once(("level", section), lambda: self._level(section, table))  # noqa: B023
        names = [WORLD, *filter(None, (layer["name"] for layer in self._layers))]
        raise (place / "regions").error(f"no regions are named '{name}'. {suggestion(name, names)}")

    def _level(self, section: Section, table: Table | None) -> Level:
        features = self.features(section)
        with section.place.blamed():
            fields = features.attributes
            key = section["key"] or (choose_key(fields, table) if fields else "")
            regions = make_regions(features, key, self.pulse)
        return Level(features, regions, self.names(regions).country_of)

    def names(self, regions: Regions) -> RegionNames:
        return self.once(("names", id(regions)), lambda: names_of(regions))

    def nesting(self, levels: Sequence[Level], used: Sequence[frozenset[int]]) -> Nesting:
        """Sources whose regions come out the same get the same object, and so share matrices."""

        def make() -> Nesting:
            found = nest(levels, used, self.pulse)
            return self._known.setdefault(("nested", *levels, *found.parts.items()), found)

        return self.once(("nesting", *levels, *used), make)


def boxed(name: str, bounds: Box, crs: str) -> Level:
    """A rectangle as the only region."""
    features = Features(name, crs, [box(*bounds).wkb], {"name": [name]})
    return Level(features, make_regions(features, "name"))
