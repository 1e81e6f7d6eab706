"""The note that suggests ``offered``, and the checks of a fit whose zeros lie under a detection limit."""

import numpy as np
import pandas as pd
import pytest

import bayescoda as bc
from bayescoda.bayes.fitting import problem_of
from tests.studies.designs import limits


def codes(fit):
    return [note.code for note in fit.notes]


def votes(total):
    """Return simulated counts whose last part stands in half the rows."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(3), 80)
    means = x @ limits.TRUTH
    means[::2, 3] = 0
    return {"y": rng.multinomial(total, bc.closure(means)), "x": x}


def test_it_needs_large_rows_and_ends_with_the_option():
    noted = bc.scls(**votes(20_000))
    assert [note.code for note in noted.verdict.reasons] == ["not_offered"]
    assert "'y4' in 40 rows" in noted.verdict.reasons[0]
    assert "not_offered" not in codes(bc.scls(**votes(40)))
    assert "not_offered" not in codes(bc.scls(**votes(20_000), offered="nonzero"))


@pytest.mark.parametrize("total", [0, 3000])
def test_a_part_that_scatters_down_to_zero_is_not_noted(total, unwarned):
    assert not any(limits.false_alarm(total, 1, number)[0]["noted"] for number in range(15))


def test_britain_is_noted(shared):
    fit = bc.tflr(data=pd.read_csv(shared / "jobs/election_gb_2017.csv"), y="y_*", x="x_*")
    (note,) = (note for note in fit.notes if note.code == "not_offered")
    assert "'y_ukip' in 254 rows" in note


def test_zeros_under_their_limits_neither_fail_the_checks_nor_are_noted():
    y, x, by_cell, _ = limits.simulate(np.random.default_rng(3), "by row and part")
    fit = bc.fit(y=y, x=x, likelihood="auto", detection_limit=by_cell, checks=False, cores=1, random_seed=1)
    assert fit.likelihood == "dirichlet"
    assert fit.verdict.severity == "info"


def test_auto_tries_a_limit_on_whole_numbers():
    y, x, by_part, _ = limits.simulate(np.random.default_rng(3), "by part")
    model = bc.Model(y=np.rint(1e5 * y), x=x, likelihood="auto", detection_limit=by_part, checks=False)
    assert problem_of(model).family == "dirichlet"
