"""A value for each row, in every form, reaches the same row."""

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayescoda as bc
from bayescoda.data.build import build_cases
from bayescoda.data.inputs import Inputs
from tests.data.votes import XS, YS, design, point, unsampled, wards, written

TABLE = wards(12).assign(v=np.arange(12.0) % 5 + 1).set_index("ward")
FORMS = {
    "name": lambda column: "v",
    "list of a name": lambda column: ["v"],
    "array": lambda column: TABLE["v"].to_numpy(),
    "list": lambda column: TABLE["v"].tolist(),
    "index": lambda column: pd.Index(TABLE["v"]),
    "series": lambda column: column,
    "longer series": lambda column: pd.concat([column, pd.Series({"elsewhere": 9.0})]),
    "frame": lambda column: column.to_frame(),
    "mapping by row": lambda column: column.to_dict(),
    "mapping of a series": lambda column: {"v": column},
    "xarray": lambda column: column.to_xarray(),
    "dask series": lambda column: dask.dataframe.from_pandas(column, 2),
    "polars series": lambda column: pl.from_pandas(TABLE["v"]),
    "polars frame": lambda column: pl.from_pandas(TABLE[["v"]]),
}
READ = {
    "weights": lambda found: found.rows.weights,
    "groups": lambda found: found.rows.groups + 1,
    "vary_by": lambda found: found.rows.terms[:, 0] + 1,
    "covariates": lambda found: found.context.variables(found.rows.cases).numbers.iloc[:, 0],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("role", READ)
def test_every_form_for_every_role(role, form):
    found = design(TABLE, **{role: FORMS[form](TABLE["v"].sample(frac=1, random_state=0))})
    assert_allclose(READ[role](found), TABLE["v"])


@given(st.permutations(range(12)), st.permutations(range(12)))
def test_the_series_of_a_mapping_are_matched_by_label(first, second):
    fit = point(TABLE)
    new = {"old_a": TABLE["old_a"].iloc[first], "old_b": TABLE["old_b"].iloc[second], "old_c": TABLE["old_c"]}
    assert_allclose(fit.predict(x=new).loc[TABLE.index], fit.predict())


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, "file"])
def test_labels_may_stand_in_a_column_of_the_table(library, tmp_path):
    table = TABLE.reset_index()
    data = written(table, tmp_path) if library == "file" else library(table)
    for weights in (TABLE["v"][::-1], TABLE["v"][::-1].to_dict(), pl.from_pandas(table[["ward", "v"]][::-1])):
        assert_array_equal(design(data, weights=weights).rows.weights, TABLE["v"])


def test_a_series_by_one_level_of_a_panel_is_looked_up():
    y, x = bc.lagged(bc.examples.elections(3), parts="party_*", time="year", unit="region")
    sizes = pd.Series([3.0, 1.0, 2.0], pd.Index(["R03", "R01", "R02"], name="region"))
    assert_array_equal(design(y=y, x=x, weights=sizes).rows.weights, np.repeat([1, 2, 3], 5))


def test_beside_arrays_a_series_goes_by_position_and_says_so_if_that_is_in_doubt():
    table = TABLE.reset_index().sample(frac=1, random_state=0)
    with pytest.warns(bc.DataWarning, match="paired by position"):
        found = design(y=table[YS].to_numpy(), x=table[XS].to_numpy(), covariates=table["v"])
    assert_allclose(READ["covariates"](found), table["v"])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (TABLE["v"].reset_index(drop=True), "different row labels"),
        ({"v": TABLE["v"].reset_index(drop=True)}, "different row labels"),
        (TABLE["v"][1:], "missing in 1 row: 'W00'"),
        (pd.concat([TABLE["v"][1:], TABLE["v"][1:2]]), "some repeated"),
        (np.ones(11), "11 values, but needs one for each of the 12"),
        (TABLE["v"].mask(TABLE.index == "W03"), "missing in 1 row: 'W03'"),
        (3, "one value a row"),
    ],
)
@pytest.mark.parametrize("role", READ)
def test_refusals(role, value, message):
    with pytest.raises(bc.InputError, match=message):
        design(TABLE, **{role: value})


def test_pandas_own_numbering_is_not_matched_to_a_files(tmp_path):
    path = written(TABLE.reset_index(drop=True), tmp_path)
    with pytest.raises(bc.InputError, match="different row labels"):
        design(path, weights=pd.Series(np.arange(13.0)))


@pytest.mark.parametrize("role", READ)
def test_a_missing_value_drops_its_row_in_any_role(role):
    with pytest.warns(bc.DataWarning, match="Dropped 1 row with missing values: 'W03'"):
        found = design(TABLE.assign(v=TABLE["v"].mask(TABLE.index == "W03")), missing="drop", **{role: "v"})
    assert_allclose(READ[role](found), TABLE["v"].drop("W03"))


PLAIN = TABLE.reset_index()
IDS = np.random.default_rng(1).permutation(12)


@pytest.mark.parametrize("index", [list(range(6)) * 2, [1, 2, 3] * 4])
def test_a_series_that_counts_the_rows_is_not_looked_up_by_repeated_labels(index):
    with pytest.raises(bc.InputError, match="different row labels"):
        design(PLAIN.set_axis(index), weights=PLAIN["v"])


def test_labels_are_matched_beside_sides_of_polars():
    sides = {"x": bc.parts("old_*"), "y": bc.parts("new_*")}
    fitted = unsampled(PLAIN.assign(z=PLAIN["v"]), covariates="z", **sides)
    new, values = pl.from_pandas(PLAIN[["ward", *XS]]), TABLE["v"].sort_values().rename("z")
    for form in (values, pl.from_pandas(values.reset_index())):
        cases = build_cases(Inputs(x=new, totals=form, covariates=form), fitted[1])
        assert_array_equal(cases.totals, PLAIN["v"])
        assert_allclose(cases.z, fitted[0].rows.z)


def test_values_follow_the_column_that_their_index_is_named_after(tmp_path):
    table = PLAIN.assign(id=IDS)
    assert_array_equal(design(table, weights=table.groupby("id")["v"].sum()).rows.weights, table["v"])
    by_code = dict(zip(IDS + 101, table["v"], strict=True))
    assert_array_equal(design(table.assign(id=IDS + 101), weights=by_code).rows.weights, table["v"])
    with pytest.raises(bc.InputError, match="could refer to the numbers of the rows or to 'id'"):
        design(table, weights=dict(zip(IDS, table["v"], strict=True)))


def test_labels_that_fit_another_column_too_are_not_matched_to_it():
    table = PLAIN.assign(origin=list("ABC") * 4, goal=list("BCAABCABCABD"))
    with pytest.raises(bc.InputError, match="values are missing in 1 row: 11"):
        design(table, weights=pd.Series([1, 10, 50], pd.Index(list("ABC"), name="goal")))
    with pytest.raises(bc.InputError, match="could refer to 'origin' or to 'goal'"):
        design(table, weights={"A": 1, "B": 2, "C": 3, "D": 4})


def test_each_tuple_of_a_multiindex_is_a_group():
    pairs = pd.MultiIndex.from_arrays([np.arange(12) % 2, np.arange(12) % 3])
    assert len(set(design(PLAIN, groups=pairs).rows.groups)) == 6
