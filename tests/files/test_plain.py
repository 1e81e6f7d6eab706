"""Arrow's quick reading of a column gives what the careful reader does."""

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

import bayescoda as bc
from bayescoda.files.cells import TEXT, Marks, holds_codes, parse_numbers, plain_columns

ODD = st.sampled_from(
    ["", "NA", "NaN", " 3 ", "0", "07", "north", "null", "inf", "e5", "1e3", "-0", "1.234e-2", None]
)


def cells(mark):
    whole = st.sampled_from(["0", "7", "-12", "850", "1234", "9" * 15, "9" * 16])
    return st.tuples(whole, st.sampled_from(["", f"{mark}5", f"{mark}499", f"{mark}1250"])).map("".join)


@settings(max_examples=200)
@given(
    st.sampled_from(".,").flatmap(lambda mark: st.lists(cells(mark), max_size=4)),
    st.lists(ODD, max_size=3),
    st.sampled_from([".", ",", None]),
)
def test_a_plain_column_reads_as_it_would_with_care(numbers, odd, decimal):
    column = pd.Series(numbers + odd, dtype=TEXT)
    if column.empty or (plain := plain_columns([column[::-1], column])[1]) is None:
        return
    assert plain.marks == Marks.of(column)
    if plain.numbers is None:
        with pytest.raises(bc.InputError):
            parse_numbers(column, decimal, "")
    elif plain.reads_under(decimal):
        assert not holds_codes(column)
        assert_array_equal(plain.numbers, parse_numbers(column, decimal, ""))


@pytest.mark.parametrize("texts", [["1", "2.5", ""], ["1,5", "NA", "3"], ["north", "south", "7"]])
def test_common_columns_are_plain(texts):
    assert plain_columns([pd.Series(texts, dtype=TEXT)])[0] is not None
