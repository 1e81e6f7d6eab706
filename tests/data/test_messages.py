"""A message quotes the user's labels as they are, and claims only what is known."""

import numpy as np
import pandas as pd
import pytest

import bayescoda as bc

LIVE = bc.examples.election_night(40, reported=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "vary_by_age"}, "covariates: 'vary_by_age' is blank"),
        ({"by": "vary_by_town"}, "^by: there is no column 'vary_by_town'"),
        ({"covariates": "district"}, "For a column of labels, use by"),
    ],
)
def test_a_projection_names_its_own_arguments(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.project(data=LIVE.assign(vary_by_age=np.r_[np.nan, 1:40]), x="old_*", y="new_*", **options)


def test_a_batch_names_its_weights():
    matrix = bc.from_matrix(pd.DataFrame([[80, 20], [10, 70]], ["a", "b"], ["a", "b"]))
    batch = pd.DataFrame({"read": ["a", "b"], "totals: May": [30, 40]})
    with pytest.raises(bc.InputError, match="^weights: there is no column 'totals: June'.*'totals: May'"):
        matrix.invert(data=batch, y="read", batch=True, weights="totals: June")


def test_a_join_adds_up_only_the_columns_that_were_named():
    first = pd.DataFrame({"ward": list("ABCD"), "year": 2019, "red": [11, 20, 37, 90], "blue": [5, 9, 8, 3]})
    second = pd.DataFrame({"ward": list("BCD"), "u": [1, 5, 13]})
    with pytest.warns(bc.DataWarning, match=r"were left out: 'A'\.$"):
        bc.join(first, second, on="ward")
    with pytest.warns(bc.DataWarning, match=r"They hold 16 \(8.7%\) of the sum of 'red', 'blue'"):
        bc.join(first, second, on="ward", people=(["red", "blue"], None))


@pytest.mark.parametrize("null", ["--b0 u1:y1=0.2", "--parts u1,u2", "--x 'v*' --predictor v"])
def test_the_shell_refuses_a_permutation_that_does_not_apply(null, run):
    printed = run(f"test two.csv --y 'y*' --x 'u*' {null} --permutation plain", 2)
    assert "--permutation applies only to the test of independence" in printed.err


def test_inspect_shows_the_whole_of_an_unreadable_cell_and_no_remedy():
    table = pd.DataFrame({"a": ["1", "2", "3", "4", "5", "ca. 6"], "b": range(6)})
    kind = bc.inspect(table).columns.loc["a", "kind"]
    assert kind == "unreadable: column 'a' has 'ca. 6' in row 5, which is not a number"
