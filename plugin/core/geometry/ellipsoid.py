"""True areas on the WGS 84 ellipsoid."""

from __future__ import annotations

from functools import cache

import numpy as np

RADIUS = 6378137.0
_F = 1 / 298.257223563
ECCENTRICITY_SQUARED = _F * (2 - _F)

METRES_PER_DEGREE = RADIUS * np.pi / 180
"""Along the equator. Only for tolerances and rough sizes."""


MEAN_RADIUS = 6_371_000.0
"""Of the sphere that is taken where a format names none. CDO uses it too."""


@cache
def gauss(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on 0..1 that integrate polynomials below degree 2 * points exactly."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def area_density(latitude: np.ndarray) -> np.ndarray:
    """Square metres for each square degree."""
    phi = np.radians(latitude)
    return (
        METRES_PER_DEGREE**2
        * (1 - ECCENTRICITY_SQUARED)
        * np.cos(phi)
        / (1 - ECCENTRICITY_SQUARED * np.sin(phi) ** 2) ** 2
    )


def zone_area(south: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Square metres for each degree of longitude between two parallels.

    Quadrature, because the closed form subtracts nearly equal numbers for a thin zone.
    """
    south, north = np.clip(south, -90, 90), np.clip(north, -90, 90)
    height = north - south
    return height * sum(w * area_density(south + t * height) for t, w in zip(*gauss(24)))


def area_west_of(x0: np.ndarray, y0: np.ndarray, x1: np.ndarray, y1: np.ndarray) -> np.ndarray:
    """Signed m2 between each edge and longitude 0. Round a ring they sum to its area."""
    dx, dy = x1 - x0, y1 - y0
    area = np.zeros(len(dx))
    tall = np.abs(dy) > 0.5
    for which, points in ((~tall, 3), (tall, 24)):
        x, y, width, height = x0[which], y0[which], dx[which], dy[which]
        area[which] = height * sum(
            w * (x + t * width) * area_density(y + t * height) for t, w in zip(*gauss(points))
        )
    return area
