"""What every kind of fit must offer to the Bayesian workflow, and what its verdict must never miss."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.point.result import record_of
from bayescoda.point.yields.gain import describe_gain
from bayescoda.posterior.criticism import criticised
from tests.contract.answers import NOT_LOCAL, ONE_B
from tests.contract.scenarios import SCENARIOS, YS, share_draws
from tests.contract.test_answers import plainly

pytestmark = pytest.mark.usefixtures("unwarned")


def for_each(names):
    return pytest.mark.parametrize("asked", names, indirect=True)


@pytest.fixture
def asked(request, monkeypatch):
    share_draws(monkeypatch, SCENARIOS[request.param])
    return plainly(request.param)


def codes_after(asked, problem=None, design=None):
    """The codes that the checks give to the scenario's draws, under another prior or beside other rows."""
    posterior = record_of(asked.bayes)
    diagnostics = replace(posterior.diagnostics, messages=())
    posterior = replace(posterior, problem=problem or posterior.problem, diagnostics=diagnostics)
    posterior = posterior if design is None else posterior.on_rows(design)
    return {note.code for note in criticised(posterior).diagnostics.messages}


@for_each(SCENARIOS)
def test_arviz_gets_every_group_and_the_model_keeps_its_priors(asked):
    idata = asked.bayes.idata
    for group in ("log_prior", "log_likelihood", "prior", "prior_predictive"):
        assert all(np.isfinite(values).all() for values in idata[group].data_vars.values()), group
    assert repr(pickle.loads(pickle.dumps(asked.model)).prior) == repr(asked.bayes.prior)


@for_each(ONE_B)
def test_the_prior_predictive_does_not_read_y(asked):
    problem = record_of(asked.bayes).problem
    backwards = problem.design.with_rows(y=problem.design.rows.y[:, ::-1])
    other = bc.BayesFit(record_of(asked.bayes).on_rows(backwards))
    assert_allclose(other.idata.prior_predictive["y"], asked.bayes.idata.prior_predictive["y"])


@for_each(("votes", "shares", "shaped", "classes", "yields", "robust"))
def test_a_prior_far_from_the_posterior_is_a_conflict(asked):
    problem = record_of(asked.bayes).problem
    least = np.where(problem.constraints.free, asked.bayes.coef, 1).argmin(axis=1)
    prior = (1 + 300 * np.eye(len(YS))[least]) * problem.constraints.free
    assert "prior_conflict" in codes_after(asked, replace(problem, prior=prior, learned=False))
    assert "prior_conflict" not in {note.code for note in asked.bayes.notes}


@for_each(("votes", "shares", "shaped", "yields"))
def test_a_part_of_the_wrong_size_is_a_misfit(asked):
    design = record_of(asked.bayes).design
    with_trace = design.with_rows(y=bc.closure(design.rows.y * [1, 1, 1e-4]))
    assert "mean_misfit" in codes_after(asked, design=with_trace)


@for_each(NOT_LOCAL)
def test_a_bayes_factor_is_an_estimate_or_warns(asked, unwarned):
    fit = asked.bayes
    unwarned.clear()
    factor = fit.bayes_factor(rows=asked.rows)
    assert (factor.kind == "estimate") != ("approximate" in [note.code for note in unwarned])


@for_each(["votes"])
def test_auto_owns_up_to_a_limit_that_it_leaves_unused(asked, unwarned):
    model = asked.call(bc.Model, likelihood="auto", detection_limit=0.01)
    assert "unused_argument" in [note.code for note in unwarned]
    assert "over 95% smaller" in describe_gain(model._problem.design, 0.983)
