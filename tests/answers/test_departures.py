import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln

import bayescoda as bc

pytestmark = pytest.mark.usefixtures("unwarned")


@pytest.mark.parametrize("yes", [(40, 42), (30, 45), (30, 55)])
def test_the_bayes_factor_is_near_the_exact_one_for_two_shares(yes):
    labels = [label for count in yes for label in ["yes"] * count + ["no"] * (100 - count)]
    fit = bc.fit(y=pd.Categorical(labels), x=pd.Categorical(np.repeat(["a", "b"], 100)), random_seed=1)
    exact = sum(betaln(k + 1, 101 - k) for k in yes) - betaln(sum(yes) + 1, 201 - sum(yes))
    assert np.log(fit.bayes_factor()) == pytest.approx(exact, abs=0.1 + 0.15 * abs(exact))


def test_it_favours_true_nulls_and_not_false_ones(fit):
    rng = np.random.default_rng(0)
    unrelated = bc.fit(y=rng.dirichlet([3] * 4, 40), x=rng.dirichlet([3] * 4, 40), random_seed=1)
    assert unrelated.prob_rows_differ() > 0.99 and unrelated.bayes_factor() < 1 / 3
    assert unrelated.bayes_factor(columns=["y1", "y2"]) < 1 and unrelated.bayes_factor(rows=["x1", "x2"]) < 1
    assert fit.bayes_factor() > 1000 and fit.bayes_factor(b0={"mother_low": {"father_low": 0.5}}) > 1000
    assert fit.bayes_factor(b0={"mother_low": {"father_low": 0.9}}) < 1 / 3
