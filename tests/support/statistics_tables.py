"""Small tables written as lines of text."""

from emisgrid.plugin.totals.table import Table


def table(header, *lines):
    return Table.from_rows("t.csv", header.split(","), [line.split(",") for line in lines])


def column(result, name="value"):
    return [row[result.position(name)] for row in result.rows]


def warnings(result):
    return " ".join(note.text for note in result.notes if note.warning)
