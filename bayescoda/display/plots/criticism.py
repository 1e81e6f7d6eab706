"""Plots that name the rows which a fit misses, or leans on."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Colours, Drawable, Labels, Names, label
from bayescoda.display.plots.fits import largest_parts
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayescoda.posterior.record import Posterior

_PARTS = 9  # by default
_MOST_POINTS = 500  # in a panel, besides the rows that are named
_NAMED = 3  # rows in a panel, at most
_FAR_OUT = 2  # sds, from which a row may be named
_INFLUENTIAL_ROWS = 10


def _posterior_of(fit: Drawable, function: str) -> Posterior:
    record, _ = canvas.fit_and_bootstrap(fit, None)
    if isinstance(record, PointEstimate):
        raise InputError(f"fit: {function} needs a Bayesian fit. For a point estimate, see plot_fitted.")
    return record


def _row_name(key: Hashable) -> str:
    return label(" ".join(map(str, key)) if isinstance(key, tuple) else key, 24)


def _name_points(ax: Axes, x: Array, y: Array, names: list[str]) -> None:
    """Write each name beside its point, towards the middle, unless it would overlap an earlier one."""
    least_gap = np.ptp(ax.get_ylim()) / 16
    written: list[float] = []
    for across, up, name in zip(x, y, names, strict=True):
        if all(abs(up - other) > least_gap for other in written):
            is_right = across > np.mean(ax.get_xlim())
            offset, side = ((-4, 0), "right") if is_right else ((4, 0), "left")
            ax.annotate(name, (across, up), offset, textcoords="offset points", ha=side, va="center", size=8)
            written.append(up)


def plot_residuals(
    fit: Drawable,
    *,
    parts: Names | None = None,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Axes | None = None,
) -> Axes | Figure:
    """Standardised residuals against fitted shares, with the names of the rows that lie furthest out.

    Returns a figure with a panel for each of ``parts`` (by default the 9 largest), or the given ``ax`` with
    all of them. Past 500 rows, an even selection stands beside those that are named.

    Examples
    --------
    >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> figure = bc.plot_residuals(fit)
    """
    from bayescoda.posterior.criticism.residuals import residual_table

    posterior = _posterior_of(fit, "plot_residuals")
    layout = posterior.layout
    table = residual_table(posterior, standardised=True)
    residuals = table.to_numpy()
    chosen = largest_parts(posterior, _PARTS) if parts is None else canvas.chosen_parts(layout, parts)
    naming = canvas.naming_of(layout, labels, colours)
    panels = canvas.panels(len(chosen), 2.8, 2.5) if ax is None else [ax] * len(chosen)
    for panel, k in zip(panels, chosen, strict=True):
        furthest = np.argsort(-np.abs(residuals[:, k]))[:_NAMED]
        shown = np.r_[furthest, np.setdiff1d(spaced(len(table), _MOST_POINTS), furthest)]
        fitted = posterior.expected(posterior.design.rows.take(shown).cases)[:, k]
        name = label(naming.columns[k])
        panel.plot(fitted, residuals[shown, k], "o", color=naming.column_colours[k], ms=3, mew=0, label=name)
        panel.axhline(0, color="0.3", lw=0.7)
        named = furthest[np.abs(residuals[furthest, k]) > _FAR_OUT]
        names = [_row_name(key) for key in table.index[named]]
        _name_points(panel, fitted[: len(named)], residuals[named, k], names)
        panel.locator_params(nbins=4)
        panel.set_title(name if ax is None else "", size=10)
    if ax is not None:
        ax.set(xlabel="Fitted share", ylabel="Residual, in sds")
        ax.legend(fontsize=8)
        return ax
    figure = canvas.figure_of(panels[0])
    figure.supxlabel("Fitted share", size=10)
    figure.supylabel("Residual, in sds", size=10)
    return figure


def plot_influence(fit: Drawable, *, labels: Labels | None = None, ax: Axes | None = None) -> Axes:
    """The ten rows of the data that move B furthest, each with the row of B that it moves. Returns the axes.

    Examples
    --------
    >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> ax = bc.plot_influence(fit)
    """
    from bayescoda.posterior.criticism.influence import Influence

    posterior = _posterior_of(fit, "plot_influence")
    naming = canvas.naming_of(posterior.layout, labels)
    found = Influence.of_all_rows(posterior)
    sizes = found.in_sds.max(axis=2)
    decides = found.decisive.sum(axis=(1, 2)) > 0
    rows = np.lexsort([-sizes.max(axis=1), ~decides])[:_INFLUENTIAL_ROWS]
    ax = canvas.axes(ax, 6.5, 0.9 + 0.25 * len(rows))
    inks = [RED if decides[row] else BLUE for row in rows]
    bars = ax.barh(range(len(rows)), sizes[rows].max(axis=1), height=0.6, color=inks)
    texts = [("decides " if decides[row] else "") + label(naming.rows[sizes[row].argmax()]) for row in rows]
    ax.bar_label(bars, texts, padding=3, size=8)
    ax.set_yticks(range(len(rows)), [_row_name(key) for key in found.index[rows]])
    ax.set(xlim=(0, 1.35 * max(sizes.max(), 1)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("How far the row moves a row of B, in sds")
    return ax
