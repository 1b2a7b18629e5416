"""What further fields and years cost once their matrix is built, and what the cache saves."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, best, check, isolated, peak_mib, serve, show
from inputs import population

import emisgrid
from emisgrid.plugin.formats.vectors import read_features
from emisgrid.plugin.inventory.inventory import block_fields

COUNTRIES = ROOT / "resources" / "sample" / "countries.gpkg"
MORE_MEMORY = 1.1  # the table of totals does grow


def world(folder: Path, years: int, proxy: Path | str, cell_size: float = 0.1, **keys):
    """A recipe with random national totals, and the world's total in each year."""
    regions = read_features(COUNTRIES).attributes["iso_a3"]
    values = np.random.default_rng(1).uniform(1, 1000, (len(regions), years))
    span, table = range(1900, 1900 + years), folder / "totals.csv"
    rows = [("region", *span), *((key, *own.tolist()) for key, own in zip(regions, values))]
    table.write_text("\n".join(",".join(map(str, row)) for row in rows))
    source = {"name": "all", "totals": {"file": table, "unit": "kt CO2/yr"}}
    recipe = {
        "years": span,
        "regions": {"file": COUNTRIES, "key": "iso_a3"},
        "grid": {"cell_size": cell_size, "extent": [-180, -90, 180, 90]},
        "sources": [{**source, "proxy": {"file": proxy}}],
    }
    return recipe | keys, values.sum(axis=0)


def fields(count: int, proxy: str) -> float:
    """From the recipe to all its fields and balances, without the writing."""

    def work() -> np.ndarray:
        inventory, sums = emisgrid.build(recipe), np.zeros(count)
        for number in range(len(inventory.blocks)):
            for index, amounts in block_fields(inventory, number):
                sums[index] += amounts.sum()
        return sums

    with tempfile.TemporaryDirectory() as folder:
        recipe, totals = world(Path(folder), count, proxy)
        seconds, sums = best(work, 2)
    check(np.allclose(sums, totals, rtol=1e-12, atol=0), f"the sums of {count} fields")
    return seconds


def years(count: int, proxy: str, suffix: str) -> tuple[float, float]:
    """Seconds and peak MiB, from file to file."""
    with tempfile.TemporaryDirectory() as name:
        folder, run = Path(name), emisgrid.run
        recipe, totals = world(folder, count, proxy)
        seconds, made = best(lambda: run(recipe, folder / f"a{suffix}", report=folder / "a.csv"), 1)
    gridded = [balance.gridded for balance in made.balances]
    check(np.allclose(gridded, totals, rtol=1e-12, atol=0), f"the balances of {count} years")
    return seconds, peak_mib()


def cache(proxy: str) -> tuple[float, float, float, float]:
    """Seconds without the cache, while filling it and from it, and its size in MB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recipe, _ = world(folder, 1, proxy)
        plain, built = best(lambda: emisgrid.build(recipe), 2)
        os.environ.update(EMISGRID_CACHE_MB="2000", EMISGRID_CACHE_DIR=str(folder / "cache"))
        first, _ = best(lambda: emisgrid.build(recipe), 1)
        again, reused = best(lambda: emisgrid.build(recipe), 2)
        size = sum(file.stat().st_size for file in folder.glob("cache/*")) / 1e6
    check(np.array_equal(built.field(), reused.field()), "a matrix from the cache")
    return plain, first, again, size


def main() -> None:
    proxy = population(minutes=1)
    one, many = (isolated(fields, count, proxy) for count in (1, 100))
    show("100 fields with their matrix, 0.1 degree", many, "one field", one, "under 3")
    for suffix in (".tif", ".nc"):
        (few, low), (many, high) = (isolated(years, count, proxy, suffix) for count in (10, 100))
        memory = f"{high:.0f} MiB against {low:.0f} (target: at most {MORE_MEMORY} times)"
        show(f"100 years to a {suffix} file", many, "10 years", few, "at most 10", memory)
    for minutes in (1, 0.5):
        plain, first, again, size = isolated(cache, population(minutes))
        remark = f"{first:.2f} s when it is kept, in {size:.0f} MB" if size else "not worth keeping"
        show(f"From the cache, {minutes:g}-minute proxy", again, "built", plain, remark=remark)


if __name__ == "__main__":
    serve(main)
