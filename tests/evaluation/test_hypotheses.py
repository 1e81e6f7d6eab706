from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from tests.helpers import sample

methods = pytest.mark.parametrize("method", ["scls", "tflr"])
Y, X = sample(0, 30, precision=1.5)
V = sample(1, 30)[1]
TESTS = {
    "independence": (bc.independence_test, {}),
    "coefficients": (bc.coefficient_test, {"b0": {"a": {"p": 0.3}}}),
    "predictor parts": (bc.amalgamation_test, {"parts": ["a", "b"]}),
    "response parts": (bc.amalgamation_test, {"parts": ["p", "q"]}),
    "conditional": (bc.conditional_test, {"x": {"u": "a,b,c", "v": "d,e,f"}, "predictor": "v"}),
}


@methods
@pytest.mark.parametrize("name", TESTS)
def test_order_and_scale_do_not_matter(name, method):
    test, extra = TESTS[name]
    table = pd.DataFrame(np.c_[Y, X, V], columns=list("pqrabcdef"))
    moved = table.mul(np.linspace(200, 900, 30), axis=0).sample(frac=1, random_state=0)
    common = {"method": method, "n_resamples": 99, "random_seed": 1} | extra
    first = test(**{"data": table, "y": "p,q,r", "x": "a,b,c"} | common)
    second = test(**{"data": moved, "y": "r,q,p", "x": "c,a,b"} | common)
    assert second.pvalue == first.pvalue and second.statistic == pytest.approx(first.statistic, abs=1e-6)


@methods
def test_the_permutation_null_is_that_of_full_enumeration(method):
    y, x = sample(2, 5, 2, 3)
    losses = np.array(
        [getattr(bc, method)(y=y, x=x[list(p)], checks=False).loss for p in permutations(range(5))]
    )
    found = bc.independence_test(
        y=y, x=x, method=method, permutation="plain", n_resamples=1999, random_seed=1
    )
    assert found.pvalue == pytest.approx((losses <= losses[0] + 1e-9).mean(), abs=0.03)
    ours = (losses[0] + found.statistic - found.null_distribution).round(5)
    assert stats.ks_2samp(ours, losses.round(5)).statistic < 0.06


def test_statistics_are_differences_of_losses():
    free, b0 = bc.scls(y=Y, x=X).loss, bc.examples.matrix("B3")
    nulls = [
        (bc.independence_test(y=Y, x=X), ((Y - Y.mean(axis=0)) ** 2).sum()),
        (bc.coefficient_test(y=Y, x=X, b0=b0), ((Y - X @ b0) ** 2).sum()),
        (
            bc.coefficient_test(y=Y, x=X, b0={"x1": {"y1": 0}}),
            bc.scls(y=Y, x=X, impossible={"x1": "y1"}).loss,
        ),
        (
            bc.amalgamation_test(y=Y, x=X, parts=["x1", "x3"]),
            bc.scls(y=Y, x=bc.amalgamate(X, {9: [0, 2]})).loss,
        ),
    ]
    assert_allclose([result.statistic for result, _ in nulls], [loss - free for _, loss in nulls], atol=1e-9)
    added = bc.conditional_test(y=Y, x={"u": X, "v": V}, predictor="v", n_resamples=9).statistic
    assert added == pytest.approx(free - bc.scls(y=Y, x={"u": X, "v": V}).loss, abs=1e-8)


@methods
def test_ties_count_as_hits(method):
    constant = np.tile([0.1, 0.2, 0.7], (30, 1))
    assert bc.independence_test(y=constant, x=X, method=method, n_resamples=99).pvalue == 1


def test_a_categorical_predictor_warns_of_the_plain_permutation():
    with pytest.warns(bc.DataWarning, match="categorical"):
        bc.independence_test(y=Y, x=pd.Categorical(list("ab") * 15), n_resamples=9, permutation="plain")


@pytest.mark.parametrize(
    ("test", "arguments", "message"),
    [
        (bc.coefficient_test, {"b0": np.full((3, 3), np.nan)}, "fixes no cell"),
        (bc.coefficient_test, {"b0": np.ones((3, 3))}, "sum to 1"),
        (bc.amalgamation_test, {"parts": ["x1"]}, "two or more"),
        (bc.amalgamation_test, {"parts": ["x1", "y1"]}, "no predictor part 'y1'"),
        (bc.conditional_test, {"predictor": "x"}, "several predictors"),
        (bc.independence_test, {"method": "median"}, "'scls', 'tflr'"),
        (bc.independence_test, {"n_resamples": 10**10}, "limit"),
        (bc.independence_test, {"executor": 4}, "concurrent.futures"),
    ],
)
def test_refusals(test, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        test(y=Y, x=X, **arguments)
