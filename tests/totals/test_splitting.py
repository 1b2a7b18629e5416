"""Splitting totals. All boxes span the same latitudes, so their areas go by their widths."""

import numpy as np
import pytest
from builders import WGS84, proxy
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely.geometry import box
from statistics_tables import column, table, warnings

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.core.geometry.grid import Grid
from emisgrid.plugin.core.geometry.regions import Features
from emisgrid.plugin.totals.reading.select import select_totals
from emisgrid.plugin.totals.statistics.parts import Partition, Parts
from emisgrid.plugin.totals.statistics.splitting import split_totals

NATION = table("region,value,unit", "PER,100,kt")


def layer(spans, **fields):
    wkb = [box(west, 0, east, 1).wkb for west, east in spans.values()]
    texts = {name: list(map(str, values)) for name, values in fields.items()}
    return Features("provinces", WGS84, wkb, {"name": list(spans), **texts})


PROVINCES = layer(
    {"Lima": (0, 1), "Cusco": (1, 2), "Puno": (2, 5)},
    country=["Peru"] * 3,
    people=[3, 4, 3],
    use=[1.2, "", 0.8],
    none=[0, 0, ""],
)


def split(whole, known=None, features=PROVINCES, scale=False, **options):
    return split_totals(whole, Parts(Partition(features, **options), known), known, scale=scale)


def values(result):
    return dict(zip(column(result, "region"), column(result)))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [20, 20, 60]),
        ({"field": "people", "parent": "country"}, [30, 40, 30]),
        ({"field": "people", "factor": "use"}, [36, 40, 24]),
        ({"field": "none"}, [20, 20, 60]),
        ({"proxy": lambda _: proxy(Grid(WGS84, 0, 1, 2.5, 1, 2, 1), [[5.0, 15.0]])}, [10, 10, 80]),
    ],
)
def test_by_area_field_factor_or_proxy(options, expected):
    result = split(NATION, **options)
    assert column(result) == pytest.approx(expected, rel=1e-12)
    assert set(column(result, "flag")) == {"split"}
    assert ("split by area" in warnings(result)) == (options.get("field") == "none")


@pytest.mark.parametrize("together", [False, True])
def test_a_known_province_leaves_the_rest_to_the_others(together):
    if together:
        result = split(table("region,value,unit", "Lima,30000,t", "PER,100,kt"), field="people")
    else:
        result = split(NATION, table("region,value,unit", "lima,30000,t"), field="people")
    assert values(result) == pytest.approx({"Lima": 30, "Cusco": 40, "Puno": 30})
    assert column(result, "flag") == ["", "split", "split"]


@pytest.mark.parametrize("west", [0, 1])
def test_a_known_province_leaves_the_rest_to_the_nations_own_polygon(west):
    features = layer({"Peru": (west, 5), "Lima": (0, 1)}, within=["", "Peru"], people=[10, 4])
    parent = "within" if west else ""
    assert values(split(NATION, table("region,value", "Lima,30"), features, parent=parent)) == {
        "Lima": 30,
        "Peru": 70,
    }
    assert values(split(NATION, None, features, parent=parent)) == pytest.approx(
        {"Lima": 20, "Peru": 80}
    )
    if not west:
        assert values(split(NATION, None, features, field="people")) == {"Lima": 40, "Peru": 60}


def test_a_remainder_with_no_part_to_go_to_stays_and_is_not_read_as_a_sum():
    known = table("region,value", "Lima,10", "Cusco,15", "Puno,25")
    result = split(NATION, known)
    assert values(result) == {"Lima": 10, "Cusco": 15, "Puno": 25, "PER": 50}
    totals = select_totals(result, Parts(Partition(PROVINCES)).names)
    assert totals.values[~totals.aggregate].sum() == 100
    scaled = split(NATION, known, scale=True)
    assert (column(scaled), set(column(scaled, "flag"))) == ([20, 30, 50], {"scaled"})


def test_parts_beyond_the_whole_are_an_error_unless_scaled():
    known = table("region,value", "Lima,150", "Cusco,50")
    with pytest.raises(EmisGridError, match=r"sum to 200, beyond its 100 kt.*SCALE_PARTS"):
        split(NATION, known)
    assert values(split(NATION, known, scale=True)) == {"Lima": 75, "Cusco": 25, "Puno": 0}


def test_a_part_without_a_source_has_the_nations_mix():
    fuels = table(
        "region,source,year,value", "PER,oil,1980,75", "PER,gas,1980,25", "PER,oil,1981,10"
    )
    result = split(fuels, table("region,year,value", "Lima,1980,20"), field="people")
    assert [row[4] for row in result.rows if row[0] == "Lima"] == pytest.approx([15, 5, 3])
    with pytest.raises(EmisGridError, match="several substances or years"):
        split(fuels, table("region,value", "Lima,20"))
    with pytest.raises(EmisGridError, match="No row of"):
        split(fuels, table("region,year,value", "Lima,1999,20"))


def test_groups_go_to_their_countries_and_other_rows_are_kept():
    countries = layer({"CZE": (0, 2), "SVK": (2, 3), "BEL": (3, 4), "NLD": (4, 7)})
    whole = table(
        "region,source,activity,unit",
        "Czechoslovakia,coal,90,PJ",
        "Low,coal,8,PJ",
        "Atlantis,coal,5,PJ",
    )
    result = split(whole, None, countries, aliases=table("alias,region", "Low,BEL;NLD"))
    assert column(result, "activity") == pytest.approx([60, 30, 2, 6, 5])
    assert "kept whole: 'Atlantis'" in warnings(result)


def test_the_country_georgia_is_not_taken_for_the_state_afterwards():
    states = layer(
        {"Georgia": (0, 1), "Texas": (1, 2), "Ohio": (2, 3), "Utah": (3, 4), "Iowa": (4, 5)},
        country=["USA"] * 5,
    )
    result = split(
        table("region,value", "United States,50", "Georgia,7", "Peru,1", "Chile,1"), None, states
    )
    totals = select_totals(result, Parts(Partition(states)).names)
    assert [v for v, m in zip(totals.values[:, 0], totals.members) if m] == pytest.approx([10] * 5)
    assert totals.values.sum() == pytest.approx(59)


@settings(max_examples=30)
@given(
    st.floats(-1e9, 1e9).filter(lambda v: abs(v) > 1e-6),
    st.lists(st.floats(0.001, 2), min_size=1, max_size=3),
)
def test_the_parts_always_sum_to_the_whole(whole, shares):
    known = table(
        "region,value",
        *(f"{key},{whole * share!r}" for key, share in zip(("Lima", "Cusco", "Puno"), shares)),
    )
    result = split(table("region,value", f"PER,{whole!r}"), known, scale=True, field="people")
    assert sum(column(result)) == pytest.approx(whole, rel=1e-12)
    assert (np.array(column(result)) * whole >= 0).all()


def test_a_countrys_code_is_not_the_province_that_is_spelled_like_it():
    spans = {
        "Est": (0, 1),
        "Nord": (1, 2),
        "Harju": (2, 3),
        "Tartu": (3, 4),
        "Lima": (4, 5),
        "Cusco": (5, 6),
    }
    provinces = layer(spans, adm0_a3=["CMR", "CMR", "EST", "EST", "PER", "PER"])
    result = split(table("region,value", "cmr,2", "est,20", "per,200"), None, provinces)
    assert column(result) == pytest.approx([1, 1, 10, 10, 100, 100])
