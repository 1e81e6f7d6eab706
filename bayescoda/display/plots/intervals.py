"""Estimates as points with intervals: the cells of B, mixture weights, and the shares from ``invert``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find
from bayescoda.core.rounding import percent
from bayescoda.data.layout import Layout
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Colours, Drawable, Labels, Names, Panels, Record, label
from bayescoda.display.plots.fits import flows_of, row_shares_of
from bayescoda.display.views import RowShares
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array
from bayescoda.storage.kinds import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from bayescoda.posterior.record import Posterior

# What a plot has room for.
_FOREST_CELLS = 48
_SHARE_ROWS = 40
_SHARE_PARTS = 12


class _Series(NamedTuple):
    """One estimate in a forest plot."""

    name: str
    centre: Record | RowShares
    spread: Posterior | Bootstrap | RowShares | None  # what gives its intervals

    def title(self, ci_prob: float) -> str:
        """Return its entry in the legend."""
        kind = "bootstrap interval" if isinstance(self.spread, Bootstrap) else "interval"
        return label(self.name, 40) + ("" if self.spread is None else f", {percent(ci_prob)} {kind}")


def _with_its_point_estimate(fit: object, bootstrap: Bootstrap | None) -> list[_Series]:
    """Return the series of one fit: any posterior, and then the point estimate."""
    if bootstrap is None and (people := row_shares_of(fit)) is not None:
        return [_Series("Transfers", people, people)]
    record, bootstrap = canvas.fit_and_bootstrap(fit, bootstrap)
    point = canvas.point_of(record, bootstrap)
    posterior = [] if isinstance(record, PointEstimate) else [_Series("Posterior mean", record, record)]
    return [*posterior, _Series(METHODS[point.method].title, point, bootstrap)]


def _one_for_each(fits: Sequence[Drawable | Result] | Mapping[str, Drawable | Result]) -> list[_Series]:
    """Return a series for each fit. Those of a list are named by their methods, and numbered if need be."""
    if not 0 < len(fits) <= len(canvas.MARKERS):
        raise InputError(f"fit: give from 1 to {len(canvas.MARKERS)} fits, and not {len(fits)}.")
    series = []
    for fit in fits.values() if isinstance(fits, Mapping) else fits:
        if (people := row_shares_of(fit)) is not None:
            series.append(_Series("Transfers", people, people))
            continue
        record, bootstrap = canvas.fit_and_bootstrap(fit, None)
        if isinstance(record, PointEstimate):
            series.append(_Series(METHODS[record.method].title, record, bootstrap))
        else:
            series.append(_Series(f"Posterior ({record.problem.likelihood.title})", record, record))
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [each.name for each in series]
    if len(set(names)) < len(names):
        names = [f"{number}. {name}" for number, name in enumerate(names, 1)]
    return [each._replace(name=name) for each, name in zip(series, names, strict=True)]


def _shown_labels(layout: Layout, rows: Names | None, parts: Names | None) -> dict[str, list[Hashable]]:
    """Return the labels of B that the arguments ``rows`` and ``parts`` choose, under those two names."""
    return {
        "rows": [layout.row_names[j] for j in canvas.chosen_rows(layout, rows)],
        "parts": [layout.response.parts[k] for k in canvas.chosen_parts(layout, parts)],
    }


def _refuse_other_cells(series: list[_Series], rows: Names | None, parts: Names | None) -> None:
    """Refuse fits unless each has all the cells that are to be shown, on one scale."""
    first = series[0]
    chosen = _shown_labels(first.centre.layout, rows, parts)
    named = {"rows": rows is not None, "parts": parts is not None}
    for other in series[1:]:
        if other.centre.layout.power != first.centre.layout.power:
            raise InputError(
                f"fit: {quote(first.name)} and {quote(other.name)} have different powers, so their "
                "coefficients are on different scales. Plot each alone."
            )
        if len({each.centre.title for each in (first, other) if isinstance(each.centre, RowShares)}) > 1:
            raise InputError(
                f"fit: only one of {quote(first.name)} and {quote(other.name)} leaves out the non-voters, so "
                "their shares are on different scales. Plot each alone."
            )
        for role, theirs in _shown_labels(other.centre.layout, None, None).items():
            ours = chosen[role]
            lacks = [(other, [name for name in ours if name not in theirs])]
            if not named[role]:
                lacks.append((first, [name for name in theirs if name not in ours]))
            for lacking, names in lacks:
                if names:
                    raise InputError(
                        f"fit: {quote(lacking.name)} lacks the {role} {listing(names)}, which another fit "
                        f"has. Choose those that all the fits have with {role}=."
                    )


def _same_cells(cells: Array, layout: Layout, other: Layout) -> Array:
    """Return the positions in another fit's flattened B of the cells that have the labels of these."""
    rows, columns = np.unravel_index(cells, layout.shape)
    their_rows = [other.row_names.index(layout.row_names[j]) for j in rows]
    their_columns = [other.response.parts.index(layout.response.parts[k]) for k in columns]
    return np.ravel_multi_index((their_rows, their_columns), other.shape)


def plot_forest(
    fit: Drawable | Result | Sequence[Drawable | Result] | Mapping[str, Drawable | Result],
    *,
    bootstrap: Bootstrap | None = None,
    rows: Names | None = None,
    parts: Names | None = None,
    ci_prob: float = 0.95,
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each coefficient with its interval, for one fit or for several side by side. Returns the axes.

    Parameters
    ----------
    fit : BayesFit, PointFit, Bootstrap or Transfers; a list of them; or a mapping from names to them
        A Bayesian fit that is given alone stands beside its SCLS. A point fit has no intervals, so give its
        bootstrap for those. Several fits are matched by their labels, and shown in the order of the first.
        A result of ``transfers`` gives the shares that it prints.
    bootstrap : Bootstrap, optional
        For one fit, the point estimate and the intervals to show beside it.
    rows, parts : name or list of names, optional
        The predictor and the response parts to show, which every fit must have. Past 48 cells, the largest
        flows are shown.

    Examples
    --------
    >>> parents = {"data": bc.examples.education(), "y": "father_*", "x": "mother_*"}
    >>> ax = bc.plot_forest({"Least squares": bc.bootstrap(**parents), "TFLR": bc.tflr(**parents)})
    """
    ci_prob = probability("ci_prob", ci_prob)
    if not isinstance(fit, Mapping | Sequence) or isinstance(fit, str):
        series = _with_its_point_estimate(fit, bootstrap)
    elif bootstrap is None:
        series = _one_for_each(fit)
    else:
        raise InputError("bootstrap: goes with one fit. With several, give it as one of them.")
    _refuse_other_cells(series, rows, parts)
    layout = series[0].centre.layout
    width = layout.shape[1]
    chosen = canvas.chosen_parts(layout, parts)
    every = np.array([j * width + k for j in canvas.chosen_rows(layout, rows) for k in chosen])
    by_flow = np.argsort(-flows_of(series[0].centre).ravel()[every], kind="stable")
    cells = every[np.sort(by_flow[:_FOREST_CELLS])]
    naming = canvas.naming_of(layout, labels)
    most = canvas.letters(ax, 0.22, naming.rows + naming.columns)
    names = [canvas.arrow(naming, cell // width, cell % width, most) for cell in cells]
    own = ax is None
    ax = canvas.axes(ax, 5 + canvas.inches(names), 1.4 + 0.12 * max(len(series), 2) * len(cells))
    handles = []
    for k, each in enumerate(series):
        ink = canvas.colour(k)
        its_cells = _same_cells(cells, layout, each.centre.layout)
        heights = np.arange(len(cells)) + (k - (len(series) - 1) / 2) / (len(series) + 1)
        if each.spread is not None:
            table = each.spread.summary(ci_prob=ci_prob).iloc[its_cells]
            ax.hlines(heights, table["lower"], table["upper"], ink, lw=1.2)
        estimates = each.centre.coefficients.ravel()[its_cells]
        handles += ax.plot(estimates, heights, **canvas.points(k, ink, 4), label=each.title(ci_prob))
    for boundary in np.flatnonzero(np.diff(cells // width)):
        ax.axhline(boundary + 0.5, color="0.88", lw=0.8)
    ax.set_yticks(range(len(cells)), names)
    ax.set_ylabel(" → ".join(map(label, naming.titles)) if all(naming.titles) else "")
    cut = f" (the {len(cells)} largest flows of {len(every):,})" if len(cells) < len(every) else ""
    first = series[0].centre
    what = first.title if isinstance(first, RowShares) else "Coefficient"
    ax.set(xlim=(-0.02, 1.02), ylim=(len(cells) - 0.4, -0.6), xlabel=f"{what}{cut}")
    canvas.finish(ax, own, handles)
    return ax


def plot_mixture(fit: Drawable, *, bootstrap: Bootstrap | None = None, ax: Axes | None = None) -> Axes:
    """Each predictor's weight inside the range that the data can identify. Returns the axes.

    A posterior adds a 95% interval, and so does a ``bootstrap``. A point estimate's range is no interval.

    Examples
    --------
    >>> ax = bc.plot_mixture(bc.scls(data=bc.examples.two_predictors(), y="y*", x={"u": "u*", "v": "v*"}))
    """
    fit, bootstrap = canvas.fit_and_bootstrap(fit, bootstrap)
    if not fit.layout.several:
        raise InputError("This fit has one predictor, so it has no mixture weights to plot.")
    is_point = isinstance(fit, PointEstimate)
    table = fit.mixture
    own = ax is None
    most = canvas.letters(ax, 0.35, table.index)
    names = [label(name, most) for name in table.index]
    heights = np.arange(len(table))
    ax = canvas.axes(ax, 6.2 + canvas.inches(names), 1.3 + 0.45 * len(table))
    span = table["identified_max"] - table["identified_min"]
    bars = ax.barh(heights, span, 0.6, table["identified_min"], color="0.85")
    bars[0].set_label("Identified range" + (", without sampling error" if is_point else ""))
    handles: list[Artist] = [bars[0]]
    if not is_point:
        handles.append(ax.hlines(heights, table["lower"], table["upper"], BLUE, label="95% interval"))
    if bootstrap is not None:
        resampled = bootstrap.mixture_summary()
        below = heights + (0 if is_point else 0.15)
        title = "95% bootstrap interval"
        handles.append(ax.hlines(below, resampled["lower"], resampled["upper"], RED, "dashed", label=title))
    ink = RED if is_point and bootstrap else BLUE
    handles += ax.plot(table["estimate"], heights, "o", color=ink, label="Estimate", clip_on=False)
    ax.set_yticks(heights, names)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5), xlabel="Mixture weight")
    canvas.finish(ax, own, handles)
    return ax


def _shown_parts(table: pd.DataFrame, parts: Names | None) -> list[str]:
    """Return the named parts of a table from ``invert``, or else its largest."""
    names = list(table["mean"].columns)
    if parts is None:
        return [name for name in names if name in table["mean"].mean().nlargest(_SHARE_PARTS)]
    wanted = list(parts) if np.iterable(parts) and not isinstance(parts, str) else [parts]
    if not wanted:
        raise InputError("parts: is empty. Leave it out to show the largest.")
    return [names[find(part, names, "parts", "part of x")] for part in wanted]


def _starts_a_row(ax: Axes, panels: list[Axes]) -> bool:
    """Return whether no other panel stands to the left of this one, to name the rows for it."""
    own = ax.get_position()
    others = (each.get_position() for each in panels if each.figure is ax.figure)
    return not any(other.x0 < own.x0 and np.isclose(other.y0, own.y0) for other in others)


def plot_shares(
    inverted: pd.DataFrame,
    *,
    parts: Names | None = None,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Panels | None = None,
) -> Axes:
    """Each row's shares as points with their intervals, in a panel for each part. Returns the first axes.

    ``inverted`` is a table from ``invert``, or some of its rows. The first 40 rows are shown, and by default
    the 12 largest parts. One ``ax`` is divided into the panels.

    Examples
    --------
    >>> signature = bc.from_matrix([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]])
    >>> bc.plot_shares(signature.invert(y=[[40, 15, 45], [60, 20, 20]])).get_title()
    'x1'
    """
    if not isinstance(inverted, pd.DataFrame) or any(
        end not in inverted for end in ("mean", "lower", "upper")
    ):
        raise InputError("inverted: must be a table from invert, with its means and intervals.")
    if inverted.empty:
        raise InputError("inverted: has no rows.")
    shown = inverted.head(_SHARE_ROWS)
    names = _shown_parts(inverted, parts)
    naming = canvas.naming_of(list(inverted["mean"].columns), labels, colours)
    inks = dict(zip(naming.response.parts, naming.column_colours, strict=True))
    across = min(len(names), 4)
    places = np.arange(len(shown))
    own = ax is None
    samples = canvas.row_names(shown.index, ax, 0.25)
    axes = canvas.panels(len(names), 2 + canvas.inches(samples) / across, 0.6 + 0.19 * len(shown), across, ax)
    for ax, name in zip(axes, names, strict=True):
        ax.hlines(
            places, shown["lower"][name], shown["upper"][name], color=inks[name], linewidth=2, alpha=0.6
        )
        ax.plot(shown["mean"][name], places, "o", color=inks[name], markersize=4, clip_on=False)
        ax.set_yticks(places, samples if _starts_a_row(ax, axes) else [""] * len(samples))
        ax.set(xlim=(0, min(1.1 * shown["upper"][name].max() + 1e-4, 1)), ylim=(len(shown) - 0.5, -0.5))
        ax.set_title(canvas.label(naming.response.label(name), 24), fontsize=10)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.locator_params(axis="x", nbins=3 if own else 2)
        ax.grid(axis="y", color="#eeeeee")
        ax.set_axisbelow(True)
    cut = f"The first {len(shown)} of {len(inverted):,} rows" if len(inverted) > len(shown) else ""
    canvas.finish(axes, own, x=cut)
    return axes[0]
