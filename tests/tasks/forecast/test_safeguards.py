"""Thin counts, the fallback on no change, and units that run far ahead. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.tasks.forecast.method.stacking import has_lost
from bayescoda.tasks.forecast.result import outlook_of
from tests.studies.forecasts import COUNTED, LAND, counted, land_cover, one_series, thin_table

PARTS = ["p_0", "p_1", "p_2"]
SEEDS = {"a random walk": 1, "like influenza": 1}  # of series on which the candidates lose


def forecast(table, **options):
    return bc.forecast(table, **COUNTED, random_seed=1, checks=False, **options)


def codes(result):
    return [note.code for note in result.notes]


def widths(result):
    found = result.summary()
    return (found["upper"] - found["lower"]).mean(axis=1)


@pytest.mark.parametrize(
    ("thin", "motion"),
    [("the last", "seasons"), ("the last three", "growth"), ("one in the middle", "growth")],
)
def test_thin_times_do_about_as_well_as_leaving_them_out(thin, motion):
    table, shares = thin_table(thin, motion, 1)
    past = table[14:30]
    season = 4 if motion == "seasons" else None
    found = forecast(past, season=season)
    kept = past[past[PARTS].sum(axis=1) > 10]
    without = forecast(kept, season=season, steps=30 - kept["date"].max())
    errors = [abs(each.summary()["mean"].iloc[-1] - shares[30, 0]).mean() for each in (found, without)]
    assert errors[0] < errors[1] + 0.005
    assert ("thin_count" in codes(found)) == (thin != "one in the middle")
    if thin == "the last three":  # most of the latest counts are thin, so the coming ones are taken to be
        assert widths(found).item() > 0.4
    else:
        assert widths(found).item() < 1.5 * widths(without).iloc[-1]


def test_thin_units_pool_their_times_and_leave_the_others_alone():
    rng = np.random.default_rng(0)
    shares = bc.closure(np.exp(rng.normal(0, 0.06, (13, 20, 3)).cumsum(axis=0)).reshape(-1, 3))
    shares = shares.reshape(13, 20, 3)
    table = counted(shares[:12], np.tile([3000] * 10 + [6] * 10, (12, 1)), rng)
    thin = list(range(10, 20))
    found = forecast(table).summary().loc[1].droplevel("date").sort_index()
    alone = forecast(table[table["unit"] < 10]).summary()
    last = bc.closure(table[PARTS][-10:].to_numpy())
    assert (
        abs(found["mean"].loc[thin] - shares[12, thin]).to_numpy().mean()
        < 0.6 * abs(last - shares[12, thin]).mean()
    )
    assert_allclose(found.drop(thin), alone, atol=0.015)


def steady(last):
    sizes = np.full((8, 1), 3000)
    table = counted(np.array([0.6, 0.39, 0.01]), sizes, np.random.default_rng(0))
    table.loc[7, PARTS] = last
    return table


def test_a_thin_count_is_named_and_is_believed_only_beyond_chance(tmp_path):
    chance = forecast(steady([1, 4, 0]).drop(columns="unit").assign(unit="north"))
    assert_allclose(chance.summary()["mean"], [[0.6, 0.39, 0.01]], atol=0.02)
    assert any("north (5)" in note for note in chance.notes if note.code == "thin_count")
    assert forecast(steady([0, 0, 20])).summary()["mean"]["p_2"].item() > 0.7
    bc.save(chance, tmp_path / "fit.nc")
    assert "median of its last 5" in bc.load(tmp_path / "fit.nc").methods()
    bc.write_report(bc.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    assert "from 80" not in (tmp_path / "report.html").read_text()


def test_a_series_that_is_thin_throughout_pools_its_times():
    shares, errors = np.array([0.5, 0.3, 0.2]), []
    for seed in range(8):
        table = counted(shares, np.full((4, 1), 6), np.random.default_rng(seed))
        amounts = table.assign(**(table[PARTS] / 7))
        results = [bc.forecast(each, parts="p_*", time="date", checks=False) for each in (amounts, table)]
        errors.append([((each.summary()["mean"].iloc[0] - shares) ** 2).sum() for each in results])
    as_amounts, as_counts = np.mean(errors, axis=0)
    assert as_counts < 0.8 * as_amounts
    assert any("only 6" in note for note in results[1].notes if note.code == "thin_count")


def test_amounts_and_percentages_are_not_counts_and_their_scale_changes_nothing():
    amounts = steady([1, 4, 0]).astype(dict.fromkeys(PARTS, float))
    amounts[PARTS] = (amounts[PARTS] + 0.5).mul(np.linspace(1, 3, 8), axis=0)
    plain = forecast(amounts)
    assert not outlook_of(plain).weighs_counts
    for factor in (0.0037, 41.3):
        scaled = amounts.assign(**(amounts[PARTS] * factor))
        assert_allclose(forecast(scaled).summary(), plain.summary(), atol=1e-6)
    percentages = amounts.assign(**(100 * bc.closure(amounts[PARTS])).round())
    shares = percentages.assign(**(percentages[PARTS] / 100))
    assert_allclose(forecast(percentages).summary(), forecast(shares).summary(), atol=1e-6)


def test_the_small_units_of_a_census_are_not_taken_for_samples():
    table = land_cover(0, range(2000, 2008), [200] * 10 + [20_000] * 10)
    exact = table.assign(**(table[LAND["parts"]] / 7))
    found, wanted = (bc.forecast(each, **LAND).summary()["mean"] for each in (table, exact))
    assert_allclose(found, wanted, atol=0.003)


def test_a_loss_to_no_change_is_believed_only_if_it_is_not_chance():
    def lost(excess, overlap=1):
        return has_lost(np.array(excess, float), np.arange(len(excess)), overlap)

    assert lost([1] * 8) and not lost([1] * 7) and not lost([1] * 8, overlap=2)
    assert lost([1.1, -1] * 12) and not lost([1.1, -1] * 6)
    assert not lost([-1] * 29 + [100])


@pytest.mark.parametrize("kind", ["a random walk", "like influenza"])
def test_it_falls_back_on_no_change_and_says_so(kind, run, tmp_path):
    table = one_series(kind, 30, SEEDS[kind])
    table.to_csv("types.csv", index=False)
    printed = run("forecast types.csv --y p_* --time date --json --out out")
    assert printed["fallen_back"] == [1] and not printed["beats_no_change"]
    result = bc.load("out/fit.nc")
    assert_allclose(result.summary()["mean"], bc.closure(table[PARTS][-1:].to_numpy()), atol=0.005)
    for text in (result.notes[0], result.methods(), (tmp_path / "out/report.html").read_text()):
        assert "falls back on no change at 1 step" in text


def test_the_backtest_scores_the_fallback_as_it_was_chosen_at_each_origin():
    table = one_series("a random walk", 30, SEEDS["a random walk"])[:13]
    shares = bc.closure(table[PARTS].to_numpy())
    found = forecast(table).backtest.loc[1]
    origins = np.arange(12 - int(found["origins"]), 12)
    means = np.array([forecast(table[: k + 1]).summary()["mean"].iloc[0] for k in origins])
    fell_back = np.isclose(means, shares[origins], atol=1e-12).all(axis=1)
    assert fell_back.any() and not fell_back.all()
    assert found["error"] == pytest.approx(bc.jsd(shares[origins + 1], means).mean())


@pytest.mark.parametrize("later", [[20_200], [70, 71], range(8, 70)])
def test_a_unit_that_runs_far_ahead_leaves_the_others_as_they_were(later, unwarned):
    rng = np.random.default_rng(0)
    table = counted(rng.dirichlet([50, 30, 20], (8, 3)), np.full((8, 3), 5000), rng)
    calm = table.iloc[[-1] * len(later)].assign(date=later)
    before, after = forecast(table), forecast(pd.concat([table, calm], ignore_index=True))
    assert_allclose(after.summary()[:2], before.summary()[:2])
    assert_allclose(after.backtest, before.backtest)
    assert any("run far beyond" in note for note in after.notes)


def test_one_long_gap_does_not_erase_a_series_errors(unwarned):
    table = one_series("noise about a level", 10, 0)
    stray = pd.concat([table, table[-1:].assign(date=20_200)], ignore_index=True)
    assert 0.5 < widths(forecast(stray)).item() / widths(forecast(table)).item() < 2


def test_a_small_census_that_seldom_changes_is_no_sample():
    grade = np.repeat([20, 21, 22, 21, 22, 23, 24, 25], 5)
    staff = pd.DataFrame({"a": grade, "b": 30 - grade, "c": 10, "t": range(40)})
    found = bc.forecast(staff, parts=list("abc"), time="t", random_seed=1).summary()
    assert_allclose(found.xs("c", axis=1, level=1), 0.25, atol=0.005)


@pytest.mark.parametrize(("last", "unit"), [([1.5, 4], "old"), ([10, 0], "old"), ([1, 2], "new")])
def test_a_small_latest_total_that_is_not_weighed_down_is_named(last, unit):
    counts = np.random.default_rng(0).multinomial(3000, [0.5, 0.5], 30)
    rows = [*(("old", t, *each) for t, each in enumerate(counts)), (unit, 30, *last)]
    table = pd.DataFrame(rows, columns=list("utab"))
    found = bc.forecast(table, parts=["a", "b"], time="t", unit="u", random_seed=1)
    (note,) = (note for note in found.notes if note.code == "thin_count")
    assert f"The latest total of '{unit}' is under 5%" in note
