"""Starts QGIS without a window, with Processing and this checkout's provider, for scripts."""

from __future__ import annotations

import atexit
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_kept: list[Any] = []  # QGIS crashes if Python collects these while its own objects live


def load_package() -> ModuleType:
    """The checkout as the package `emisgrid`, whatever its folder is called."""
    if "emisgrid" not in sys.modules:
        spec = importlib.util.spec_from_file_location(
            "emisgrid", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
        )
        if spec is None or spec.loader is None:
            raise ImportError(f"{ROOT} is not the plugin's folder")
        sys.modules["emisgrid"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["emisgrid"])
    return sys.modules["emisgrid"]


def start_qgis(*, plugin: bool = True) -> Any:
    """The application, in a throwaway profile so that the user's own is never touched."""
    if not _kept:
        profile = tempfile.mkdtemp(prefix="emisgrid-profile-")
        atexit.register(shutil.rmtree, profile, ignore_errors=True)
        os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        os.environ.setdefault("XDG_RUNTIME_DIR", profile)
        from qgis.core import QgsApplication
        from qgis.PyQt.QtCore import QSettings

        QSettings.setDefaultFormat(QSettings.Format.IniFormat)
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, profile)
        _kept.append(QgsApplication([], True, profile))
        _kept[0].initQgis()
        atexit.register(_kept[0].exitQgis)
        sys.path.append(str(Path(_kept[0].pkgDataPath()) / "python" / "plugins"))
        from processing.core.Processing import Processing

        Processing.initialize()
    if plugin and len(_kept) == 1:
        _kept.append(load_package().classFactory(None))
        _kept[1].initProcessing()
    return _kept[0]
