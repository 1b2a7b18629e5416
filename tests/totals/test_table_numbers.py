import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.totals.numbers import parse_number
from emisgrid.plugin.totals.table import Table


def column(*cells):
    return Table.from_rows("t.csv", ["value"], [[cell] for cell in cells])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1, 2.5, None], [1, 2.5, math.nan]),
        (["1.5", "", "2E3"], [1.5, math.nan, 2000]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["0,123", "1\u202f234,5"], [0.123, 1234.5]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["\u22125", "(5)", "5-", "\uff15"], [-5, -5, -5, 5]),
        (["5*", "5 p", "5 [1]", 7], [5, 5, 5, 7]),
        ([".", "..", "…", ":", "n/a", "NO,NE", "-"], [math.nan] * 7),
    ],
)
def test_spellings(cells, expected):
    np.testing.assert_array_equal(column(*cells).numbers("value"), expected)


@pytest.mark.parametrize("cell", ["abc", "1_000", "inf", math.inf, "5 %", "1,23,4", "12¹", "#REF!"])
def test_a_value_that_is_no_number_is_named(cell):
    with pytest.raises(EmisGridError, match=rf"t\.csv, row 2: '{cell}' .* not a number"):
        column("1", cell).numbers("value")


def test_ambiguous_and_mixed_spellings_are_refused():
    with pytest.raises(EmisGridError, match=r"row 2: '1,234' .* ambiguous.* DECIMAL"):
        column("7", "1,234").numbers("value")
    with pytest.raises(EmisGridError, match=r"decimal comma, but '1\.5' has a decimal point"):
        column("1.5", "2,5").numbers("value")


def test_another_column_settles_the_decimal_mark():
    table = Table.from_rows("t", ["a", "b", "sector"], [["1.234", "2,5", "1.1"]])
    assert table.numbers("a") == [1234]


def test_texts_and_look_up():
    table = Table.from_rows("t", [" Region "], [[36.0], [None], [" NA "]], ["feature 4", 8, 9])
    assert table.texts("region") == ["36", "", "NA"]
    assert (len(table), table.has("REGION"), table.has("value")) == (3, True, False)
    assert (table.where(0), table.where(1)) == ("t, feature 4", "t, row 8")
    with pytest.raises(EmisGridError, match=r"no column 'regoin'\. Did you mean ' Region '"):
        table.texts("regoin")


def test_one_typed_number():
    assert [parse_number(text) for text in ("2,5", " 2.5", "1.250", "1 250,5")] == [
        2.5,
        2.5,
        1.25,
        1250.5,
    ]
    for text in ("1,250", "", "nan", "two"):
        with pytest.raises(EmisGridError):
            parse_number(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_come_back_exactly(value):
    assert parse_number(repr(value)) == column(repr(value), ".").numbers("value")[0] == value


@given(st.text() | st.text("0123456789.,' -+eE()"))
def test_any_text_is_a_number_or_our_error(text):
    with contextlib.suppress(EmisGridError):
        assert math.isfinite(parse_number(text))
