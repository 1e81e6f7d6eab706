"""``BayesFit.versus_scls``. The studies in ``tests/studies/versus`` count how often it is right."""

from dataclasses import FrozenInstanceError, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize, minimize_scalar
from scipy.special import gammaln, softmax

import bayescoda as bc
from bayescoda.evaluation.leave_one_out import Losses, loo_jsd
from bayescoda.evaluation.versus import causes, held_out, optimum, wording
from bayescoda.evaluation.versus.conclusion import conclude
from bayescoda.point.result import record_of
from tests.helpers import sample, seeds
from tests.studies.versus import planted, refits

pytestmark = pytest.mark.usefixtures("unwarned")
STEPS = list(causes.STEPS)
Y, X = planted.rows("boundary", np.random.default_rng(5), 40)
WEIGHTS = np.arange(40) % 3 + 1


def changed(fit, **fields):
    return bc.BayesFit(replace(record_of(fit), **fields))


def said(found, words):
    return any(words in note for note in found.notes)


def optimum_of(fit):
    """The likelihood's optimum, as the table implies it."""
    cells = causes.compare_cells(record_of(fit))[0]
    return (cells["scls"] + cells["weighting"] * fit.summary()["sd"]).to_numpy()


def least_over_b(loss):
    """The 3 x 3 B, flat, at which a general optimiser finds the least loss."""
    return minimize(
        lambda b: loss(b.reshape(3, 3)),
        np.full(9, 1 / 3),
        method="SLSQP",
        bounds=[(0, 1)] * 9,
        constraints={"type": "eq", "fun": lambda b: b.reshape(3, 3).sum(axis=1) - 1},
        options={"ftol": 1e-12, "maxiter": 500},
    ).x


def test_the_three_steps_are_those_of_quadrature():
    """With two parts a side, B has two free cells. They and the precision are summed over a grid."""
    rng = np.random.default_rng(7)
    x = rng.dirichlet([2, 2], 40)
    y = bc.closure(rng.standard_gamma(30 * x @ [[0.99, 0.01], [0.4, 0.6]]))
    prior = np.array([[6, 2], [12, 4]])
    fit = bc.fit(y=y, x=x, prior=prior, random_seed=1)
    grid = np.meshgrid(np.linspace(0.8, 1, 101)[:-1] + 0.001, np.linspace(0.2, 0.7, 101))
    cells = np.reshape(grid, (2, -1)).T
    precisions = np.geomspace(10, 90, 12)[:, None, None]
    mean = cells @ x.T
    logs = stats.beta.logpdf(y[:, 0], precisions * mean, precisions * (1 - mean)).sum(axis=2)
    noise = fit.prior.precision
    logs += stats.norm.logpdf(np.log(precisions[:, 0]), np.log(noise.median), noise.log_sd)
    optimum = cells[logs.max(axis=0).argmax()]
    flat_mean = softmax(logs).sum(axis=0) @ cells
    own_mean = softmax(logs + stats.beta.logpdf(cells, *prior.T).sum(axis=1)).sum(axis=0) @ cells
    steps = np.diff([fit.reference.coef.iloc[:, 0], optimum, flat_mean, own_mean], axis=0)
    steps /= fit.summary()["sd"].to_numpy()[::2]
    found = fit.versus_scls().cells
    assert (np.abs(steps).max(axis=1) > 0.3).all()  # each step has something to find
    assert_allclose(found[STEPS][::2].T, steps, atol=0.15)
    assert_allclose(found[STEPS].sum(axis=1), found["difference"])


def test_the_dirichlets_optimum_follows_weights_yields_and_power():
    known = np.array([2, 1, 0.5])
    options = {"weights": WEIGHTS, "weight_kind": "frequency", "yields": known, "power": 0.7}
    fit = bc.fit(y=Y, x=X, **options, random_seed=1)
    y = bc.closure(Y**0.7)
    x = bc.closure(X * known)

    def loss(point):
        precision = np.exp(point[-1])
        alphas = precision * x @ softmax(point[:-1].reshape(3, 3), axis=1)
        return -WEIGHTS @ (gammaln(precision) + ((alphas - 1) * np.log(y) - gammaln(alphas)).sum(axis=1))

    best = softmax(minimize(loss, np.r_[np.zeros(9), 4]).x[:-1].reshape(3, 3), axis=1).ravel()
    assert_allclose((optimum_of(fit) - best) / fit.summary()["sd"], 0, atol=0.02)
    assert (abs(fit.reference.coef.to_numpy().ravel() - best) / fit.summary()["sd"]).max() > 0.2


@given(seeds, st.sampled_from(["dirichlet", "dirichlet_multinomial"]), st.sampled_from([8, 60]))
@settings(max_examples=12)
def test_no_b_near_the_optimum_is_likelier(seed, likelihood, n):
    """B has cells near zero, and so y has zeros."""
    rng = np.random.default_rng(seed)
    x = rng.dirichlet([0.5] * 3, n)
    y = rng.multinomial(200, bc.closure(rng.standard_gamma(30 * x @ rng.dirichlet([0.3] * 4, 3)) + 1e-12))
    problem = bc.Model(y=y, x=x, likelihood=likelihood, checks=False)._problem
    best = optimum.optimum_of(problem)
    tried = np.r_[best[None], 0.99 * best + 0.01 * rng.dirichlet([0.2] * 4, (30, 3))]
    prior = problem.hyperparameters.precision

    def profile(b):
        def loss(log):
            rows = problem.likelihood.pointwise(problem.design, (x @ b)[None], {"precision": np.exp([log])})
            return ((log - np.log(prior.median)) / prior.log_sd) ** 2 / 2 - rows.sum()

        return minimize_scalar(loss, bounds=(0, 15)).fun

    assert profile(best) <= min(map(profile, tried)) + 1e-3


@pytest.mark.slow
def test_a_full_covariances_optimum_minimises_the_determinant():
    rng = np.random.default_rng(0)
    x = rng.dirichlet([4, 4, 4], 60)
    y = x @ [[0.65, 0.42, -0.07], [0.2, 0.4, 0.4], [0.2, 0.3, 0.5]]
    y += np.outer(rng.normal(0, 0.03, 60), [1, -1.3, 0.3]) + np.outer(rng.normal(0, 0.003, 60), [1, 0, -1])
    fit = bc.fit(y=y, x=x, likelihood="gaussian", covariance="full", random_seed=1)
    best = least_over_b(lambda b: np.linalg.slogdet((y - x @ b)[:, :2].T @ (y - x @ b)[:, :2])[1])
    assert_allclose(optimum_of(fit), best, atol=1e-4)
    assert abs(fit.reference.coef.to_numpy().ravel() - best).max() > 0.02


def test_labels_have_the_error_of_their_shares_and_the_optimum_of_tflr():
    labels = pd.Series(np.random.default_rng(0).multinomial(1, Y).argmax(axis=1)).map("abc".__getitem__)
    fit = bc.fit(y=labels, x=X, random_seed=1)
    found = fit.versus_scls()
    tflr = bc.tflr(y=labels, x=X).coef.to_numpy().ravel()
    assert_allclose((optimum_of(fit) - tflr) / fit.summary()["sd"], 0, atol=0.02)
    shares = labels.value_counts(normalize=True)
    assert found.held_out.loc["mean", "error"] == pytest.approx((1 - shares @ shares) * (40 / 39) ** 2)


@pytest.mark.parametrize("earlier", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_priors_step_is_what_a_refit_under_a_flat_prior_shows(earlier):
    first = dict(zip("yx", planted.rows("nothing", np.random.default_rng(1), 60), strict=True))
    model = {"y": Y, "x": X, "likelihood": "robust", "random_seed": 1}
    fit = bc.fit(**model, prior=bc.fit(**model | first) if earlier else "learned")
    step = (fit.coef - bc.fit(**model, prior=1).coef).to_numpy().ravel() / fit.summary()["sd"]
    assert abs(step).max() > 0.3
    assert_allclose(causes.compare_cells(record_of(fit))[0]["prior"], step, atol=0.2)
    assert_allclose(optimum_of(fit), bc.tflr(y=Y, x=X).coef.to_numpy().ravel(), atol=1e-6)


@pytest.mark.parametrize("cause", STEPS)
def test_a_planted_cause_is_named(cause):
    cells = causes.compare_cells(record_of(planted.fitted(cause, False, seed=101)))[0]
    assert cells["cause"][cells["differs"]].mode().tolist() == [cause]
    assert (cells["cause"][~cells["differs"]] == "").all()


def test_a_prior_that_only_takes_back_the_boundarys_step_is_not_the_cause():
    assert causes._cause(-1.3, np.array([-1.8, 2.6, -2.1])) == "weighting"
    assert causes._cause(1.0, np.array([0.4, 0.3, 0.3])) == "weighting"
    assert causes._cause(-1.3, np.array([-0.2, 1.0, -2.1])) == "prior"


def test_steps_that_cannot_be_told_apart_are_not(monkeypatch):
    monkeypatch.setattr(causes, "mean_of_b", lambda density, rng: None)
    found = planted.fitted("prior", False, seed=101).versus_scls()
    assert found.cells[["boundary", "prior"]].isna().all(axis=None) and said(found, "cannot be told apart")
    assert "the boundary or the prior" in found.conclusion


def test_the_errors_are_those_of_refits_and_their_standard_error_follows_the_groups():
    groups = np.arange(40) // 4
    y = bc.closure(Y * np.random.default_rng(0).lognormal(0, 0.5, (10, 3))[groups])
    weighted = {"weights": WEIGHTS, "weight_kind": "importance"}
    fit = bc.fit(y=y, x=X, **weighted, groups=groups, likelihood="robust", random_seed=1)
    found = fit.versus_scls()
    errors = []
    for others in ~np.eye(40, dtype=bool):
        b = bc.scls(y=y[others], x=X[others], weights=WEIGHTS[others]).coef.to_numpy()
        mean = np.average(y[others], axis=0, weights=WEIGHTS[others])
        errors.append([np.sum((y[~others][0] - each) ** 2) for each in (X[~others][0] @ b, mean)])
    assert_allclose(found.held_out["error"][1:], np.average(errors, axis=0, weights=WEIGHTS))
    assert found.test.n_groups == 10 and said(found, "10 groups")
    # With equal weights in groups of one size, the standard error is that of the groups' means.
    design = record_of(fit).design.with_rows(weights=None)
    assert held_out._standard_error(design, y[:, 0]) == pytest.approx(
        stats.sem(y[:, 0].reshape(10, 4).mean(1))
    )
    assert held_out._standard_error(design, y[:, 0]) > 1.3 * stats.sem(y[:, 0])


def test_noisy_rows_have_the_same_errors_as_counts_and_as_percentages():
    counts = np.random.default_rng(0).multinomial(2, Y)
    fits = [bc.fit(y=y, x=X, likelihood="robust", random_seed=1) for y in (counts, 50.0 * counts)]
    counted, percentages = (held_out.compare_errors(record_of(fit)) for fit in fits)
    assert_allclose(percentages.table["error"], counted.table["error"], rtol=0.02)
    assert percentages.against_scls == counted.against_scls != "worse"


@pytest.mark.slow
def test_scls_is_not_called_better_for_being_bolder(shared):
    """Each row of y is nearly one cause of death, and there the JSD prefers SCLS."""
    table = pd.read_csv(shared / "regression/verbal_autopsy.csv").sample(400, random_state=0)
    fit = bc.fit(data=table, y="y_*", x="x_*", checks=False, likelihood="robust", random_seed=1)
    assert held_out.compare_errors(record_of(fit)).against_scls != "worse"


def test_a_new_likelihood_is_not_given_the_optimum_of_the_one_that_it_resembles(fit, monkeypatch):
    record = record_of(fit)
    new = type("New", (type(record.problem.likelihood),), {})()
    monkeypatch.setattr(type(record.problem), "likelihood", property(lambda problem: new))
    cells, notes = causes.compare_cells(record)
    assert cells[STEPS].isna().all(axis=None) and set(cells["cause"]) <= {"", "unknown"}
    assert notes == ["The causes cannot be told. No way is known to find this likelihood's optimum."]


@cache
def design_of(n):
    y, x = sample(0, n)
    return record_of(bc.scls(y=y, x=x)).design


@given(seeds, st.sampled_from([6, 30, 200]), st.floats(-0.1, 0.1))
def test_no_gain_is_claimed_that_a_paired_t_test_would_not_find(seed, n, gain):
    rng = np.random.default_rng(seed)
    theirs = rng.uniform(1, 2, n)
    ours = theirs - rng.normal(gain, 0.1, n)
    outcome = held_out._outcome(design_of(n), ours, theirs, Losses(ours, ours))
    test = stats.ttest_rel(theirs, ours, alternative="greater")
    assert outcome != "better" or test.pvalue < 0.025
    assert outcome == "better" or test.pvalue > 0.02 or (theirs - ours).mean() < 0.02


def test_a_gain_that_rests_on_unreliable_rows_is_not_claimed():
    theirs = np.ones(200)
    unreliable = np.arange(200) < 8
    ours = theirs - unreliable
    assert held_out._outcome(design_of(200), ours, theirs, Losses(ours, ours)) == "better"
    for losses in (Losses(ours, ours, unreliable, 0.04), Losses(ours, ours, False, 0.2)):
        assert held_out._outcome(design_of(200), ours, theirs, losses) == "unknown"


def test_the_sentence_says_worth_it_only_after_clear_gains_on_both_rivals(fit):
    record = record_of(fit)
    cells = causes.compare_cells(record)[0]
    errors = held_out.compare_errors(record)
    outcomes = ("better", "worse", "slight", "unclear", "unknown")
    for scls, mean in ((scls, mean) for scls in outcomes for mean in outcomes):
        sentence = conclude(record, cells, replace(errors, against_scls=scls, against_mean=mean))
        assert ("worth it" in sentence) == (scls == mean == "better")
    unconverged = changed(fit, diagnostics=replace(fit.diagnostics, ok=False))
    assert "did not converge" in unconverged.versus_scls().conclusion


def test_a_prior_that_the_data_contradict_is_not_called_worth_it():
    found = bc.fit(y=Y, x=X, prior=200 * planted.INSIDE[::-1], random_seed=1).versus_scls()
    assert not found.verdict.trusted and "not to rely on it" in found.conclusion
    assert set(found.cells["cause"][abs(found.cells["difference"]) > 1]) == {"prior"}


def test_the_answers_on_independence_are_the_fits_own_and_survive_saving(fit, education, tmp_path):
    found = fit.versus_scls()
    test = bc.independence_test(**education, random_seed=1)
    assert_allclose(found.test.null_distribution, test.null_distribution)
    assert (found.bayes_factor, found.prob_rows_differ) == (fit.bayes_factor(), fit.prob_rows_differ())
    residuals = record_of(fit).design.rows.y - loo_jsd(record_of(fit)).shares
    assert found.held_out.loc["bayes", "error"] == pytest.approx((residuals**2).sum(axis=1).mean())
    assert list(wording.on_errors(found))[1].loc["bayes"].tolist()[1:] == ["-", "-"]
    bc.save(fit, tmp_path / "fit.nc")
    assert repr(bc.load(tmp_path / "fit.nc").versus_scls()) == repr(found)
    assert repr(found).endswith(found.conclusion)
    with pytest.raises(FrozenInstanceError):
        found.conclusion = ""


def test_an_undetermined_row_is_not_compared_and_labels_are_escaped():
    x = pd.DataFrame(np.c_[X, np.zeros(40)], columns=["<i>", "b", "c", "<script>"])
    found = bc.fit(y=Y, x=x, impossible=np.arange(12).reshape(4, 3) == 2, random_seed=1).versus_scls()
    cells = found.cells
    assert cells.loc["<script>", ["difference", *STEPS]].isna().all(axis=None)
    assert not cells.loc["<script>", "differs"].any() and said(found, "do not determine")
    assert cells[STEPS][:9].notna().all(axis=None) and cells["difference"].iloc[2] == 0
    assert "<script>" not in found._repr_html_() and "&lt;i&gt;" in found._repr_html_()


def test_what_cannot_be_told_is_said(fit, two_fit, education):
    run = replace(record_of(fit).run, changed=True)
    gathered = bc.fit(data=bc.cross_products(**education), likelihood="gaussian", random_seed=1).versus_scls()
    assert gathered.held_out is gathered.test is None and said(gathered, "only their cross-products")
    assert (gathered.cells["weighting"] == 0).all() and "cannot be told" in gathered.conclusion
    for found, words in ((changed(fit, run=run), "was changed"), (two_fit, "several predictors")):
        found = found.versus_scls()
        assert said(found, words) and found.cells[STEPS].isna().all(axis=None)
        assert set(found.cells["cause"]) <= {"", "unknown"} and (found.held_out is None) == (
            "changed" in words
        )


def test_one_time_series_gets_no_standard_error():
    table = pd.DataFrame(Y, columns=list("abc")).assign(year=np.arange(1980, 2020))
    y, x = bc.lagged(table, parts=list("abc"), time="year")
    found = bc.fit(y=y, x=x, random_seed=1).versus_scls()
    assert found.held_out["difference_se"].isna().all() and said(found, "one time series")
    assert found.verdict.severity == "caution"  # the test says that it is not valid either
    assert "cannot be told without bc.cross_validate" in found.conclusion


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "words"),
    [({"vary_by": "region"}, "lets B or its yields vary"), ({"yields": True}, "own yields")],
)
def test_another_mean_has_errors_but_no_causes(option, words):
    farms = {"data": bc.examples.harvests(), "y": "tonnes_*", "x": "area_*"}
    found = bc.fit(**farms, likelihood="robust", **option, random_seed=1).versus_scls()
    assert said(found, words) and found.cells[STEPS].isna().all(axis=None)
    assert found.held_out.notna().all(axis=None)
    assert ("was worth it" in found.conclusion) == ("vary_by" in option)  # SCLS has the yields too


@pytest.mark.slow
def test_a_slice_of_the_study_of_planted_causes():
    found = planted.study(range(200, 204)).groupby("planted").sum()
    assert all(found.loc[cause, cause] >= 0.8 * found.loc[cause, "differ"] > 0 for cause in STEPS)
    assert found.loc["nothing", "differ"] <= 8 and not found["wrongly"].any()


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["dirichlet", "robust"])
def test_the_draws_give_what_refits_of_real_data_do(likelihood, shared):
    [found] = refits.one("education", likelihood)
    assert found["SCLS over refits"] == pytest.approx(1)
    assert found["Bayes over refits"] == pytest.approx(1, abs=0.05)
    assert found["worst error of the prior's step"] < 0.3
