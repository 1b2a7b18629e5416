"""Global warming potentials over 100 years, from the IPCC's assessment reports.

The figures are those that the CC0 data set `globalwarmingpotentials` 0.13.2 compiles. AR5's are
without climate-carbon feedbacks.
"""

from __future__ import annotations

import re

from ..errors import EmisGridError
from .bands import Band
from .units import conversion, parse_unit

REPORTS = ("AR4", "AR5", "AR6")
CO2E = "CO2e"

_POTENTIALS: dict[str, tuple[float | None, float, float]] = {
    "CO2": (1, 1, 1),
    "CH4": (25, 28, 27.9),
    "N2O": (298, 265, 273),
    "HFC23": (14800, 12400, 14600),
    "HFC32": (675, 677, 771),
    "HFC41": (None, 116, 135),
    "HFC125": (3500, 3170, 3740),
    "HFC134": (None, 1120, 1260),
    "HFC134a": (1430, 1300, 1530),
    "HFC143": (None, 328, 364),
    "HFC143a": (4470, 4800, 5810),
    "HFC152": (None, 16, 21.5),
    "HFC152a": (124, 138, 164),
    "HFC161": (None, 4, 4.84),
    "HFC227ea": (3220, 3350, 3600),
    "HFC236cb": (None, 1210, 1350),
    "HFC236ea": (None, 1330, 1500),
    "HFC236fa": (9810, 8060, 8690),
    "HFC245ca": (None, 716, 787),
    "HFC245fa": (1030, 858, 962),
    "HFC365mfc": (794, 804, 914),
    "HFC4310mee": (1640, 1650, 1600),
    "SF6": (22800, 23500, 25200),
    "NF3": (17200, 16100, 17400),
    "CF4": (7390, 6630, 7380),
    "C2F6": (12200, 11100, 12400),
    "C3F8": (8830, 8900, 9290),
    "cC4F8": (10300, 9540, 10200),
    "C4F10": (8860, 9200, 10000),
    "C5F12": (9160, 8550, 9220),
    "C6F14": (9300, 7910, 8620),
    "C7F16": (None, 7820, 8410),
    "C8F18": (None, 7620, 8260),
    "C10F18": (None, 7190, 7480),
}
_BY_SPELLING = {name.lower(): values for name, values in _POTENTIALS.items()}


def potential(substance: str, report: str) -> float | None:
    """None for a substance that is not a greenhouse gas of the table, such as SO2."""
    values = _BY_SPELLING.get(re.sub(r"[\s_-]", "", substance.lower()))
    if values is None:
        return None
    if (value := values[REPORTS.index(report)]) is None:
        raise EmisGridError(f"{report} gives no warming potential for {substance}. Use AR5 or AR6.")
    return value


def to_equivalent(band: Band, unit: str, report: str) -> float | None:
    """The factor from a band's numbers to CO2 equivalents in `unit`, a mass of CO2e."""
    if parse_unit(band.unit).substance == CO2E or band.substance == CO2E:
        return conversion(band.unit, unit, year=band.year)
    if (value := potential(band.substance, report)) is None:
        return None
    molecule = unit.replace(CO2E, band.substance)
    return value * conversion(band.unit, molecule, year=band.year, substance=band.substance)
