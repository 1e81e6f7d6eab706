import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import bayescoda as bc
from tests.helpers import sample


def test_log_ratio_models_recover_a_log_ratio_law():
    x = sample(0)[1]
    y = bc.alr_inverse(0.3 + bc.alr(x) @ [[1, 0.2], [-0.5, 0.7]])
    for found in (
        bc.baselines.log_ratio(y=y, x=x),
        bc.baselines.pls(y=y, x=x, n_components=2),
        bc.baselines.kernel(y=y, x=x, bandwidth=1e-3),
        bc.baselines.alpha_pcr(y=y, x=x, power=0),
    ):
        assert_allclose(found.predict(x=x), y, atol=1e-5)


def test_multinomial_logit_recovers_its_law_with_zeros():
    x = bc.closure(sample(1)[1].round(1))
    y = softmax(x @ np.diag([2.0, 1, -1]), axis=1)
    assert not x.all()
    assert_allclose(bc.baselines.multinomial_logit(y=y, x=x).predict(x=x), y, atol=1e-6)


@pytest.mark.parametrize("name", ["log_ratio", "pls", "kernel"])
def test_log_ratios_refuse_zeros(name):
    with pytest.raises(bc.InputError, match="cannot take zeros"):
        getattr(bc.baselines, name)(data=bc.examples.farms(), y="production_*", x="area_*")
