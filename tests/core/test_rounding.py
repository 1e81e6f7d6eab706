"""Rounding, short names and progress."""

import time

import pytest
from hypothesis import given, strategies as st

from bayescoda.core import part_matching, progress, rounding
from bayescoda.simplex.naming import Naming, Style, styled
from bayescoda.tasks.election.messages import _points


def test_numbers_keep_the_digits_that_their_interval_allows():
    assert rounding.people(8_987_798, 6_812_345, 10_432_100) == ["9,000,000", "6,800,000", "10,400,000"]
    assert rounding.people(3, 0, 900)[0] == "3" and rounding.cell(rounding.people(12, 12, 12)) == "12"
    assert rounding.share_in_words(0.6432, 0.431, 0.818) == "64% (95% interval 43% to 82%)"
    assert rounding.cell(rounding.percentages(0.51234, 0.5111, 0.5136)) == "51.23 (51.11 to 51.36)"
    assert rounding.cell(rounding.percentages(0.51234, float("nan"), float("nan"))) == "51.2"


@given(st.floats(0, 1e9), st.floats(1e-3, 1e9), st.floats(0, 1))
def test_rounding_keeps_the_order_and_moves_nothing_by_over_a_tenth_of_the_interval(lower, width, place):
    exact = lower + place * width, lower, lower + width
    mean, low, high = shown = [float(text.replace(",", "")) for text in rounding.numbers(*exact)]
    assert low <= mean <= high and low < high
    assert shown == pytest.approx(exact, abs=0.1001 * width)


@pytest.mark.parametrize(
    ("parts", "title", "names"),
    [
        (["first_le_pen", "first_le_gall", "first_macron"], "first", ["le_pen", "le_gall", "macron"]),
        (["v_red_2019", "v_blue_2019", "other"], "v 2019", ["red", "blue", "other"]),
        (["labour", "labour_coop"], "", ["labour", "labour_coop"]),
        (["green", "grey"], "", ["green", "grey"]),
        (["1.5", "1.7"], "", ["1.5", "1.7"]),
        (["age 0-14", "age 0-64"], "age", ["0-14", "0-64"]),
        (["shift -1", "shift 2"], "shift", ["-1", "2"]),
        (["CD4+ cells", "CD4- cells"], "cells", ["CD4+", "CD4-"]),
        (["d_.5", "d_-.25"], "d", [".5", "-.25"]),
        (["old.red", "old.blue"], "old", ["red", "blue"]),
        (["n_non_white", "n_non_hispanic"], "n", ["non_white", "non_hispanic"]),
        (["le_pen", "le_gall", "macron"], "", ["le_pen", "le_gall", "macron"]),
        (["v_other", "v_red", "other"], "", ["v_other", "v_red", "other"]),
    ],
)
def test_only_whole_shared_words_are_dropped(parts, title, names):
    assert part_matching.shortened(parts) == part_matching.Shortened(title, tuple(names))


@given(st.lists(st.text("ab_ .1-", min_size=1, max_size=6), min_size=1, max_size=5, unique=True))
def test_short_names_stay_apart_and_within_their_own(parts):
    names = part_matching.shortened(parts).names
    assert len(set(names)) == len(parts) and all(
        name and name in part for name, part in zip(names, parts, strict=True)
    )


def test_sides_are_shortened_so_that_their_names_meet():
    assert part_matching.pairs(
        ["old_party_a", "old_party_b"], ["new_none", "new_party_b", "new_party_a"]
    ) == [
        (0, 2),
        (1, 1),
    ]


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ("old_ann old_bob", "new_ann new_bob exhausted"),
        ("ann1 bob1", "ann2 bob2"),
        ("a_ann a_bob a_undervote a_other_1 a_no_choice", "b_ann b_bob b_undervote b_other_1 b_no_choice"),
    ],
)
def test_candidates_are_paired_and_what_is_no_candidate_is_not(x, y):
    assert part_matching.pairs_of_one_thing(x.split(), y.split()) == [(0, 0), (1, 1)]


def test_two_parts_with_one_label_stay_apart():
    with styled(Style({"a": "Left", "b": "Left"})):
        assert Naming.of(["v_a", "v_b", "v_c"]).columns == ["Left (a)", "Left (b)", "c"]


def test_a_lead_that_may_be_lost_shows_it():
    assert _points(2.2, -0.4, 4.9) == ["2.2", "-0.4", "4.9"] and _points(50.44, 47.2, 53.6)[0] == "50.4"


@pytest.mark.parametrize("watched", [True, False])
def test_only_the_innermost_wait_is_shown_and_only_to_a_watcher(watched, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.05)
    monkeypatch.setattr(progress, "_TICK", 0.05)
    with progress.chosen(watched), progress.waiting("Outer"), progress.waiting("Inner"):
        time.sleep(0.1)
        capsys.readouterr()  # on a busy machine, the outer wait may tick before the inner one starts
        time.sleep(0.5)
        printed = capsys.readouterr().err
    assert ("Inner... " in printed) == watched and "Outer" not in printed


def test_a_cell_splits_into_its_estimate_and_interval_and_other_text_does_not():
    assert rounding.split_cell(rounding.cell(["1,200", "-5", "2,400.5"])) == ("1,200", "(-5 to 2,400.5)")
    assert rounding.split_cell("age (18 to 24)") == ("age (18 to 24)", "")
