"""Loads the checkout as the package `emisgrid`, whatever its folder is called."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parents[1]

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

spec = importlib.util.spec_from_file_location(
    "emisgrid", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
)
sys.modules["emisgrid"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["emisgrid"])


@pytest.fixture(scope="session")
def reference():
    """The folder of large public data sets that are not part of the repository."""
    folder = os.environ.get("EMISGRID_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set EMISGRID_REFERENCE_DATA to the folder of reference data")
    return Path(folder)


# Shared test code is imported by name, which pytest's importlib mode does not arrange.
sys.path.insert(0, str(ROOT / "tests" / "support"))


@pytest.fixture(scope="session")
def qgis(tmp_path_factory):
    """QGIS with Processing and the plugin's provider, in a throwaway profile."""
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(tmp_path_factory.mktemp("profile"))
    from qgis.core import QgsApplication
    from qgis.PyQt.QtCore import QSettings

    QSettings.setDefaultFormat(QSettings.Format.IniFormat)
    QSettings.setPath(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, os.environ["QGIS_CUSTOM_CONFIG_PATH"]
    )
    application = QgsApplication([], True, os.environ["QGIS_CUSTOM_CONFIG_PATH"])
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = sys.modules["emisgrid"].classFactory(None)
    plugin.initProcessing()
    _KEPT.extend([application, plugin])
    yield application
    application.exitQgis()


_KEPT = []  # QGIS crashes if Python collects the application while its objects live


@pytest.fixture(params=["rasterio", "gdal"])
def raster_library(request, monkeypatch):
    """Runs a test once with each raster library."""
    monkeypatch.setenv("EMISGRID_RASTER_LIBRARY", request.param)
