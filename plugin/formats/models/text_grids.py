"""What the archives' text formats share: numbers, and messages that name the line."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Window
from ...core.geometry.grid import Grid, named_grid
from ...core.notes import Note
from ...core.quantities.bands import Band

ONE_DEGREE = named_grid("giss-1x1")
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][+-]?\d+)?"
_NUMBER = re.compile(NUMBER, re.ASCII)


class Parsed(NamedTuple):
    """One field of a text file, north up."""

    band: Band
    grid: Grid
    values: np.ndarray
    areas: Window | None = None
    """The format's own m2, if the values are fluxes."""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class TextFile:
    name: str
    lines: list[str]
    """Without the empty ones at the end."""
    ended: bool = True
    """Whether the last line has its line end."""

    @staticmethod
    def of(name: str, content: bytes) -> TextFile:
        text = content.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
        body = text.rstrip("\x1a \t\r\n")
        lines = re.split(r"\r\n|\n|\r", body) if body else []
        return TextFile(name, lines, len(body) < len(text))

    @property
    def base(self) -> str:
        """The file's own name, without the archive or folder that holds it."""
        return self.name.rpartition("/")[2]

    def fault(
        self, line: int, cause: str, cure: str = "Fetch or write the file again."
    ) -> EmisGridError:
        """The error for a line, counted from 0."""
        return EmisGridError(f"'{self.name}', line {line + 1:,}: {cause}. {cure}")

    def number(self, line: int, word: str) -> float:
        word = word.strip()
        value = float(word.upper().replace("D", "E")) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.fault(line, f"'{word[:40]}' is not a number", "Correct it, or check FORMAT.")
        return value

    def check_end(self, words: list[str]) -> None:
        """A file cut inside its last number still ends in a number, but one of another shape."""
        if self.ended or len(words) < 3:
            return
        *before, last = (re.sub(r"^[+-]?\d*", "", word.strip()) for word in words[-50:])
        shapes = {len(tail) for tail in before}
        if len(shapes) == 1 and len(last) < min(shapes):
            cause = f"the file ends in the middle of the number '{words[-1].strip()}'"
            raise self.fault(len(self.lines) - 1, cause)

    def year(self) -> int | None:
        """The year in the file's name."""
        return find_year(self.base)


def find_year(text: str) -> int | None:
    years = re.findall(r"(?<![0-9])(1[789][0-9][0-9]|2[01][0-9][0-9])(?![0-9])", text)
    return int(years[-1]) if years else None


def plain(text: str) -> str:
    """Text for a header: one line of ASCII, in which nothing can pass for a label or a unit."""
    return " ".join(re.sub(r"[^A-Za-z0-9.+ -]", " ", text).split())


def rounded(values: np.ndarray, pattern: str) -> tuple[list[str], np.ndarray]:
    """Values in E notation with two digits of exponent, and what that text stands for."""
    if not (np.abs(values) < 9e99).all():
        raise EmisGridError("The amounts are too large for the file. Check the unit of the input.")
    words = [pattern % v for v in np.where(np.abs(values) < 1e-99, 0.0, values).ravel().tolist()]
    return words, np.array(words, dtype=float).reshape(values.shape)
