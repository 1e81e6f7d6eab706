"""What ``fit.project`` must allow for, and what it must not count."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.data.votes import QUICK, SIDES, XS, YS, wards, written

pytestmark = pytest.mark.usefixtures("unwarned")
TABLE = wards(60)


def fitted(table, **options):
    return bc.fit(data=table, **SIDES | options, likelihood="robust", **QUICK)


def notes(found):
    return " ".join(found.attrs["notes"])


@pytest.mark.parametrize("order", ["at random", "the small first"])
def test_a_swing_and_a_turnout_that_follow_size_reach_the_total(order):
    rng, scores = np.random.default_rng(0), []
    for _ in range(12):
        largeness = rng.normal(0, 0.7, 600)
        size = np.rint(800 * np.exp(largeness)).astype(int)
        before = rng.binomial(size, rng.beta(6, 6, 600))
        total = np.rint(size * rng.lognormal(0.1 * largeness, 0.03)).astype(int)
        after = rng.binomial(total, 0.15 + 0.7 * before / size + 0.04 * largeness + rng.normal(0, 0.02, 600))
        table = pd.DataFrame(
            {"old_a": before, "old_b": size - before, "new_a": after, "new_b": total - after}
        )
        is_in = rng.normal(0, 0.5, 600) + largeness * (order == "the small first") < -0.3
        found, truth = fitted(table[is_in]).project(data=table[~is_in]), table[YS[:2]].sum()
        scores += list((found["mean"] - truth) / found["sd"])
        assert_allclose(found["mean"], truth, rtol=0.05)
    assert np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_small_party_is_as_uncertain_as_its_strongholds_make_it():
    """Its share moves in proportion, so a few strongholds hold nearly all the variance of its total."""
    rng = np.random.default_rng(0)
    small = np.where(np.arange(600) % 10 == 0, 0.25, 0.01) * rng.uniform(0.7, 1.3, 600)
    split = rng.beta(8, 8, 600)

    def votes(small, split):
        return rng.multinomial(20_000, np.c_[(1 - small) * split, (1 - small) * (1 - split), small])

    after = votes(small * rng.gamma(11, 1 / 11, 600), split + rng.normal(0, 0.02, 600))
    table = pd.DataFrame(np.c_[votes(small, split), after], columns=XS + YS)
    fit, waiting = fitted(table[:300]), table[300:]
    for rows in (small[300:] > 0.1, small[300:] < 0.1):
        found = fit.project(data=waiting[rows], totals=20_000).iloc[2]
        noise = 20_000 * np.sqrt((small[300:][rows] ** 2).sum() / 11)
        # Learning from as many units doubles the variance. The 270 weak ones may also share a hidden
        # difference of a quarter of an sd, which makes sqrt(2 + 270 / 16) = 4.3 times their noise.
        assert 1.1 * noise < found["sd"] < 6 * noise
        assert abs(found["mean"] - after[:300, 2].sum() - after[300:][rows, 2].sum()) < 3 * found["sd"]


def test_intervals_widen_for_units_unlike_the_reported():
    fit, waiting = fitted(TABLE[:40]), TABLE[40:]
    alike, larger = (fit.project(data=waiting.assign(**k * waiting[XS]))["sd"] / k for k in (1, 30))
    assert (larger > 1.5 * alike).all()


@pytest.mark.parametrize("form", ["a frame", "renumbered", "a file"])
def test_fitted_units_among_the_new_ones_count_once(form, tmp_path):
    fit, shuffled = fitted(TABLE[:30]), TABLE.sample(frac=1, random_state=0)
    given = {
        "a frame": shuffled,
        "renumbered": shuffled.reset_index(drop=True),
        "a file": written(shuffled, tmp_path),
    }
    found = fit.project(data=given[form])
    assert_allclose(found["mean"], TABLE[YS].sum(), rtol=0.02)
    assert "30 of the 60 new rows were fitted too" in notes(found)


def test_with_no_unit_left_it_gives_the_count():
    found = fitted(TABLE).project(data=TABLE)
    assert_allclose(found[["lower", "upper"]].T, [TABLE[YS].sum()] * 2)
    assert "No unit is left" in notes(found)


def test_votes_that_the_fit_dropped_and_unfinished_units_are_named():
    table = TABLE[:40].copy()
    table.loc[:2, XS] = 0
    table.loc[5:9, YS] //= 3
    said = notes(fitted(table).project(data=TABLE[40:]))
    assert "dropped 3 rows where x is all zero" in said and "unfinished in 5 units" in said


def test_non_voters_do_not_come_first():
    table = TABLE.assign(roll=3 * TABLE[XS].sum(axis=1))
    sides = {side: bc.parts(pattern, total="roll") for side, pattern in SIDES.items()}
    found = fitted(table[:30], **sides).project(data=table[30:])
    assert found["mean"].idxmax() == "remainder" and found["prob_first"].idxmax() == TABLE[YS].sum().idxmax()


def test_named_units_count_once_despite_small_revisions_and_copies_are_named():
    table = TABLE.set_index("ward")
    fit = fitted(table[:30])
    revised = table.assign(old_a=table["old_a"] + 1).rename(str.lower)
    assert_allclose(fit.project(data=revised)["mean"], table[YS].sum(), rtol=0.02)
    assert "'W59' more than once" in notes(fit.project(data=pd.concat([table[30:], table[59:]])))
