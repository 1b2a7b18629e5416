"""Random numbers that depend only on a seed and on what they are for.

There is no generator whose state moves on. Each number is a hash (SplitMix64) of its stream and
its position, so blocks may be worked in any order, anywhere, and more than once.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

NORMAL, UNIFORM, LOGNORMAL = DISTRIBUTIONS = "normal", "uniform", "lognormal"
LEVELS = (0.5, 0.05, 0.95)

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def stream(seed: int, *names: str) -> int:
    """A 64-bit number that stands for this seed and these names."""
    text = "\0".join((str(seed), *names)).encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def _mixed(state: np.ndarray) -> np.ndarray:
    for shift, multiplier in _MIXERS:
        state ^= state >> np.uint64(shift)
        state *= np.uint64(multiplier)
    state ^= state >> np.uint64(31)
    return state


def substreams(streams: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """A stream of its own for each pair of a stream and a number, such as a cell."""
    return _mixed(streams + numbers.astype(np.uint64) * _STEP)


def _bits(streams: np.ndarray, count: int) -> np.ndarray:
    return substreams(streams[:, None], np.arange(1, count + 1))


@lru_cache(maxsize=4)
def _normal_scores(count: int, kind: type = np.float64) -> np.ndarray:
    """The standard normal's values at the middles of `count` equally likely slices."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((i + 0.5) / count) for i in range(count)], dtype=kind)


def log_sigma(cv: float) -> float:
    """The standard deviation of the logarithm of a lognormal with this CV."""
    return math.sqrt(math.log1p(cv * cv))


@dataclass(frozen=True)
class Error:
    """A multiplier whose mean is 1."""

    distribution: str = NORMAL
    cv: float = 0.0
    group: str | None = None
    """Totals of one source with the same group take the same draw. None: each takes its own."""

    def draws(self, own_stream: int, count: int) -> np.ndarray:
        """One value from each of `count` equally likely slices, shuffled: a Latin hypercube."""
        order = np.argsort(_bits(np.array([own_stream], dtype=np.uint64), count)[0])
        if self.distribution == UNIFORM:
            return 1 + self.cv * math.sqrt(3) * ((2 * order + 1) / count - 1)
        scores = _normal_scores(count)[order]
        if self.distribution == NORMAL:
            return 1 + self.cv * scores
        sigma = log_sigma(self.cv)
        return np.exp(sigma * scores - sigma**2 / 2)


def lognormals(streams: np.ndarray, sigmas: np.ndarray, count: int) -> np.ndarray:
    """Shape (streams, count), float32, with mean 1; exactly 1 where sigma is 0.

    Each 16 bits pick one of 65,536 normal scores, several times faster than drawing a normal.
    """
    picks = _bits(streams, -(-count // 4)).astype("<u8", copy=False).view("<u2")[:, :count]
    values = _normal_scores(1 << 16, np.float32).take(picks, mode="wrap")
    sigmas = sigmas.astype(np.float32)[:, None]
    values -= sigmas / 2
    values *= sigmas
    return np.exp(values, out=values)


def percentiles(values: np.ndarray) -> np.ndarray:
    """The `LEVELS` of each row, with shape (3, rows). It spoils `values`.

    The k-th smallest of n stands for (k - 0.5) / n, as the draws do (Hazen's rule).
    """
    count = values.shape[1]
    place = np.clip(np.array(LEVELS) * count - 0.5, 0, count - 1)
    low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
    # Floats without a sign are in the order of their bits, and integers are selected faster.
    bits = values.view(np.int64)
    (bits if bits.min(initial=0) >= 0 else values).partition(np.union1d(low, high), axis=1)
    return (values[:, low] + (values[:, high] - values[:, low]) * (place - low)).T
