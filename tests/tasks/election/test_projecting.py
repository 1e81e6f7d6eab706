"""``bc.project`` on simulated nights, whose final results are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.display.report import render

pytestmark = pytest.mark.usefixtures("unwarned")
SIDES = {"x": "old_*", "y": "new_*", "random_seed": 1, "cores": 1, "chains": 2}
OLD, NEW = ([f"{side}_{party}" for party in ("blue", "red", "green")] for side in ("old", "new"))
FINAL, LIVE = (bc.examples.election_night(200, reported=share) for share in (1, 0.4))
IS_IN, TRUTH = LIVE["new_blue"].notna(), FINAL[NEW].sum()
REGIONS = {"by": "district", "covariates": "graduates"}
ONE_SHORT_RUN = {"draws": 200, "tune": 200, "target_accept": 0.8}  # with all three set, nothing is retried


def project(table=LIVE, **options):
    return bc.project(data=table, **SIDES | options)


def holds(result, truth):
    summary = result.summary(ci_prob=0.99).loc[truth.index]
    return ((summary["lower"] <= truth) & (truth <= summary["upper"])).all()


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.fixture(scope="module")
def night():
    with pytest.warns(bc.DataWarning, match="do not resemble the rest, in 'size'"):
        return project(**REGIONS, seats=1)


def test_it_beats_a_uniform_swing_and_holds_the_truth(night):
    swing = bc.closure(LIVE[NEW].sum()).to_numpy() - bc.closure(LIVE[OLD][IS_IN].sum()).to_numpy()
    uniform = bc.closure(LIVE[OLD].sum()).to_numpy() + swing
    errors = [abs(each - TRUTH / TRUTH.sum()).sum() for each in (night.summary()["share"], uniform)]
    assert holds(night, TRUTH) and errors[0] < errors[1] / 2


def test_its_answers_agree_with_each_other_and_with_the_draws(night):
    summary, regions, units, draws = night.summary(), night.regions(), night.units(), night.draws
    assert_allclose(regions.groupby("y_part")["mean"].sum()[NEW], summary["mean"])
    assert_allclose(units["mean"].sum() + LIVE[NEW].sum(), summary["mean"])
    assert list(units.index) == list(LIVE["ward"][~IS_IN])
    assert (regions["lower"] >= regions["counted"]).all()
    blue, red = draws[:, 0].values, draws[:, 1].values
    margin = night.margin("new_blue", "new_red")
    assert_allclose(margin.loc["two_party_points", "mean"], np.mean(100 * (blue - red) / (blue + red)))
    assert_allclose(margin["prob_ahead"], summary.loc["new_blue", "prob_first"])
    by_region = night.margin("new_blue", "new_red", by_region=True).xs("votes", level="measure")
    assert_allclose(by_region["mean"].sum(), margin.loc["votes", "mean"])
    assert_allclose(night.seats()["mean"], regions.groupby("y_part")["prob_first"].sum()[NEW])
    assert_allclose(night.seats()["prob_majority"], night.seat_distribution().loc[8:].sum())


def test_each_waiting_unit_has_an_interval_of_its_own(night):
    truth = FINAL.set_index("ward")[NEW].loc[night.units().index]
    for level in (0.6, 0.9):
        units = night.units(ci_prob=level)
        covered = ((units["lower"] <= truth) & (truth <= units["upper"])).mean(axis=None)
        assert level - 0.08 < covered < level + 0.12


@pytest.mark.parametrize("rows", [200, 3])
def test_with_all_in_it_gives_the_count(rows):
    table = FINAL[:rows]
    result = project(table, by="district", seats=2)
    summary, winners = result.summary(), table.groupby("district")[NEW].sum().idxmax(axis=1)
    for column in ("counted", "mean", "lower", "upper"):
        assert_allclose(summary[column], table[NEW].sum())
    assert_allclose(result.seats()["lower"], 2 * winners.value_counts().reindex(NEW, fill_value=0))
    assert result.units().empty and "could not" not in render(result, "The end")


def test_the_start_of_the_night_is_refused_or_called_rough():
    for share in (0, 0.02):
        with pytest.raises(bc.InputError, match=f"Too few units have reported: {200 * share:.0f} of the 200"):
            project(bc.examples.election_night(200, reported=share))
    early = project(bc.examples.election_night(200, reported=0.04))
    assert said(early, "Only 8 units have reported") and holds(early, TRUTH)


@pytest.mark.parametrize("lean", [1.0, 1.3])
def test_partly_counted_units_are_finished_even_if_their_first_votes_lean(lean, night):
    rng, partly = np.random.default_rng(0), np.arange(200) % 2 == 0
    chances = rng.uniform(0.2, 0.7, (200, 1)) * [lean, 1, 1]
    so_far = pd.DataFrame(rng.binomial(FINAL[NEW], chances), columns=NEW)
    table = LIVE.assign(**LIVE[NEW].mask(np.tile(partly[:, None], 3), so_far))
    percent = (100 * table[NEW].sum(axis=1) / FINAL[NEW].sum(axis=1)).round()
    result = project(table.assign(percent=percent), **REGIONS, counted="percent")
    units = result.units()
    assert holds(result, TRUTH) and (units["lower"] >= units["counted"]).all(axis=None)
    assert_allclose(result.summary()["counted"], table[NEW].sum())
    assert_allclose(result.draws, project(table, **REGIONS, counted=percent / 100).draws)


def test_without_that_column_unfinished_units_are_named():
    table = LIVE.copy()
    short = table.index[IS_IN][::3]
    table.loc[short, NEW] = (0.4 * table.loc[short, NEW]).round()
    result = project(table)
    assert said(result, f"Turnout looks unfinished in {len(short)} units")
    assert_allclose(result.units()["mean"].sum().sum(), FINAL[NEW][~IS_IN].sum().sum(), rtol=0.04)


@pytest.mark.parametrize(
    "slip", [lambda v: v * [10, 1, 1], lambda v: v[[2, 1, 0]]], ids=["a digit", "a swap"]
)
def test_a_typing_error_is_listed_first_and_leaves_the_other_units_alone(slip, night):
    table, row = LIVE.copy(), LIVE[NEW].sum(axis=1).idxmax()
    table.loc[row, NEW] = slip(table.loc[row, NEW].to_numpy())
    result = project(table, **REGIONS)
    assert result.outliers().index[0] == table.loc[row, "ward"]
    assert result.outliers()["distance"].iloc[0] > 2 * night.outliers()["distance"].iloc[0]
    table.loc[row, NEW] = np.nan  # at best, a mistyped unit tells the others as much as a waiting one
    moved = (result.units()["mean"] - project(table, **REGIONS).units()["mean"]).sum()
    assert (abs(moved) < 0.5 * night.summary()["sd"]).all()
    assert_allclose(result.summary()["sd"], night.summary()["sd"], rtol=0.35)


def test_new_units_count_and_waiting_ones_borrow_from_them(night):
    new = pd.DataFrame(
        {"ward": list("ABCDEF"), "district": "D01", "new_blue": [700, 720, 690, 710, None, None]}
    )
    new = new.assign(new_red=new["new_blue"] - 500, new_green=new["new_blue"] - 650)
    result = project(pd.concat([LIVE, new], ignore_index=True), **REGIONS)
    assert_allclose(result.summary()["counted"], LIVE[NEW].sum() + new[NEW].sum())
    assert_allclose(result.units()["mean"].loc[["E", "F"]], [new[NEW].mean()] * 2, rtol=0.05)
    assert said(project(pd.concat([LIVE, new[4:]], ignore_index=True)), "'E', 'F'. They are left out")


def test_parties_may_be_new_or_gone():
    table = LIVE.rename(columns={"new_green": "new_teal"}).assign(new_green=np.nan, old_teal=np.nan)
    result = project(table, **REGIONS)
    assert result.summary().loc["new_green", "upper"] == 0 and said(result, "'new_green' has no votes so far")
    assert holds(result, TRUTH.rename({"new_green": "new_teal"}))


def test_a_regional_party_keeps_its_votes_before_any_of_its_units_report():
    north = FINAL["district"] < "D04"
    final = FINAL.assign(old_north=FINAL["old_blue"] * north, new_north=FINAL["old_blue"] * north)
    live = final.assign(**final.filter(like="new_").where(IS_IN & ~north, axis=0))
    row, truth = project(live).summary().loc["new_north"], final["new_north"].sum()
    assert row["lower"] < truth and 0.6 * truth < row["mean"] < row["upper"]


@pytest.mark.parametrize("waiting", [np.nan, 0])
def test_non_voters_neither_lead_nor_count_before_the_end(waiting):
    table = LIVE.fillna(waiting).assign(roll=(2.5 * LIVE[OLD].sum(axis=1)).round())
    result = project(table, **{side: bc.parts(SIDES[side], total="roll") for side in "xy"}, **REGIONS)
    summary = result.summary()
    assert holds(result, TRUTH) and summary["mean"].idxmax() == "remainder"
    assert summary.loc["remainder", "prob_first"] == 0
    assert_allclose(summary["share"].sum(), 1)
    assert_allclose(result.draws.sum("y_part"), table["roll"].sum())


def test_totals_are_used_as_far_as_the_reported_units_bear_them_out():
    exact = FINAL[NEW].sum(axis=1)
    for totals in (exact, exact.mask(IS_IN), 2 * exact, (2 * exact).mask(exact.index == IS_IN.idxmax())):
        assert_allclose(project(totals=totals).draws.sum("y_part"), TRUTH.sum(), rtol=1e-5)
    shares = LIVE.assign(**100 * LIVE[NEW].div(exact, axis=0))
    assert_allclose(project(shares, totals=exact).summary()["counted"], LIVE[NEW].sum())
    with pytest.raises(bc.InputError, match="holds shares"):
        project(shares)


def test_seats_may_be_a_number_a_column_or_a_mapping(night):
    seats = pd.Series(np.arange(15) + 1, sorted(LIVE["district"].unique()))
    expected = night.regions()["prob_first"].unstack().mul(seats, axis=0).sum()[NEW]
    for given in ("seats", seats[::-1].to_dict()):
        result = project(LIVE.assign(seats=LIVE["district"].map(seats)), **REGIONS, seats=given)
        assert_allclose(result.seats()["mean"], expected)


def test_each_unit_may_be_a_seat_within_a_region(night):
    result = project(by="district/ward", covariates="graduates", seats=1)
    assert_allclose(result.draws, night.draws)
    wins = FINAL[NEW].idxmax(axis=1).value_counts()["new_blue"]
    assert result.seats().loc["new_blue", "lower"] <= wins <= result.seats().loc["new_blue", "upper"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seats": 1}, "give the regions as by"),
        ({"by": "district", "seats": "old_blue"}, "differs between the units"),
        ({"by": "district", "seats": {"D01": 1}}, "has none for 'D02'"),
        ({"by": "district", "seats": {"D99": 1}}, "no unit in 'D99'"),
        ({"by": ["district", "ward"]}, "nested ones"),
        ({"by": "nowhere"}, "^by: "),
        ({"counted": "old_blue"}, "a share from 0 to 1, or a percentage"),
        ({"covariates": LIVE["graduates"].mask(LIVE.index == 3)}, "is blank for 'W004'"),
        ({"non_voters": NEW[:2]}, "at least two parts"),
        ({"on": "ward"}, "goes with two tables"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(options, words):
    with pytest.raises(bc.InputError, match=words):
        project(**options)


def test_a_saved_projection_reports_as_before(night, tmp_path):
    bc.save(night, tmp_path / "night.nc")
    loaded, page = bc.load(tmp_path / "night.nc"), render(night, "Tonight")
    assert repr(loaded) == repr(night) and render(loaded, "Tonight") == page
    assert "80 of 200 units in" in page and "Units to check" in page and "could not" not in page


def test_sizes_that_the_model_cannot_check_are_doubted():
    row, ward = (~IS_IN).idxmax(), LIVE.loc[(~IS_IN).idxmax(), "ward"]
    table = LIVE.assign(
        total=FINAL[NEW].sum(axis=1), old_blue=LIVE["old_blue"].mask(LIVE.index == row, 10**6)
    )
    result = project(table, totals="total")
    assert said(result, f"{ward}': its totals are far") and said(
        result, f"{ward}': its earlier total is many times"
    )


def test_a_rehearsal_with_the_old_result_is_projected():
    rehearsal = LIVE.assign(**LIVE[OLD].set_axis(NEW, axis=1).where(IS_IN, axis=0))
    result = project(rehearsal, **ONE_SHORT_RUN)
    assert_allclose(result.summary()["mean"], LIVE[OLD].sum(), rtol=0.01)


def test_a_start_with_more_parties_than_reported_units_is_projected():
    rng = np.random.default_rng(0)
    x = rng.multinomial(2000, rng.dirichlet(np.full(7, 5), 40))
    y = rng.multinomial(2000, bc.closure(x))
    result = bc.project(
        x=x, y=y * (np.arange(40) < 6)[:, None], random_seed=1, chains=2, cores=1, **ONE_SHORT_RUN
    )
    assert holds(result, pd.Series(y.sum(axis=0), result.summary().index))


def with_green_standing_in(stands):
    """The final result, had green's voters gone mostly to red wherever it did not stand."""
    final = FINAL.copy()
    green = final["new_green"] * ~stands
    to_red = (0.8 * green).round()
    final[NEW] += np.c_[green - to_red, to_red, -green]
    return final.assign(stood_green=stands)


def test_it_follows_who_stands_in_the_waiting_units():
    stands = np.random.default_rng(0).random(len(FINAL)) < np.where(IS_IN, 0.8, 0.2)
    final = with_green_standing_in(stands)
    live = final.assign(**final[NEW].where(IS_IN))
    told, untold = project(live, offered="stood_*"), project(live)
    assert holds(told, final[NEW].sum()) and not holds(untold, final[NEW].sum())
    assert (told.units()["upper"]["new_green"].to_numpy()[~stands[~IS_IN]] == 0).all()
    assert "'new_green' did not stand in every unit" in told.methods().paragraph


@pytest.mark.parametrize(
    ("offered", "words"),
    [
        ("nonzero", "cannot tell who stands in a waiting unit"),
        ({"green": False}, "some of 'new_green' in row .* not on offer"),
        ({"green": np.where(IS_IN, 1, np.nan)}, "values are missing"),
    ],
)
def test_offers_that_cannot_be_right_are_refused(offered, words):
    with pytest.raises(bc.InputError, match=words):
        project(offered=offered)


def test_a_fit_projects_with_what_is_on_offer(unwarned):
    stands = np.random.default_rng(1).random(len(FINAL)) < 0.5
    final = with_green_standing_in(stands)
    fit = bc.fit(data=final[::2], **SIDES, offered="stood_*", likelihood="robust")
    told = fit.project(data=final[1::2], offered="stood_*", ci_prob=0.99).loc["new_green"]
    assert told["lower"] < final["new_green"].sum() < told["upper"]
    assert not unwarned
    assert fit.project(data=final[1::2]).loc["new_green", "lower"] > told["upper"]
    assert [note.code for note in unwarned] == ["absent_party"]


def test_a_fit_says_that_its_totals_lack_the_uncontested_units(unwarned):
    final = FINAL.assign(stood_green=True, stood_red=True)
    first = final.index[:3]
    final.loc[first, NEW] = [5000, 0, 0]
    final.loc[first, ["stood_green", "stood_red"]] = False
    fit = bc.fit(data=final[:-3], **SIDES, offered="stood_*", likelihood="robust")
    waiting = fit.project(data=final[-3:], offered="stood_*", totals=5000)  # as many as were dropped
    assert any("3 rows with one part on offer" in note for note in waiting.attrs["notes"])
    again = fit.project(data=pd.concat([final[:3], final[-3:]]), offered="stood_*", totals=5000)
    np.testing.assert_allclose(again["mean"] - waiting["mean"], [15000, 0, 0], atol=100)
