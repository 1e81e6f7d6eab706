"""The checks behind the verdict, and the residuals, influence and R-squared. All data are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.display import report
from bayescoda.point.result import record_of
from bayescoda.posterior import criticism
from bayescoda.posterior.cell_normal import CellNormal
from bayescoda.posterior.criticism import association, conflict
from bayescoda.posterior.criticism.mean import _looser_fit
from tests.helpers import sample, seeds

pytestmark = pytest.mark.usefixtures("unwarned")
B = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]])
QUICK = {"cores": 1, "random_seed": 1}
LIKELIHOODS = pytest.mark.parametrize(
    "likelihood", ["dirichlet", "gaussian", "dirichlet_multinomial", "robust"]
)


def sides(mean_of=lambda x: x @ B, likelihood="dirichlet", n=40, x=None, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.dirichlet([2, 2, 2], n) if x is None else x
    y = bc.closure(rng.standard_gamma(200 * mean_of(x)))
    if likelihood == "dirichlet_multinomial":
        y = rng.multinomial(500, y)
    index = [f"site {k}" for k in range(len(x))]
    return {"y": pd.DataFrame(y, index, list("abc")), "x": pd.DataFrame(x, index, list("ABC"))}


def codes(fit):
    return {note.code for note in fit.verdict.reasons}


def with_lone_row():
    """Part C is nearly absent, but for row 7."""
    x = bc.closure(np.random.default_rng(0).dirichlet([2, 2, 2], 40) * [1, 1, 0.002])
    x[7] = [0.1, 0.1, 0.8]
    return x


@LIKELIHOODS
@pytest.mark.parametrize("strength", [60, 30_000])
def test_a_prior_in_the_wrong_order_is_distrusted_and_a_right_one_is_not(likelihood, strength, unwarned):
    data = sides(likelihood=likelihood) | {"likelihood": likelihood}
    wrong = bc.fit(**data, prior=strength * B[[2, 0, 1]], **QUICK)
    assert not wrong.verdict.trusted and "prior_conflict" in codes(wrong)
    assert "prior_conflict" in [note.code for note in unwarned]
    right = bc.fit(**data, prior=strength * B, **QUICK)
    assert not codes(right) & {"prior_conflict", "mostly_prior", "prior_sensitive"}


def test_a_flat_or_weak_prior_does_not_conflict_with_a_corner():
    corner = sides(lambda x: x @ (0.997 * np.eye(3) + 0.001), "dirichlet_multinomial", n=400)
    for prior in (1, 2):
        assert bc.fit(**corner, likelihood="dirichlet_multinomial", prior=prior, **QUICK).verdict.trusted


def test_the_data_can_contradict_the_prior_of_the_precision():
    for median, trusted in ((200, True), (5, False)):
        prior = bc.Prior(precision=bc.LogNormal(median=median, log_sd=0.2))
        assert bc.fit(**sides(), prior=prior, **QUICK).verdict.trusted == trusted


@LIKELIHOODS
def test_influence_agrees_with_refits_and_names_the_row_that_decides(likelihood):
    data = sides(likelihood=likelihood, x=with_lone_row())
    fit = bc.fit(**data, likelihood=likelihood, **QUICK)
    (note,) = [note for note in fit.notes if note.code == "influential_rows"]
    assert "'site 7'" in note and "'C'" in note
    table = fit.influence()
    assert table.stack().idxmax() == ("site 7", "C")
    for row, rtol in (("site 7", 0.5), (table["A"].idxmax(), 0.3)):
        without = bc.fit(**{side: data[side].drop(row) for side in data}, likelihood=likelihood, **QUICK)
        moves = (fit.coef - without.coef).abs() / fit.summary()["sd"].unstack()
        assert_allclose(table.loc[row], moves.max(axis=1), rtol=rtol, atol=0.15)


def test_a_wild_row_cannot_hide_in_the_robust_intervals_that_it_widens():
    data = sides(n=60)
    data["x"].iloc[7] = [0.02, 0.02, 0.96]
    data["y"].iloc[7] = B[0]
    fit = bc.fit(**data, likelihood="robust", **QUICK)
    assert fit.influence().max(axis=None) < 3 and "influential_rows" in codes(fit)
    assert "decides C" in [text.get_text() for text in bc.plot_influence(fit).texts]
    assert "site 7" in [text.get_text() for text in bc.plot_residuals(fit).axes[0].texts]


@given(seeds)
def test_the_cells_covariance_with_the_means_is_that_of_the_full_matrix(seed):
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.ones(2), 5)
    curvatures = rng.uniform(1, 9, (5, 3))
    prior = rng.uniform(1, 9, (2, 3))
    slopes = np.einsum("ij,kl->ikjl", x, np.eye(3)).reshape(15, 6)
    free = np.kron(np.eye(2), [[1, 0], [0, 1], [-1, -1]])
    precision = slopes.T @ (curvatures.reshape(-1, 1) * slopes) + np.diag(prior.ravel())
    covariance = free @ np.linalg.inv(free.T @ precision @ free) @ free.T
    found = CellNormal.of(x, curvatures, prior, np.ones((2, 3), dtype=bool)).with_means(x)
    assert_allclose(found.reshape(15, 6), slopes @ covariance, atol=1e-9)


@LIKELIHOODS
def test_a_curve_is_found_under_every_likelihood_with_its_remedy(likelihood):
    bends = {
        "smooth='x'": lambda x: bc.closure(x**3) @ B,
        "yields=True": lambda x: bc.closure(x * [1, 3, 9]) @ B,
    }
    for remedy, mean_of in bends.items():
        fit = bc.fit(**sides(mean_of, likelihood, n=100), likelihood=likelihood, **QUICK)
        assert any(remedy in note for note in fit.verdict.reasons if note.code == "mean_misfit")


@pytest.mark.parametrize("likelihood", ["dirichlet", "gaussian", "robust"])
def test_a_trace_is_judged_on_its_own_scale(likelihood):
    rng = np.random.default_rng(0)
    x = rng.dirichlet([2, 2, 2], 40)
    y = x @ [[0.8, 0.2, 1e-6], [0.3, 0.7, 3e-6], [0.5, 0.5, 2e-6]] * rng.lognormal(0, 0.2, (40, 3))
    notes = bc.fit(y=y, x=x, likelihood=likelihood, **QUICK).notes
    assert any("'y3'" in note and "power=" in note for note in notes if note.code == "mean_misfit")
    mended = bc.fit(y=y, x=x, likelihood=likelihood, power=0.25, **QUICK).notes
    assert not any("power=" in note for note in mended)


@LIKELIHOODS
def test_a_report_on_unrelated_sides_opens_with_that_and_reads_no_row(likelihood, no_pictures):
    unrelated = sides(lambda x: np.tile(B.mean(axis=0), (len(x), 1)), likelihood)
    fit = bc.fit(**unrelated, likelihood=likelihood, **QUICK)
    assert "no_association" in codes(fit) and fit.r_squared()["lower"] == 0
    if likelihood == "dirichlet":
        opening = report.render(fit, "").split("<nav>")[0]
        assert "says little or nothing" in opening and "goes to" not in opening


@given(seeds)
def test_with_two_parts_the_test_of_association_is_the_f_test(seed):
    y, x = sample(seed, n=15, p=2, d=2, precision=5)
    design = record_of(bc.scls(y=y, x=x, checks=False)).design
    assert association._pvalue(design) == pytest.approx(stats.linregress(x[:, 0], y[:, 0]).pvalue, rel=1e-5)


@pytest.mark.slow
def test_a_relation_within_groups_is_an_association():
    """Simpson's paradox: the groups' levels cancel the relation in the pooled rows."""
    rng = np.random.default_rng(0)
    group = np.arange(120) % 6
    x = 0.2 + 0.12 * group + rng.uniform(-0.15, 0.15, 120)
    within = x - (0.2 + 0.12 * group)
    y = 0.5 + 0.5 * within + rng.normal(0, 0.01, 120)
    y -= np.polyfit(x, y, 1)[0] * (0.12 * group - 0.3) * x.var() / np.cov(x, 0.12 * group, ddof=0)[0, 1]
    fit = bc.fit(y=np.c_[y, 1 - y], x=np.c_[x, 1 - x], vary_by=group, likelihood="robust", **QUICK)
    assert association._pvalue(record_of(fit).design) > 0.5
    assert "no_association" not in [note.code for note in fit.notes]


def test_effects_that_follow_noise_are_said_to_and_are_not_clear():
    rng = np.random.default_rng(0)
    x = rng.dirichlet([8, 3, 1], 48)
    y = bc.closure(x * np.exp(rng.standard_t(2, x.shape) * [0.02, 0.05, 0.2]))
    how = {"likelihood": "robust", "chains": 2, "draws": 200, **QUICK}
    noise = bc.fit(y=y, x=x, covariates=rng.normal(size=(48, 8)), **how)
    assert "overfitted" in [note.code for note in noise.notes] and not noise.variation["clear"].any()
    z = rng.normal(size=(48, 8))
    real = bc.fit(y=bc.closure(y * np.exp(0.3 * z[:, :3])), x=x, covariates=z, **how)
    assert "overfitted" not in [note.code for note in real.notes] and real.variation["clear"].any()


def test_residuals_and_r_squared_are_those_of_the_predictions(fit, education):
    y = bc.closure(education["data"].filter(like="father"))
    residuals = y - fit.predict()
    assert_allclose(fit.residuals(), residuals)
    mean = fit.predict()
    precision = float(fit.idata.posterior["precision"].mean())
    assert_allclose(
        fit.residuals(standardised=True), residuals / np.sqrt(mean * (1 - mean) / (precision + 1))
    )
    by_part = 1 - (residuals**2).mean() / y.var(ddof=0)
    assert_allclose(fit.r_squared(by_part=True)["mean"], by_part, atol=0.04)
    overall = 1 - (residuals**2).sum().sum() / ((y - y.mean()) ** 2).sum().sum()
    assert fit.r_squared()["lower"] < overall < fit.r_squared()["upper"]


@pytest.mark.slow
def test_the_interval_of_r_squared_covers_that_of_the_population():
    def mean_of(x):
        return x @ (0.3 * B + 0.7 / 3)

    population = sides(mean_of, n=100_000)
    y = population["y"].to_numpy()
    truth = 1 - ((y - mean_of(population["x"].to_numpy())) ** 2).mean() / y.var(axis=0).mean()
    found = [bc.fit(**sides(mean_of, n=60, seed=seed), **QUICK).r_squared(ci_prob=0.9) for seed in range(100)]
    assert 0.8 <= np.mean([each["lower"] < truth < each["upper"] for each in found]) <= 0.97


def test_the_verdict_says_what_was_not_checked(fit, education):
    assert "the likelihood" in fit.verdict.checked and "Not checked" in str(fit.verdict)
    summed = bc.fit(data=bc.cross_products(**education), likelihood="gaussian", **QUICK)
    assert "that y depends on x" in summed.verdict.checked
    assert {"the likelihood", "the influence of single rows"} <= set(summed.verdict.unchecked)
    posterior = record_of(fit)
    old = replace(posterior, diagnostics=replace(posterior.diagnostics, checked=("likelihood",)))
    assert criticism.scope(old)[0] == ("convergence", "the likelihood")


def test_only_a_prior_that_the_user_set_can_conflict():
    def given_priors(prior):
        model = bc.Model(**sides(), yields=True, prior=prior)
        return list(conflict._other_given_priors(model._problem))

    assert given_priors(None) == [] and given_priors(bc.Prior(yields=0.1)) == ["yields"]


def test_a_trend_that_b_cannot_follow_is_a_misfit_with_its_cause():
    x = np.random.default_rng(0).dirichlet([30] * 3, 100)
    steep = bc.fit(**sides(lambda x: 1 / 3 + 2 * (x - 1 / 3), x=x), likelihood="robust", **QUICK)
    assert any("so steep" in note for note in steep.verdict.reasons)
    barred = bc.fit(**sides(n=100), impossible=[("A", "b")], likelihood="robust", **QUICK)
    assert any("impossible=" in note for note in barred.verdict.reasons)


@pytest.mark.slow
def test_priors_conflict_where_b_varies_too():
    data = sides(n=60)
    noise = np.random.default_rng(0).normal(size=60)
    for prior, trusted in ((3000 * B[[1, 0, 2]], False), (3000 * B, True)):
        assert bc.fit(**data, covariates=noise, prior=prior, **QUICK).verdict.trusted == trusted
    tight = {"covariates": noise, "prior": bc.Prior(covariates=0.02), "likelihood": "robust", **QUICK}
    assert bc.fit(**data, **tight).verdict.trusted
    data["y"] = bc.closure(data["y"] * np.exp(np.outer(noise, [0.5, 0, -0.5])))
    assert "prior_conflict" in codes(bc.fit(**data, **tight))


def test_groups_that_share_their_x_and_y_are_no_association():
    def design(seed):
        rng = np.random.default_rng(seed)
        groups = np.arange(200) // 20
        x, y = (bc.closure(rng.gamma(100 * rng.dirichlet([3] * 3, 10)[groups])) for _ in "xy")
        return record_of(bc.scls(y=y, x=x, groups=groups)).design

    assert np.mean([association._pvalue(design(seed)) < 0.05 for seed in range(60)]) < 0.15


def test_a_curve_without_a_trend_is_an_association():
    t = np.linspace(0.05, 0.95, 100)
    y = 0.1 + 3.5 * (t - 0.5) ** 2 + np.random.default_rng(0).normal(0, 0.02, 100)
    assert codes(bc.fit(y=np.c_[y, 1 - y], x=np.c_[t, 1 - t], likelihood="robust", **QUICK)) == {
        "mean_misfit"
    }


def test_a_rare_label_decides_nothing_and_a_heavy_wild_row_does():
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=40)
    y = rng.multinomial(1, B[x]).argmax(axis=1)
    labels = {"x": np.array(list("abc"))[x], "y": np.array(list("def"))[y]}
    assert "influential_rows" not in codes(bc.fit(**labels, likelihood="robust", **QUICK))
    data = sides(n=30)
    data["y"].iloc[0] = data["y"].iloc[0].to_numpy()[[1, 2, 0]]
    heavy = bc.fit(**data, weights=np.r_[20, np.ones(29)], weight_kind="importance", **QUICK)
    assert "influential_rows" in codes(heavy)


def test_loo_pit_names_a_row_that_cannot_be_reweighted_away(unwarned):
    data = sides()
    data["y"].iloc[7] = [0.98, 0.01, 0.01]
    bc.fit(**data, **QUICK).loo_pit()
    assert any(note.code == "approximate" and "'site 7'" in note for note in unwarned)


def test_the_advice_on_a_trend_names_only_what_is_not_in_use():
    def advice(**options):
        return _looser_fit(bc.Model(**sides(), **options)._problem)

    assert advice(likelihood="dirichlet", prior=1) == "Try likelihood='robust' with prior='learned'."
    assert advice(likelihood="robust", prior=1) == "Try prior='learned'."
    assert advice(likelihood="dirichlet", prior="learned") == "Try likelihood='robust'."
    assert "plot_residuals" in advice(likelihood="robust", prior="learned")
