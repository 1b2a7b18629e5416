"""Blocks of numbers as spreadsheets put them on the clipboard."""

from __future__ import annotations

import numpy as np

from ...core.errors import EmisGridError
from ..numbers import COMMA, POINT, is_number, marks_shown, parse_number, readings
from ..table import cell_text


def typed_number(text: str, mark: str = "") -> float:
    """A number with either decimal mark. `mark` settles one such as `1,250`."""
    value = readings(text)[mark == COMMA] if mark and is_number(text) else None
    return parse_number(text) if value is None else value


def read_block(text: str, comma: bool = False) -> np.ndarray:
    """Rows and columns, NaN where empty. `comma` says that the user's decimal mark is a comma."""
    separator = ";" if ";" in text and "\t" not in text else "\t"
    rows = [
        [cell.strip().strip('"') for cell in line.split(separator)] for line in text.splitlines()
    ]
    spelled = dict.fromkeys(cell for row in rows for cell in row if cell)
    if not spelled:
        raise EmisGridError("The clipboard holds no numbers. Copy some cells first.")
    shown = marks_shown(spelled)
    if len(shown) == 2:
        raise EmisGridError(
            f"The clipboard has both '{shown[COMMA]}' and '{shown[POINT]}'. Write all its numbers "
            "with one decimal mark."
        )
    block = np.full((len(rows), max(map(len, rows))), np.nan)
    mark = next(iter(shown), "")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            try:
                if cell:
                    block[i, j] = typed_number(
                        cell, mark or (COMMA if comma and "," in cell else "")
                    )
            except EmisGridError as error:
                place = f"Row {i + 1}, column {j + 1} of the clipboard"
                raise EmisGridError(f"{place}: {error}" if block.size > 1 else str(error)) from None
    return block


def block_text(block: np.ndarray, comma: bool = False) -> str:
    """Every digit is kept, so that pasting gives the same numbers."""
    text = "".join("\t".join(map(cell_text, row)) + "\n" for row in block.tolist())
    return text.replace(".", ",") if comma else text
