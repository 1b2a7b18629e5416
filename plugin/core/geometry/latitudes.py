"""Bands of geographic and of geomagnetic latitude, as regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from shapely.affinity import translate
from shapely.geometry import Polygon, box

from . import shapes
from .crs import WGS84
from .edges import Edges
from .ellipsoid import ECCENTRICITY_SQUARED
from .regions import Regions

Pole = tuple[float, float]
"""Longitude and geocentric latitude of the northern end of the Earth's dipole."""

POLE_2020: Pole = (-72.68, 80.59)
"""From the dipole terms of the International Geomagnetic Reference Field."""

_SQUASH = 1 - ECCENTRICITY_SQUARED  # the tangent of a geocentric latitude over the geodetic's
_VERTICES = 7200  # on a parallel; its cap's area is then good to about 1e-7


@dataclass(frozen=True, eq=False)
class Belts:
    """The latitudes that each of some regions lies between."""

    south: np.ndarray
    north: np.ndarray
    pole: Pole | None = None
    """Set if they are geomagnetic."""


def latitude_label(south: float, north: float) -> str:
    return " to ".join(_degrees(value, "S", "N") for value in (south, north))


def longitude_label(west: float, east: float) -> str:
    return " to ".join(_degrees(v - 360 * (v > 180), "W", "E") for v in (west, east))


def _degrees(value: float, below: str, above: str) -> str:
    return f"{abs(value):g}°{below if value < 0 else above if value else ''}"


def geomagnetic_latitude(longitude: np.ndarray, latitude: np.ndarray, pole: Pole) -> np.ndarray:
    phi, (across, up) = np.radians(latitude), np.radians(pole)
    phi = np.arctan2(_SQUASH * np.sin(phi), np.cos(phi))
    sine = np.sin(phi) * np.sin(up)
    sine += np.cos(phi) * np.cos(up) * np.cos(np.radians(longitude) - across)
    return np.degrees(np.arcsin(sine.clip(-1, 1)))


def band_regions(keys: Sequence[str], boxes: np.ndarray, pole: Pole | None = None) -> Regions:
    """`boxes` are west, south, east and north; east may pass 180. The regions may overlap."""
    made = []
    for west, south, east, north in boxes.tolist():
        limits = (south, north) if pole is None else (-90, 90)
        shape = _on_map(box(west, limits[0], east, limits[1]))
        if pole is not None:
            shape = shape.intersection(_north_of(south, pole).difference(_north_of(north, pole)))
        made.append(shapes.polygons(shape.wkb))
    edges: Edges = shapes.to_edges(made)
    return Regions(tuple(keys), WGS84, edges)


def _on_map(shape: shapes.Geometry) -> shapes.Geometry:
    world = box(-180, -90, 180, 90)
    parts = (translate(shape, turn).intersection(world) for turn in (-360, 0, 360))
    return shapes.union([part for part in parts if part.area])


def _north_of(latitude: float, pole: Pole) -> shapes.Geometry:
    """All places at a higher geomagnetic latitude."""
    if latitude < 0:
        opposite = (pole[0] + 360) % 360 - 180, -pole[1]
        return box(-180, -90, 180, 90).difference(_north_of(-latitude, opposite))
    if latitude >= 90:
        return Polygon()
    radius, up = np.radians(90 - latitude), np.radians(pole[1])
    bearing = (np.arange(_VERTICES + 1) + 0.5) * 2 * np.pi / _VERTICES
    along = np.sin(radius) * np.cos(bearing)
    x = np.cos(radius) * np.cos(up) - along * np.sin(up)
    y, z = np.sin(radius) * np.sin(bearing), np.cos(radius) * np.sin(up) + along * np.cos(up)
    east = pole[0] + np.degrees(np.unwrap(np.arctan2(y, x)))
    north = np.degrees(np.arctan2(z, _SQUASH * np.hypot(x, y)))
    if abs(east[-1] - east[0]) < 180:
        return _on_map(Polygon(np.column_stack([east, north])[:-1]))
    # The parallel goes round a geographic pole, so it runs from one side of the map to the other.
    lines = np.unique([-180, *((east[:-1] + 180) % 360 - 180), 180])
    curve = np.column_stack([lines, np.interp(lines, east[:-1], north[:-1], period=360)])
    top = np.copysign(90, pole[1])
    return Polygon([*curve, (180, top), (-180, top)])
