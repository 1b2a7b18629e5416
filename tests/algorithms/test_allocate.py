import math
import resource
import signal

import numpy as np
import pytest
from oracles import box_area
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from running import SAMPLE, Log, Map, polygons, rows, run, write_csv, write_raster

pytestmark = pytest.mark.usefixtures("qgis")
A, B = "POLYGON((0 0,2 0,2 1,0 1,0 0))", "POLYGON((2 0,3 0,3 1,2 1,2 0))"
WEIGHTS = "region,west,south,east,north,weight"
WORLD = {
    "INPUT": SAMPLE / "countries.gpkg",
    "TOTALS": SAMPLE / "electricity_co2.csv",
    "PROXY": SAMPLE / "population.tif",
}


@pytest.fixture
def two():
    return {
        "INPUT": polygons({"A": A, "B": B}, co2=[10, 4], ch4=[2, -1]),
        "KEY": "key",
        "VALUES": ["co2"],
    }


@pytest.fixture
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.mark.parametrize("values", [["co2", "ch4"], "co2;ch4"])
def test_each_field_gives_a_band(two, values, raster_library):
    result = run("allocate", **two | {"VALUES": values}, UNIT="kt/yr", YEAR=2020)
    found = Map(result["OUTPUT"])
    np.testing.assert_allclose(found.bands, [[[5, 5, 4]], [[1, 1, -1]]])
    assert (found.names, found.values.dtype) == (["co2", "ch4"], np.float64)
    assert all(unit.startswith("kt") for unit in found.units)
    assert found.tags[1]["year"] == "2020"
    assert [result[n] for n in ("TOTAL", "GRIDDED", "OUTSIDE", "UNMATCHED")] == [14, 14, 0, 0]


def test_the_report_accounts_for_every_total(two, tmp_path):
    totals = write_csv(tmp_path / "t.csv", "region,value", "A,100", "Atlantis,7", "World,107")
    log = Log()
    result = run(
        "allocate",
        log,
        INPUT=two["INPUT"],
        TOTALS=totals,
        EXTENT="1,3,0,1",
        REPORT="TEMPORARY_OUTPUT",
        HTML=tmp_path / "r.html",
    )
    assert [result[n] for n in ("TOTAL", "GRIDDED", "OUTSIDE", "UNMATCHED")] == pytest.approx(
        [107, 50, 50, 7]
    )
    report = rows(result["REPORT"])
    assert list(report[0]) == [
        "region",
        "source",
        "substance",
        "year",
        "total",
        "gridded",
        "outside",
        "unmatched",
        "unit",
        "status",
    ]
    assert {r["region"]: r["status"] for r in report} == {
        "A": "ok",
        "Atlantis": "unmatched",
        "World": "aggregate",
        "B": "no total",
    }
    assert any("Atlantis" in text and "6.54 %" in text for text in log.warnings)
    page = (tmp_path / "r.html").read_text()
    assert page.index("Needs attention") < page.index("Atlantis") < page.index("By region")


@pytest.mark.parametrize(("year", "days"), [(None, 365), (2020, 366)])
def test_a_flux_is_divided_by_true_area_and_the_years_length(two, year, days):
    result = run("allocate", **two, UNIT="t CO2/yr", OUTPUT_UNIT="kg C/m2/s", YEAR=year)
    expected = 4e3 * 12.011 / 44.009 / box_area(2, 0, 3, 1) / (days * 86400)
    assert Map(result["OUTPUT"]).at(2.5, 0.5) == pytest.approx(expected, rel=1e-9)
    assert result["GRIDDED"] == 14


def test_carbon_is_still_called_carbon_in_a_unit_that_names_nothing(two):
    assert Map(run("allocate", **two, UNIT="kt C/yr", OUTPUT_UNIT="kg/m2/s")["OUTPUT"]).units == [
        "kg C/m2/s"
    ]


def test_a_named_grid_and_a_files_grid(two, tmp_path):
    named = run("allocate", **two, GRID_NAME="geos-4x5", CELL_SIZE=0.1)["OUTPUT"]
    for path in (named, run("allocate", **two, GRID_FILE=named)["OUTPUT"]):
        found = Map(path)
        assert (found.transform, found.values.shape) == ((-182.5, 5, 0, 92, 0, -4), (46, 72))
        assert (found.at(0, 1), found.at(5, 1)) == pytest.approx((12, 2))


@pytest.mark.parametrize(
    ("wkt", "kind", "area"),
    [
        ("CURVEPOLYGON(CIRCULARSTRING(4e6 3e6,4.2e6 3e6,4e6 3e6))", "CurvePolygon", math.pi * 1e10),
        ("POLYGON ZM((4e6 3e6 1 2,4.1e6 3e6 1 2,4.1e6 3.1e6 1 2,4e6 3e6 1 2))", "PolygonZM", 5e9),
        ("POLYGON M((4e6 3e6 2,4.1e6 3e6 2,4.1e6 3.1e6 2,4e6 3e6 2))", "PolygonM", 5e9),
        ("POLYGON((4e6 3e6,4.1e6 3.1e6,4.1e6 3e6,4e6 3.1e6,4e6 3e6))", "Polygon", 5e9),
    ],
)
def test_curved_measured_and_invalid_polygons(wkt, kind, area):
    matrix = rows(run("coverage", INPUT=polygons({"A": wkt}, "EPSG:3035", kind))["OUTPUT"])
    assert sum(row["area"] for row in matrix) == pytest.approx(area, rel=1e-6)


def test_only_the_selected_features(two, project):
    layer = project.addMapLayer(two["INPUT"])
    layer.selectByExpression("key = 'B'")
    selected = QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)
    assert run("allocate", **two | {"INPUT": selected})["TOTAL"] == 4


def test_the_regions_layer_can_be_chosen_as_the_totals(two):
    assert run("allocate", **two, TOTALS=two["INPUT"])["GRIDDED"] == 14


def test_a_table_layer_is_read_from_its_file_unless_it_is_filtered(two, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("Totals\n\nregion;value\nA;1,5\nB;2,25\n", encoding="utf-16")
    for totals in (path, QgsVectorLayer(str(path), "t", "ogr")):
        assert run("allocate", INPUT=two["INPUT"], TOTALS=totals)["GRIDDED"] == 3.75
    plain = write_csv(tmp_path / "plain.csv", "region,value", "A,1", "B,2")
    layer = QgsVectorLayer(f"{plain.as_uri()}?geomType=none", "t", "delimitedtext")
    layer.setSubsetString("region = 'B'")
    assert run("allocate", INPUT=two["INPUT"], TOTALS=layer)["TOTAL"] == 2


def test_a_raster_layers_own_crs_and_nodata_are_used(two, tmp_path):
    path = write_raster(
        tmp_path / "p.tif", np.array([[3, 255, 1]], np.uint8), (0, 1, 0, 1, 0, -1), crs=""
    )
    layer = QgsRasterLayer(str(path))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(255, 255)])
    assert Map(run("allocate", **two, PROXY=layer)["OUTPUT"]).values.tolist() == [[10, 0, 4]]


@pytest.mark.parametrize("suffix", ["gpkg", "csv", "xlsx", "shp", "memory"])
@pytest.mark.parametrize(
    "grid",
    [
        {"CELL_SIZE": 0.7, "EXTENT": "-80.5,-73.5,-14,0"},
        {"CELL_SIZE": 1e5, "CRS": "EPSG:32718", "EXTENT": "-1e5,9e5,8.5e6,1e7"},
    ],
    ids=["degrees", "metres"],
)
def test_a_matrix_gives_the_same_map_again_and_serves_as_weights(tmp_path, suffix, grid):
    weights = write_csv(tmp_path / "w.csv", WEIGHTS, "PER,-80,-10,-75,-5,4")
    job = {"INPUT": SAMPLE / "peru_ecuador.gpkg", "PROXY": SAMPLE / "population.tif", **grid}
    totals = SAMPLE / "peru_ecuador_1980.csv"
    target = "TEMPORARY_OUTPUT" if suffix == "memory" else tmp_path / f"m.{suffix}"
    first = run("allocate", **job, TOTALS=totals, WEIGHTS=weights, MATRIX=target)
    expected = Map(first["OUTPUT"])
    assert first["OUTSIDE"] > 100
    for again in (
        run("applymatrix", INPUT=first["MATRIX"], TOTALS=totals),
        run("allocate", **job, TOTALS=totals, WEIGHTS=first["MATRIX"]),
    ):
        found = Map(again["OUTPUT"])
        top = round((expected.transform[3] - found.transform[3]) / grid["CELL_SIZE"])
        left = round((found.transform[0] - expected.transform[0]) / grid["CELL_SIZE"])
        ny, nx = found.values.shape
        np.testing.assert_allclose(
            found.values, expected.values[top : top + ny, left : left + nx], rtol=1e-9
        )
        assert again["OUTSIDE"] == pytest.approx(first["OUTSIDE"], rel=1e-9)
        assert found.crs.IsSame(expected.crs)


def test_a_matrix_with_half_polar_rows_gives_its_grid_back(tmp_path):
    globe = polygons({"A": "POLYGON((-180 -90,180 -90,180 90,-180 90,-180 -90))"})
    matrix = run("coverage", INPUT=globe, GRID_NAME="giss-4x5")["OUTPUT"]
    found = Map(
        run(
            "applymatrix", INPUT=matrix, TOTALS=write_csv(tmp_path / "t.csv", "region,value", "A,1")
        )["OUTPUT"]
    )
    assert found.transform == (-182.5, 5, 0, 92, 0, -4)
    assert found.values[0, 0] == pytest.approx(box_area(0, 88, 5, 90) / box_area(0, -90, 360, 90))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["A,0,0,1,1,55,"], "row 2: the coverage is above 1"),
        (["A,0,0,1,1,,"], "row 2: the coverage is empty"),
        (["A,0,0,1,1,1,", "A,0,0,1,1,1,"], "row 3: this region and cell have a row already"),
        (["A,0,0,1,1,1,", "A,1,0,2,1,1,", "A,2.5,0,3.5,1,1,"], "row 4: this cell does not fit"),
        (["A,0,0,1,1,1,5", "A,1,0,2,1,1,"], "row 3: the proxy is empty"),
        (["A,0,0,1,1,1,", "A,,,,,,"], "row 3: a row without bounds"),
        ([",0,0,1,1,1,"], "row 2: the region is empty"),
    ],
)
def test_bad_matrices(tmp_path, lines, message):
    matrix = write_csv(tmp_path / "m.csv", "region,west,south,east,north,coverage,proxy", *lines)
    with pytest.raises(QgsProcessingException, match=f"m.csv, {message}"):
        run(
            "applymatrix", INPUT=matrix, TOTALS=write_csv(tmp_path / "t.csv", "region,value", "A,1")
        )


BAD = {
    "key": (lambda _: {"KEY": "kye"}, "no field 'kye'"),
    "values": (lambda _: {"VALUES": ["c02"]}, "c02"),
    "unit": (lambda _: {"UNIT": "bushels"}, "'bushels' is not a known unit"),
    "output unit": (lambda _: {"UNIT": "t C/yr", "OUTPUT_UNIT": "t N/yr"}, "cannot become"),
    "flux": (lambda _: {"UNIT": "kg/m2/s"}, "flux belongs in OUTPUT_UNIT"),
    "number": (
        lambda d: {"VALUES": [], "TOTALS": write_csv(d / "t.csv", "region,value", "A,1", "B,lots")},
        "t.csv, row 3: 'lots'",
    ),
    "no crs": (lambda _: {"INPUT": without_crs()}, "has no CRS"),
    "absent regions": (
        lambda d: {"INPUT": d / "no.gpkg"},
        "no.gpkg' is neither a layer nor a file",
    ),
    "broken regions": (
        lambda d: {"INPUT": write_csv(d / "x.gpkg", "junk")},
        "x.gpkg' cannot be read",
    ),
    "absent totals": (lambda d: {"TOTALS": d / "no.csv"}, "no.csv"),
    "broken proxy": (lambda d: {"PROXY": write_csv(d / "p.tif", "junk")}, "p.tif' cannot be read"),
    "zero cell": (lambda _: {"CELL_SIZE": 0}, "greater than zero"),
    "huge grid": (lambda _: {"CELL_SIZE": 1e-6}, "too large for memory"),
    "crs": (lambda _: {"CRS": "EPSG:0"}, "not a known CRS"),
    "grid name": (lambda _: {"GRID_NAME": "geos"}, "geos-4x5"),
    "kind": (lambda _: {"PROXY_KIND": 1}, "Choose from.*density"),
    "negative": (
        lambda d: {"WEIGHTS": write_csv(d / "w.csv", WEIGHTS, "A,0,0,1,1,-1")},
        "w.csv, row 2.*negative",
    ),
    "all zero": (
        lambda d: {"WEIGHTS": write_csv(d / "w.csv", WEIGHTS, "A,0,0,2,1,0")},
        "'A' are all zero",
    ),
    "twice": (lambda d: {"MATRIX": d / "m.gpkg", "REPORT": d / "m.gpkg"}, "Two outputs"),
    "format": (lambda d: {"OUTPUT": d / "out.png"}, "tif"),
    "overwrites": (lambda d: {"PROXY": d / "out.tif"}, "also an input"),
    "no folder": (lambda d: {"HTML": d / "out.tif" / "r.html"}, "r.html' cannot be written"),
}


def without_crs():
    layer = polygons({"A": A}, co2=[1])
    layer.setCrs(QgsCoordinateReferenceSystem())
    return layer


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_named_and_harms_nothing(two, tmp_path, case):
    change, message = BAD[case]
    output = write_csv(tmp_path / "out.tif", "an earlier result")
    parameters = two | {"OUTPUT": output, "HTML": tmp_path / "r.html"} | change(tmp_path)
    before = set(tmp_path.iterdir())
    with pytest.raises(QgsProcessingException, match=message) as error:
        run("allocate", **parameters)
    assert "Traceback" not in str(error.value)
    assert set(tmp_path.iterdir()) == before
    assert output.read_text() == "an earlier result\n"


@pytest.mark.parametrize("percent", [0.5, 5, 20, 45, 70, 95])
def test_cancelling_leaves_no_file(tmp_path, percent):
    outputs = {"OUTPUT": "o.tif", "MATRIX": "m.gpkg", "REPORT": "r.csv", "HTML": "r.html"}
    log = Log(cancel_at=percent)
    result = run("allocate", log, **WORLD, **{k: tmp_path / name for k, name in outputs.items()})
    assert (result, list(tmp_path.iterdir())) == ({}, [])
    assert max(log.steps) < 100


def test_progress_moves_in_small_steps():
    log = Log()
    run("allocate", log, **WORLD, CELL_SIZE=0.1)
    steps = np.diff([0, *log.steps])
    assert log.steps[-1] == 100
    assert steps.min() >= 0
    assert steps.max() < 20


@pytest.mark.parametrize("output", ["OUTPUT", "MATRIX"])
def test_a_full_disk_leaves_the_earlier_file(tmp_path, output, raster_library):
    """A limit on the size of files makes writes fail as a full disk does."""
    names = {"OUTPUT": tmp_path / "o.tif", "MATRIX": tmp_path / "m.gpkg"}
    earlier = write_csv(names[output], "earlier")
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(
        resource.RLIMIT_FSIZE, (60_000 if output == "OUTPUT" else 1_000_000, limits[1])
    )
    try:
        with pytest.raises(QgsProcessingException, match=f"{earlier}' cannot be written"):
            run("allocate", **WORLD, **names, CELL_SIZE=0.25 if output == "OUTPUT" else 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (list(tmp_path.iterdir()), earlier.read_text()) == ([earlier], "earlier\n")


NAMES = ["<script>alert(1)</script>", "=1+1", 'O\'Brien "x"', "@SUM(A1)", "-2+3"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg"])
def test_names_stay_text_and_come_back(tmp_path, suffix):
    shapes = {n: f"POLYGON(({i} 0,{i + 1} 0,{i + 1} 1,{i} 1,{i} 0))" for i, n in enumerate(NAMES)}
    layer = polygons(shapes, value=[1, 2, 3, 4, 5])
    files = {
        "MATRIX": tmp_path / f"m.{suffix}",
        "REPORT": tmp_path / f"r.{suffix}",
        "HTML": tmp_path / "r.html",
    }
    run("allocate", INPUT=layer, KEY="key", VALUES=["value"], **files)
    assert "<script>" not in files["HTML"].read_text()
    assert "&lt;script&gt;" in files["HTML"].read_text()
    if suffix == "csv":
        assert not any(
            r["region"][0] in "=@-" for r in rows(files["MATRIX"]) + rows(files["REPORT"])
        )
    again = run(
        "applymatrix",
        INPUT=files["MATRIX"],
        TOTALS=files["REPORT"],
        VALUES=["total"],
        REPORT="TEMPORARY_OUTPUT",
    )
    assert Map(again["OUTPUT"]).values.tolist() == [[1, 2, 3, 4, 5]]
    assert [row["region"] for row in rows(again["REPORT"])] == NAMES


def test_every_algorithm_and_parameter_has_help():
    for algorithm in QgsApplication.processingRegistry().providerById("emisgrid").algorithms():
        assert algorithm.group()
        assert not algorithm.icon().isNull()
        if type(algorithm).__name__ != "QgsProcessingModelAlgorithm":
            assert "Example" in algorithm.shortHelpString(), algorithm.id()
            assert all(p.help() for p in algorithm.parameterDefinitions()), algorithm.id()


def test_a_missing_output_is_refused(two):
    algorithm = QgsApplication.processingRegistry().algorithmById("emisgrid:allocate")
    ok, message = algorithm.checkParameterValues(two, QgsProcessingContext())
    assert not ok
    assert "OUTPUT" in message
