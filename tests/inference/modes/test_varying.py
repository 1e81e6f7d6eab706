"""How one run leads to the next where B varies."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.display.report import render
from bayescoda.inference import retries
from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.diagnostics import Diagnostics
from bayescoda.inference.modes import runs, varying
from bayescoda.inference.modes.bridges import Bridges
from bayescoda.inference.modes.runs import Plan, run_planned
from bayescoda.inference.nuts import Settings
from bayescoda.point.result import record_of
from tests.studies.varying import SIDES, simulate

GIVEN = {
    "data": simulate(np.random.default_rng(0), n=80, groups=4)[0],
    "likelihood": "robust",
    "prior": 1,
} | SIDES
SETTINGS = Settings("nutpie", draws=1000, tune=300, chains=4, target_accept=0.9, random_seed=1)
NONE_STRAY = np.zeros(4, bool)


@pytest.fixture(scope="module")
def problem():
    return runs.piloted(bc.Model(**GIVEN)._problem)


@pytest.fixture(scope="module")
def plain(problem):
    return run_planned(problem, replace(SETTINGS, thin=4), Plan(), 2, False)


def _bump(points):
    """A lift of 2, one sd above the first coordinate's mean. There is no valley there."""
    first = points[..., 0]
    axis = np.eye(1, points.shape[2]) * 2 / first.std()
    return Bridges(axis, np.array([[2 * first.mean() / first.std() + 2]]), np.array([[2.0]]))


@pytest.mark.parametrize(("doublings", "thin"), [(None, 2), (5, 1)])
def test_a_needless_lift_leaves_the_posterior_as_it_is(problem, plain, doublings, thin):
    plan = Plan(bridges=_bump(plain[1].points), doublings=doublings)
    run, visits = run_planned(problem, replace(SETTINGS, thin=thin), plan, 2, False)
    expected = plain[0].draws["B"]

    def furthest(draws):
        return np.abs((draws.mean(axis=0) - expected.mean(axis=0)) / expected.std(axis=0)).max()

    assert (
        furthest(run.draws["B"]) < 0.15 and furthest(problem.constrain(np.vstack(visits.points))["B"]) > 0.4
    )
    assert_allclose(run.draws["B"].std(axis=0), expected.std(axis=0), rtol=0.1)
    assert abs(run.statistics["lp"].mean() - plain[0].statistics["lp"].mean()) < 0.7
    assert {values.shape[:2] for values in (run.posterior | run.statistics).values()} == {(4, 1000)}
    if doublings:
        assert (
            np.median(run.statistics["n_steps"]) == 31 and not run.statistics["reached_max_treedepth"].any()
        )


def test_a_second_run_keeps_every_chain_but_a_stray(problem, plain, monkeypatch):
    run, visits = plain
    stray = runs.strays(replace(run, statistics={"lp": run.statistics["lp"] - [[0], [50], [12], [0]]}))
    problem, plan = runs.resumed(problem, Plan(), visits, stray, bridging=True)
    by_seed, given = nutpie_link._by_seed, []

    def watched(*arguments):
        first_point = by_seed(*arguments)
        return lambda seed: given.append(first_point(seed)) or given[-1]

    monkeypatch.setattr(nutpie_link, "_by_seed", watched)
    for seed in range(5):
        given.clear()
        run_planned(problem, replace(SETTINGS, draws=10, tune=10, random_seed=seed), plan, 2, False)
        found = problem.constrain(np.array(given))["B"][:, 0, 0]
        assert_allclose(np.sort(found), np.sort(run.posterior["B"][[0, 2, 3, 0], -1, 0, 0]))


def test_a_chain_resumes_from_a_cell_that_has_underflowed(problem, plain):
    run, visits = plain
    visits = replace(visits, points=visits.points.copy())
    visits.points[:, -1, 0] = -1000
    assert (problem.constrain(visits.points[:, -1])["B"] == 0).any()
    problem, plan = runs.resumed(problem, Plan(), visits, NONE_STRAY, bridging=True)
    again = run_planned(problem, replace(SETTINGS, draws=100), plan, 2, False)[0]
    assert_allclose(again.draws["B"].mean(axis=0), run.draws["B"].mean(axis=0), atol=0.05)


def _efforts(monkeypatch, plain, problem, verdicts, fixed=(), **settings):
    """The (thin, doublings, target_accept) of each run, if the runs get these verdicts and then pass."""
    efforts = []
    verdicts = iter(verdicts)
    statistics = plain[0].statistics | {"n_steps": np.full((4, 1000), 31)}

    def run_once(_problem, settings, plan, *_):
        efforts.append((settings.thin, plan.doublings, settings.target_accept))
        return replace(plain[0], settings=settings, statistics=statistics), plain[1]

    passing = Diagnostics(ok=True, max_rhat=1.0, min_ess=2000, divergences=0)
    monkeypatch.setattr(varying, "run_planned", run_once)
    monkeypatch.setattr(varying, "piloted", lambda problem: problem)
    monkeypatch.setattr(varying, "resumed", lambda problem, *_: (problem, Plan()))
    monkeypatch.setattr(
        retries, "judged", lambda _, run, **__: (run, {}, replace(passing, **next(verdicts, {})))
    )
    varying.sample(problem, replace(SETTINGS, **settings), set(fixed), 1, False)
    return efforts


SLOW, APART, DIVERGED = {"min_ess": 350, "max_rhat": 1.03}, {"max_rhat": 1.8}, {"divergences": 1}
NEARLY, FIRST = {"max_rhat": 1.012}, (1, None, 0.9)


@pytest.mark.parametrize(
    ("verdicts", "options", "later"),
    [
        ([], {}, []),
        ([DIVERGED], {}, [(1, None, 0.975)]),
        ([SLOW, SLOW, DIVERGED], {}, [(2, 6, 0.95), (3, 7, 0.95), (3, 7, 0.9875)]),
        ([SLOW] * 9, {}, [(2, 6, 0.95), (3, 7, 0.95), (3, 9, 0.95), (3, 10, 0.95)]),
        ([{"min_ess": 30}] * 9, {}, [(2, 6, 0.95), (2, 8, 0.95)]),
        ([NEARLY], {}, [FIRST]),
        ([NEARLY, NEARLY], {}, [FIRST, (2, 6, 0.95)]),
        ([NEARLY], {"fixed": ["draws"]}, [(1, 7, 0.95)]),
        ([APART] * 9, {}, [FIRST] * 3),
        ([SLOW, SLOW], {"fixed": ["draws", "target_accept"]}, [(1, 7, 0.9), (1, 9, 0.9)]),
        ([SLOW], {"draws": 200}, []),
        ([SLOW | DIVERGED], {"chains": 1}, []),
    ],
)
def test_the_effort_grows_as_the_verdict_asks_and_has_an_end(
    monkeypatch, plain, problem, verdicts, options, later
):
    assert _efforts(monkeypatch, plain, problem, verdicts, **options) == [FIRST, *later]


def test_a_run_that_is_continued_keeps_its_shape_and_its_posterior(problem, plain):
    run, visits = varying._continued(problem, *plain, 2, False)
    first, later = (run.posterior["B"][:, half].reshape(-1, 9) for half in (slice(500), slice(500, None)))
    assert_allclose(visits.points[:, :500], plain[1].points[:, ::2])
    assert 0 < np.abs((later.mean(axis=0) - first.mean(axis=0)) / first.std(axis=0)).max() < 0.2
    assert {values.shape[:2] for values in (run.posterior | run.statistics).values()} == {(4, 1000)}


def test_a_bridged_fit_says_so_and_is_saved_whole(plain, monkeypatch, tmp_path):
    verdicts = iter([True])
    monkeypatch.setattr(retries, "mixes_slowly", lambda _: next(verdicts, False))
    monkeypatch.setattr(varying, "_nearly_enough", lambda *_: False)
    monkeypatch.setattr(runs, "bridge", lambda points, *_: _bump(points))
    fit = bc.fit(**GIVEN, random_seed=1)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert_allclose(loaded.coef, plain[0].draws["B"].mean(axis=0), atol=0.01)
    assert loaded.notes == fit.notes and "reweighted" in record_of(loaded).run.remark
    assert "reweighted" in render(loaded, "A fit")
