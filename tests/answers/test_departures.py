import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import bayescoda as bc
from bayescoda.answers.factors import integration, likelihoods
from bayescoda.answers.factors.factor import BayesFactor
from bayescoda.answers.factors.integration import Integral
from bayescoda.answers.factors.restrictions import Restriction
from bayescoda.answers.factors.weighing import describe_evidence
from tests.studies.simulated import bayes_factors as study

pytestmark = pytest.mark.usefixtures("unwarned")
TABLE = np.array([[2, 5, 42, 2], [21, 1, 22, 1], [7, 5, 43, 4], [0, 0, 9, 0]])
CLOSE = 0.4  # in the logarithm: four times the usual Monte Carlo error


def assert_right(factor, log_factor):
    assert factor.kind == "estimate" and factor.error < 0.25
    assert np.log(factor) == pytest.approx(log_factor, abs=CLOSE)


def codes(notes):
    return [note.code for note in notes]


@pytest.mark.parametrize(
    ("counts", "prior"),
    [
        (TABLE, 1.0),
        (TABLE, 0.3),
        (TABLE, np.linspace(0.4, 5, 16).reshape(4, 4)),
        (np.array([[45, 3, 2], [3, 44, 3]]), 1.0),
        (np.array([[40, 60], [42, 58]]), 1.0),
    ],
)
def test_every_null_has_its_exact_factor_for_labels(counts, prior, unwarned):
    fit = study.fit_counts(counts, prior=prior, random_seed=1, draws=500)
    for name, null in study.nulls_of(counts.shape).items():
        assert_right(fit.bayes_factor(**null), study.exact_log_factor(counts, prior, name))
    assert "approximate" not in codes(unwarned)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 14])
def test_a_learned_concentration_is_integrated_out(seed):
    """Few labels leave a spike of even rows in the first, and the second's concentration is near 1."""
    for _, factor, right in study.labels(seed):
        assert_right(factor, right)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_each_likelihood_agrees_with_quadrature(seed):
    for _, factor, right in study.quadrature(seed):
        assert_right(factor, right)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 3, 4, 11], ids=["zeros", "full covariance", "robust", "two predictors"])
def test_few_rows_agree_with_an_average_over_the_prior(seed):
    found = [(factor, right) for _, factor, right in study.few_rows(seed) if not np.isnan(right)]
    assert found
    for factor, right in found:
        assert_right(factor, right)


@pytest.mark.slow
def test_the_papers_education_data_do_not_favour_the_identity(shared):
    table = pd.read_csv(shared / "education.csv")
    fit = bc.fit(data=table, y="father_*", x="mother_*", likelihood="auto", random_seed=1)
    assert_right(fit.bayes_factor(b0=np.eye(3)), np.log(6000))


@pytest.mark.slow
def test_with_an_earlier_fit_as_the_prior_the_factors_multiply():
    first = np.array([[50, 30, 20], [44, 33, 23]])
    second = np.array([[62, 20, 18], [40, 35, 25]])
    earlier = study.fit_counts(first, random_seed=1, draws=4000)
    fit = study.fit_counts(second, prior=earlier, random_seed=1)
    of_all, of_first = (study.exact_log_factor(each, 1.0, "independence") for each in (first + second, first))
    assert_right(fit.bayes_factor(), of_all - of_first)


def test_the_priors_and_weights_that_were_given_count(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.dirichlet([1, 1], 4)
    y = study.simulate(rng, "dirichlet", x @ [[0.7, 0.3], [0.3, 0.7]], 20)
    weights = np.array([1, 3, 2, 4])
    prior = bc.Prior(precision=bc.LogNormal(median=2, log_sd=0.5))
    sides = {"y": study.frame(y, "y"), "x": study.frame(x, "x"), "weights": weights}
    fit = bc.fit(**sides, weight_kind="frequency", prior=prior, random_seed=1, **study.SAMPLING)
    monkeypatch.setitem(study.NOISE_PRIORS, "dirichlet", stats.lognorm(0.5, scale=2))
    repeated = y.repeat(weights, axis=0), x.repeat(weights, axis=0)
    free, null = (study.over_the_prior(fit, *repeated, 1.0, name, rng, 20_000) for name in ("free", "rows"))
    assert_right(fit.bayes_factor(), free - null)


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"yields": True}, {"vary_by": np.resize(["a", "b"], 31)}])
def test_a_mean_that_is_not_linear_gets_a_rough_figure(education, option, unwarned):
    fit = bc.fit(**education, **option, likelihood="robust", random_seed=1, **study.SAMPLING)
    unwarned.clear()
    factor = fit.bayes_factor()
    assert factor > 1000 and factor.kind == "rough" and codes(unwarned) == ["approximate"]
    assert codes(factor.notes) == ["approximate", "likelihood"]
    assert "quasi-likelihood" in describe_evidence(factor)


def test_impossible_cells_stay_zero_under_the_null():
    counts = np.array([[20, 9, 0], [12, 15, 0], [3, 4, 11]])
    fit = study.fit_counts(counts, impossible=[("x0", "y2")], random_seed=1, draws=500)
    apart = study.log_polya(counts[0, :2], np.ones(2)) + study.log_polya(counts[1], np.ones(3))
    together = study.log_polya(counts[:2, :2].sum(axis=0), np.ones(2))
    assert_right(fit.bayes_factor(rows=["x0", "x1"]), apart - together)
    assert fit.bayes_factor(b0={"x0": {"y2": 0}}) == 1
    assert fit.bayes_factor(b0={"x0": {"y2": 0.1}}) == np.inf
    assert fit.bayes_factor(b0={"x0": {"y0": 0.3, "y1": 0.3}}) == np.inf  # nothing can take the rest
    assert fit.bayes_factor() == np.inf  # no row could give y2, which was seen
    assert fit.bayes_factor(b0={"x2": {"y0": 0}}) == np.inf


def test_it_favours_true_nulls_and_not_false_ones(fit):
    rng = np.random.default_rng(0)
    unrelated = bc.fit(y=rng.dirichlet([3] * 4, 40), x=rng.dirichlet([3] * 4, 40), random_seed=1)
    assert unrelated.prob_rows_differ() > 0.99 and unrelated.bayes_factor() < 1 / 3
    assert unrelated.bayes_factor(columns=["y1", "y2"]) < 1 and unrelated.bayes_factor(rows=["x1", "x2"]) < 1
    assert fit.bayes_factor() > 1000 and fit.bayes_factor(b0={"mother_low": {"father_low": 0.5}}) > 1000
    assert fit.bayes_factor(b0={"mother_low": {"father_low": 0.9}}) < 1 / 3


def test_a_saved_fit_and_a_pickled_factor_say_the_same(fit, tmp_path):
    bc.save(fit, tmp_path / "fit.nc")
    factor = pickle.loads(pickle.dumps(bc.load(tmp_path / "fit.nc").bayes_factor()))
    assert isinstance(factor, float) and factor == pytest.approx(fit.bayes_factor(), rel=1e-4)
    assert factor.error == pytest.approx(fit.bayes_factor().error, rel=1e-4)


def test_a_factor_past_the_largest_float_is_a_bound(unwarned):
    factor = study.fit_counts(np.array([[900, 10], [10, 900]]), random_seed=1, draws=500).bayes_factor()
    assert 1e300 < factor < np.inf and factor.kind == "lower bound" and "approximate" in codes(unwarned)


@pytest.mark.parametrize(("module", "limit"), [(integration, "_MOST_WORK"), (likelihoods, "_MOST_SHARES")])
def test_too_much_work_gives_a_rough_figure_and_a_warning(fit, module, limit, monkeypatch, unwarned):
    null = {"b0": {"mother_low": {"father_low": 0.9}}}
    right = fit.bayes_factor(**null)
    monkeypatch.setattr(module, limit, 10)
    factor = fit.bayes_factor(**null)
    assert factor.kind == "rough" and codes(unwarned) == ["approximate"]
    assert right / 10 < factor < right * 10


def test_estimated_mixture_weights_leave_a_ridge_that_is_warned_of(two_fit, unwarned):
    factor = two_fit.bayes_factor()
    assert factor > 1e20 and factor.kind != "estimate" and codes(unwarned) == ["approximate"]


@pytest.mark.parametrize(
    ("fit_draws", "null_draws", "log", "kind", "words"),
    [
        (200, 200, 3, "estimate", "favours a departure from the null, by about 20 to 1."),
        (200, 200, 0, "estimate", "favour neither"),
        (3, 200, 3, "lower bound", "favours a departure"),
        (3, 200, -3, "lower bound", "seems to favour the null"),
        (3, 200, 0, "lower bound", "settles nothing"),
        (200, 3, -3, "upper bound", "favours the null"),
        (200, 3, 3, "upper bound", "seems to favour a departure"),
        (200, 3, 900, "rough", "seems to favour a departure"),
        (3, 3, -9, "rough", "seems to favour the null, by over 1,000"),
    ],
)
def test_the_words_claim_no_more_than_is_known(fit_draws, null_draws, log, kind, words):
    factor = BayesFactor.ratio(Integral(log, 0.1, fit_draws), Integral(0, 0.1, null_draws))
    text = describe_evidence(factor)
    assert factor.kind == kind and words in text and (kind in text) == (kind != "estimate")


@given(st.integers(0, 10_000), st.sampled_from(["rows", "columns", "b0"]))
def test_a_restricted_b_obeys_its_null(seed, null):
    rng = np.random.default_rng(seed)
    possible = np.c_[rng.random((3, 3)) < 0.7, np.ones(3, dtype=bool)]
    cells = np.arange(12).reshape(3, 4)
    ties = {"rows": [cells[:2]], "columns": [cells[:, :2].T], "b0": []}[null]
    b0 = np.where(possible & (cells % 4 < 2) & (null == "b0"), 0.3, np.nan)
    restriction = Restriction.of(possible, ties, b0)
    shares = np.concatenate([rng.dirichlet(np.ones(len(each))) for each in restriction.simplices])
    b = restriction.matrices(shares[None])[0]
    assert b.sum(axis=1) == pytest.approx(1) and not b[~possible].any()
    assert (b[~np.isnan(b0)] == 0.3).all()
    assert all(np.ptp(b.ravel()[tie], axis=0).max() == 0 for tie in ties)
