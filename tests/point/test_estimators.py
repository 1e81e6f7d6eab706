"""The contract of every point estimator, and their oracles."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import quadprog
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import rel_entr

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.point import divergence
from tests.helpers import sample, seeds, slsqp

ESTIMATORS = {"scls": bc.scls, "tflr": bc.tflr, "median": bc.median_regression}
every = pytest.mark.parametrize("estimator", ESTIMATORS.values())
REAL = {
    "education": ("father_*", "mother_*"),
    "white_cells": ("micro_*", "image_*"),
    "france_2017": ("second_*", "first_*"),
}


def test_the_papers_education_matrices(shared):
    data = {"data": shared / "education.csv", "y": "father_*", "x": "mother_*"}
    printed = {
        bc.scls: [[0.9014, 0.0559, 0.0428], [0, 0.9409, 0.0591], [0, 0.0737, 0.9263]],
        bc.tflr: [[0.9113, 0.0512, 0.0375], [0, 0.9054, 0.0946], [0, 0.1415, 0.8585]],
    }
    for estimator, matrix in printed.items():
        assert estimator(**data).coef.round(4).to_numpy().tolist() == matrix


@pytest.mark.parametrize("name", REAL)
def test_reference_values_from_r(shared, name):
    reference = json.loads((shared / "reference_values.json").read_text())[name]
    data = {"data": shared / f"{name}.csv", "y": REAL[name][0], "x": REAL[name][1]}
    assert_allclose(bc.scls(**data).coef, reference["scls"], atol=1e-6)
    for method, key in {
        "scls": "scls_squared_loss",
        "tflr": "tflr_kld",
        "median": "median_absolute_loss",
    }.items():
        assert ESTIMATORS[method](**data).loss <= reference[key] + 1e-6


@every
@given(seeds)
def test_order_and_scale_do_not_matter(estimator, seed):
    (y, x), rng = sample(seed, 25, 3, 4), np.random.default_rng(seed)
    rows, left, right = rng.permutation(25), rng.permutation(3), rng.permutation(4)
    moved = estimator(y=y[rows][:, right] * rng.uniform(200, 900, (25, 1)), x=7 * x[rows][:, left])
    plain = estimator(y=y, x=x)
    assert_allclose(moved.coef, plain.coef.to_numpy()[left][:, right], atol=2e-5)
    assert plain.coef.min(axis=None) >= 0 and np.allclose(plain.coef.sum(axis=1), 1)


@every
def test_a_perfect_fit_is_recovered(estimator):
    b, x = bc.examples.matrix("B5"), sample(0)[1]
    found = estimator(y=x @ b, x=x)
    assert_allclose(found.coef, b, atol=1e-6)
    assert found.loss < 1e-6


@every
def test_a_weight_repeats_a_row(estimator):
    (y, x), weights = sample(1), np.arange(40) % 3 + 1
    repeated = estimator(y=y.repeat(weights, axis=0), x=x.repeat(weights, axis=0))
    weighted = estimator(y=y, x=x, weights=weights)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert weighted.loss == pytest.approx(repeated.loss)


@every
def test_power_fits_the_transformed_response_and_predicts_shares(estimator):
    y, x = sample(2)
    powered, plain = estimator(y=y, x=x, power=0.5), estimator(y=bc.closure(np.sqrt(y)), x=x)
    assert_allclose(powered.coef, plain.coef, atol=1e-7)
    assert_allclose(powered.predict(x=x), bc.closure(plain.predict(x=x) ** 2), atol=1e-7)
    y[3] = 0, 0.5, 0.5
    for power in (0, -1):
        with pytest.raises(bc.InputError, match="zero"):
            estimator(y=y, x=x, power=power)


@every
def test_impossible_cells(estimator):
    y, x = sample(3)
    assert estimator(y=y, x=x, impossible=[("x1", "y2")]).coef.loc["x1", "y2"] == 0
    x[7] = 1, 0, 0
    with pytest.raises(bc.InputError, match="row 7 has a positive share of 'y2'"):
        estimator(y=y, x=x, impossible={"x1": "y2"})


@every
def test_singular_predictors_reach_the_minimum_and_are_named(estimator):
    y, x = sample(4)
    with pytest.warns(bc.IdentificationWarning, match="'x4'"):
        absent = estimator(y=y, x=np.c_[x, np.zeros(40)])
    with pytest.warns(bc.IdentificationWarning):
        repeated = estimator(y=y, x=np.c_[x[:, :2], x[:, 2] / 2, x[:, 2] / 2])
    assert (absent.unidentified, repeated.unidentified) == (("x4",), ("x3", "x4"))
    assert_allclose(absent.coef.loc["x4"], 1 / 3, atol=1e-6)
    assert_allclose([absent.loss, repeated.loss], estimator(y=y, x=x).loss, rtol=1e-7)
    with pytest.warns(bc.IdentificationWarning, match="prediction"):
        absent.predict(x=[0, 0, 0.5, 0.5])


@given(seeds, st.integers(1, 12))
def test_scls_and_tflr_match_slsqp_even_with_few_rows_and_zeros(seed, n):
    y, x = (bc.closure(values.round(1) + np.eye(values.shape[1])[0] * 0.1) for values in sample(seed, n, 4))
    with quiet():
        least, divergent = (each(y=y, x=x, checks=False) for each in (bc.scls, bc.tflr))
    assert least.converged and divergent.converged
    assert least.loss == pytest.approx(slsqp(lambda b: ((y - x @ b) ** 2).sum(), [4], 3), abs=1e-7)
    assert divergent.loss == pytest.approx(rel_entr(y, x @ divergent.coef.to_numpy()).sum(), abs=1e-9)
    assert divergent.loss <= slsqp(lambda b: rel_entr(y, x @ b).sum(), [4], 3) + 1e-6


def test_median_regression_matches_the_primal_programme():
    y, x = sample(5, 20)
    cells, sums = np.kron(x, np.eye(3)), np.kron(np.eye(3), np.ones(3))
    equations = np.block([[cells, np.eye(60), -np.eye(60)], [sums, np.zeros((3, 120))]])
    primal = linprog(np.r_[np.zeros(9), np.ones(120)], A_eq=equations, b_eq=np.r_[y.ravel(), np.ones(3)])
    assert bc.median_regression(y=y, x=x).loss == pytest.approx(primal.fun, abs=1e-8)


@pytest.mark.parametrize("concentration", [0.3, 1, 3000])
def test_the_structured_solvers_match_quadprog(concentration):
    rng = np.random.default_rng(6)
    x, y = rng.dirichlet(np.full(16, concentration), 200), rng.dirichlet(np.ones(16), 200)
    x[:, 1] = x[:, 0] * rng.uniform(0.999, 1.001, 200) if concentration == 1 else x[:, 1]
    x = bc.closure(x)
    limits = np.c_[np.kron(np.eye(16), np.ones((16, 1))), np.eye(256)]
    dense = quadprog.solve_qp(
        np.kron(x.T @ x, np.eye(16)), (x.T @ y).ravel(), limits, 1.0 * (np.arange(272) < 16), 16
    )
    assert_allclose(bc.scls(y=y, x=x).coef.to_numpy().ravel(), dense[0], atol=1e-6)


def test_tflr_says_when_it_does_not_converge(monkeypatch, education):
    monkeypatch.setattr(divergence, "MAX_ITERATIONS", 1)
    with pytest.warns(bc.ConvergenceWarning):
        assert not bc.tflr(**education).converged


@pytest.mark.parametrize("seed", range(5))
def test_several_predictors_reach_the_joint_minimum(seed):
    table = bc.examples.two_predictors(60, random_seed=seed)
    y, x = table.filter(like="y").to_numpy(), table.iloc[:, :7].to_numpy()
    scls = partial(bc.scls, data=table, y="y*")
    both = scls(x={"u": "u*", "v": "v*"})
    assert both.loss == pytest.approx(slsqp(lambda c: ((y - x @ c) ** 2).sum(), [3, 4], 3), abs=1e-8)
    rivals = [scls(x={"u": "u*", "v": "v*"}, mixture="equal"), scls(x="u*"), scls(x="v*")]
    assert both.loss <= min(rival.loss for rival in rivals) + 1e-10
    assert ((y - both.predict().to_numpy()) ** 2).sum() == pytest.approx(both.loss)
    divergent = bc.tflr(data=table, y="y*", x={"u": "u*", "v": "v*"})
    assert divergent.loss <= slsqp(lambda c: rel_entr(y, x @ c).sum(), [3, 4], 3) + 1e-6


def test_the_identified_range_is_where_the_loss_is_flat(two):
    free = bc.scls(**two)
    low, high = free.mixture.loc["u", ["identified_min", "identified_max"]]
    for weight, flat in [(low + 1e-4, True), (high - 1e-4, True), (low - 0.02, False), (high + 0.02, False)]:
        assert (bc.scls(**two, mixture=[weight, 1 - weight]).loss < free.loss + 1e-8) == flat


def test_identical_predictors_could_have_any_weights():
    y, x = sample(8)
    with pytest.warns(bc.IdentificationWarning):
        table = bc.scls(y=y, x={"a": x, "b": x}).mixture
    assert table[["identified_min", "identified_max"]].to_numpy().tolist() == [[0, 1], [0, 1]]


def test_categories_give_the_cross_table():
    rng = np.random.default_rng(7)
    table = pd.DataFrame({"was": rng.choice(list("ab"), 90), "is": rng.choice(list("pqr"), 90)})
    expected = pd.crosstab(table["was"], table["is"], normalize="index")
    for estimator in (bc.scls, bc.tflr):
        found = estimator(data=table, y="is", x="was")
        assert_allclose(found.coef, expected, atol=1e-7)
        assert_allclose(found.predict(x=["b"]).iloc[0], expected.loc["b"], atol=1e-7)


def test_contrast_is_a_difference_of_predictions(education):
    found = bc.scls(**education)
    before, after = found.predict(x=[[0.3, 0.3, 0.4], [0.4, 0.2, 0.4]]).to_numpy()
    assert_allclose(found.contrast(increase="mother_low", decrease="mother_medium", by=0.1), after - before)
