"""A year of hourly maps of the world at 1 degree: the peak memory, which must stay under 1 GiB.

The peer writes the same number of ready maps with netCDF4 and the same compression.
"""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import ROOT, check, isolated, peak_mib, serve, show, start_qgis

SAMPLE = ROOT / "resources" / "sample"
YEAR, HOURS = 2024, 8784
FACTORS = """region,zone,month,weekday,hour,factor
,,Nov-Feb,,,1.2
,,Mar-Oct,,,0.9
,,,Mon-Fri,,1.1
,,,Sat-Sun,,0.75
,,,,7-21,1.2
,,,,22-6,0.7
DEU,Europe/Berlin,,,,
IND,+05:30,,,,
CHN,+08:00,,,,
AUS,,Jun-Aug,,,1.2
AUS,,Sep-May,,,0.9
"""


def recipe(folder: str, hourly: bool) -> dict[str, object]:
    source = {
        "name": "electricity",
        "totals": SAMPLE / "electricity_co2.csv",
        "proxy": {"file": SAMPLE / "population.tif"},
    }
    return {
        "years": YEAR,
        "grid": {"cell_size": 1, "extent": [-180, -90, 180, 90]},
        "time": {"file": Path(folder, "time.csv"), "step": "hour"} if hourly else None,
        "sources": [source],
    }


def by_recipe(folder: str, name: str) -> tuple[float, float]:
    import emisgrid

    start = time.perf_counter()
    emisgrid.run(recipe(folder, hourly=not name.startswith("year")), Path(folder, name))
    return time.perf_counter() - start, peak_mib()


def by_algorithm(folder: str, name: str) -> tuple[float, float]:
    start_qgis()
    import processing

    files = {"INPUT": "year.tif", "PROFILES": "time.csv", "OUTPUT": name}
    parameters = {key: str(Path(folder, file)) for key, file in files.items()}
    start = time.perf_counter()
    processing.run("emisgrid:timeprofile", {**parameters, "STEP": "hour"})
    return time.perf_counter() - start, peak_mib()


def mean_map(path: Path) -> np.ndarray:
    """Over all the file's steps, by GDAL for a GeoTIFF and by netCDF4 for the other."""
    import netCDF4
    from osgeo import gdal

    if path.suffix == ".nc":
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            count = len(file["time"])
            return sum(file["CO2"][i : i + 96].sum(axis=0) for i in range(0, count, 96)) / count
    file = gdal.Open(str(path))
    count = file.RasterCount
    return sum(file.GetRasterBand(i + 1).ReadAsArray() for i in range(count)) / count


def plain_writing(folder: Path, values: np.ndarray) -> float:
    import netCDF4

    start = time.perf_counter()
    with netCDF4.Dataset(folder / "peer.nc", "w") as file:
        for name, size in zip("tyx", (HOURS, *values.shape)):
            file.createDimension(name, size)
        options = {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": (1, *values.shape)}
        variable = file.createVariable("CO2", "f8", tuple("tyx"), **options)
        for hour in range(HOURS):
            variable[hour] = values
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, years = Path(name), {}
        (folder / "time.csv").write_text(FACTORS, encoding="utf-8")
        for suffix in ("nc", "tif"):
            isolated(by_recipe, folder, f"year.{suffix}")
            years[suffix] = mean_map(folder / f"year.{suffix}")
        peer = plain_writing(folder, years["nc"])
        for suffix in sys.argv[1:] or years:
            for way in (by_recipe, by_algorithm):
                path = folder / f"hours.{suffix}"
                seconds, memory = isolated(way, folder, path.name)
                remark = f"peak {memory:.0f} MiB (target: under 1024)"
                work = f"{HOURS:,} hours {way.__name__.replace('_', ' ')} to .{suffix}"
                show(work, seconds, "netCDF4 alone", peer, remark=remark)
                kept = np.allclose(mean_map(path), years[suffix], rtol=1e-10, atol=0)
                check(kept, f"the mean of the hours is not the year's, {work}")
                path.unlink()


if __name__ == "__main__":
    serve(main)
