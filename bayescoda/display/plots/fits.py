"""Plots of one fit: B as a heat map and as flows, and the fitted shares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection

from bayescoda.core.errors import InputError
from bayescoda.core.notes import Judged
from bayescoda.core.rounding import percent
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import RED, Colours, Drawable, Labels, Names, Panels, Record, label
from bayescoda.display.views import RowShares, view_of
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import Fit
from bayescoda.simplex.arrays import Array, largest, spaced
from bayescoda.storage.kinds import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# What a plot has room for.
_FITTED_ROWS = 300
_FITTED_PARTS = 12
_FLOW_PARTS = 60  # on each side
_LABELLED_ROWS = 40  # a heat map with no more rows and columns than these has a number in each cell
_LABELLED_COLUMNS = 25
_COLUMN_TICKS = 30
_VECTOR_CELLS = 1000  # a larger heat map is saved as an image
_SHADES = 40  # in its colour bar, which Matplotlib would save as an image from 50
_TYPE_SIZES = (6, 8.5)  # the least and the usual size of its numbers, in points
_TICK_ROOM = 0.17  # what the label of one of its rows or columns needs, in inches

_DARK = 0.55  # a heat map's cell above this needs white text
# In a flow diagram, as shares of the whole flow.
_LINE = 0.065  # the height of a line of text
_GAP = 0.02  # between two nodes
_THINNEST = 1e-4  # a thinner band is not drawn


def row_shares_of(result: object) -> RowShares | None:
    """Return the shares of a table of people, or None for anything else."""
    is_a_job = isinstance(result, Judged) and not isinstance(result, Fit | Estimate | Bootstrap)
    return view_of(cast(Result, result)).row_shares() if is_a_job else None


def _write_cells(ax: Axes, estimate: Record | RowShares, sd: Array | None, size: float) -> None:
    """Write each coefficient in its cell of the heat map, with any sd, in type of this size."""
    loose = estimate.unidentified
    for (j, k), value in np.ndenumerate(estimate.coefficients):
        text = f"{value:.2f}" + ("?" if estimate.layout.row_keys[j] in loose else "")
        text += "" if sd is None or np.isnan(sd[j, k]) else f"\n±{sd[j, k]:.2f}"
        ink = "white" if value > _DARK else "black"
        ax.text(k + 0.5, j + 0.5, text, ha="center", va="center", size=size, color=ink, in_layout=False)
    what = "Share" if isinstance(estimate, RowShares) else "B"
    ax.set_title(what + ("" if sd is None else " ± sd") + (" (?: undetermined)" if loose else ""), size=10)


def _dot_cells(ax: Axes, sd: Array) -> None:
    """Show each sd as a dot in its cell of the heat map. Its white rim sets it off from a dark cell."""
    centres = np.indices(sd.shape)[::-1].reshape(2, -1).T + 0.5
    size = 2 * np.nan_to_num(sd).ravel()
    dots = EllipseCollection(size, size, 0, units="xy", offsets=centres, offset_transform=ax.transData)
    dots.set(facecolor=RED, edgecolor="white", linewidth=0.3, rasterized=sd.size > _VECTOR_CELLS)
    ax.add_collection(dots)
    ax.set_title("Each dot is as wide as twice the sd (a full cell is 1)", size=9)


def plot_coefficients(
    fit: Drawable | Result, *, labels: Labels | None = None, ax: Axes | None = None
) -> Axes:
    """A heat map of B, with the sd of a posterior or a bootstrap. Returns the axes.

    A result of ``transfers`` gives the shares that it prints. Cells that have no room for numbers
    show the sd as a dot.

    Examples
    --------
    >>> ax = bc.plot_coefficients(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    people = row_shares_of(fit)
    estimate, bootstrap = canvas.fit_and_bootstrap(fit, None) if people is None else (people, None)
    layout = estimate.layout
    values = estimate.coefficients
    uncertain = bootstrap or (None if isinstance(estimate, PointEstimate) else estimate)
    sd = None if uncertain is None else uncertain.summary()["sd"].to_numpy().reshape(values.shape)
    naming = canvas.naming_of(layout, labels)
    most = canvas.letters(ax, 0.27, naming.rows + naming.columns)
    rows, columns = ([label(name, most) for name in names] for names in (naming.rows, naming.columns))
    down, across = values.shape
    roomy = down <= _LABELLED_ROWS and across <= _LABELLED_COLUMNS
    width, height = (max(0.62 * across, 3.3), max(0.44 * down, 2.1)) if roomy else (9, 9)
    margins = np.array([canvas.inches(rows) + 1.5, 0.7 * canvas.inches(columns) + 0.8])
    own = ax is None
    ax = canvas.axes(ax, width + margins[0], height + margins[1])
    if not own:
        width, height = np.maximum(canvas.room(ax) - 0.83 * margins, 0.5)
    mesh = ax.pcolormesh(values, cmap="Blues", vmin=0, vmax=1, rasterized=values.size > _VECTOR_CELLS)
    shades: dict[str, Any] = {"boundaries": np.linspace(0, 1, _SHADES + 1), "ticks": np.linspace(0, 1, 6)}
    bar = ax.figure.colorbar(mesh, ax=ax, aspect=max(8 * height, 20), **shades)
    bar.ax.tick_params(labelsize=8)
    bar.set_label("Share of the row" if people is None else people.title, size=9)
    # A cell's text is about 3.6 times as wide as its type is high, and 2.6 times as high.
    size = min(72 * width / across / 3.6, 72 * height / down / 2.6, _TYPE_SIZES[1])
    if roomy and size >= _TYPE_SIZES[0]:
        _write_cells(ax, estimate, sd, size)
    elif sd is not None:
        _dot_cells(ax, sd)
    shown_rows = spaced(down, min(_LABELLED_ROWS, int(1.4 * height / _TICK_ROOM)))
    shown_columns = spaced(across, min(_COLUMN_TICKS, int(1.4 * width / _TICK_ROOM)))
    ax.set_yticks(shown_rows + 0.5, [rows[j] for j in shown_rows])
    ax.set_xticks(
        shown_columns + 0.5,
        [columns[k] for k in shown_columns],
        **canvas.slanted(width / len(shown_columns)),
    )
    x_title, y_title = map(label, naming.titles)
    ax.set(ylim=(down, 0), xlabel=y_title or "Response part", ylabel=x_title or "Predictor part")
    canvas.finish(ax, own)
    return ax


def flows_of(fit: Record | RowShares) -> Array:
    """Return the share of the average composition that passes through each cell: (x parts, y parts)."""
    if isinstance(fit, RowShares):
        return fit.flows / fit.flows.sum()
    shares = fit.design.moments.mean_x
    design = fit.design.at_hand
    if fit.log_yields is not None:
        shares = fit.weighed(shares) if design.held is None else design.mean(fit.weighed(design.rows.x))
    flows = shares[:, None] * fit.transitions.mean(axis=0)
    return flows / flows.sum()


def commonest_rows(fit: Record) -> Array:
    """Return the positions of the rows of B, from the largest mean predictor share to the smallest."""
    return np.argsort(-fit.design.moments.xy.sum(axis=1), kind="stable")


def largest_parts(fit: Record, most: int) -> list[int]:
    """Return the positions of the ``most`` largest response parts, in their own order."""
    return largest(fit.design.moments.xy.sum(axis=0), most)


def plot_fitted(
    fit: Drawable,
    *,
    parts: Names | None = None,
    ci_prob: float = 0.95,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Panels | None = None,
) -> Axes | Figure:
    """Observed against fitted shares, with predictive intervals for a Bayesian fit.

    Returns a figure with a panel for each of ``parts`` (by default the 12 largest), or one given ``ax`` with
    all of them. Past 300 rows, an even selection is shown.

    Examples
    --------
    >>> figure = bc.plot_fitted(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    fit, _ = canvas.fit_and_bootstrap(fit, None)
    layout = fit.layout
    n_rows = fit.design.n_rows
    rows = fit.design.rows.take(spaced(n_rows, _FITTED_ROWS))
    chosen = largest_parts(fit, _FITTED_PARTS) if parts is None else canvas.chosen_parts(layout, parts)
    fitted = fit.expected(rows.cases)
    if rows.cases.observable is not None:  # a part that a row lacks was not observed to be zero
        fitted = np.where(rows.cases.observable, fitted, np.nan)
    bounds = None
    across = "Fitted share"
    if not isinstance(fit, PointEstimate):
        from bayescoda.answers import intervals

        bounds = intervals.bounds(fit, rows.cases, rows.totals, ci_prob)
        across += f", with the {percent(ci_prob)} predictive interval"
    across += f" ({len(rows.y)} of {n_rows:,} rows)" if len(rows.y) < n_rows else ""
    in_a_row = 3 if len(chosen) < 10 else 4
    together = isinstance(ax, Axes)
    panels = canvas.panels(1 if together else len(chosen), 2.6, 2.5, in_a_row, ax)
    naming = canvas.naming_of(layout, labels, colours)
    handles = []
    for n, k in enumerate(chosen):
        panel = panels[0 if together else n]
        ink = naming.column_colours[k]
        name = label(naming.columns[k])
        if bounds is not None:
            panel.vlines(fitted[:, k], bounds[0][:, k], bounds[1][:, k], ink, alpha=0.22, lw=1)
        style = canvas.points(n if together else 0, ink, 3)
        handles += panel.plot(fitted[:, k], rows.y[:, k], **style, label=name)
        middle = np.nan_to_num(fitted[:, k]).max()
        panel.axline((middle, middle), slope=1, color="0.3", lw=0.7)
        panel.locator_params(nbins=4)
        panel.set_title("" if together else name, size=10)
    canvas.finish(panels, ax is None, handles if together else [], x=across, y="Observed share")
    return panels[0] if together else canvas.figure_of(panels[0])


def _tops(sizes: Array, height: float) -> Array:
    """Return where each node starts. Each has a slot at least a line high, so labels never meet."""
    slots = np.maximum(sizes, _LINE)
    slots += (height - slots.sum()) / len(slots)
    return np.cumsum(slots) - (slots + sizes) / 2


def plot_flow(
    fit: Result | Drawable,
    *,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Where the average predictor goes: each band is a part's mean share times its coefficient.

    With yields, it is the share of y that the part gives.
    After ``offered``, it is as if every part were on offer.

    For a result of ``transfers``, each band is a number of people. Returns the axes.

    Examples
    --------
    >>> ax = bc.plot_flow(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    shown, people = (fit, None) if isinstance(fit, Estimate | Bootstrap) else view_of(fit).flows()
    estimate, _ = canvas.fit_and_bootstrap(shown, None)
    layout = estimate.layout
    layout.require_x("A flow diagram")
    naming = canvas.naming_of(layout, labels, colours)
    if max(layout.shape) > _FLOW_PARTS:
        raise InputError(f"A flow diagram has room for {_FLOW_PARTS} parts a side. Pool small parts first.")
    flows = flows_of(estimate) if people is None else people / people.sum()
    sizes = flows.sum(axis=1), flows.sum(axis=0)

    def amount(share: float) -> str:
        return f"{share:.1%}" if people is None else f"({share * people.sum():,.0f})"

    most = canvas.letters(ax, 0.23, naming.rows + naming.columns)
    own = ax is None
    names = [
        [f"{label(name, most)}  {amount(size)}" for name, size in zip(*side, strict=True)]
        for side in zip((naming.rows, naming.columns), sizes, strict=True)
    ]
    height = max(np.maximum(side, _LINE).sum() + _GAP * len(side) for side in sizes)
    ax = canvas.axes(ax, 4.2 + sum(map(canvas.inches, names)), 2.6 * height + 0.3)
    left, right = (_tops(side, height) for side in sizes)
    starts = left[:, None] + flows.cumsum(axis=1) - flows
    ends = right + flows.cumsum(axis=0) - flows
    along = np.linspace(0, 1, 25)
    bands = []
    inks = []
    row_colours = naming.row_colours
    for j, k in np.argwhere(flows > _THINNEST):
        edge = starts[j, k] + (ends[j, k] - starts[j, k]) * (1 - np.cos(np.pi * along)) / 2
        bands.append(np.r_[np.c_[along, edge], np.c_[along, edge + flows[j, k]][::-1]])
        inks.append(row_colours[j])
    ax.add_collection(PolyCollection(bands, facecolors=inks, alpha=0.55, edgecolors="white", linewidths=0.3))
    ax.bar(-0.015, sizes[0], 0.03, left, color=row_colours)
    ax.bar(1.015, sizes[1], 0.03, right, color=naming.column_colours)
    ax.set(xlim=(-0.03, 1.03), ylim=(height, 0), xticks=[], frame_on=False)
    ax.set_yticks(left + sizes[0] / 2, names[0])
    x_title, y_title = naming.titles
    narrow = not own and canvas.is_narrow(ax)  # then the titles stand over the names, and not over the bands
    for title, side, outwards in ((x_title, "left", "right"), (y_title, "right", "left")):
        style: dict[str, Any] = {"loc": side, "ha": outwards if narrow else side, "size": 9 if narrow else 10}
        ax.set_title(label(title, most), weight="bold", **style)
    other = ax.secondary_yaxis("right", frame_on=False)
    other.set_yticks(right + sizes[1] / 2, names[1])
    for each in (ax, other):
        each.tick_params(length=0, labelsize=7.5 if narrow else 9)
    return ax
