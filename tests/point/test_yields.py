"""Point estimates with yields, against their optimality conditions and a general optimiser."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import bayescoda as bc
from bayescoda.data.chunks import streaming
from bayescoda.display.plots.fits import flows_of
from bayescoda.point.result import record_of
from bayescoda.point.yields.gain import likely_gain
from bayescoda.simplex.arrays import close
from tests.studies import real_data
from tests.studies.yields import B, simulate

SIDES = {"y": "y*", "x": "x*"}
TABLE, (TRUTH,) = simulate(np.random.default_rng(3), scale=0.8)
X, Y = (TABLE.filter(like=side).to_numpy() for side in "xy")
LOSSES = {bc.scls: lambda y, mean: (y - mean) ** 2, bc.tflr: special.rel_entr}
estimators = pytest.mark.parametrize("estimator", LOSSES)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(2, 5), st.integers(3, 5), st.sampled_from(list(LOSSES)))
def test_the_optimality_conditions_hold(seed, rows, parts, estimator):
    rng = np.random.default_rng(seed)
    x, weights = rng.dirichlet(np.ones(rows), 80), rng.uniform(0.5, 2, 80)
    b = close(np.eye(rows, parts) + rng.dirichlet(np.full(parts, 0.3), rows))
    y = close(rng.gamma(200 * close(x * rng.lognormal(0, 0.5, rows)) @ b) + 1e-3)
    fit = estimator(y=y, x=x, weights=weights, yields=True, checks=False)

    def loss(point):
        mean = close(x * np.exp(point[:rows])) @ point[rows:].reshape(rows, parts)
        return weights @ LOSSES[estimator](y, mean).sum(axis=1)

    point = np.r_[np.log(fit.yields), fit.coef.to_numpy().ravel()]
    gradient = (
        np.array([loss(point + step) - loss(point - step) for step in 1e-7 * np.eye(len(point))]) / 2e-7
    )
    by_cell = gradient[rows:].reshape(rows, parts)
    assert fit.converged and fit.loss == pytest.approx(loss(point))
    assert_allclose(gradient[:rows], 0, atol=2e-3)
    assert_allclose(fit.coef * (by_cell - by_cell.min(axis=1, keepdims=True)), 0, atol=1e-3)


@estimators
def test_a_general_optimiser_does_no_better_with_two_predictors(estimator):
    rng = np.random.default_rng(0)
    v = rng.dirichlet([1, 1], len(X))
    y = 0.6 * Y + 0.4 * close(v * [3, 1]) @ B[:2]

    def loss(point):
        rows, a = special.softmax(point[:15].reshape(5, 3), axis=1), special.expit(point[15])
        u, w = close(X * np.exp(point[16:19])), close(v * np.exp(point[19:]))
        return LOSSES[estimator](y, a * u @ rows[:3] + (1 - a) * w @ rows[3:]).sum()

    fit = estimator(y=y, x={"u": X, "v": v}, yields=True)
    assert fit.loss <= optimize.minimize(loss, rng.normal(0, 0.3, 21)).fun + 1e-7
    assert fit.yields["v"].iloc[0] / fit.yields["v"].iloc[1] == pytest.approx(3, rel=0.2)


@estimators
def test_exact_data_give_the_truth(estimator):
    fit = estimator(y=close(X * TRUTH) @ B, x=X, yields=True)
    assert_allclose(fit.yields, TRUTH, rtol=1e-4)
    assert_allclose(fit.coef, B, atol=1e-4)


@pytest.mark.parametrize("estimator", [*LOSSES, bc.median_regression])
@pytest.mark.parametrize(
    "known", [[4, 2, 1], {"x3": 0.5, "X1": 2, "x2": 1}, pd.Series([1, 2, 4], ["x3", "x2", "x1"])]
)
def test_known_yields_only_change_x(estimator, known):
    fit, plain = estimator(data=TABLE, **SIDES, yields=known), estimator(y=Y, x=close(X * [4, 2, 1]))
    assert_allclose(fit.yields, [2, 1, 0.5])
    assert_allclose(fit.predict(x=X), plain.predict(), atol=1e-6)


@pytest.mark.parametrize(
    ("yields", "message"),
    [
        ([1, 2], "a value for each of 'x1', 'x2', 'x3'"),
        (2, "a value for each"),
        ("yes", "give True"),
        ({"x1": 1, "x2": 2}, "a positive number for 'x3'"),
        ([1, 0, 2], "a positive number for 'x2'"),
        ({"x1": 1, "x2": 2, "z": 1}, "no predictor part 'z'"),
    ],
)
def test_bad_yields_are_refused(yields, message):
    with pytest.raises(bc.InputError, match=message):
        bc.scls(data=TABLE, **SIDES, yields=yields)


def test_what_cannot_estimate_them_says_so():
    with pytest.raises(bc.InputError, match="cannot estimate them"):
        bc.median_regression(data=TABLE, **SIDES, yields=True)
    with pytest.raises(bc.InputError, match="would not use them"):
        bc.cross_validate(data=TABLE, **SIDES, methods=["log_ratio"], yields=True)


@pytest.mark.parametrize("by", [0.1, -0.2, 0.9])
def test_a_contrast_is_the_difference_of_two_predictions(by):
    fit, move = bc.scls(data=TABLE, **SIDES, yields=True), by * np.array([1, -1, 0])
    start = X.mean(axis=0) if by < 0.5 else np.array([0, 0.9, 0.1])
    before, after = fit.predict(x=[start, start + move]).to_numpy()
    assert_allclose(fit.contrast(increase="x1", decrease="x2", by=by), after - before)


@pytest.mark.parametrize("lags", [1, 2])
def test_the_resting_point_is_where_forecasts_end(lags, unwarned):
    panel = {
        "data": bc.examples.elections(),
        "parts": "party_*",
        "time": "year",
        "unit": "region",
        "lags": lags,
    }
    y, x = bc.lagged(**panel)
    fit = bc.scls(y=y, x=x, yields=dict(zip(y, [1.3, 1, 0.7, 1.1], strict=True)), mixture="equal")
    assert_allclose(fit.stationary(), fit.forecast(x=bc.latest(**panel), steps=400).iloc[-1], atol=1e-8)


@estimators
@pytest.mark.parametrize("yields", [True, [2, 1, 1]])
def test_chunks_equal_memory(estimator, yields, monkeypatch):
    monkeypatch.setattr(streaming, "_SMALL_ROWS", 0)
    monkeypatch.setattr(streaming, "SAMPLE_ROWS", 300)
    table = simulate(np.random.default_rng(0), n=1500)[0]
    found = estimator(data=dask.dataframe.from_pandas(table, 2), **SIDES, yields=yields)
    assert record_of(found).design.held is None
    assert_allclose(found.predict(x=X), estimator(data=table, **SIDES, yields=yields).predict(x=X), atol=1e-5)


def test_pure_rows_leave_the_yields_equal_and_say_so():
    pure = np.eye(3)[np.arange(len(Y)) % 3]
    with pytest.warns(bc.IdentificationWarning, match="say nothing of the yields of 'x1', 'x2', 'x3'"):
        fit = bc.scls(y=Y, x=pure, yields=True)
    assert_allclose(fit.yields, 1)
    with pytest.warns(bc.IdentificationWarning, match="rests on yields that the data did not determine"):
        fit.predict(x=X)


def test_too_few_recipes_do_not_determine_them():
    x = np.tile([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]], (10, 1))
    with pytest.warns(bc.IdentificationWarning, match="do not determine the yields"):
        bc.scls(y=close(np.random.default_rng(0).gamma(2000 * x @ B)), x=x, yields=True)


def test_where_they_are_only_a_curve_a_warning_says_so():
    with pytest.warns(bc.IdentificationWarning, match="any other curve"):
        bc.scls(y=Y[:, :2], x=X[:, :2], yields=True, checks=False)
    rng = np.random.default_rng(0)
    x = rng.multinomial(rng.integers(200, 900, len(X)), X)
    with pytest.warns(bc.IdentificationWarning, match="counts of the same people"):
        bc.scls(y=rng.multinomial(x, B).sum(axis=1), x=x, yields=True)


def test_the_bootstrap_and_cross_validation_take_them():
    table = bc.bootstrap(data=TABLE, **SIDES, yields=True, n_resamples=99, random_seed=1).yield_summary(
        ci_prob=0.99
    )
    assert ((table["lower"] < TRUTH) & (table["upper"] > TRUTH)).all() and (table["sd"] < 0.3 * TRUTH).all()
    errors = [
        bc.cross_validate(data=TABLE, **SIDES, yields=each, random_seed=1)["jsd"].mean()
        for each in (True, None)
    ]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize(
    ("name", "gain"),
    [("us_crops", 0.63), ("mock_microbiome", 0.41), ("land_use_plum_island", 0.3), ("exam_schools", None)],
)
def test_the_likely_gain_is_that_of_held_out_real_rows(shared, name, gain):
    fit = record_of(bc.scls(data=real_data.table_of(name), **real_data.SIDES))
    assert likely_gain(fit.design, fit.constraints) == pytest.approx(gain, abs=0.06)


def two_sets():
    """Parts 1 and 2 never meet parts 3 and 4."""
    rng = np.random.default_rng(0)
    x = close(rng.random((200, 4)) * np.repeat([[1, 1, 0, 0], [0, 0, 1, 1]], 100, axis=0))
    return {"y": close(rng.gamma(300 * close(x * [4, 2, 0.5, 0.25]) @ (0.05 + 0.8 * np.eye(4)))), "x": x}


def test_the_ratio_between_sets_that_never_meet_is_said_to_be_open():
    with pytest.warns(bc.IdentificationWarning, match=r"sets \('x1', 'x2'\) and \('x3', 'x4'\)"):
        resampled = bc.bootstrap(**two_sets(), yields=True, n_resamples=12, random_seed=1)
    fit = resampled.fit
    assert resampled.yield_summary()["lower"].isna().all()
    assert fit.yields["x1"] / fit.yields["x2"] == pytest.approx(2, rel=0.15)
    fit.predict(x=[0.5, 0.5, 0, 0])
    with pytest.warns(bc.IdentificationWarning, match="mix 'x1', 'x3' as no fitted rows do"):
        fit.predict(x=[0.5, 0, 0.5, 0])
    with pytest.warns(bc.IdentificationWarning, match="contrast mix"):
        fit.contrast(increase="x1", decrease="x3")


def test_an_absent_part_leaves_the_bootstrap_of_the_others(unwarned):
    ours, plain = (
        bc.bootstrap(y=Y, x=x, yields=True, n_resamples=30, random_seed=1).yield_summary()
        for x in (np.c_[X, np.zeros(len(X))], X)
    )
    assert np.isnan(ours.loc["x4", "lower"])
    assert_allclose(ours["estimate"][:3], plain["estimate"], rtol=1e-4)
    assert_allclose(ours["mean"][:3], plain["mean"], rtol=0.15)


def test_known_yields_count_in_what_the_data_determine(unwarned):
    ours = bc.scls(y=Y, x={"p": X, "q": X}, yields={"p": [4, 1, 0.5], "q": [0.5, 1, 4]})
    by_hand = bc.scls(y=Y, x={"p": close(X * [4, 1, 0.5]), "q": close(X * [0.5, 1, 4])})
    assert ours.unidentified == ()
    assert_allclose(ours.mixture, by_hand.mixture, atol=1e-6)
    assert len(bc.scls(y=Y, x={"p": X, "q": close(X * TRUTH)}, yields=[*TRUTH, 1, 1, 1]).unidentified) == 6


def test_labels_move_as_whole_rows():
    labels = pd.Series(np.array(list("abc"))[X.argmax(axis=1)])
    ours, plain = (bc.scls(y=Y, x=labels, yields=each) for each in ([4, 1, 0.5], None))
    assert_allclose(*(fit.contrast(increase="a", decrease="c") for fit in (ours, plain)), atol=1e-9)


def test_the_flows_add_up_to_the_mean_prediction():
    fit = bc.tflr(y=Y, x=X, yields=True)
    assert_allclose(flows_of(record_of(fit)).sum(axis=0), fit.predict().mean())


def test_a_function_of_any_keywords_is_given_the_yields():
    methods = {"named": "scls", "wrapped": lambda **given: bc.scls(**given)}
    scores = bc.cross_validate(y=Y, x=X, yields=True, methods=methods, folds=2, random_seed=1)
    assert np.ptp(scores.groupby("method")["jsd"].sum()) < 1e-9


def test_the_shell_reads_known_yields(run):
    TABLE.to_csv("farms.csv", index=False)
    fit = "fit farms.csv --y 'y*' --x 'x*' --method scls"
    found = run(f"{fit} --yields --out results --json")
    assert run(f"{fit} --yields=results/yields.csv --json")["yields"] == pytest.approx(found["yields"])
    assert run(f"{fit} --yields 1e1,1,.1 --json")["yields"]["x1"] == pytest.approx(10)
    assert "gives 'x1' twice" in run(f"{fit} --yields x1=4,x1=2,x2=1,x3=1", status=2).err
