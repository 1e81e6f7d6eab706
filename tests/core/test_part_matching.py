import numpy as np
import pytest

import bayescoda as bc
from bayescoda.core.part_matching import Spellings, pairs, pairs_as_shown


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
