"""What a run tells the user besides its result."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """One plain-text remark for the log, the report and the dock."""

    text: str
    warning: bool = True
    """Whether it needs attention; if not, it only says how something was read."""
    regions: tuple[str, ...] = ()
    """Keys of the regions that it is about, so that a map can lead there."""
