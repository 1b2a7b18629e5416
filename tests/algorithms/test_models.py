"""The shipped Processing models, as the toolbox and the designer see them."""

import pytest
from qgis.core import QgsProcessingModelAlgorithm
from running import ROOT

MODELS = sorted((ROOT / "resources" / "models").glob("*.model3"))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_is_valid_and_in_the_toolbox(qgis, path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.validate() == (True, [])
    assert qgis.processingRegistry().algorithmById(f"emisgrid:{model.name()}") is not None
