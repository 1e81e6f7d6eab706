"""Plots of tests and of cross-validation."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.evaluation.cross_validation import mean_scores
from bayescoda.evaluation.hypotheses import TestResult


def plot_null(result: TestResult, *, ax: Any = None) -> Any:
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
        ax.stairs(counts, edges, fill=True, color=BLUE, label=f"{len(null):,} resamples under the null"),
        ax.axvline(result.statistic, color=RED, label=f"Observed, p = {result.pvalue:.3g}"),
    ]
    ax.set(xlabel=f"{result.method.upper()} loss under the null, less the free fit's", ylabel="Resamples")
    canvas.legend_below(ax, handles, own)
    return ax


def plot_cross_validation(scores: pd.DataFrame, *, measure: str = "kld", ax: Any = None) -> Any:
    """Scores from ``cross_validate`` by method or, with several powers, by power. Returns the axes.

    ``measure`` is ``"kld"`` or ``"jsd"``. A mean that is infinite cannot be drawn, and is labelled so.

    Examples
    --------
    >>> scores = bc.cross_validate(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> ax = bc.plot_cross_validation(scores)
    """
    one_of("measure", measure, ("kld", "jsd"))
    if not isinstance(scores, pd.DataFrame) or not {"method", "power", "n", "kld", "jsd"} <= set(scores):
        raise InputError("scores: must be the table that bc.cross_validate returns.")
    own = ax is None
    by_power = scores.groupby("method")["power"].nunique().max() > 1
    methods = list(scores.groupby("method", sort=False))
    ax = canvas.axes(ax, 7, 4 if by_power else 1.4 + 0.4 * len(methods))
    handles = []
    names = []
    for k, (method, folds) in enumerate(methods):
        means = mean_scores(folds)[measure].droplevel("method").sort_index()
        infinite = int(np.isinf(folds[measure]).sum())
        names.append(label(method) + (f" (infinite in {infinite} of {len(folds)})" if infinite else ""))
        style = {"color": canvas.colour(k), "marker": "osD^vPX*"[k % 8], "label": names[-1]}
        if not by_power:
            handles = ax.plot(
                folds[measure], np.full(len(folds), k), "o", color=BLUE, alpha=0.3, label="A fold"
            )
            handles += ax.plot(means, [k], "D", color=RED, label="Mean")
        elif len(means) > 1:
            handles += ax.plot(means.index, means, **style)
        else:
            handles += ax.plot(
                [scores["power"].min(), scores["power"].max()], [means.iloc[0]] * 2, "--", **style
            )
    title = f"Held-out {measure.upper()} (lower is better)"
    if by_power:
        ax.set(xlabel="Power", ylabel=title)
    else:
        ax.set_yticks(range(len(names)), names)
        ax.set(xlabel=title, ylim=(len(names) - 0.5, -0.5))
    canvas.legend_below(ax, handles, own)
    return ax
