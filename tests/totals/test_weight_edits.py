"""The weights table that edits build, and numbers from the clipboard."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.core.geometry.grid import make_grid
from emisgrid.plugin.totals.table import Table
from emisgrid.plugin.totals.weighting.clipboard import block_text, read_block
from emisgrid.plugin.totals.weighting.weight_edits import WeightEdits

GRID = make_grid(0.1, "EPSG:4326", (10, 50, 10.6, 50.4))
ALL = np.arange(24)
COLUMNS = ("region", "west", "south", "east", "north", "weight")


def by_hand(edits):
    """The rule of the weights table, one cell and one row at a time."""
    found = np.ones(24)
    for cell in ALL:
        x, y = 10.05 + cell % 6 / 10, 50.35 - cell // 6 / 10
        for _, west, south, east, north, weight in edits.table().rows:
            if west <= x < east and south <= y < north:
                found[cell] = weight
    return found


def edited(edits, cells, weight):
    cells = np.array(sorted(cells))
    return edits.erased("A", GRID, cells, ALL).painted(
        "A", GRID, cells, np.full(len(cells), weight)
    )


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sets(st.integers(0, 23), min_size=1), st.floats(0, 3)), max_size=6))
def test_the_table_says_what_was_painted(strokes):
    edits, expected = WeightEdits(), np.ones(24)
    for cells, weight in strokes:
        edits = edited(edits, cells, weight)
        expected[list(cells)] = weight
    np.testing.assert_array_equal(by_hand(edits), expected)
    assert len(edits) <= 24
    assert WeightEdits.from_table(edits.table()).table().rows == edits.table().rows


def test_a_block_of_one_weight_is_one_row():
    (row,) = edited(edited(WeightEdits(), [8], 5.0), [7, 8, 13, 14], 2.0).table().rows
    assert list(row[1:]) == pytest.approx([10.1, 50.1, 10.3, 50.3, 2])


def test_a_box_that_speaks_of_other_grids_is_never_cut():
    given_row = ["A", 9.0, 50.0, 10.33, 51.0, 3.0]
    edits = edited(WeightEdits.from_table(Table.from_rows("w", COLUMNS, [given_row])), [0], 7.0)
    assert list(edits.table().rows[0]) == given_row
    assert by_hand(edits)[:4].tolist() == [7, 3, 3, 1]


@pytest.mark.parametrize(
    ("text", "comma", "expected"),
    [
        ("1\t2\r\n3\t4\r\n", False, [[1, 2], [3, 4]]),
        ("1,5;2\n;0,125", False, [[1.5, 2], [np.nan, 0.125]]),
        ("1,250", True, [[1.25]]),
        ("1,250\t0.5", False, [[1250, 0.5]]),
        ("0.5", True, [[0.5]]),
        ("1,5E-03", True, [[0.0015]]),
    ],
)
def test_blocks_from_spreadsheets(text, comma, expected):
    np.testing.assert_array_equal(read_block(text, comma), expected)


@pytest.mark.parametrize(
    ("text", "reason"), [("", "no numbers"), ("0,5\t0.5", "one decimal mark"), ("1\nx", "Row 2")]
)
def test_bad_blocks(text, reason):
    with pytest.raises(EmisGridError, match=reason):
        read_block(text)


@pytest.mark.parametrize("comma", [False, True])
@pytest.mark.parametrize("block", [[[1 / 3, np.nan], [1e-20, 1234.5]], [[1.125, 2.0]]])
def test_copy_and_paste_keep_every_bit(block, comma):
    np.testing.assert_array_equal(read_block(block_text(np.array(block), comma), comma), block)
