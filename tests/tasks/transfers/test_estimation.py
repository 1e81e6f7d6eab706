import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc

# A table takes at most 200 draws from each count fit, so two chains are plenty.
SAMPLING = {"random_seed": 1, "chains": 2, "cores": 1}


def test_taking_b_at_its_word_recovers_simulated_voters(unwarned):
    rng, b = np.random.default_rng(0), np.array([[0.8, 0.1, 0.1], [0.2, 0.7, 0.1], [0.1, 0.2, 0.7]])
    x = rng.multinomial(400, rng.dirichlet([1, 1, 1], 80))
    tables = rng.multinomial(x, b)
    data = {"y": tables.sum(axis=1), "x": x, **SAMPLING}
    literal = bc.transfers(**data, both_directions=False, association=1, association_sd=0)
    assert_allclose(literal.coef, bc.closure(tables.sum(axis=0)), atol=0.04)
    assert_allclose(literal.table.sum(axis=1), x.sum(axis=0), rtol=1e-5)
    assert (np.diag(bc.transfers(**data, both_directions=False).coef) < np.diag(literal.coef)).all()


def test_both_sides_must_count_the_same_people(education):
    with pytest.raises(bc.InputError, match="whole counts"):
        bc.transfers(**education)
    with pytest.raises(bc.InputError, match="same individuals.* 1 row: 1"):
        bc.transfers(y=[[20, 30], [5, 45]], x=[[25, 25], [70, 5]])


def test_swapping_the_sides_turns_the_table(unwarned):
    rng, b = np.random.default_rng(1), np.array([[0.5, 0.45, 0.05], [0.05, 0.6, 0.35], [0.3, 0.05, 0.65]])
    x = rng.multinomial(400, rng.dirichlet([1, 1, 1], 60))
    y = rng.multinomial(x, b).sum(axis=1)
    there, back = bc.transfers(y=y, x=x, **SAMPLING), bc.transfers(y=x, x=y, **SAMPLING)
    assert_allclose(there.table, back.table.T, atol=0.003 * x.sum())
    assert there.coef.iloc[0, 1] > there.coef.iloc[0, 2] + 0.2


def voters(seed=2, units=60):
    """People resemble their neighbours, so the aggregates overstate the association."""
    rng = np.random.default_rng(seed)
    x = rng.multinomial(rng.integers(200, 600, units), rng.dirichlet([2, 2, 2], units))
    tables = rng.multinomial(x, 0.3 * np.eye(3) + 0.7 * bc.closure(x + 20)[:, None])
    frame = pd.DataFrame(np.c_[x, tables.sum(axis=1)], columns=[f"{side}{k}" for side in "xy" for k in "abc"])
    return frame.set_axis(pd.Index([f"W{k}" for k in range(units)], name="ward")), tables


WARDS, TABLES = voters()
SIDES = {"x": "x?", "y": "y?", **SAMPLING}


@pytest.fixture(scope="module")
def moved():
    return bc.transfers(data=WARDS, **SIDES)


def test_units_meet_their_margins_and_add_up(moved):
    units = moved.units()
    mean = units["mean"].to_numpy().reshape(TABLES.shape)
    assert list(units["ward"][::9]) == list(WARDS.index)
    assert_allclose(np.c_[mean.sum(axis=2), mean.sum(axis=1)], WARDS, atol=1e-4)
    assert_allclose(mean.sum(axis=0), moved.table, rtol=1e-6)
    assert (units["bound_lower"] <= TABLES.ravel() + 1e-9).all() and (
        TABLES.ravel() <= units["bound_upper"] + 1e-9
    ).all()
    assert_allclose(moved.origins.sum(), 1)


def test_the_summary_says_that_the_uncertainty_is_mostly_assumption(moved):
    summary = moved.summary()
    assert (summary["bound_lower"] <= summary["lower"]).all() and (
        summary["upper"] <= summary["bound_upper"]
    ).all()
    assert summary["assumed"].min() > 0.6


def test_with_no_association_the_sides_are_unrelated_within_units(unwarned):
    result = bc.transfers(data=WARDS, **SIDES, association=0.5, association_sd=0)
    curves, (x, y) = result.sensitivity([0, 0.5]), np.split(WARDS.to_numpy(), 2, axis=1)
    assert_allclose(curves[0.0], (x.T @ bc.closure(y)).ravel(), rtol=1e-6)
    assert_allclose(curves[0.5], result.table.stack(), rtol=0.05)


def test_a_survey_corrects_what_aggregates_cannot_show(moved):
    truth = TABLES.sum(axis=0)
    biased_margins = pd.DataFrame(truth * [1, 2, 1], moved.table.index, moved.table.columns)
    informed = bc.transfers(data=WARDS, **SIDES, survey=biased_margins[::-1], survey_size=3000)
    assert np.abs(informed.table - truth).sum().sum() < 0.15 * np.abs(moved.table - truth).sum().sum()
    assert "survey of 3,000" in informed.notes[-1]
    with pytest.raises(bc.InputError, match="survey_size"):
        bc.transfers(data=WARDS, **SIDES, survey=bc.closure(truth))


def test_electorates_that_change(unwarned):
    table = WARDS.copy()
    table.loc["W3", "ya"] += 150
    table.loc["W5", "xb"] += 7
    found = {how: bc.transfers(data=table, **SIDES, changes=how) for how in ("parts", "rescale", "drop")}
    parts, people = found["parts"].table, table.filter(like="y").sum(axis=1)
    assert_allclose(
        [parts.loc["entered"].sum(), parts["left"].sum(), parts.loc["entered", "left"]], [150, 7, 0]
    )
    assert found["rescale"].table.sum().sum() == pytest.approx(people.sum())
    assert found["drop"].table.sum().sum() == pytest.approx(people.drop("W3").sum())
    assert "157 people" in found["rescale"].notes[0] and f"{people['W3']} people" in found["drop"].notes[0]


def test_shares_with_totals_are_the_counts(moved):
    sizes = WARDS.sum(axis=1) / 2
    shares = WARDS.div(sizes, axis=0).round(4).assign(people=sizes)
    assert_allclose(bc.transfers(data=shares, **SIDES, totals="people").bounds(), moved.bounds())


def test_impossible_cells_stay_empty_and_must_leave_room(unwarned):
    tables = TABLES * (np.arange(9).reshape(3, 3) != 2)
    data = {"x": tables.sum(axis=2), "y": tables.sum(axis=1), **SAMPLING}
    result = bc.transfers(**data, impossible=np.arange(9).reshape(3, 3) == 2)
    assert not result.draws[:, 0, 2].any() and result.bounds()["upper"].iloc[2] == 0
    assert_allclose(result.table.sum(), data["y"].sum(axis=0), rtol=1e-6)
    with pytest.raises(bc.InputError, match="both margins"):
        bc.transfers(**data, impossible=np.eye(3))


def test_groups_remove_a_confounder_and_the_result_saves(unwarned, tmp_path):
    rng, north = np.random.default_rng(0), np.arange(60) % 2
    x = rng.multinomial(500, np.array([rng.dirichlet([6 + 8 * k, 14 - 8 * k]) for k in north]))
    tables = rng.multinomial(x, np.array([[[0.35, 0.65], [0.2, 0.8]], [[0.8, 0.2], [0.65, 0.35]]])[north])
    data = {"x": x, "y": tables.sum(axis=1), "association": 1, **SAMPLING}
    data |= {"both_directions": False}
    plain, varied = bc.transfers(**data), bc.transfers(**data, vary_by=np.array(["s", "n"])[north])
    errors = [np.abs(each.table - tables.sum(axis=0)).sum().sum() for each in (plain, varied)]
    assert errors[1] < 0.5 * errors[0]
    bc.save(varied, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    for method in ("summary", "units", "sensitivity"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(varied, method)())
    assert loaded.notes == varied.notes and loaded.backward is None


def test_a_party_that_stands_in_only_some_units(unwarned, tmp_path):
    rng, b = np.random.default_rng(3), np.array([[0.8, 0.1, 0.1], [0.1, 0.7, 0.2], [0.05, 0.25, 0.7]])
    x = rng.multinomial(400, rng.dirichlet([2, 2, 2], 80))
    stands = np.c_[np.ones((80, 2)), rng.random(80) < 0.5]
    own = b * stands[:, None]
    tables = rng.multinomial(x, own / own.sum(axis=2, keepdims=True))
    data = {"y": tables.sum(axis=1), "x": x, "both_directions": False, "association": 1, **SAMPLING}
    told, untold = bc.transfers(**data, offered="nonzero"), bc.transfers(**data)
    errors = [abs(each.table - tables.sum(axis=0)).sum().sum() / x.sum() for each in (told, untold)]
    assert errors[0] < 0.04 and errors[0] < errors[1] / 2
    assert_allclose(told.forward.coef, b, atol=0.05)
    bc.save(told, tmp_path / "told.nc")
    pd.testing.assert_frame_equal(bc.load(tmp_path / "told.nc").units(), told.units())


def test_those_who_left_need_no_offer(unwarned):
    frame = voters()[0].assign(xa=lambda table: table["xa"] + 50)
    frame.loc[:"W9", "yc"] = 0
    result = bc.transfers(data=frame, x="x*", y="y*", offered="nonzero", changes="parts", **SAMPLING)
    assert_allclose(result.table.sum()[:3], frame.filter(like="y").sum(), rtol=1e-6)
    assert_allclose(result.table.sum(axis=1), frame.filter(like="x").sum(), rtol=1e-6)


def test_uncontested_units_are_in_the_table_and_have_no_say_in_b(unwarned):
    frame = voters()[0]
    x, y = frame.filter(like="x"), frame.filter(like="y").copy()
    y.iloc[:8] = np.outer(y.iloc[:8].sum(axis=1), [1, 0, 0])
    stood = np.ones(y.shape, dtype=bool)
    stood[:8, 1:] = False
    result = bc.transfers(y=y, x=x, offered=stood, **SAMPLING)
    assert_allclose(result.table.sum(), y.sum(), rtol=1e-6)
    others = bc.transfers(y=y[8:], x=x[8:], **SAMPLING).table
    others["ya"] += x[:8].sum().to_numpy()
    assert_allclose(result.coef, bc.closure(others), atol=0.02)
    with pytest.raises(bc.InputError, match="no unit has two parts"):
        bc.transfers(y=y[:8], x=x[:8] + 1, offered=stood[:8], changes="parts")
