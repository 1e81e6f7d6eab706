"""Setting, listing and drawing from the priors."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayescoda as bc
from bayescoda.inference import extra_moves
from bayescoda.model.kernels.fingerprint import Structure
from bayescoda.point.result import record_of
from tests.helpers import sample

Y, X = sample(0, 40, 3, 3)
GROUPS = np.arange(40) % 4
TIGHT = bc.LogNormal(median=30, log_sd=0.3)
TABLE = pd.DataFrame([[8, 1, 1], [1, 8, 1], [2, 2, 2]], list("abc"), list("pqr"))
NAMED_X = pd.DataFrame(X, columns=list("abc"))


def drawn(group, name):
    return group[name].values[0]


@given(st.floats(1e-3, 1e3), st.floats(1.01, 1e3))
def test_a_log_normal_has_its_95_percent_between_its_ends(lower, ratio):
    prior = bc.LogNormal.between(lower, lower * ratio)
    assert_allclose(stats.lognorm(prior.log_sd, scale=prior.median).interval(0.95), [lower, lower * ratio])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.LogNormal(median=0, log_sd=1), "median must be over 0"),
        (lambda: bc.LogNormal(median=1, log_sd=np.nan), "log_sd must be a finite"),
        (lambda: bc.LogNormal.between(5, 2), "lower must be under"),
        (lambda: bc.Prior(precision=(4.6, 2)), "precision must be bc.LogNormal"),
        (lambda: bc.Prior(rows=2, concentration=TIGHT), "belongs to rows='learned'"),
        (lambda: bc.Prior(rows="flat"), "not known"),
        (lambda: bc.Prior(correlation=-1), "correlation must be over 0"),
        (lambda: bc.Prior(yields={"own": 1}), "yields must be a finite"),
        (lambda: bc.Prior(vary_by={"own": 0}), "vary_by is the largest sd"),
        (lambda: bc.Model(y=Y, x=X, vary_by=GROUPS, prior=bc.Prior(vary_by={"yields": 1})), "'own'"),
        (lambda: bc.Model(y=Y, x={"u": X, "v": X[::-1]}, prior=bc.Prior(mixture=[1, 0])), "positive"),
        (lambda: bc.Model(y=Y, x=X, likelihood="robust", prior=bc.Prior(precision=TIGHT)), "applies only"),
        (lambda: bc.Model(y=Y, x=X, prior=bc.scls(y=Y, x=X)), "point estimate"),
    ],
)
def test_a_bad_prior_is_refused(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


@pytest.mark.parametrize("name", [each.name for each in fields(bc.Prior)][3:])
def test_a_prior_that_a_plain_model_lacks_is_refused_by_name(name):
    with pytest.raises(bc.InputError, match=f"prior: {name} applies only"):
        bc.Model(y=Y, x=X, prior=bc.Prior(**{name: TIGHT if name == "sigma" else 1}))


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({"impossible": np.eye(3, dtype=bool)}, bc.Prior(rows=[1, 2, 3], precision=TIGHT)),
        ({"likelihood": "gaussian", "covariance": "full"}, bc.Prior(concentration=TIGHT, correlation=5)),
        ({"x": {"u": X, "v": X[::-1]}}, bc.Prior(mixture={"v": 3, "u": 2})),
        ({"vary_by": GROUPS, "yields": True}, bc.Prior(yields=0.4, vary_by={"yields": 0.2})),
    ],
)
def test_a_prior_is_data_and_can_be_passed_back(options, prior, unwarned):
    options = {"y": Y, "x": X} | options
    model = bc.Model(**options, prior=prior)
    again = bc.Model(**options, prior=model.prior)._problem
    usual = bc.Model(**options, prior="learned" if prior.concentration else None)._problem
    assert Structure.of(usual) == Structure.of(again)
    assert any(not np.array_equal(values, usual.data[name]) for name, values in again.data.items())
    for name, values in model._problem.data.items():
        assert_array_equal(again.data[name], values)


def test_draws_follow_the_priors_that_were_set(unwarned):
    prior = bc.Prior(concentration=TIGHT, sigma=TIGHT, correlation=5, mixture=[2, 6], yields=0.3)
    options = {"likelihood": "gaussian", "covariance": "full", "yields": True, "prior": prior}
    model = bc.Model(x={"u": X, "v": X[::-1]}, y_parts=list("pqr"), **options)
    draws = model._without_y.draw_prior(np.random.default_rng(0), 4000)
    basis = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
    covariance = basis @ draws["covariance"] @ basis.T
    sds = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    for values, distribution in [
        (draws["concentration"], stats.lognorm(0.3, 0.2, 30)),
        (sds[:, 0], stats.lognorm(0.3, scale=30)),
        (covariance[:, 0, 1] / sds.prod(axis=1), stats.beta(5, 5, -1, 2)),
        (draws["a"][:, 0], stats.beta(2, 6)),
        (draws["yield_scale"], stats.beta(1, 2, scale=0.3)),
    ]:
        assert stats.kstest(values, distribution.cdf).pvalue > 0.001


def test_moves_along_the_ridge_keep_the_prior_of_the_weights(two):
    problem = bc.Model(**two, prior=bc.Prior(mixture=[12, 3]))._problem
    rng = np.random.default_rng(0)
    moved = extra_moves.apply(problem, problem.draw_prior(rng, 3000), rng)
    assert stats.kstest(moved["a"][:, 0], stats.beta(12, 3).cdf).pvalue > 0.001


@pytest.mark.slow
def test_a_fit_under_other_priors_is_the_usual_one_reweighted(two, two_fit, tmp_path):
    usual = record_of(two_fit).draws
    precision = bc.LogNormal(median=1.15 * np.median(usual["precision"]), log_sd=0.1)
    fit = bc.fit(**two, prior=bc.Prior(mixture=[20, 1], precision=precision), cores=1, random_seed=1)
    ratio = stats.lognorm(0.1, scale=precision.median).pdf(usual["precision"]) * usual["a"][:, 0] ** 19
    ratio /= stats.lognorm(2, scale=100).pdf(usual["precision"])
    for name in ("a", "precision"):
        expected = np.average(usual[name], axis=0, weights=ratio)
        sd = usual[name].std(axis=0)
        assert (abs(record_of(fit).draws[name].mean(axis=0) - expected) < 0.15 * sd).all()
        assert (abs(usual[name].mean(axis=0) - expected) > 0.3 * sd).all()
    bc.save(fit, tmp_path / "fit.nc")
    assert repr(bc.load(tmp_path / "fit.nc").prior) == repr(fit.prior)
    assert "mixture ~ Dirichlet(20, 1)" in repr(fit)


def test_a_fit_prints_its_priors(fit):
    assert "Priors: rows ~ Dirichlet(1); precision ~ LogNormal(median=100, log_sd=2)." in repr(fit)


def test_the_log_prior_is_finite_at_impossible_and_underflowed_cells(unwarned):
    problem = bc.Model(y=Y, x=X, prior=0.001, impossible=np.eye(3, dtype=bool))._problem
    draws = problem.draw_prior(np.random.default_rng(0), 200)
    assert (draws["B"][:, 0, 1] == 0).any() and np.isfinite(problem.log_prior(draws)["B"]).all()


# In the small rows a limit of 0.01 is under one count, so these are not taken for amounts.
UNEQUAL_COUNTS = np.random.default_rng(0).multinomial(np.where(np.arange(40) % 8, 5000, 3), Y)


@pytest.mark.parametrize("route", [{"y": UNEQUAL_COUNTS}, {"groups": np.arange(40) // 4}])
def test_auto_says_what_it_did_not_use(route, unwarned):
    options = {"likelihood": "auto", "detection_limit": 0.01, "prior": bc.Prior(sigma=TIGHT)}
    problem = bc.Model(**{"y": Y, "x": X} | route, **options)._problem
    assert "unused_argument" in [note.code for note in unwarned]
    assert "unused_argument" in [note.code for note in problem.design.cautions]
    assert "'sigma'" in problem.choice


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"likelihood": "gaussian", "yields": [1, 2, 3]},
        {"likelihood": "robust"},
        {"vary_by": GROUPS, "impossible": np.eye(3, dtype=bool)},
    ],
)
def test_the_prior_predictive_is_the_same_with_any_y_or_none(options, unwarned):
    y = pd.DataFrame(Y, columns=list("pqr"))
    with_y, without = (
        bc.Model(**given, x=NAMED_X, prior=TABLE, **options).sample_prior(draws=20, random_seed=1)
        for given in ({"y": y}, {})
    )
    assert_allclose(drawn(without.prior_predictive, "y"), drawn(with_y.prior_predictive, "y"))
    assert hasattr(with_y, "observed_data") and not hasattr(without, "observed_data")


def test_a_model_without_y_draws_counts_and_cannot_be_fitted(education):
    options = {"data": education["data"], "x": "mother_*", "y_parts": ["no", "yes"]}
    model = bc.Model(**options, likelihood="dirichlet_multinomial")
    totals = np.arange(31) + 5
    counts = drawn(model.sample_prior(draws=5, totals=totals, random_seed=1).prior_predictive, "y")
    assert (counts.sum(axis=-1) == totals).all() and "without y" in repr(model)
    for call, message in [
        (model.fit, "y: this model has none"),
        (lambda: model.pymc_model, "y: this model has none"),
        (model.sample_prior, "totals: say how many"),
        (lambda: bc.Model(**options, likelihood="auto"), "needs one"),
        (lambda: bc.Model(**options, y="father_*"), "y_parts"),
        (lambda: bc.Model(x=X, y_parts=["a", "a"]), "different names"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            call()


def test_the_plot_has_a_histogram_for_each_possible_cell(fit, unwarned):
    model = bc.Model(x=NAMED_X, prior=TABLE, impossible=[("a", "q")])
    (prior, _) = bc.plot_prior(model, labels={"a": "First"}).collections
    assert len(prior.get_paths()) == 8
    _, posterior, _ = bc.plot_prior(fit, rows="mother_low", parts="father_low").collections
    across = posterior.get_paths()[0].vertices[:, 0] / 0.84
    assert across.min() < fit.coef.iloc[0, 0] < across.max() < across.min() + 0.2
    assert bc.plot_prior(fit, parameter="precision").get_xscale() == "log"
    with pytest.raises(bc.InputError, match="'sigma' is not known"):
        bc.plot_prior(fit, parameter="sigma")
