"""The bootstrap, cross-validation and the comparison of fits."""

import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.evaluation.cross_validation.scores import mean_scores
from tests.helpers import of_class, sample

Y, X = sample(0, 20)


def test_the_bootstrap_of_group_means_has_their_standard_error():
    y, groups = sample(1, 200)[0], np.arange(200) % 2
    table = bc.bootstrap(y=y, x=np.eye(2)[groups], random_seed=1).summary()
    assert_allclose(table["sd"], np.ravel([stats.sem(y[groups == k]) for k in (0, 1)]), rtol=0.08)


def test_the_bootstrap_does_not_feign_certainty(two, unwarned):
    result = bc.bootstrap(y=Y, x=np.c_[X, np.zeros(20)], n_resamples=20)
    assert result.summary()["lower"].isna().tolist() == [False] * 9 + [True] * 3
    bc.bootstrap(**two, n_resamples=10)
    assert "too narrow" in of_class(unwarned, bc.IdentificationWarning)[-1]


def test_leave_one_out_equals_a_loop():
    scores = bc.cross_validate(y=Y, x=X, methods=["tflr"], folds=20, power=[0.5, 1])
    for power, folds in scores.groupby("power"):
        fits = [bc.tflr(y=np.delete(Y, k, 0), x=np.delete(X, k, 0), power=power) for k in range(20)]
        predicted = np.vstack([found.predict(x=row) for found, row in zip(fits, X, strict=True)])
        assert_allclose(
            folds[["kld", "jsd"]].mean(), [bc.kld(Y, predicted).mean(), bc.jsd(Y, predicted).mean()]
        )


def constant(*shares):
    """A method that predicts these shares, so that each row's loss is known whatever its fold."""
    guess = SimpleNamespace(predict=lambda x: np.tile(shares, (len(x), 1)))
    return lambda **ignored: guess


GUESSES = {"even": constant(1 / 3, 1 / 3, 1 / 3), "far": constant(0.8, 0.1, 0.1)}
EVEN, FAR = (bc.jsd(Y, method().predict(Y)) for method in GUESSES.values())


def test_the_summary_has_the_standard_errors_of_the_rows():
    scores = bc.cross_validate(y=Y, x=X, methods=GUESSES, folds=3, repeats=4, random_seed=1)
    found = pickle.loads(pickle.dumps(scores)).summary().filter(like="jsd")
    assert_allclose(found.loc["even"], [[EVEN.mean(), stats.sem(EVEN), 0, 0]])
    assert_allclose(
        found.loc["far"], [[FAR.mean(), stats.sem(FAR), (FAR - EVEN).mean(), stats.sem(FAR - EVEN)]]
    )
    assert type(scores[:3]) is type(pd.concat([scores, scores])) is pd.DataFrame


def test_the_standard_errors_follow_weights_groups_and_times():
    def se(**options):
        scores = bc.cross_validate(y=Y, x=X, methods=GUESSES, folds=3, random_seed=1, **options)
        return scores.summary()["jsd_se"].iloc[0]

    fours = np.arange(20) // 4
    assert se(groups=fours) == pytest.approx(stats.sem(EVEN.reshape(5, 4).mean(axis=1)))
    assert se(time=fours) == pytest.approx(stats.sem(EVEN.reshape(5, 4).mean(axis=1)[2:]))
    assert se(time=fours, groups=False) == pytest.approx(stats.sem(EVEN[8:]))
    weights = fours + 1
    assert se(weights=weights, weight_kind="frequency") == pytest.approx(stats.sem(EVEN.repeat(weights)))
    linearised = weights * (EVEN - np.average(EVEN, weights=weights)) / weights.mean()  # of a ratio estimator
    assert se(weights=weights) == pytest.approx(stats.sem(linearised))
    y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    assert bc.cross_validate(y=y, x=x, methods="scls", folds=2).summary()["n_units"].item() == 5


def test_a_score_that_is_not_finite_is_not_the_best_and_has_no_standard_error(unwarned):
    methods = {"zero": constant(0.5, 0.5, 0), "even": GUESSES["even"]}
    scores = bc.cross_validate(y=Y, x=X, methods=methods, folds=2)
    found = scores.summary()
    assert found["kld_diff"].tolist() == [np.inf, 0] and found["kld_se"].isna().tolist() == [True, False]
    scores.loc[0, "jsd"] = np.nan
    assert mean_scores(scores)["jsd"].isna().tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["rows", "weights", "groups"])
def test_the_standard_errors_match_the_scatter_between_data_sets(case, unwarned):
    """With ``-s``, this prints the ratios that the manual gives."""
    found = []
    for seed in range(300):
        rng = np.random.default_rng([seed, len(case)])
        groups = np.arange(120) // (4 if case == "groups" else 1)
        x = rng.dirichlet(np.full(3, 2), 120)
        shared = np.array([rng.dirichlet(30 * each) for each in x @ (0.1 + 0.7 * np.eye(3))])
        y = np.array([rng.dirichlet(200 * each + 1) for each in shared[groups]])
        x = x[groups]
        options = {"weights": {"weights": rng.exponential(size=120)}, "groups": {"groups": groups}}
        methods = {"scls": "scls", "tflr": "tflr", "even": GUESSES["even"]}
        scores = bc.cross_validate(
            y=y, x=x, methods=methods, folds=5, random_seed=seed, **options.get(case, {})
        )
        scls, tflr, even = (row for _, row in scores.summary().iterrows())
        close = (scls["jsd"] - tflr["jsd"], scls["jsd_diff_se"] + tflr["jsd_diff_se"])
        found.append([scls[["jsd", "jsd_se"]], even[["jsd_diff", "jsd_diff_se"]], close])
    values, ses = np.transpose(found, (2, 0, 1))
    ratios = np.sqrt((ses**2).mean(axis=0)) / values.std(axis=0)
    clear = np.mean(np.abs(values[:, 2]) > 2 * ses[:, 2])
    print(f"\n{case}: se over sd {ratios.round(2)}; SCLS and TFLR differ by two in {clear:.0%}")
    assert_allclose(ratios[:2], 1, atol=0.15)


def test_folds_are_shared_and_respect_groups_and_time():
    seen = []

    def spy(*, y, x):
        seen.append({int(np.abs(X - row).sum(axis=1).argmin()) for row in x.to_numpy()})
        return bc.scls(y=y, x=x)

    labels = np.arange(20) // 4
    bc.cross_validate(y=Y, x=X, methods={"a": spy, "b": spy}, groups=labels, folds=5)
    assert seen[:5] == seen[5:] and all(len(set(labels[list(rows)])) == 4 for rows in seen)
    seen.clear()
    bc.cross_validate(y=Y, x=X, methods=spy, time=labels, folds=2)
    assert seen == [set(range(12)), set(range(16))]


def test_every_kind_of_method(education, unwarned):
    methods = [
        "scls",
        "median",
        "gaussian",
        partial(bc.fit, prior=2),
        "log_ratio",
        "pls",
        "kernel",
        "alpha_pcr",
    ]
    scores = bc.cross_validate(**education, methods=methods, folds=2, repeats=2, random_seed=1)
    y = education["data"].filter(like="father")
    assert len(scores) == 32 and (scores.groupby("method")["kld"].mean() < bc.kld(y, y.mean()).mean()).all()


def test_a_predicted_zero_is_reported_not_dropped():
    y = np.c_[Y[:, :2], np.eye(20)[0]]
    with pytest.warns(bc.DataWarning, match="KLD is infinite"):
        scores = bc.cross_validate(y=y, x=X, methods="tflr", folds=4, checks=False)
    assert scores["kld"].mean() == np.inf and scores["zero_predictions"].sum() == 1


def test_compare(education, fit, unwarned):
    gaussian = bc.fit(**education, likelihood="gaussian", random_seed=1)
    table = bc.compare({"dirichlet": fit, "gaussian": gaussian}, scls=fit.reference)
    assert table.loc["scls", "in_sample_squared_loss"] == pytest.approx(fit.reference.loss / 31)
    assert table.loc["scls", "distance_to_dirichlet"] == (fit.coef - fit.reference.coef).abs().max(axis=None)
    assert table.loc["dirichlet", "elpd_diff"] == 0 > table.loc["gaussian", "elpd_diff"]
    assert table.loc["dirichlet", "scls_in_regions"] and pd.isna(table.loc["scls", "elpd_loo"])
    with pytest.raises(bc.InputError, match="different data"):
        bc.compare(a=fit, b=bc.scls(**education | {"data": bc.examples.education(random_seed=1)}))


def test_zeros_make_likelihoods_incomparable(unwarned):
    data = {"data": bc.examples.simulate("B3", 40).round(1), "y": "y*", "x": "x*", "random_seed": 1}
    table = bc.compare(a=bc.fit(**data), b=bc.fit(**data, likelihood="gaussian"))
    assert table["elpd_loo"].isna().all() and "cannot be compared" in table.attrs["notes"][-1]


def test_cross_validation_gives_a_method_its_own_x_and_power_on_the_shared_rows():
    two = {"data": bc.examples.two_predictors(), "y": "y*", "x": {"u": "u*", "v": "v*"}}
    data = two["data"].copy()
    data.loc[:9, "v1"] = np.nan
    shared = two | {"data": data, "missing": "drop", "folds": 190, "random_seed": 1}
    with pytest.warns(bc.DataWarning, match="10"):
        own = bc.cross_validate(**shared, methods=partial(bc.scls, x="u*", power=0.5), power=[0.8, 1])
    alone = bc.cross_validate(**shared | {"data": data[10:], "x": "u*"}, methods="scls", power=0.5)
    assert set(own["power"]) == {0.5}
    assert_allclose(np.sort(own["jsd"]), np.sort(alone["jsd"]), atol=1e-12)
    with pytest.raises(bc.InputError, match="its own y"):
        bc.cross_validate(**two, methods=partial(bc.scls, y="v*"))
    with pytest.raises(bc.InputError, match="by the parts' names"):
        bc.cross_validate(**two | {"x": "u*"}, methods=partial(bc.scls, x="u3,u2,u1"), yields=[1, 2, 3])
