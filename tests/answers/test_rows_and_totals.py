"""Answers that must count each observation once, and know how many a row stands for."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.evaluation.cross_validation.scores import mean_scores
from tests.data.votes import QUICK, SIDES, XS, YS, B, wards, with_total

pytestmark = pytest.mark.usefixtures("unwarned")
TABLE = wards(60).assign(n=lambda table: table[YS].sum(axis=1))


@pytest.fixture(scope="module")
def counts():
    with pytest.warns(bc.ConvergenceWarning):
        return bc.fit(data=TABLE[:30], **SIDES, likelihood="dirichlet_multinomial", **QUICK)


@pytest.mark.parametrize("label", ["Total", "Shire"])
def test_a_row_of_totals_is_not_projected_as_a_unit(counts, label):
    waiting = with_total(TABLE[30:].drop(columns=YS), label)
    for totals in (
        {},
        {"totals": "n"},
        {"totals": waiting["n"].to_numpy()},
        {"totals": TABLE["n"][30:].tolist()},
    ):
        assert_allclose(counts.project(data=waiting, **totals)["mean"], TABLE[YS].sum(), rtol=0.02)


def test_a_total_of_two_parties_is_found_too():
    two = {"y": "new_a,new_b", "x": "old_a,old_b"}
    fit = bc.fit(data=TABLE[:30], **two, likelihood="dirichlet_multinomial", **QUICK)
    assert_allclose(fit.project(data=with_total(TABLE[30:], "Shire")), fit.project(data=TABLE[30:]))


def test_whole_percentages_are_not_units_of_100_in_silence(unwarned):
    table = TABLE.assign(**(100 * bc.closure(TABLE[YS])).round())
    fit = bc.fit(data=table[:50], **SIDES, **QUICK)
    assert "fitted_totals" in fit.project(data=table[50:], totals="n").attrs["notes"][0]
    found = fit.project(data=table[50:], totals="n", fitted_totals=table["n"][::-1])
    assert_allclose(found["mean"], TABLE[YS].sum(), rtol=0.02)


@pytest.mark.parametrize("likelihood", [None, "robust"])
def test_a_fit_of_individuals_gives_multinomial_totals(likelihood):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=3000)
    people = pd.DataFrame(
        {"was": np.array(XS)[kind], "is": np.array(YS)[rng.multinomial(1, B[kind]).argmax(1)]}
    )
    fit = bc.fit(data=people, y="is", x="was", likelihood=likelihood, **QUICK | {"draws": 1000})
    p, seen = fit.coef.iloc[0, 0], (kind == 0).sum()
    sd = np.sqrt(p * (1 - p) * (1 / 500 + 1 / seen))
    ends = fit.predict_interval(x=["old_a"], totals=500).xs("new_a", axis=1, level=1).iloc[0]
    assert_allclose(ends, [p - 1.96 * sd, p + 1.96 * sd], atol=0.25 * sd)
    assert fit.project(x=["old_a"], totals=500)["sd"].iloc[0] == pytest.approx(500 * sd, rel=0.1)


def test_a_confusion_table_with_frequencies_gives_bayes_rule():
    table = pd.DataFrame(
        {"truth": ["ill", "ill", "well", "well"], "test": ["pos", "neg"] * 2, "n": [80, 20, 400, 9500]}
    )
    fit = bc.fit(data=table, y="test", x="truth", weights="n", weight_kind="frequency", **QUICK)
    assert fit.invert(y=["pos"])["mean"]["ill"].item() == pytest.approx(80 / 480, abs=0.01)


def test_the_limit_of_a_zero_comes_from_the_fit_and_not_from_other_new_rows():
    fit = bc.fit(data=TABLE, **SIDES, **QUICK)
    first, second = (
        fit.invert(y=[[0.7, 0.3, 0], other])["mean"].iloc[0] for other in ([0.3] * 3, [0.5, 0.5, 1e-7])
    )
    assert_allclose(first, second, atol=0.005)


def test_the_mean_over_folds_weighs_every_held_out_row():
    table = TABLE[:20].assign(
        w=[50.0] + [1.0] * 19, new_c=lambda each: each["new_c"].mask(each.index == 0, 3000)
    )
    weights = {"data": table, **SIDES, "weights": "w", "weight_kind": "importance"}
    scores = bc.cross_validate(**weights, methods="scls", folds=20)
    assert mean_scores(scores)["jsd"].item() == pytest.approx(
        bc.compare(scls=bc.scls(**weights))["loo_jsd"].item()
    )


def grouped(rows_a_group):
    rng, group = np.random.default_rng(0), np.arange(60) // rows_a_group
    x, own = rng.dirichlet([2, 2, 2], 60), B * np.exp(rng.normal(0, 0.3, (60, 1, 3)))[group]
    y = rng.multinomial(2000, np.einsum("ij,ijk->ik", x, own / own.sum(axis=2, keepdims=True)))
    return bc.fit(y=y, x=x, vary_by=group, likelihood="robust", **QUICK)


def test_a_row_that_is_its_whole_group_is_left_out_with_its_group():
    fit = grouped(1)
    losses = bc.compare(varying=fit, scls=fit.reference)["loo_jsd"]
    assert losses["varying"] == pytest.approx(losses["scls"], rel=0.15)


def test_groups_of_two_are_said_to_be_unreliable_and_large_ones_are_not():
    for size, doubted in ((2, True), (20, False)):
        notes = bc.compare(varying=grouped(size)).attrs["notes"]
        assert any("error of 'varying' is unreliable" in note for note in notes) == doubted


def test_unseen_groups_are_drawn_a_few_at_a_time():
    fit, x = grouped(20), np.random.default_rng(0).dirichlet([2, 2, 2], 3000)
    tracemalloc.start()
    together = fit.predict(x=x, vary_by=100 + np.arange(3000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 400 * 9 * 8  # what their tilts would take at once
    assert_allclose(fit.predict(x=x[-1], vary_by=[3099]), together[-1:])


def test_a_total_of_shares_is_proved_by_the_sizes(counts):
    waiting = with_total(TABLE[30:].drop(columns=YS), "Shire")
    waiting[XS] = bc.closure(waiting[XS])
    found = counts.project(data=waiting, totals="n")
    assert found["mean"].sum() == pytest.approx(TABLE["n"].sum())


def test_a_total_that_a_blank_hides_is_doubted(counts):
    waiting = with_total(TABLE[30:].drop(columns=YS), "Shire")
    waiting["old_a"] = waiting["old_a"].mask(waiting.index == 3)
    with quiet() as raised:
        counts.project(data=waiting, missing="drop")
    assert "Row 30 is about as large as all the others together" in " ".join(raised)
