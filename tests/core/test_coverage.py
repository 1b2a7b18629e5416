import numpy as np
import pytest
from builders import WGS84, dense, regions, world
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import GLOBE, box_area, cells_on_globe, clipped_coverage, equal_area
from shapely.geometry import MultiPolygon, Point, Polygon, box

from emisgrid.plugin.core.geometry.areas import cell_areas, window_areas
from emisgrid.plugin.core.geometry.grid import Grid, named_grid
from emisgrid.plugin.core.spreading.matrix import build_matrix

LAEA = "EPSG:3035"


@st.composite
def stars(draw):
    """Simple polygons about the origin, some of whose vertices sit on half degrees."""
    count = draw(st.integers(3, 12))
    radii = np.array(draw(st.lists(st.floats(0.05, 3), min_size=count, max_size=count)))
    angles = (np.arange(count) + draw(st.floats(0, 1))) * 2 * np.pi / count
    points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    if draw(st.booleans()):
        points = np.round(points * 2) / 2
    return points[::-1] if draw(st.booleans()) else points


@settings(max_examples=80)
@given(stars(), st.integers(-86, 86), st.sampled_from([0.5, 1, 2.5]))
def test_random_polygons_agree_with_clipping(points, latitude, size):
    shape = Polygon(points + np.array([10, latitude]))
    if not shape.is_valid or shape.area < 1e-6:
        shape = shape.convex_hull.buffer(0.1, 1)
    grid = Grid(WGS84, 5, 90, size, size, round(10 / size), round(180 / size))
    coverage = dense(build_matrix(regions(A=shape), grid), "coverage")
    np.testing.assert_allclose(coverage, clipped_coverage(shape, grid, 0.001), atol=1e-6)


@settings(max_examples=80)
@given(stars(), st.integers(-3, 1), st.integers(-1, 3))
def test_the_part_outside_is_what_a_clip_leaves(points, west, north):
    shape = Polygon(points).buffer(0)
    if shape.area < 1e-6:
        shape = box(-1, -1, 1, 1)
    matrix = build_matrix(regions(A=shape), Grid(WGS84, west, north, 0.5, 0.5, 4, 4))
    beyond = shape.difference(box(west, north - 2, west + 2, north))
    expected = equal_area(beyond).area if beyond.area else 0
    assert matrix.outside.area[0] == pytest.approx(expected, abs=1e-8 * matrix.area[0])
    assert matrix.area[0] == pytest.approx(equal_area(shape).area, rel=1e-7)


def test_edges_on_grid_lines_leave_no_slivers():
    shape = box(0.3, 0.7, 1.1, 2.3).difference(box(0.5, 1.0, 0.7, 1.3))
    entries = build_matrix(regions(A=shape), world(0.1)).whole()
    assert len(entries) == 8 * 16 - 2 * 3
    assert (entries.coverage == 1).all()


def test_a_level_edge_leaves_a_run_of_equal_fractions():
    coverage = dense(build_matrix(regions(A=box(0, 60, 9, 60.25)), world()), "coverage")
    expected = box_area(0, 60, 1, 60.25) / box_area(0, 60, 1, 61)
    np.testing.assert_allclose(coverage[29, 180:189], expected, rtol=1e-11)
    assert np.count_nonzero(coverage) == 9


@pytest.mark.parametrize(
    "grid",
    [world(30), world(90), world(1, west=0), named_grid("giss-4x5"), named_grid("geos-2x2.5")],
    ids=str,
)
def test_the_globe_fills_every_cell(grid):
    matrix = build_matrix(regions(A=box(-180, -90, 180, 90)), grid)
    assert (dense(matrix, "coverage") == 1).all()
    assert matrix.area[0] == pytest.approx(GLOBE, rel=1e-12)
    assert matrix.outside.area[0] == 0


@pytest.mark.parametrize("grid", [world(15), world(60), named_grid("giss-4x5")], ids=str)
def test_tall_cells_and_polar_rows_agree_with_clipping(grid):
    shape = Polygon([(-50, -89.5), (70, 10), (20, 89.7), (-30, 88.5)])
    coverage = dense(build_matrix(regions(A=shape), grid), "coverage")
    np.testing.assert_allclose(coverage, clipped_coverage(shape, grid, 0.004), atol=1e-6)


def test_a_house_is_not_lost_in_a_five_degree_cell():
    house = (12.3, 45.6, 12.3001, 45.6001)
    matrix = build_matrix(regions(A=box(*house)), world(5))
    assert matrix.area[0] == pytest.approx(box_area(*house), rel=1e-5)


@pytest.mark.parametrize(
    "grid",
    [
        Grid(LAEA, 4.1e6, 3.2e6, 1e5, 1e5, 4, 4),
        Grid("EPSG:3857", 8e5, 6.8e6, 1.5e5, 1.5e5, 4, 4),
        Grid("EPSG:32632", 3e5, 5.7e6, 8e4, 8e4, 5, 4),
        Grid("ESRI:54009", 5e5, 6.1e6, 1e5, 1e5, 5, 4),
        Grid("EPSG:2263", 1.78e7, 1.26e7, 4e5, 4e5, 6, 6),
    ],
    ids=str,
)
def test_projected_grids_have_true_areas(grid):
    shape = Polygon([(7.5, 49), (12.5, 49.4), (11, 51.7), (9.5, 50.2), (8, 51.5)])
    flat = equal_area(shape)
    matrix = build_matrix(regions(A=shape), grid)
    coverage, area = dense(matrix, "coverage"), dense(matrix, "area")
    assert coverage.any()
    for at, cell in cells_on_globe(grid).items():
        expected = flat.intersection(cell).area
        assert coverage[at] == pytest.approx(expected / cell.area, abs=1e-6)
        assert area[at] == pytest.approx(expected, abs=1e-6 * cell.area)
    assert matrix.area[0] == pytest.approx(flat.area, rel=1e-6)


def test_mercator_cell_areas_follow_the_closed_form():
    grid = Grid("EPSG:3857", 0, 1.2e7, 5e3, 5e3, 30, 900)
    lines = np.degrees(np.arctan(np.sinh(grid.y(np.arange(901)) / 6378137)))
    expected = box_area(0, lines[1:], np.degrees(5e3 / 6378137), lines[:-1])
    np.testing.assert_allclose(window_areas(grid, range(900))[:, 7], expected, rtol=1e-7)
    np.testing.assert_allclose(cell_areas(grid, np.arange(900) * 30 + 29), expected, rtol=1e-7)


def test_projected_regions_keep_their_straight_edges():
    shape = box(4e6, 2.7e6, 4.5e6, 3.1e6)
    matrix = build_matrix(regions(LAEA, A=shape), world())
    assert matrix.area[0] == pytest.approx(shape.area, rel=1e-6)


def test_a_crs_with_mirrored_axes():
    shape = box(1.0e6, 6e5, 1.1e6, 7e5)
    matrix = build_matrix(regions("EPSG:5513", A=shape), world())
    assert matrix.area[0] == pytest.approx(equal_area(shape, "EPSG:5513", 500).area, rel=1e-6)


ACROSS = {
    "split": MultiPolygon([box(178, 10, 180, 12), box(-180, 10, -177, 12)]),
    "beyond 180": box(178, 10, 183, 12),
    "before -180": box(-182, 10, -177, 12),
    "leaping": Polygon([(178, 10), (-177, 10), (-177, 12), (178, 12)]),
    "stitched": Polygon(
        [(178, 10), (180, 10), (-180, 10), (-177, 10), (-177, 12), (-180, 12), (180, 12), (178, 12)]
    ),
}


@pytest.mark.parametrize("stored", ACROSS)
@pytest.mark.parametrize("west", [-180, 0])
def test_a_region_across_the_date_line(stored, west):
    coverage = dense(build_matrix(regions(A=ACROSS[stored]), world(1, west)), "coverage")
    expected = np.zeros((180, 360))
    expected[78:80, (np.arange(178, 183) - west) % 360] = 1
    np.testing.assert_array_equal(coverage, expected)


def test_a_projected_region_across_the_date_line():
    pacific = "+proj=laea +lat_0=-17 +lon_0=180 +datum=WGS84"
    matrix = build_matrix(regions(pacific, A=box(-2e5, -1e5, 2e5, 1e5)), world())
    area = dense(matrix, "area")
    assert area[:, :3].sum() == pytest.approx(4e10, rel=1e-6)
    assert area[:, -3:].sum() == pytest.approx(4e10, rel=1e-6)
    assert not area[:, 3:-3].any()


@pytest.mark.parametrize("pole", [1, -1])
@pytest.mark.parametrize("grid", [world(5), named_grid("geos-4x5")], ids=str)
def test_a_ring_round_a_pole_holds_it(pole, grid):
    cap = box_area(-180, 80, 180, 90)
    for longitudes in (range(-180, 180, 10), range(-180, 181, 10), range(350, -1, -10)):
        ring = Polygon([(x, 80 * pole) for x in longitudes])
        assert build_matrix(regions(A=ring), grid).area[0] == pytest.approx(cap, rel=1e-11)
    disc = Point(1e5, 2e5).buffer(1e6)
    polar = f"+proj=laea +lat_0={90 * pole} +datum=WGS84"
    assert build_matrix(regions(polar, A=disc), grid).area[0] == pytest.approx(disc.area, rel=1e-6)


def test_a_polar_grid_takes_a_cap_and_leaves_the_other_hemisphere_outside():
    grid = Grid("EPSG:3413", -2e6, 2e6, 2e5, 2e5, 20, 20)
    matrix = build_matrix(regions(A=box(-180, 80, 180, 90), B=box(-180, -90, 180, -80)), grid)
    cap = box_area(-180, 80, 180, 90)
    np.testing.assert_allclose(matrix.area, cap, rtol=1e-6)
    np.testing.assert_allclose(matrix.outside.area, [0, cap], rtol=1e-9)
    np.testing.assert_allclose(dense(matrix, "coverage")[8:12, 8:12], 1, atol=1e-6)


@pytest.mark.parametrize("meridian", [0, 150])
def test_a_world_map_is_torn_where_its_projection_is(meridian):
    grid = Grid(f"+proj=moll +lon_0={meridian} +datum=WGS84", -1.85e7, 9.5e6, 5e5, 5e5, 74, 38)
    tear = meridian - 180
    matrix = build_matrix(regions(A=box(tear - 10, 20, tear + 10, 40)), grid)
    area = dense(matrix, "area")
    assert area.sum() == pytest.approx(box_area(0, 20, 20, 40), rel=1e-6)
    assert area[:, :37].sum() == pytest.approx(area[:, 37:].sum(), rel=1e-6)
    assert not area[:, 10:-10].any()
