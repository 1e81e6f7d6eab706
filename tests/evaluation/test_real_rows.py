"""Groups, weights and rare levels, in the tests, the bootstrap, cross-validation and LOO."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.display.report import render
from tests.evaluation.test_hypotheses import TESTS, V, X, Y
from tests.helpers import sample
from tests.studies.simulated import real_rows

TABLE = pd.DataFrame(np.c_[Y, X, V], columns=list("pqrabcdef")).assign(
    w=np.arange(30) % 4 + 1, g=np.arange(30) // 3
)
PANEL = {"parts": "party_*", "time": "year", "unit": "region"}
EVERY = TESTS | {"three response parts": (bc.amalgamation_test, {"parts": list("pqr")})}


def run(name, **arguments):
    test, extra = EVERY[name]
    return test(
        **{"data": TABLE, "y": "p,q,r", "x": "a,b,c", "n_resamples": 199, "random_seed": 1}
        | extra
        | arguments
    )


def test_uneven_units_fool_only_the_plain_permutation():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(60):
        data = real_rows.uneven_units(rng, np.tile([0.4, 0.4, 0.2], (3, 1)))[0]
        data |= {"n_resamples": 39, "random_seed": rng, "checks": False}
        rejected.append(
            [bc.independence_test(**data, permutation=p).pvalue <= 0.05 for p in ("studentised", "plain")]
        )
    studentised, plain = np.mean(rejected, axis=0)
    assert studentised < 0.12 and plain > 0.4


@pytest.mark.parametrize("name", EVERY)
def test_frequencies_are_repeated_rows_and_importance_has_no_scale(name):
    repeated = run(name, data=TABLE.loc[TABLE.index.repeat(TABLE["w"])])
    counted = run(name, weights="w", weight_kind="frequency")
    assert (counted.pvalue, counted.statistic) == (repeated.pvalue, pytest.approx(repeated.statistic))
    weighted, scaled = run(name, weights="w"), run(name, weights=TABLE["w"] * 1000)
    assert weighted.pvalue == scaled.pvalue and "importance weights" in str(weighted)
    if name != "conditional":  # which takes more curves when there are more observations
        assert weighted.statistic * TABLE["w"].mean() == pytest.approx(repeated.statistic, abs=1e-7)


@pytest.mark.parametrize("method", ["scls", "tflr"])
@pytest.mark.parametrize("name", EVERY)
def test_copying_rows_within_their_groups_adds_no_evidence(name, method):
    once, often = (run(name, data=pd.concat([TABLE] * k), groups="g", method=method) for k in (1, 8))
    assert often.pvalue == pytest.approx(once.pvalue, abs=0.011) and often.n_groups == 10


def test_a_panels_times_are_the_default_groups():
    y, x = bc.lagged(bc.examples.elections(), **PANEL)
    with pytest.warns(bc.DataWarning, match="too few to test at the 5% level"):
        grouped = bc.independence_test(y=y, x=x, random_seed=1)
    assert grouped.n_groups == 5 and grouped.pvalue > 0.02 and "'year' were flipped whole" in str(grouped)
    assert bc.independence_test(y=y, x=x, groups=False, random_seed=1).pvalue == 0.001
    assert bc.independence_test(y=y, x=x, groups="region", n_resamples=9).n_groups == 30
    with pytest.warns(bc.DataWarning, match="too few for a 95% interval"):
        bc.bootstrap(y=y, x=x, n_resamples=20).summary()
    assert "too few to test" in render(bc.scls(y=y, x=x), "")


def test_one_series_gets_a_note():
    y, x = bc.lagged(bc.examples.simulate("B3", 40).assign(t=range(40)), parts="y*", time="t")
    for work in (bc.independence_test, bc.bootstrap):
        with pytest.warns(bc.DataWarning, match="one time series"):
            assert "one time series" in work(y=y, x=x, n_resamples=19).notes[0]


def test_grouped_bootstrap_intervals_are_about_students():
    rng, groups = np.random.default_rng(0), np.repeat(range(12), 20)
    share = 0.5 + 0.05 * rng.normal(size=12)[groups] + 0.01 * rng.normal(size=240)
    x, means = np.eye(2)[np.arange(240) % 2], share[::2].reshape(12, -1).mean(axis=1)
    result = bc.bootstrap(y=np.c_[share, 1 - share], x=x, groups=groups, n_resamples=1999, random_seed=1)
    cell = result.summary(ci_prob=0.9).iloc[0]
    assert cell["upper"] - cell["lower"] == pytest.approx(
        2 * stats.t.ppf(0.95, 11) * stats.sem(means), rel=0.05
    )


def test_the_bootstrap_and_the_folds_follow_the_kind():
    (y, x), weights = sample(0, 15), np.full(15, 20)
    data, repeated = {"y": y, "x": x, "weights": weights}, {"y": y.repeat(20, 0), "x": x.repeat(20, 0)}

    def sd(**arguments):
        return bc.bootstrap(**arguments, n_resamples=400, random_seed=1).summary()["sd"].mean()

    assert sd(**data, weight_kind="frequency") == pytest.approx(sd(**repeated), rel=0.1)
    assert sd(**data) == pytest.approx(sd(y=y, x=x))
    scores = bc.cross_validate(**data, weight_kind="frequency", random_seed=1)
    assert_allclose(scores["jsd"], bc.cross_validate(**repeated, random_seed=1)["jsd"])
    with pytest.raises(bc.InputError, match="whole numbers"):
        sd(y=y, x=x, weights=weights / 3, weight_kind="frequency")


def test_loo_and_the_check_follow_the_fits_kind(unwarned):
    y, x = sample(0, 15, precision=60)
    weighted = bc.fit(y=y, x=x, weights=np.full(15, 20), random_seed=1)
    repeated = bc.fit(y=y.repeat(20, 0), x=x.repeat(20, 0), random_seed=1)
    first, second = (bc.compare(fit=fit)[["elpd_loo", "elpd_se", "p_loo"]] for fit in (weighted, repeated))
    assert_allclose(first, second, rtol=0.05)
    assert weighted.diagnostics.predictive_pvalues == pytest.approx(
        repeated.diagnostics.predictive_pvalues, abs=0.1
    )


def test_sizes_taken_as_frequencies_warn():
    y, x = sample(0)
    sizes = np.random.default_rng(0).integers(100, 9000, 40)
    with pytest.warns(bc.DataWarning, match="sizes of units"):
        bc.Model(y=y, x=x, weights=sizes)
    model = bc.Model(y=y, x=x, weights=sizes, weight_kind="importance")
    assert model._problem.design.moments.weight == pytest.approx(sizes.sum() ** 2 / (sizes @ sizes))


def test_a_resample_that_misses_a_level_does_not_count():
    level = pd.Categorical(["a"] * 30 + ["b"] * 30 + ["c"] * 2)
    y = np.random.default_rng(0).dirichlet([900, 50, 50], 62)
    with pytest.warns(bc.IdentificationWarning, match="did not determine the rows of B for 'c'"):
        result = bc.bootstrap(y=y, x=level, n_resamples=200, random_seed=1)
    assert result.summary().loc[("c", "y1"), "lower"] == pytest.approx(y[60:, 0].min())
    assert not result.region("c").contains([1, 1, 1]) and np.isnan(result.draws[:, 2]).any()


@pytest.mark.parametrize("method", ["scls", "tflr"])
def test_a_row_of_no_importance_is_no_row(method):
    weights = np.r_[np.ones(30), np.full(30, 1e-9)]
    data = {"y": np.vstack([Y, Y[::-1]]), "x": np.vstack([X, V]), "weights": weights}
    how = {"method": method, "n_resamples": 400, "random_seed": 1}
    tests = [
        bc.coefficient_test(**each, **how, b0=bc.scls(y=Y, x=X).coef) for each in (data, {"y": Y, "x": X})
    ]
    assert tests[0].null_distribution.mean() / 2 == pytest.approx(tests[1].null_distribution.mean(), rel=0.15)
    assert_allclose(
        bc.bootstrap(**data, **how).summary()["mean"],
        bc.bootstrap(y=Y, x=X, **how).summary()["mean"],
        atol=0.03,
    )
    losses = [bc.compare(fit=bc.tflr(**each))["in_sample_jsd"] for each in (data, {"y": Y, "x": X})]
    assert_allclose(*losses, rtol=1e-5)


def test_held_out_scores_are_weighted():
    weights = np.arange(30.0) + 1
    fold = bc.cross_validate(y=Y, x=X, weights=weights, methods="scls", time=np.arange(30) // 20).iloc[0]
    predicted = bc.scls(y=Y[:20], x=X[:20], weights=weights[:20]).predict(x=X[20:]).to_numpy()
    expected = [np.average(measure(Y[20:], predicted), weights=weights[20:]) for measure in (bc.kld, bc.jsd)]
    assert_allclose(fold[["kld", "jsd"]].astype(float), expected)


def test_flips_have_the_mean_of_unshrunk_residuals():
    """With categories of 4 rows and b0 their means, the flipped statistic averages the sample variances."""
    y, x = np.random.default_rng(0).dirichlet([30, 30, 30], 8), np.eye(2).repeat(4, axis=0)
    means = y.reshape(2, 4, 3).mean(axis=1)
    null = bc.coefficient_test(y=y, x=x, b0=means, n_resamples=2000, random_seed=1).null_distribution
    assert null.mean() == pytest.approx(y.reshape(2, 4, 3).var(axis=1, ddof=1).sum(), rel=0.06)


def test_the_studentised_null_follows_the_degrees_of_freedom():
    """One noisy category of six makes the statistic a chi-square on one degree of freedom, not five."""
    rng, x = np.random.default_rng(0), np.eye(6).repeat(200, axis=0)
    share = 0.5 + rng.normal(size=1200) * np.where(x[:, 0], 0.1, 0.003)
    null = bc.independence_test(y=np.c_[share, 1 - share], x=x, random_seed=1).null_distribution
    assert np.quantile(null, 0.95) / null.mean() == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.15)
