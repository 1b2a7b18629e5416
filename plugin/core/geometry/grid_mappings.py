"""The CRS that a CF grid mapping describes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import EmisGridError
from .crs import in_python_thread


@in_python_thread
def crs_of_cf(attributes: Mapping[str, Any]) -> str:
    """As WKT."""
    import pyproj

    try:
        return str(pyproj.CRS.from_cf(dict(attributes)).to_wkt())
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise EmisGridError(
            f"The file's grid mapping gives no CRS ({error}). Add the file to the project and "
            "assign one (Layer Properties, Source)."
        ) from None
