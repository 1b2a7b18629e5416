"""What a run that fails leaves behind."""

import gc
import weakref

import pytest
from qgis.core import QgsProcessingException
from running import polygons, run

from emisgrid.plugin.algorithms.run import Run


def test_a_failed_run_lets_go_of_its_layers(qgis, monkeypatch):
    runs, enter = [], Run.__enter__
    monkeypatch.setattr(Run, "__enter__", lambda own: runs.append(weakref.ref(own)) or enter(own))
    with pytest.raises(QgsProcessingException, match="CELL_SIZE"):
        run("coverage", INPUT=polygons({"A": "POLYGON((0 0,1 0,1 1,0 0))"}), CELL_SIZE=-1)
    gc.collect()
    assert [reference() for reference in runs] == [None]
