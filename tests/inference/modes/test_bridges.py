"""Bridges between modes, against mixtures whose valleys and masses are known."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from bayescoda.inference.compiled import c_density, nutpie_link
from bayescoda.inference.modes.bridges import Bridges, bridge, deepest_valley, evenly_by_weight
from bayescoda.model.kernels.addresses import LOG_DENSITY
from tests.helpers import seeds
from tests.model.test_density import evaluated

SIZE, SHARE, GAP = 16, 0.2, 10.0
ACROSS = np.r_[0.5, -0.5, 0.5, 0.5, np.zeros(SIZE - 4)]


@pytest.fixture(scope="module")
def mixture():
    """Two standard normals. One is at zero, and the lesser lies GAP away."""

    @numba.cfunc(LOG_DENSITY)
    def logp(size, point, gradient, value, _table):
        position, squares = 0.0, 0.0
        for i in range(size):
            position, squares = position + ACROSS[i] * point[i], squares + point[i] ** 2
        log_odds = np.log(SHARE / (1 - SHARE)) + GAP * position - GAP**2 / 2
        value[0] = np.logaddexp(0.0, log_odds) - squares / 2
        for i in range(size):
            gradient[i] = GAP * ACROSS[i] / (1 + np.exp(-log_odds)) - point[i]
        return 0

    return c_density.Density(logp, c_density._compile_copy(), np.zeros(1), SimpleNamespace(sizes=[SIZE]))


def test_the_machine_code_adds_the_lift_and_its_slope(mixture):
    rng = np.random.default_rng(0)
    bridges = Bridges(rng.normal(0, 0.3, (3, SIZE)), rng.normal(size=(3, 5)), rng.random((3, 5)))
    point, steps = rng.normal(size=SIZE), 1e-6 * np.eye(SIZE)
    plain, lifted = evaluated(mixture, point), evaluated(c_density.bridged(mixture, bridges), point)
    assert_allclose(lifted[0] - plain[0], bridges.lift(point))
    slopes = (bridges.lift(point + steps) - bridges.lift(point - steps)) / 2e-6
    assert_allclose(lifted[1] - plain[1], slopes, atol=1e-7)


def test_chains_that_never_meet_are_brought_to_the_true_masses(mixture):
    def draw(density, starts, seed):
        settings = {"draws": 5000, "tune": 300, "chains": 4, "cores": 1, "progress_bar": False}
        return nutpie_link.sample(density, list(starts), seed=seed, target_accept=0.9, **settings)[0]

    points, weights = draw(mixture, np.outer([0, 0, GAP, GAP], ACROSS) + 0.1, 0), np.ones((4, 5000))
    assert sorted((points @ ACROSS > GAP / 2).mean(axis=1).round(1)) == [0, 0, 1, 1]
    known = []
    for seed in (1, 2):
        bridges = bridge(points, weights, known)
        points = draw(c_density.bridged(mixture, bridges), points[:, -1], seed)
        weights, known = np.exp(-bridges.lift(points)), bridges.sides(points)
    kept = np.take_along_axis(points @ ACROSS, evenly_by_weight(weights, 1000), axis=1)
    lesser = kept > GAP / 2
    assert_allclose(lesser.mean(axis=1), SHARE, atol=0.1)
    assert_allclose(lesser.mean(), SHARE, atol=0.05)
    assert stats.kstest((kept - GAP * lesser).ravel(), "norm").statistic < 0.04


def _chains(rng, memory):
    noise = rng.normal(size=(4, 1100, SIZE)) * np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=1)[:, 100:]


@pytest.mark.parametrize("seed", range(5))
def test_one_mode_loses_next_to_no_draws_to_a_bridge(seed):
    points = _chains(np.random.default_rng(seed), 0.7)
    points[..., 0], points[..., 1] = np.exp(points[..., 0] / 2), 3.0  # one is skewed, and one is constant
    found = bridge(points, np.ones((4, 1000)))  # a clump in a tail can pass for a mode
    assert found is None or np.exp(found.lift(points)).mean() < 1.1


def test_the_lift_is_as_high_as_the_valley_is_deep():
    points = _chains(np.random.default_rng(0), 0) + (np.arange(1000) // 50 % 2)[:, None] * 6 * ACROSS
    lift = bridge(points, np.ones((4, 1000))).lift(np.outer([0, 3, 6], ACROSS))
    depth = np.log(stats.norm.pdf(0) / (2 * stats.norm.pdf(3)))
    assert max(lift[0], lift[2]) < 0.1 and depth - 1 < lift[1] < depth


def test_a_bridge_that_works_is_kept():
    """Its chains cross at every draw, so that any other direction is slower."""
    rng = np.random.default_rng(0)
    points, side = _chains(rng, 0.9), rng.random((4, 1000)) < 0.5
    points[..., 0] = rng.normal(6 * side)
    assert bridge(points, np.ones((4, 1000)), [points[..., 0] > 2]).lift(3 * np.eye(SIZE)[0]) > 2.5


@given(seeds, st.integers(1, 60), st.integers(1, 60))
def test_each_draw_is_kept_as_often_as_its_weight_asks(seed, length, count):
    weights = np.exp(-np.random.default_rng(seed).exponential(3, (2, length)))
    for places, chain in zip(evenly_by_weight(weights, count), weights, strict=True):
        assert (np.diff(places) >= 0).all()
        assert np.abs(np.bincount(places, minlength=length) - count * chain / chain.sum()).max() <= 1


@given(seeds, st.integers(1, 4), st.integers(30, 200), st.sampled_from([0, 0.5, 0.99, 1]), st.floats(0, 9))
def test_any_chains_give_a_finite_lift_that_is_never_negative(seed, chains, length, stuck, gap):
    rng = np.random.default_rng(seed)
    moved = np.maximum.accumulate(np.arange(length) * (rng.random(length) >= stuck))
    points = rng.standard_t(2, (chains, length, 5))[:, moved] + gap * np.arange(chains)[:, None, None]
    found = bridge(points, np.exp(-rng.exponential(2, (chains, length))), [points[..., 0] > 0])
    assert np.isfinite(deepest_valley(points))
    assert found is None or (np.isfinite(found.lift(points)).all() and (found.heights >= 0).all())
