"""Units of activity (energy, fuel, mass, volume, or a count of anything), and of factors."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from ..errors import EmisGridError
from .units import (
    MASSES,
    PERIODS,
    Unit,
    conversion,
    in_symbols,
    leading_power,
    parse_unit,
    split_amount,
)

_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
_BTU = 1055.05585262  # the International Table's, as is the calorie
# By convention a tonne of oil equivalent is 10 Gcal, and one of coal equivalent 7 Gcal.
_JOULES = {"J": 1.0, "Wh": 3600.0, "cal": 4.1868, "toe": 41.868e9, "tce": 29.3076e9}
_GALLON, _CUBIC_FOOT = 231 * 0.0254**3, 0.3048**3
_SIZES = {
    "mass": MASSES,
    "energy": {p + name: f * size for p, f in _PREFIXES.items() for name, size in _JOULES.items()}
    | {"kgoe": _JOULES["toe"] / 1e3, "kgce": _JOULES["tce"] / 1e3}
    | {"Btu": _BTU, "therm": 1e5 * _BTU, "MMBtu": 1e6 * _BTU, "quad": 1e15 * _BTU},
    "volume": {"m3": 1.0, "L": 1e-3, "kL": 1.0, "ML": 1e3, "bcm": 1e9, "ft3": _CUBIC_FOOT}
    | {"gal": _GALLON, "bbl": 42 * _GALLON},
    "distance": {"m": 1.0, "km": 1e3, "mile": 1609.344},
    "area": {"m2": 1.0, "ha": 1e4, "km2": 1e6},
}
_WORDS = [
    (r"\bcubic met(er|re)s?\b|\bm\^3", "m3"),
    (r"\bcubic (feet|foot)\b", "ft3"),
    (r"\b(lit(er|re)s?|l)\b", "L"),
    (r"\bbarrels?\b", "bbl"),
    (r"\b(us )?gallons?\b", "gal"),
    (r"\bmmbtu\b", "MMBtu"),
    (r"\bbtus?\b", "Btu"),
    (r"\b(therm|quad|mile)s\b", r"\1"),
    (r"\b(people|capita|persons|inhabitants?)\b", "person"),
    *(
        (rf"\b{word}joules?\b", f"{p}J")
        for p, word in zip(_PREFIXES, ("", "kilo", "mega", "giga", "tera", "peta", "exa"))
    ),
]
_EQUIVALENT = re.compile(r"(coal|oil)[ -]?eq(uiv(alents?)?)?\.?", re.IGNORECASE)


@dataclass(frozen=True)
class ActivityUnit:
    text: str
    kind: str
    """`energy`, `mass` and so on, or else the word for what is counted."""
    size: float
    of: str = ""
    """What it is an amount of, if that is said: `clinker` in `t clinker`."""
    convention: str = ""
    """`coal` or `oil` for an energy that is given as their equivalent."""
    period: str = ""


@lru_cache(maxsize=1024)
def parse_activity(text: str) -> ActivityUnit:
    """Read `TJ`, `kt coal-eq`, `ktoe/yr`, `1000 m3` or `million head`."""
    plain = in_symbols(re.sub(r"(?i)\bmmt(?=oe|ce)", "Mt", text[:200]))
    for pattern, symbol in _WORDS:
        plain = re.sub(pattern, symbol, plain, flags=re.IGNORECASE)
    amount, _, period = (
        part.strip() for part in re.sub(r" (\w+)\^?-1$", r"/\1", plain).partition("/")
    )
    power, amount = leading_power(amount)
    word, _, of = amount.partition(" ")
    if not word[:1].isalpha() or (period and period.lower() not in PERIODS):
        raise EmisGridError(
            f"'{text[:80]}' is not a unit of activity. Write one such as 'TJ', 'kt coal-eq', "
            "'1000 m3' or 'head', with or without '/yr'."
        )
    unit = ActivityUnit(text, "", 10.0**power, period=PERIODS.get(period.lower(), ""))
    kind = next((kind for kind, sizes in _SIZES.items() if word in sizes), "")
    if not kind:
        split_amount(word, text)  # refuses `ton` and `MT`
        return replace(unit, kind=f"'{re.sub(r'[ -]+', ' ', amount.lower()).removesuffix('s')}'")
    size, of = unit.size * _SIZES[kind][word], of.strip().lower()
    convention = {"oe": "oil", "ce": "coal"}.get(word[-2:], "")
    if kind == "mass" and (fuel := _EQUIVALENT.fullmatch(of)):
        kind, of, convention = "energy", "", fuel[1]
        size *= _JOULES["toe" if convention == "oil" else "tce"] / MASSES["t"]
    elif kind == "mass" and of in ("km", "mile"):  # freight
        kind, size, of = "mass times distance", size * _SIZES["distance"][of], ""
    return replace(unit, kind=kind, size=size, of=of, convention=convention)


@lru_cache(maxsize=1024)
def parse_factor(text: str) -> tuple[Unit, ActivityUnit]:
    """What is emitted, and for what activity: `kg CO2/TJ`, `g per km`, `kg CH4 head-1 yr-1`."""
    plain = re.sub(r" ([A-Za-z]+)\^?-([123])\b", r"/\1\2", in_symbols(text[:200]))
    emitted, _, activity = re.sub(r"(?<=[A-Za-z])1(?=/|$)", "", plain).partition("/")
    if not activity.strip() or activity.strip().lower() in PERIODS:
        raise EmisGridError(
            f"'{text[:80]}' is not the unit of a factor. Write what is emitted for a unit of "
            "activity, such as 'kg CO2/TJ' or 'kt C/kt coal-eq'."
        )
    return parse_unit(emitted), parse_activity(activity.strip())


def activity_conversion(
    source: ActivityUnit, target: ActivityUnit, year: int | None = None
) -> float:
    """The factor that turns numbers in `source` into numbers in `target`."""
    if source.kind != target.kind or (source.of and target.of and source.of != target.of):
        ours, theirs = (f"{u.kind} of {u.of}" if u.of else u.kind for u in (source, target))
        raise EmisGridError(
            f"'{source.text}' ({ours}) cannot become '{target.text}' ({theirs}). Give both in "
            "units of one kind; no heating value or density is assumed."
        )
    return source.size / target.size * per_year(source, year) / per_year(target, year)


def per_year(unit: ActivityUnit, year: int | None) -> float:
    """How many of the unit's periods a year has."""
    return (
        12.0
        if unit.period == "month"
        else conversion(f"t/{unit.period or 'yr'}", "t/yr", year=year)
    )
