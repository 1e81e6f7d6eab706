"""Plots of a fit on ordinary axes."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array, spaced

_FOREST_CELLS = 48
_FITTED_ROWS = 300
FITTED_PARTS = 12


def plot_coefficients(fit: Any, *, labels: Any = None, ax: Any = None) -> Any:
    """A heat map of B, with the sd of a posterior or a bootstrap. Returns the axes.

    Examples
    --------
    >>> ax = bc.plot_coefficients(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    estimate, bootstrap = canvas.fit_and_bootstrap(fit, None)
    layout = estimate.layout
    values = estimate.coefficients
    uncertain = bootstrap or (None if isinstance(estimate, PointEstimate) else estimate)
    sd = None if uncertain is None else uncertain.summary()["sd"].to_numpy().reshape(values.shape)
    naming = canvas.naming_of(layout, labels)
    rows, columns = ([label(name) for name in names] for names in (naming.rows, naming.columns))
    down, across = values.shape
    roomy = down <= 40 and across <= 25
    width, height = (max(0.62 * across, 3.3), max(0.44 * down, 2.1)) if roomy else (9, 9)
    ax = canvas.axes(ax, width + canvas.inches(rows) + 1.5, height + 0.7 * canvas.inches(columns) + 0.8)
    mesh = ax.pcolormesh(values, cmap="Blues", vmin=0, vmax=1, rasterized=not roomy)
    ax.figure.colorbar(mesh, ax=ax, label="Share of the row", aspect=8 * height)
    if roomy:
        loose = estimate.unidentified
        for (j, k), value in np.ndenumerate(values):
            text = f"{value:.2f}" + ("?" if layout.row_keys[j] in loose else "")
            text += "" if sd is None or np.isnan(sd[j, k]) else f"\n±{sd[j, k]:.2f}"
            ink = "white" if value > 0.55 else "black"
            ax.text(k + 0.5, j + 0.5, text, ha="center", va="center", size=8.5, color=ink, in_layout=False)
        ax.set_title("B" + ("" if sd is None else " ± sd") + (" (?: undetermined)" if loose else ""), size=10)
    elif sd is not None:
        centres = np.indices(values.shape)[::-1].reshape(2, -1).T + 0.5
        size = 2 * np.nan_to_num(sd).ravel()
        dots = EllipseCollection(size, size, 0, units="xy", offsets=centres, offset_transform=ax.transData)
        dots.set(facecolor=RED, rasterized=True)
        ax.add_collection(dots)
        ax.set_title("B, with each dot as wide as twice the sd (a full cell is 1)", size=10)
    shown_rows = spaced(down, 40)
    shown_columns = spaced(across, 30)
    ax.set_yticks(shown_rows + 0.5, [rows[j] for j in shown_rows])
    ax.set_xticks(
        shown_columns + 0.5,
        [columns[k] for k in shown_columns],
        rotation=40,
        ha="right",
        rotation_mode="anchor",
    )
    x_title, y_title = map(label, naming.titles)
    ax.set(ylim=(down, 0), xlabel=y_title or "Response part", ylabel=x_title or "Predictor part")
    return ax


def flows_of(fit: Any) -> Array:
    """The share of the average composition that passes through each cell."""
    shares = fit.design.moments.mean_x
    design = fit.design.at_hand
    if fit.log_yields is not None:
        shares = fit.weighed(shares) if design.held is None else design.mean(fit.weighed(design.rows.x))
    flows = shares[:, None] * fit.transitions.mean(axis=0)
    return flows / flows.sum()


def plot_forest(
    fit: Any,
    *,
    bootstrap: Any = None,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    labels: Any = None,
    ax: Any = None,
) -> Any:
    """Each coefficient's posterior interval, beside SCLS and its ``bootstrap`` interval. Returns the axes.

    ``rows`` and ``parts`` choose predictor and response parts. Past 48 cells, the largest flows are shown.

    Examples
    --------
    >>> ax = bc.plot_forest(bc.bootstrap(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    fit, bootstrap = canvas.fit_and_bootstrap(fit, bootstrap)
    layout = fit.layout
    level = f"{100 * probability('ci_prob', ci_prob):g}%"
    width = layout.shape[1]
    chosen = canvas.chosen_parts(layout, parts)
    every = np.array([j * width + k for j in canvas.chosen_rows(layout, rows) for k in chosen])
    cells = every[np.sort(np.argsort(-flows_of(fit).ravel()[every], kind="stable")[:_FOREST_CELLS])]
    naming = canvas.naming_of(layout, labels)
    names = [canvas.arrow(naming, *divmod(c, width)) for c in cells]
    own = ax is None
    ax = canvas.axes(ax, 5 + canvas.inches(names), 1.4 + 0.24 * len(cells))
    point = canvas.point_of(fit, bootstrap)
    series = (
        [] if isinstance(fit, PointEstimate) else [(fit, fit, f"Posterior mean, {level} interval", BLUE, "o")]
    )
    title = METHODS[point.method].title + (f", {level} bootstrap interval" if bootstrap else "")
    series.append((point, bootstrap, title, RED, "D"))
    handles = []
    for k, (centre, spread, title, ink, marker) in enumerate(series):
        heights = np.arange(len(cells)) + 0.32 * (k - (len(series) - 1) / 2)
        if spread is not None:
            table = spread.summary(ci_prob=ci_prob).iloc[cells]
            ax.hlines(heights, table["lower"], table["upper"], ink)
        handles += ax.plot(
            centre.coefficients.ravel()[cells], heights, marker, color=ink, ms=3.5, label=title
        )
    for boundary in np.flatnonzero(np.diff(cells // width)):
        ax.axhline(boundary + 0.5, color="0.88", lw=0.8)
    ax.set_yticks(range(len(cells)), names)
    ax.set_ylabel(" → ".join(map(label, naming.titles)) if all(naming.titles) else "")
    cut = f" (the {len(cells)} largest flows of {len(every):,})" if len(cells) < len(every) else ""
    ax.set(xlim=(-0.02, 1.02), ylim=(len(cells) - 0.4, -0.6), xlabel=f"Coefficient{cut}")
    canvas.legend_below(ax, handles, own)
    return ax


def commonest_rows(fit: Any) -> Array:
    """The rows of B, from the largest mean predictor share to the smallest."""
    return np.argsort(-fit.design.moments.xy.sum(axis=1), kind="stable")


def largest_parts(fit: Any, most: int) -> list[int]:
    return sorted(np.argsort(-fit.design.moments.xy.sum(axis=0), kind="stable")[:most])


def plot_fitted(
    fit: Any,
    *,
    parts: Any = None,
    ci_prob: float = 0.95,
    labels: Any = None,
    colours: Any = None,
    ax: Any = None,
) -> Any:
    """Observed against fitted shares, with predictive intervals for a Bayesian fit.

    Returns a figure with a panel for each of ``parts`` (by default the 12 largest), or the given
    ``ax`` with all of them. Past 300 rows, an even selection is shown.

    Examples
    --------
    >>> figure = bc.plot_fitted(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    fit, _ = canvas.fit_and_bootstrap(fit, None)
    layout = fit.layout
    n_rows = fit.design.n_rows
    rows = fit.design.rows.take(spaced(n_rows, _FITTED_ROWS))
    chosen = largest_parts(fit, FITTED_PARTS) if parts is None else canvas.chosen_parts(layout, parts)
    fitted = fit.expected(rows.cases)
    bounds = None
    across = "Fitted share"
    if not isinstance(fit, PointEstimate):
        from bayescoda.answers import intervals

        bounds = intervals.bounds(fit, rows.cases, rows.totals, ci_prob)
        across += f", with the {100 * ci_prob:g}% predictive interval"
    across += f" ({len(rows.y)} of {n_rows:,} rows)" if len(rows.y) < n_rows else ""
    panels = (
        canvas.panels(len(chosen), 2.6, 2.5, 3 if len(chosen) < 10 else 4)
        if ax is None
        else [ax] * len(chosen)
    )
    naming = canvas.naming_of(layout, labels, colours)
    for panel, k in zip(panels, chosen, strict=True):
        ink = naming.column_colours[k]
        name = label(naming.columns[k])
        if bounds is not None:
            panel.vlines(fitted[:, k], bounds[0][:, k], bounds[1][:, k], ink, alpha=0.22, lw=1)
        panel.plot(fitted[:, k], rows.y[:, k], "o", color=ink, ms=3, mew=0, label=name)
        panel.axline([fitted[:, k].mean()] * 2, slope=1, color="0.3", lw=0.7)
        panel.locator_params(nbins=4)
        panel.set_title(name if ax is None else "", size=10)
    if ax is not None:
        ax.set(xlabel=across, ylabel="Observed share")
        ax.legend(fontsize=8)
        return ax
    panels[0].figure.supxlabel(across, size=10)
    panels[0].figure.supylabel("Observed share", size=10)
    return panels[0].figure


def plot_mixture(fit: Any, *, ax: Any = None) -> Any:
    """Each predictor's weight inside the range that the data can identify. Returns the axes.

    Examples
    --------
    >>> ax = bc.plot_mixture(bc.scls(data=bc.examples.two_predictors(), y="y*", x={"u": "u*", "v": "v*"}))
    """
    fit, _ = canvas.fit_and_bootstrap(fit, None)
    if not fit.layout.several:
        raise InputError("This fit has one predictor, so it has no mixture weights to plot.")
    table = fit.mixture
    own = ax is None
    names = list(map(label, table.index))
    heights = np.arange(len(table))
    ax = canvas.axes(ax, 6.2 + canvas.inches(names), 1.3 + 0.45 * len(table))
    span = table["identified_max"] - table["identified_min"]
    handles = [ax.barh(heights, span, 0.6, table["identified_min"], color="0.85", label="Identified range")]
    if table["lower"].notna().all():
        handles.append(ax.hlines(heights, table["lower"], table["upper"], BLUE, label="95% interval"))
    handles += ax.plot(table["estimate"], heights, "o", color=BLUE, label="Estimate", clip_on=False)
    ax.set_yticks(heights, names)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5), xlabel="Mixture weight")
    canvas.legend_below(ax, handles, own)
    return ax
