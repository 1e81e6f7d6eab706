import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.helpers import sample

Y, X = sample(0, 12)
TABLE = pd.DataFrame(np.c_[Y, X], list("ABCDEFGHIJKL"), ["a", "b", "c", "p", "q", "r"])


def spoiled(value):
    values = Y.copy()
    values[4, 1] = value
    return values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": spoiled(-1)}, "'y2' has a negative value .* row 4"),
        ({"y": spoiled(np.inf)}, "'y2' has an infinite value .* row 4"),
        ({"y": spoiled(np.nan)}, "missing in 1 row: 4"),
        ({"y": Y[:-1]}, "11 rows, but x has 12"),
        ({"y": Y.T}, "transposed"),
        ({"y": Y.T, "x": sample(1, 12)[1].T}, "transposed"),
        ({"y": Y[:, :1]}, "single part"),
        ({"y": Y[:0], "x": X[:0]}, "no rows"),
        ({"y": np.c_[Y, Y.sum(axis=1)]}, "'y4' looks like the total"),
        ({"y": [[1, 2], [3]]}, "different lengths"),
        ({"y": np.ones((12, 501))}, "limit is 500"),
        ({"y": "a,b"}, "data="),
        ({"data": TABLE, "y": "a,b,p", "x": "p,q"}, "'p' is chosen for both"),
        ({"data": TABLE, "y": "z*", "x": "p,q"}, "no column matching"),
        ({"y": TABLE.iloc[:, :3], "x": TABLE.iloc[:, 3:].rename({"A": "Z"})}, "different row labels"),
        ({"weights": -np.ones(12)}, "negative"),
        ({"missing": "fill"}, "'raise', 'drop'"),
        ({"x": {"u": X, "v": X}, "mixture": [0.9, 0.9]}, "add up to 1"),
        ({"impossible": {"x1": ["y1", "y2", "y3"]}}, "every cell"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.scls(**{"y": Y, "x": X} | arguments)


def test_the_sides_are_keyword_only():
    with pytest.raises(TypeError):
        bc.scls(Y, X)


def test_dropped_rows_are_named_and_leave_the_rest_alone():
    y = spoiled(np.nan)
    y[7] = 0
    with pytest.warns(bc.DataWarning) as caught:
        found = bc.scls(y=y, x=X, missing="drop")
    assert [str(each.message) for each in caught] == [
        "Dropped 1 row with missing values: 4.",
        "Dropped 1 row where y is all zero: 7.",
    ]
    assert_allclose(found.coef, bc.scls(y=np.delete(Y, [4, 7], 0), x=np.delete(X, [4, 7], 0)).coef)


def test_a_part_left_out_is_noticed():
    shares = np.random.default_rng(0).dirichlet([9, 9, 9, 3], 12)
    with pytest.warns(bc.DataWarning, match="did not add up"):
        bc.scls(y=100 * shares[:, :3], x=X)


def test_rows_and_columns_are_matched_by_label():
    y, x = TABLE.iloc[:, :3], TABLE.iloc[:, 3:]
    found = bc.scls(y=y, x=x.iloc[::-1])
    assert_allclose(found.coef, bc.scls(y=Y, x=X).coef)
    pd.testing.assert_frame_equal(found.predict(x=TABLE.iloc[:, ::-1]), found.predict())
    with pytest.raises(bc.InputError, match="no column 'q'"):
        found.predict(x=x.drop(columns="q"))


def test_the_callers_arrays_are_not_changed():
    y, x = 100 * Y, 3 * X
    bc.tflr(y=y, x=x, power=0.5)
    assert (y == 100 * Y).all() and (x == 3 * X).all()
