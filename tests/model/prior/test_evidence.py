"""The Gaussian factor that stands for earlier rows, against rejection sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayescoda.model.prior.drawing import draw_rows
from bayescoda.model.prior.evidence import Evidence
from bayescoda.simplex.arrays import draw_dirichlet

PRIOR = np.array([[0.4, 0.4, 0.4], [2, 1, 0]])
CENTRE = np.array([[0.7, 0.3, 0], [0.4, 0.6, 0]])  # on the boundary
# The mean of the two rows is known far better than their difference.
CURVATURE = -np.kron(np.array([[40, 32], [32, 40]]), np.eye(3))
KNOWN = Evidence(CENTRE, np.zeros(6), CURVATURE, n_rows=10)


def by_rejection(weight):
    rng = np.random.default_rng(0)
    b = draw_dirichlet(rng, np.broadcast_to(PRIOR, (300_000, 2, 3)))
    steps = (b - CENTRE).reshape(-1, 6)
    return b[np.log(rng.random(len(b))) < weight * np.einsum("ni,ij,nj->n", steps, CURVATURE, steps) / 2]


@pytest.mark.parametrize("weight", [1, 0.1])
def test_the_factor_is_recovered_from_draws_and_drawn_from(weight):
    found = Evidence.of(by_rejection(1), PRIOR, 10).discounted(weight)
    ours = draw_rows(np.random.default_rng(1), PRIOR, found, 3000).reshape(-1, 6)
    exact = by_rejection(weight).reshape(-1, 6)
    assert not ours[:, 5].any() and found.n_rows == 10 * weight
    ours = ours[:, :5]
    exact = exact[:, :5]
    assert_allclose((ours.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0), 0, atol=0.1)
    assert_allclose(ours.std(axis=0), exact.std(axis=0), rtol=0.1)
    assert_allclose(np.corrcoef(ours.T), np.corrcoef(exact.T), atol=0.08)


def test_draws_of_the_prior_itself_carry_no_evidence():
    b = draw_dirichlet(np.random.default_rng(0), np.broadcast_to(PRIOR, (20_000, 2, 3)))
    assert Evidence.of(b, PRIOR, 0).log_factor(b)[0].std() < 0.1 < KNOWN.log_factor(b)[0].std()


def test_reordering_the_cells_leaves_the_factor_alone():
    rng = np.random.default_rng(0)
    evidence = Evidence(CENTRE, rng.normal(size=6), CURVATURE * np.outer(*[np.arange(6)] * 2), 10)
    b = rng.dirichlet(np.ones(3), (5, 2))
    order = np.ix_([1, 0], [1, 2, 0])
    moved = evidence.reordered(np.arange(6).reshape(2, 3)[order])
    assert_allclose(moved.log_factor(b[:, *order])[0], evidence.log_factor(b)[0])
