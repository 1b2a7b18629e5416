"""Sources by band of latitude, and Bauer's (1982) inventory of NOx."""

import math

import netCDF4
import numpy as np
import pytest
from field_files import cf_faults
from oracles import zone
from osgeo import gdal
from pytest import approx
from recipes import raster, table

import emisgrid
from emisgrid.plugin.cli import main
from emisgrid.plugin.core.errors import EmisGridError

WORLD = {"cell_size": 10, "extent": [-180, -90, 180, 90]}


def build(folder, lines, *, grid=WORLD, proxy=None, height=None, years=None, **keys):
    own = {"file": table(folder / "bands.csv", *lines), "unit": "t N/yr", **keys}
    source = {"name": "a", "latitudes": own, "proxy": proxy}
    return emisgrid.build({"grid": grid, "sources": [source], "height": height, "years": years})


def test_a_band_is_spread_by_true_area_and_the_rest_is_outside(tmp_path):
    grid = {"cell_size": 30, "extent": [0, 0, 90, 60]}
    inventory = build(tmp_path, ["south,north,value", "20,70,12"], grid=grid)
    rows = np.array([zone(60) - zone(30), zone(30) - zone(20)]) / (zone(70) - zone(20))
    assert inventory.field() == approx(np.outer(rows, [1, 1, 1]), rel=1e-10)
    assert inventory.balance().outside == approx(12 - 3 * rows.sum())
    assert inventory.balance().rows[0].region == "20°N to 70°N"


def test_longitudes_may_overlap_and_cross_the_date_line(tmp_path):
    lines = "south,north,west,east,share", "0,,170,-170,3", "0,,-180,-170,1"
    longitudes = table(tmp_path / "longitudes.csv", *lines)
    field = build(
        tmp_path, ["south,north,share", "-10,10,1"], total=72, longitudes=longitudes
    ).field()
    assert field[8] == approx([13.5 + 9, *[0] * 34, 13.5])
    assert field[9] == approx([1] * 36)


def test_a_band_follows_a_proxy_and_its_year(tmp_path):
    proxy = {"file": raster(tmp_path / "p.tif", [[5, 5], [1, 3]], dx=10, dy=10, north=20)}
    lines = "year,south,north,value", "2000,0,10,8", "2001,0,10,-4"
    inventory = build(tmp_path, lines, proxy=proxy, years="2000-2001")
    assert inventory.field(year=2000)[8, 18:20] == approx([2, 6])
    assert inventory.field(year=2001)[8, 18:20] == approx([-1, -3])
    assert inventory.field(year=2000).sum() == approx(8)


def test_bands_keep_their_heights_in_a_cell_that_they_share(tmp_path):
    lines = "south,north,bottom,top,value", "0,5,0,100,9", "5,10,100,200,1"
    inventory = build(tmp_path, lines, height=str(tmp_path / "bands.csv"))
    assert [inventory.field(height=h).sum() for h in (0, 100)] == approx([9, 1])


def test_bands_take_part_in_the_uncertainty(tmp_path):
    file = table(tmp_path / "bands.csv", "south,north,value", "0,10,1", "10,20,2", "20,30,3")
    source = {"name": "a", "latitudes": {"file": file, "unit": "t/yr"}}
    errors = {"total_cv": 0.1, "factor_cv": 0, "spatial_cv": 0, "draws": 400}
    grid = {"cell_size": 10, "extent": [0, 0, 10, 10]}
    emisgrid.run({"grid": grid, "sources": [source], "uncertainty": errors}, tmp_path / "a.tif")
    (maps,) = tmp_path.glob("a?*.tif")
    spread = 1.645 * 0.1
    expected = np.array([1, 1 - spread, 1 + spread]) / 36
    assert gdal.Open(str(maps)).ReadAsArray().ravel()[:3] == approx(expected, rel=0.03)


def test_bands_on_a_projected_grid(tmp_path):
    grid = {"crs": "EPSG:6931", "cell_size": 5e5, "extent": [-4e6, -4e6, 4e6, 4e6]}
    lines = "south,north,bottom,top,value", "60,75,0,100,9", "75,90,100,200,1"
    inventory = build(tmp_path, lines, grid=grid, height=str(tmp_path / "bands.csv"))
    assert [inventory.field(height=h).sum() for h in (0, 100)] == approx([9, 1])
    assert inventory.field()[8, 8] == approx(25e10 / (360 * (zone(90) - zone(75))), rel=1e-4)


@pytest.mark.parametrize(("south", "north"), [(60, 90), (85, 90), (-20, 30), (-90, -82), (0, 79)])
@pytest.mark.parametrize("pole", [[-70, 79], [178, 60]])
def test_geomagnetic_bands_agree_with_a_fine_sample(tmp_path, south, north, pole):
    field = build(tmp_path, ["south,north,value", f"{south},{north},1"], geomagnetic=pole).field()
    lines = np.linspace(90, -90, 901)
    lon, lat = np.radians(np.arange(-179.9, 180, 0.2)), np.radians(lines[1:] + 0.1)[:, None]
    lat = np.arctan((6356752.3 / 6378137) ** 2 * np.tan(lat))
    x, y = np.radians(pole)
    sine = np.sin(lat) * np.sin(y) + np.cos(lat) * np.cos(y) * np.cos(lon - x)
    inside = (sine > math.sin(math.radians(south))) & (sine <= math.sin(math.radians(north)))
    sample = (inside * np.diff(zone(lines))[:, None]).reshape(18, 50, 36, 50).sum(axis=(1, 3))
    assert field.sum() == approx(1, rel=1e-12)
    assert np.abs(field - sample / sample.sum()).sum() < 0.004


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (["south,north,value", "10,0,1"], {}, "row 2: south must be less than north"),
        (["source,south,north,value", "aa,0,9,1"], {}, "no rows for 'a'. Did you mean 'aa'"),
        (["year,south,north,value", "1990,0,9,1"], {}, "Set `years`"),
        (["south,north,share", "0,9,0"], {"total": 1}, "all zero"),
        (["south,north,value", "0,9,1"], {"unit": "kg/m2/s"}, "unit"),
        (["south,north,value", "0,9,1"], {"geomagnetic": [80, -72]}, "from 0 to 90"),
    ],
)
def test_mistakes_are_named(tmp_path, lines, keys, message):
    with pytest.raises(EmisGridError, match=rf"sources\[1\]\.latitudes.*{message}"):
        build(tmp_path, lines, **keys)


TOTALS = {  # Table 1, and Table 6 for cosmic rays: 1975 and 1990, in Tg N/yr
    "fossil_fuel": (19, 27),
    "forest_fires": (1.7, 1.7),
    "other_biomass": (3.3, 3.8),
    "lightning": (5.7, 5.7),
    "aircraft": (0.15, 0.53),
    "stratosphere": (0.5, 0.5),
    "cosmic_rays": (0.072, 0.057),
    "soils": (10, 10),
}
GROUND_LEVEL = {  # Table 2, from 30 S to 70 N
    1975: [0.68, 0.77, 1.06, 1.05, 0.97, 0.66, 4.40, 7.60, 3.80, 0.92],
    1990: [1.28, 1.38, 1.72, 1.71, 1.62, 1.26, 5.35, 9.45, 5.21, 1.41],
}
WILDFIRES = [0.003, 0.16, 0.20, 0.35, 0.35, 0.31, 0.15, 0.04, 0.04, 0.07, 0.04]  # from 40 S


@pytest.fixture(scope="module", params=[1975, 1990])
def bauer(request, tmp_path_factory):
    """The year, and each source in Tg N/yr with shape (km, bands from the south, columns)."""
    year, folder = request.param, tmp_path_factory.mktemp("bauer")
    assert main(["example", f"nox-{year}", str(folder)]) == 0
    assert main(["run", str(folder / "recipe.toml"), "--quiet"]) == 0
    with netCDF4.Dataset(folder / f"nox-{year}.nc") as file:
        file.set_auto_mask(False)
        assert file["NOx"].dimensions == ("time", "altitude", "lat", "lon")
        assert "nox_expressed_as_nitrogen" in file["NOx"].standard_name
        scale = file["cell_area"][:] * 365 * 86400 / 1e9
        fields = {name: file[f"NOx_{name}"][0] * scale for name in TOTALS}
        assert file["NOx"][0] * scale == approx(sum(fields.values()))
    return year, {name: own.reshape(19, 18, 4, 144).sum(axis=2) for name, own in fields.items()}


def test_bauers_file_is_cf(tmp_path):
    inventory = emisgrid.run(emisgrid.write_example("nox-1990", tmp_path))
    assert cf_faults(tmp_path / "nox-1990.nc") == []
    assert not [note.text for note in inventory.notes if note.warning]


def test_bauers_totals(bauer):
    year, fields = bauer
    expected = {name: pair[year == 1990] for name, pair in TOTALS.items()}
    assert {name: own.sum() for name, own in fields.items()} == approx(expected, rel=1e-12)


def test_bauers_table_2(bauer):
    year, fields = bauer
    fossil, other, fires = (
        fields[name].sum(axis=(0, 2)) for name in ("fossil_fuel", "other_biomass", "forest_fires")
    )
    assert fires[5:16] == approx(WILDFIRES, abs=0.005)
    assert (fossil + other)[6:16] == approx(GROUND_LEVEL[year], rel=0.021)
    # His table takes the unrounded 18.8 and 26.6 Tg, and for 1975 shares that sum to 0.99.
    his = fossil * (18.8 * 0.99 / 19 if year == 1975 else 26.6 / 27)
    assert (his + other)[6:16] == approx(GROUND_LEVEL[year], abs=0.005)


def test_bauers_heights_and_longitudes(bauer):
    year, fields = bauer
    by_km = {name: own.sum(axis=2) for name, own in fields.items()}
    table_3 = [83, 75, 68, 61, 55, 49, 44, 40, 35, 31, 89, 79, 66, 57, 49]  # 10 S to 0, in Gg
    assert 1000 * by_km["lightning"][:15, 8] == approx(table_3, rel=0.045)
    table_3 = [112, 101, 92, 83, 75, 67, 60, 53, 47, 42, 37, 32]  # 30 to 40 N
    assert 1000 * by_km["lightning"][:12, 12] == approx(table_3, rel=0.035)
    assert not by_km["lightning"][15:].any()
    assert by_km["forest_fires"][:3, 13] == approx([0, 0.01955, 0.01955])
    assert by_km["stratosphere"][[16, 13, 9], [11, 12, 16]] == approx(
        [0.075, 0.075, 0.009], rel=0.01
    )
    table_4 = {1975: 1.69e-2, 1990: 6.02e-2}[year]  # 10 to 11 km, 30 to 40 N
    assert by_km["aircraft"][10, 12] == approx(table_4, rel=0.02)
    polar = {1975: 0.024, 1990: 0.014}[year]
    total = TOTALS["cosmic_rays"][year == 1990]
    assert by_km["cosmic_rays"][10:15].sum() == approx((total - polar) / 2)
    america = fields["fossil_fuel"][0, 13, 24:44].sum()
    assert america == approx(0.5 * by_km["fossil_fuel"][0, 13])
