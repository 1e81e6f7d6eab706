"""The weights of several predictors: their identified ranges, and intervals that allow for sampling error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import bayescoda as bc
from bayescoda.display.sections import Sections
from bayescoda.point.result import record_of
from tests.studies.simulated import two_predictors as study


def extreme_cell(x, transition, sizes, cell, sign):
    """The least or greatest cell of B with the same fitted values, by Charnes and Cooper's linear program."""
    parts = transition.shape[1]
    row_sums = np.kron(np.eye(len(transition)), np.ones(parts))
    first_rows = np.repeat(np.cumsum([0, *sizes[:-1]]), sizes)
    same_fit = np.c_[np.kron(x, np.eye(parts)), -(x @ transition).ravel()]
    sums = np.pad(np.vstack([row_sums - row_sums[first_rows], row_sums[cell // parts]]), [(0, 0), (0, 1)])
    equations = np.vstack([same_fit, sums])
    objective = sign * np.eye(transition.size + 1)[cell]
    return sign * linprog(objective, A_eq=equations, b_eq=np.eye(len(equations))[-1]).fun


def test_the_range_of_each_cell_is_that_of_a_linear_program(two):
    fit = record_of(bc.scls(**two))
    x = fit.design.rows.x[:12]
    for sign, found in zip((1, -1), fit.ridge.coefficient_range(fit.transition), strict=True):
        expected = [extreme_cell(x, fit.transition, [3, 4], cell, sign) for cell in range(21)]
        assert_allclose(found.ravel(), expected, atol=1e-6)


def test_the_bootstrap_holds_a_weight_that_the_point_estimates_range_misses(unwarned):
    design = "correlated, B = I"
    found = study.coverage(10, [design], [60], ["bootstrap"]).loc[design, 60]
    assert found["range", "bootstrap"] <= 0.2
    assert found["covers", "bootstrap"] >= 0.9
    assert found["width", "bootstrap"] < 0.5


def test_a_point_estimates_range_is_said_to_be_no_interval(two):
    fit = bc.scls(**two)
    assert fit.mixture[["lower", "upper"]].isna().all(axis=None)
    (note,) = (note for note in fit.notes if note.code == "mixture_range")
    assert "leave out sampling error" in note and note in str(fit)


def test_a_predictor_without_weight_has_an_interval_for_that_but_none_for_its_rows(unwarned):
    rng = np.random.default_rng(0)
    past = rng.uniform(0.2, 0.8, 300)
    noise = rng.beta(3, 3, 300)
    mean = 0.5 + 1.15 * (past - 0.5)  # steeper than any mixture can be
    now = rng.beta(200 * mean, 200 * (1 - mean))
    y, past, noise = (np.c_[each, 1 - each] for each in (now, past, noise))
    result = bc.bootstrap(y=y, x={"past": past, "noise": noise}, n_resamples=99, random_seed=1)
    assert [name for name, _ in result.fit.unidentified] == ["noise", "noise"]
    table = result.summary().drop(columns="estimate")
    assert table.loc["noise"].isna().all(axis=None) and table.loc["past"].notna().all(axis=None)
    weight = result.mixture_summary().loc["noise"]
    assert weight["lower"] == 0 and weight["upper"] < 0.05


def test_a_fixed_weight_is_its_own_interval(two, unwarned):
    table = bc.bootstrap(**two, mixture=[0.7, 0.3], n_resamples=10, random_seed=1).mixture_summary()
    assert_allclose(table[["lower", "upper"]], [[0.7, 0.7], [0.3, 0.3]])


def test_the_report_of_a_point_fit_shows_the_bootstraps_intervals(two, unwarned):
    *_, table, picture = Sections(record_of(bc.scls(**two))).mixture()
    expected = bc.bootstrap(**two, n_resamples=399, random_seed=0).mixture_summary()
    assert_allclose(table, expected)
    segments = np.array(picture.draw().collections[0].get_segments())
    assert_allclose(segments[..., 0], expected[["lower", "upper"]])


def test_a_vague_prior_does_not_pull_the_interval_off_an_even_mixture(unwarned):
    data = study.simulate(study.DESIGNS["correlated, B = I"], 60, np.random.default_rng([1058, 60, 0]))
    fit = bc.fit(**data, **study.SHORT_CHAINS, random_seed=1)
    record = record_of(fit)
    assert record.weight_interval(record.transitions, 0.95)[1].min() < 0.4  # by the draws alone
    assert (fit.mixture["lower"] < 0.5).all() and (fit.mixture["upper"] > 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dirichlet", "robust", "bootstrap"])
def test_intervals_hold_weights_at_and_near_zero(method):
    found = study.coverage(10, ["no weight", "a weight near zero"], [60], [method])
    assert found["covers", method].mean() >= 0.9
    assert found["width", method].loc["a weight near zero", 60] < 0.3
