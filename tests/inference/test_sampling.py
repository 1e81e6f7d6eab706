"""Every shortcut gives the posterior that plain NUTS does."""

import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.inference import compat, sampling, surrogate
from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.compiled.c_density import density
from bayescoda.inference.extra_moves import move_along_ridge
from bayescoda.inference.importance import loo, pareto_k
from bayescoda.inference.nuts import PILOT, Settings, run_nutpie, trace_nutpie
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import draw_dirichlet

B = np.array([[0.7, 0.3, 0.0], [0.1, 0.6, 0.3], [0.0, 0.2, 0.8]])


@pytest.fixture
def soon(monkeypatch):
    monkeypatch.setattr(surrogate, "_LEAST_SAMPLE", 300)


def simulated(likelihood, n=3000):
    rng = np.random.default_rng(0)
    x = rng.dirichlet([2, 2, 2], n)
    y = draw_dirichlet(rng, 30 * x @ B)
    return {
        "x": x,
        "y": y.round(3) if likelihood == "dirichlet" else rng.multinomial(rng.integers(20, 200, n), y),
    }


def agree(found, expected, by=0.12):
    found, expected = (np.reshape(each, (-1, *each.shape[-2:])) for each in (found, expected))
    assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) <= by * expected.std(axis=0)).all()
    assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=by)


@pytest.mark.parametrize("likelihood", ["dirichlet", "dirichlet_multinomial", "robust"])
def test_the_surrogate_agrees_with_plain_nuts(likelihood, soon, unwarned):
    model = bc.Model(**simulated(likelihood), likelihood=likelihood)
    quick, plain = (model.fit(draws=1500, random_seed=1, exact=exact) for exact in (False, True))
    assert any("on a surrogate" in note for note in quick.notes) and "surrogate" not in " ".join(plain.notes)
    agree(record_of(quick).draws["B"], record_of(plain).draws["B"], 0.1)


def test_a_wrong_surrogate_is_caught(soon, monkeypatch, unwarned):
    centred_at = surrogate.Surrogate.centred_at
    monkeypatch.setattr(surrogate.Surrogate, "centred_at", lambda self, at: centred_at(self, 1.2 * at))
    model = bc.Model(**simulated("dirichlet"))
    quick, plain = (
        model.fit(draws=100, tune=100, chains=2, random_seed=1, exact=exact) for exact in (False, True)
    )
    assert any("failed its check" in note for note in quick.notes) and quick.coef.equals(plain.coef)


def test_a_surrogate_that_fails_is_tried_with_more_rows(soon, monkeypatch, unwarned):
    check = surrogate.Surrogate.check
    sizes = []

    def first_fails(self, draws):
        sizes.append(self.sampled.design.n_rows)
        return check(self, draws) if len(sizes) > 1 else (False, "")

    monkeypatch.setattr(surrogate.Surrogate, "check", first_fails)
    fit = bc.fit(**simulated("robust", 5000), likelihood="robust", chains=2, draws=200, random_seed=1)
    assert sizes == pytest.approx([300, 1200], rel=0.2) and "on a surrogate" in " ".join(fit.notes)


@pytest.mark.parametrize(("draws", "efficiency"), [(100, 1.0), (2000, 0.3)])
def test_pareto_smoothing_is_arvizs(draws, efficiency):
    logs = np.random.default_rng(0).normal(0, [0.3, 1, 3], (draws, 3))
    values = xr.Dataset({"y": (("chain", "draw", "row"), logs[None])})
    data = compat.container({"posterior": values.isel(row=0, drop=True), "log_likelihood": values})
    with warnings.catch_warnings(action="ignore"):
        theirs = compat.arviz().loo(data, pointwise=True, reff=efficiency)
    elpd, shapes = loo(logs, efficiency)
    assert_allclose(elpd, theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i, atol=0.01)
    assert_allclose(shapes, theirs.pareto_k, atol=0.02)
    if efficiency == 1:
        assert_allclose([pareto_k(-each) for each in logs.T], theirs.pareto_k, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"prior": 2.5, "impossible": [("u1", "y2")]}])
def test_pinning_the_ridge_keeps_the_posterior(two, options, unwarned):
    plain = bc.Model(**two | {"data": two["data"][:120]}, **options)._problem
    transitions = []
    for problem in (sampling.pinned(plain), plain):
        run = run_nutpie(problem, Settings("nutpie", 1500, 300, 4, 0.9, 1), 2, False)
        transitions.append(
            problem.transitions(move_along_ridge(problem, run.posterior, np.random.default_rng(0)))
        )
    agree(*transitions)


@pytest.mark.parametrize(
    ("rows", "weight", "expected"),
    [(60, 0.5, True), (60, 0, False), (60, 1, False), (4, 0.5, False), (4000, 0, True)],
)
def test_the_ridge_is_pinned_if_it_is_long_or_both_effects_are_clear(rows, weight, expected, unwarned):
    rng = np.random.default_rng(0)
    u, v = rng.dirichlet([1, 1, 1], (2, rows))
    y = draw_dirichlet(rng, 40 * (weight * u + (1 - weight) * v) @ B)
    assert sampling.suits_pinning(bc.Model(y=y, x={"u": u, "v": v})._problem) is expected


def test_a_changed_nutpie_is_a_warning(monkeypatch, education, fit):
    monkeypatch.delattr(nutpie_link._nutpie().compile_pymc, "CompiledPyMCModel")
    with pytest.warns(bc.BayescodaWarning, match="slower way"):
        slower = bc.fit(**education, random_seed=1)
    assert slower.diagnostics.ok
    agree(record_of(slower).draws["B"], record_of(fit).draws["B"], 0.15)


@pytest.mark.parametrize("kind", [TypeError, KeyError, AttributeError, RuntimeError, KeyboardInterrupt])
def test_an_error_from_elsewhere_stops_the_chains_and_reaches_the_user(kind, monkeypatch, education):
    """As when a signal's handler raises while nutpie waits."""
    error = kind("the user's own")
    cancelled = []

    def wait(_sampler):
        raise error

    nutpie_link._nutpie()
    sampler = sys.modules["nutpie.sample"]._BackgroundSampler
    cancel = sampler.cancel
    monkeypatch.setattr(sampler, "wait", wait)
    monkeypatch.setattr(sampler, "cancel", lambda self: cancelled.append(cancel(self)))
    with pytest.raises(kind) as raised:
        bc.fit(**education, random_seed=1)
    assert raised.value is error and cancelled


def test_a_fault_in_unpacking_the_draws_is_not_blamed_on_nutpie(monkeypatch, education):
    monkeypatch.setattr(nutpie_link, "_finish", lambda _: SimpleNamespace(get_arrow_trace=lambda: None))
    with pytest.raises(TypeError, match="unpack"):
        bc.fit(**education, draws=10, tune=10, random_seed=1)


def test_a_failure_of_nutpie_itself_is_an_input_error(fit):
    problem = record_of(fit).problem
    nowhere = np.full(sum(problem.sizes), np.nan)
    with pytest.raises(bc.InputError, match="could not run on these data"):
        trace_nutpie(density(problem), lambda _seed: nowhere, PILOT, 1, {"progress_bar": False})


def test_a_fit_leaves_arviz_unloaded_and_whole(fit):
    program = """
import sys, bayescoda as bc
fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
assert not {"arviz", "xarray", "matplotlib", "scipy.stats"} & set(sys.modules)
import arviz, nutpie
assert len(arviz.summary(fit.idata)) == 10 and sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_pareto_smoothing_does_not_turn_on_how_ties_are_rounded():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 1.5, (150, 20)).repeat(4, axis=0)
    assert_allclose(loo(logs + rng.normal(0, 1e-15, logs.shape), 1.0), loo(logs, 1.0), atol=1e-8)
