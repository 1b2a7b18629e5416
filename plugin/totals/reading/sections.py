"""Tables in sections: a heading row without values, then the rows that it stands for."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..names.countries import is_country_name
from ..numbers import is_number
from ..table import Table, cell_text


def unfold_sections(table: Table) -> Table | None:
    """The table with its headings as a column, if they are regions or series; else None."""
    lone = {}
    for i, row in enumerate(table.rows):
        if len(row) > 1 and not cell_text(row[-1]):
            filled = [j for j, cell in enumerate(row) if cell_text(cell)]
            if len(filled) == 1 and not is_number(cell_text(row[filled[0]])):
                lone[i] = filled[0]
    if 0 not in lone:
        return None
    position = lone[0]
    texts = table.texts(table.columns[position])
    headings = [i for i, j in lone.items() if j == position]
    inner = Counter(text for i, text in enumerate(texts) if i not in lone)
    if 2 * sum(map(is_country_name, inner)) > len(inner):
        # A country without values is no heading, and continents only sort the rows.
        headings = [i for i in headings if not is_country_name(texts[i])]
        names = "series", "region"
    else:
        names = "region", "source"
    repeated = 2 * sum(count > 1 for count in inner.values()) > len(inner)
    if len(headings) < 2 or headings[0] or not repeated or any(map(table.has, ("year", names[0]))):
        return None
    if table.has(names[1]) and table.position(names[1]) != position:
        return None

    rows, places = [], []
    for heading, end in zip(headings, [*headings[1:], len(table)]):
        section = range(heading + 1, end)
        depths = [_indent(table.rows[i][position]) for i in section]
        heads_rest = names[1] == "source" and len(depths) > 1 and depths[0] < min(depths[1:])
        for i in section:
            row = table.rows[i]
            label = f"Total ({texts[i]})" if heads_rest and i == section[0] else texts[i]
            rows.append((texts[heading], *row[:position], label, *row[position + 1 :]))
            places.append(table.where(i).removeprefix(f"{table.name}, "))
    columns = (names[0], *table.columns[:position], names[1], *table.columns[position + 1 :])
    captions = ("", *table.captions) if table.captions else ()
    titles = (*table.titles, table.columns[position])
    return replace(
        table, columns=columns, rows=rows, row_names=places, captions=captions, titles=titles
    )


def _indent(cell: object) -> int:
    return len(cell) - len(cell.lstrip()) if isinstance(cell, str) else 0
