"""A source that is given by bands of geographic or geomagnetic latitude."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.errors import EmisGridError
from ...core.geometry.grid import Box
from ...core.geometry.latitudes import Belts, band_regions, latitude_label, longitude_label
from ...core.geometry.placement import extent
from ...core.notes import Note
from ...core.quantities.bands import Band
from ...core.quantities.totals import Totals
from ...core.quantities.units import parse_unit
from ...core.spreading.emissions import Emissions
from ...core.spreading.mixture import mix
from ...totals.profiles.latitude_tables import Longitudes, read_bands
from .builder import Builder, Ground
from .inputs import Inputs
from .sections import Section
from .sources import Source, stated_bands


class Latitudes(Source):
    """Each band, or each part of one, is a region: it has a row in the balance, and a proxy."""

    KEYS = ("latitudes", "proxy")

    def __init__(self, section: Section, inputs: Inputs, earlier: Sequence[Source]) -> None:
        own, name = section["latitudes"], section["name"]
        years: Sequence[int | None] = inputs.years or [None]
        if own["total"] is not None and len(years) > 1:
            inputs.notes.append(Note(f"{name}: its total serves for every year.", False))
        longitudes = self._longitudes(own, inputs, name, years)
        amounts: dict[Box, np.ndarray] = {}
        bands: list[Band] = []
        with own.place.blamed():
            for number, year in enumerate(years):
                read = read_bands(inputs.table(own), name, year, own["substance"], own["total"])
                inputs.notes += read.notes
                unit = own["unit"] or read.unit
                if not unit or parse_unit(unit).per_area:
                    raise EmisGridError("Give the `unit` of the amounts, such as Tg N/yr.")
                bands += stated_bands(unit, own["substance"] or read.substance, [year])
                for (south, north), amount in read.amounts.items():
                    parts = [((-180.0, south, 180.0, north), 1.0)]
                    for box, part in (
                        longitudes.boxes(name, year, south, north) if longitudes else parts
                    ):
                        amounts.setdefault(box, np.zeros(len(years)))[number] += amount * part
        if section["proxy"] is not None:
            # The proxy at other latitudes is not lost; it lies in bands that emit nothing.
            limits = sorted({-90.0, 90.0, *(side for box in amounts for side in box[1::2])})
            for south, north in zip(limits, limits[1:]):
                if not any(box[1] <= south < box[3] for box in amounts):
                    amounts[-180.0, south, 180.0, north] = np.zeros(len(years))
        super().__init__(section, inputs, name, bands, earlier)
        boxes, pole = np.array(list(amounts)), own["geomagnetic"]
        keys = tuple(_key(box, pole is not None) for box in amounts)
        self.ground: Ground = Ground(band_regions(keys, boxes, pole))
        self.belts = Belts(boxes[:, 1], boxes[:, 3], pole)
        members, values = tuple((i,) for i in range(len(keys))), np.array(list(amounts.values()))
        self.totals = Totals(keys, self.bands, values, members, np.zeros(len(keys), dtype=bool))

    @staticmethod
    def _longitudes(
        own: Section, inputs: Inputs, name: str, years: Sequence[int | None]
    ) -> Longitudes | None:
        if (section := own["longitudes"]) is None:
            return None
        if own["geomagnetic"] is not None:
            raise section.place.error("geomagnetic bands go all round. Leave this key out.")
        with section.place.blamed():
            found = Longitudes(inputs.table(section))
        if not found.lists(name, years):
            raise section.place.error(
                f"{section['file'].name} has no rows for '{name}'. Add some, or leave this key out."
            )
        return found

    @classmethod
    def read(cls, section: Section, inputs: Inputs, earlier: Sequence[Source]) -> Iterator[Source]:
        yield cls(section, inputs, earlier)

    def extent(self, crs: str) -> Box:
        return extent(self.ground.regions, crs)

    def build(self, builder: Builder) -> Emissions:
        return mix(builder.choice(self.wish, self.ground), self.totals)


def _key(box: Box, geomagnetic: bool) -> str:
    west, south, east, north = box
    across = f", {longitude_label(west, east)}" if east - west < 360 else ""
    return latitude_label(south, north) + across + " geomagnetic" * geomagnetic
