import numpy as np
import pytest

import bayescoda as bc
from bayescoda.core.part_matching import Spellings, pairs, pairs_as_shown, pairs_of_one_thing


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("old_red old_north old_gone other", "new_red new_north new_fresh"),
        ("old_red old_north old_gone remainder", "new_red new_north new_fresh rest"),
        ("con17 lab17 ukip17", "con19 lab19 brx19"),
        ("con17 lab17 ukip17 other", "con19 lab19 brx19"),
        ("2017Lib-Dem 2017Lab 2017Ukip", "2019Lib_Dem 2019Lab 2019Brx"),
        ("CD4+ CD8+ NK+", "CD4+ CD8+ NK-"),
    ],
)
def test_parts_pair_whatever_their_side_adds_to_their_names(x, y):
    assert pairs(x.split(), y.split()) == [(0, 0), (1, 1)]


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("A1 A2 B1", "B1 B2 C1", [(2, 0)]),
        ("dem1 dem2 rep1", "rep1 rep2 ind1", [(2, 0)]),
        ("a_1 a_2 b_1", "b_1 b_2 c_1", [(2, 0)]),
        ("old_A1 old_B1 old_A2", "new_A2 new_B2 new_C1", [(2, 0)]),
        ("cd4 cd8 nk", "il4 il8 tnf", []),
        ("cd_4 cd_8 nk", "il_4 il_8 tnf", []),
        ("old_1 old_2 old_9", "new_1 new_2 new_3 dead", [(0, 0), (1, 1)]),
    ],
)
def test_identical_names_win_and_a_shared_number_is_not_enough(x, y, expected):
    x, y = x.split(), y.split()
    assert pairs(x, y) == pairs(x, y, loosely=True) == pairs_of_one_thing(x, y) == expected


@pytest.mark.parametrize("added", [[], ["other"]])
@pytest.mark.parametrize(
    ("old", "new"),
    [("{}(2015)", "{}(2017)"), ("{}'15", "{}'17"), ("{}%", "{}"), ("{}*", "{}"), ("votes[{}]", "new[{}]")],
)
def test_punctuation_does_not_part_a_party_from_itself(old, new, added):
    x = [old.format(party) for party in ("Con", "snp", "CDU/CSU", "UKIP")] + added
    y = [new.format(party) for party in ("Con", "SNP", "CDU+CSU", "Brexit")]
    assert pairs(x, y) == pairs(x, y, loosely=True) == [(0, 0), (1, 1), (2, 2)]


def test_only_sides_of_one_kind_pair_by_a_number_within_a_word_or_despite_a_sign():
    for x, y in ((["old1", "old2", "old5"], ["new1", "new2", "new3"]), (["a+", "b+"], ["a-", "b-"])):
        assert pairs(x, y) == []
        assert pairs(x, y, loosely=True) == [(0, 0), (1, 1)]


def test_parts_pair_as_the_reader_sees_them_but_not_by_their_numbers():
    x = [Spellings("old_a", "a", "Left"), Spellings("old_b", "b", "b"), Spellings("old_1", "1", "1")]
    y = [Spellings("new_B", "B", "B"), Spellings("new_c", "c", "left"), Spellings("new_1", "1", "1")]
    assert pairs_as_shown(x, y) == [(0, 1), (1, 0)]
    assert pairs_as_shown(x[2:], x[2:]) == [(0, 0)]


def test_a_party_that_has_yet_to_report_is_found_beside_a_pooled_part(unwarned):
    live = bc.examples.election_night(80, reported=0.5)
    waiting = live["new_blue"].isna()
    live = live.assign(old_north=300 * waiting, new_north=np.where(waiting, np.nan, 0), old_a=1, old_b=2)
    night = bc.project(data=live, x=bc.parts("old_*", pool=0.01), y="new_*", draws=200, random_seed=1)
    assert night.summary().loc["new_north", "mean"] == pytest.approx(live["old_north"].sum(), rel=0.4)
    assert "absent_party" not in {note.code for note in night.notes}
