"""A cluster cuts the grid into other blocks than one process does. No cell may notice."""

from pathlib import Path

import numpy as np
from builders import ArrayRaster

from emisgrid.plugin.core.geometry.grid import Grid
from emisgrid.plugin.core.geometry.regions import make_regions
from emisgrid.plugin.core.proxies.raster_proxy import RasterProxy
from emisgrid.plugin.core.spreading.matrix import build_matrix
from emisgrid.plugin.formats.vectors import read_features

COUNTRIES = Path(__file__).parents[2] / "resources" / "sample" / "countries.gpkg"


def test_even_slivers_keep_their_digits():
    regions = make_regions(read_features(COUNTRIES), "iso_a3")
    grid = Grid("EPSG:4326", -180, 90, 0.3, 0.3, 1200, 600)
    pixels = Grid("EPSG:4326", -180, 90, 0.25, 0.25, 1440, 720)
    proxy = RasterProxy(ArrayRaster(pixels, np.random.default_rng(1).lognormal(0, 3, (720, 1440))))
    one, many = (
        build_matrix(regions, grid, proxy, block_cells=grid.size // count).whole()
        for count in (1, 6)
    )
    assert np.array_equal(one.cell, many.cell) and one.coverage.min() < 1e-5
    np.testing.assert_allclose(many.area, one.area, rtol=1e-14)
    np.testing.assert_allclose(many.proxy, one.proxy, rtol=1e-14)
