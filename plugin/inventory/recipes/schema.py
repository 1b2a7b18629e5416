"""Every key that a recipe may hold. Keys are permanent; docs/recipes.md describes each."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from ...core.errors import listing
from ...core.fields.height_profiles import ABOVE
from ...core.fields.time_profiles import STEPS
from ...core.geometry.crs import WGS84, describe
from ...core.geometry.latitudes import POLE_2020, Pole
from ...core.geometry.named_grids import NAMED_GRIDS
from ...core.quantities.clocks import parse_time, parse_zone
from ...core.quantities.units import parse_unit
from ...core.quantities.warming import REPORTS
from ...formats.models import FORMATS
from ..analysis.error_rules import MOST_CV, MOST_DRAWS, PRESETS
from ..points import REACH_KM
from . import sections as read
from .saving import VERSION
from .sections import Key, Place


@dataclass(frozen=True)
class Name:
    """Refers to an entry of `[proxies]`."""

    text: str
    place: Place = field(compare=False)


def check_version(value: Any, place: Place) -> int:
    if read.number(1, whole=True)(value, place) > VERSION:
        raise place.error(f"this EmisGrid reads version {VERSION}, not {value}. Update EmisGrid.")
    return int(value)


_YEAR = read.number(1, 9998, whole=True)


def _span(value: Any, place: Place) -> range:
    if not isinstance(value, str):
        return range(_YEAR(value, place), value + 1)
    found = re.fullmatch(r"\s*([0-9]{1,4})\s*(?:-\s*([0-9]{1,4})\s*)?", value)
    if not found or int(found[2] or found[1]) < int(found[1]):
        raise read.wrong(value, place, 'a year, or a span such as "1970-2018"')
    return range(_YEAR(int(found[1]), place), _YEAR(int(found[2] or found[1]), place) + 1)


def _years(value: Any, place: Place) -> tuple[int, ...]:
    return tuple(sorted({year for span in read.several(_span)(value, place) for year in span}))


def _extent(value: Any, place: Place) -> tuple[float, ...]:
    if not isinstance(value, (list, tuple)) or len(value) != 4:
        raise read.wrong(value, place, "[west, south, east, north]")
    return tuple(read.several(read.number())(value, place))


def _co2e(value: Any, place: Place) -> str:
    return (
        ("AR5" if value else "") if isinstance(value, bool) else read.choice(*REPORTS)(value, place)
    )


def _pole(value: Any, place: Place) -> Pole | None:
    if isinstance(value, bool):
        return POLE_2020 if value else None
    if not isinstance(value, (list, tuple)) or len(value) != 2:
        raise read.wrong(value, place, "true, or the northern pole as [longitude, latitude]")
    return read.number(-180, 360)(value[0], place), read.number(0, 90)(value[1], place)


def _time(value: Any, place: Place) -> datetime | None:
    """Text, or one of TOML's own dates."""
    with place.blamed():
        return parse_time(value.isoformat() if isinstance(value, date) else read.text(value, place))


def _proxy(value: Any, place: Place) -> Any:
    """A name, a list of proxies to try in turn, or a table of one of the `PROXIES`."""
    if isinstance(value, str):
        return Name(value.strip(), place)
    if isinstance(value, (list, tuple)):
        return read.several(_proxy)(value, place)
    if not isinstance(value, Mapping):
        raise read.wrong(value, place, "a proxy's name, a list of them, or a table")
    kinds = [kind for kind in PROXIES if kind in value]
    if len(kinds) != 1:
        read.table({k: Key(lambda v, _: v) for keys in PROXIES.values() for k in keys})(
            value, place
        )
        raise place.error(f"a proxy has exactly one of the keys {listing(PROXIES)}.")
    return read.table(PROXIES[kinds[0]])(value, place)


TEXT, FILE = Key(read.text, ""), Key(read.file, required=True)
UNIT, CRS = Key(read.parsed(parse_unit), ""), Key(read.parsed(describe), "")
BAND = read.number(1, whole=True)

FILTERS = dict.fromkeys(("where", "except"), Key(read.named(read.several(read.label))))
TABLE = {
    "file": FILE,
    "sheet": Key(read.label, ""),
    "encoding": TEXT,
    "decimal": Key(read.choice("auto", "point", "comma"), "auto"),
}
LAYER = {"layer": TEXT, "crs": CRS, **FILTERS}
COORDINATES = {"x": TEXT, "y": TEXT}
RASTER = {
    "file": FILE,
    "variable": TEXT,
    "crs": CRS,
    "nodata": Key(read.several(read.number()), ()),
}

REGIONS = {"name": TEXT, "file": FILE, **LAYER, "key": TEXT}
GRID = {
    "cell_size": Key(read.number(), 1.0),
    "crs": Key(CRS.read, WGS84),
    "extent": Key(_extent),
    "name": Key(read.choice(*NAMED_GRIDS), ""),
    "file": Key(read.file),
    "variable": TEXT,
}
OUTPUT = {
    "file": Key(read.new_file),
    "format": Key(read.choice(*FORMATS), ""),
    "species": Key(read.file),
    "unit": UNIT,
    "by_source": Key(read.switch, True),
    "co2e": Key(_co2e, ""),
    "report": Key(read.new_file),
    "html": Key(read.new_file),
}
PROXIES = {
    "file": {
        **RASTER,
        "band": Key(BAND, 1),
        "kind": Key(read.choice("count", "density"), "count"),
        "on_land": Key(read.switch, False),
    },
    "features": {"features": FILE, **LAYER, **COORDINATES, "field": TEXT},
    "blend": {"blend": Key(read.named(read.number(0)))},
    "source": {"source": TEXT, "substance": TEXT},
}
TOTALS = {
    **TABLE,
    "file": Key(read.file),
    "amounts": Key(read.named(read.number())),
    "factors": Key(read.table(TABLE)),
    "regions": TEXT,
    "key": TEXT,
    "values": Key(read.several(read.label), ()),
    "year": Key(_YEAR),
    "unit": UNIT,
    "substance": TEXT,
    "aliases": Key(read.table(TABLE)),
    **FILTERS,
}
POINTS = {
    "file": FILE,
    **LAYER,
    **COORDINATES,
    "value": TEXT,
    "share": Key(read.number(0, 1)),
    "key": TEXT,
    "distance": Key(read.number(0), REACH_KM),
    "unit": UNIT,
    "substance": TEXT,
}
READY_RASTER = {
    **RASTER,
    "band": Key(read.several(BAND), (1,)),
    "unit": UNIT,
    "substance": TEXT,
}
LATITUDES = {
    **TABLE,
    "total": Key(read.number()),
    "unit": UNIT,
    "substance": TEXT,
    "longitudes": Key(read.table(TABLE)),
    "geomagnetic": Key(_pole),
}
TIME = {
    **TABLE,
    "step": Key(read.choice(*STEPS), STEPS[0]),
    "zone": Key(read.parsed(parse_zone), ""),
    "regions": TEXT,
    "start": Key(_time),
    "end": Key(_time),
}
HEIGHT = {
    **TABLE,
    "layers": Key(read.several(read.number()), ()),
    "above": Key(read.choice(*ABOVE), ""),
    "terrain": Key(read.table(RASTER)),
}
SOURCE = {
    "name": Key(read.text, required=True),
    "totals": Key(read.several(read.table(TOTALS)), ()),
    "points": Key(read.table(POINTS)),
    "raster": Key(read.table(READY_RASTER)),
    "latitudes": Key(read.table(LATITUDES)),
    "profile": TEXT,
    "each": TEXT,
    "proxy": Key(_proxy),
    "weights": Key(read.table(TABLE)),
    "excess": Key(read.choice("stop", "scale"), "stop"),
}
UNCERTAINTY = {
    "preset": Key(read.choice(*PRESETS), ""),
    **dict.fromkeys(("total_cv", "factor_cv", "spatial_cv"), Key(read.number(0, MOST_CV))),
    "errors": Key(read.table(TABLE)),
    "draws": Key(read.number(2, MOST_DRAWS, whole=True), 1000),
    "seed": Key(read.number(whole=True), 0),
    "substance": TEXT,
    "year": Key(_YEAR),
}
RECIPE = {
    "version": Key(check_version, required=True),
    "title": TEXT,
    "years": Key(_years, ()),
    "regions": Key(read.several(read.table(REGIONS)), ()),
    "grid": Key(read.table(GRID)),
    "output": Key(read.table(OUTPUT)),
    "proxies": Key(read.named(_proxy)),
    "time": Key(read.table(TIME)),
    "height": Key(read.table(HEIGHT)),
    "sources": Key(read.several(read.table(SOURCE)), required=True),
    "uncertainty": Key(read.table(UNCERTAINTY)),
}
