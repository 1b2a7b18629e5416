"""Times the table reader at a usual size and at ten times that, beside a bare parse of the file.

Run `python benchmarks/tables.py`. Each case has its own process, so that its memory can be told.
"""

from __future__ import annotations

import csv
import importlib
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]
CASES = {"matrix.csv": 100_000, "totals.csv": 50_000, "totals.xlsx": 5_000}
MATRIX = (
    "region",
    "west",
    "south",
    "east",
    "north",
    "coverage",
    "area",
    "proxy",
    "weight",
    "share",
)
TOTALS = ("region", "source", "year", "value", "unit")


def module(name: str) -> ModuleType:
    if "emisgrid" not in sys.modules:  # the checkout may have any name
        sys.modules["emisgrid"] = ModuleType("emisgrid")
        sys.modules["emisgrid"].__path__ = [str(ROOT)]
    return importlib.import_module(f"emisgrid.plugin.{name}")


def bare_parse(path: Path) -> None:
    """What the library beneath needs to give the same cells."""
    if path.suffix == ".xlsx":
        book = importlib.import_module("openpyxl").load_workbook(path, read_only=True)
        list(book.active.values)
        return
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))[1:]
    for column in range(1, len(MATRIX)) if path.stem == "matrix" else (2, 3):
        [float(row[column]) for row in rows]


def measure(path: Path, count: int) -> None:
    tables, select = module("formats.tables"), module("totals.select")
    codes = [row["iso3"] for row in module("totals.countries").read_resource("iso3166-1.csv")]
    draw = random.Random(1).random
    places = (divmod(i, len(codes)) for i in range(count))
    if path.stem == "matrix":
        bounds = ((codes[r], n % 360, n // 360) for n, r in places)
        rows = ((r, x, y, x + 1, y + 1, draw(), draw(), draw(), 1, draw()) for r, x, y in bounds)
        tables.write_table(path, MATRIX, rows)
    else:
        totals = ((codes[r], f"s{n // 50}", 1970 + n % 50, draw(), "kt") for n, r in places)
        tables.write_table(path, TOTALS, totals)

    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    table = tables.read_table(path)
    if path.stem == "matrix":
        [table.numbers(column) for column in MATRIX[1:]]
    else:
        select.select_totals(table, select.RegionNames(codes), year=1970)
    ours = time.process_time() - start
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    del table
    start = time.process_time()
    bare_parse(path)
    ratio = ours / (time.process_time() - start)
    print(f"| {path.name} | {count:,} | {ours:.1f} s | {ratio:.1f} | {memory:,.0f} MiB |")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder, sys.argv[1]), int(sys.argv[2]))
    else:
        for name, usual in CASES.items():
            for size in (usual, 10 * usual):
                subprocess.run([sys.executable, __file__, name, str(size)], check=True)
