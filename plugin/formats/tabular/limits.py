"""How large a table may be. Each limit is far above the largest published inventory table."""

from __future__ import annotations

from ...core.errors import EmisGridError

TEXT_BYTES = 1_000_000_000
WORKBOOK_BYTES = 500_000_000
"""After unpacking."""
CELLS = 50_000_000
COLUMNS = 16_384
SHEET_ROWS = 1_048_576


def check(name: str, found: int, limit: int, what: str) -> None:
    """Refuse a table that has more of something than the limit."""
    if found > limit:
        raise EmisGridError(
            f"{name} is too large: it has {found:,} or more {what}, and the limit is {limit:,}. "
            "Keep only the rows and columns that you need."
        )
