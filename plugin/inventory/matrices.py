"""The choices of proxy, and the one function through which every matrix is built."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Union

from ..core.feature_proxy import FeatureProxy
from ..core.grid import Grid
from ..core.matrix import Matrix, Proxy, build_matrix
from ..core.progress import Progress, silent
from ..core.raster_proxy import RasterProxy
from ..core.regions import Features, Regions
from ..formats.rasters import RasterFile, RasterSource


@dataclass(frozen=True)
class RasterChoice:
    """A raster as the proxy."""

    source: RasterSource
    density: bool = False
    on_land: bool = False

    def open(self, regions: Regions) -> Proxy:
        return RasterProxy(RasterFile(self.source), self.density, regions if self.on_land else None)

    def __str__(self) -> str:
        kind = ("densities" if self.density else "counts") + (
            ", kept on land" if self.on_land else ""
        )
        return f"{self.source.file.name}, band {self.source.band}, as {kind}"


@dataclass(frozen=True, eq=False)
class FeatureChoice:
    """Points, lines or polygons as the proxy."""

    features: Features
    field: str = ""

    def open(self, regions: Regions) -> Proxy:
        return FeatureProxy(self.features, self.field)

    def __str__(self) -> str:
        return f"{self.features.name}, by {self.field or 'count, length or area'}"


ProxyChoice = Union[RasterChoice, FeatureChoice]


def make_matrix(
    regions: Regions, grid: Grid, proxy: ProxyChoice | None, progress: Progress = silent
) -> Matrix:
    return build_matrix(regions, grid, proxy.open(regions) if proxy else None, progress)
