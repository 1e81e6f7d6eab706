"""The robust likelihood, the learned prior and "auto", against independent oracles."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayescoda as bc
from bayescoda.display.report import render
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import draw_dirichlet
from tests.model.test_density import COUNTS, WEIGHTS, V, X, Y, graph, machine_code
from tests.studies.simulated import real_rows, wrong_likelihood

pytestmark = pytest.mark.usefixtures("unwarned")
B = wrong_likelihood.TRUTH
ROBUST = {"likelihood": "robust", "random_seed": 1}


def slopes(function, point, step=1e-6):
    return np.array(
        [(function(point + each) - function(point - each)) / (2 * step) for each in step * np.eye(len(point))]
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"y": Y * (Y > 0.1), "x": X, "weights": WEIGHTS, "impossible": [("x1", "y2")]},
        {"y": COUNTS, "x": {"u": X, "v": V}, "mixture": "equal", "groups": np.arange(len(X)) % 12},
    ],
)
def test_the_density_is_the_formula_under_the_learned_prior(arguments):
    model = bc.Model(**arguments, likelihood="robust", checks=False)
    problem, tuning = model._problem, model._problem.tuning
    rows, free = problem.design.rows, problem.constraints.free
    weights = rows.row_weights * (rows.totals / (1 + (rows.totals - 1) * tuning["correlation"]))
    kept = free & (free.cumsum(axis=1) > 1)  # all but one cell of each row

    def quasi(c):
        return weights @ special.xlogy(rows.y, rows.x @ c).sum(axis=1)

    def logp(point):
        values = problem.constrain(point)
        change = problem.transitions(values) - tuning["anchor"]
        linear = weights @ (rows.y / (rows.x @ tuning["anchor"]) * (rows.x @ change)).sum(axis=1)
        along = np.average(tuning["worths"], weights=(tuning["axes"] @ change.ravel()) ** 2)
        total = tuning["worth"] * linear + along * (
            quasi(tuning["anchor"] + change) - quasi(tuning["anchor"]) - linear
        )
        for row, possible in zip(values["B"], free, strict=True):
            total += stats.dirichlet.logpdf(row[possible], np.full(possible.sum(), values["concentration"]))
        jacobian = slopes(lambda rest: problem.constrain(np.r_[point[0], rest])["B"][kept], point[1:], 1e-4)
        return total + stats.norm.logpdf(point[0], -1, 1.5) + np.linalg.slogdet(jacobian)[1]

    point = np.concatenate(problem.first_point(1))
    point[1:] = np.maximum(point[1:], 0)  # finite differences cannot resolve cells that are smaller still
    for value, gradient in (graph(model, point), machine_code(model, point)):
        assert value == pytest.approx(logp(point), abs=1e-5)
        assert_allclose(gradient, slopes(logp, point, 1e-3), atol=2e-3, rtol=1e-4)
    values = problem.constrain(point)
    assert_allclose(problem.sticks.unconstrain(values["B"], values["concentration"]), point[1:], atol=1e-7)
    variable = model.pymc_model["B"]
    inputs = [*variable.owner.inputs[:-1], values["concentration"]]
    forward = model.pymc_model.rvs_to_transforms[variable].forward(pt.as_tensor(values["B"]), *inputs)
    assert_allclose(forward.eval(mode="FAST_COMPILE"), point[1:], atol=1e-7)


def test_labels_give_the_exact_dirichlet_posterior():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"was": rng.choice(list("ab"), 60), "is": rng.choice(list("pqr"), 60, p=[0.6, 0.38, 0.02])}
    )
    fit, counts = (
        bc.fit(data=table, y="is", x="was", **ROBUST | {"draws": 4000}),
        pd.crosstab(table["was"], table["is"]).to_numpy(),
    )
    prior = stats.lognorm(1.5, 0.2, np.exp(-1)).ppf((np.arange(2000) + 0.5) / 2000)[:, None, None]
    after = counts + prior
    evidence = (special.gammaln(after) - special.gammaln(prior)).sum(axis=2)
    evidence += special.gammaln(3 * prior[..., 0]) - special.gammaln(after.sum(axis=2))
    weights, rest = special.softmax(evidence.sum(axis=1)), after.sum(axis=2, keepdims=True) - after
    upper = fit.summary(ci_prob=0.9)["upper"].to_numpy().reshape(2, 3)
    assert_allclose(fit.coef, np.tensordot(weights, bc.closure(after), 1), atol=0.006)
    assert_allclose(np.tensordot(weights, stats.beta.cdf(upper, after, rest), 1), 0.95, atol=0.015)
    assert fit.concentration == pytest.approx(prior.ravel()[np.searchsorted(weights.cumsum(), 0.5)], rel=0.08)


@pytest.mark.parametrize("uneven", [False, True])
def test_it_agrees_with_the_bayesian_bootstrap(uneven):
    """With uneven scatter it may be wider in quiet cells, but not narrower in noisy ones."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), 600)
    y = draw_dirichlet(rng, np.where(uneven & (x[:, :1] > 0.6), 3, 30) * x @ B)
    oracle = np.array(
        [bc.tflr(y=y, x=x, weights=rng.exponential(size=600)).coef for _ in range(500)]
    ).reshape(500, -1)
    table = bc.fit(y=y, x=x, **ROBUST).summary()
    ratios = table["sd"] / oracle.std(axis=0)
    assert (np.abs(table["mean"] - oracle.mean(axis=0)) < 0.3 * table["sd"]).all()
    assert ratios.min() > 0.88 and (ratios[:3] if uneven else ratios).max() < 1.3


def test_a_rows_weight_grows_with_its_total_and_levels_off():
    rng = np.random.default_rng(0)
    x, totals = rng.dirichlet(np.ones(3), 1500), rng.choice([3, 30, 3000], 1500)
    fit = bc.fit(y=rng.multinomial(totals, draw_dirichlet(rng, 49 * x @ B)), x=x, **ROBUST, checks=False)
    assert record_of(fit).problem.tuning["correlation"] == pytest.approx(1 / 50, rel=0.25)
    for total in (30, 3000):
        new = bc.closure(rng.multinomial(total, draw_dirichlet(rng, 49 * x[:400] @ B)))
        bounds = fit.predict_interval(x=x[:400], totals=total, ci_prob=0.9)
        assert ((bounds["lower"] <= new) & (new <= bounds["upper"])).mean(axis=None) == pytest.approx(
            0.9, abs=0.04
        )
        assert bounds.min(axis=None) >= 0 and bounds.max(axis=None) <= 1


def test_groups_widen_it_and_other_likelihoods_say_that_they_cannot():
    data = real_rows.shared_swing(np.random.default_rng(0), real_rows.B, 10, 40)[0]
    grouped, plain = (bc.fit(**data | {"groups": groups}, **ROBUST) for groups in (data["groups"], None))
    assert grouped.summary()["sd"].mean() > 1.5 * plain.summary()["sd"].mean()
    assert bc.Model(**data, likelihood="auto")._problem.family == "robust"
    with pytest.raises(bc.InputError, match="Use likelihood='robust'"):
        bc.fit(**data)


def test_a_panel_is_grouped_by_time_and_forecasts():
    panel = {"data": bc.examples.elections(), "parts": "party_*", "time": "year", "unit": "region"}
    y, x = bc.lagged(**panel)
    fit = bc.fit(y=y, x=x, **ROBUST)
    path = fit.forecast(x=bc.latest(**panel), steps=3)
    assert "groups of 'year'" in repr(fit) and (path["lower"] >= 0).all(axis=None)
    assert (path["upper"] - path["lower"]).mean(axis=1).groupby("step").mean().is_monotonic_increasing
    assert "robust' allows for it" in repr(bc.fit(y=y, x=x, random_seed=1))


def test_its_check_asks_only_about_the_mean():
    rng = np.random.default_rng(0)
    data = wrong_likelihood.simulate(rng, "gaussian, outliers", 300)
    assert not bc.fit(**data, **ROBUST).diagnostics.misfit
    curved = bc.fit(y=draw_dirichlet(rng, 50 * bc.closure(data["x"] ** 3) @ B), x=data["x"], **ROBUST)
    page = render(curved, "")
    assert curved.diagnostics.misfit and "not linear" in page and 'excuse">' not in page
    assert "log_likelihood" in curved.idata and "posterior_predictive" in curved.idata


@pytest.mark.parametrize(
    ("kind", "chosen"),
    [("dirichlet", "dirichlet"), ("gaussian", "gaussian"), ("gaussian, outliers", "robust")],
)
def test_auto_says_what_it_took(kind, chosen):
    fit = bc.fit(
        **wrong_likelihood.simulate(np.random.default_rng(1), kind, 400), likelihood="auto", random_seed=1
    )
    assert fit.likelihood == chosen and f"the {chosen} likelihood, because" in fit.notes[0].lower()
    assert f"{fit.concentration:.2f}" in fit.notes[1]


def test_every_fit_shares_a_leave_one_out_loss(education, fit):
    table = bc.compare(robust=bc.fit(**education, **ROBUST), dirichlet=fit, scls=fit.reference)
    exact = (
        bc.cross_validate(**education, methods=["scls", "robust"], folds=31, random_seed=1)
        .groupby("method")["jsd"]
        .mean()
    )
    assert table.loc["scls", "loo_jsd"] == pytest.approx(exact["scls"])
    assert table.loc["robust", "loo_jsd"] == pytest.approx(exact["robust"], rel=0.1)
    assert (table["loo_jsd"] > table["in_sample_jsd"]).all() and np.isnan(table.loc["robust", "elpd_loo"])


@pytest.mark.slow
def test_several_predictors_with_a_power(two):
    fit = bc.fit(**two, power=0.7, **ROBUST)
    assert fit.diagnostics.ok and "concentration" in fit.idata.prior
    assert_allclose(fit.predict(), bc.tflr(**two, power=0.7).predict(), atol=0.02)
