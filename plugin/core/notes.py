"""What a run tells the user besides its result."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Note:
    """One plain-text remark for the log, the report and the dock."""

    text: str
    warning: bool = True
    """Whether it needs attention; if not, it only says how something was read."""
    regions: tuple[str, ...] = ()
    """Keys of the regions that it is about, so that a map can lead there."""
    items: tuple[str, ...] = ()
    """If it matters only for regions that emit, what the text has `listed` for each of them."""


def listed(items: Sequence[str]) -> str:
    more = f" and parts of {len(items) - 8:,} more" if len(items) > 8 else ""
    return ", ".join(items[:8]) + more


def narrowed(notes: Iterable[Note], emitting: Container[str]) -> list[Note]:
    """The notes, less their items on other regions than these. One with none left is dropped."""
    found = []
    for note in notes:
        if not note.items:
            found.append(note)
        elif kept := [pair for pair in zip(note.regions, note.items) if pair[0] in emitting]:
            regions, items = zip(*kept)
            text = note.text.replace(listed(note.items), listed(items))
            found.append(replace(note, text=text, regions=regions, items=items))
    return found
