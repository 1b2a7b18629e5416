import numpy as np
import pytest

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.core.geometry.grid import make_grid, named_grid, regular_axis

WGS84, LAEA = "EPSG:4326", "EPSG:3035"


@pytest.mark.parametrize(
    ("size", "crs", "extent", "expected"),
    [
        (1, WGS84, (0.5, 0.25, 3.5, 2.25), (0.5, 0.25, 3.5, 2.25)),
        (1, WGS84, (0.5, 0.25, 3.6, 2.25), (0, 0, 4, 3)),
        (0.1, WGS84, (0.3, 0.7, 0.65, 1.1), (0.3, 0.7, 0.7, 1.1)),
        (4, WGS84, (1, 1, 2, 2.5), (0, -2, 4, 6)),
        (5, WGS84, (-200, -100, 200, 100), (-180, -90, 180, 90)),
        (5, WGS84, (-182.5, -90, 177.5, 90), (-182.5, -90, 177.5, 90)),
        (1e4, LAEA, (4_031_300, -12_000, 4_050_000, 1), (4.03e6, -2e4, 4.05e6, 1e4)),
    ],
)
def test_an_extent_is_kept_if_whole_and_else_grown(size, crs, extent, expected):
    assert make_grid(size, crs, extent).box == pytest.approx(expected)


def test_the_inputs_own_extent_always_grows():
    assert make_grid(1, WGS84, (0.5, 0.5, 2.5, 1.5), keep_whole=False).box == (0, 0, 3, 2)


@pytest.mark.parametrize(
    ("typed", "meant"), [(0.008333, 1 / 120), (0.041667, 1 / 24), (0.33, 0.33)]
)
def test_a_recurring_decimal_is_its_fraction(typed, meant):
    assert make_grid(typed, WGS84, (0, 0, 1, 1)).dx == meant


@pytest.mark.parametrize(
    ("size", "crs", "extent", "message"),
    [
        (0, WGS84, (0, 0, 1, 1), "greater than zero"),
        (-1, WGS84, (0, 0, 1, 1), "greater than zero"),
        (float("nan"), WGS84, (0, 0, 1, 1), "greater than zero"),
        (1e-5, WGS84, (-180, -90, 180, 90), "too large for memory"),
        (1e-320, WGS84, (-180, -90, 180, 90), "too large"),
        (1, LAEA, (4e6, 2e6, 5e6, 3e6), "units of the grid's CRS"),
        (10_000, WGS84, (0, 0, 1, 1), "choose a projected CRS"),
        (1, WGS84, (0, 0, 0, 1), "is empty"),
        (1, WGS84, (4e6, 2e6, 5e6, 3e6), "beyond a pole"),
        (1, "EPSG:999999", (0, 0, 1, 1), "not a known CRS"),
        (1, "EPSG:4978", (0, 0, 1, 1), "does not place points on a map"),
    ],
)
def test_bad_grids(size, crs, extent, message):
    with pytest.raises(EmisGridError, match=message):
        make_grid(size, crs, extent)


def test_the_giss_grid_has_half_polar_rows():
    grid = named_grid("giss-4x5")
    assert (grid.nx, grid.ny) == (72, 46)
    assert np.array(grid.bounds(np.array([0, 72]))).T.tolist() == [
        [-182.5, 88, -177.5, 90],
        [-182.5, 84, -177.5, 88],
    ]
    assert grid.cells_at(np.array([179.0, -177.5, 0]), np.array([90.0, 88, -90])).tolist() == [
        0,
        1,
        45 * 72 + 36,
    ]
    with pytest.raises(EmisGridError, match=r"Did you mean 'geos-2x2\.5'"):
        named_grid("geos-2x25")


def float32_axis(first, step, count):
    centres = (first + (np.arange(count) + 0.5) * step).astype(np.float32).astype(float)
    found = (centres[-1] - centres[0]) / (count - 1)
    return centres[0] - found / 2, found, count


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ((-180, 0.2499999999999999, 1440), (-180, 0.25)),
        ((-100.00001, 0.1, 400), (-100, 0.1)),
        (float32_axis(-180, 0.1, 3600), (-180, 0.1)),
        (float32_axis(-100, 0.1, 30), (-100, 0.1)),
        (float32_axis(0, 1 / 24, 8640), (0, 1 / 24)),
        (float32_axis(-180.3125, 0.625, 576), (-180.3125, 0.625)),
        ((5.87208, 0.0083333333, 1100), (5.87208, 1 / 120)),
        ((7.13, 0.3712345, 16), (7.13, 0.3712345)),
    ],
)
def test_a_rounded_axis_is_read_as_the_regular_one(stored, meant):
    assert regular_axis(*stored) == pytest.approx(meant, rel=1e-14, abs=0)
