"""What a column holds, judged from a few hundred of its cells."""

from __future__ import annotations

from ...core.quantities.substances import known_substance
from ..numbers import is_missing, is_number
from ..table import Table, cell_text


def sample_of(table: Table, column: str) -> list[str]:
    position = table.position(column)
    step = max(1, len(table) // 300)
    texts = [cell_text(row[position]) for row in table.rows[::step]]
    return [text for text in texts if text] or list(filter(None, table.texts(column)))[:300]


def holds_numbers(table: Table, column: str) -> bool:
    texts = [text for text in sample_of(table, column) if not is_missing(text)]
    return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)


def names_substances(table: Table, column: str, share: float = 0.01) -> bool:
    texts = set(sample_of(table, column))
    return bool(texts) and sum(bool(known_substance(text)) for text in texts) >= share * len(texts)
