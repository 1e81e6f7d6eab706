"""The surface's basis, against scikit-learn's Matérn covariance."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import Matern

from bayescoda.simplex.matern import Process

seeds, dimensions = st.integers(0, 999), st.integers(1, 5)


def centred_covariance(points, fitted):
    """Of f(point) less the mean of f over the fitted points."""
    contrasts = np.c_[np.eye(len(points)), np.full((len(points), len(fitted)), -1 / len(fitted))]
    return contrasts @ Matern(nu=1.5)(np.r_[points, fitted]) @ contrasts.T


@settings(max_examples=15)
@given(seeds, dimensions)
def test_the_functions_carry_the_covariance_and_the_rest_is_what_they_leave(seed, count):
    rng = np.random.default_rng(seed)
    fitted, new = rng.normal(size=(2, 40, count)) / np.sqrt(count)
    process = Process.over(fitted, np.ones(40), 40)
    values = process.at(fitted)[0]
    assert_allclose(values @ values.T, centred_covariance(fitted, fitted), atol=0.01)
    values, rest = process.at(3 * new)
    assert_allclose((values**2).sum(axis=1) + rest, np.diag(centred_covariance(3 * new, fitted)), atol=1e-6)


@settings(max_examples=15)
@given(seeds, dimensions, st.sampled_from([30, 1000]))
def test_neither_order_nor_repetition_changes_the_basis(seed, count, n):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(n, count)), rng.integers(1, 4, n)
    repeated = rng.permutation(np.repeat(points, weights, axis=0))[:, ::-1]
    ours, theirs = Process.over(points, weights, 12), Process.over(repeated, np.ones(len(repeated)), 12)
    assert_allclose(ours.at(points)[0], theirs.at(points[:, ::-1])[0], atol=1e-6)


@pytest.mark.parametrize("count", [1, 6])
def test_far_points_get_the_whole_variance_and_fitted_ones_little_more(count):
    fitted = np.random.default_rng(0).normal(size=(500, count)) / np.sqrt(count)
    process, points = Process.over(fitted, np.ones(500), 30), np.r_[fitted, 30 * fitted[:1] + 10]
    values, rest = process.at(points)
    added = (process.beyond(points, rest) ** 2).sum(axis=1)
    assert added[-1] == pytest.approx(rest[-1]) and added[-1] > 1 > 10 * np.median(added)
    assert (values[-1] ** 2).sum() < 0.5 * added[-1]
