"""``SimplexRegressor``: scikit-learn's own checks, its tools, and the fits that it stands for."""

import pickle
import subprocess
import sys
from functools import partial
from unittest import SkipTest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning
from sklearn.impute import SimpleImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import bayescoda as bc
from bayescoda.point.methods import METHODS
from bayescoda.sklearn import SimplexRegressor

TABLE = bc.examples.education()
X = TABLE.filter(like="mother")
Y = TABLE.filter(like="father")
BRIEF = {"draws": 50, "tune": 50, "chains": 1}

#: These write a y of one column into their own code. They get an estimator that adds its complement.
ONE_COLUMN = {"check_sample_weights_pandas_series", "check_sample_weights_not_an_array"}
#: The checks that cannot apply to a method, each with its reason.
INAPPLICABLE = {
    "bayes": {
        "check_sample_weight_equivalence_on_dense_data": "It asks for seven digits, and two runs of a "
        "sampler differ by their Monte Carlo error. A test below allows for that error."
    }
}


def as_parts(y):
    """Return positive parts that follow a check's target. One column gets its complement."""
    y = np.asarray(y)
    positive = y - y[np.isfinite(y)].min(initial=0) + 1
    if y.ndim == 2 and y.shape[1] > 1:
        return positive
    return np.c_[positive, positive[np.isfinite(y)].max(initial=0) + 1 - positive]


class Completing(SimplexRegressor):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_parts(y), sample_weight)


@pytest.fixture
def compositions(monkeypatch):
    """Have the common checks draw compositions, for which scikit-learn has no tag."""
    shifted = estimator_checks._enforce_estimator_tags_X
    regression = estimator_checks.make_regression

    def without_empty_rows(estimator, X, X_test=None, **options):
        if X_test is None:
            return shifted(estimator, X, **options) + 1
        return tuple(each + 1 for each in shifted(estimator, X, X_test, **options))

    def with_parts(**options):
        x, y = regression(**options)
        return x, as_parts(y) if y.ndim == 2 else y

    def mixtures():
        x = 100 * np.random.default_rng(0).dirichlet(np.ones(10), 200)
        return x, x[:, :5].sum(axis=1) + np.random.default_rng(1).normal(0, 3, 200)

    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_X", without_empty_rows)
    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_y", lambda _, y: as_parts(y))
    monkeypatch.setattr(estimator_checks, "make_regression", with_parts)
    monkeypatch.setattr(estimator_checks, "_regression_dataset", mixtures)


@pytest.mark.parametrize(
    "method",
    ["scls", *(pytest.param(name, marks=pytest.mark.slow) for name in [*list(METHODS)[1:], "bayes"])],
)
def test_the_common_checks(method, compositions, unwarned):
    model = SimplexRegressor(method, bayes_options=BRIEF if method == "bayes" else None)
    failures = {}
    checks = [check for _, check in estimator_checks.estimator_checks_generator(model)]
    checks.append(partial(estimator_checks.check_dataframe_column_names_consistency, "SimplexRegressor"))
    for check in checks:
        name = check.func.__name__
        try:
            check(Completing(**model.get_params()) if name in ONE_COLUMN else clone(model))
        except SkipTest:
            assert name == "check_array_api_input"  # it runs only where SCIPY_ARRAY_API is set
        except Exception as error:
            failures[name] = error
    assert len(checks) > 50 and set(failures) == set(INAPPLICABLE.get(method, ())), failures


@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_method_of_that_name(method):
    weights = np.arange(31) % 3 + 1
    options = {"power": 0.5, "impossible": [("mother_low", "father_high")], "yields": [1, 2, 3]}
    model = SimplexRegressor(method, **options).fit(X, Y, sample_weight=weights)
    direct = METHODS[method].function(x=X, y=Y, weights=weights, **options)
    assert_allclose(model.coef_, direct.coef.T)
    assert_allclose(model.predict(X[:5]), direct.predict(x=X[:5]))
    assert list(model.feature_names_in_) == list(X) and list(model.part_names_) == list(Y)


def test_the_bayesian_fit_is_seeded_and_survives_pickle(fit):
    model = clone(SimplexRegressor("bayes", random_state=1)).fit(X, Y)
    again = pickle.loads(pickle.dumps(model))
    assert_array_equal(again.result_.coef, fit.coef)
    assert_allclose(again.predict(X), fit.predict())


@pytest.mark.slow
def test_bayesian_weights_are_repeated_rows_within_monte_carlo_error(unwarned):
    weights = np.arange(31) % 4
    rows = np.arange(31).repeat(weights)
    weighted = SimplexRegressor("bayes", random_state=1).fit(X, Y, weights).result_.summary()
    repeated = SimplexRegressor("bayes", random_state=2).fit(X.iloc[rows], Y.iloc[rows]).result_.summary()
    assert (abs(weighted["mean"] - repeated["mean"]) < 0.15 * repeated["sd"]).all()
    assert_allclose(weighted["sd"], repeated["sd"], rtol=0.12)


def test_it_works_in_a_pipeline_and_a_search(unwarned):
    holed = X.copy()
    holed.iloc[3, 0] = np.nan
    pipeline = make_pipeline(SimpleImputer(), SimplexRegressor()).set_output(transform="pandas")
    grid = [
        {"simplexregressor__method": ["scls", "tflr"], "simplexregressor__power": [0.5, 1]},
        {
            "simplexregressor__method": ["bayes"],
            "simplexregressor__prior": [bc.Prior(rows=500)],
            "simplexregressor__bayes_options": [BRIEF],
            "simplexregressor__random_state": [np.random.RandomState(0)],
        },
    ]
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(holed, Y)
    *points, flattened = search.cv_results_["mean_test_score"]
    assert len(set(points)) == 4 and min(points) > 0.5 > flattened
    assert list(search.best_estimator_[-1].result_.coef.index) == list(X)


def test_the_score_is_r_squared_of_the_shares():
    sizes = np.arange(1, 32)[:, None]
    expected = []
    for train, test in KFold(3).split(X):
        predicted = bc.scls(x=X.iloc[train], y=Y.iloc[train]).predict(x=X.iloc[test])
        expected.append(r2_score(bc.closure(Y.iloc[test]), predicted, multioutput="variance_weighted"))
    assert_allclose(cross_val_score(SimplexRegressor(checks=False), X, Y * sizes, cv=3), expected)
    model = SimplexRegressor().fit(X, Y)
    repeated = np.arange(31).repeat(sizes.ravel())
    assert model.score(X, Y, sizes.ravel()) == pytest.approx(model.score(X.iloc[repeated], Y.iloc[repeated]))
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(model.score(X[:1], Y[:1]))


def test_a_row_of_totals_is_not_fitted_but_is_predicted():
    rng = np.random.default_rng(0)
    x, y = (pd.DataFrame(rng.integers(100, 900, (12, 3)), list("abcdefghijkl")) for _ in "xy")
    plain = SimplexRegressor().fit(x, y)
    x.loc["Total"], y.loc["Total"] = x.sum(), y.sum()
    with pytest.warns(bc.DataWarning, match="Total"):
        model = SimplexRegressor().fit(x, y)
    assert_allclose(model.predict(x), bc.closure(x.to_numpy()) @ plain.coef_.T)


def test_rows_go_by_position_whatever_their_labels():
    weights = pd.Series(np.arange(31) + 1.0, X.index[::-1])
    expected = SimplexRegressor().fit(X.to_numpy(), Y.to_numpy(), weights.to_numpy()).predict(X.to_numpy())
    for x in (X, X.set_axis(["same"] * 31)):
        model = SimplexRegressor().fit(x, Y.set_axis(Y.index[::-1]), weights)
        assert_allclose(model.predict(x), expected)


def test_a_part_that_is_always_zero_keeps_its_column(unwarned):
    model = SimplexRegressor().fit(X.assign(none=0.0), Y.assign(none=0.0))
    assert model.coef_.shape == (4, 4) and model.predict(X.assign(none=0.0)).shape == (31, 4)


@pytest.mark.parametrize("by_name", [True, False])
def test_several_predictors_are_columns_of_x(two, by_name, unwarned):
    direct = bc.scls(**two)
    names = list(direct.coef.index.get_level_values(-1))
    x = two["data"][names[::-1]]
    positions = {key: [k for k, name in enumerate(x) if name.startswith(key)] for key in "uv"}
    model = SimplexRegressor(predictors=two["x"] if by_name else positions)
    model.fit(x, two["data"].filter(like="y"))
    assert_allclose(model.predict(x), direct.predict(), atol=1e-6)
    assert_allclose(model.coef_, direct.coef[::-1].T, atol=1e-4)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": "ols"}, "method: 'ols' is not known"),
        ({"prior": 2}, "prior: belongs to a Bayesian fit"),
        ({"method": "bayes", "bayes_options": {"missing": "drop"}}, "bayes_options: 'missing' is not known"),
        ({"predictors": {"a": [0, 1]}}, "exactly one, unlike 'mother_high'"),
        ({"predictors": {"a": [0, 1, 3]}}, "none at position 3"),
        ({"predictors": ["mother_*"]}, "must map"),
    ],
)
def test_a_bad_parameter_is_refused_and_leaves_no_earlier_fit(parameters, message):
    model = SimplexRegressor().fit(X, Y).set_params(**parameters)
    with pytest.raises(bc.InputError, match=message):
        model.fit(X, Y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_what_is_no_composition_is_refused():
    model = SimplexRegressor().fit(X, Y)
    with pytest.raises(bc.InputError, match="X: every part is zero in row"):
        model.predict(X.mul(np.arange(31), axis=0))
    with pytest.raises(bc.InputError, match="fitted parts, in their order"):
        model.score(X, Y.iloc[:, ::-1])
    with pytest.raises(bc.InputError, match="two or more parts"):
        model.fit(X, Y.iloc[:, 0])


@pytest.mark.slow
def test_without_scikit_learn_only_this_module_fails():
    program = "import sys; sys.modules['sklearn'] = None; from bayescoda import *; import bayescoda.sklearn"
    stderr = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert stderr.endswith("Run: pip install 'bayescoda[sklearn]'\n")
