"""The errors that EmisGrid raises on purpose, and helpers to word them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class EmisGridError(Exception):
    """A problem that the user can mend. The message names the place, the cause and the cure."""


class Cancelled(EmisGridError):
    """The user stopped the run."""

    def __init__(self, message: str = "Cancelled. Nothing was written.") -> None:
        super().__init__(message)


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names and count the rest."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them if none is near."""
    by_fold = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(wrong.casefold(), list(by_fold), n=1)
    if near:
        return f"Did you mean '{by_fold[near[0]]}'?"
    return f"Choose from {listing(by_fold.values(), 15)}." if by_fold else ""
