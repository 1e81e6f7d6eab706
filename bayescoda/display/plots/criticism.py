"""Plots that name the rows which a fit misses, or leans on."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bayescoda.core.errors import InputError
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Colours, Drawable, Labels, Names, Panels, label
from bayescoda.display.plots.fits import largest_parts
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import spaced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescoda.posterior.record import Posterior

_PARTS = 9  # by default
_MOST_POINTS = 500  # in a panel, besides the rows that are named
_NAMED = 3  # rows in a panel, at most
_FAR_OUT = 2  # sds, from which a row may be named
_NAME_HEIGHT = 0.25  # in inches, with an allowance for what the axes' own labels take
_INFLUENTIAL_ROWS = 10


def _posterior_of(fit: Drawable, function: str) -> Posterior:
    record, _ = canvas.fit_and_bootstrap(fit, None)
    if isinstance(record, PointEstimate):
        raise InputError(f"fit: {function} needs a Bayesian fit. For a point estimate, see plot_fitted.")
    return record


def _name_points(ax: Axes, named: list[tuple[float, float, str]]) -> None:
    """Write the name of each (x, y, name) beside its point, unless it would overlap an earlier one."""
    least_gap = np.ptp(ax.get_ylim()) * max(_NAME_HEIGHT / canvas.room(ax)[1], 1 / 16)
    written: list[float] = []
    for across, up, name in named:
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
    ax: Panels | None = None,
) -> Axes | Figure:
    """Standardised residuals against fitted shares, with the names of the rows that lie furthest out.

    Returns a figure with a panel for each of ``parts`` (by default the 9 largest), or one given ``ax`` with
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
    together = isinstance(ax, Axes)
    panels = canvas.panels(1 if together else len(chosen), 2.8, 2.5, ax=ax)
    named: dict[Axes, list[tuple[float, float, str]]] = {panel: [] for panel in panels}
    handles = []
    for n, k in enumerate(chosen):
        panel = panels[0 if together else n]
        furthest = np.argsort(-np.abs(residuals[:, k]))[:_NAMED]
        shown = np.r_[furthest, np.setdiff1d(spaced(len(table), _MOST_POINTS), furthest)]
        fitted = posterior.expected(posterior.design.rows.take(shown).cases)[:, k]
        name = label(naming.columns[k])
        style = canvas.points(n if together else 0, naming.column_colours[k], 3)
        handles += panel.plot(fitted, residuals[shown, k], **style, label=name)
        panel.axhline(0, color="0.3", lw=0.7)
        far_out = furthest[np.abs(residuals[furthest, k]) > _FAR_OUT]
        names = canvas.row_names(table.index[far_out], ax, 0.45)
        named[panel] += zip(fitted[: len(far_out)], residuals[far_out, k], names, strict=True)
        panel.locator_params(nbins=4)
        panel.set_title("" if together else name, size=10)
    for panel, points in named.items():
        _name_points(panel, sorted(points, key=lambda point: -abs(point[1])))
    canvas.finish(panels, ax is None, handles if together else [], x="Fitted share", y="Residual, in sds")
    return panels[0] if together else canvas.figure_of(panels[0])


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
    own = ax is None
    names = canvas.row_names(found.index[rows], ax, 0.27)
    most = canvas.letters(ax, 0.22, naming.rows)
    parts = [label(naming.rows[sizes[row].argmax()], most) for row in rows]
    texts = [("decides " if decides[row] else "") + part for row, part in zip(rows, parts, strict=True)]
    ax = canvas.axes(ax, 6.5, 0.9 + 0.25 * len(rows))
    inks = [RED if decides[row] else BLUE for row in rows]
    lengths = sizes[rows].max(axis=1)
    ax.bar_label(ax.barh(range(len(rows)), lengths, height=0.6, color=inks), texts, padding=3, size=8)
    ax.set_yticks(range(len(rows)), names)
    # Each bar leaves room for its text, within the axes.
    width = canvas.room(ax)[0] - canvas.inches(names)
    left_free = np.maximum([1 - canvas.inches([text]) / width for text in texts], 0.3)
    ax.set(xlim=(0, 1.05 * max(*lengths / left_free, 1.3)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("How far the row moves a row of B, in sds")
    canvas.finish(ax, own)
    return ax
