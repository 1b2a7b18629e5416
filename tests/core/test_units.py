import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.core.quantities.units import conversion, parse_unit

YEAR = 365 * 86400


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("kg NO2", "kg NO", 30.006 / 46.005),
        ("kgNO2", "kgN", 14.007 / 46.005),
        ("kg NOx/yr", "kg N/yr", 14.007 / 46.005),
        ("t C", "t CO2", 44.009 / 12.011),
        ("t S", "t SO2", 64.058 / 32.06),
        ("kt N2O-N", "kt N2O", 44.013 / 28.014),
        ("Mt CO2/yr", "Tg C/yr", 12.011 / 44.009),
        ("kt C/yr", "t", 1000),
        ("Mg", "mg", 1e9),
        ("Gg", "kt/a", 1),
        ("kt", "kg/s", 1e6 / YEAR),
        ("t/day", "t/yr", 365),
        ("t/month", "kg/month", 1000),
        ("short tons", "kg", 907.18474),
        ("kg C m-2 yr-1", "g C/m2/s", 1000 / YEAR),
        ("t/km2/yr", "kg/ha/yr", 10),
        ("t/yr", "t/km2/yr", 1e6),
        ("ug/m3 m/s", "kg/m2/s", 1e-9),
        ("molec/cm2/s", "mol m-2 s-1", 1e4 / 6.02214076e23),
        ("10^6 Gg", "Pg", 1),
        ("t CO2", "t CO2e", 1),
    ],
)
def test_factors(source, target, factor):
    assert conversion(source, target) == pytest.approx(factor, rel=1e-12)


def test_a_tonne_of_co2_a_year_on_100_km2():
    flux = conversion("t CO2/yr", "mol km^-2 hr^-1") / 100e6
    assert flux == pytest.approx(0.025939, abs=5e-7)
    assert conversion("t/yr", "mol km^-2 hr^-1", substance="CO2") / 100e6 == flux


def test_bare_moles_count_the_molecule():
    assert conversion("g N/s", "mol/s", substance="N2O") == pytest.approx(1 / 28.014)


@pytest.mark.parametrize(("year", "days"), [(None, 365), (2019, 365), (2020, 366), (1900, 365)])
def test_length_of_the_year(year, days):
    assert conversion("t/day", "t/yr", year=year) == pytest.approx(days)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("ktCO2", "kt CO2/yr"),
        ("Mt CO₂ yr⁻¹", "Mt CO2/yr"),
        ("CO2 * gigagram / a", "Gg CO2/yr"),
        ("thousand metric tons of C", "kt C/yr"),
        ("Million tonnes of carbon dioxide per year", "Mt CO2/yr"),
        ("1000 t", "kt/yr"),
        ("Mio. t", "Mt/yr"),
        ("MMTCO2e", "Mt CO2e/yr"),
        ("kt CO2 equivalent", "kt CO2e/yr"),
        ("kg/(m2 s)", "kg/m2/s"),
        ("kg m**-2 s**-1", "kg/m2/s"),
        ("kg.m-2.s-1", "kg/m2/s"),
        ("µg/m²/s", "ug/m2/s"),
        ("Tg(N)/yr", "Tg N/yr"),
        ("kt NOx as NO2", "kt NO2/yr"),
        ("t PM2.5", "t PM2.5/yr"),
        ("t HFC-134a/yr", "t HFC-134a/yr"),
        ("mol km^-2 hr^-1", "mol/km2/hr"),
    ],
)
def test_spellings(text, plain):
    unit = parse_unit(text)
    assert (unit.text, unit.spelled(), unit.per_area) == (text, plain, "m2" in plain)


@pytest.mark.parametrize("text", ["mt", "mt CO2/yr", "MT", "mtCO2", "tons", "million tons"])
def test_mt_is_not_a_megatonne(text):
    with pytest.raises(EmisGridError, match="ambiguous"):
        parse_unit(text)


@pytest.mark.parametrize(
    "text", ["", "furlongs", "kg/m", "kg/m3", "kt yr", "t/capita", "kt/yr/yr", "kg/", "%", "t kg"]
)
def test_unknown_units(text):
    with pytest.raises(EmisGridError, match="not a known unit"):
        parse_unit(text)


@pytest.mark.parametrize(
    ("source", "target", "substance", "cause"),
    [
        ("t CH4", "t CO2", "", "different substances"),
        ("t CH4", "t CO2e", "", "different substances"),
        ("t NH3", "t NO2", "", "different substances"),
        ("t C", "t CO2", "CH4", "different substances"),
        ("t", "t C", "SO2", "different substances"),
        ("t", "mol", "", "no substance"),
        ("t PM10", "mol", "", "molar mass"),
        ("t/month", "t/s", "", "Months"),
    ],
)
def test_impossible_conversions(source, target, substance, cause):
    with pytest.raises(EmisGridError, match=cause):
        conversion(source, target, substance=substance)


SYMBOLS = "kt Mt g mol C CO2 N NOx m km yr s per of 1000 10^ 1e million - 2 ^ / * ( ) . ² ⁻"
PIECES = st.sampled_from([*SYMBOLS.split(), " "])
TEXTS = st.text(max_size=30) | st.lists(PIECES, max_size=7).map("".join)
TEXTS |= st.lists(PIECES, max_size=4).map(" ".join)


@settings(max_examples=500)
@given(TEXTS, TEXTS)
def test_any_text_is_a_unit_or_our_error(source, target):
    with contextlib.suppress(EmisGridError):
        assert 0 < conversion(source, target) < math.inf
    try:
        unit = parse_unit(source)
    except EmisGridError:
        return
    assert conversion(source, unit.spelled()) == pytest.approx(1)
