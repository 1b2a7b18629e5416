"""What users stored with a release opens in every later one. Fixtures are never saved again.

West has 90 kt in two cells, weighted 2 and 1. East has 10 kt in two, and the grid holds one.
`tests/ui/test_project.py` opens the saved project.
"""

import shutil

import pytest
from pytest import approx
from qgis.core import QgsProcessingModelAlgorithm
from running import ROOT, Map, run

import emisgrid

pytestmark = pytest.mark.usefixtures("qgis")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "0.1.0", tmp_path / "stored")


def test_a_weights_table(stored):
    tables = {"TOTALS": stored / "totals.csv", "WEIGHTS": stored / "weights.csv"}
    result = run("allocate", INPUT=stored / "regions.geojson", **tables)
    assert Map(result["OUTPUT"]).values[0] == approx([60, 30, 5, 5])


@pytest.mark.parametrize("name", ["matrix.csv", "matrix.gpkg"])
def test_a_matrix(stored, name):
    result = run("applymatrix", INPUT=stored / name, TOTALS=stored / "totals.csv")
    assert Map(result["OUTPUT"]).values[0] == approx([60, 30, 5])
    assert result["OUTSIDE"] == approx(5)


def test_a_recipe(stored):
    assert emisgrid.run(stored / "recipe.toml").balance().outside == approx(5)
    made = Map(stored / "recipe.tif")
    assert made.values[0] == approx([60, 30, 5]) and made.units == ["kt CO2/yr"]


def test_a_model(stored):
    import processing

    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(stored / "model.model3")) and model.validate() == (True, [])
    files = {"INPUT": "regions.geojson", "TOTALS": "totals.csv", "WEIGHTS": "weights.csv"}
    files |= {"applymatrix:Emissions": "map.tif", "coverage:Matrix": "cells.gpkg"}
    paths = {key: str(stored / name) for key, name in files.items()}
    processing.run(model, {**paths, "KEY": "name", "CELL_SIZE": 1})
    assert Map(stored / "map.tif").values[0] == approx([60, 30, 5, 5])
