import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from bayescoda.inference import compat, nuts
from bayescoda.inference.convergence import convergence
from bayescoda.inference.diagnostics import judge
from bayescoda.point.result import record_of
from tests.helpers import seeds


def test_a_short_tail_ess_alone_fails_a_run(fit):
    measures = {"ess_bulk": np.array([3000.0]), "ess_tail": np.array([120.0]), "r_hat": np.array([1.0])}
    found = judge(record_of(fit).run, {"B": measures})
    assert not found.ok and found.min_ess == 120


def test_a_divergence_between_kept_draws_counts():
    diverging = np.arange(4000).reshape(4, 1000) == 7
    assert nuts.thinned({"diverging": diverging}, 4)["diverging"].sum() == 1


@given(seeds, st.sampled_from([-0.6, 0, 0.9, 0.999]), st.integers(10, 301), st.booleans())
def test_the_measures_are_arvizs(seed, memory, length, ties):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(3, length, 2)), axis=1)
    draws[:, 1::3] = draws[:, :-1:3] if ties else draws[:, 1::3]
    az, data = compat.arviz(), xr.Dataset({"v": (("chain", "draw", "quantity"), draws)})
    found = convergence(draws)
    assert_allclose(found["ess_bulk"], az.ess(data, method="bulk")["v"])
    assert_allclose(found["r_hat"], az.rhat(data)["v"])
    if not ties and (draws[..., 0].size - 1) % 20:  # else a draw sits on a quantile, and rounding decides
        assert_allclose(found["ess_tail"], az.ess(data, method="tail", prob=(0.05, 0.95))["v"])


def test_a_divergence_counts_once_where_draws_are_dropped_or_repeated():
    diverging = np.array([[1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]], bool)
    kept = nuts.statistics_at({"diverging": diverging}, np.array([[2, 2, 5, 5], [0, 3, 3, 3]]))
    assert kept["diverging"].sum(axis=1).tolist() == [1, 1]


def test_arviz_is_imported_when_another_process_takes_its_daily_stamp(tmp_path):
    if not compat.arviz().__version__.startswith("0."):
        pytest.skip("ArviZ 1 keeps no stamp")
    program = """
import pathlib
from bayescoda.inference import compat

def lose_the_race(path, target, replace=pathlib.Path.replace):
    replace(path, target)
    return replace(path, target)

pathlib.Path.replace = lose_the_race
compat.arviz()
"""
    subprocess.run(
        [sys.executable, "-c", program], check=True, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    )
