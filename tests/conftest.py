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
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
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
