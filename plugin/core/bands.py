"""What one column of totals, and the raster band made from it, stands for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Band:
    """The labels of one emission field. `unit` is text that `units.parse_unit` accepts."""

    name: str
    unit: str
    source: str = ""
    substance: str = ""
    year: int | None = None
