"""Where the cache of matrices lies and how large it may grow. QGIS imports this as it starts."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path
from typing import Callable

from ...core.errors import EmisGridError

DEFAULT_MB = 2000

preference: Callable[[], float] | None = None
"""Gives the size that the user chose in QGIS. The provider sets it."""


def limit() -> int:
    """In bytes; 0 if the cache is off. The environment wins over QGIS's options."""
    text = os.environ.get("EMISGRID_CACHE_MB", "").strip()
    try:
        size = float(text) if text else preference() if preference else DEFAULT_MB
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise EmisGridError(
            f"EMISGRID_CACHE_MB is '{text}'. Set it to the size of the cache of matrices in "
            "megabytes, or to 0 for no cache."
        )
    return int(size * 1e6)


def folder() -> Path | None:
    """None for a user who has no home."""
    if chosen := os.environ.get("EMISGRID_CACHE_DIR"):
        return Path(chosen)
    variable, usual = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", ".cache"))
    try:
        return Path(os.environ.get(variable) or Path.home() / usual, "emisgrid", "matrices")
    except (RuntimeError, KeyError):
        return None
