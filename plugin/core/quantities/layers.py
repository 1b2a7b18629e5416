"""Layers of height: the ones that several bands share, and a band's part in each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ..errors import EmisGridError
from .bands import Band, Layer


def common_layers(bands: Iterable[Band]) -> list[Layer]:
    """The layers, cut wherever another starts or ends, and with the gaps between them."""
    layered = [band for band in bands if band.layer]
    if len({band.above_ground for band in layered}) > 1:
        raise EmisGridError(
            "Some layers count from the ground and some from sea level. Make all the same way."
        )
    edges = sorted({edge for band in layered for edge in band.layer or ()})
    return list(zip(edges, edges[1:])) or [(edge, edge) for edge in edges]


def layer_shares(layers: Sequence[Layer], own: Layer | None) -> list[tuple[int, float]]:
    """The part of a layer in each of `layers`, by thickness. No layer at all means the lowest."""
    if not (own and layers):
        return [(0, 1.0)]
    low, high = own
    if high <= low:
        return [(max(sum(bottom <= low for bottom, _ in layers) - 1, 0), 1.0)]
    shared = (min(high, top) - max(low, bottom) for bottom, top in layers)
    return [(i, metres / (high - low)) for i, metres in enumerate(shared) if metres > 0]
