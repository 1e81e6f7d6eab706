"""Bayesian fits of rows that lack parts of y. ``model/test_density.py`` tests their densities."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.model import residuals, sandwich
from bayescoda.point.constraints import Constraints
from tests.point.test_partial import B, formula, regional, simulated

SAMPLING = {"cores": 1, "progressbar": False, "random_seed": 0}
ARGUMENTS, Y, MEASURED = simulated(5, n=200)
OFFERED = ARGUMENTS["offered"]


@cache
def fitted(likelihood="robust"):
    return bc.fit(**ARGUMENTS, likelihood=likelihood, **SAMPLING)


@pytest.mark.parametrize("likelihood", [None, "robust"])
def test_b_is_recovered(likelihood):
    fit = fitted(likelihood)
    assert fit.likelihood == (likelihood or "dirichlet")
    assert np.abs((fit.summary()["mean"] - B.ravel()) / fit.summary()["sd"]).max() < 3.5
    assert fit.summary()["sd"].max() < 0.03


def test_only_the_parts_that_a_row_has_get_residuals():
    fit = fitted()
    expected = Y - formula(ARGUMENTS["x"], fit.coef.to_numpy(), OFFERED, MEASURED)
    assert_allclose(fit.residuals(), np.where(OFFERED & MEASURED, expected, np.nan), atol=2e-3)
    assert_allclose(np.nanmean(fit.residuals(standardised=True) ** 2, axis=0), 1)
    assert_array_equal(fit.predict() > 0, OFFERED)


def test_the_gaps_themselves_explain_no_variance_and_show_no_association():
    arguments = simulated(6, np.tile(B[0], (3, 1)), n=200)[0]
    with quiet():
        fit = bc.fit(**arguments, **SAMPLING)
    assert fit.r_squared()["mean"] < 0.03
    assert "no_association" in [note.code for note in fit.notes]
    assert fit.versus_scls().held_out.loc["mean", "difference"] < 1e-3


def test_the_pymc_model_has_the_fits_mean():
    model = bc.Model(**ARGUMENTS).pymc_model
    b, mean = pm.draw([model["B"], model["y_mean"]], random_seed=0, mode="FAST_COMPILE")
    assert_allclose(mean, formula(ARGUMENTS["x"], b, OFFERED, 1))


def test_a_cell_that_is_never_on_offer_is_left_to_the_prior_and_that_is_said():
    with pytest.warns(bc.IdentificationWarning, match="from 'c' to 's'"):
        fit = bc.fit(**regional(), offered="nonzero", **SAMPLING)
    assert_allclose(fit.summary().loc[("c", "s"), ["mean", "sd"]], [0.25, 0.194], atol=0.04)  # Beta(1, 3)


def test_a_gaussian_fit_gives_a_withdrawn_part_no_noise():
    with quiet():
        fit = bc.fit(**regional(), likelihood="gaussian", **SAMPLING)
    assert not fit.predict_interval(offered={"t": False})["upper", "t"].any()


@pytest.mark.parametrize("changes", [{"offered": None}, {"y": Y, "missing": "raise"}])
def test_the_gaussian_is_refused_by_name(changes):
    with pytest.raises(bc.InputError, match="Gaussian likelihood needs every part of y"):
        bc.Model(**ARGUMENTS | changes, likelihood="gaussian")


def test_limits_are_used_beside_blanks_and_one_for_all_rows_is_questioned():
    b = np.array([[0.6, 0.28, 0.02, 0.1], [0.1, 0.5, 0.04, 0.36], [0.2, 0.3, 0.01, 0.49]])
    arguments = simulated(7, b, n=200)[0]
    y = arguments["y"] = np.where(arguments["y"] < 0.015, 0, arguments["y"])
    with pytest.warns(bc.DataWarning, match="share of the measured parts alone"):
        bc.Model(**arguments, detection_limit=0.015)
    limits = np.full(y.shape, 0.015) / np.nansum(y, axis=1, keepdims=True)
    summary = bc.fit(**arguments, detection_limit=limits, **SAMPLING).summary()
    assert np.abs((summary["mean"] - b.ravel()) / summary["sd"]).max() < 3.5


def regional_party():
    """Counts in which the last party stands in 4 rows of 100, where few had voted for the first.

    Its votes there rise with the first party's by chance, so SCLS gives it most of that party's voters.
    """
    rng = np.random.default_rng(0)
    b = np.array([[0.85, 0.1, 0.03, 0.02], [0.1, 0.85, 0.03, 0.02], [0.1, 0.1, 0.2, 0.6]])
    x = rng.dirichlet([4, 4, 1], 100)
    x[:4] = rng.dirichlet([0.5, 10, 10], 4)
    offered = (np.arange(100)[:, None] < 4) | [True, True, True, False]
    mean = formula(x, b, offered, 1)
    mean[:4, 3] += 2 * x[:4, 0]
    return {"y": rng.multinomial(300, bc.closure(mean)), "x": x, "offered": offered, "checks": False}


@pytest.mark.parametrize("prior", ["learned", 0.25 + 4 * np.eye(3, 4)], ids=["learned", "fixed"])
def test_a_cell_that_few_rows_show_is_not_the_one_that_its_row_is_measured_against(prior):
    with quiet():
        problem = bc.Model(**regional_party(), likelihood="robust", prior=prior)._problem
    coordinates = problem.sticks if problem.learned else problem.simplices["B"]
    assert problem.reference.transition[0].argmax() == 3
    assert list(coordinates.start.argmax(axis=1)[:2]) == [0, 1]
    assert coordinates.spread[0, 3] > 5 * coordinates.spread[0, 1]


def test_invert_is_refused_by_name():
    with pytest.raises(bc.InputError, match="offered and missing='unmeasured': the fit behind invert"):
        fitted().invert(y=B)


@pytest.mark.parametrize("groups", [None, np.arange(200) // 10])
def test_with_every_part_flagged_the_sandwich_is_the_linear_one(groups):
    design = build_design(Inputs(y=Y + 0.1, x=ARGUMENTS["x"], groups=groups, checks=False))
    flagged = design.with_rows(offered=Y >= 0, measured=Y >= 0)
    linear, general = (
        sandwich.calibrate(each, Constraints.of(design.layout), B) for each in (design, flagged)
    )
    assert_allclose(general["anchor"], linear["anchor"], atol=1e-5)
    assert_allclose(general["worths"], linear["worths"], rtol=0.02)


def test_new_rows_scatter_fully_though_every_kept_row_lacks_a_part():
    rng = np.random.default_rng(0)
    measured = ~np.eye(3, dtype=bool)[np.arange(600) % 3]
    mean = bc.closure(1.0 * measured)
    y = np.where(measured, rng.multinomial(100, mean), np.nan)
    inputs = Inputs(
        y=y, x=rng.dirichlet([1, 1], 600), missing="unmeasured", takes_unmeasured=True, checks=False
    )
    seen = residuals.keep(build_design(inputs), mean, np.ones(600), np.zeros(600))
    new = residuals.transplant(rng, seen, np.full((2000, 1, 3), 1 / 3), np.ones(1))
    ratios = new.std(axis=0) / np.sqrt(2 / 9 / 100)  # to a multinomial's.
    assert ratios.min() > 1 and ratios.max() < 1.3
