"""The leave-one-out score of a robust fit, against the sampled density and against real refits."""

import arviz as az
import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.point.result import record_of
from bayescoda.posterior import predictive
from tests.helpers import sample
from tests.model.test_density import MEANS, UNOPTIMISED, model_of

ROBUST = {"likelihood": "robust", "random_seed": 1, "cores": 1}
B = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])

pytestmark = pytest.mark.usefixtures("unwarned")


def noisy(rng, mean):
    """Simulated shares, whose precision runs from 30 to 600 over the rows."""
    return bc.closure(rng.standard_gamma(mean * np.geomspace(30, 600, len(mean))[:, None]))


def arviz_score(fit):
    """What ``az.loo`` makes of the values that stand for the log-likelihood."""
    record = record_of(fit)
    posterior = {"B": record.run.posterior["B"]}
    values = predictive.log_likelihood(record.problem, record.draws)
    values = {"y": values.reshape(*posterior["B"].shape[:2], -1)}
    if az.__version__.startswith("0."):
        return az.loo(az.from_dict(posterior, log_likelihood=values)).elpd_loo
    return az.loo(az.from_dict({"posterior": posterior, "log_likelihood": values})).elpd


def score_of(y, predicted):
    return -y.shape[0] * (y.shape[1] - 1) / 2 * np.log(np.mean(bc.kld(y, predicted)))


def refitted(**rows):
    """Each row's prediction by a real fit without it."""
    predicted = []
    for k, x in enumerate(rows["x"]):
        others = {name: np.delete(values, k, axis=0) for name, values in rows.items()}
        predicted.append(bc.fit(**others, **ROBUST, chains=2, checks=False).predict(x=x[None]))
    return np.vstack(predicted)


def assert_agrees_with_refits(**rows):
    fit = bc.fit(**rows, **ROBUST)
    y = bc.closure(rows["y"])
    exact = score_of(y, refitted(**rows))
    optimism = score_of(y, fit.predict().to_numpy()) - exact
    assert abs(arviz_score(fit) - exact) < optimism / 3


@pytest.mark.slow
@pytest.mark.parametrize("case", [*MEANS, "power", "counts", "labels", "learned prior"])
def test_the_total_is_the_density_that_is_sampled(case):
    _, model, _ = model_of("robust", case)
    problem = model._problem
    points = np.array([np.concatenate(problem.to_sample.first_point(seed)) for seed in range(4)])
    graph = model.pymc_model
    [potential] = graph.replace_rvs_by_values([graph["likelihood"]])
    function = pytensor.function(graph.value_vars, potential, mode=UNOPTIMISED, on_unused_input="ignore")
    sampled = []
    for point in points:
        vectors = zip(graph.value_vars, np.split(point, np.cumsum(problem.to_sample.sizes)[:-1]), strict=True)
        sampled.append(function(*(vector if each.ndim else vector[0] for each, vector in vectors)))
    ours = predictive.total_log_likelihood(problem, problem.to_sample.constrain(points))
    assert_allclose(np.diff(ours), np.diff(sampled), rtol=1e-7, atol=1e-7)


def test_the_rows_add_up_to_the_sampled_density(education):
    record = record_of(bc.fit(**education, **ROBUST, weights=np.arange(31) % 3 + 1))
    summed = predictive.log_likelihood(record.problem, record.draws).sum(axis=1)
    assert np.ptp(summed - predictive.total_log_likelihood(record.problem, record.draws)) < 1e-9


def test_robust_fits_are_ranked_apart_from_densities(education, fit):
    data = education["data"]
    shuffled = {"other": data.filter(like="mother").to_numpy()[::-1]}
    right = bc.fit(**education, **ROBUST)
    wrong = bc.fit(y=data.filter(like="father"), x=shuffled, **ROBUST)
    table = bc.compare(right=right, wrong=wrong, dirichlet=fit)
    assert_allclose(table["quasi_loo"][:2], [arviz_score(right), arviz_score(wrong)], atol=0.1)
    assert table.loc["wrong", "quasi_diff"] < -3 * table.loc["wrong", "quasi_diff_se"] < 0
    assert table["elpd_loo"].isna().tolist() == [True, True, False]
    assert table.loc["dirichlet", "elpd_diff"] == 0 and np.isnan(table.loc["dirichlet", "quasi_loo"])


@pytest.mark.parametrize("kind", ["shares", "counts", "labels"])
def test_a_frequency_weight_scores_as_repeated_rows(kind):
    y, x = sample(2, 60)
    rng = np.random.default_rng(0)
    y = {"shares": y, "counts": rng.multinomial(rng.integers(5, 200, 60), y), "labels": rng.multinomial(1, y)}
    y = y[kind]
    weights = np.arange(60) % 3 + 1
    weighted = bc.fit(y=y, x=x, weights=weights, **ROBUST)
    repeated = bc.fit(y=y.repeat(weights, axis=0), x=x.repeat(weights, axis=0), **ROBUST)
    first, second = (bc.compare(only=each).loc["only"] for each in (weighted, repeated))
    assert first["quasi_loo"] == pytest.approx(second["quasi_loo"], abs=0.7)
    assert first["quasi_se"] == pytest.approx(second["quasi_se"], rel=0.02)


def test_compare_says_that_it_leaves_out_rows_and_not_groups(education):
    tables = [bc.compare(a=bc.fit(**education, **ROBUST, groups=each)) for each in (None, np.arange(31) % 8)]
    plain, grouped = ([note.code for note in table.attrs["notes"]] for table in tables)
    assert grouped.count("scores") == plain.count("scores") + 1


def test_labels_get_their_log_score():
    y, x = sample(3, 200)
    labels = np.random.default_rng(0).multinomial(1, y)
    common = {"y": labels, "x": x, "prior": 1, "random_seed": 1, "cores": 1}
    table = bc.compare(robust=bc.fit(**common, likelihood="robust"), exact=bc.fit(**common))
    assert table.loc["robust", "quasi_loo"] == pytest.approx(table.loc["exact", "elpd_loo"], abs=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("needed", ["predictor", "yields"])
def test_the_right_mean_wins(needed):
    rng = np.random.default_rng(0)
    u, v = rng.dirichlet(np.ones(3), (2, 80))
    if needed == "yields":
        y = noisy(rng, bc.closure(u * [1, 3, 0.4]) @ B)
        right = bc.fit(y=y, x={"u": u}, yields=True, **ROBUST)
    else:
        y = noisy(rng, 0.7 * u @ B + 0.3 * v @ B[::-1])
        right = bc.fit(y=y, x={"u": u, "v": v}, mixture=[0.7, 0.3], **ROBUST)
    assert arviz_score(right) > arviz_score(bc.fit(y=y, x={"u": u}, **ROBUST)) + 10


@pytest.mark.slow
def test_it_agrees_with_refits_where_groups_widen_one_direction():
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), 32)
    groups = np.arange(32) % 8
    shocks = np.exp(np.outer(rng.normal(0, 0.4, 8)[groups], [1, 0, -1]))
    assert_agrees_with_refits(y=noisy(rng, bc.closure(x @ B * shocks)), x=x, groups=groups)


@pytest.mark.slow
def test_it_agrees_with_refits_of_real_rows(shared):
    table = pd.read_csv(shared / "regression" / "parents_education.csv")
    assert_agrees_with_refits(y=table.filter(regex="^y").to_numpy(), x=table.filter(regex="^x").to_numpy())
