"""What a run leaves behind in memory."""

import gc
import weakref

import pytest
from qgis.core import QgsProcessingException
from running import SAMPLE, Log, polygons, run

from emisgrid.plugin.algorithms.run import Run


def test_a_failed_run_lets_go_of_its_layers(qgis, monkeypatch):
    runs, enter = [], Run.__enter__
    monkeypatch.setattr(Run, "__enter__", lambda own: runs.append(weakref.ref(own)) or enter(own))
    with pytest.raises(QgsProcessingException, match="CELL_SIZE"):
        run("coverage", INPUT=polygons({"A": "POLYGON((0 0,1 0,1 1,0 0))"}), CELL_SIZE=-1)
    gc.collect()
    assert [reference() for reference in runs] == [None]


@pytest.mark.parametrize("cancel_at", [None, 30, 60])
def test_a_run_is_freed_without_the_garbage_collector(qgis, monkeypatch, cancel_at):
    """A context that is collected only after QGIS has closed crashes the program."""
    runs, enter = [], Run.__enter__
    monkeypatch.setattr(Run, "__enter__", lambda own: runs.append(weakref.ref(own)) or enter(own))
    job = {"TOTALS": SAMPLE / "electricity_co2.csv", "PROXY": SAMPLE / "population.tif"}
    gc.disable()
    try:
        assert bool(run("allocate", Log(cancel_at), **job, CELL_SIZE=5)) == (cancel_at is None)
        assert [reference() for reference in runs] == [None]
    finally:
        gc.enable()
