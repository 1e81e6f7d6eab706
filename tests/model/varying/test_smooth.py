"""A smooth surface: its answers against the truth and their definitions, and what it refuses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.display.report import render
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies import smooth as study

WAVE = "a wave in one column"
TABLE = study.simulate(np.random.default_rng(0), WAVE)
ROBUST = {**study.SIDES, "likelihood": "robust", "chains": 2, "draws": 400, "random_seed": 1}
CURVED = ROBUST | {"covariates": "z", "smooth": "covariates"}
BRIEF = {"chains": 1, "draws": 100, "tune": 100, "target_accept": 0.8}  # all set, so nothing is retried
pytestmark = pytest.mark.filterwarnings("ignore::bayescoda.BayescodaWarning")


def bent(x, sizes):
    """A mean that no B gives: it bends with the first share, and with the size."""
    return close(
        x @ study.B * np.exp(np.outer(0.8 * np.sin(5 * x[:, 0]) + 0.3 * np.log(sizes / 1000), [1, 0, 0]))
    )


def districts(seed, n):
    rng = np.random.default_rng(seed)
    x, sizes = rng.dirichlet(np.ones(3), n), rng.lognormal(np.log(1000), 0.7, n)
    names = [f"{side}{k}" for side in "xy" for k in (1, 2, 3)]
    return pd.DataFrame(np.c_[x * sizes[:, None], draw_dirichlet(rng, 300 * bent(x, sizes))], columns=names)


@pytest.fixture(scope="module")
def curve():
    return bc.fit(data=TABLE, **ROBUST | {"draws": 1000}, covariates="z", smooth="covariates")


@pytest.fixture(scope="module")
def local():
    with quiet():
        return bc.fit(data=districts(0, 400), **ROBUST, smooth=True)


def test_the_curve_is_found(curve):
    grid = np.linspace(0.05, 0.95, 10)
    table = curve.coef_at(z=grid)
    assert table.index.names == ["z", "x_part", "y_part"] and curve.variation.loc["smooth surface", "clear"]
    assert_allclose(table["mean"], study.true_b(WAVE, grid).ravel(), atol=0.06)
    assert_allclose(table.loc[grid[3]], curve.coef_at(z=grid[3]))


def test_an_effect_is_the_slope_of_the_curve(curve):
    slopes = curve.effect("z", at={"z": [0.25, 0.5]})["mean"]
    for z in (0.25, 0.5):
        before, after = (curve.coef_at(z=z + step)["mean"] for step in (-0.005, 0.005))
        assert_allclose(slopes[z], (after - before) / 0.01, atol=0.01)
    assert slopes[0.5]["x1", "y1"] < -0.3 and abs(slopes[0.25]["x1", "y1"]) < 0.3


def test_a_prediction_is_x_times_the_b_there(curve):
    new = TABLE[:1].assign(z=1.2)
    b = curve.coef_at(z=1.2)["mean"].unstack().to_numpy()
    assert_allclose(curve.predict(data=new), new.filter(like="x").to_numpy() @ b, atol=0.01)
    assert_allclose(curve.predict(data=TABLE), curve.predict(), atol=1e-9)


def test_far_from_the_data_the_surface_has_its_whole_variance(curve):
    posterior = record_of(curve)
    draws, context = posterior.draws, posterior.context
    b = posterior.draws_at({"z": 3.0})["B"]
    straight = (3.0 - context.covariates[0].mean) / context.covariates[0].sd * draws["tilt"][:, 0]
    logs = np.log(b / draws["B"]) - straight
    # One log ratio of two columns, averaged over the rows, leaves only the shared tilts.
    ratio = (logs[:, :, 0] - logs[:, :, 1]).mean(axis=1) / np.sqrt(2)
    assert (ratio / draws["scale"][:, -1, 1]).std() > 0.95


def test_invert_allows_for_a_surface_over_covariates(curve):
    x = np.array([[0.6, 0.2, 0.2]] * 2)
    y = np.einsum("ij,ijk->ik", x, study.true_b(WAVE, np.array([0.25, 0.75])))
    assert abs(y[0] - y[1]).max() > 0.15
    assert_allclose(curve.invert(y=y, covariates=[0.25, 0.75])["mean"], x, atol=0.06)


def test_a_curve_in_x_and_size_is_predicted(local):
    new = districts(1, 200)
    x = new.filter(like="x").to_numpy()
    truth, plain = bent(close(x), x.sum(axis=1)), bc.tflr(data=districts(0, 400), **study.SIDES)
    ours, theirs = (bc.jsd(truth, fit.predict(data=new).to_numpy()).mean() for fit in (local, plain))
    assert ours < theirs / 10
    b = local.coef_at(x=x[0], size=x[0].sum())["mean"].unstack().to_numpy()
    assert_allclose(close(x[0]) @ b, local.predict(data=new[:1]).iloc[0], atol=1e-6)


def test_a_contrast_is_a_difference_of_predictions(local):
    surface = record_of(local).context.surface
    ends = surface.sizes[1] * (surface.usual_x + np.array([[0, 0, 0], [0.2, -0.2, 0]]))
    change = local.predict(x=ends).diff().iloc[1]
    assert_allclose(local.contrast(increase="x1", decrease="x2", by=0.2)["mean"], change, atol=1e-6)


def test_what_needs_one_b_for_every_x_is_refused(local):
    for ask in (local.stationary, local.bayes_factor, local.prob_rows_differ):
        with pytest.raises(bc.InputError, match="the same for every x"):
            ask()
    with pytest.raises(bc.InputError, match="smooth='covariates'"):
        local.invert(y=[0.3, 0.3, 0.4])
    with pytest.raises(bc.InputError, match="give counts or amounts, and not shares"):
        local.predict(x=[0.3, 0.3, 0.4])
    assert "only a local description" in repr(local)


def test_percentages_are_never_silently_a_size(local):
    with pytest.warns(bc.DataWarning, match="taken for its size"):
        replace(record_of(local).context.surface, sizes=np.array([50, 1e3, 8e3])).check_sizes(
            np.full(2, 100), None
        )
    mistyped = TABLE.filter(like="x").mul([60] + [100] * 299, axis=0)
    design = build_design(Inputs(y=TABLE.filter(like="y"), x=mistyped, smooth=True, checks=False))
    assert design.context.surface.over == ("x",)


def test_a_wild_covariate_is_named_and_a_step_is_a_clear_trend():
    wild = bc.fit(data=TABLE.assign(z=TABLE["z"].mask(TABLE.index == 0, 999)), **CURVED | BRIEF)
    assert "A few values of 'z' lie very far" in repr(wild)
    table = study.simulate(np.random.default_rng(0), "a step")
    assert bc.fit(data=table.assign(z=table["z"].round()), **CURVED).variation.loc["z", "clear"]


def test_a_forecast_moves_over_the_surface():
    votes, panel = bc.examples.elections(12), {"parts": "party_*", "time": "year", "unit": "region"}
    y, x = bc.lagged(votes, **panel)
    fit = bc.fit(y=y, x=x, likelihood="robust", smooth="x", **BRIEF, random_seed=1)
    start = bc.latest(votes, **panel)[:3]
    ahead = fit.forecast(x=start, steps=2)["mean"]
    assert_allclose(ahead.loc[1], fit.predict(x=start), atol=1e-9)
    assert_allclose(ahead.loc[2], fit.predict(x=ahead.loc[1]), atol=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth": "covariates"}, "there are none"),
        ({"smooth": "size"}, "about the same total"),
        ({"smooth": "time"}, "'covariates'"),
        ({"smooth": 3}, "give True"),
        ({"smooth": True, "x": TABLE["z"].lt(0.5).astype(str)}, "nothing to run over"),
    ],
)
def test_a_surface_without_inputs_is_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model(data=TABLE, **study.SIDES | options)


def test_cross_validation_keeps_the_sizes():
    seen = []

    def spy(y, x, vary_by=None, smooth=None):
        seen.append((smooth, x.sum(axis=1).median()))
        return bc.scls(y=y, x=x)

    given = {"data": districts(0, 40), **study.SIDES, "smooth": True, "folds": 2}
    bc.cross_validate(**given, methods=spy)
    assert [over for over, _ in seen] == [("x", "size")] * 2 and seen[0][1] > 300
    with pytest.raises(bc.InputError, match="would not use it"):
        bc.cross_validate(**given)


def test_the_report_and_the_plots_show_curves_and_maps(curve, local):
    for fit in (curve, local):
        assert "smooth surface over" in (page := render(fit, "Curves")) and "could not be" not in page
    line = bc.plot_effect(curve, rows="x1", parts="y1").axes[0].lines[0]
    assert_allclose(line.get_ydata(), study.true_b(WAVE, line.get_xdata())[:, 0, 0], atol=0.06)
    panel = bc.plot_effect(local, ["x1", "size"]).axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel(), panel.get_yscale()) == ("x1", "size", "log")


def test_the_shell_takes_the_switch_alone_or_with_names(run):
    districts(0, 30).to_csv("districts.csv", index=False)
    fit = "fit districts.csv --y 'y*' --x 'x*'"
    assert "there are none" in run(f"{fit} --smooth covariates --smooth x", status=2).err
    assert "--smooth belongs to a Bayesian fit" in run(f"{fit} --smooth --method scls", status=2).err


def test_groups_that_only_fit_noise_are_held_at_zero():
    table = study.steady_panel(0, parts=6, units=50)
    train, test = table[table.index % 3 > 0], table[table.index % 3 == 0]
    fit = bc.fit(data=train, **ROBUST | BRIEF, vary_by="unit")
    assert "random effect of 'unit' was held at zero" in repr(fit)
    y = test.filter(like="y_").to_numpy()
    ours, theirs = (bc.jsd(y, each.predict(data=test).to_numpy()).sum() for each in (fit, fit.reference))
    assert ours < 1.03 * theirs and not fit.variation.loc["unit", "clear"]


@pytest.mark.slow
def test_intervals_cover_the_curve_and_rows_beyond_it():
    found = study.coverage(2).mean()
    assert found["the curve"] > 0.85 and found["rows outside"] > 0.8
