import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.spatial.distance import jensenshannon

import bayescoda as bc
from tests.helpers import sample, seeds


@given(seeds, st.integers(2, 8), st.sampled_from([-1, 0.25, 0.5, 2]))
def test_inverses(seed, parts, power):
    y = sample(seed, 5, d=parts)[0] * 0.9 + 0.1 / parts
    for forward, back in [(bc.alr, bc.alr_inverse), (bc.clr, bc.clr_inverse), (bc.ilr, bc.ilr_inverse)]:
        assert_allclose(back(forward(7 * y)), y)
    assert_allclose(bc.power_inverse(bc.power_transform(y, power), power), y)
    assert_allclose(bc.alpha_inverse(bc.alpha_transform(y, power), power), y)


def test_ilr_is_helmert_and_the_limit_of_alpha():
    y = sample(0, d=5)[0] + 0.01
    assert_allclose(bc.ilr(y), np.log(y) @ linalg.helmert(5).T, atol=1e-12)
    assert_allclose(bc.alpha_transform(y, 1e-7), bc.ilr(y), atol=1e-5)


@given(seeds)
def test_measures_match_scipy(seed):
    p, q = sample(seed, 6)
    p[0, 0] = 0
    assert_allclose(bc.kld(p, q), stats.entropy(p, q, axis=1), atol=1e-12)
    assert_allclose(bc.jsd(p, q), jensenshannon(p, q, axis=1) ** 2, atol=1e-12)
    assert_allclose(bc.entropy(p), stats.entropy(p, axis=1))


def test_labels_are_kept_and_matched():
    table = pd.DataFrame({"a": [1, 2], "b": [3, 4], "c": [5, 0]}, ["r", "s"])
    assert bc.amalgamate(table, {"ac": ["a", "c"]}).to_dict("list") == {"ac": [6, 2], "b": [3, 4]}
    assert bc.kld(table, table.iloc[::-1, ::-1]).to_dict() == {"r": 0, "s": 0}
    assert bc.kld([1, 1], [1, 0]) == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.clr([1, 0]), "cannot take zeros"),
        (lambda: bc.power_transform([1, 0], -1), "cannot take zeros"),
        (lambda: bc.power_transform([1, 2], 0), "barycentre"),
        (lambda: bc.closure([1, -1]), "negative"),
        (lambda: bc.closure([[1, 1], [0, 0]]), "all zero"),
        (lambda: bc.closure([1, np.nan]), "missing"),
        (lambda: bc.alpha_inverse([50.0], 1), "no composition"),
        (lambda: bc.amalgamate([1, 2], {"z": [0, 5]}), "no part 5"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
