"""The plot of a fit's yields."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.data.arguments.places import at_levels
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.display.plots import commonest_rows
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array

_MOST_PARTS = 40
_NAMED_LEVELS = 6


def _of_groups(fit: Any, by: str | None) -> tuple[Any, Array] | None:
    """A factor, by default the first, and its groups' yields: (groups, predictor parts)."""
    factors = fit.context.factors if fit.context is not None and fit.estimates_yields else ()
    if not factors:
        if by is not None:
            raise InputError("by: needs a Bayesian fit that was given yields=True and vary_by=.")
        return None
    factor = factors[0 if by is None else find(by, [each.name for each in factors], "by", "column")]
    cases = at_levels(fit.context, fit.design, factors.index(factor))
    means = {
        "yields": np.exp(fit.typical_log_yields)[None],
        "yield_tilt": fit.draws["yield_tilt"].mean(axis=0)[None],
    }
    return factor, np.exp(fit.problem.mean.own_log_yields(means, replace(cases, beyond=None))[0])


def _draw_groups(ax: Any, factor: Any, yields: Array, heights: Array) -> list[Any]:
    if len(yields) > _NAMED_LEVELS:
        style = {"color": "0.45", "ms": 7, "alpha": 0.5, "label": f"Each {label(factor.name)}"}
        return list(ax.plot(yields.ravel(), np.tile(heights, len(yields)), "|", **style))
    return [
        ax.plot(each, heights, "v", ms=5, color=canvas.colour(k + 2), label=label(level))[0]
        for k, (level, each) in enumerate(zip(factor.levels, yields, strict=True))
    ]


def _ratio_axis(ax: Any) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    low = min(low, 0.9)
    high = max(high, 1.1)
    spaced = (
        ticker.MaxNLocator(6)
        if high / low < 4
        else ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,))
    )
    ax.xaxis.set(major_locator=spaced, major_formatter="{x:g}", minor_locator=ticker.NullLocator())
    ax.set(xlim=(low, high), xlabel="Yield, over the geometric mean")
    ax.axvline(1, color="0.8", lw=0.8, zorder=0)


def plot_yields(
    fit: Any,
    by: str | None = None,
    *,
    bootstrap: Any = None,
    rows: Any = None,
    ci_prob: float = 0.95,
    labels: Any = None,
    ax: Any = None,
) -> Any:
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
    level = f"{100 * probability('ci_prob', ci_prob):g}%"
    own = ax is None
    chosen = sorted(commonest_rows(fit)[:_MOST_PARTS]) if rows is None else canvas.chosen_rows(layout, rows)
    shown = canvas.naming_of(layout, labels).rows
    names = [label(shown[j]) for j in chosen]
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
    canvas.legend_below(ax, handles, own)
    return ax
