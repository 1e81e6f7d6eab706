from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import bayescoda as bc
from bayescoda.core.notes import quiet
from tests.helpers import sample, seeds, steep_vote
from tests.studies.simulated.conditional import ELECTIONS, SIZE, Case

methods = pytest.mark.parametrize("method", ["scls", "tflr"])
QUICK = {"n_resamples": 99, "random_seed": 1}


def squares(y, *predictors, weights=1.0):
    """The residual sum of squares of plain least squares."""
    root = np.sqrt(np.reshape(weights, (-1, 1)))
    x = root * np.hstack([np.ones((len(y), 1)), *predictors])
    return ((root * y - x @ np.linalg.lstsq(x, root * y)[0]) ** 2).sum()


@methods
def test_a_predictor_is_found_where_the_mixture_has_no_room_for_it(method):
    with pytest.warns(bc.MisfitWarning, match="covariates="):
        result = bc.conditional_test(**steep_vote(), predictor="degree", method=method, **QUICK)
    assert result.pvalue == 0.01 and [note.code for note in result.verdict.reasons] == ["constraints_bind"]


@pytest.mark.parametrize("weights", [np.ones(150), np.linspace(0.5, 1.5, 150)])
def test_at_a_corner_the_statistic_is_a_share_of_least_squares_gain(weights, unwarned):
    data = steep_vote()
    y, past, degree = data["y"], *data["x"].values()
    gain = squares(y, past, weights=weights) - squares(y, past, degree, weights=weights)
    result = bc.conditional_test(**data, predictor="degree", weights=weights, **QUICK)
    assert result.statistic == pytest.approx(gain / 4)


def test_the_flips_are_those_of_full_enumeration():
    """With every predictor tested, only the mean is taken out, and the statistic is least squares' gain."""
    y, u = sample(3, 9, 2, 3)
    v = sample(4, 9, 2)[1]
    x = np.c_[u[:, 0], v[:, 0]] - np.c_[u[:, 0], v[:, 0]].mean(axis=0)
    hat = x @ np.linalg.pinv(x)

    residuals = y - y.mean(axis=0)
    stretched = residuals * np.sqrt(9 / 8)
    flipped = [((hat * signs @ stretched) ** 2).sum() for signs in product([-1, 1], repeat=9)]
    exact = np.mean(np.array(flipped) >= ((hat @ residuals) ** 2).sum())
    found = bc.conditional_test(
        y=y, x={"u": u, "v": v}, predictor=["u", "v"], n_resamples=3999, random_seed=1
    )
    assert found.statistic == pytest.approx(squares(y) - squares(y, u, v))
    assert 0.05 < exact < 0.95 and found.pvalue == pytest.approx(exact, abs=0.025)


def test_a_predictor_that_only_follows_a_bend_is_not_found():
    data = SIZE["a sigmoid mean, 1,000 rows"].draw(np.random.default_rng(0), weight=0)
    y, u, v = data["y"], *data["x"].values()
    assert squares(y, u, v) < 0.9 * squares(y, u)
    result = bc.conditional_test(**data, predictor="v", **QUICK)
    assert result.pvalue > 0.05 and result.verdict.severity == "info"


def test_near_copies_matter_jointly_and_not_alone():
    rng = np.random.default_rng(0)
    data = Case(follows=0).draw(rng, weight=0.3)
    data["x"]["copy"] = 0.97 * data["x"]["v"] + 0.03 * rng.dirichlet(np.ones(3), 100)
    alone = [bc.conditional_test(**data, predictor=name, **QUICK).pvalue for name in ("v", "copy")]
    joint = bc.conditional_test(**data, predictor=["copy", "v"], **QUICK)
    assert min(alone) > 0.05 and joint.pvalue == 0.01
    assert joint.hypothesis == "'v', 'copy' add nothing to the other predictors"


@pytest.mark.parametrize("make", [lambda u: u[:, ::-1], lambda u: np.full(u.shape, 1 / 3)])
def test_a_predictor_that_the_others_determine_is_said_to_be(make):
    y, u = sample(0)
    with pytest.warns(bc.IdentificationWarning, match="cannot say whether it matters"):
        result = bc.conditional_test(y=y, x={"u": u, "v": make(u)}, predictor="v", checks=False, **QUICK)
    assert result.pvalue == 1


@settings(max_examples=5)
@given(seeds)
def test_the_order_of_rows_parts_and_predictors_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    data = Case(rows=60, bend="sigmoid", groups=12, tested=("v", "w")).draw(rng, weight=0.05)
    rows = rng.permutation(60)
    moved = {
        "y": data["y"][rows][:, rng.permutation(3)],
        "x": {name: data["x"][name][rows][:, rng.permutation(3)] for name in "wvu"},
        "groups": data["groups"][rows],
    }
    with quiet():
        first, second = (bc.conditional_test(**each, predictor="v", **QUICK) for each in (data, moved))
    assert second.pvalue == first.pvalue and second.statistic == pytest.approx(first.statistic, abs=1e-6)


@pytest.mark.parametrize(
    ("predictor", "message"), [([], "give a name"), (["v", "v"], "different names"), (["v", "w"], "'w'")]
)
def test_refusals(two, predictor, message):
    with pytest.raises(bc.InputError, match=message):
        bc.conditional_test(**two, predictor=predictor)


def test_the_mixtures_chance_gain_does_not_drown_britains_regions(shared, unwarned):
    """The last vote presses against the constraints, so ten more rows of B gain much even when flipped."""
    sides = ELECTIONS["Britain 2017: the region"]().sides
    assert bc.conditional_test(**sides, predictor="more", **QUICK).pvalue == 0.01
