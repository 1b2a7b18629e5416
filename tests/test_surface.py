"""What a release offers stays in every later one."""

import pytest
import surface


@pytest.fixture(scope="module")
def offered(qgis):
    return surface.surface()


def test_nothing_released_is_removed_or_changed(offered):
    # A parameter, key or argument may become optional, but never the reverse.
    allowed = offered | {
        line.partition("optional")[0] + "required" for line in offered if "optional" in line
    }
    assert sorted(surface.recorded() - allowed) == []


def test_what_is_new_is_recorded_on_purpose(offered):
    assert sorted(offered - surface.recorded()) == [], "run `make docs` to make these permanent"


@pytest.mark.parametrize(
    "line",
    [
        "emisgrid:allocate CELL_SIZE: number, optional = 1",
        "emisgrid:allocate PROXY_KIND takes density",
        "emisgrid:allocate gives UNMATCHED",
        "emisgrid:export FORMAT takes islscp-asc",
        "recipe.sources.totals.file: optional",
        "recipe.sources.proxy.kind takes density",
        "emisgrid run --scheduler",
        "example nox-1975",
        "python run output: at 2, optional",
    ],
)
def test_the_record_reaches_every_kind_of_name(offered, line):
    assert line in offered
