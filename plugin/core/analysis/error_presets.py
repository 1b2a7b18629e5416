"""Published rules for the errors of an inventory."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from ..geometry.regions import Regions
from ..geometry.reproject import to_lonlat
from .draws import LOGNORMAL, NORMAL, UNIFORM, Error

_Z95 = NormalDist().inv_cdf(0.975)


def _lognormal(half_width: float) -> Error:
    """The one with mean 1 whose 95 % interval is twice `half_width` wide."""
    low, high = 0.0, _Z95
    for _ in range(60):
        sigma = (low + high) / 2
        narrow = math.exp(-(sigma**2) / 2) * math.sinh(_Z95 * sigma) < half_width
        low, high = (sigma, high) if narrow else (low, sigma)
    return Error(LOGNORMAL, math.sqrt(math.expm1(low**2)))


EDGAR_CLASSES = {
    "small": Error(NORMAL, 0.1 / _Z95),
    "medium": Error(NORMAL, 0.5 / _Z95),
    "large": _lognormal(1.0),
    "very large": _lognormal(2.0),
}
"""EDGAR 3's rough ranges, each read as the half-width of a 95 % interval.

It gives the last only as "over 100 %"; 200 % is our choice.
"""

# Wang et al. 2013, Atmos. Chem. Phys. 13, 5189, section 2.6.
PKU_FUEL = Error(UNIFORM, 0.10)
PKU_SHIPS_AND_AIRCRAFT = Error(NORMAL, 0.20)
PKU_FIRES = Error(NORMAL, 0.18)
PKU_FACTOR = Error(NORMAL, 0.05, group="")
PKU_COMBUSTED = Error(NORMAL, 0.20, group="")
_ASIAN_RUSSIA = 225_829  # cells of 0.1 degree; it has a CV of 1000 %


def pku_spatial_cvs(regions: Regions) -> np.ndarray:
    """Each region's, from its size in cells of 0.1 degree. The target grid plays no part."""
    square_degrees = to_lonlat(regions.edges, regions.crs, 10).plane_areas(len(regions))
    return 10 * np.abs(square_degrees) / 0.1**2 / _ASIAN_RUSSIA
