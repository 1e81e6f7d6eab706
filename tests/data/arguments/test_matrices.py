"""A matrix, in every form, reaches the same cells."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import bayescoda as bc
from bayescoda.data.arguments.matrices import read_allowed, read_matrix, read_row
from tests.data.votes import XS, YS, design, point, wards

LAYOUT = design(wards()).layout
MATRIX = pd.DataFrame(np.arange(9.0).reshape(3, 3), XS, YS)
FORMS = {
    "array": lambda frame: frame.to_numpy(),
    "frame": lambda frame: frame.iloc[::-1, ::-1],
    "frame with a column of labels": lambda frame: frame.iloc[::-1, ::-1].reset_index(),
    "frame without row labels": lambda frame: frame.iloc[:, ::-1].reset_index(drop=True),
    "polars": lambda frame: pl.from_pandas(frame.iloc[:, ::-1]),
    "polars with a column of labels": lambda frame: pl.from_pandas(frame.iloc[::-1, ::-1].reset_index()),
    "polars without names": lambda frame: pl.DataFrame(frame.to_numpy(), orient="row"),
    "mapping": lambda frame: frame.iloc[::-1, ::-1].to_dict("index"),
    "list of series": lambda frame: [row[::-1] for _, row in frame.iterrows()],
    "series of cells": lambda frame: frame.stack()[::-1],
    "xarray": lambda frame: xr.DataArray(frame.iloc[::-1, ::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form(form):
    assert_array_equal(read_matrix(FORMS[form](MATRIX), LAYOUT, "prior"), MATRIX)
    assert_array_equal(read_allowed(FORMS[form](MATRIX == 2), LAYOUT), MATRIX != 2)


@pytest.mark.parametrize(
    "row",
    [
        MATRIX.iloc[0][::-1],
        MATRIX.iloc[:1, ::-1],
        pl.from_pandas(MATRIX.iloc[:1, ::-1]),
        pl.Series([0, 1, 2]),
    ],
)
def test_every_form_of_a_row(row):
    assert_array_equal(read_row(row, LAYOUT, "prior"), [0, 1, 2])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (pl.DataFrame({"p": [1, 2, 3], "q": [1, 2, 3], "r": [1, 2, 3]}), "no response part 'p'"),
        (pl.from_pandas(MATRIX[:2]), r"has shape \(2, 3\)"),
        ({"old_a": 1, "OLD_A": 2}, "repeated"),
    ],
)
def test_refusals(matrix, message):
    with pytest.raises(bc.InputError, match=message):
        read_matrix(matrix, LAYOUT, "prior")


def test_numbered_parts_in_reverse_go_by_label():
    table = wards()
    y, x = (pd.DataFrame(table[side].to_numpy()) for side in (YS, XS))
    marks = pd.DataFrame(np.zeros((3, 3), bool))
    marks.loc[0, 1] = True
    assert np.argwhere(bc.scls(y=y, x=x, impossible=marks[::-1]).coef.to_numpy() == 0).tolist() == [[0, 1]]


def test_impossible_cells_may_be_a_frame_of_pairs():
    pairs = pd.DataFrame({"from": ["old_a", "old_c"], "to": ["new_b", "new_a"]})
    assert np.argwhere(point(wards(), impossible=pairs).coef.to_numpy() == 0).tolist() == [[0, 1], [2, 0]]
