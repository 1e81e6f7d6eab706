"""Shares with intervals, the tables of regions, and ranked ballots."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.display.report import render
from tests.tasks.transfers.test_estimation import SAMPLING, SIDES, TABLES, WARDS

COUNTY = pd.Series(np.where(np.arange(60) < 20, "007", "7.0b"), WARDS.index, name="county")


@pytest.fixture(scope="module")
def moved():
    return bc.transfers(data=WARDS.join(COUNTY), **SIDES, by="county")


@pytest.mark.parametrize(("origins", "axis"), [(False, 2), (True, 1)])
def test_shares_are_the_quantiles_of_each_draws_own(moved, origins, axis):
    shares, found = (
        moved.draws / moved.draws.sum(axis=axis, keepdims=True),
        moved.shares(origins=origins, ci_prob=0.8),
    )
    assert_allclose([found["lower"], found["upper"]], np.quantile(shares, [0.1, 0.9], axis=0), atol=1e-6)
    assert_allclose(found["mean"], moved.origins if origins else moved.coef)


def test_all_the_units_are_the_whole_table_and_one_is_that_units(moved):
    ends = ["mean", "lower", "upper", "bound_lower", "bound_upper"]
    assert_allclose(moved.totals()[ends], moved.summary()[ends], rtol=1e-6)
    assert_allclose(moved.totals()["share_upper"], moved.shares()["upper"].to_numpy().ravel())
    own = moved.units().query("ward == 'W7'")
    assert_allclose(moved.totals("w7")["mean"], own["mean"], rtol=1e-6)
    assert_allclose(moved.totals("W7")[ends], own[ends], atol=0.04 * TABLES[7].sum())


def test_regions_add_up_and_are_the_same_however_they_are_named(moved, tmp_path):
    regions = moved.regions()
    assert_allclose(regions["mean"].groupby(["x_part", "y_part"]).sum(), moved.summary()["mean"], rtol=1e-6)
    assert_allclose(regions.loc["007", "mean"].unstack().sum(), TABLES[:20].sum(axis=(0, 1)), rtol=1e-6)
    mask = COUNTY == "007"
    for units in (list(WARDS.index[:20]), mask[::-1], mask.to_numpy(), mask.astype(int), mask.to_dict()):
        pd.testing.assert_frame_equal(moved.totals(units), regions.loc["007"])
    bc.save(moved, tmp_path / "fit.nc")
    for same in (moved.regions(COUNTY[::-1]), bc.load(tmp_path / "fit.nc").regions()):
        pd.testing.assert_frame_equal(same, regions)
    assert 'id="regions"' in render(moved, "")


def test_regions_follow_their_units_past_dropped_ones(unwarned):
    table = WARDS.join(COUNTY)
    table.loc["W3", "ya"] += 150
    table.loc["W1", "xa":"yc"] = 0
    found = bc.transfers(data=table, **SIDES, by="county", changes="drop").regions()
    assert found.loc["007", "mean"].sum() == pytest.approx(TABLES[:20].sum() - TABLES[[1, 3]].sum())


def test_units_that_are_not_there_are_refused(moved):
    for units, message in ((["W1", "Z9"], "no unit 'Z9'"), ([], "chooses none"), ([True], "has 1 values")):
        with pytest.raises(bc.InputError, match=message):
            moved.totals(units)
    with pytest.raises(bc.InputError, match="says nothing of 'W0'"):
        moved.totals(pd.Series([None] + 59 * [True], WARDS.index, "boolean"))
    with pytest.raises(bc.InputError, match="keeps no column"):
        moved.regions("state")


def ballots():
    """Nobody ranks one candidate twice, but many rank two of the others."""
    rng, names = np.random.default_rng(0), ["ann", "bob", "cy", "other"]
    x = rng.multinomial(500, rng.dirichlet([14, 12, 10, 8], 50))
    tables = rng.multinomial(x, bc.closure(1.0 - np.diag([1, 1, 1, 0])))
    first, second = pd.DataFrame(x, columns=names), pd.DataFrame(tables.sum(axis=1), columns=names)
    return {"x": first.add_prefix("first_"), "y": second.add_prefix("second_").iloc[:, ::-1]}


def test_the_diagonal_is_suggested_and_goes_by_name(unwarned):
    assert any(
        "impossible='diagonal'" in note for note in bc.transfers(**ballots(), **SAMPLING, draws=300).notes
    )
    ranked = bc.transfers(**ballots(), **SAMPLING, draws=300, impossible="diagonal")
    empty = ranked.table.stack().loc[lambda cells: cells == 0].index
    assert list(empty) == [(f"first_{name}", f"second_{name}") for name in ("ann", "bob", "cy")]
    assert ranked.notes[0].startswith("Nobody in 'first_ann', 'first_bob', 'first_cy' was allowed")
    assert "'first_other' it stays possible" in ranked.notes[0]


def test_loyal_voters_get_no_such_hint(unwarned):
    y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    assert not any("diagonal" in note for note in bc.transfers(y=y, x=x, **SAMPLING).notes)


def test_the_diagonal_needs_parts_of_one_name():
    sides = ballots()
    assert bc.scls(**sides, impossible="diagonal").coef.loc["first_bob", "second_bob"] == 0
    with pytest.raises(bc.InputError, match="parts of one name"):
        bc.scls(x=sides["x"].set_axis(list("pqrs"), axis=1), y=sides["y"], impossible="diagonal")
    with pytest.raises(bc.InputError, match="'diag' is not known"):
        bc.scls(**sides, impossible="diag")
