"""Every table, boundary file and raster of the reference data, unedited, through Processing."""

import numpy as np
import pytest
import rasterio
from builders import dense
from exactextract import exact_extract
from exactextract.feature import JSONFeatureSource
from oracles import clipped_coverage, mapped
from osgeo import ogr
from pyproj import Transformer
from qgis.core import QgsProcessingException, QgsVectorLayer
from running import SAMPLE, Log, Map, polygons, rows, run, world_map, write_csv
from shapely import wkb
from shapely.geometry import box, mapping

from emisgrid.plugin.core.geometry.grid import make_grid
from emisgrid.plugin.core.geometry.regions import Features, make_regions
from emisgrid.plugin.core.spreading.matrix import build_matrix

pytestmark = pytest.mark.usefixtures("qgis")
CDIAC, CEDS = "nation.1751_2014.csv", "CO2_CEDS_emissions_by_country_2021_02_05.csv"
GPW = "population/gpw_v4_population_count_rev11_2000_1_deg.tif"
TRANSPORT = {"global", "SEA", "AIR", "International transport"}


def country(code):
    dataset = ogr.Open(world_map().partition("|")[0])
    (feature,) = (f for f in dataset.GetLayer("countries") if f["ISO_A3"] == code)
    return wkb.loads(bytes(feature.GetGeometryRef().ExportToWkb()))


@pytest.mark.parametrize(
    ("code", "size"), [("NOR", 2), ("ZAF", 1), ("ITA", 0.5), ("FJI", 5), ("CHE", 0.1)]
)
def test_real_countries_agree_with_clipping(code, size):
    shape = country(code)
    grid = make_grid(size, "EPSG:4326", shape.bounds, keep_whole=False)
    regions = make_regions(Features(code, "EPSG:4326", [shape.wkb], {}), "")
    found = dense(build_matrix(regions, grid), "coverage")
    np.testing.assert_allclose(found, clipped_coverage(shape, grid), atol=1e-6)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        *((CDIAC, {"YEAR": year}) for year in (1950, 1980, 2000, 2014)),
        (CEDS, {"YEAR": 2019}),
        ("CO2_CEDS_emissions_by_country_fuel_2021_02_05.csv", {"YEAR": 2019}),
        ("API_EN.ATM.CO2E.KT_DS2_en_csv_v2.csv", {"YEAR": 2014}),
        ("owid-co2-data.csv", {"YEAR": 2018, "VALUES": ["co2"], "UNIT": "Mt CO2/yr"}),
        ("SO2_1970_2018.xlsx", {"YEAR": 2018}),
        ("eia_table1.xlsx", {"YEAR": 2016, "INPUT": "states_provinces"}),
    ],
)
def test_every_table_goes_onto_a_map(reference, table, options):
    options = options | {"INPUT": world_map(options.get("INPUT", "countries"))}
    result = run(
        "allocate",
        TOTALS=reference / "tables" / table,
        PROXY=reference / GPW,
        REPORT="memory:",
        **options,
    )
    left = [r for r in rows(result["REPORT"]) if r["status"] == "unmatched"]
    transport = sum(r["total"] for r in left if r["region"] in TRANSPORT)
    assert result["GRIDDED"] >= 0.999 * (result["TOTAL"] - transport), left
    assert Map(result["OUTPUT"]).values.sum() == pytest.approx(result["GRIDDED"], rel=1e-12)


@pytest.mark.parametrize("target", ["TEMPORARY_OUTPUT", "totals.csv", "totals.gpkg"])
def test_imported_totals_are_the_publishers_and_go_onto_a_map(reference, tmp_path, target):
    log, target = Log(), tmp_path / target if "." in target else target
    totals = run("importtotals", log, INPUT=reference / "tables" / CDIAC, OUTPUT=target)["OUTPUT"]
    assert list(rows(totals)[0])[-6:] == ["region", "source", "substance", "year", "value", "unit"]
    assert any("separated by commas" in text for text in log.infos)
    result = run("allocate", TOTALS=totals, YEAR=1987, CELL_SIZE=5)
    assert result["TOTAL"] == 5_681_655
    assert Map(result["OUTPUT"]).units == ["kt C/yr"]


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("ne_110m_admin_0_countries.zip", "ISO_A3"),
        ("ne_50m_admin_0_countries.shp", "ISO_A3"),
        ("ne_10m_admin_0_countries_deu.zip", None),
    ],
)
def test_every_boundary_file_balances(reference, name, key):
    totals = reference / "tables" / CEDS
    result = run(
        "allocate",
        INPUT=reference / "boundaries" / name,
        KEY=key,
        TOTALS=totals,
        YEAR=2019,
        REPORT="memory:",
    )
    status = {r["region"]: r["status"] for r in rows(result["REPORT"])}
    assert [status[code] for code in ("fra", "nor", "egy", "rus")] == ["ok"] * 4
    assert Map(result["OUTPUT"]).values.sum() + result["UNMATCHED"] == pytest.approx(
        result["TOTAL"], rel=1e-12
    )


def test_the_topojson_needs_a_crs_and_then_works(reference):
    source = f"{reference}/boundaries/countries-10m.json|layername=countries"
    job = {"TOTALS": reference / "tables" / CEDS, "YEAR": 2019, "EXTENT": "-180,180,-90,90"}
    with pytest.raises(QgsProcessingException, match="has no CRS"):
        run("allocate", INPUT=source, **job)
    layer = QgsVectorLayer(source)
    layer.setCrs(QgsVectorLayer(world_map()).crs())
    found, expected = (
        Map(run("allocate", INPUT=regions, **job)["OUTPUT"]).values for regions in (layer, None)
    )
    del layer  # QGIS keeps the frames of a failed run, and 3.40 crashes if a layer outlives it
    assert np.abs(found - expected).sum() < 0.01 * expected.sum()


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("gpw_v4_population_count_rev11_2000_15_min.tif", "BEL"),
        ("gpw_v4_population_count_rev11_2000_1_deg.tif", "BRA"),
        ("gpw_v4_population_density_rev11_2020_15_min.tif", "BEL"),
        ("gpw_v4_population_count_rev11_2000_30_sec_2_1_cog.tif", "WSM"),
        ("deu_ppp_2020_1km_Aggregated_UNadj.tif", "DEU"),
        ("bel_ppp_2020_1km_Aggregated_UNadj.tif", "BEL"),
        ("ghs_pop_belgium_POP.tif", "BEL"),
        ("dmsp.tiff", "BRA"),
    ],
)
def test_every_raster_serves_as_a_proxy(reference, tmp_path, name, code):
    totals = write_csv(tmp_path / "t.csv", "region,value", f"{code},100")
    proxy = {
        "PROXY": reference / "population" / name,
        "PROXY_KIND": "density" if "density" in name else "count",
    }
    result = run(
        "allocate", INPUT=SAMPLE / "countries.gpkg", TOTALS=totals, REPORT="memory:", **proxy
    )
    assert rows(result["REPORT"])[0]["status"] == "ok"
    found = Map(result["OUTPUT"]).values
    assert (found.min(), found.sum()) == (0, pytest.approx(100, rel=1e-12))


@pytest.mark.parametrize("size", [0.1, 1 / 120])
def test_a_mollweide_proxy_is_not_misplaced(reference, tmp_path, size):
    """exactextract sums the people in each cell's part of Belgium, drawn finely in Mollweide."""
    path, shape = reference / "population/ghs_pop_belgium_POP.tif", country("BEL")
    shape = shape if size == 0.1 else shape.intersection(box(4.2, 51.1, 4.6, 51.6))
    layer = polygons({"BEL": shape.wkt}, value=[1])
    matrix = rows(
        run(
            "allocate", INPUT=layer, VALUES=["value"], PROXY=path, CELL_SIZE=size, MATRIX="memory:"
        )["MATRIX"]
    )
    move = Transformer.from_crs(4326, "ESRI:54009", always_xy=True).transform
    parts = [shape.intersection(box(r["west"], r["south"], r["east"], r["north"])) for r in matrix]
    drawn = [
        {"type": "Feature", "properties": {}, "geometry": mapping(mapped(p, move, 0.002))}
        for p in parts
    ]
    with rasterio.open(path) as people:
        sums = np.array(
            [f["properties"]["sum"] for f in exact_extract(people, JSONFeatureSource(drawn), "sum")]
        )
    misplaced = np.abs(sums / sums.sum() - [r["share"] for r in matrix]).sum() / 2
    print(f"misplaced by the change of CRS: {100 * misplaced:.5f} %")
    assert misplaced < 1e-3
