"""Plots of a table of individuals."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from bayescoda.core.errors import InputError
from bayescoda.core.rounding import percent
from bayescoda.display.plots import canvas
from bayescoda.point.result import record_of
from bayescoda.tasks.transfers.result import Transfers

_MOST_PANELS = 12


def plot_sensitivity(
    result: Transfers,
    *,
    ci_prob: float = 0.95,
    labels: Mapping[str, str] | None = None,
    ax: canvas.Panels | None = None,
) -> Figure:
    """Plot the largest cells of ``transfers`` against the assumed association. Returns the figure.

    There is a panel for each cell, up to 12. One ``ax`` is divided into them.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> figure = bc.plot_sensitivity(bc.transfers(y=y, x=x, random_seed=1))
    """
    if not isinstance(result, Transfers):
        raise InputError(f"result: must come from bc.transfers, not be a {type(result).__name__}.")
    curves = result.sensitivity()
    summary = result.summary(ci_prob=ci_prob)
    chosen = np.sort(np.argsort(-summary["mean"].to_numpy())[:_MOST_PANELS])
    naming = canvas.naming_of(record_of(result.forward).layout, labels)
    own = ax is None
    axes = canvas.panels(len(chosen), 2.8, 2.0, ax=ax)
    for ax, cell in zip(axes, chosen, strict=True):
        row = summary.iloc[cell]
        ax.axhspan(row["lower"], row["upper"], color=canvas.BLUE, alpha=0.15, linewidth=0)
        for end in ("bound_lower", "bound_upper"):
            ax.axhline(row[end], color="0.4", linestyle=":")
        ax.plot(curves.columns, curves.iloc[cell], color=canvas.BLUE, marker="o", markersize=3)
        j, k = divmod(cell, len(naming.columns))
        ax.set_title(canvas.arrow(naming, j, k, 18), fontsize=9)
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    across = sum(np.isclose(each.get_position().y0, axes[0].get_position().y0) for each in axes)
    for ax in axes[-across:]:
        ax.set_xlabel("Assumed association", size=9)
    handles = [
        Line2D([], [], color=canvas.BLUE, marker="o", markersize=3, label="expected people"),
        Patch(color=canvas.BLUE, alpha=0.15, label=f"reported {percent(ci_prob)} interval"),
        Line2D([], [], color="0.4", linestyle=":", label="bounds"),
    ]
    canvas.finish(axes, own, handles)
    return canvas.figure_of(axes[0])
