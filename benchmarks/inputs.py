"""Large inputs for the benchmarks. Each is generated once, seeded, into build/benchmark."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.windows import Window

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "build" / "benchmark"
SAMPLE = ROOT / "resources" / "sample"
WORLD_MAP = Path("/usr/share/qgis/resources/data/world_map.gpkg")
NODATA = float(np.finfo(np.float32).min)


def population(minutes: float = 1, tiled: bool = False) -> Path:
    """A global float32 LZW raster of counts, with nodata at sea like GPW."""
    size = minutes / 60
    name = f"population_{minutes:g}min_{'tiled' if tiled else 'striped'}.tif"
    layout = "EPSG:4326", (-180, 90), size, round(360 / size), round(180 / size)
    return _generated(FOLDER / name, *layout, tiled)


def mollweide() -> Path:
    """The same on the 1 km Mollweide grid of GHS-POP."""
    layout = "ESRI:54009", (-18_041_000, 9_000_000), 1000, 36_082, 18_000
    return _generated(FOLDER / "population_mollweide.tif", *layout, True)


def _level() -> np.ndarray:
    """People for each pixel at 0.1 degree: the sample's towns over a rural floor, NaN at sea."""
    from osgeo import gdal

    land = gdal.Rasterize(
        "",
        str(WORLD_MAP),
        format="MEM",
        layers=["countries"],
        burnValues=[1],
        allTouched=True,
        outputBounds=[-180, -90, 180, 90],
        width=3600,
        height=1800,
        outputType=gdal.GDT_Byte,
    ).ReadAsArray()
    with rasterio.open(SAMPLE / "population.tif") as towns:
        people = towns.read(1).astype(np.float32) + 300
    return np.where(land > 0, people, np.float32("nan"))


def _generated(
    path: Path, crs: str, corner: tuple[float, float], size: float, nx: int, ny: int, tiled: bool
) -> Path:
    if path.exists():
        return path
    print(f"Generating {path.name}", flush=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    level, rng = _level(), np.random.default_rng(0)
    to_lonlat = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    options = {"tiled": True, "blockxsize": 256, "blockysize": 256} if tiled else {}
    partial = path.with_suffix(".partial")
    with rasterio.open(
        partial,
        "w",
        driver="GTiff",
        width=nx,
        height=ny,
        count=1,
        dtype="float32",
        crs=crs,
        transform=rasterio.Affine(size, 0, corner[0], 0, -size, corner[1]),
        nodata=NODATA,
        compress="lzw",
        bigtiff="if_safer",
        **options,
    ) as file:
        for top in range(0, ny, 256):
            # The level is looked up for squares of four pixels a side, and each pixel adds noise.
            rows, columns = np.arange(top, min(top + 256, ny), 4), np.arange(0, nx, 4)
            x, y = np.meshgrid(corner[0] + (columns + 2) * size, corner[1] - (rows + 2) * size)
            lon, lat = to_lonlat(x, y)
            on_globe = np.isfinite(lon + lat)
            row = np.clip(np.where(on_globe, (90 - lat) * 10, 0), 0, 1799).astype(int)
            column = np.clip(np.where(on_globe, (lon + 180) * 10, 0), 0, 3599).astype(int)
            values = np.where(on_globe, level[row, column], np.float32("nan"))
            values = values.repeat(4, axis=0).repeat(4, axis=1)[: ny - top, :nx]
            values = np.round(values * rng.standard_exponential(values.shape, np.float32) / 36)
            values[np.isnan(values)] = NODATA
            file.write(values, 1, window=Window(0, top, nx, len(values)))
    partial.replace(path)
    return path
