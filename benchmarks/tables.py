"""The table reader at a usual size and at ten times that, beside a bare parse of the file."""

from __future__ import annotations

import csv
import random
import tempfile
from pathlib import Path

import openpyxl
from harness import best, isolated, peak_mib, serve, show

from emisgrid.plugin.formats.tabular.tables import read_table, write_table
from emisgrid.plugin.totals.names.countries import read_resource
from emisgrid.plugin.totals.names.region_names import RegionNames
from emisgrid.plugin.totals.reading.select import select_totals

CASES = {"matrix.csv": 100_000, "totals.csv": 50_000, "totals.xlsx": 5_000}
BOUNDS = ("west", "south", "east", "north")
MATRIX = ("region", *BOUNDS, "coverage", "area", "proxy", "weight", "share")
TOTALS = ("region", "source", "year", "value", "unit")


def bare_parse(path: Path) -> None:
    if path.suffix == ".xlsx":
        rows = list(openpyxl.load_workbook(path, read_only=True).active.values)[1:]
    else:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file))[1:]
    for column in range(1, len(MATRIX)) if path.stem == "matrix" else (2, 3):
        [float(row[column]) for row in rows]


def generate(path: Path, codes: list[str], count: int) -> None:
    draw, places = random.Random(1).random, (divmod(i, len(codes)) for i in range(count))
    if path.stem == "matrix":
        bounds = ((codes[r], n % 360, n // 360) for n, r in places)
        rows = ((r, x, y, x + 1, y + 1, draw(), draw(), draw(), 1, draw()) for r, x, y in bounds)
        write_table(path, MATRIX, rows)
    else:
        totals = ((codes[r], f"s{n // 50}", 1970 + n % 50, draw(), "kt") for n, r in places)
        write_table(path, TOTALS, totals)


def measure(name: str, count: int) -> tuple[float, float, float]:
    """Our seconds, the bare parse's, and the MiB that ours added."""
    codes = [row["iso3"] for row in read_resource("iso3166-1.csv")]

    def ours(path: Path) -> None:
        table = read_table(path)
        if path.stem == "matrix":
            [table.numbers(column) for column in MATRIX[1:]]
        else:
            select_totals(table, RegionNames(codes), year=1970)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        generate(path, codes, count)
        before = peak_mib()
        seconds = best(lambda: ours(path), 1)[0]
        memory = peak_mib() - before
        return seconds, best(lambda: bare_parse(path), 1)[0], memory


def main() -> None:
    for name, usual in CASES.items():
        for count in (usual, 10 * usual):
            seconds, bare, memory = isolated(measure, name, count)
            show(f"{name}, {count:,} rows", seconds, "a bare parse", bare, "", f"{memory:.0f} MiB")


if __name__ == "__main__":
    serve(main)
