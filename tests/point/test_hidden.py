"""The notes ``constraints_bind`` and ``one_row_decides``, from the tests and answers that give them."""

import numpy as np
import pandas as pd
import pytest

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.point.nulls import hidden
from bayescoda.point.nulls.gains import Departure
from bayescoda.point.nulls.hypothesis import Hypothesis
from tests.helpers import slsqp, steep_vote
from tests.studies.simulated.conditional import ELECTIONS

QUICK = {"n_resamples": 99, "random_seed": 1}


def binding(notes):
    return [note for note in notes if note.code == "constraints_bind"]


def linear_in(b):
    """Rows whose mean is x b, which stays in the simplex although b need not."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet([60, 60, 120], 300)
    noise = rng.normal(0, 0.005, (300, len(b[0])))
    return {"y": x @ b + noise - noise.mean(axis=1, keepdims=True), "x": x, "checks": False}


def test_rows_that_differ_only_outside_the_simplex():
    data = linear_in([[1.2, -0.2], [1.6, -0.6], [-0.3, 1.3]])
    with pytest.warns(bc.MisfitWarning, match="the rows 'x1', 'x2' differ"):
        result = bc.amalgamation_test(**data, parts=["x1", "x2"], **QUICK)
    assert result.pvalue > 0.05 and binding(result.notes)


def test_a_cell_that_differs_from_b0_only_outside_the_simplex():
    data = linear_in([[1.3, -0.3], [0.5, 0.5], [0.2, 0.8]])
    with pytest.warns(bc.MisfitWarning, match="B differs from b0"):
        assert bc.coefficient_test(**data, b0={"x1": {"y2": 0}}, **QUICK).pvalue > 0.05


def test_columns_that_differ_only_outside_the_simplex():
    data = linear_in([[-0.2, -0.3, 1.5], [-0.3, -0.2, 1.5], [0.6, 0.6, -0.2]])
    with pytest.warns(bc.MisfitWarning, match="the columns 'y1', 'y2' differ"):
        assert bc.amalgamation_test(**data, parts=["y1", "y2"], **QUICK).pvalue > 0.05


def test_a_difference_that_the_test_finds_needs_no_note():
    data = linear_in([[1.3, -0.3], [0.5, 0.5], [0.2, 0.8]])
    result = bc.amalgamation_test(**data, parts=["x1", "x2"], **QUICK)
    assert result.pvalue == 0.01 and not binding(result.notes)


def test_the_share_kept_is_that_of_general_optimisers():
    data = steep_vote(slope=0.95)
    y, x = data["y"], np.hstack(list(data["x"].values()))
    without = slsqp(lambda c: ((y - x[:, :2] @ c) ** 2).sum(), [2], 2)
    within = slsqp(lambda c: ((y - x @ c) ** 2).sum(), [2, 2], 2)
    free = [((y - each @ np.linalg.lstsq(each, y)[0]) ** 2).sum() for each in (x[:, :2], x)]
    design = build_design(Inputs(**data))
    cut = Departure.from_null(design, Hypothesis.without_rows(design.layout, [2, 3])).cut()
    assert cut.share > 0.01 and cut.share == pytest.approx((without - within) / (free[0] - free[1]), rel=1e-4)


@pytest.mark.parametrize(("effect", "count"), [(0.2, 1), (0.0, 0)])
def test_cross_products_and_frequencies_are_enough(effect, count):
    data = steep_vote(effect=effect)
    counted = build_design(Inputs(**data, weights=np.arange(150) % 2 + 1, weight_kind="frequency"))
    for design in (bc.cross_products(**data), counted):
        assert len(hidden.on_predictors(design, [1])) == count


def test_the_posteriors_answers_carry_the_tests_note(tmp_path):
    with quiet():
        (note,) = binding(bc.conditional_test(**steep_vote(), predictor="degree", **QUICK).notes)
        bc.save(bc.fit(**steep_vote(), draws=300, random_seed=1), tmp_path / "fit.nc")
        fit = bc.load(tmp_path / "fit.nc")
    with quiet() as warned:
        fit.prob_rows_differ(predictor="degree")
    assert warned == [note]
    with quiet() as warned:
        factor = fit.bayes_factor(predictor=["degree"])
    assert note in warned and note in factor.notes


def test_a_list_of_predictors_is_asked_of_the_posterior(two_fit):
    assert two_fit.prob_rows_differ(predictor=["v", "u"], by=0.3) == two_fit.prob_rows_differ(by=0.3)
    assert two_fit.prob_rows_differ(predictor=["v"], by=0.3) < two_fit.prob_rows_differ(by=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(ELECTIONS)[:2])
def test_real_elections(shared, name, unwarned):
    sides = ELECTIONS[name]().sides
    result = bc.conditional_test(**sides, predictor="more", random_seed=1)
    (note,) = binding(result.notes)
    fit = bc.fit(**sides, random_seed=1)
    with quiet() as warned:
        fit.prob_rows_differ(predictor="more")
    assert result.pvalue < 0.01 and note in warned and note in fit.bayes_factor(predictor="more").notes


def test_a_difference_that_rests_on_one_row_names_it():
    rng = np.random.default_rng(0)
    x = np.r_[rng.dirichlet([0.01, 5, 5], 300), [[0.9, 0.05, 0.05]]]
    y = x @ [[0.9, 0.1], [0.1, 0.9], [0.5, 0.5]] + rng.normal(0, 0.01, (301, 1)) * [1, -1]
    with pytest.warns(bc.DataWarning, match="in row .?300"):
        result = bc.amalgamation_test(y=y, x=x, parts=["x1", "x2"], checks=False, **QUICK)
    assert result.pvalue > 0.3


def test_one_country_hides_a_difference_in_labour_status(shared):
    table = pd.read_csv(shared / "regression" / "labour_status.csv", index_col="id")
    asked = {"y": "y_*", "x": "x_*", "parts": ["x_employers", "x_own_account"], "checks": False} | QUICK
    with pytest.warns(bc.DataWarning, match="'Sierra Leone'"):
        assert bc.amalgamation_test(data=table, **asked).pvalue > 0.3
    assert bc.amalgamation_test(data=table.drop("Sierra Leone"), **asked).pvalue == 0.01
