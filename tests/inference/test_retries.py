"""What each strategy changes after a verdict. ``modes/test_varying.py`` has that for a B that varies."""

from dataclasses import replace

import numpy as np
import pytest

import bayescoda as bc
from bayescoda.inference import retries
from bayescoda.inference.diagnostics import Diagnostics
from bayescoda.inference.nuts import Run, Settings

SETTINGS = Settings("nutpie", draws=1000, tune=400, chains=4, target_accept=0.8, random_seed=1)
STATISTICS = {"n_steps": np.full((4, 1000), 21), "reached_max_treedepth": np.zeros((4, 1000), bool)}
PASSING = Diagnostics(ok=True, max_rhat=1.0, min_ess=2000, divergences=0)
SLOW = {"min_ess": 350}
APART = {"max_rhat": 1.8}
DIVERGED = {"divergences": 1}


@pytest.fixture
def runs_after(two, monkeypatch):
    """A function that lists each run's (thin, tune, target_accept, doublings, pinned), given the verdicts."""
    problem = replace(bc.Model(**two)._problem, pinned=True)
    made = []

    def run_once(problem, settings, _cores=1, _progressbar=False, doublings=None):
        made.append((settings.thin, settings.tune, settings.target_accept, doublings, problem.pinned))
        return Run({}, STATISTICS, settings, versions={})

    def runs(kind, verdicts, fixed=(), talk=False):
        verdicts = iter(verdicts)

        def judged(_problem, run, own_prior):
            return retries.CheckedRun(run, {}, replace(PASSING, **next(verdicts, {})))

        monkeypatch.setattr(retries, "run_nutpie", run_once)
        monkeypatch.setattr(retries, "judged", judged)
        how = (run_once,) if kind is retries.LongerRuns else (1, False)
        retries.sample_with(kind(problem, SETTINGS, set(fixed), *how), talk)
        assert made[0] == (1, 400, 0.8, None, True)
        return made[1:]

    return runs


@pytest.mark.parametrize(
    ("verdicts", "fixed", "later"),
    [
        ([], [], []),
        ([APART], [], []),
        ([DIVERGED], [], [(1, 800, 0.95, None, True)]),
        ([SLOW] * 9, [], [(3, 800, 0.8, None, True), (9, 1600, 0.8, None, False)]),
        ([SLOW | DIVERGED], ["tune", "target_accept"], [(3, 400, 0.8, None, True)]),
        ([SLOW], ["draws"], []),
    ],
)
def test_longer_runs(runs_after, verdicts, fixed, later):
    assert runs_after(retries.LongerRuns, verdicts, fixed) == later


@pytest.mark.parametrize(
    ("verdicts", "fixed", "later"),
    [
        ([], [], []),
        ([DIVERGED], [], [(1, 400, 0.95, None, True)]),
        ([APART] * 9, [], [(1, 400, 0.9, 6, True)]),
        ([SLOW] * 9, [], [(1, 400, 0.9, 6, True), (2, 400, 0.95, 6, True), (4, 400, 0.975, 6, False)]),
        ([SLOW] * 9, ["draws", "target_accept"], [(1, 400, 0.8, 6, True)]),
    ],
)
def test_longer_paths(runs_after, verdicts, fixed, later):
    assert runs_after(retries.LongerPaths, verdicts, fixed) == later


def test_each_retry_is_announced(runs_after, capsys):
    runs_after(retries.LongerRuns, [SLOW] * 9, talk=True)
    assert capsys.readouterr().err.count("smallest ESS 350, 0 divergences. Sampling again") == 2
