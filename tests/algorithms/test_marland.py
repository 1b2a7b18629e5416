"""The worked example of Marland, Rotty and Treat (1985)."""

import pytest
from running import SAMPLE, Map, rows, run, world_map, write_csv

pytestmark = pytest.mark.usefixtures("qgis")
BY_EYE, TOTALS = SAMPLE / "peru_ecuador_by_eye.csv", SAMPLE / "peru_ecuador_1980.csv"
WEIGHTS = "region,west,south,east,north,weight"


def percent(tmp_path, region, x, y, **more):
    totals = write_csv(tmp_path / "totals.csv", "region,value", f"{region},100")
    return Map(run("applymatrix", INPUT=BY_EYE, TOTALS=totals, **more)["OUTPUT"]).at(x, y)


def test_the_sample_cell(tmp_path):
    assert percent(tmp_path, "ECU", -77, -2) == pytest.approx(100 * 110 / 191, rel=1e-12)
    assert percent(tmp_path, "PER", -77, -2) == pytest.approx(3.98, abs=0.005)
    result = run("applymatrix", INPUT=BY_EYE, TOTALS=TOTALS)
    found = Map(result["OUTPUT"])
    assert found.at(-77, -2) == pytest.approx(2076, abs=0.6)
    assert found.units == ["kt C/yr"]
    assert found.transform == (-85, 5, 0, 5, 0, -5)
    assert result["GRIDDED"] == pytest.approx(5769 + 3205, rel=1e-12)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ([",-180,-90,180,90,1"], 22.0),
        ([], 31.6),
        (["PER,-80,-10,-75,-5,8", "Peru,-75,-15,-70,-10,6"], 40.5),
    ],
    ids=["3A", "3B", "3C"],
)
def test_figure_3(tmp_path, weights, expected):
    table = write_csv(tmp_path / "weights.csv", WEIGHTS, *weights) if weights else None
    assert percent(tmp_path, "PER", -77, -7, WEIGHTS=table) == pytest.approx(expected, abs=0.05)


def test_ecuadors_coverage_from_polygons():
    matrix = rows(run("coverage", INPUT=world_map(), KEY="ISO_A3", CELL_SIZE=5)["OUTPUT"])
    found = {(r["west"], r["south"]): 100 * r["coverage"] for r in matrix if r["region"] == "ECU"}
    cells = [(-85, 0), (-80, 0), (-85, -5), (-80, -5)]
    assert [found[cell] for cell in cells] == pytest.approx([0.2, 12.5, 8.4, 59.3], abs=0.06)
