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


def test_cross_validation_by_power_and_with_infinite_scores(education):
    scores = bc.cross_validate(**education, methods="scls", power=[1, 0.5], folds=31)
    assert_allclose(
        bc.plot_cross_validation(scores).lines[0].get_ydata(), scores.groupby("power")["kld"].mean()
    )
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
