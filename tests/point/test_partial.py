"""Point estimates from rows that lack parts of y, against a plain formula and a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayescoda as bc
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.mean.partial import Jacobian, mean_at
from tests.helpers import seeds

B = np.array([[0.6, 0.2, 0.1, 0.1], [0.1, 0.5, 0.3, 0.1], [0.2, 0.1, 0.2, 0.5]])
LOSSES = {
    "scls": lambda y, mean: ((y - mean) ** 2).sum(),
    "tflr": lambda y, mean: special.rel_entr(y, mean).sum(),
}


def formula(x, b, offered, measured):
    own = bc.closure((b * offered[:, None]).reshape(-1, b.shape[1])).reshape(len(x), *b.shape)
    return bc.closure(np.einsum("ij,ijk->ik", x, own) * measured)


def simulated(seed, b=B, n=80, yields=1.0, noise=True):
    """Rows in which the first part may not be on offer, and the last may be blank."""
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.ones(3), n)
    offered = rng.random((n, 4)) < [0.6, 1, 1, 1]
    measured = rng.random((n, 4)) < [1, 1, 1, 0.6]
    mean = formula(bc.closure(x * yields), b, offered, measured)
    y = bc.closure(rng.gamma(60 * mean)) if noise else mean
    arguments = {"y": np.where(measured, y, np.nan), "x": x, "offered": offered, "missing": "unmeasured"}
    return arguments | {"checks": False}, y, measured


@settings(max_examples=10)
@given(seeds)
def test_the_jacobian_is_that_of_finite_differences(seed):
    rng = np.random.default_rng(seed)
    arguments, _, _ = simulated(seed, n=12)
    arguments["x"] = {"u": arguments["x"], "v": rng.dirichlet(np.ones(2), 12)}
    design = build_design(Inputs(**arguments, takes_unmeasured=True))
    transition = rng.dirichlet(np.full(4, 3), 5) * np.array([0.7, 0.7, 0.7, 0.3, 0.3])[:, None]
    by_mean = rng.normal(size=(12, 4))

    def at(step):
        mean = mean_at(design.with_yields(step[20:]), transition + step[:20].reshape(5, 4))
        return (by_mean * mean).sum(axis=1)

    expected = np.transpose([(at(step) - at(-step)) / 2e-6 for step in 1e-6 * np.eye(25)])
    assert_allclose(Jacobian(design, transition, np.eye(5)).scores(by_mean), expected, atol=1e-7)


@pytest.mark.parametrize("yields", [None, True])
@pytest.mark.parametrize("method", LOSSES)
def test_a_general_optimiser_finds_the_same_minimum(method, yields):
    arguments, y, measured = simulated(1, yields=[1, 2, 0.5] if yields else 1)
    fit = getattr(bc, method)(**arguments, yields=yields)

    def loss(logs):
        x = bc.closure(arguments["x"] * np.exp(logs[12:])) if yields else arguments["x"]
        b = special.softmax(logs[:12].reshape(3, 4), axis=1)
        return LOSSES[method](y, formula(x, b, arguments["offered"], measured))

    found = optimize.minimize(loss, np.zeros(15), tol=1e-7)
    assert fit.converged
    assert_allclose(fit.loss, found.fun, rtol=1e-7)
    assert_allclose(fit.coef, special.softmax(found.x[:12].reshape(3, 4), axis=1), atol=1e-4)


@pytest.mark.parametrize("method", LOSSES)
def test_exact_zeros_are_kept_unless_tiny_cells_say_how_a_withdrawn_part_divides(method):
    sparse = np.array([[0.7, 0.3, 0, 0], [0, 0.5, 0.3, 0.2], [0.2, 0, 0.3, 0.5]])
    fit = getattr(bc, method)(**simulated(2, sparse, noise=False)[0])
    assert_allclose(fit.coef, sparse, atol=1e-5)

    loyal = np.vstack([[1 - 1e-12, 7e-13, 3e-13, 0], B[1:]])
    fit = getattr(bc, method)(**simulated(2, loyal, noise=False)[0])
    without_first = fit.predict(x=np.eye(3)[:1], offered=np.array([[False, True, True, True]]))
    assert fit.converged
    assert_allclose(without_first, [[0, 0.7, 0.3, 0]], atol=2e-3)


def test_the_fitted_rows_are_predicted_whole_but_keep_their_offer():
    arguments, _, _ = simulated(3)
    fit = bc.tflr(**arguments)
    assert_allclose(fit.predict(), formula(arguments["x"], fit.coef.to_numpy(), arguments["offered"], 1))


@pytest.mark.parametrize("estimator", [bc.median_regression, bc.spatial_median_regression])
def test_the_median_estimators_refuse_by_name(estimator):
    with pytest.raises(bc.InputError, match=r"offered and missing='unmeasured': .* Use SCLS or TFLR"):
        estimator(**simulated(0)[0])


def regional():
    """The last part of x occurs only where the first part of y is not on offer."""
    rng = np.random.default_rng(4)
    offered = rng.random((60, 4)) < [0.5, 1, 1, 1]
    x = bc.closure(rng.dirichlet(np.ones(3), 60) * np.c_[np.ones((60, 2)), ~offered[:, 0]])
    y = bc.closure(rng.gamma(60 * formula(x, B, offered, 1)))
    return {"y": pd.DataFrame(y, columns=list("stuv")), "x": pd.DataFrame(x, columns=list("abc"))}


def test_a_cell_that_is_never_on_offer_is_said_to_be_open_and_gets_no_interval():
    with pytest.warns(bc.IdentificationWarning, match="from 'c' to 's'"):
        refits = bc.bootstrap(**regional(), offered="nonzero", n_resamples=10, random_seed=0)
    assert refits.fit.unidentified == ("c",)
    assert refits.summary()["sd"].isna().groupby("x_part").all().tolist() == [False, False, True]
    assert not bc.scls(**regional(), offered="nonzero", impossible=[("c", "s")]).unidentified


def test_a_prediction_says_when_it_offers_what_the_fitted_rows_never_did():
    with pytest.warns(bc.IdentificationWarning):
        fit = bc.tflr(**regional(), offered="nonzero")
    fit.predict()
    with pytest.warns(bc.IdentificationWarning, match="rests on rows of B"):
        fit.predict(offered={"s": True})


def test_a_part_of_x_with_nowhere_to_go_is_left_out_and_a_row_with_only_such_parts_is_refused():
    table = regional()
    fit = bc.scls(**table, impossible=[("a", part) for part in "tuv"])
    x = pd.DataFrame([[0.5, 0.5, 0], [1, 0, 0]], columns=list("abc"))
    with pytest.warns(bc.IdentificationWarning, match="sends nothing from 'a'"):
        found = fit.predict(x=x[:1], offered={"s": False})
    assert_allclose(found, bc.closure(fit.coef.loc[["b"]] * [0, 1, 1, 1]))
    with pytest.raises(bc.InputError, match="offered: B sends nothing to the parts on offer in 1"):
        fit.predict(x=x, offered={"s": False})
