import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import softmax

import bayescoda as bc
from bayescoda.tasks.forecast.method.ingredients import as_single_steps
from tests.helpers import seeds
from tests.studies.forecasts import LAND, MAPS, YEARLY, land_cover

MARKET = {"parts": "sales_*", "time": "quarter", "unit": "region"}
SERIES = {"parts": ["a", "b", "c"], "time": "year"}


def series(logs):
    return pd.DataFrame(softmax(logs, axis=1), columns=list("abc")).assign(year=1980 + np.arange(len(logs)))


@pytest.fixture(scope="module")
def market():
    return bc.forecast(bc.examples.market(), **MARKET, steps=4, random_seed=1)


def test_the_summary_is_labelled_with_the_coming_times_and_agrees_with_the_draws(market):
    summary, draws = market.summary(ci_prob=0.8), market.draws
    assert summary.index.names == ["step", "region", "quarter"] and summary.index[-1] == (4, "R06", "2025 Q4")
    assert draws.dims == ("draw", "step", "unit", "y_part") and draws["time"].values[3, 5] == "2025 Q4"
    assert_allclose(draws.quantile(0.9, "draw").values.reshape(24, 4), summary["upper"], atol=1e-6)
    assert_allclose(draws.mean("draw").values.reshape(24, 4), summary["mean"], atol=2e-3)
    assert repr(market).startswith("This forecast beats no change at 1 to 4 steps")


def test_the_backtest_is_what_forecasts_from_those_origins_would_have_scored():
    table = series(np.random.default_rng(0).normal(0.03 * np.arange(3), 0.05, (12, 3)).cumsum(axis=0))
    found, shares = bc.forecast(table, **SERIES, steps=2).backtest.loc[2], table[list("abc")].to_numpy()
    origins = np.arange(10 - int(found["origins"]), 10)
    means = [bc.forecast(table[: k + 1], **SERIES, steps=2).summary()["mean"].iloc[1] for k in origins]
    assert found["error"] == pytest.approx(bc.jsd(shares[origins + 2], np.array(means)).mean())
    assert found["no_change"] == pytest.approx(bc.jsd(shares[origins + 2], shares[origins]).mean())


def test_steady_growth_is_carried_on():
    table = series(np.outer(np.arange(33), [0, 0.05, 0.1]) + [1, 0, -2])
    found = bc.forecast(table[:30], **SERIES, steps=3).summary()["mean"]
    assert_allclose(found, table[30:][list("abc")], atol=0.006)
    assert abs(table.iloc[-1] - table.iloc[29])["c"] > 0.04


def test_seasons_come_from_the_calendar_or_from_the_caller():
    pattern = np.outer(np.resize([0, 0.5, 0.1, -0.4], 28), [1, 0, -1])
    table = series(pattern + np.random.default_rng(0).normal(0, 0.02, (28, 3)))
    dated = table.assign(year=pd.period_range("2010Q1", periods=28, freq="Q"))

    def error(data, **options):
        found = bc.forecast(data[:24], **SERIES, steps=4, **options).summary()["mean"].to_numpy()
        return np.abs(found - softmax(pattern[24:], axis=1)).max()

    assert (
        error(dated) == error(table, season=4) < 0.015 and error(dated, season=False) == error(table) > 0.08
    )


def test_it_says_first_when_it_does_not_beat_no_change():
    flat = bc.forecast(series(np.zeros((10, 3))), **SERIES, steps=2)
    assert repr(flat).startswith("This forecast does not beat no change at 1 and 2 steps")
    assert_allclose(flat.summary(), 1 / 3, atol=1e-4)
    short = bc.forecast(series(np.eye(3)[:2]), **SERIES)
    assert "too short" in short.notes[0] and short.backtest["origins"].tolist() == [0]
    with pytest.raises(bc.InputError, match="needs more changes"):
        _ = short.fit


def test_after_a_shock_it_leans_to_no_change_and_says_so():
    logs = np.random.default_rng(0).normal(0, 0.02, (30, 3))
    logs[-1, 0] += 1
    found = bc.forecast(series(logs), **SERIES)
    assert found.summary()["mean"]["a"].item() > 0.55 and "far from what was expected" in found.notes[-1]


def test_a_part_that_has_just_appeared_may_stay():
    logs = np.random.default_rng(0).normal(0, 0.03, (20, 3))
    logs[:-1, 2] = -np.inf
    found = bc.forecast(series(logs), **SERIES, steps=6, random_seed=1).summary()
    assert (found["upper"]["c"] > softmax(logs[-1])[2]).all()


def test_the_mean_of_small_counts_is_not_biased():
    counts = np.random.default_rng(0).multinomial(5, [0.9, 0.08, 0.02], 1800)
    table = pd.DataFrame(counts, columns=list("abc")).assign(
        year=np.arange(1800) // 60, unit=np.arange(1800) % 60
    )
    found = bc.forecast(table, **SERIES, unit="unit", checks=False).summary()["mean"].mean()
    assert_allclose(found, [0.9, 0.08, 0.02], atol=0.01)


def test_irregular_polls_are_judged_on_all_their_gaps(tmp_path):
    rng = np.random.default_rng(26)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(1, 30, 30).cumsum(), "D")
    table = series(rng.normal(0, 0.05, (30, 3)).cumsum(axis=0)).assign(step=days.date)
    found = bc.forecast(table, parts=list("abc"), time="step", steps=7)
    assert "the history's own gaps" in found.notes[0] and found.summary().index.names == [
        "steps_ahead",
        "step",
    ]
    bc.save(found, tmp_path / "fit.nc")
    assert_frame_equal(bc.load(tmp_path / "fit.nc").summary(), found.summary())


def test_each_units_intervals_suit_its_size():
    b = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]])
    table = land_cover(0, range(2000, 2009), [40] * 40 + [4000] * 40, b)
    found = bc.forecast(table[:-80], **LAND, random_seed=1).summary(ci_prob=0.9)
    truth = bc.closure(table[-80:][LAND["parts"]].to_numpy())
    inside = ((found["lower"] <= truth) & (truth <= found["upper"])).to_numpy()
    widths = (found["upper"] - found["lower"]).to_numpy()
    assert min(inside[:40].mean(), inside[40:].mean()) > 0.82 and widths[:40].mean() > 4 * widths[40:].mean()


def test_gaps_of_ten_years_and_of_one_give_one_yearly_b(tmp_path):
    table = land_cover(1, MAPS["decades, then years"])
    found = bc.forecast(table, **LAND, steps=10, random_seed=1)
    cells = found.fit.summary()
    assert (abs(cells["mean"] - YEARLY.ravel()) < 3 * cells["sd"]).all()
    assert_allclose(found.fit.coef, YEARLY, atol=0.002)
    right = bc.closure(table[-25:][LAND["parts"]].to_numpy()) @ np.linalg.matrix_power(YEARLY, 10)
    assert_allclose(found.summary().xs(2030, level="year")["mean"], right, atol=0.01)
    bc.save(found, tmp_path / "fit.nc")
    assert_frame_equal(vars(bc.load(tmp_path / "fit.nc"))["fit"].summary(), cells)


@given(seeds)
def test_the_mean_states_of_a_gap_follow_b_exactly(seed):
    rng = np.random.default_rng(seed)
    b, before, lengths = rng.dirichlet([1] * 3, 3), rng.dirichlet([1] * 3, 5), rng.integers(1, 30, 5)
    after = np.array([row @ np.linalg.matrix_power(b, k) for row, k in zip(before, lengths, strict=True)])
    x, y = as_single_steps(before, after, lengths, b)
    assert_allclose(x @ b, y, atol=1e-10)


@given(seeds)
@settings(max_examples=25)
def test_ragged_panels_with_many_zeros_give_compositions(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([list("uvw"), pd.period_range("2010Q1", periods=14, freq="Q")])
    counts = rng.poisson(rng.gamma(0.3, 30, (42, 3))) * (rng.random(3) < 0.8) + [1, 0, 0]
    table = pd.DataFrame(counts, index.set_names(["unit", "year"]), list("abc")).reset_index()
    table = table.sample(rng.integers(4, 43), random_state=seed)
    result = bc.forecast(table, **SERIES, unit="unit", steps=3, checks=False, random_seed=1)
    found = result.summary()
    assert_allclose(found["mean"].sum(axis=1), 1)
    assert ((found >= 0) & (found <= 1 + 1e-6)).all(axis=None) and np.isfinite(result.draws).all()
    assert (
        found.loc[1].index.get_level_values("year") > table.groupby("unit")["year"].max().to_numpy()
    ).all()


def test_a_saved_forecast_is_whole(market, tmp_path):
    bc.save(market, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(market) and loaded.draws.identical(market.draws)
    assert_frame_equal(loaded.backtest, market.backtest)


def test_the_plot_shows_the_summary(market):
    ax = bc.plot_forecast(market, units="R03", parts="sales_hybrid")
    assert_allclose(ax.lines[1].get_ydata()[1:], market.summary()["mean"]["sales_hybrid"].xs("R03", level=1))
    assert ax.get_xticklabels()[-1].get_text() == "2025 Q4"


def test_the_command_writes_its_tables_and_report(run, market, tmp_path):
    bc.examples.market().to_csv("cars.csv", index=False)
    line = "forecast cars.csv --y sales_* --time quarter --unit region --steps 4 --seed 1"
    assert run(f"{line} --out out --matrix").out.startswith(market.notes[0])
    assert_allclose(pd.read_csv("out/forecast.csv").iloc[:, 3:], market.summary(), atol=1e-7)
    assert_allclose(pd.read_csv("out/coefficients.csv", index_col=0), market.fit.coef)
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<img") == 2 and "Transition matrix" in page and 'class="excuse"' not in page
    assert "is not needed" in run(f"{line} --within-unit", 2).err


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table[:1], {}, "two usable time points"),
        (lambda table: table.assign(a=[np.nan] + [0.3] * 9), {}, "missing"),
        (lambda table: table.assign(a=list("xy") * 5), {"parts": "a"}, "column of labels"),
        (lambda table: table, {"season": 6}, "needs 12 time points"),
        (lambda table: table, {"season": True}, "whole number"),
        (lambda table: table, {"steps": 10**7}, "fewer steps"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(bc.InputError, match=words):
        bc.forecast(change(series(np.zeros((10, 3)))), **SERIES | options)
