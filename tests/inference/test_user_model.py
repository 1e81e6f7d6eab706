import os
import subprocess
import sys

import pymc as pm
import pytest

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


def test_what_cannot_be_sampled_is_refused(education, fit):
    model = bc.Model(**education)
    assert model.pymc_model is not None and model.fit(random_seed=1).coef.equals(fit.coef)
    whole = model.pymc_model
    for changed, message in [
        (pm.do(whole, {"B": fit.coef.to_numpy()}), "B is fixed"),
        (pm.Model(), "keeps 'B'"),
    ]:
        model.pymc_model = changed
        with pytest.raises(bc.InputError, match=message):
            model.fit(**QUICK)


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
