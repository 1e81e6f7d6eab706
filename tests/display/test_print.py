"""Every public plot draws in given axes, reads at a column's width, and saves as vector art."""

import io
from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.lines import Line2D
from matplotlib.text import Text

import bayescoda as bc

pytestmark = pytest.mark.usefixtures("unwarned")
COLUMN = 3.4  # inches
PARENTS = {"data": bc.examples.education(), "y": "father_*", "x": "mother_*"}
FARMS = {"data": bc.examples.farms(), "y": "production_*", "x": "area_*"}
NOW, BEFORE = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
VOTES = {"y": NOW, "x": BEFORE}
QUICK = {"draws": 200, "tune": 200, "chains": 2, "random_seed": 1}
RESULTS = {
    "fit": lambda: bc.fit(**PARENTS, **QUICK),
    "three fits": lambda: [result("fit"), bc.bootstrap(**PARENTS, n_resamples=20), bc.tflr(**PARENTS)],
    "ten rows": lambda: bc.scls(**FARMS),
    "two predictors": lambda: bc.bootstrap(
        data=bc.examples.two_predictors(), y="y*", x={"u": "u*", "v": "v*"}, n_resamples=20, random_seed=1
    ),
    "yields": lambda: bc.scls(data=bc.examples.harvests(), y="tonnes_*", x="area_*", yields=True),
    "varying": lambda: bc.fit(**VOTES, likelihood="robust", vary_by="region", covariates="year", **QUICK),
    "transfers": lambda: bc.transfers(**VOTES, **QUICK),
    "groups": lambda: bc.transfers(
        data=bc.examples.city(40), x="adults_*", y="votes_*", non_voters=True, **QUICK
    ),
    "forecast": lambda: bc.forecast(
        bc.examples.market(2), parts="sales_*", time="quarter", unit="region", steps=4, random_seed=1
    ),
    "inverse": lambda: bc.from_matrix([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]]).invert(y=[[40, 15, 45], [6, 2, 2]]),
    "test": lambda: bc.independence_test(**PARENTS, n_resamples=49, random_seed=1),
    "scores": lambda: bc.cross_validate(**PARENTS, power=[0.5, 0.75, 1], folds=3, random_seed=1),
}
SLOW = ("varying", "transfers", "groups", "forecast")
#: For each plot, what it draws, its height in inches, and how many panels it has. A new plot needs a row.
CASES = {
    "plot_coefficients": ("fit", 2.8, 1),
    "plot_cross_validation": ("scores", 3, 1),
    "plot_effect": ("varying", 4, 4),
    "plot_fitted": ("fit", 4, 3),
    "plot_flow": ("ten rows", 3.4, 1),
    "plot_forecast": ("forecast", 4, 2),
    "plot_forest": ("three fits", 4, 1),
    "plot_groups": ("varying", 5.5, 6),
    "plot_influence": ("fit", 2.8, 1),
    "plot_mixture": ("two predictors", 2, 1),
    "plot_null": ("test", 2.6, 1),
    "plot_prior": ("fit", 3, 1),
    "plot_residuals": ("fit", 4, 3),
    "plot_sensitivity": ("transfers", 7.5, 12),
    "plot_shares": ("inverse", 2, 2),
    "plot_support": ("groups", 3.5, 2),
    "plot_ternary": ("ten rows", 4.4, 1),
    "plot_tomography": ("groups", 4, 1),
    "plot_units": ("groups", 4, 2),
    "plot_yields": ("yields", 2.2, 1),
}
PLOTS = [
    pytest.param(name, marks=[pytest.mark.slow] * (name in CASES and CASES[name][0] in SLOW))
    for name in bc.__all__
    if name.startswith("plot_")
]


@cache
def result(name):
    return RESULTS[name]()


def column(name, panels):
    """Return a figure of a column's width with so many axes, and the plot that waits for them."""
    drawn, height, _ = CASES[name]
    figure = pyplot.figure(figsize=(COLUMN, height), layout="constrained")
    across = 1 if panels < 4 else 2
    projection = "ternary" if name == "plot_ternary" else None
    plot = partial(getattr(bc, name), result(drawn))
    for k in range(panels):
        figure.add_subplot(-(-panels // across), across, k + 1, projection=projection)
    return figure, plot


def clashes(figure, monkeypatch):
    """Return the texts that fall outside the figure, and the pairs of upright ones that overlap."""
    figure.canvas.draw()
    drawn = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[text] = Text.get_window_extent(text, renderer).padded(-1)
        draw(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    assert len(drawn) > 5
    outside = [text for text, box in drawn.items() if figure.bbox.count_contains(box.corners()) < 4]
    upright = [text for text in drawn if text.get_rotation() % 90 == 0]
    return outside + [(a, b) for a, b in combinations(upright, 2) if drawn[a].overlaps(drawn[b])]


def lines_differ_in_grey(figure):
    """Return whether no two lines or points of the legend have the same marker and the same dashes."""
    legends = filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)])
    lines = [each for legend in legends for each in legend.legend_handles if isinstance(each, Line2D)]
    return len({(line.get_marker(), str(line._unscaled_dash_pattern[1])) for line in lines}) == len(lines)


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_fits_a_column_as_vector_art(name, monkeypatch):
    figure, plot = column(name, 1)
    assert plot(ax=figure.axes[0]).figure is figure and pyplot.get_fignums() == [figure.number]
    assert all(ax.has_data() for ax in figure.axes) and clashes(figure, monkeypatch) == []
    assert lines_differ_in_grey(figure)
    figure.set_layout_engine("none")
    for kind, image in (("svg", b"<image"), ("pdf", b"/Subtype /Image")):
        figure.savefig(saved := io.BytesIO(), format=kind)
        assert image not in saved.getvalue()


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_takes_axes_for_each_panel_and_no_other_number(name, monkeypatch):
    panels = CASES[name][2]
    figure, plot = column(name, panels + 1)
    for wrong in (figure.axes, "left"):
        with pytest.raises(bc.InputError, match=r"^ax: "):
            plot(ax=wrong)
    if panels > 1:
        figure, plot = column(name, panels)
        assert plot(ax=np.array(figure.axes)).figure is figure
        assert all(ax.has_data() for ax in figure.axes) and clashes(figure, monkeypatch) == []


def test_names_are_cut_to_fit_but_stay_distinct():
    names = ["early harvest in the north", "early frost in the north", "no harvest"]
    fit = bc.scls(**PARENTS)
    ax = pyplot.figure(figsize=(COLUMN, 3)).add_subplot()
    bc.plot_coefficients(fit, labels=dict(zip(fit.coef.index, names, strict=True)), ax=ax)
    shown = {text.get_text() for text in ax.get_yticklabels()}
    assert len(shown) == 3 and max(map(len, shown)) < 20


def test_a_legend_stays_inside_unless_the_figure_makes_room():
    for layout, is_inside in ((None, True), ("constrained", False)):
        figure, ax = pyplot.subplots(figsize=(COLUMN, 3), layout=layout)
        bc.plot_null(result("test"), ax=ax)
        figure.canvas.draw()
        assert ax.get_legend().get_window_extent().overlaps(ax.bbox) == is_inside
