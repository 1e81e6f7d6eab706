"""The regression of residuals, against the dense algebra of a multivariate normal."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from bayescoda.answers.totals import regression as module
from bayescoda.answers.totals.regression import Conditional, Regression
from bayescoda.answers.totals.units import Basis

RNG = np.random.default_rng(0)
N, GROUPS = 40, 6  # the last group has no rows
BASIS = Basis(
    np.c_[np.ones(N), RNG.normal(size=(N, 4))],
    np.array([0, 0, 1, 1]),
    np.array([0.3, 1, 0.5]),
    np.arange(N) % 5,
    GROUPS,
)
DESIGN = np.c_[BASIS.columns, np.eye(GROUPS)[BASIS.group]]
TERMS = np.c_[np.ones(N), RNG.lognormal(size=N), np.zeros(N)]
TARGET = DESIGN @ RNG.normal(0, 0.5, 11) + RNG.normal(0, 0.5, N)


@pytest.fixture(scope="module")
def fitted():
    return Regression.fitted(BASIS, TARGET, TERMS, np.ones(N))


def covariances(fitted, log_sds):
    sds = np.exp(log_sds)
    prior = np.diag(np.r_[module._INTERCEPT_SD, sds[BASIS.source], np.full(GROUPS, sds[-2])] ** 2)
    return prior, DESIGN @ prior @ DESIGN.T + np.diag(sds[-1] ** 2 / fitted.sums.weights)


def test_the_cost_is_minus_the_log_posterior_of_the_sds(fitted):
    def gap(log_sds):
        likelihood = multivariate_normal.logpdf(TARGET, cov=covariances(fitted, log_sds)[1])
        return fitted._cost(log_sds) + likelihood + norm.logpdf(log_sds, fitted.prior_medians).sum()

    assert np.ptp([gap(each) for each in np.random.default_rng(1).normal(size=(5, 4))]) < 1e-6


def test_the_slopes_are_those_of_the_cost(fitted):
    weighted = replace(fitted, frequencies=np.arange(N) % 3 + 1.0)
    for log_sds in np.random.default_rng(2).normal(size=(5, 4)):
        rises = [weighted._cost(log_sds + step) - weighted._cost(log_sds - step) for step in 1e-3 * np.eye(4)]
        assert_allclose(weighted._slopes(log_sds), np.array(rises) / 2e-3, rtol=1e-4, atol=1e-3)


def test_draws_have_the_conjugate_mean_and_covariance(fitted):
    prior, whole = covariances(fitted, fitted.log_sds)
    gain = prior @ DESIGN.T @ np.linalg.inv(whole)
    products = (np.tile(each[:, None], 40_000) for each in fitted.sums.against(TARGET))
    normals = np.random.default_rng(1).standard_normal((len(prior), 40_000))
    draws = np.vstack(Conditional(fitted.sums, fitted.log_sds).effects(*products, normals))
    assert_allclose(draws.mean(axis=1), gain @ TARGET, atol=0.01)
    assert_allclose(np.cov(draws), prior - gain @ DESIGN @ prior, atol=0.005)


def test_scores_are_those_of_leaving_each_row_out(fitted):
    inverse = np.linalg.inv(covariances(fitted, fitted.log_sds)[1])
    assert_allclose(fitted.scores, inverse @ TARGET / np.sqrt(inverse.diagonal()), rtol=1e-5)


def test_frequencies_are_repeated_rows():
    frequencies = np.arange(N) % 3 + 1
    rows = np.repeat(np.arange(N), frequencies)
    weighted = Regression.fitted(BASIS, TARGET, TERMS, frequencies)
    repeated = Regression.fitted(BASIS.take(rows), TARGET[rows], TERMS[rows], np.ones(len(rows)))
    assert_allclose(weighted.scores[rows], repeated.scores, atol=1e-3)


def test_a_wild_row_loses_its_weight(fitted):
    wild = Regression.fitted(BASIS, TARGET + 50 * (np.arange(N) == 3), TERMS, np.ones(N))
    moved = np.delete(wild.left_out[0] - fitted.left_out[0], 3)  # at its full weight, by about 5
    assert wild.trust[3] < 0.01 and abs(moved).max() < 0.25
