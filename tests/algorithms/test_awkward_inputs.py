"""Inputs as users have them, through Processing. The region is two cells west of Greenwich."""

import netCDF4
import numpy as np
import pytest
from builders import WGS84, regions
from qgis.core import QgsProcessingException
from running import Log, Map, polygons, rows, run, write_csv, write_raster
from shapely.geometry import Point, box

from emisgrid.plugin.core.errors import Cancelled
from emisgrid.plugin.core.geometry.reproject import to_crs, world
from emisgrid.plugin.core.progress import watching

pytestmark = pytest.mark.usefixtures("qgis")
REGION = box(-2, 0, 0, 1)
TWO_CELLS = (-2, 1, 0, 1, 0, -1)


def spread(shape=REGION, crs="EPSG:4326", log=None, **parameters):
    layer = polygons({"A": shape.wkt}, crs, v=[10])
    parameters = {"VALUES": "v", "UNIT": "t/yr", **parameters}
    return Map(run("allocate", log, INPUT=layer, KEY="key", **parameters)["OUTPUT"])


@pytest.mark.parametrize("dimensions", [("lon", "lat"), ("time", "lon", "lat")])
@pytest.mark.parametrize("lat", [[-0.5, 0.5, 1.5], [1.5, 0.5, -0.5]])
def test_a_variable_with_longitude_first(tmp_path, dimensions, lat, raster_library):
    lon = np.arange(-2.5, 2)
    with netCDF4.Dataset(tmp_path / "p.nc", "w") as file:
        file.createDimension("time", 1)
        for name, values, units in (("lon", lon, "degrees_east"), ("lat", lat, "degrees_north")):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f4", (name,))
            axis[:], axis.units = values, units
        people = file.createVariable("people", "f4", dimensions)
        people[:] = np.add.outer(lon + 3, np.add(lat, 1)).reshape(people.shape)
    assert spread(PROXY=tmp_path / "p.nc").values[0] == pytest.approx([30 / 7, 40 / 7])


@pytest.mark.parametrize("kind", [np.int16, np.uint16, np.int32, np.uint32])
def test_the_largest_integer_is_a_fill_value(tmp_path, kind):
    path = write_raster(tmp_path / "p.tif", np.array([[np.iinfo(kind).max, 3]], kind), TWO_CELLS)
    log = Log()
    assert spread(log=log, PROXY=path).values.tolist() == [[0, 10]]
    assert "not tagged as nodata" in " ".join(log.warnings)


def test_a_full_byte_is_a_value(tmp_path):
    path = write_raster(tmp_path / "p.tif", np.array([[255, 85]], np.uint8), TWO_CELLS)
    assert spread(PROXY=path).values[0] == pytest.approx([7.5, 2.5])


def test_complex_numbers_are_refused(tmp_path):
    path = write_raster(tmp_path / "p.tif", np.array([[1 + 1j, 3]]), TWO_CELLS)
    with pytest.raises(QgsProcessingException, match="holds complex numbers"):
        spread(PROXY=path)


def test_degrees_that_are_labelled_as_metres():
    log = Log()
    spread(Point(10, 50).buffer(3, 64), "EPSG:3857", log)
    assert "look like longitude and latitude" in " ".join(log.warnings)


@pytest.mark.parametrize(
    ("unit", "output", "factor"),
    [("kg NO2/yr", "kg N/yr", 14.007 / 46.005), ("kgNO", "kgNO2", 46.005 / 30.006)],
)
def test_nitrogen_oxides_by_their_molar_masses(unit, output, factor):
    assert spread(UNIT=unit, OUTPUT_UNIT=output).values.sum() == pytest.approx(10 * factor)


def test_a_typed_region_without_coverage_is_warned_of(tmp_path):
    matrix = write_csv(
        tmp_path / "m.csv", "region,west,south,east,north,coverage", "A,0,0,5,5,0", "B,0,0,5,5,1"
    )
    totals, log = write_csv(tmp_path / "t.csv", "region,value", "A,10", "B,4"), Log()
    result = run("applymatrix", log, INPUT=matrix, TOTALS=totals, UNIT="t/yr")
    assert (result["GRIDDED"], result["UNMATCHED"]) == (4, 10)
    assert "'A' covers no area" in " ".join(log.warnings)


def test_totals_are_split_by_features(tmp_path):
    parts = polygons({"Peru": box(0, 0, 1, 1).wkt, "Chile": box(1, 0, 2, 1).wkt})
    sites = {"a": "POINT(0.5 0.5)", "b": "POINT(1.2 0.5)", "c": "POINT(1.7 0.5)"}
    result = run(
        "splittotals",
        INPUT=write_csv(tmp_path / "t.csv", "region,value,unit", "Peru and Chile,100,t/yr"),
        REGIONS=parts,
        PROXY_FEATURES=polygons(sites, kind="Point", size=[5, 1, 2]),
        PROXY_FIELD="size",
    )
    values = {row["region"]: row["value"] for row in rows(result["OUTPUT"])}
    assert values == pytest.approx({"Peru": 62.5, "Chile": 37.5})


def test_a_change_of_crs_can_be_cancelled():

    def cancel():
        raise Cancelled

    edges = regions(A=box(0, 0, 9, 9)).edges
    with pytest.raises(Cancelled), watching(cancel):
        to_crs(edges, WGS84, "EPSG:3857", world("EPSG:3857"), 1)
    assert len(to_crs(edges, WGS84, "EPSG:3857", world("EPSG:3857"), 1)[0]) >= 4
