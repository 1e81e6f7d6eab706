import os
import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from tests.inference.compiled.test_code_cache import FIT

QUICK = {"chains": 2, "cores": 1, "draws": 100, "tune": 100, "random_seed": 1}


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_change_with_no_new_name_is_sampled(change, education, fit, unwarned):
    model = bc.Model(**education)
    model.pymc_model = change(model.pymc_model, {"precision": 2.0})
    changed = model.fit(**QUICK)
    assert (changed.idata.posterior["precision"] == 2).all()
    assert changed.summary()["sd"].mean() > 1.5 * fit.summary()["sd"].mean()
    assert not any(group in changed.idata for group in ("prior", "prior_predictive", "log_prior"))
    rows = changed.idata.observed_data["y"].values
    means = changed.idata.constant_data["x"].values @ changed.idata.posterior["B"].values[0, 0]
    expected = [stats.dirichlet.logpdf(row, 2 * mean) for row, mean in zip(rows, means, strict=True)]
    assert_allclose(changed.idata.log_likelihood["y"][0, 0], expected)


def test_what_cannot_be_sampled_is_refused(education, fit):
    model = bc.Model(**education)
    assert model.pymc_model is not None and model.fit(random_seed=1).coef.equals(fit.coef)
    whole = model.pymc_model
    for changed, message in [
        (pm.do(whole, {"B": fit.coef.to_numpy()}), "B is fixed"),
        (pm.Model(), "keeps 'B'"),
        (pm.do(whole, {"y": fit.predict().to_numpy()}), "'y' was replaced"),
        (pm.do(whole, {"x": whole["x"].get_value()[::-1]}), "data were changed"),
    ]:
        model.pymc_model = changed
        with pytest.raises(bc.InputError, match=message):
            model.fit(**QUICK)


def test_a_parameter_that_the_likelihood_does_not_read_cannot_be_replaced(education, unwarned):
    model = bc.Model(**education, yields=True)
    whole = model.pymc_model
    model.pymc_model = pm.do(whole, {"effects": np.zeros(2)})
    assert model._changed()
    model.pymc_model = pm.do(whole, {"yields": np.ones(3)})
    with pytest.raises(bc.InputError, match="'yields' was replaced, but it only reports 'effects'"):
        model.fit(**QUICK)


def test_a_model_pickles_with_the_data_that_were_set(education):
    model = bc.Model(**education)
    assert not pickle.loads(pickle.dumps(model))._changed()
    graph = model.pymc_model
    assert not pickle.loads(pickle.dumps(model))._changed()
    pm.set_data({"x": np.eye(3)}, model=graph)
    assert_allclose(pickle.loads(pickle.dumps(model)).pymc_model["x"].get_value(), np.eye(3))
    with graph:
        pm.Normal("survey", graph["B"][2, 2], 0.05, observed=0.8)
    assert "survey" in pickle.loads(pickle.dumps(model)).pymc_model


IN_ANOTHER_PROCESS = """
import pickle, sys
model = pickle.load(sys.stdin.buffer)
fit = model.fit(chains=2, cores=1, draws=100, tune=100, random_seed=1)
print(fit.coef.iloc[2, 2])
"""


@pytest.mark.slow
def test_another_process_fits_a_changed_model(education, fit):
    model = bc.Model(**education)
    with model.pymc_model as extended:
        pm.Normal("survey", extended["B"][2, 2], 0.01, observed=0.4)
    done = subprocess.run(
        [sys.executable, "-c", IN_ANOTHER_PROCESS], input=pickle.dumps(model), capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert float(done.stdout) == pytest.approx(0.4, abs=0.02) and fit.coef.iloc[2, 2] > 0.6


@pytest.mark.slow
def test_a_locked_down_home_shows_only_our_own_messages(tmp_path):
    (tmp_path / "home").touch()
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("XDG", "PYTENSOR", "MPL", "BAYESCODA"))}
    command = [sys.executable, "-c", FIT + "bc.write_report(fit, 'report.html')", "B3", "30"]
    done = subprocess.run(
        command, env=plain | {"HOME": str(tmp_path / "home")}, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and (tmp_path / "report.html").exists()
    assert [line for line in done.stderr.splitlines() if not line.startswith("bayescoda:")] == []
