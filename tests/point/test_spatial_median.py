import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.point import spatial_median
from tests.helpers import sample, seeds, slsqp


@settings(max_examples=10)
@given(seeds, st.integers(12, 40), st.integers(2, 4), st.integers(3, 4), st.booleans())
def test_a_general_optimiser_finds_the_same_minimum(seed, n, p, d, two_predictors):
    y, x = sample(seed, n, p, d)
    blocks = {"u": x, "v": sample(seed + 1, n, 2)[1]} if two_predictors else {"u": x}
    weights = np.random.default_rng(seed).uniform(0.2, 5, n)
    stacked = np.hstack(list(blocks.values()))

    def loss(c):
        return weights @ np.sqrt(((y - stacked @ c) ** 2).sum(axis=1) + 1e-16)

    with quiet():
        fit = bc.spatial_median_regression(y=y, x=blocks, weights=weights, checks=False)
    assert fit.converged
    assert fit.loss == pytest.approx(weights @ np.linalg.norm(y - fit.predict(), axis=1))
    assert fit.loss == pytest.approx(slsqp(loss, [each.shape[1] for each in blocks.values()], d), rel=1e-5)


@given(seeds, st.integers(10, 200))
def test_with_two_parts_it_is_the_median_regression(seed, n):
    """Both residuals of a row then have one size, and a linear programme gives the exact minimum."""
    y, x = sample(seed, n, d=2)
    ours = bc.spatial_median_regression(y=y, x=x, checks=False)
    exact = bc.median_regression(y=y, x=x, checks=False)
    assert ours.loss == pytest.approx(exact.loss / np.sqrt(2), rel=3e-7)


def test_it_ignores_a_minority_of_wild_rows():
    rng = np.random.default_rng(0)
    b = rng.dirichlet(np.ones(3), 4)
    x = rng.dirichlet(np.ones(4), 200)
    y = x @ b
    y[:30] = rng.dirichlet(np.ones(3), 30)
    assert_allclose(bc.spatial_median_regression(y=y, x=x).coef, b, atol=1e-6)
    assert abs(bc.scls(y=y, x=x).coef - b).max(axis=None) > 0.03


@pytest.mark.parametrize("weight", [1e3, 1e4, 1e6])
def test_a_heavy_row_does_not_drown_the_others(weight):
    """The fit passes through that row, so its weight no longer matters. SLSQP gives this loss."""
    weights = np.where(np.arange(31) == 1, weight, 1)
    with quiet():
        fit = bc.spatial_median_regression(
            data=bc.examples.education(), y="father_*", x="mother_*", weights=weights
        )
    assert fit.converged
    assert fit.loss == pytest.approx(4.4435, abs=1e-4)


def test_it_warns_if_it_stops_short(monkeypatch):
    monkeypatch.setattr(spatial_median, "_MOST_STEPS", 2)
    y, x = sample(0)
    with pytest.warns(bc.ConvergenceWarning):
        fit = bc.spatial_median_regression(y=y, x=x)
    assert not fit.verdict.trusted
