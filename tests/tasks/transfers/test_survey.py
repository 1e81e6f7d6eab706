from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayescoda as bc
from bayescoda.tasks.transfers import survey
from tests.helpers import of_class
from tests.studies.simulated import surveys
from tests.tasks.transfers.test_estimation import SAMPLING

pytestmark = pytest.mark.usefixtures("unwarned")


def log_odds(logs):
    return logs[:, 0, 0] + logs[:, 1, 1] - logs[:, 0, 1] - logs[:, 1, 0]


@pytest.mark.parametrize("counts", [[[60, 30], [20, 50]], [[700, 300], [1, 2]]])
def test_an_odds_ratio_has_the_posterior_that_quadrature_gives(counts, monkeypatch):
    """Two binomials, with a flat prior on their level and a normal one on their difference."""
    monkeypatch.setattr(survey, "_EXTRA_SDS", np.zeros(1))
    monkeypatch.setattr(survey, "_EXTRA_SD_PRIOR", np.ones(1))
    rng, counts = np.random.default_rng(0), np.array(counts, dtype=float)
    logs = np.log(1000) + rng.normal(0.5, 0.8, (4000, 1, 1)) * np.array([[1, -1], [-1, 1]]) / 4
    found = log_odds(survey.update(logs, np.ones(4000), counts, np.ones((2, 2), bool), rng).logs)
    level, difference = np.meshgrid(np.linspace(-4, 4, 600), np.linspace(-4, 6, 600))
    density = -(((difference - 0.5) / 0.8) ** 2) / 2
    for (yes, no), odds in zip(counts, (level, level - difference), strict=True):
        density += yes * np.log(expit(odds)) + no * np.log(expit(-odds))
    weights = np.exp(density - density.max())
    mean = np.average(difference, weights=weights)
    sd = np.sqrt(np.average((difference - mean) ** 2, weights=weights))
    assert found.mean() == pytest.approx(mean, abs=0.15 * sd) and found.std() == pytest.approx(sd, rel=0.1)


def test_thin_and_missing_parts_keep_their_coverage_and_still_inform():
    kinds = ["one row at a hundredth", "one row left out", "one column left out"]
    found = surveys.run(kinds, [3], replicates=15)
    assert (found["coverage"] >= 0.9).all() and (found["width"] < 0.9 * found["width, without it"]).all()


def test_a_survey_without_an_odds_ratio_changes_almost_nothing():
    ensemble, counts = surveys.prior(3), np.full((3, 3), np.nan)
    counts[0, 0] = counts[1, 1] = 500
    before, after = (
        ensemble.tables(),
        replace(ensemble, survey=counts).surveyed(np.random.default_rng(0))[0].tables(),
    )
    assert (np.abs(after.mean(axis=0) - before.mean(axis=0)) < 0.2 * before.std(axis=0)).all()
    assert_allclose(after.std(axis=0), before.std(axis=0), rtol=0.35)


def test_a_cell_without_respondents_may_hold_nobody_and_thin_parts_are_named():
    rng = np.random.default_rng(0)
    x = rng.multinomial(5000, rng.dirichlet([8, 8, 8], 30))
    tables = rng.multinomial(x, [[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0.2, 0.2, 0.6]])
    poll = [[1600, 400, 0], [200, 1400, 400], [1, 0, 2]]
    result = bc.transfers(x=x, y=tables.sum(axis=1), survey=poll, **SAMPLING)
    lower = result.summary()["lower"]
    assert lower["x1", "y3"] < 0.5 and lower["x3", "y2"] > 100
    assert "under 20 in 'x3'" in result.notes[-1]


@pytest.mark.parametrize(("order", "conflicts"), [([0, 1, 2], False), ([1, 2, 0], True)])
def test_a_survey_in_the_wrong_order_gets_a_warning(order, conflicts, unwarned):
    rng = np.random.default_rng(0)
    x = rng.multinomial(4000, rng.dirichlet([4, 4, 4], 24))
    tables = rng.multinomial(x, 0.1 + 0.7 * np.eye(3))
    bc.transfers(x=x, y=tables.sum(axis=1), survey=tables.sum(axis=0)[order] // 50, **SAMPLING)
    assert any("disagrees strongly" in each for each in of_class(unwarned, bc.DataWarning)) == conflicts
