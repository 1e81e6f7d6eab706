import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.inference import compat
from bayescoda.model.likelihoods import LIKELIHOODS
from bayescoda.point.result import record_of
from bayescoda.posterior.notes import narrowing_of, prior_pull
from tests.helpers import sample

Y, X = sample(0)
PANEL = {"parts": "party_*", "time": "year", "unit": "region"}


def test_a_seed_fixes_the_draws_on_any_number_of_cores(education, fit):
    same, other = (bc.fit(**education, cores=1, random_seed=seed).idata.posterior["B"] for seed in (1, 2))
    assert (same == fit.idata.posterior["B"]).all() and (same != other).all()
    assert same.dims == ("chain", "draw", "x_part", "y_part") and same.shape == (4, 1000, 3, 3)


def test_chains_start_near_scls_but_wider_than_the_posterior(fit):
    starts = np.array(
        [
            record_of(fit).problem.constrain(np.concatenate(record_of(fit).problem.first_point(k)))["B"]
            for k in range(200)
        ]
    )
    assert np.abs(starts.mean(axis=0) - fit.reference.coef.to_numpy()).max() < 0.2
    assert np.median(starts.std(axis=0).ravel() / fit.summary()["sd"]) > 0.8


def test_arviz_works_on_the_result(fit):
    az, ours = compat.arviz(), fit.summary()
    theirs = az.summary(fit.idata, var_names=["B"], round_to="none")
    assert_allclose(theirs[["mean", "ess_bulk", "r_hat"]], ours[["mean", "ess_bulk", "r_hat"]], rtol=1e-6)
    loo = az.loo(fit.idata)
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(bc.compare(fit=fit).loc["fit", "elpd_loo"], abs=0.05)
    assert az.plot_trace(fit.idata, var_names=["precision"]) is not None
    assert_allclose(fit.idata.posterior_predictive["y"].mean(["chain", "draw"]), fit.predict(), atol=0.006)


def test_prior_draws_follow_a_labelled_prior(education):
    prior = bc.scls(**education).coef.iloc[::-1, ::-1] * 10 + 1
    drawn = bc.Model(**education, prior=prior).sample_prior(draws=4000, random_seed=1)
    assert_allclose(drawn.prior["B"].mean(["chain", "draw"]), bc.closure(prior).iloc[::-1, ::-1], atol=0.01)
    assert_allclose(drawn.prior_predictive["y"].sum("y_part"), 1)


@pytest.mark.parametrize("family", [name for name, each in LIKELIHOODS.items() if each.has_density])
def test_each_likelihood_simulates_its_own_mean_and_variance(family):
    likelihood, rng = LIKELIHOODS[family], np.random.default_rng(0)
    draws = {name: values.repeat(40_000, axis=0) for name, values in likelihood.draw_prior(rng, 1, 3).items()}
    mean, totals = (
        np.tile([0.2, 0.3, 0.5], (40_000, 1, 1)),
        np.array([1.0 if family == "categorical" else 25]),
    )
    shares, variance = (
        likelihood.simulate(rng, mean, draws, totals),
        likelihood.variance(mean, draws, totals)[0],
    )
    assert (np.abs(shares.mean(axis=0) - mean[0]) < 0.02 * np.sqrt(variance)).all()
    assert_allclose(shares.var(axis=0), variance, rtol=0.04)


def test_predictive_intervals_cover_new_rows():
    old, new = (bc.examples.simulate("B3", n, precision=40, random_seed=n) for n in (300, 1000))
    bounds = bc.fit(data=old, y="y*", x="x*", random_seed=1).predict_interval(x=new, ci_prob=0.9)
    y = new.filter(like="y")
    assert ((bounds["lower"] <= y) & (y <= bounds["upper"])).mean(axis=None) == pytest.approx(0.9, abs=0.03)


def test_contrasts_regions_and_probabilities_come_from_the_draws(fit):
    b = fit.idata.posterior["B"].values.reshape(-1, 3, 3)
    contrast = fit.contrast(increase="mother_low", decrease="mother_high", by=0.2, ci_prob=0.8)
    assert_allclose(
        contrast[["lower", "upper"]].T, np.quantile(0.2 * (b[:, 0] - b[:, 2]), [0.1, 0.9], axis=0)
    )
    assert fit.region("mother_high").contains(b[:, 2]).mean() == pytest.approx(0.95, abs=0.005)
    rows = ["mother_medium", "mother_high"]
    assert fit.prob_rows_differ(rows, by=0.7) == (np.abs(b[:, 1] - b[:, 2]).max(axis=1) > 0.7).mean()
    assert (
        fit.prob_differs_from({"mother_low": {"father_low": 0.9}}, by=0.02)
        == (abs(b[:, 0, 0] - 0.9) > 0.02).mean()
    )
    columns = fit.prob_columns_differ(["father_low", "father_medium"], by=0.88)
    assert columns == (np.abs(b[..., 0] - b[..., 1]).max(axis=1) > 0.88).mean()


def test_a_short_run_warns_with_a_remedy(education):
    with pytest.warns(bc.ConvergenceWarning, match="Run longer"):
        assert not bc.fit(**education, draws=30, tune=30, random_seed=1).diagnostics.ok


def test_a_wrong_likelihood_warns():
    with pytest.warns(bc.MisfitWarning, match="does not describe"):
        fit = bc.fit(
            data=bc.examples.simulate("B5", 300), y="y*", x="x*", likelihood="gaussian", random_seed=1
        )
    assert fit.diagnostics.ok and fit.diagnostics.misfit


def test_rows_that_the_data_do_not_teach_are_flagged():
    with pytest.warns(bc.IdentificationWarning, match="'x5'"):
        fit = bc.fit(y=Y, x=np.c_[X, 1e-4 * X[::-1, 0], np.zeros(40)], random_seed=1)
    assert fit.summary()["mostly_prior"].groupby("x_part").all().tolist() == [False] * 3 + [True] * 2
    assert "'x4' are still mostly prior" in repr(fit)


def test_the_pull_of_the_prior_is_that_of_a_conjugate_row(unwarned):
    counts = np.array([500.0, *[0] * 9])
    law, halved = stats.dirichlet(counts + 1), stats.dirichlet(counts + 0.5)
    exact = (np.abs(halved.mean() - law.mean()) / np.sqrt(law.var())).max()
    assert prior_pull(np.ones((1, 10)), law.rvs(50_000, 0)[:, None])[0] == pytest.approx(exact, rel=0.03)
    sparse = bc.fit(data=bc.examples.farms(60), y="production_*", x="area_*", random_seed=1)
    assert "lean on the prior" in repr(sparse)


@pytest.mark.slow
def test_options_combine_and_impossible_cells_are_zero_in_every_draw(two, unwarned):
    options = {"impossible": [("u1", "y2")], "power": 0.8, "weights": np.linspace(0.5, 1.5, 200)}
    fit = bc.fit(**two, **options, likelihood="gaussian", covariance="full", random_seed=1)
    assert fit.diagnostics.ok and not fit.idata.posterior["B"].values[..., 0, 1].any()
    assert_allclose(fit.predict(), fit.reference.predict(), atol=0.02)


def test_the_mixture_comes_with_its_range(two_fit):
    row = two_fit.mixture.loc["u"]
    assert 0 < row.lower <= row.identified_min < 0.6 < row.identified_max <= row.upper < 1
    assert "the prior decides" in two_fit.summary().attrs["notes"][-1]


def test_forecast_intervals_cover_and_widen(unwarned):
    table = bc.examples.elections(99)
    past, future = table.query("year < 1995"), table.query("year == 1999").filter(like="party")
    y, x = bc.lagged(past, **PANEL)
    fit = bc.fit(y=y, x=x, likelihood="dirichlet_multinomial", random_seed=1)
    path, truth = (
        fit.forecast(x=bc.latest(past, **PANEL), steps=2, ci_prob=0.9),
        bc.closure(future.to_numpy()),
    )
    inside = (path.loc[2, "lower"] <= truth) & (truth <= path.loc[2, "upper"])
    assert inside.mean(axis=None) == pytest.approx(0.9, abs=0.05)
    assert (path["upper"] - path["lower"]).groupby("step").mean().diff().loc[2].min() > 0
    rest, table = (
        np.linalg.matrix_power(bc.examples.matrix("elections"), 500)[0],
        fit.stationary(ci_prob=0.999),
    )
    assert ((table["lower"] < rest) & (rest < table["upper"])).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": X @ bc.examples.matrix("B3")}, "perfect fit"),
        ({"y": X, "likelihood": "gaussian"}, "perfect fit"),
        ({"likelihood": "normal"}, "Choose from 'dirichlet', 'gaussian'"),
        ({"likelihood": "dirichlet_multinomial"}, "Shares do not say how many"),
        ({"likelihood": "dirichlet_multinomial", "y": (50 * Y).round(), "power": 0.5}, "power"),
        ({"y": np.eye(3)[Y.argmax(axis=1)], "likelihood": "dirichlet"}, "count of one"),
        ({"covariance": "full"}, "belongs to the Gaussian"),
        ({"likelihood": "gaussian", "detection_limit": 0.01}, "only the Dirichlet"),
        ({"prior": 0}, "positive number"),
        ({"prior": [1, 2]}, "needs 3 values"),
        ({"draws": 10**9}, "limit"),
        ({"chains": 0}, "chains"),
        ({"sampler": "gibbs"}, "'nutpie', 'pymc'"),
        ({"y": np.ones((3, 101)), "x": np.ones((3, 101)), "checks": False}, "limit for sampling"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.fit(**{"y": Y, "x": X} | arguments)


def test_intervals_of_a_powered_fit_are_for_the_shares(education, unwarned):
    bounds = bc.fit(**education, power=0.4, random_seed=1).predict_interval(ci_prob=0.9)
    y = education["data"].filter(like="father")
    assert ((bounds["lower"] <= y) & (y <= bounds["upper"])).mean(axis=None) > 0.85


def test_the_mixtures_interval_spans_the_true_range_and_not_only_where_the_prior_puts_the_weight(
    two, two_fit, unwarned
):
    row = two_fit.mixture.loc["u"]
    least = 0.6 * (1 - bc.examples.matrix("B3").min(axis=0).sum())
    most = 0.6 + 0.4 * (0.1 + 0.3 + 0.25)  # the column minima of the second B
    assert row.lower < least and most < row.upper
    resampled = bc.bootstrap(**two, n_resamples=399, random_seed=1).mixture_summary().loc["u"]
    assert_allclose(row[["lower", "upper"]], resampled[["lower", "upper"]], atol=0.04)
    assert two_fit.idata.posterior["a"][..., 0].quantile(0.025) > least + 0.1


def test_the_prior_itself_has_narrowed_by_nothing():
    prior = np.array([[0.5, 1, 2]])
    assert narrowing_of(prior, stats.dirichlet(prior[0]).rvs(50_000, 0)[:, None]) == pytest.approx(
        0, abs=0.02
    )
