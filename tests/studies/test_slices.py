"""A small seeded slice of each study. The bounds allow for the slice's Monte Carlo error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.studies import backwards, elections, forecasts, instruments, nights, real_data, tables, varying
from tests.studies.designs import cities, parts
from tests.studies.harness import gather
from tests.studies.simulated import (
    auto,
    calibration,
    conditional,
    coverage,
    paper_tables,
    real_rows,
    size_and_power,
    two_predictors,
    verdicts,
    wrong_likelihood,
)

pytestmark = pytest.mark.slow


def test_the_papers_tables():
    found = paper_tables.run(300, 30, sizes=[50], parts=[3, 10]).xs("mean", axis=1, level=1)
    assert_allclose(found["l1"], paper_tables.PAPER.loc[found.index, "l1"], rtol=0.1)
    assert found["type_i"].mean() < 0.11 and found["power"].min() > 0.85


def test_the_verdict_is_green_on_sound_fits_and_names_the_cause_of_others():
    right = verdicts.run(sizes=[100], samples=3).groupby("kind")["right"].mean()
    assert right.min() >= 0.7 and right.mean() >= 0.88


def test_size_and_power():
    found = size_and_power.run(40, 10)
    assert 0.02 < found["size"].mean(axis=None) < 0.08 and found["size"].max(axis=None) <= 0.2
    assert found["power"].mean(axis=None) > 0.65


def test_the_conditional_test_holds_its_size_and_keeps_its_power():
    found = conditional.size(40, list(conditional.SIZE)[:5])
    assert 0.015 < found["rejected"].mean() < 0.09 and found["constraints_bind"].mean() < 0.03
    found = conditional.power(30).mean()
    assert found["rejected"] > 0.85 * found["within the constraints"] > 0.35


def test_calibration_passes_the_right_model_and_catches_the_wrong_one():
    """The right model gets the study's own size: with four ranks a bin, the test of uniformity is erratic."""
    assert calibration.run(300, ["gaussian"])["uniform"].item()
    assert not calibration.run(40, [calibration.WRONG])["uniform"].item()


def test_calibration_of_the_other_models():
    found = calibration.run(12, ["dirichlet", "gaussian, full covariance", "counts", "two predictors"])
    assert found["bonferroni_p"].min() > 0.001


def test_coverage():
    found = coverage.run({50: 10}, [(kind, "B7") for kind in coverage.KINDS])
    assert 0.83 < found["inner posterior"].mean() < 0.97
    assert found["error posterior"].mean() < found["error scls"].mean()


def test_outliers_are_flagged_and_clean_data_are_not():
    flagged = wrong_likelihood.run(10, ["gaussian", "gaussian, outliers"], [200])["flagged"]
    assert flagged["gaussian", "gaussian", 200] <= 0.2 and flagged["gaussian, outliers"].min() >= 0.9


def test_two_predictors():
    found = two_predictors.run(2, [200]).loc[200]
    assert found["converged"] == found["range holds 0.6"] == 1 and found["error of the mean"] < 0.015


def test_elections(shared):
    assert len(elections.districts()) == 282
    found = (
        elections.run(["nz_2002_01", "nz_2002_40", "nz_2014_07"]).groupby("method").mean(numeric_only=True)
    )
    assert np.all(np.diff(found.loc[["transfers", "counts", "SCLS"], "error"]) > 0)
    assert found.loc["counts", "converged"] == 1 and found.loc["transfers", "coverage"] > 0.8


def test_real_rows():
    found = real_rows.sizes(20, methods=["scls"])
    assert 0.02 < found.mean(axis=None) < 0.075 and found.mean().max() < 0.12
    covered = real_rows.coverage(15, [10]).loc[10]
    assert covered["by row"] < 0.6 and covered["by group"] > 0.75


def test_auto_on_real_data(shared):
    found = real_data.run(["auto", "default"], ["school_to_work"], samples=5).iloc[0]
    assert found["error", "auto"] < min(found["error", "default"], 1.04)
    assert found["coverage", "auto"] > 0.8 and 0.85 < found["predictive", "auto"] < 0.96


def test_groups_allow_for_a_shared_swing():
    found = gather(auto.swing, [(k,) for k in range(10)]).mean()
    assert found["by group"] > 0.75 > found["by row"]


def test_a_varying_b_covers():
    found = varying.coverage(3, ["robust"]).loc["robust"]
    assert found["each group's B"].min() > 0.8 and list(found["said to vary"] > 0.5) == [True, False]


def test_tables(shared):
    chosen = [("newhaven", "turnout_1996_1998"), ("plum_island", "1985_1999")]
    found = (
        gather(tables.score, [(*key, False) for key in chosen])
        .drop(columns="source")
        .groupby("variant")
        .mean()
    )
    fastei = tables.problems().loc[chosen, "error_fastei"].mean()
    assert found.loc["with a survey of 1,000", "error"] < found.loc["default", "error"] < fastei
    assert found.loc["default", "units' coverage"] > 0.8


def test_prevalence_and_election_night(shared):
    errors = gather(backwards.autopsies, [(0, 3)]).groupby("method")["error"].mean()
    night = gather(backwards.election_night, [(name, "at random") for name in elections.districts()[::60]])
    assert (
        errors["invert"] < 0.7 * errors["the mean of y"]
        and night["project"].mean() < night["scaling up"].mean()
    )


def test_forecasts_of_two_real_panels(shared):
    found = forecasts.ratios(gather(forecasts.real_panel, [("tourism",), ("variants",)]))
    assert (found["ours"] < found["smoothing"].clip(upper=0.6)).all() and found["coverage"].between(
        0.8, 0.96
    ).all()


def test_real_mixtures_and_a_real_classifier(shared):
    pure = gather(instruments.mixture, [("rna_celseq2", "pure, as a ready matrix", 0)]).iloc[0]
    assert pure["error"] < pure["weighted NNLS"] and pure["coverage"] > 0.8
    found = gather(instruments.classifier, [("vehicle", 8)]).mean(numeric_only=True)
    assert found["log loss"] < found["its own"] and found["coverage"] > 0.8


def test_a_real_night_on_which_small_units_report_first(shared):
    found = gather(nights.night, [("us_county_2020", "small", 0.25, 0, True)])
    found = found[found["of"] == "margin"].set_index("method")
    ours = found.loc[["bc.project", "fit.project"]]
    assert (ours["error"] < found.loc["uniform swing", "error"]).all() and (ours["coverage"] == 1).all()


def test_parts_on_offer_in_britain(shared):
    assert gather(parts.britain, [(0, ["TFLR"])]).set_index("method")["error"]["TFLR"] < 0.45


def test_parts_that_are_not_on_offer_or_not_measured():
    found = parts.coverage([setting for setting in parts.SETTINGS if setting[0] != "none"], 8)
    assert 0.85 < found["covers B"].mean() < 0.96 and 0.86 < found["covers new rows"].mean() < 0.93
    assert (found["misplaced"] < found["misplaced as zeros"] / 4).all()


def test_support_in_cities_with_unequal_turnout():
    found = gather(
        cities.replicate,
        [(kind, alike, 100 + k) for kind in cities.KINDS for alike in (0, 1) for k in range(2)],
    )
    found = found[found["answer"] == "reported"]
    assert found["covers support"].mean() > 0.8
    assert found.loc[found["groups vote"] == "alike", "finds a difference"].sum() <= 1
