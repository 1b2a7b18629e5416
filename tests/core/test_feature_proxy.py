"""Points, lines and polygons as proxies, against plain clipping with shapely and pyproj.Geod."""

import numpy as np
import oracles
import pyproj
import pytest
from builders import WGS84, dense, regions, world
from shapely import affinity, ops, wkb
from shapely.geometry import (
    GeometryCollection,
    LineString,
    MultiLineString,
    MultiPoint,
    Point,
    Polygon,
    box,
)

from emisgrid.plugin.core.errors import Cancelled, EmisGridError
from emisgrid.plugin.core.geometry.grid import Grid
from emisgrid.plugin.core.geometry.regions import Features
from emisgrid.plugin.core.proxies.feature_proxy import FeatureProxy
from emisgrid.plugin.core.spreading.matrix import build_matrix
from emisgrid.plugin.formats.vectors import read_features

GEOD = pyproj.Geod(ellps="WGS84")
DEGREE = oracles.A * np.pi / 180  # metres along the equator
LAEA, MERCATOR, UTM = "EPSG:3035", "EPSG:3857", "EPSG:32632"

BORDER = [(9.3, 48.2), (10.4, 49.6), (9.1, 50.7), (10.2, 52.4)]
WEST = Polygon([*BORDER, (6.6, 52.1), (7.2, 48.4)], [[(7.5, 50), (8.4, 50.2), (8, 51.3)]])
EAST = Polygon([*BORDER, (13.3, 51.8), (12.6, 48.1)])
GRIDS = {
    "whole": Grid(WGS84, 6, 53, 1, 1, 8, 5),
    "part": Grid(WGS84, 8, 51.5, 0.75, 0.5, 4, 4),
    "equal-area": Grid(LAEA, 4.2e6, 3.15e6, 7e4, 7e4, 3, 3),
    "mercator": Grid(MERCATOR, 9e5, 6.7e6, 1.2e5, 1.2e5, 3, 3),
}


def layer(shapes, crs=WGS84, **fields):
    data = [b"" if shape is None else shape.wkb for shape in shapes]
    return Features("layer", crs, data, {k: [str(v) for v in vs] for k, vs in fields.items()})


def matrix_of(shapes, areas, grid, amounts=None, crs=WGS84, **options):
    proxy = FeatureProxy(
        layer(shapes, crs, n=amounts or [""] * len(shapes)), "n" if amounts else ""
    )
    return build_matrix(areas, grid, proxy, **options)


def said(matrix):
    return " ".join(note.text for note in matrix.notes)


def moved(shape, source, target):
    return ops.transform(
        pyproj.Transformer.from_crs(source, target, always_xy=True).transform, shape
    )


def fine(shape, crs, step):
    """In longitude and latitude, with so many vertices that its edges are as good as geodesics."""
    function = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True).transform
    if shape.geom_type == "Polygon":
        return oracles.mapped(shape, function, step)
    if shape.geom_type == "Point":
        return Point(function(shape.x, shape.y))
    points = np.array(shape.coords)
    parts = [
        np.linspace(a, b, int(np.hypot(*(b - a)) / step) + 2)[1:]
        for a, b in zip(points, points[1:])
    ]
    return LineString(np.column_stack(function(*np.vstack([points[:1], *parts]).T)))


def size(shape):
    if shape.is_empty:
        return 0
    if hasattr(shape, "geoms"):
        return sum(map(size, shape.geoms))
    if shape.geom_type == "Polygon":
        return oracles.equal_area(shape, step=0.005).area
    return 1 if shape.geom_type == "Point" else GEOD.geometry_length(shape)


def random_shapes(kind):
    random = np.random.default_rng(5)
    centres = random.uniform(
        (6.5, 48), (13.5, 52.5), ({"points": 60, "lines": 20, "polygons": 6}[kind], 2)
    )
    if kind == "points":
        return [Point(centre) for centre in centres]
    if kind == "lines":
        return [
            LineString(c + np.cumsum(random.uniform((0, -1), (1, 1), (4, 2)), axis=0) - (1, 0))
            for c in centres
        ]
    turns = np.exp(2j * np.pi * np.arange(7) / 7)
    rings = [complex(*c) + turns * random.uniform(0.3, 1.8, 7) for c in centres]
    return [Polygon(np.column_stack([ring.real, ring.imag])) for ring in rings]


@pytest.mark.parametrize("kind", ["points", "lines", "polygons"])
@pytest.mark.parametrize(
    ("grid", "crs", "regions_crs", "carried"),
    [
        ("whole", WGS84, WGS84, False),
        ("part", WGS84, WGS84, True),
        ("part", UTM, LAEA, False),
        ("equal-area", WGS84, LAEA, True),
        ("mercator", UTM, WGS84, True),
    ],
)
def test_each_entry_and_the_outside_match_plain_clipping(kind, grid, crs, regions_crs, carried):
    grid, steps = GRIDS[grid], {WGS84: 0.005, LAEA: 500, UTM: 500, MERCATOR: 500}
    shapes = [moved(shape, WGS84, crs) for shape in random_shapes(kind)]
    west, east = (moved(shape, WGS84, regions_crs) for shape in (WEST, EAST))
    amounts = list(range(1, len(shapes) + 1)) if carried else None
    matrix = matrix_of(shapes, regions(regions_crs, west=west, east=east), grid, amounts, crs)

    drawn = [fine(shape, crs, steps[crs]) for shape in shapes]
    density = [n / size(s) for n, s in zip(amounts, drawn)] if carried else [1] * len(drawn)
    cells = {
        at: fine(oracles.cell_box(grid, *at), grid.crs, steps[grid.crs])
        for at in np.ndindex(grid.ny, grid.nx)
    }
    for number, region in enumerate((west, east)):
        region = fine(region, regions_crs, steps[regions_crs])
        parts = [
            (p, d) for s, d in zip(drawn, density) if not (p := s.intersection(region)).is_empty
        ]
        expected = np.zeros((grid.ny, grid.nx))
        for at, cell in cells.items():
            expected[at] = sum(
                size(p.intersection(cell)) * d for p, d in parts if p.intersects(cell)
            )
        whole = sum(size(part) * d for part, d in parts)
        assert expected.sum() > 0
        np.testing.assert_allclose(
            dense(matrix, "proxy", number), expected, atol=whole * 1e-6, rtol=0
        )
        assert matrix.outside.proxy[number] == pytest.approx(
            whole - expected.sum(), abs=whole * 1e-6
        )


@pytest.mark.parametrize("kind", ["points", "lines", "polygons"])
def test_block_size_and_feature_order_change_nothing(kind):
    shapes, areas, grid = random_shapes(kind), regions(west=WEST, east=EAST), GRIDS["part"]
    one = matrix_of(shapes, areas, grid)
    many = matrix_of(shapes[::-1], areas, grid, block_cells=4, kept_entries=0)
    assert len(many.blocks) == 4
    np.testing.assert_allclose(many.whole().proxy, one.whole().proxy, rtol=1e-11)
    np.testing.assert_allclose(many.outside.proxy, one.outside.proxy, rtol=1e-11)


@pytest.mark.parametrize("block_cells", [4, 1000])
@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_what_lies_on_a_border_counts_once(grid, block_cells):
    # One neighbour has more vertices along the border than the other.
    line = LineString(BORDER)
    along = [line.interpolate(t, normalized=True) for t in np.linspace(0.01, 0.99, 37)]
    ring = sorted([*BORDER, *((p.x, p.y) for p in along[::5])], key=lambda p: p[1])
    areas = regions(west=WEST, east=Polygon([*ring, (13.3, 51.8), (12.6, 48.1)]))
    points = matrix_of([*along, *map(Point, BORDER)], areas, grid, block_cells=block_cells)
    assert points.proxy.sum() == 41
    for course in (line, LineString(EAST.exterior)):
        lines = matrix_of([course], areas, grid, block_cells=block_cells)
        assert lines.proxy.sum() == pytest.approx(size(fine(course, WGS84, 0.005)), rel=1e-7)
        assert "no region" not in said(lines)


@pytest.mark.parametrize("block_cells", [2, 1000])
@pytest.mark.parametrize(
    "grid", [world(), Grid(WGS84, 0, 2, 1, 1, 2, 2), Grid(WGS84, 1, 2, 1, 1, 2, 3)]
)
def test_borders_on_grid_lines_and_on_the_grids_edge(grid, block_cells):
    areas = regions(a=box(0, 0, 2, 2), b=box(2, 0, 4, 2))
    block_cells *= grid.nx**2 // 4
    corners = [Point(x, y) for x in range(5) for y in range(3)]
    assert matrix_of(corners, areas, grid, block_cells=block_cells).proxy.sum() == 15
    meridians = [LineString([(x, -1), (x, 3)]) for x in range(5)]
    found = matrix_of(meridians, areas, grid, block_cells=block_cells).proxy.sum()
    assert found == pytest.approx(5 * GEOD.inv(0, 0, 0, 2)[2], rel=1e-10)


def test_a_point_on_a_corner_goes_to_the_north_east():
    grid = Grid(WGS84, 0, 2, 1, 1, 2, 2)
    matrix = matrix_of([Point(1, 1)], regions(a=box(0, 0, 1, 2), b=box(1, 0, 2, 2)), grid)
    assert matrix.proxy.tolist() == [0, 1]
    assert dense(matrix, "proxy", 1).tolist() == [[0, 1], [0, 0]]


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize(
    "shape", [EAST, LineString([(12, 50.2), BORDER[1]]), LineString([(12, 50), (9.75, 50.15)])]
)
def test_a_region_that_is_only_touched_has_no_proxy(grid, shape):
    matrix = matrix_of([shape], regions(west=WEST, east=EAST), grid, [7])
    assert matrix.by_area.tolist() == [True, False]
    assert matrix.proxy[1] == pytest.approx(7, rel=1e-6)


def test_overlapping_regions_each_have_all_that_lies_in_them():
    areas = regions(nation=box(0, 0, 4, 4), province=box(1.5, 1.5, 2.5, 2.5))
    shapes = [
        Point(2.2, 2.2),
        LineString([(1.7, 1.7), (2.3, 2.1)]),
        box(1.6, 1.6, 2.4, 2.4),
        Point(3, 3),
    ]
    assert matrix_of(shapes, areas, world(), [1, 10, 100, 1000]).proxy == pytest.approx([1111, 111])


@pytest.mark.parametrize("west", [-180, 0, -182.5])
@pytest.mark.parametrize("ends", [(178, -177), (178, 183), (-182, -177), (178, 180, -180, -177)])
def test_a_line_across_180_degrees(ends, west):
    grid = world(1, west)
    matrix = matrix_of(
        [LineString([(x, 0) for x in ends])], regions(sea=box(-180, -90, 180, 90)), grid
    )
    found = dense(matrix, "proxy")[89]
    centres = (grid.x(np.arange(360) + 0.5)) % 360
    expected = np.clip(np.minimum(centres + 0.5, 183) - np.maximum(centres - 0.5, 178), 0, 1)
    np.testing.assert_allclose(found, expected * DEGREE, rtol=1e-10, atol=1e-6)
    assert matrix.proxy[0] == pytest.approx(5 * DEGREE, rel=1e-10)


@pytest.mark.parametrize(
    "grid",
    [
        world(),
        world(1, 0),
        Grid("EPSG:3832", 3.2e6, 2e5, 1e5, 1e5, 2, 2),
        Grid(WGS84, 170, 5, 1, 1, 10, 10),
    ],
)
@pytest.mark.parametrize("crs", [WGS84, "EPSG:3832"])
def test_every_kind_across_180_degrees(grid, crs):
    ring = [(179, 0.5), (-179, 0.5), (-179, 1.5), (179, 1.5)]
    shapes = [
        MultiPoint([(180, 1), (-180, 1), (-179.5, 1)]),
        LineString(ring[:2]),
        Polygon(ring),
        LineString([(180, 0), (180, 1)]),
    ]
    shapes = [moved(shape, WGS84, crs) for shape in shapes]
    areas = regions(fiji=Polygon([(175, -3), (-175, -3), (-175, 3), (175, 3)]))
    matrix = matrix_of(shapes, areas, grid, [1, 10, 100, 1000], crs)
    assert matrix.proxy[0] == pytest.approx(1111, rel=1e-7)
    assert "no region" not in said(matrix)


def test_round_the_globe_and_over_a_pole():
    globe = regions(sea=box(-180, -90, 180, 90))
    equator = matrix_of([LineString([(-180, 0), (180, 0)])], globe, world(5))
    assert equator.proxy[0] == pytest.approx(360 * DEGREE, rel=1e-10)
    over = moved(LineString([(20, 80), (-160, 80)]), WGS84, "EPSG:3995")
    for grid in (world(5), Grid("EPSG:3995", -5e5, 5e5, 1e5, 1e5, 10, 10)):
        found = matrix_of([over], globe, grid, crs="EPSG:3995").proxy[0]
        assert found == pytest.approx(GEOD.inv(20, 80, -160, 80)[2], rel=1e-6)
    assert matrix_of([Point(0, 90), Point(10, -90)], globe, world(5)).proxy[0] == 2
    whole = matrix_of([box(-180, -90, 180, 90)], globe, Grid(WGS84, 0, 10, 1, 1, 5, 5))
    assert whole.proxy[0] == pytest.approx(oracles.GLOBE, rel=1e-10)


# Where the edge cuts a cell, areas are those on the map, which Robinson's does not keep.
@pytest.mark.parametrize(("crs", "error"), [("ESRI:54009", 2e-3), ("ESRI:54030", 2e-2)])
def test_polygons_that_reach_the_edge_of_a_world_map(crs, error):
    grid = Grid(crs, -1.9e7, 1e7, 5e5, 5e5, 76, 40)
    land = Features("land", WGS84, [box(170, 20, 180, 40).wkb], {})
    halves = regions(A=box(160, 10, 180, 31), B=box(160, 31, 180, 50))
    matrix = build_matrix(halves, grid, FeatureProxy(land))
    parallel = np.linspace(170, 180, 200)
    expected = [
        GEOD.polygon_area_perimeter([*parallel, *parallel[::-1]], [south] * 200 + [north] * 200)[0]
        for south, north in ((20, 31), (31, 40))
    ]
    assert matrix.proxy == pytest.approx(expected, rel=error)


def test_a_feature_of_many_parts_shares_its_amount_among_them():
    areas = regions(a=box(0, -1, 2, 1), b=box(2, -1, 9, 1))
    points = MultiPoint([(1, 0), (3, 0), (4, 0), (5, 0)])
    assert matrix_of([points], areas, world()).proxy.tolist() == [1, 3]
    assert matrix_of([points], areas, world(), [8]).proxy.tolist() == [2, 6]
    lines = MultiLineString([[(0, 0, 5), (1, 0, 900)], [(3, 0, 0), (6, 0, 0)]])
    assert matrix_of([lines], areas, world(), [8]).proxy == pytest.approx([2, 6], rel=1e-10)


def test_many_small_polygons_that_tile_the_regions_give_their_areas():
    tile = box(0, 0, 0.25, 0.25)
    tiles = [affinity.translate(tile, 6.01 + i / 4, 47.9 + j / 4) for i, j in np.ndindex(32, 20)]
    matrix = matrix_of(tiles, regions(west=WEST, east=EAST), GRIDS["part"])
    np.testing.assert_allclose(matrix.whole().proxy, matrix.whole().area, rtol=1e-7)
    np.testing.assert_allclose(matrix.outside.proxy, matrix.outside.area, rtol=1e-7)


def test_a_ring_that_crosses_itself_keeps_both_lobes():
    matrix = matrix_of(
        [Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])],
        regions(a=box(0, 0, 1, 2), b=box(1, 0, 2, 2)),
        world(),
        [10],
    )
    assert matrix.proxy == pytest.approx([5, 5])
    assert "repaired, keeping all their area: feature 1" in said(matrix)


def test_features_that_count_for_nothing_are_named():
    shapes = [
        Point(1, 1),
        None,
        Point(1, 1),
        Point(1, 1),
        Point(50, 1),
        LineString([(1, 1), (1, 1)]),
    ]
    features = layer(shapes, mw=[3, 5, "", -99, 1, 2], name="abcdef")
    matrix = build_matrix(regions(a=box(0, 0, 2, 2)), world(), FeatureProxy(features, "MW"))
    assert matrix.proxy.tolist() == [3]
    for words in (
        "in features 2 ('b'), 6 ('f')",
        "empty in feature 3",
        "negative in feature 4",
        "25 % of",
        "part of feature 5 ('e')",
    ):
        assert words in said(matrix)


def test_a_collection_counts_by_its_highest_kind():
    mixed = GeometryCollection([Point(1, 1), LineString([(0, 0), (1, 0)])])
    matrix = matrix_of([mixed], regions(a=box(-2, -2, 2, 2)), world())
    assert matrix.proxy[0] == pytest.approx(DEGREE)
    assert "mixed geometry" in said(matrix)


@pytest.mark.parametrize(
    ("features", "field", "message"),
    [
        (layer([Point(1, 1)], mw=["lots"]), "mw", "'lots', which is not a number. Mend feature 1"),
        (layer([Point(1, 1)], mw=["inf"]), "mw", "not a number"),
        (layer([Point(1, 1)], capacity=[1]), "capacty", "Did you mean 'capacity'"),
        (layer([Point(1, 1)], ""), "", "no CRS"),
        (
            layer([Point(1, 1), box(0, 0, 1, 1)]),
            "",
            r"points \(feature 1\) and polygons \(feature 2\)",
        ),
        (layer([None]), "", "no points, lines or polygons"),
        (layer([Point(1, 1), Point(5e5, 5e6)]), "", "no place on the Earth.*feature 2"),
        (layer([LineString([(0, 0), (1, np.inf)])]), "", "no place on the Earth"),
        (layer([box(0, 0, 1e9, 1e9)], LAEA), "", "no place on the Earth"),
        (Features("layer", WGS84, [Point(1, 1).wkb[:-3]], {}), "", "damaged"),
    ],
)
def test_bad_input_is_explained(features, field, message):
    with pytest.raises(EmisGridError, match=message):
        build_matrix(regions(a=box(0, 0, 2, 2)), world(), FeatureProxy(features, field))


def test_a_cancelled_proxy_can_be_used_again_on_another_grid():
    proxy, areas = FeatureProxy(layer([LineString([(0, 0), (2, 0)])])), regions(a=box(0, -1, 2, 1))

    def cancel(fraction):
        if fraction > 0.35:
            raise Cancelled

    with pytest.raises(Cancelled):
        build_matrix(areas, world(), proxy, cancel)
    for grid in (world(), world(0.5)):
        assert dense(build_matrix(areas, grid, proxy), "proxy").max() == pytest.approx(
            DEGREE * grid.dx
        )


@pytest.mark.parametrize(
    "name", ["ne_10m_railroads_north_america.json", "Shipping_Lanes_v1.geojson"]
)
def test_real_lines_have_their_geodesic_length(reference, name):
    features = read_features(reference / "lines" / name)
    shapes = [wkb.loads(data) for data in features.geometries]
    parts = [part for shape in shapes for part in getattr(shape, "geoms", [shape])]
    expected = sum(size(fine(part, WGS84, 0.05)) for part in parts)
    globe = regions(west=box(-180, -90, -100, 90), east=box(-100, -90, 180, 90))
    for grid in (world(0.5), Grid("EPSG:5070", -2e6, 3e6, 5e4, 5e4, 60, 50)):
        matrix = build_matrix(globe, grid, FeatureProxy(features))
        assert matrix.proxy.sum() == pytest.approx(expected, rel=1e-7)
