import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import bayescoda as bc
from bayescoda.simplex.wholes import were_counts, whole_of, whole_of_part
from tests.helpers import seeds


@given(seeds, st.integers(2, 60), st.integers(1, 300), st.sampled_from([1, 100]))
def test_shares_rounded_to_whole_percentages_are_shares(seed, parts, rows, whole):
    percentages = np.rint(100 * np.random.default_rng(seed).dirichlet(np.full(parts, 6), rows))
    assert whole_of(percentages.sum(axis=1) * whole / 100, parts) == whole


@given(seeds, st.integers(2, 20))
def test_counts_of_about_a_hundred_are_counts(seed, parts):
    assert whole_of(np.random.default_rng(seed).poisson(100, 60), parts) is None


def test_counts_are_known_again_after_closure_however_large():
    amounts = np.array([[1, 2, 4], [1e11 + 1, 3e11 + 7, 3], [1, 2.5, 3.5], [1e7 + 0.01, 1, 2]])
    sums = amounts.sum(axis=1)
    assert were_counts(amounts / sums[:, None], sums).tolist() == [True, True, False, False]


def test_a_mistyped_row_leaves_shares_shares_but_a_tally_among_individuals_is_a_count():
    assert whole_of(np.r_[np.full(40, 100), 127], 3) == 100
    assert whole_of(np.r_[np.ones(40), 500], 3) is None


def test_the_count_likelihood_suspects_percentages_of_many_parts():
    rng = np.random.default_rng(8)
    y = np.rint(100 * rng.dirichlet([6] * 10, 400))
    assert np.abs(y.sum(axis=1) - 100).max() > 2
    with pytest.warns(bc.DataWarning, match="percentages"):
        bc.Model(y=y, x=rng.dirichlet([2] * 3, 400), likelihood="dirichlet_multinomial")


@pytest.mark.parametrize(
    ("values", "whole"), [([0.2, 1], 1), ([0.2, 1.004], 100), ([40, np.nan, 100], 100), ([40, 101], None)]
)
def test_one_part_is_a_share_of_the_least_whole_that_holds_it(values, whole):
    assert whole_of_part(np.array(values)) == whole


def test_a_blank_does_not_hide_that_a_lone_column_may_be_counts():
    table = pd.DataFrame({"yes": [12, 40, np.nan, 71, 55], "a": [1, 4, 2, 8, 5], "b": [9, 5, 7, 3, 4]})
    with pytest.warns(bc.DataWarning) as caught:
        bc.scls(data=table, y=bc.parts("yes", complement=True), x=["a", "b"], missing="drop")
    assert "shares_or_counts" in [each.message.code for each in caught]
