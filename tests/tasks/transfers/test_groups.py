"""Turnout, support among voters, gaps, and bounds that are proof."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.part_matching import shortened
from bayescoda.display.report import render
from bayescoda.display.views import view_of
from bayescoda.tasks.transfers.margins import unit_bounds

pytestmark = pytest.mark.usefixtures("unwarned")
SIDES = {"x": "adults_*", "y": "votes_*", "random_seed": 1, "chains": 2, "cores": 1}
PAIR = ("adults_minority", "adults_majority")
CITY = bc.examples.city(60).set_index("precinct")
ADULTS, VOTES = CITY.filter(like="adults"), CITY.filter(like="votes")


@pytest.fixture(scope="module")
def votes():
    return bc.transfers(data=CITY, **SIDES, non_voters=True)


def test_support_is_among_voters_and_turnout_among_adults(votes):
    literal = votes.literal()
    assert_allclose(literal.shares(among="voters")["mean"]["votes_ash"], [0.85, 0.30], atol=0.04)
    turnout = literal.turnout(ci_prob=0.99)
    voted = [0.3654, 0.6353]  # of this city's own adults; its precincts scatter about 0.35 and 0.65
    assert ((turnout["lower"] < voted) & (turnout["upper"] > voted)).all()
    assert (turnout["upper"] - turnout["lower"] < 0.1).all()
    support = votes.shares(among="voters").xs("votes_ash", axis=1, level=1)
    assert ((support["lower"] < [0.85, 0.30]) & (support["upper"] > [0.85, 0.30])).all()
    assert_allclose(votes.turnout()["mean"] @ ADULTS.sum(), VOTES.sum().sum())


def test_b_at_its_word_is_the_fit_without_the_prior(votes):
    plain = {"both_directions": False, "association": 1, "association_sd": 0}
    refitted = bc.transfers(data=CITY, **SIDES, non_voters=True, **plain)
    assert_allclose(votes.literal().shares(), refitted.shares(), atol=0.01)
    assert "taken at its word" in votes.literal().methods().paragraph


def test_the_answers_follow_from_the_labelled_draws(votes):
    draws = votes.idata.posterior["people"].sel(chain=0)
    ash, birch = (draws.sel(y_part=name) for name in VOTES)
    support = ash / (ash + birch)
    gaps = (support.sel(x_part=PAIR[0]) - support.sel(x_part=PAIR[1])).values
    differ = ((support > 0.5).sum("x_part") == 1).mean()
    expected = [gaps.mean(), gaps.std(ddof=1), *np.quantile(gaps, [0.05, 0.95]), (gaps > 0).mean(), differ]
    assert_allclose(votes.gap(*PAIR, ci_prob=0.9).loc["votes_ash"], expected)
    assert_allclose(votes.preferred()["votes_ash"], (ash > birch).mean("draw"))
    assert_allclose(votes.idata.posterior["support"].sel(chain=0, candidate="votes_ash"), support)
    turnout_gap = votes.gap(*PAIR, among="all").loc["non-voters", "mean"]
    assert_allclose(turnout_gap, votes.turnout()["mean"].diff().iloc[1])


def test_each_unit_has_shares(votes):
    everyone, voters = votes.units().dropna(), votes.units(among="voters").dropna()
    in_group = everyone.groupby(["precinct", "x_part"])["mean"].transform("sum")
    assert_allclose(everyone["share"], everyone["mean"] / in_group)
    assert set(voters["y_part"]) == set(VOTES)
    assert_allclose(voters.groupby(["precinct", "x_part"])["share"].sum(), 1)


def test_without_association_groups_differ_only_by_where_they_live(votes):
    """The oracle is the neighbourhood model. The cells' own factors move the mean a little from it."""
    neighbours = bc.closure(ADULTS.T @ VOTES.div(ADULTS.sum(axis=1), axis=0))
    at_zero = votes.sensitivity(0, among="voters")[0].unstack().loc[list(ADULTS)]
    assert_allclose(at_zero, neighbours, atol=0.02)
    gaps = votes.sensitivity([0, 1], gap=PAIR)
    assert_allclose(gaps[0].iloc[:2], at_zero.iloc[0] - at_zero.iloc[1])


def test_a_finding_turns_where_sensitivity_says():
    options = {"data": CITY, "non_voters": True, "association_sd": 0.1, **SIDES}
    turns_at = bc.transfers(**options, association=1).sensitivity(gap=PAIR).loc["votes_ash", "turns_at"]
    below, above = (bc.transfers(**options, association=max(turns_at + by, 0.01)) for by in (-0.2, 0.3))
    assert below.gap(*PAIR).loc["votes_ash", "lower"] < 0 < above.gap(*PAIR).loc["votes_ash", "lower"]


def test_named_non_voters_and_shares_of_adults_give_the_same(votes, tmp_path):
    named = CITY.assign(votes_home=ADULTS.sum(axis=1) - VOTES.sum(axis=1))
    shares = CITY.assign(**bc.closure(ADULTS), everyone=ADULTS.sum(axis=1))
    bc.save(bc.transfers(data=named, **SIDES, non_voters="votes_home"), tmp_path / "named.nc")
    from_shares = bc.transfers(data=shares, **SIDES, non_voters=True, totals="everyone")
    for other in (bc.load(tmp_path / "named.nc"), from_shares):
        assert_allclose(other.gap(*PAIR), votes.gap(*PAIR), atol=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"differ by over 10%.*\. If x counts everyone and y only the voters, give non_voters=True"),
        ({"non_voters": True, "data": CITY.assign(**bc.closure(VOTES))}, "y holds shares"),
        ({"non_voters": True, "x": "votes_*", "y": "adults_*"}, "no unit has more people in x"),
        ({"non_voters": True, "data": CITY.assign(**(100 * bc.closure(ADULTS)).round())}, "x holds shares"),
        ({"non_voters": True, "data": CITY.assign(**ADULTS + 0.4)}, "Round any estimated"),
        ({"non_voters": "votes_ash"}, "at least two parts"),
        ({"non_voters": 1}, "True, False or the names"),
        ({"non_voters": True, "likelihood": "auto"}, "likelihood: belongs to bc.fit"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(bc.InputError, match=words):
        bc.transfers(**{"data": CITY, **SIDES, **options})


@given(
    st.lists(st.integers(0, 3), min_size=4, max_size=4),
    st.lists(st.integers(0, 2), min_size=2, max_size=2),
    st.booleans(),
)
def test_bounds_are_the_extremes_of_all_the_tables_that_the_counts_allow(cells, others, came):
    table = np.reshape(cells, (2, 2))
    y = table.sum(axis=0)
    x = np.maximum(table.sum(axis=1) + (-1) ** came * np.array(others), 0)
    tables = np.array([[[a, b], [y[0] - a, y[1] - b]] for a, b in product(range(y[0] + 1), range(y[1] + 1))])
    change = tables.sum(axis=2) - x
    allowed = tables[(change >= 0).all(axis=1) | (change <= 0).all(axis=1)]
    least, most = unit_bounds(x[None], y[None], np.ones((2, 2), dtype=bool))
    assert_allclose([least[0], most[0]], [allowed.min(axis=0), allowed.max(axis=0)])


def test_rescaling_says_what_it_assumes_and_keeps_the_bounds_of_the_counts(votes):
    rescaled = bc.transfers(data=CITY, **SIDES, changes="rescale")
    assert_allclose(rescaled.bounds(), votes.bounds().loc[rescaled.bounds().index])
    assert any("equal turnout" in note for note in rescaled.verdict.reasons)


def test_bounds_from_shares_are_not_shown(run):
    table = bc.closure(ADULTS).assign(adults_hispanic=np.linspace(0.05, 0.4, len(CITY)), n=900)
    table["Dan.Malloy"] = bc.closure(VOTES)["votes_ash"]
    table.to_csv("shares.csv")
    sides = "--x adults_* --y Dan.Malloy --complement --totals n"
    printed = run(f"transfers shares.csv {sides} --non-voters none --seed 1").out
    assert "margins allow" not in printed and "are no proof" in printed and "not Dan.Malloy" in printed
    assert "The furthest, 'P060', sums to 1.4." in printed


@pytest.mark.parametrize("name", ["Dan.Malloy", "share of renters", "age_65_plus"])
def test_a_share_and_its_complement_keep_their_names(name):
    assert shortened([name, f"not {name}"]).names == (name, f"not {name}")


def test_the_shell_leads_with_support_and_the_gap(run, votes):
    CITY.to_csv("city.csv")
    command = "transfers city.csv --x adults_* --y votes_* --non-voters --seed 1 --chains 2"
    found = run(f"{command} --json")
    assert_allclose(pd.DataFrame(found["gaps"])["mean"], votes.gap(*PAIR)["mean"])
    assert_allclose(pd.DataFrame(found["support"])["turnout_mean"][::2], votes.turnout()["mean"])


@pytest.mark.slow
def test_the_report_and_the_plots_of_b_show_support(votes):
    page = render(votes, "")
    assert (
        page.index("support among its voters") < page.index("prefer different") < page.index("Where each row")
    )
    assert "could not be" not in page
    points = bc.plot_forest(votes).lines[0].get_xdata()
    cells = bc.plot_coefficients(votes).collections[0].get_array()
    assert_allclose([points, cells.ravel()], [votes.shares(among="voters")["mean"].to_numpy().ravel()] * 2)


def test_bounds_that_are_no_proof_are_in_no_file(run):
    CITY.assign(**bc.closure(ADULTS), n=ADULTS.sum(axis=1), ward=list("ab") * 30).to_csv("shares.csv")
    sides = "--x adults_* --y votes_* --non-voters --totals n --by ward"
    found = run(f"transfers shares.csv {sides} --seed 1 --chains 2 --json")
    assert {row["bound_upper"] for name in ("summary", "totals", "regions") for row in found[name]} == {None}


@pytest.mark.parametrize(("whole", "totals"), [(True, None), (False, "n")])
def test_percentages_prove_nothing(whole, totals):
    table = 100 * pd.concat([bc.closure(ADULTS), bc.closure(VOTES)], axis=1).assign(n=1)
    result = bc.transfers(data=table.round() if whole else table, **SIDES, totals=totals)
    assert view_of(result).tables()["units.csv"]["bound_upper"].isna().all()
    assert not any("likelihood=" in note for note in result.notes)


def test_more_votes_than_adults():
    table = CITY.set_axis([*ADULTS, "left", "turnout"], axis=1)
    table.loc["P001", "left"] += 3000
    table.loc["P002", "left"] += ADULTS.loc["P002"].sum() - VOTES.loc["P002"].sum() + 5
    options = {**SIDES, "data": table, "y": ["left", "turnout"], "non_voters": True}
    dropped = bc.transfers(**options, changes="drop")
    assert f"of {ADULTS.iloc[1:].sum().sum() + 5:,} people were taken" in dropped.notes[0]
    assert "no proof" in bc.plot_tomography(dropped).figure.legends[0].texts[0].get_text()
    assert "the group's turnout" in str(dropped.to_table())
    assert bc.transfers(**options, changes="parts").table.loc["entered"].sum() > 5


def test_a_tie_is_shared_and_rounding_is_no_gap(votes):
    noise = np.random.default_rng(0).normal(1, 1e-15, (600, 2, 3))
    both_tied = replace(votes, draws=noise * [[20, 20, 60], [50, 50, 10]]).gap(*PAIR)
    one_tied = replace(votes, draws=noise * [[20, 20, 60], [70, 30, 10]]).gap(*PAIR)
    assert not both_tied["prob_positive"].any()
    assert_allclose([both_tied["prob_prefer_different"], one_tied["prob_prefer_different"]], 0.5)


def test_those_who_left_are_no_candidate(votes, tmp_path):
    bc.save(bc.transfers(data=CITY, **SIDES, changes="parts"), tmp_path / "left.nc")
    assert_allclose(bc.load(tmp_path / "left.nc").gap(*PAIR), votes.gap(*PAIR))
