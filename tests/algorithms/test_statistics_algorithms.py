"""The algorithms that make totals, chained as users chain them."""

import math

import pytest
from running import ROOT, SAMPLE, Log, Map, polygons, rows, run, world_map, write_csv

pytestmark = pytest.mark.usefixtures("qgis")

FUEL = SAMPLE / "peru_ecuador_fuel_1980.csv"
FACTORS = ROOT / "resources" / "factors" / "marland_1985.csv"
PERU = 202.4 * 0.7326 + 6239 * 0.8373 + 29550 * 0.01343
ECUADOR = 3804 * 0.8373 + 1502 * 0.01343


def strip(west, east):
    return f"POLYGON(({west} 0,{east} 0,{east} 1,{west} 1,{west} 0))"


@pytest.mark.parametrize("name", ["t.csv", "t.gpkg", "t.xlsx", None])
def test_emissions_go_into_allocate(tmp_path, name):
    place = {"OUTPUT": tmp_path / name} if name else {}
    totals = run("emissions", INPUT=FUEL, FACTORS=FACTORS, **place)["OUTPUT"]
    log = Log()
    result = run("allocate", log, INPUT=SAMPLE / "peru_ecuador.gpkg", TOTALS=totals, CELL_SIZE=5)
    assert result["GRIDDED"] == pytest.approx(PERU + ECUADOR, rel=1e-12)
    assert (Map(result["OUTPUT"]).units, log.warnings) == (["kt C/yr"], [])


def test_the_shipped_model_goes_from_fuel_to_a_map(tmp_path):
    import processing
    from qgis.core import QgsFeatureRequest, QgsProcessingModelAlgorithm, QgsVectorLayer

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "resources" / "models" / "fuel_to_map.model3"))
    assert model.validate() == (True, [])
    provinces = QgsVectorLayer(world_map("states_provinces"))
    andes = QgsFeatureRequest().setFilterExpression("iso_a2 IN ('PE', 'EC', 'CO')")
    parameters = {
        "FUEL": str(FUEL),
        "FACTORS": str(FACTORS),
        "REGIONS": provinces.materialize(andes),
        "PARTS": str(write_csv(tmp_path / "p.csv", "region,value,unit", "Cusco,1000,kt C/yr")),
        "PROXY": str(SAMPLE / "population.tif"),
        "CELL_SIZE": 0.5,
        "splittotals:Totals": str(tmp_path / "t.csv"),
        "allocate:Emissions": str(tmp_path / "map.tif"),
    }
    processing.run(model, parameters)
    drawn, parts = Map(tmp_path / "map.tif"), rows(tmp_path / "t.csv")
    assert drawn.values.sum() == pytest.approx(PERU + ECUADOR, rel=1e-12)
    assert drawn.values.max() in (drawn.at(-77.1, -12.1), drawn.at(-76.9, -12.1))  # Lima
    assert drawn.at(-74.1, 4.6) == 0  # Bogota
    by_region = {row["region"]: 0.0 for row in parts}
    for row in parts:
        by_region[row["region"]] += float(row["value"])
    assert len(by_region) > 45
    assert pytest.approx(1000) in by_region.values()


@pytest.mark.parametrize("name", ["cut.gpkg", None])
def test_a_province_inside_its_nation_has_30_and_the_rest_70_on_the_map(tmp_path, name):
    layer = polygons({"Nation": strip(0, 3), "Province": strip(0, 1)})
    totals = write_csv(tmp_path / "t.csv", "region,value,unit", "Nation,100,t", "Province,30,t")
    split = run(
        "splittotals",
        INPUT=totals,
        REGIONS=layer,
        CUT_REGIONS=tmp_path / name if name else "TEMPORARY_OUTPUT",
    )
    assert {row["region"]: (row["value"], row["flag"] or "") for row in rows(split["OUTPUT"])} == {
        "Province": (30, ""),
        "Nation": (70, "remainder"),
    }
    result = run("allocate", INPUT=split["CUT_REGIONS"], TOTALS=split["OUTPUT"])
    assert Map(result["OUTPUT"]).values.tolist() == [pytest.approx([30, 35, 35])]


def test_us_states_of_the_eia_within_the_worlds_provinces(reference, tmp_path):
    states = run("importtotals", INPUT=reference / "tables" / "eia_table1.xlsx", YEAR=2014)[
        "OUTPUT"
    ]
    nations = write_csv(
        tmp_path / "t.csv",
        "region,year,value,unit",
        "USA,2014,5300,Mt CO2/yr",
        "BRA,2014,500,Mt CO2/yr",
        "GEO,2014,9,Mt CO2/yr",
    )
    layer = world_map("states_provinces")
    split = run("splittotals", INPUT=nations, REGIONS=layer, PARTS=states, SCALE_PARTS=True)[
        "OUTPUT"
    ]
    assert sum(row["flag"] == "scaled" for row in rows(split)) == 51
    result = run("allocate", INPUT=layer, TOTALS=split, CELL_SIZE=10)
    drawn = Map(result["OUTPUT"])
    assert result["GRIDDED"] == pytest.approx(5809, rel=1e-12)
    assert drawn.at(45, 45) + drawn.at(35, 45) == pytest.approx(9, rel=1e-9)


def test_a_former_state_is_split_among_the_default_countries(tmp_path):
    split = run(
        "splittotals", INPUT=write_csv(tmp_path / "t.csv", "region,value", "Czechoslovakia,128")
    )
    # Czechia has 78,900 km2 and Slovakia 49,000.
    assert sorted(row["value"] for row in rows(split["OUTPUT"])) == pytest.approx(
        [49, 79], rel=0.02
    )


def test_filled_deposits_go_through_landfill_into_allocate(tmp_path):
    waste = write_csv(tmp_path / "w.csv", "region,year,activity,unit", "A,1990,1,kt", "A,1999,1,kt")
    layer = polygons({"A": strip(0, 1), "B": strip(1, 2)}, people=[10, 30])
    filled = run("filltotals", INPUT=waste, STATISTICS=layer, PREDICTORS=["people"])["OUTPUT"]
    methane = run("landfill", INPUT=filled, DECAY_RATE=0.1)["OUTPUT"]
    assert rows(methane)[-1]["flag"] == "per person; decay model"
    drawn = Map(run("allocate", INPUT=layer, TOTALS=methane, YEAR=1999)["OUTPUT"])
    assert drawn.values[0] == pytest.approx([n * 50 * (1 - math.exp(-1)) for n in (1, 3)])


def test_an_error_or_cancelling_leaves_an_existing_file_as_it_was(tmp_path):
    from qgis.core import QgsProcessingException

    old = write_csv(tmp_path / "old.csv", "kept")
    with pytest.raises(QgsProcessingException, match="to serve as FACTORS"):
        run("emissions", INPUT=FUEL, FACTORS=FUEL, OUTPUT=old)
    run("emissions", Log(cancel_at=40), INPUT=FUEL, FACTORS=FACTORS, OUTPUT=old)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept\n"]


def test_provinces_with_one_name_stay_in_their_own_nations(tmp_path):
    from qgis.core import QgsProcessingException

    # QGIS's provinces have no unique field, and four nations have an Amazonas.
    layer, nations = (
        world_map("states_provinces"),
        write_csv(tmp_path / "t.csv", "region,value", "PER,100", "EST,5"),
    )
    split = run("splittotals", INPUT=nations, REGIONS=layer)["OUTPUT"]
    drawn = Map(run("allocate", INPUT=layer, TOTALS=split, CELL_SIZE=2)["OUTPUT"])
    peru = sum(drawn.at(x, y) for x in range(-81, -68, 2) for y in range(-19, 2, 2))
    assert (peru, drawn.values.sum()) == pytest.approx((100, 105), rel=1e-12)
    with pytest.raises(QgsProcessingException, match="parts of different wholes have one 'name'"):
        run("splittotals", INPUT=nations, REGIONS=layer, KEY="name")
