"""ArviZ's own functions on ``fit.idata``, for each kind of fit and both generations of ArviZ."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.inference import compat
from bayescoda.point.result import record_of
from bayescoda.posterior import arviz_groups
from tests.posterior.fitted_kinds import KINDS, B, N, X, fit_of, kinds, model_of

az = compat.arviz()
OLD = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def elpd(idata):
    found = az.loo(idata)
    return found.elpd_loo if OLD else found.elpd


def sensitivity(idata, part):
    if OLD:
        return az.psens(idata, component=part, var_names=["B"]).values
    return az.psense(idata, group=part, var_names=["B"])["B"].values


def by_part(fit):
    record = record_of(fit)
    return compat.container(arviz_groups.groups_by_part(record.problem, record.run))


def loo_pit(fit):
    record = record_of(fit)
    return arviz_groups.loo_pit(record.problem, record.run)


@kinds()
def test_arviz_computes_its_statistics_of_a_fit_and_of_a_loaded_one(kind, tmp_path, unwarned):
    fit = fit_of(kind)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc").idata
    summary = az.summary(loaded, kind="stats", round_to="none")
    assert_allclose(summary["mean"][summary.index.str.startswith("B[")], fit.summary()["mean"])
    assert np.isfinite(elpd(loaded))
    assert az.compare({"fit": fit.idata, "loaded": loaded})["elpd_diff"].abs().max() < 1e-6
    for group in ("posterior", "log_prior", "prior_predictive"):
        assert loaded[group].equals(fit.idata[group])
    possible = fit.coef.to_numpy() > 0
    assert (sensitivity(loaded, "likelihood")[possible] > 0).all()
    if kind == "categorical":  # its only prior is flat, so no power changes it
        assert list(loaded.log_prior.data_vars) == ["B"] and np.ptp(loaded.log_prior["B"].values) == 0
    else:
        assert (sensitivity(loaded, "prior")[possible] > 0).all()


@kinds(quick=(), without=("gaussian", "learned", "power", "known yields", "yields", "varying"))
def test_arviz_draws_its_plots(kind, unwarned):
    fit = fit_of(kind)
    idata = fit.idata
    cell = {"var_names": ["B"], "coords": {"x_part": idata.posterior["x_part"].values[:1]}}
    az.plot_rank(idata, **cell)
    az.plot_energy(idata)
    if OLD:
        az.plot_ppc(idata, num_pp_samples=5)
        az.plot_ppc(idata, num_pp_samples=5, group="prior")
        az.plot_dist_comparison(idata, **cell)
        az.plot_loo_pit(by_part(fit), y="y", n_unif=5)
    else:
        az.plot_ppc_dist(idata, num_samples=5)
        az.plot_ppc_dist(idata, num_samples=5, group="prior_predictive")
        az.plot_prior_posterior(idata, **cell)
        az.plot_loo_pit(by_part(fit))


@kinds(without=("learned",))  # whose impossible cell is not truly zero
def test_loo_pit_is_uniform_under_a_true_model(kind, unwarned):
    values = loo_pit(fit_of(kind))
    assert values.shape == (N, 3) and values.columns.equals(fit_of(kind).coef.columns)
    assert min(stats.kstest(values[part], "uniform").pvalue for part in values) > 0.01


def test_loo_pit_is_the_dirichlets_own_chance_under_importance_weights(unwarned):
    fit = fit_of("dirichlet")
    draws = record_of(fit).draws
    y = KINDS["dirichlet"]["y"]
    precision = draws["precision"][:, None, None]
    c = precision * (X @ draws["B"])
    log_density = ((c - 1) * np.log(y) - special.gammaln(c)).sum(axis=2) + special.gammaln(precision[..., 0])
    chances = stats.beta.cdf(y, c, precision - c)
    expected = np.einsum("di,dik->ik", special.softmax(-log_density, axis=0), chances)
    # The values count 600 predictive draws, so their standard error is up to 0.02.
    assert np.abs(loo_pit(fit).to_numpy() - expected).mean() < 0.02


@pytest.mark.slow
def test_loo_pit_shows_a_wrong_likelihood(unwarned):
    wrong = bc.fit(y=KINDS["full"]["y"], x=X, likelihood="gaussian", chains=2, cores=1, random_seed=1)
    assert loo_pit(wrong).std().idxmax() == wrong.coef.columns[2] and loo_pit(wrong).std().max() > 0.32


@kinds(quick=(), without=set(KINDS) - {"learned", "full", "yields", "varying", "varying yields"})
def test_the_log_prior_is_pymcs_for_the_top_level_priors(kind):
    idata = fit_of(kind).idata
    some = compat.container({"posterior": idata.posterior.isel(draw=slice(5))})
    theirs = pm.stats.compute_log_prior(
        some, model=model_of(kind).pymc_model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    ).log_prior
    below = {"effects", "B"} if kind == "learned" else {"effects"}
    expected = sum(
        theirs[name].values.reshape(2, 5, -1).sum(axis=2) for name in set(theirs.data_vars) - below
    )
    found = sum(each.values[:, :5] for each in idata.log_prior.data_vars.values())
    assert np.ptp(found - expected) < 1e-8  # a scale and its share of the limit differ by a constant


@pytest.mark.slow
def test_a_robust_score_says_what_it_can_be_compared_with():
    robust = fit_of("robust")
    y = KINDS["robust"]["y"]
    with quiet():
        unrelated = bc.fit(y=y, x=X[::-1], likelihood="robust", chains=2, cores=1, draws=300, random_seed=1)
    with pytest.warns(bc.DataWarning, match="robust likelihood is no density"):
        table = az.compare({"unrelated": unrelated.idata, "robust": robust.idata})
    assert list(table.index) == ["robust", "unrelated"]
    assert "other robust fits" in robust.idata.log_likelihood.attrs["note"]


def test_a_robust_prior_predictive_does_not_know_y():
    for y in (KINDS["robust"]["y"], KINDS["gaussian"]["y"]):
        drawn = model_of("robust", y=y).sample_prior(draws=20, random_seed=1)
        assert_allclose(drawn.prior_predictive["y"], X @ drawn.prior["B"].values)
        assert "means" in drawn.prior_predictive.attrs["note"]


def test_the_costly_groups_wait_until_they_are_read(monkeypatch):
    record = record_of(fit_of("dirichlet"))
    monkeypatch.setattr(type(record.problem), "means", None)
    monkeypatch.setattr(type(record.problem), "log_prior", None)
    idata = compat.container(arviz_groups.all_groups(record.problem, record.run))
    assert_allclose(idata.posterior["B"].mean(["chain", "draw"]), B, atol=0.05)
    with pytest.raises(TypeError, match="not callable"):
        idata.log_prior["B"].load()
