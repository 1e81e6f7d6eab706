"""Choosing among several predictors."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.display.predictors import which_matter
from bayescoda.display.report import render
from bayescoda.evaluation.folds import forward_blocks
from bayescoda.evaluation.predictors import held_out
from bayescoda.point.result import record_of
from tests.studies.simulated import selection

QUICK = {"folds": 3, "n_resamples": 199, "random_seed": 1}
TWO = {"data": bc.examples.two_predictors(), "y": "y*", "x": {"u": "u*", "v": "v*"}}


def test_the_errors_and_the_test_are_those_of_cross_validate_and_conditional_test():
    table = bc.compare_predictors(**TWO, **QUICK)
    methods = {"both": "tflr", "u": partial(bc.tflr, x="v*"), "v": partial(bc.tflr, x="u*")}
    scores = bc.cross_validate(**TWO, methods=methods, folds=3, random_seed=1)
    errors = (scores["jsd"] * scores["n"]).groupby(scores["method"]).sum() / len(TWO["data"])
    assert_allclose(table["error_without"], errors[["u", "v"]], rtol=1e-5)
    assert_allclose(table["error_mixture"], errors["both"], rtol=1e-5)
    assert_allclose(table["weight"], bc.tflr(**TWO).mixture["estimate"], atol=1e-4)
    test = bc.conditional_test(**TWO, predictor="v", n_resamples=199, random_seed=1)
    assert table.loc["v", "pvalue"] == test.pvalue and table["keep"].all()


def test_a_standard_error_is_that_of_the_paired_differences_of_whole_groups():
    data = TWO["data"].assign(batch=np.arange(200) // 20)
    table = bc.compare_predictors(**TWO | {"data": data}, groups="batch", n_resamples=19, random_seed=1)
    gains = []
    for batch, test in data.groupby("batch"):
        fits = [bc.tflr(data=data[data["batch"] != batch], y="y*", x=x) for x in ("u*", TWO["x"])]
        without, both = (bc.jsd(test.filter(regex="^y"), fit.predict(data=test)).mean() for fit in fits)
        gains.append(without - both)
    assert_allclose(
        table.loc["v", ["gain_mixture", "se_mixture"]].tolist(),
        [np.mean(gains), pd.Series(gains).sem()],
        rtol=1e-3,
    )


def test_two_true_predictors_are_found_among_correlated_ones():
    sides = selection.mixture(np.random.default_rng(0), (0.6, 0.4), 10, 30, n_predictors=4)
    table = bc.compare_predictors(**sides, **QUICK)
    assert table["use"].tolist() == ["mixture", "mixture", "drop", "drop"] and table.attrs["order"] is None
    assert not table.attrs["yields"]


def test_a_predictor_for_which_the_mixture_has_no_room_becomes_a_covariate():
    sides = selection.steep(np.random.default_rng(0), n_predictors=3)
    table = bc.compare_predictors(**sides, **QUICK)
    assert table["use"].tolist() == ["mixture", "covariate", "drop"]
    assert table.loc["p2", "gain_covariate"] > 3 * table.loc["p2", "se_covariate"]
    assert "'p2' as covariates=" in table.attrs["notes"][0] and table.attrs["yields"]


def opening_of_report(sides):
    return render(bc.scls(**sides), "").split("<table")[0].replace("&#39;", "'")


def test_the_report_opens_with_which_predictors_matter(unwarned):
    top = opening_of_report(selection.steep(np.random.default_rng(0), n_predictors=3))
    assert "'p2' matters" in top and "covariates=" in top and "no clear sign that 'p3'" in top


def test_the_report_says_when_one_row_keeps_a_test_from_rejecting(unwarned):
    rng = np.random.default_rng(0)
    u = rng.dirichlet([5, 5], 100)
    rare = np.r_[0.9, rng.uniform(0, 0.01, 99)]
    v = np.c_[rare, 1 - rare]
    y = selection.drawn(rng, 2000 * (u + v) / 2)
    assert "most of the evidence is in row 0" in " ".join(
        which_matter(record_of(bc.scls(y=y, x={"u": u, "v": v})).design, 1)
    )


def test_a_copy_of_a_predictor_is_dropped_with_a_caution():
    sides = selection.mixture(np.random.default_rng(0), (1,), 0, 30, n_predictors=1)
    sides["x"]["copy"] = sides["x"]["p1"]
    with pytest.warns(bc.DataWarning, match="Another predictor may stand in"):
        table = bc.compare_predictors(**sides, **QUICK)
    assert table["keep"].sum() == 1


def test_a_predictor_with_too_many_effects_is_said_to_be_untried_as_a_covariate(monkeypatch):
    monkeypatch.setattr(held_out, "MOST_EFFECTS", 5)
    sides = selection.steep(np.random.default_rng(0), n_predictors=2)
    with pytest.warns(bc.DataWarning) as caught:
        table = bc.compare_predictors(**sides, **QUICK)
    said = " ".join(str(each.message) for each in caught)
    assert "'p2' could not be tried as a covariate" in said and "'p2' tells something of y" in said
    assert table["use"].tolist() == ["mixture", "drop"]


@pytest.mark.slow
def test_a_covariates_error_is_that_of_the_fit_that_it_recommends(unwarned):
    sides = selection.steep(np.random.default_rng(1), n_predictors=2)
    table = bc.compare_predictors(**sides, yields=True, **QUICK)
    fit = {"y": sides["y"], "x": sides["x"]["p1"], "covariates": sides["x"]["p2"], "yields": True}
    scores = bc.cross_validate(**fit, methods="robust", folds=3, groups=None, random_seed=1)
    assert_allclose(table.loc["p2", "error_covariate"], scores["jsd"].mean(), rtol=0.1)


@pytest.mark.parametrize("weights", [(1,), (0.55, 0.45)])
def test_the_order_of_an_autoregression_is_found(weights):
    sides = selection.autoregression(np.random.default_rng(0), weights, n_units=20, n_times=15, lags=3)
    table = bc.compare_predictors(**sides, **QUICK)
    assert table.attrs["order"] == len(weights) == table["keep"].sum()


@given(st.integers(2, 40), st.integers(1, 3), st.randoms())
def test_forward_blocks_predict_each_later_row_once_from_all_the_times_before(times, units, random):
    steps = np.array(random.sample(list(range(times)) * units, times * units))
    splits = forward_blocks(steps, None)
    tested = np.concatenate([split.test for split in splits])
    assert sorted(tested) == list(np.flatnonzero(steps >= times / 3))
    for split in splits:
        assert list(split.train) == list(np.flatnonzero(steps < steps[split.test].min()))


def test_noise_is_all_dropped_and_says_so():
    sides = selection.mixture(np.random.default_rng(0), (), 0, 30, n_predictors=2)
    table = bc.compare_predictors(**sides, **QUICK)
    assert not table["keep"].any() and table.attrs["notes"][0].code == "no_association"


def test_the_shell_gives_the_same_table(run):
    line = "compare-predictors two.csv --y y* --x u=u* --x v=v* --folds 3 --n-resamples 199 --seed 1"
    printed = pd.DataFrame(run(f"{line} --json")["predictors"]).set_index("predictor")
    pd.testing.assert_frame_equal(printed, bc.compare_predictors(**TWO, **QUICK))
    assert "Give 'u', 'v' as x." in run(line).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "u*"}, "two or more"),
        ({"yields": [1, 2, 3, 4, 5]}, "True or False"),
        ({"time_format": "%Y"}, "Give time too"),
        ({"data": TWO["data"][:9]}, "needs 10 rows"),
    ],
)
def test_what_does_not_apply_is_refused(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.compare_predictors(**TWO | arguments)


def test_the_order_is_the_longest_lag_that_is_kept_among_some_of_them():
    sides = selection.autoregression(np.random.default_rng(0), (0, 0, 1), n_units=20, n_times=15, lags=3)
    del sides["x"]["lag2"]
    assert bc.compare_predictors(**sides, **QUICK).attrs["order"] == 3


def test_labels_are_advised_as_groups():
    """B is the identity in one region, and turns the parts round in the other."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet([2, 2, 2], 200)
    region = pd.Series(["north", "south"] * 100, name="region")
    y = selection.drawn(rng, 100 * np.where(region.to_numpy()[:, None] == "north", x, x[:, ::-1]))
    with pytest.warns(bc.DataWarning, match="may act only through the others"):
        table = bc.compare_predictors(y=y, x={"before": x, "region": region}, **QUICK)
    assert "Give 'before' as x, and the labels of 'region' as vary_by=" in table.attrs["notes"][0]


def test_three_groups_give_no_small_pvalue_and_say_so():
    sides = selection.mixture(np.random.default_rng(0), (1,), 0, 30, n_predictors=2)
    with pytest.warns(bc.DataWarning) as caught:
        table = bc.compare_predictors(**sides, groups=np.arange(200) % 3, **QUICK)
    assert {each.message.code for each in caught} == {"few_groups"}
    assert table["pvalue"].min() >= 1 / 8 and table["keep"].tolist() == [True, False]


def test_series_without_lags_are_judged_in_blocks_of_time_with_a_warning():
    sides = selection.unrelated_series(np.random.default_rng(0))
    with pytest.warns(bc.DataWarning, match="follow their own past"):
        table = bc.compare_predictors(**sides, **QUICK)
    assert "12 groups of 'neighbouring times'" in " ".join(table.attrs["notes"])


def test_a_constant_response_keeps_nothing():
    table = bc.compare_predictors(**TWO | {"y": np.tile([0.2, 0.3, 0.5], (200, 1))}, checks=False, **QUICK)
    assert not table["keep"].any()


def test_the_report_of_a_b_that_varies_says_that_the_tests_ignore_it():
    design = build_design(Inputs(**TWO, vary_by=np.arange(200) % 5))
    assert "ignore how this fit lets it vary" in which_matter(design, 1)[0]
