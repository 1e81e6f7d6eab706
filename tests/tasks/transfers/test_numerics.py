import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bayescoda.tasks.transfers.margins import unit_bounds
from bayescoda.tasks.transfers.normal_fit import NormalFit
from bayescoda.tasks.transfers.raking import rake
from tests.helpers import seeds


@given(seeds)
def test_raking_keeps_the_odds_ratios_and_meets_both_margins(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8, 2)
    people = rng.poisson(rng.lognormal(0, 3, shape)) + np.eye(*shape)
    start, x, y = rng.lognormal(0, 4, (5, *shape)), people.sum(axis=1), people.sum(axis=0)
    tables, gap = rake(start, x, y)
    assert gap < 1e-7
    assert_allclose(tables.sum(axis=2), np.tile(x, (5, 1)), rtol=1e-6)
    assert_allclose(tables.sum(axis=1), np.tile(y, (5, 1)), rtol=1e-6)
    scaling = (tables / start)[:, :2, :2]
    assert_allclose(scaling[:, 0, 0] * scaling[:, 1, 1], scaling[:, 0, 1] * scaling[:, 1, 0])


@given(seeds)
def test_bounds_are_those_of_linear_programming(seed):
    people = np.random.default_rng(seed).integers(0, 9, (2, 3)) ** 2
    x, y = people.sum(axis=1), people.sum(axis=0)
    sums = np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])
    for sign, ours in zip((1, -1), unit_bounds(x[None], y[None], np.ones((2, 3), bool)), strict=True):
        ends = [sign * optimize.linprog(sign * cell, A_eq=sums, b_eq=np.r_[x, y]).fun for cell in np.eye(6)]
        assert_allclose(ours.ravel(), ends, atol=1e-8)


def test_the_normal_fit_has_scipys_density_and_its_own_gradient():
    rng = np.random.default_rng(0)
    x = rng.multinomial(900, rng.dirichlet([2, 2], 15)).astype(float)
    y = rng.multinomial(900, [0.3, 0.3, 0.4], 15).astype(float)
    model = NormalFit(x, y, np.ones((2, 3), bool), np.ones((1, 2, 3)), alike=True)

    def oracle(point):
        b, total = model.matrices(point), stats.norm(-4.6, 2).logpdf(point[-1])
        for people, counts in zip(x, y, strict=True):
            w = people * (1 + (people - 1) * np.exp(point[-1]))
            covariance = np.diag(w @ b) - (b.T * w) @ b
            total += stats.multivariate_normal((people @ b)[:2], covariance[:2, :2]).logpdf(counts[:2])
        return -total - np.log(b).sum()

    first, second = np.array([[0.5, -0.5, 0, 0.2, -0.4, 0.2, -3], [0, -0.3, 0.3, -0.2, -0.2, 0.4, -4]])
    assert model.loss(first)[0] - model.loss(second)[0] == pytest.approx(
        oracle(first) - oracle(second), abs=0.02
    )
    tilted = NormalFit(x, y, np.arange(6).reshape(2, 3) != 1, rng.lognormal(size=(15, 2, 3)), alike=True)
    numeric = optimize.approx_fprime(first[1:], lambda point: tilted.loss(point)[0], 1e-6)
    assert_allclose(tilted.loss(first[1:])[1], numeric, rtol=1e-3, atol=1e-3)
