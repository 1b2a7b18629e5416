"""Progress and cancelling, as one callback."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Callable, TypeVar

Progress = Callable[[float], None]
"""Takes the fraction done, 0 to 1. It raises `Cancelled` to stop the work, so call it often."""

_Item = TypeVar("_Item")
_watched = threading.local()


def silent(fraction: float) -> None:
    """The progress callback that does nothing."""


@contextmanager
def watching(check: Callable[[], None]) -> Iterator[None]:
    """Let `pulse` on this thread call `check`, which raises `Cancelled` to stop the work."""
    outer, _watched.check = getattr(_watched, "check", None), check
    try:
        yield
    finally:
        _watched.check = outer


def pulse() -> None:
    """A chance to cancel, for loops that lie too deep to know how much of the whole is done."""
    if check := getattr(_watched, "check", None):
        check()


def stage(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a step that takes the whole from `start` to `end`."""
    return lambda fraction: progress(start + (end - start) * fraction)


def nth_stage(progress: Progress, number: int, count: int) -> Progress:
    """The callback for one of `count` equal steps."""
    return stage(progress, number / count, (number + 1) / count)


def reported(items: Sequence[_Item], progress: Progress) -> Iterator[_Item]:
    """The items, with some hundred calls of `progress` on the way."""
    step = len(items) // 200 + 1
    for start in range(0, len(items), step):
        progress(start / len(items))
        yield from items[start : start + step]
