"""The sample data is what its README says, and agrees with independent sources."""

import csv
from pathlib import Path

import numpy as np
import pytest
import rasterio
from osgeo import ogr
from shapely import wkb
from shapely.geometry import Point, Polygon
from shapely.ops import unary_union

SAMPLE = Path(__file__).resolve().parents[1] / "resources" / "sample"
FILES = {
    "countries.gpkg",
    "electricity_co2.csv",
    "peru_ecuador.gpkg",
    "peru_ecuador_1980.csv",
    "peru_ecuador_by_eye.csv",
    "peru_ecuador_fuel_1980.csv",
    "population.tif",
}
TOTALS_COLUMNS = ["region", "source", "substance", "year", "value", "unit"]


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_layer(path, name):
    source = ogr.Open(str(path))
    layer = source.GetLayer(name)
    assert layer.GetSpatialRef().GetAuthorityCode(None) == "4326"
    return [(f.items(), wkb.loads(bytes(f.geometry().ExportToWkb()))) for f in layer]


def read_regions(name):
    features = read_layer(SAMPLE / f"{name}.gpkg", name)
    assert all(list(fields) == ["iso_a3", "name"] and fields["name"] for fields, _ in features)
    regions = {fields["iso_a3"]: shape for fields, shape in features}
    assert len(regions) == len(features), "a key is repeated"
    return regions


def holes(shapes):
    return [Polygon(ring) for part in unary_union(shapes).geoms for ring in part.interiors]


@pytest.fixture(scope="module")
def countries():
    return read_regions("countries")


@pytest.fixture(scope="module")
def world_map():
    from qgis.core import QgsApplication

    folders = Path(QgsApplication.pkgDataPath()), Path("/usr/share/qgis")
    paths = (folder / "resources/data/world_map.gpkg" for folder in folders)
    return read_layer(next(path for path in paths if path.exists()), "countries")


@pytest.fixture(scope="module")
def population():
    with rasterio.open(SAMPLE / "population.tif") as raster:
        assert raster.crs.to_epsg() == 4326
        assert raster.transform[:6] == (0.1, 0, -180, 0, -0.1, 90)
        assert raster.shape == (1800, 3600)
        return raster.read(1).astype(float)


def test_the_files_are_small_and_credited():
    paths = [path for path in SAMPLE.iterdir() if not path.name.endswith((".xml", "-shm", "-wal"))]
    assert {path.name for path in paths} == FILES | {"README.md"}
    assert sum(path.stat().st_size for path in paths) < 5_000_000
    readme = (SAMPLE / "README.md").read_text(encoding="utf-8")
    assert [name for name in FILES if f"`{name}`" not in readme] == []


def test_countries_have_real_keys_and_valid_shapes(countries):
    for key, shape in countries.items():
        assert len(key) == 3 and key.isalpha() and key.isupper()
        assert shape.is_valid and shape.area > 0, key


def test_no_country_is_lost_or_deformed(countries, world_map):
    for fields, shape in world_map:
        key = {"TK": "TKL", "XK": "XKX"}.get(fields["iso_a2"], fields["ISO_A3"])
        if key:
            assert countries[key].intersection(shape).area > 0.9 * shape.area, key
    land = sum(shape.area for _, shape in world_map)
    assert sum(shape.area for shape in countries.values()) == pytest.approx(land, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "longitude", "latitude"),
    [("SOM", 44.06, 9.56), ("CYP", 33.6, 35.25), ("KAZ", 63.3, 46.0), ("XKX", 21.17, 42.66)],
)
def test_land_without_a_code_has_one_here(countries, key, longitude, latitude):
    assert countries[key].contains(Point(longitude, latitude))


def test_neighbours_neither_overlap_nor_leave_gaps(countries, world_map):
    shapes = list(countries.values())
    assert sum(shape.area for shape in shapes) == pytest.approx(unary_union(shapes).area, abs=1e-8)
    # A gap between neighbours would be a hole in the land that the full map does not have.
    water = unary_union(holes([shape for _, shape in world_map]))
    assert all(hole.intersection(water).area > 0.9 * hole.area for hole in holes(shapes))


def test_peru_and_ecuador_are_not_simplified(world_map):
    regions = read_regions("peru_ecuador")
    full = {fields["ISO_A3"]: shape for fields, shape in world_map}
    assert set(regions) == {"PER", "ECU"}
    assert all(shape.equals(full[key]) for key, shape in regions.items())


def test_population_holds_every_town_in_its_place(population):
    assert population.sum() == pytest.approx(4.46e9, abs=0.005e9)
    for longitude, latitude in (139.69, 35.69), (-77.03, -12.04), (-0.13, 51.51), (28.04, -26.202):
        assert population[int((90 - latitude) * 10), int((longitude + 180) * 10)] > 1e6


def test_population_resembles_the_gridded_population_of_the_world(population, reference):
    path = reference / "population/gpw_v4_population_count_rev11_2000_1_deg.tif"
    with rasterio.open(path) as raster:
        census = raster.read(1, masked=True).filled(0).reshape(36, 5, 72, 5).sum(axis=(1, 3))
    towns = population.reshape(36, 50, 72, 50).sum(axis=(1, 3))
    assert np.corrcoef(towns.ravel(), census.ravel())[0, 1] > 0.8


def test_electricity_is_one_total_for_each_country(countries):
    rows = read_table(SAMPLE / "electricity_co2.csv")
    assert list(rows[0]) == TOTALS_COLUMNS
    kinds = {(row["source"], row["substance"], row["year"], row["unit"]) for row in rows}
    assert kinds == {("electricity", "CO2", "2024", "Mt CO2/yr")}
    totals = {row["region"]: float(row["value"]) for row in rows}
    assert len(totals) == len(rows) > 200
    assert set(totals) <= set(countries)
    assert min(totals.values()) > 0
    # The source's entry for Germany: 500.47 TWh at 329.65 g/kWh.
    assert totals["DEU"] == pytest.approx(500.47e9 * 329.65 / 1e12, abs=0.001)
    assert sorted(totals, key=totals.get)[-3:] == ["IND", "USA", "CHN"]


def test_the_totals_of_1980_are_the_papers():
    rows = read_table(SAMPLE / "peru_ecuador_1980.csv")
    assert list(rows[0]) == TOTALS_COLUMNS
    assert [(row["region"], row["year"], row["value"], row["unit"]) for row in rows] == [
        ("PER", "1980", "5769", "kt C/yr"),
        ("ECU", "1980", "3205", "kt C/yr"),
    ]


def test_the_matrix_by_eye_is_the_papers(reference):
    published = read_table(reference / "marland/matrices_by_eye.csv")
    assert read_table(SAMPLE / "peru_ecuador_by_eye.csv") == published
