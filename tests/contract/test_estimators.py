"""What every estimator and likelihood must do. A new row in METHODS or LIKELIHOODS is picked up here."""

import html
import inspect
import pickle

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.core.notes import quiet
from bayescoda.display.report import render
from bayescoda.model.likelihoods import LIKELIHOODS
from bayescoda.point.estimators import Arguments
from bayescoda.point.methods import METHODS
from bayescoda.point.result import record_of

pytestmark = pytest.mark.usefixtures("unwarned")
point_estimators = pytest.mark.parametrize("method", METHODS)
N = 1200
SIDES = {"y": "y*", "x": "x*"}


def table_for(name, n=45):
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), n)
    y = bc.closure(rng.gamma(40 * x @ [[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.2, 0.2, 0.6]]))
    if name in LIKELIHOODS and LIKELIHOODS[name].counts:
        y = rng.multinomial(1 if name == "categorical" else 60, y)
    return pd.DataFrame(np.c_[y, x], [f"u{k}" for k in range(n)], ["y1", "y2", "y3", "x1", "x2", "x3"])


def estimate(name, **arguments):
    arguments = SIDES | arguments
    if name in METHODS:
        return getattr(bc, METHODS[name].function_name)(**arguments)
    arguments |= {"covariance": "full"} if name.endswith("_full") else {}
    fit = bc.fit(**arguments, likelihood=LIKELIHOODS[name].name, chains=2, cores=1, random_seed=1)
    assert record_of(fit).problem.family == name
    return fit


@pytest.fixture(scope="module", params=[*METHODS, *LIKELIHOODS])
def name(request):
    return request.param


@pytest.fixture(scope="module")
def plain(name):
    with quiet():
        return estimate(name, data=table_for(name))


def assert_same_answer(first, second):
    """Exactly for point estimates, and within Monte Carlo error for posteriors."""
    if isinstance(first, bc.PointFit):
        assert_allclose(second.coef.loc[first.coef.index, first.coef.columns], first.coef, atol=2e-5)
        return
    ours = first.summary()
    theirs = second.summary().loc[ours.index]
    assert (np.abs(theirs["mean"] - ours["mean"]) < 0.25 * ours["sd"]).all()
    assert_allclose(theirs["sd"], ours["sd"], rtol=0.16)


def test_frequencies_are_repeated_rows(name):
    table = table_for(name)
    weights = np.arange(45) % 4 * 3 + 1
    weighted = estimate(name, data=table, weights=weights)
    assert weighted.weight_kind == "frequency" and "frequency weights" in repr(weighted)
    assert_same_answer(estimate(name, data=table.iloc[np.repeat(range(45), weights)]), weighted)


def test_the_scale_of_importance_weights_does_not_matter(name, plain):
    table = table_for(name)
    weighted = estimate(name, data=table, weights=np.full(45, 700), weight_kind="importance")
    assert_same_answer(plain, weighted)


def test_the_order_of_rows_and_parts_does_not_matter(name, plain):
    table = table_for(name)
    assert_same_answer(plain, estimate(name, data=table.iloc[::-1, [2, 0, 1, 5, 4, 3]]))


def test_chunks_equal_memory(name, tmp_path, monkeypatch):
    table = table_for(name, N)
    expected = estimate(name, data=table)
    dask.dataframe.from_pandas(table, 7).to_parquet(tmp_path)
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    assert_same_answer(expected, estimate(name, data=tmp_path))


def test_a_loaded_fit_is_the_saved_one(name, tmp_path):
    options = {"weights": np.linspace(1, 3, 45), "weight_kind": "importance"}
    fit = estimate(name, data=table_for(name), impossible=[("x1", "y3")], **options)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and loaded.weight_kind == "importance"
    assert_frame_equal(loaded.predict(), fit.predict())
    if name in LIKELIHOODS:
        assert_frame_equal(loaded.predict_interval(), fit.predict_interval())


def test_nothing_given_or_handed_out_alters_the_fit(name, tmp_path):
    table = table_for(name)
    weights = np.linspace(1, 2, 45)
    fit = estimate(name, data=table, weights=weights)
    bc.save(fit, tmp_path / "before.nc")
    for frame in (
        table,
        fit.coef,
        fit.mixture,
        fit.predict(),
        *([fit.summary()] if name in LIKELIHOODS else []),
    ):
        frame.iloc[:, 0] = 7.0
        frame.index.names = ["changed"] * frame.index.nlevels
    weights *= 5
    if name in LIKELIHOODS:
        fit.diagnostics.predictive_pvalues.clear()
        fit.settings.clear()
        for group in ("posterior", "sample_stats", "observed_data", "constant_data"):
            for variable in getattr(fit.idata, group).data_vars.values():
                variable.values[...] = 1
    bc.save(fit, tmp_path / "after.nc")
    with xr.open_datatree(tmp_path / "after.nc") as after, xr.open_datatree(tmp_path / "before.nc") as before:
        assert after.identical(before)


@point_estimators
def test_an_estimator_is_exported_with_the_shared_arguments(method):
    row = METHODS[method]
    function = getattr(bc, row.function_name)
    assert function is row.function is pickle.loads(pickle.dumps(function))
    assert list(inspect.signature(function).parameters) == list(Arguments.__annotations__)
    assert function(data=table_for(method), **SIDES).method == method
    with pytest.raises(TypeError, match=rf"^{row.function_name}\(\) got an unexpected keyword argument 'w'"):
        function(data=table_for(method), **SIDES, w=1)


@point_estimators
def test_no_step_within_the_simplex_lowers_the_loss(method):
    fit = estimate(method, data=table_for(method), weights=np.linspace(1, 3, 45))
    record = record_of(fit)
    towards = np.random.default_rng(0).dirichlet(np.full(3, 0.5), (100, 3))
    nearby = 0.999 * record.transition + 0.001 * towards
    assert fit.converged
    assert min(METHODS[method].loss(record.design, each) for each in nearby) > fit.loss


@point_estimators
def test_exact_data_give_the_truth(method):
    x = table_for(method).filter(like="x").to_numpy()
    b = bc.examples.matrix("B3")
    fit = estimate(method, y=bc.closure(x * [4, 2, 1]) @ b, x=x, yields=[4, 2, 1])
    assert fit.converged
    assert_allclose(fit.coef, b, atol=1e-4)


@point_estimators
def test_only_a_smooth_loss_estimates_yields_and_tests_hypotheses(method):
    data = {"data": table_for(method), **SIDES}
    resampling = {"method": method, "n_resamples": 19, "random_seed": 1}
    if METHODS[method].smooth:
        assert estimate(method, **data, yields=True).loss < estimate(method, **data).loss
        assert bc.independence_test(**data, **resampling).pvalue == 0.05
        assert bc.coefficient_test(**data, **resampling, b0={"x1": {"y1": 0.2}}).pvalue == 0.05
        return
    with pytest.raises(bc.InputError, match="cannot estimate them"):
        estimate(method, **data, yields=True)
    with pytest.raises(bc.InputError, match="Choose from"):
        bc.independence_test(**data, **resampling)


@point_estimators
def test_the_bootstrap_cross_validation_and_comparison_refit_the_same_estimator(method):
    data = {"data": table_for(method, 12), **SIDES}
    fit = estimate(method, **data)
    resampled = bc.bootstrap(**data, method=method, n_resamples=10, random_seed=1)
    assert_frame_equal(resampled.fit.coef, fit.coef)
    assert (resampled.summary()["sd"] > 0).any()
    scores = bc.cross_validate(**data, methods=method, folds=12)
    assert bc.compare(fit=fit).loc["fit", "loo_jsd"] == pytest.approx(scores["jsd"].mean(), rel=1e-4)


@point_estimators
def test_the_shell_and_the_report_know_an_estimator(method, run):
    table = table_for(method, 4)  # too few rows for the report's bootstrap, which is tested above
    table.to_csv("table.csv", index=False)
    fit = estimate(method, data=table)
    found = run(f"fit table.csv --y 'y*' --x 'x*' --method {method} --json")
    assert found["method"] == method
    assert found["loss"] == pytest.approx(fit.loss)
    assert METHODS[method].description in html.unescape(render(fit, ""))
