"""Where a part is absent, and how a share stays above zero."""

import numpy as np
from numpy.testing import assert_allclose

from bayescoda.answers.totals.spread import is_present, not_below_zero


def test_a_tiny_party_is_present_where_it_has_no_votes_by_chance_and_a_regional_one_is_not():
    rng = np.random.default_rng(0)
    regional = np.where(np.arange(200) < 20, 0.4, 0)
    mean = np.c_[1 - regional - 0.0003, regional, np.full(200, 0.0003)]
    votes = rng.multinomial(1500, mean)
    present = is_present(votes / 1500, np.full(200, 1500), mean, np.ones(200))
    assert (votes[:, 2] == 0).sum() > 100 and present[:, 2].all()
    assert (present[:, 1] == (regional > 0)).all()


def test_keeping_shares_above_zero_gives_a_weak_party_no_votes():
    expected = np.array([0.0005, 0.005, 0.02, 0.3])
    scores = np.random.default_rng(0).standard_normal((40_000, 4))
    shares = not_below_zero(expected, np.full(4, 0.01), scores)
    assert shares.min() == 0
    assert_allclose(shares.mean(axis=0), expected, rtol=0.05)
