"""What every estimator and likelihood must do. A new row in METHODS or LIKELIHOODS is picked up here."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.model.likelihoods import LIKELIHOODS
from bayescoda.point.methods import METHODS
from bayescoda.point.result import record_of

pytestmark = pytest.mark.usefixtures("unwarned")
N = 1200


def table_for(name, n=45):
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), n)
    y = bc.closure(rng.gamma(40 * x @ [[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.2, 0.2, 0.6]]))
    if name in LIKELIHOODS and LIKELIHOODS[name].counts:
        y = rng.multinomial(1 if name == "categorical" else 60, y)
    return pd.DataFrame(np.c_[y, x], [f"u{k}" for k in range(n)], ["y1", "y2", "y3", "x1", "x2", "x3"])


def estimate(name, **arguments):
    arguments = {"y": "y*", "x": "x*"} | arguments
    if name in METHODS:
        return getattr(bc, METHODS[name].function_name)(**arguments)
    arguments |= {"covariance": "full"} if name.endswith("_full") else {}
    fit = bc.fit(**arguments, likelihood=LIKELIHOODS[name].name, chains=2, cores=1, random_seed=1)
    assert record_of(fit).problem.family == name
    return fit


@pytest.fixture(scope="module", params=[*METHODS, *LIKELIHOODS])
def name(request):
    return request.param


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
    table, weights = table_for(name), np.arange(45) % 4 * 3 + 1
    weighted = estimate(name, data=table, weights=weights)
    assert weighted.weight_kind == "frequency" and "frequency weights" in repr(weighted)
    assert_same_answer(estimate(name, data=table.iloc[np.repeat(range(45), weights)]), weighted)


def test_the_scale_of_importance_weights_does_not_matter(name):
    table = table_for(name)
    weighted = estimate(name, data=table, weights=np.full(45, 700), weight_kind="importance")
    assert_same_answer(estimate(name, data=table), weighted)


def test_the_order_of_rows_and_parts_does_not_matter(name):
    table = table_for(name)
    assert_same_answer(estimate(name, data=table), estimate(name, data=table.iloc[::-1, [2, 0, 1, 5, 4, 3]]))


def test_pieces_equal_memory(name, tmp_path, monkeypatch):
    table = table_for(name, N)
    expected, pieces = estimate(name, data=table), dask.dataframe.from_pandas(table, 7)
    pieces.to_parquet(tmp_path)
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
    table, weights = table_for(name), np.linspace(1, 2, 45)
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
