"""However the live table is laid out, each unit is in it once."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.inputs import Inputs
from bayescoda.tasks.election.model import same_party
from bayescoda.tasks.election.reading import two_tables
from bayescoda.tasks.election.reading.live_table import read_live_table
from tests.data.votes import written
from tests.helpers import of_class

pytestmark = pytest.mark.usefixtures("unwarned")
LIVE = bc.examples.election_night(60, reported=0.5)
OLD, NEW = (list(LIVE.filter(like=side)) for side in ("old_", "new_"))
EARLIER = LIVE[["ward", "district", *OLD]].rename(columns=lambda name: name.removeprefix("old_"))
TONIGHT = LIVE[["ward", *NEW]].rename(columns=lambda name: name.removeprefix("new_"))
PARTIES = "blue,red,green"


def read(table, counted=None):
    return read_live_table(Inputs(data=table, x="old_*", y="new_*"), counted, None, None)


def read_two(earlier, tonight):
    both = two_tables.joined(earlier, tonight, "ward", PARTIES, PARTIES, checks=True)
    return read_live_table(Inputs(data=both.data, x=both.x, y=both.y, vary_by="district"), None, None, None)


def assert_same_units(found, table=LIVE):
    order = found.names.get_indexer(table["ward"])
    assert sorted(found.names) == sorted(table["ward"])
    assert_allclose(np.c_[found.x, found.y][order], table[OLD + NEW].fillna(0))
    assert_allclose(found.counted[order], table["new_blue"].notna())


@pytest.mark.parametrize("label", ["Total", "The nation"])
@pytest.mark.parametrize("columns", [OLD + NEW, OLD, NEW], ids=["both", "x", "y"])
def test_a_row_of_totals_is_dropped_whichever_side_it_has(label, columns):
    total = pd.DataFrame([{"ward": label, **LIVE[columns].sum()}])
    assert_same_units(read(pd.concat([LIVE, total], ignore_index=True)))


def test_totals_that_lag_behind_the_count_are_dropped_at_every_level():
    def total(rows, label):
        return pd.DataFrame([{"ward": label, **rows[OLD].sum(), **rows[NEW][:-1].sum()}])

    halves = [[rows, total(rows, "Shire")] for rows in (LIVE[:30], LIVE[30:])]
    assert_same_units(read(pd.concat([*halves[0], *halves[1], total(LIVE, "All")], ignore_index=True)))


def test_a_unit_that_stands_twice_counts_once_or_is_refused():
    again = LIVE.dropna()[:2]
    assert_same_units(read(pd.concat([LIVE, again], ignore_index=True)))
    with pytest.raises(bc.InputError, match=f"{again['ward'].iloc[0]}.* more than once"):
        read(pd.concat([LIVE, again.assign(new_blue=1)], ignore_index=True))


@given(st.permutations(range(60)), st.booleans())
@settings(max_examples=12)
def test_two_tables_give_the_one_table_in_any_order(order, lists_waiting):
    tonight = TONIGHT.iloc[order]
    with quiet() as raised:
        assert_same_units(read_two(EARLIER, tonight if lists_waiting else tonight.dropna()))
    assert not raised


def test_two_files_keep_new_units_and_leave_out_abolished_ones(tmp_path, unwarned):
    first = LIVE.dropna().index[0]
    tonight = TONIGHT.assign(
        ward=TONIGHT["ward"].mask(LIVE.index == first, "Newtown"), district=LIVE["district"]
    )
    found = read_two(written(EARLIER, tmp_path, "earlier.csv"), written(tonight, tmp_path, "tonight.csv"))
    table = LIVE.assign(ward=tonight["ward"], **LIVE[OLD].mask(np.tile((LIVE.index == first)[:, None], 3)))
    assert_same_units(found, table)
    assert list(found.regions.names[found.regions.of_unit[found.names.get_indexer(table["ward"])]]) == list(
        LIVE["district"]
    )
    assert "taken as abolished" in of_class(unwarned, bc.DataWarning)[0]


def test_a_blank_beside_votes_is_none_and_is_said(unwarned):
    row = LIVE.dropna().index[0]
    found = read(LIVE.assign(new_green=LIVE["new_green"].mask(LIVE.index == row)))
    assert (
        found.y.loc[row, "new_green"] == 0 and LIVE.loc[row, "ward"] in of_class(unwarned, bc.DataWarning)[0]
    )


def test_votes_with_no_share_counted_get_one_from_their_size(unwarned):
    table, row = LIVE.copy(), LIVE.dropna().index[0]
    table.loc[row, NEW] = (table.loc[row, NEW] / 2).round()
    found = read(table, 100.0 * (table["new_blue"].notna() & (table.index != row)))
    assert (
        found.counted[row] == pytest.approx(0.5, abs=0.07)
        and "guessed" in of_class(unwarned, bc.DataWarning)[0]
    )


def test_parties_are_matched_without_what_their_side_shares():
    assert same_party(["Con15", "Cup15"], ["v17 cup", "v17 lab", "v17 con"]).tolist() == [
        [False, False, True],
        [True, False, False],
    ]


@pytest.mark.parametrize("suffix", ["", " total"])
@pytest.mark.parametrize("columns", [OLD + NEW, NEW], ids=["both", "y"])
def test_a_block_of_regions_totals_at_the_foot_is_dropped(columns, suffix):
    foot = LIVE.groupby("district")[columns].sum().reset_index()
    foot = foot.assign(ward=foot["district"] + suffix)[foot[columns].any(axis=1)]
    assert_same_units(read(pd.concat([LIVE, foot], ignore_index=True)))


def test_a_grand_total_that_lags_is_no_new_unit():
    total = pd.DataFrame([{"ward": "Statewide", **(0.95 * LIVE[NEW].sum()).round()}])
    assert_same_units(read(pd.concat([LIVE, total], ignore_index=True)))


@pytest.mark.parametrize("blank", [[], OLD, NEW], ids=["whole", "without x", "still waiting"])
def test_a_copy_is_found_whatever_its_other_columns_say(blank):
    again = LIVE.dropna()[:9].assign(updated="21:05", **dict.fromkeys(blank, np.nan))
    assert_same_units(read(pd.concat([again, LIVE.assign(updated="21:40")], ignore_index=True)))


def test_only_a_part_that_holds_the_uncounted_votes_is_the_rest_of_an_electorate():
    shares = np.where(LIVE["new_blue"].isna(), 0, np.resize([1, 0.5], 60))
    table = LIVE.assign(**LIVE[NEW].mul(shares, axis=0).round())
    votes, roll = table[NEW].sum(axis=1, min_count=1), 2 * LIVE[OLD].sum(axis=1)
    for idle in ({"new_invalid": votes // 100}, {"new_abstention": votes // 2}):
        assert read(table.assign(**idle), shares).rest is None
        assert read(table.assign(**idle).dropna(), np.full(30, 0.6)).rest is None
    assert_allclose(read(table.assign(new_abstention=roll - votes), shares).electorate, roll)


def test_no_is_a_vote():
    table = LIVE.rename(columns=dict(zip(NEW, ["new_yes_votes", "new_no_votes", "new_blank"], strict=True)))
    assert read(table).non_voters.tolist() == [False, False, True]


def test_a_percentage_among_shares_is_refused():
    with pytest.raises(bc.InputError, match="is mostly shares from 0 to 1, but is 50"):
        read(LIVE, np.where(LIVE.index == LIVE.dropna().index[0], 50, LIVE["new_blue"].notna()))


def test_the_last_units_that_a_live_table_lacks_are_named(unwarned):
    final = bc.examples.election_night(60, reported=1)
    read_two(EARLIER, final[["ward", *NEW]].set_axis(TONIGHT.columns, axis=1)[2:])
    assert "'W001', 'W002'. They were taken as waiting" in of_class(unwarned, bc.DataWarning)[0]
