"""Progress and cancelling, as one callback."""

from __future__ import annotations

from typing import Callable

Progress = Callable[[float], None]
"""Takes the fraction done, 0 to 1. It raises `Cancelled` to stop the work, so call it often."""


def silent(fraction: float) -> None:
    """The progress callback that does nothing."""


def stage(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a step that takes the whole from `start` to `end`."""
    return lambda fraction: progress(start + (end - start) * fraction)
