"""Plots that judge a fit: its tests, cross-validation, the sampler and the posterior predictive check.

ArviZ's two generations share no plotting interface, so the last two are drawn here from its measures.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.data.weighting import some_rows
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, label
from bayescoda.display.plots.fits import largest_parts
from bayescoda.evaluation.cross_validation.scores import MEASURES, Scores, mean_scores
from bayescoda.evaluation.hypotheses import TestResult
from bayescoda.simplex.arrays import Array, spaced

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bayescoda.posterior.record import Posterior

_TRACE_POINTS = 500  # of each chain
# The posterior predictive check shows at most so many.
_CHECKED_ROWS = 500
_CHECKED_PARTS = 6
_REPLICATES = 200


def plot_null(result: TestResult, *, ax: Axes | None = None) -> Axes:
    """A test's null distribution, with the observed statistic. Returns the axes.

    Examples
    --------
    >>> ax = bc.plot_null(bc.independence_test(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    if not isinstance(result, TestResult):
        raise InputError(f"result: must be the result of a test, not {type(result).__name__}.")
    own = ax is None
    null = result.null_distribution
    ax = canvas.axes(ax, 6.5, 2.8)
    counts, edges = np.histogram(null, 30, (0, max(null.max(), 1e-12)))
    handles = [
        ax.stairs(
            counts, edges, fill=True, color=BLUE, alpha=0.45, label=f"{len(null):,} resamples under the null"
        ),
        ax.axvline(result.statistic, color=RED, ls="--", label=f"Observed, p = {result.pvalue:.3g}"),
    ]
    ax.set(xlabel=f"{result.method.upper()} loss under the null, less the free fit's", ylabel="Resamples")
    canvas.finish(ax, own, handles)
    return ax


def _by_method(ax: Axes, scores: pd.Series, table: pd.DataFrame, names: list[str]) -> list[Artist]:
    """Draw each method's folds, and its mean with any standard error. Return the legend's entries."""
    for k, (_, folds) in enumerate(scores.groupby(level=0, sort=False)):
        handles: list[Artist] = [*ax.plot(folds, [k - 0.15] * len(folds), "o", color=BLUE, ms=4, alpha=0.3)]
    handles[0].set_label("A fold")
    heights = np.arange(len(table)) + 0.15
    ax.hlines(heights, table["lower"], table["upper"], RED)
    title = "Mean ± standard error" if table["lower"].notna().any() else "Mean"
    handles += ax.plot(table["mean"], heights, "D", color=RED, ms=4.5, label=title)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    return handles


def _by_power(ax: Axes, table: pd.DataFrame, names: list[str]) -> list[Artist]:
    """Draw each method's curve and band, which are level if it has one power. Return the legend's entries."""
    every = table.index.get_level_values("power")
    handles: list[Artist] = []
    for k, (_, rows) in enumerate(table.groupby("method", sort=False)):
        curve = rows.droplevel("method").sort_index()
        style = canvas.points(k, canvas.colour(k), 4.5)
        style["ls"] = "-" if len(curve) > 1 else "--"
        if len(curve) == 1:
            curve = curve.iloc[[0, 0]].set_axis([every.min(), every.max()])
        handles += ax.plot(curve.index, curve["mean"], **style, label=names[k])
        ax.fill_between(curve.index, curve["lower"], curve["upper"], color=style["color"], alpha=0.15, lw=0)
    if table["lower"].notna().any():
        handles.append(Patch(color="0.4", alpha=0.25, lw=0, label="± standard error"))
    return handles


def plot_cross_validation(
    scores: pd.DataFrame, *, measure: Literal["kld", "jsd"] = "kld", ax: Axes | None = None
) -> Axes:
    """Scores from ``cross_validate`` by method or, with several powers, by power. Returns the axes.

    ``measure`` is ``"kld"`` or ``"jsd"``. A mean that is infinite cannot be drawn, and is labelled so. Each
    mean has a bar or a band of one standard error each way, unless ``scores`` is a selection or a copy of the
    table. Methods whose bands overlap may still differ clearly: ``scores.summary()`` pairs their rows.

    Examples
    --------
    >>> scores = bc.cross_validate(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> ax = bc.plot_cross_validation(scores)
    """
    one_of("measure", measure, MEASURES)
    if not isinstance(scores, pd.DataFrame) or not {"method", "power", "n", "kld", "jsd"} <= set(scores):
        raise InputError("scores: must be the table that bc.cross_validate returns.")
    own = ax is None
    means = mean_scores(scores)[measure]
    se = scores.summary()[f"{measure}_se"].reindex(means.index) if isinstance(scores, Scores) else np.nan
    finite = means.where(np.isfinite(means))
    table = pd.DataFrame({"mean": finite, "lower": finite - se, "upper": finite + se})
    folds = scores.set_index("method")[measure]
    by_power = len(table) > folds.index.nunique()
    most = canvas.letters(ax, 0.4, folds.index)
    names = []
    for method, values in folds.groupby(level=0, sort=False):
        infinite = (
            f"(infinite in {np.isinf(values).sum()} of {len(values)})" if np.isinf(values).any() else ""
        )
        names.append((" " if own else "\n").join([label(method, most), infinite]).strip())
    ax = canvas.axes(ax, 7, 4 if by_power else 1.4 + 0.4 * len(names))
    title = f"Held-out {measure.upper()} (lower is better)"
    if by_power:
        handles = _by_power(ax, table, names)
        ax.set(xlabel="Power", ylabel=title)
    else:
        handles = _by_method(ax, folds, table, names)
        ax.set_xlabel(title)
    canvas.finish(ax, own, handles)
    return ax


def plot_traces(fit: Posterior) -> Figure:
    """Plot the traces and the ranks of the two coefficients with the smallest bulk ESS."""
    layout = fit.layout
    diverged = fit.run.statistics["diverging"]
    worst = np.argsort(fit.convergence["B"]["ess_bulk"])[:2]
    panels = canvas.panels(4, 4.2, 1.8, 2)
    for cell, trace, rank in zip(worst, panels[::2], panels[1::2], strict=True):
        j, k = divmod(cell, layout.shape[1])
        chains = fit.run.posterior["B"][..., j, k]
        ranks = chains.argsort(axis=None).argsort().reshape(chains.shape) / chains.size
        shown = spaced(chains.shape[1], _TRACE_POINTS)
        for chain, (values, ranked) in enumerate(zip(chains, ranks, strict=True)):
            trace.plot(shown, values[shown], color=canvas.colour(chain), lw=0.4, alpha=0.7)
            heights, edges = np.histogram(ranked, 10, (0, 1), density=True)
            rank.stairs(heights, edges, color=canvas.colour(chain), baseline=None)
        trace.plot(np.nonzero(diverged)[1], chains[diverged], "x", color="black")
        trace.set_title(canvas.arrow(canvas.naming_of(layout), j, k, 22), size=9)
        rank.set_title("Its ranks, by chain (flat is good)", size=9)
        rank.set_ylim(0, max(2, rank.get_ylim()[1]))
    return canvas.figure_of(panels[0])


def plot_energy(fit: Posterior) -> Axes:
    """Plot the sampler's energy beside its change between draws. A much narrower change is a bad sign."""
    energy = fit.run.statistics["energy"]
    ax = canvas.axes(None, 6.5, 2.4)
    series = {"Energy": (energy - energy.mean(), BLUE), "Its change between draws": (np.diff(energy), RED)}
    handles = [
        ax.stairs(*np.histogram(values, 40, density=True), fill=True, alpha=0.45, color=ink, label=name)
        for name, (values, ink) in series.items()
    ]
    ax.set_yticks([])
    canvas.finish(ax, True, handles)
    return ax


def plot_replicates(fit: Posterior) -> Figure:
    """Plot the largest parts' sorted residuals, over the band that data drawn from the fit would fill."""
    from bayescoda.posterior.predictive import thin

    problem = fit.problem
    design = some_rows(fit.design, _CHECKED_ROWS, fit.generator())
    draws = thin(fit.draws, _REPLICATES)
    mean = problem.means(draws, design.rows.cases)
    replicated: Array = problem.likelihood.simulate(fit.generator(), mean, draws, design.rows.totals)
    centre = mean.mean(axis=0)
    quantiles = (np.arange(design.n_rows) + 0.5) / design.n_rows
    band = np.quantile(np.sort(replicated - centre, axis=1), [0.025, 0.975], axis=0)
    observed = np.sort(design.target - centre, axis=0)
    parts = largest_parts(fit, _CHECKED_PARTS)
    panels = canvas.panels(len(parts), 2.7, 2.3)
    for panel, k in zip(panels, parts, strict=True):
        handles = [
            panel.fill_between(
                quantiles, *band[..., k], color=BLUE, alpha=0.25, lw=0, label="95% of replicates"
            ),
            *panel.plot(quantiles, observed[:, k], color=RED, label="Observed"),
        ]
        panel.set_title(label(canvas.naming_of(design.layout).columns[k]), size=10)
        panel.set_xticks([0, 0.5, 1], ["lowest", "median", "highest"])
    canvas.figure_of(panels[0]).supylabel("Residual", size=10)
    canvas.finish(panels[0], True, handles)
    return canvas.figure_of(panels[0])
