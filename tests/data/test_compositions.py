"""Finding compositions among the covariates, closing them, and moving a share within one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.build import build_cases, build_design
from bayescoda.data.compositions import Composition, find_compositions
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import Fitted

N = 60
RNG = np.random.default_rng(0)
Y, X = RNG.dirichlet([3, 3], (2, N))
SHARES = pd.DataFrame(RNG.dirichlet([4, 2, 1], N), columns=["a", "b", "c"])
AGE = RNG.uniform(20, 60, N)


def design(covariates):
    return build_design(Inputs(y=Y, x=X, covariates=covariates))


def values_of(fitted, cases):
    return fitted.context.variables(cases).numbers


def read_new(fitted, covariates):
    inputs = Inputs(x=X[: len(covariates)], covariates=covariates)
    return values_of(fitted, build_cases(inputs, Fitted(fitted.layout, fitted.context, fitted.reading)))


@given(
    st.lists(
        st.tuples(st.integers(2, 5), st.sampled_from([1, 100]), st.sampled_from([2, 3, 15])), max_size=2
    ),
    st.integers(0, 10**6),
)
def test_compositions_are_found_among_other_columns_in_any_order(kinds, seed):
    rng = np.random.default_rng(seed)
    columns = {"age": AGE, "share": rng.uniform(size=N), "flag": rng.integers(2, size=N), "dose": -(AGE**2)}
    expected = set()
    for k, (size, whole, digits) in enumerate(kinds):
        parts = [f"{k}_{j}" for j in range(size)]
        columns |= dict(zip(parts, whole * rng.dirichlet(np.full(size, 0.5), N).round(digits).T, strict=True))
        expected.add((frozenset(parts), whole))
    found, cautions = find_compositions(pd.DataFrame(columns).sample(frac=1, axis=1, random_state=rng))
    assert {(frozenset(each.parts), each.whole) for each in found} == expected
    assert not cautions


@pytest.mark.parametrize(
    ("table", "whole"),
    [(SHARES, 1), (SHARES.round(3), 1), ((100 * SHARES).round(), 100), (pd.get_dummies(np.arange(N) % 3), 1)],
)
def test_a_composition_is_closed_and_noted(table, whole):
    fitted = design(table)
    assert [note.code for note in fitted.notes] == ["reading"]
    assert_allclose(values_of(fitted, fitted.rows.cases), whole * bc.closure(table * 1.0), atol=1e-12)


def test_shares_that_lack_a_part_stay_ordinary_covariates():
    assert not design(SHARES[["a", "b"]]).notes
    lacking = SHARES.mul(1 - np.linspace(0, 0.02, N), axis=0)
    with pytest.warns(bc.DataWarning, match="but to 0.98 in row 59"):
        fitted = design(lacking)
    assert not fitted.context.compositions
    assert [note.code for note in fitted.cautions] == ["incomplete_shares"]
    nearly_constant = 0.5 + np.random.default_rng(0).normal(0, 1e-4, (N, 2))
    assert not design(nearly_constant).notes


@pytest.mark.parametrize(
    "table",
    [
        SHARES.assign(d=2 * SHARES["a"]),
        SHARES.assign(d=1 - SHARES["a"]),
        SHARES.assign(d=AGE, e=AGE + SHARES["b"]),
        SHARES * 7,
        SHARES.round(2).assign(d=SHARES.round(2) @ [8, 12, 17]),
    ],
)
def test_other_collinear_columns_are_refused(table):
    with pytest.raises(bc.InputError, match="are collinear"):
        design(table)


def test_counts_are_closed_if_they_are_named_as_parts(tmp_path):
    counts = (SHARES * np.arange(100, 100 + N)[:, None]).round()
    table = counts.assign(age=AGE, y1=Y[:, 0], y2=Y[:, 1], x1=X[:, 0], x2=X[:, 1])
    table.to_csv(tmp_path / "table.csv", index=False)

    def read(covariates, data=table):
        return build_design(Inputs(data=data, y="y*", x="x*", covariates=covariates))

    assert not read("a,b,c").context.compositions
    fitted = read(["age", bc.parts(counts.columns)], tmp_path / "table.csv")
    assert fitted.context.sources == ["age", "a,b,c"]
    assert_allclose(values_of(fitted, fitted.rows.cases)[counts.columns], bc.closure(counts))
    assert_allclose(read_new(fitted, counts.assign(age=AGE))[counts.columns], bc.closure(counts))
    refusals = {
        "only the columns": (bc.parts("a,b,c", pool=0.2), table),
        "a column's name": ([AGE, bc.parts("a,b,c")], table),
        "two or more": (bc.parts("a"), table),
        "must be zero or more": (bc.parts("a,b,c"), table.assign(a=-1)),
        "missing in 1 row": (bc.parts("a,b,c"), table.assign(**counts.mul(counts.index > 0, axis=0))),
    }
    for message, arguments in refusals.items():
        with pytest.raises(bc.InputError, match=message):
            read(*arguments)


def test_new_rows_are_matched_and_closed():
    table = SHARES.assign(age=AGE)[["b", "age", "c", "a"]]
    fitted = design(table)
    percentages = (100 * SHARES).assign(age=AGE)
    for new in (table, table.to_numpy(), percentages):
        assert_allclose(read_new(fitted, new)[table.columns], table)
    with pytest.warns(bc.DataWarning, match="add up to 0.8 in row 0"):
        assert_allclose(read_new(fitted, (0.8 * SHARES).assign(age=AGE))[table.columns], table)
    refusals = {
        "varies with 'c'": table.drop(columns="c"),
        "'a' is -0.1 in row 0": table.assign(a=-0.1),
        "all zero in row 0": table.assign(a=0, b=0, c=0),
    }
    for message, new in refusals.items():
        with pytest.raises(bc.InputError, match=message):
            read_new(fitted, new)


def test_parts_left_out_of_a_place_share_the_rest():
    fitted = design(100 * SHARES)
    a, b, c = 100 * SHARES.mean()
    places = [
        ({}, [a, b, c]),
        ({"a": 40}, [40, 60 * b / (b + c), 60 * c / (b + c)]),
        ({"c": 30, "a": 70}, [70, 0, 30]),
        ({"c": 0.2, "b": 0.3, "a": 0.5}, [50, 30, 20]),
    ]
    for at, expected in places:
        assert_allclose(values_of(fitted, cases_at(fitted.context, at)).iloc[0], expected, atol=1e-9)
    with pytest.raises(bc.InputError, match="110 is too much for 'a', 'b'"):
        cases_at(fitted.context, {"a": 60, "b": 50})


@pytest.mark.parametrize(
    ("start", "against", "by", "before", "after"),
    [
        ([40, 40, 20], "b", 10, [35, 45, 20], [45, 35, 20]),
        ([40, 40, 20], None, -20, [50, 100 / 3, 50 / 3], [30, 140 / 3, 70 / 3]),
        ([2, 78, 20], "b", 10, [0, 80, 20], [10, 70, 20]),
        ([40, 40, 20], "c", 100, [0, 0, 100], [100, 0, 0]),
        ([100, 0, 0], None, 10, [90, 7.5, 2.5], [100, 0, 0]),
    ],
)
def test_a_move_stays_on_the_simplex(start, against, by, before, after):
    composition = Composition(("a", "b", "c"), 100)
    ends = composition.ends_of_move(np.array([start]), np.array([60, 30, 10]), "a", against, by)
    assert_allclose(ends[:, 0], [before, after], atol=1e-8)
