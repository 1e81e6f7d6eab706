import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.helpers import sample

PLOTS = [bc.plot_coefficients, bc.plot_forest, bc.plot_fitted, bc.plot_flow, bc.plot_ternary]


def test_the_triangle_shows_each_estimate_and_region(fit, education):
    resampled = bc.bootstrap(**education, n_resamples=50, random_seed=1)
    ax = bc.plot_ternary(fit, bootstrap=resampled, rows=["mother_high"], entropy=True)
    drawn = [ax.transProjection.inverted().transform(line.get_xydata()) for line in ax.lines]
    assert_allclose(drawn[0][0], fit.coef.loc["mother_high"], atol=1e-9)
    assert_allclose(drawn[1], resampled.region("mother_high").outline(), atol=1e-9)
    assert_allclose(drawn[2][0], fit.reference.coef.loc["mother_high"], atol=1e-9)
    assert len(ax.patches) == 1
    panels = bc.plot_ternary(fit, zoom=True).axes
    assert len(panels) == 3 and panels[0].get_tlim()[0] > 0.6


def test_each_number_in_the_triangle_points_to_its_row(unwarned):
    y, x = sample(0, 90, 10, 3)
    found = bc.scls(y=y, x=x)
    for zoom in (False, True):
        ax = bc.plot_ternary(found, zoom=zoom, ax=pyplot.figure().add_subplot(projection="ternary"))
        ax.figure.canvas.draw()
        assert [text.get_text() for text in ax.texts] == [str(k + 1) for k in range(10)]
        targets = ax.transAxes.transform([text.xy for text in ax.texts])
        assert_allclose(targets, (ax.transProjection + ax.transData).transform(found.coef.values), atol=1e-6)
    assert ax.get_legend().texts[9].get_text() == "10. x10"


def test_more_or_fewer_than_three_parts():
    wide, narrow = (bc.scls(**dict(zip("yx", sample(0, d=d), strict=True))) for d in (5, 2))
    ax = bc.plot_ternary(wide, parts=["y2", "y5"])
    assert (ax.get_tlabel(), ax.get_llabel(), ax.get_rlabel()) == ("y2", "y5", "the rest")
    assert_allclose(bc.plot_ternary(narrow).lines[0].get_xdata(), narrow.coef["y1"])
    with pytest.raises(bc.InputError, match="two response parts"):
        bc.plot_ternary(wide, parts=["y1"])


def test_plots_hold_the_fits_numbers(fit, two_fit, education):
    assert_allclose(bc.plot_coefficients(fit).collections[0].get_array(), fit.coef)
    ends = np.array(bc.plot_forest(fit, ci_prob=0.5).collections[0].get_segments())[..., 0]
    assert_allclose(ends, fit.summary(ci_prob=0.5)[["lower", "upper"]])
    points = bc.plot_fitted(fit).axes[1].lines[0].get_xydata()
    assert_allclose(points.T, [fit.predict()["father_medium"], education["data"]["father_medium"]])
    heights = [bar.get_height() for bar in bc.plot_flow(fit).patches]
    assert_allclose(heights, [*education["data"].filter(like="mother").mean(), *fit.predict().mean()])
    assert_allclose(
        [bar.get_x() for bar in bc.plot_mixture(two_fit).patches], two_fit.mixture["identified_min"]
    )
    result = bc.independence_test(**education, n_resamples=49)
    ax = bc.plot_null(result)
    assert ax.patches[0].get_data().values.sum() == 49 and ax.lines[0].get_xdata()[0] == result.statistic


def test_several_fits_are_matched_by_label(fit, education):
    backwards = education | {"data": education["data"].iloc[:, ::-1]}
    resampled = bc.bootstrap(**backwards, n_resamples=20, random_seed=1)
    tflr = bc.tflr(**backwards)
    assert list(tflr.coef) == list(fit.coef)[::-1]
    ax = bc.plot_forest({"Bayes": fit, "Least squares": resampled, "_KL": tflr}, ci_prob=0.8)
    cells = fit.summary().index
    for line, each in zip(ax.lines, [fit, resampled.fit, tflr], strict=False):
        assert_allclose(line.get_xdata(), [each.coef.loc[cell] for cell in cells])
    for bars, each in zip(ax.collections, [fit, resampled], strict=True):
        ends = each.summary(ci_prob=0.8).loc[cells, ["lower", "upper"]]
        assert_allclose(np.array(bars.get_segments())[..., 0], ends)
    names = [text.get_text() for text in ax.figure.legends[0].texts]
    assert names == ["Bayes, 80% interval", "Least squares, 80% bootstrap interval", "_KL"]
    assert len({line.get_marker() for line in ax.lines[:3]}) == 3
    assert bc.plot_forest([tflr, tflr]).figure.legends[0].texts[1].get_text() == "2. TFLR"


def test_fits_with_other_cells_are_refused_by_name(fit, education, unwarned):
    fewer = bc.scls(**education | {"x": ["mother_high", "mother_low"]})
    for fits in ({"all": fit, "fewer": fewer}, {"fewer": fewer, "all": fit}):
        with pytest.raises(bc.InputError, match="'fewer' lacks the rows 'mother_medium'"):
            bc.plot_forest(fits)
    shared = bc.plot_forest([fit, fewer], rows="mother_low")
    assert_allclose(shared.lines[1].get_xdata(), fewer.coef.loc["mother_low"])
    refused = {
        "different powers": [fit, bc.scls(**education, power=0.5)],
        "lacks the parts 'father_high'": [fit, bc.scls(**education | {"y": ["father_low", "father_medium"]})],
        "from 1 to 8": [],
        "must be a Bayesian or a point fit": [fit, fit.coef],
    }
    for message, fits in refused.items():
        with pytest.raises(bc.InputError, match=message):
            bc.plot_forest(fits)
    with pytest.raises(bc.InputError, match="bootstrap: goes with one fit"):
        bc.plot_forest([fit], bootstrap=bc.bootstrap(**education, n_resamples=10))


def test_cross_validation_by_power_and_with_infinite_scores(education):
    scores = bc.cross_validate(**education, methods="scls", power=[1, 0.5], folds=31)
    assert_allclose(
        bc.plot_cross_validation(scores).lines[0].get_ydata(), scores.groupby("power")["kld"].mean()
    )
    summary = scores.summary().loc["scls", 0.5]
    band = bc.plot_cross_validation(scores).collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == 0.5, 1])
    assert_allclose(ends, summary["kld"] + summary["kld_se"] * np.array([-1, 1]))
    scores.loc[0, "kld"] = np.inf
    assert (
        bc.plot_cross_validation(scores[:31]).get_yticklabels()[0].get_text() == "scls (infinite in 1 of 31)"
    )


@pytest.mark.parametrize("plot", PLOTS)
def test_labels_are_not_mathematics_and_given_axes_are_used(plot):
    table = bc.examples.education().set_axis([r"$\nope$", "_b", "<b>", r"$\frac$", "a" * 90, "$x$"], axis=1)
    found = bc.scls(y=table.iloc[:, :3], x=table.iloc[:, 3:])
    ax = pyplot.figure(dpi=30).add_subplot(projection="ternary" if plot is bc.plot_ternary else None)
    assert plot(found, ax=ax) is ax
    ax.figure.canvas.draw()  # invalid mathematics would raise here
    with pytest.raises(bc.InputError, match="must be a Bayesian or a point fit"):
        plot(table)


def test_a_large_heat_map_shows_the_sd_as_dots(unwarned):
    y, x = sample(0, 90, 2, 30)
    result = bc.bootstrap(y=y, x=x, n_resamples=10)
    assert_allclose(bc.plot_coefficients(result).collections[1].get_widths(), 2 * result.summary()["sd"])
