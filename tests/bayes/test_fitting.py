"""Sampled posteriors against quadrature, conjugacy, importance sampling and simulation."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayescoda as bc
from bayescoda.point.result import record_of
from tests.helpers import of_class, sample
from tests.point.test_estimators import REAL

pytestmark = pytest.mark.usefixtures("unwarned")


@cache
def _by_quadrature(likelihood):
    """The posterior mean and sd of each cell in B's first column."""
    y, x = sample(3, 8, 2, 2)
    grid = (np.arange(60) + 0.5) / 60
    axes = np.meshgrid(grid, grid, np.linspace(-6, 9, 80), sparse=True)
    first, second, log_noise = (axis[..., None] for axis in axes)
    mean = x[:, 0] * first + x[:, 1] * second
    noise = np.exp(log_noise)
    if likelihood == "dirichlet":
        rows = stats.beta.logpdf(y[:, 0], noise * mean, noise * (1 - mean))
        noise_prior = stats.norm.logpdf(log_noise, np.log(100), 2)
    else:
        rows = stats.norm.logpdf(np.sqrt(2) * (y[:, 0] - mean), 0, noise)
        noise_prior = stats.norm.logpdf(log_noise, np.log(0.05), 1.5)
    weights = special.softmax(rows.sum(-1, keepdims=True) + noise_prior + np.log(first))
    moments = {}
    for part, values in (("x1", first), ("x2", second)):
        centre = (weights * values).sum()
        moments[part] = centre, np.sqrt((weights * (values - centre) ** 2).sum())
    return moments


@pytest.mark.parametrize(
    ("likelihood", "sampler"), [("dirichlet", "nutpie"), ("gaussian", "nutpie"), ("dirichlet", "pymc")]
)
def test_a_small_posterior_matches_quadrature(likelihood, sampler):
    y, x = sample(3, 8, 2, 2)
    model = bc.Model(y=y, x=x, likelihood=likelihood, prior=[[2, 1], [1, 1]])
    draws = 16_000 if sampler == "nutpie" else 4000  # the Gaussian's sd has long tails with so few rows
    # On one core, the kernels that Numba compiles for PyMC stay in this process for later tests.
    table = model.fit(sampler=sampler, chains=2, cores=1, draws=draws, tune=300, random_seed=1).summary()
    for part, (centre, sd) in _by_quadrature(likelihood).items():
        assert table.loc[(part, "y1"), "mean"] == pytest.approx(centre, abs=0.06 * sd)
        assert table.loc[(part, "y1"), "sd"] == pytest.approx(sd, rel=0.05)


def test_categories_on_both_sides_are_conjugate():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"was": rng.choice(list("ab"), 40), "is": rng.choice(list("pqr"), 40)})
    fit = bc.fit(data=table, y="is", x="was", prior=2, random_seed=1)
    counts = pd.crosstab(table["was"], table["is"]).to_numpy() + 2
    lower = stats.beta.ppf(0.025, counts, counts.sum(axis=1, keepdims=True) - counts)
    assert_allclose(fit.coef, bc.closure(counts), atol=0.006)
    assert_allclose(fit.summary()["lower"], lower.ravel(), atol=0.012)
    assert "precision" not in fit.idata.posterior


def test_two_predictors_match_importance_sampling():
    """With few labels the prior is a good proposal. This checks the moves along the ridge.

    v has no effect, so its weight comes near zero.
    """
    rng = np.random.default_rng(1)
    size = 400_000
    u = rng.dirichlet([0.5] * 2, 14)
    v = rng.dirichlet([0.5] * 3, 14)
    y = np.eye(2)[u.argmax(axis=1)]
    b = rng.beta(2, 1.5, (size, 5))
    a = rng.random((size, 1))
    mean = a * (b[:, :2] @ u.T) + (1 - a) * (b[:, 2:] @ v.T)
    weights = np.where(y[:, 0], mean, 1 - mean).prod(axis=1)
    model = bc.Model(y=y, x={"u": u, "v": v}, prior=[2, 1.5])
    fits = [model.fit(draws=1000, target_accept=0.9, random_seed=seed) for seed in range(1, 8)]
    found = np.median([[*fit.coef["y1"], fit.mixture.loc["u", "estimate"]] for fit in fits], axis=0)
    assert_allclose(found, np.average(np.c_[b, a], 0, weights), atol=0.012)
    assert all(fit.diagnostics.ok for fit in fits)


@pytest.mark.parametrize("likelihood", ["dirichlet", "gaussian"])
@pytest.mark.parametrize("name", REAL)
def test_real_data_converge(shared, name, likelihood):
    y, x = REAL[name]
    found = bc.fit(data=shared / f"{name}.csv", y=y, x=x, likelihood=likelihood, random_seed=1).diagnostics
    assert found.ok and found.max_rhat <= 1.01 and found.divergences == 0


@pytest.mark.parametrize(("name", "digits"), [("B10", None), ("B5", 2)])
def test_with_zeros_the_posterior_mean_is_as_close_as_scls(name, digits):
    errors = []
    for seed in range(8):
        table = bc.examples.simulate(name, 100, random_seed=seed)
        table = table.round(digits) if digits else table
        fit = bc.fit(data=table, y="y*", x="x*", chains=2, draws=400, random_seed=seed)
        errors.append(
            [np.abs(f.coef.to_numpy() - bc.examples.matrix(name)).mean() for f in (fit, fit.reference)]
        )
    posterior, scls = np.mean(errors, axis=0)
    assert posterior <= scls


@pytest.mark.slow
@pytest.mark.parametrize("district", ["nz_2002_01", "nz_2020_30"])
def test_unpooled_districts_converge_or_say_not(shared, district, unwarned):
    path = shared / "elections" / f"{district}.csv"
    fit = bc.fit(data=path, y="candidate_*", x="party_*", likelihood="dirichlet_multinomial", random_seed=1)
    assert fit.diagnostics.ok != (bool(of_class(unwarned, bc.ConvergenceWarning)))
    assert bc.jsd(record_of(fit).design.rows.y, fit.predict().to_numpy()).mean() < 0.05


def test_small_units_count_for_less():
    x = np.tile(np.eye(2), (10, 1))
    y = np.where(np.arange(20)[:, None] < 10, [800, 200], [0, 2])
    fit = bc.fit(y=y, x=x, likelihood="dirichlet_multinomial", checks=False, random_seed=1)
    assert (fit.coef["y1"] > 0.7).all() and np.allclose(fit.reference.coef["y1"], 0.4)


def test_an_extension_changes_the_posterior_as_it_should(education, fit):
    model = bc.Model(**education)
    with model.pymc_model as extended:
        pm.Normal("survey", extended["B"][2, 2], 0.05, observed=0.8)
        pm.Deterministic("gap", extended["B"][0, 0] - extended["B"][2, 2])
    drawn = model.fit(chains=2, draws=1000, tune=250, random_seed=1).idata.posterior
    before = fit.idata.posterior["B"].values[..., 2, 2]
    expected = np.average(before, weights=stats.norm.pdf(0.8, before, 0.05))
    assert drawn["B"].values[..., 2, 2].mean() == pytest.approx(expected, abs=0.006)
    assert drawn["B"].values[..., 2, 2].std() < 0.85 * before.std() and "gap" in drawn
