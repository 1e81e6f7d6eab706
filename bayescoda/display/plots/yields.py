"""The plot of a fit's yields."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.core.rounding import percent
from bayescoda.data.arguments.places import at_levels
from bayescoda.data.context import Factor
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Drawable, Labels, Names, Record, label
from bayescoda.display.plots.fits import commonest_rows
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


_MOST_PARTS = 40  # shown by default
_NAMED_LEVELS = 6  # with more groups, they share one mark and one entry in the legend


def _of_groups(fit: Record, by: str | None) -> tuple[Factor, Array] | None:
    """Return a factor, by default the first, and its (groups, x parts) yields; or None if none vary so."""
    context = fit.context
    if isinstance(fit, PointEstimate) or not fit.estimates_yields or context is None or not context.factors:
        if by is not None:
            raise InputError("by: needs a Bayesian fit that was given yields=True and vary_by=.")
        return None
    place = 0 if by is None else find(by, [each.name for each in context.factors], "by", "column")
    cases = replace(at_levels(context, fit.design, place), beyond=None)
    means = {
        "yields": np.exp(fit.typical_log_yields)[None],
        "yield_tilt": fit.draws["yield_tilt"].mean(axis=0)[None],
    }
    return context.factors[place], np.exp(fit.problem.mean.own_log_yields(means, cases)[0])


def _draw_groups(ax: Axes, factor: Factor, yields: Array, heights: Array) -> list[Line2D]:
    """Mark each group's yields at these heights, and return the legend's entries."""
    if len(yields) > _NAMED_LEVELS:
        title = f"Each {label(factor.name)}"
        every = np.tile(heights, len(yields))
        return ax.plot(yields.ravel(), every, "|", color="0.45", ms=7, alpha=0.5, label=title)
    return [
        ax.plot(each, heights, **canvas.points(k + 1, canvas.colour(k + 2), 4), label=label(level))[0]
        for k, (level, each) in enumerate(zip(factor.levels, yields, strict=True))
    ]


def _ratio_axis(ax: Axes) -> None:
    """Make the x axis logarithmic, with a line at 1 and ticks that suit its range."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    low = min(low, 0.9)
    high = max(high, 1.1)
    spaced = (
        ticker.MaxNLocator(6)
        if high / low < 4
        else ticker.LogLocator(subs=(1, 2, 5) if high / low < (50 if canvas.is_narrow(ax) else 300) else (1,))
    )
    ax.xaxis.set(major_locator=spaced, major_formatter="{x:g}", minor_locator=ticker.NullLocator())
    ax.set(xlim=(low, high), xlabel="Yield, over the geometric mean")
    ax.axvline(1, color="0.8", lw=0.8, zorder=0)


def plot_yields(
    fit: Drawable,
    by: str | None = None,
    *,
    bootstrap: Bootstrap | None = None,
    rows: Names | None = None,
    ci_prob: float = 0.95,
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each predictor part's yield with its interval, on a logarithmic axis. Returns the axes.

    Where the yields vary, each group's stand beneath; ``by`` names a column of ``vary_by``. A point fit gets
    its intervals from a ``bootstrap``. ``rows`` chooses parts, and by default the 40 commonest are shown.

    Examples
    --------
    >>> ax = bc.plot_yields(bc.scls(data=bc.examples.harvests(), y="tonnes_*", x="area_*", yields=True))
    """
    fit, bootstrap = canvas.fit_and_bootstrap(fit, bootstrap)
    if fit.log_yields is None:
        raise InputError("This plot needs a fit that was given yields=.")
    layout = fit.layout
    level = percent(probability("ci_prob", ci_prob))
    own = ax is None
    chosen = sorted(commonest_rows(fit)[:_MOST_PARTS]) if rows is None else canvas.chosen_rows(layout, rows)
    shown = canvas.naming_of(layout, labels).rows
    most = canvas.letters(ax, 0.35, shown)
    names = [label(shown[j], most) for j in chosen]
    heights = np.arange(len(chosen))
    groups = _of_groups(fit, by)
    ax = canvas.axes(ax, 5 + canvas.inches(names), 1.5 + (0.3 if groups is None else 0.45) * len(chosen))
    table = None
    title = "Estimated" if fit.estimates_yields else "Known"
    ink = RED
    if fit.estimates_yields and not isinstance(fit, PointEstimate):
        table = fit.yields_table(None, ci_prob)
        ink = BLUE
        title = f"{'Posterior' if groups is None else 'A typical group'}, {level} interval"
    elif fit.estimates_yields and bootstrap is not None:
        table = bootstrap.yield_summary(ci_prob=ci_prob)
        title = f"Estimate, {level} bootstrap interval"
    if table is not None:
        ax.hlines(heights, table["lower"].iloc[chosen], table["upper"].iloc[chosen], ink)
    handles = ax.plot(np.exp(fit.typical_log_yields[chosen]), heights, "o", color=ink, ms=4.5, label=title)
    handles += [] if groups is None else _draw_groups(ax, groups[0], groups[1][:, chosen], heights + 0.3)
    ax.set_yticks(heights, names)
    ax.set_ylim(len(chosen) - 0.35, -0.6)
    _ratio_axis(ax)
    canvas.finish(ax, own, handles)
    return ax
