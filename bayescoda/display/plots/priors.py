"""The prior, alone or against the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from bayescoda.bayes.fitting import Model, problem_of
from bayescoda.bayes.result import BayesFit
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, Labels, Names, label
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayescoda.data.layout import Layout
    from bayescoda.mean import Draws
    from bayescoda.model.problem import Problem

_DRAWS = 4000
_BINS = 20
_TAIL = 0.002  # the share of the draws that a histogram leaves out at each end
# What a plot has room for.
_MOST_ROWS = 20
_MOST_PARTS = 12
_MARKED_WIDTH = 0.45  # in inches: narrower cells have no room for a 0 and a 1
_FILLED = 0.84  # of a cell's width and height


class _Series(NamedTuple):
    """The prior or the posterior."""

    title: str
    ink: str
    draws: Draws


def _series_of(fit: object) -> tuple[Problem, list[_Series]]:
    """Return the problem, its prior, and its posterior if it was fitted."""
    if isinstance(fit, Model):
        problem = problem_of(fit)
        fitted = []
    elif isinstance(fit, BayesFit):
        posterior = record_of(fit)
        posterior.refuse_unknown_prior()
        problem = posterior.problem
        fitted = [_Series("Posterior", BLUE, posterior.draws)]
    else:
        raise InputError(
            f"fit: must be a Bayesian fit or a Model, to have a prior; got {type(fit).__name__}."
        )
    return problem, [_Series("Prior", "0.72", problem.draw_prior(np.random.default_rng(0), _DRAWS)), *fitted]


def _outline(values: Array) -> Array:
    """Return the corners of a histogram whose highest bar is 1: (corners, 2)."""
    lower, upper = np.quantile(values, [_TAIL, 1 - _TAIL])
    counts, edges = np.histogram(values, np.linspace(lower, upper + 1e-9, _BINS + 1))
    return np.c_[edges.repeat(2), np.r_[0, counts.repeat(2) / counts.max(), 0]]


def _fill(ax: Axes, outlines: list[Array], series: _Series) -> None:
    ax.add_collection(PolyCollection(outlines, facecolor=series.ink, edgecolor=series.ink, alpha=0.6, lw=0.8))


def _largest(chosen: list[int], sizes: Array, most: int) -> list[int]:
    """Return the ``most`` largest of the chosen positions, in the order in which they were chosen."""
    kept = sorted(chosen, key=lambda k: -sizes[k])[:most]
    return [k for k in chosen if k in kept]


def _cells(
    layout: Layout,
    every: list[_Series],
    rows: list[int],
    parts: list[int],
    labels: Labels | None,
    ax: Axes | None,
) -> Axes:
    """Draw a histogram of each series in each cell of B, on a scale from 0 to 1."""
    naming = canvas.naming_of(layout, labels)
    most = canvas.letters(ax, 0.27, naming.rows + naming.columns)
    down = [label(naming.rows[j], most) for j in rows]
    across = [label(naming.columns[k], most) for k in parts]
    width = min(1.7, 10 / len(parts)) * len(parts) + canvas.inches(down) + 1
    height = min(0.9, 9 / len(rows)) * len(rows) + 0.7 * canvas.inches(across) + 1.4
    ax = canvas.axes(ax, width, height)
    corners = [(left, top + 1, j, k) for top, j in enumerate(rows) for left, k in enumerate(parts)]
    for series in every:
        b = series.draws["B"]
        outlines = [
            _outline(b[:, j, k]) * [_FILLED, -_FILLED] + [left, base]
            for left, base, j, k in corners
            if b[:, j, k].any()  # an impossible cell stays empty
        ]
        _fill(ax, outlines, series)
    lefts, bases, _, _ = np.transpose(corners)
    ax.hlines(bases, lefts, lefts + _FILLED, color="0.2", lw=0.6)
    spacing = (canvas.room(ax)[0] - canvas.inches(down) - 0.3) / len(parts)
    for left in range(len(parts) if spacing > _MARKED_WIDTH else 0):
        for end in (0, 1):
            ax.text(
                left + end * _FILLED, len(rows) + 0.04, str(end), ha="center", va="top", size=7, color="0.3"
            )
    ax.set_yticks(np.arange(len(rows)) + 0.6, down)
    middles = np.arange(len(parts)) + _FILLED / 2
    ax.set_xticks(middles, across, **canvas.slanted(spacing))
    x_title, y_title = map(label, naming.titles)
    ax.set(xlim=(-0.08, len(parts) - 0.08), ylim=(len(rows) + 0.25, 0))
    ax.set(xlabel=y_title or "Response part", ylabel=x_title or "Predictor part")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


def _single(name: str, every: list[_Series], ax: Axes | None) -> Axes:
    """Draw a histogram of each series for one positive parameter, on a logarithmic axis."""
    ax = canvas.axes(ax, 5.5, 3)
    for series in every:
        logs, heights = _outline(np.log(series.draws[name])).T
        _fill(ax, [np.c_[np.exp(logs), heights]], series)
    ax.set(xscale="log", xlabel=name, ylim=(0, 1.05), yticks=[])
    ax.autoscale(axis="x")
    return ax


def plot_prior(
    fit: BayesFit | Model,
    *,
    parameter: str = "B",
    rows: Names | None = None,
    parts: Names | None = None,
    labels: Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The prior of each cell of B, and for a fit its posterior. Returns the axes.

    Each histogram has the same height. Of a large B, the 20 rows with most of x and the 12 largest parts are
    shown, unless ``rows`` and ``parts`` name others.

    Parameters
    ----------
    fit : BayesFit or Model
        A model has only the prior.
    parameter : {"B", "precision", "sigma", "concentration", "yield_scale"}
        What to show, of the parameters that the model has.
    rows, parts : name or list of names, optional
        The rows and the columns of B to show.

    Examples
    --------
    >>> ax = bc.plot_prior(bc.Model(data=bc.examples.education(), y="father_*", x="mother_*", prior=2))
    """
    problem, every = _series_of(fit)
    layout = problem.design.layout
    own_figure = ax is None
    one_of("parameter", parameter, ["B", *(name for name, dims in problem.dims.items() if not dims)])
    if parameter == "B":
        asked_rows = canvas.chosen_rows(layout, rows)
        asked_parts = canvas.chosen_parts(layout, parts)
        mean_x = problem.design.moments.mean_x
        shown_rows = _largest(asked_rows, mean_x, _MOST_ROWS)
        shown_parts = _largest(asked_parts, mean_x @ every[-1].draws["B"].mean(axis=0), _MOST_PARTS)
        ax = _cells(layout, every, shown_rows, shown_parts, labels, ax)
        title = "Each cell of B, from 0 to 1"
        if (shown_rows, shown_parts) != (asked_rows, asked_parts):
            title += f", in its {len(shown_rows)} largest rows and {len(shown_parts)} largest columns"
        ax.set_title(title, size=10)
    elif rows is not None or parts is not None or labels is not None:
        raise InputError(f"rows, parts and labels belong to B, and not to {parameter!r}. Leave them out.")
    else:
        ax = _single(parameter, every, ax)
    canvas.finish(ax, own_figure, [Patch(color=each.ink, alpha=0.6, label=each.title) for each in every])
    return ax
