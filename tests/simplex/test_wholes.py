import numpy as np
import pytest
from hypothesis import given, strategies as st

import bayescoda as bc
from bayescoda.simplex.wholes import whole_of
from tests.helpers import seeds


@given(seeds, st.integers(2, 60), st.integers(1, 300), st.sampled_from([1, 100]))
def test_shares_rounded_to_whole_percentages_are_shares(seed, parts, rows, whole):
    percentages = np.rint(100 * np.random.default_rng(seed).dirichlet(np.full(parts, 6), rows))
    assert whole_of(percentages.sum(axis=1) * whole / 100, parts) == whole


@given(seeds, st.integers(2, 20))
def test_counts_of_about_a_hundred_are_counts(seed, parts):
    assert whole_of(np.random.default_rng(seed).poisson(100, 60), parts) is None


def test_a_mistyped_row_leaves_shares_shares_but_a_tally_among_individuals_is_a_count():
    assert whole_of(np.r_[np.full(40, 100), 127], 3) == 100
    assert whole_of(np.r_[np.ones(40), 500], 3) is None


def test_the_count_likelihood_suspects_percentages_of_many_parts():
    rng = np.random.default_rng(8)
    y = np.rint(100 * rng.dirichlet([6] * 10, 400))
    assert np.abs(y.sum(axis=1) - 100).max() > 2
    with pytest.warns(bc.DataWarning, match="percentages"):
        bc.Model(y=y, x=rng.dirichlet([2] * 3, 400), likelihood="dirichlet_multinomial")
