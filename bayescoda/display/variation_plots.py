"""Plots of a B that varies."""

from typing import Any

import numpy as np

from bayescoda.arguments import probability
from bayescoda.data.arguments.variables import cases_at
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.display.plots import commonest_rows, largest_parts
from bayescoda.errors import InputError
from bayescoda.names import find
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, interval

_CELLS = 6
_NAMED_LEVELS = 20


def _varying(fit: Any, kind: str, argument: str, name: str | None) -> tuple[Any, Any]:
    """The posterior, and its factor or covariate of this name; by default its first."""
    posterior = record_of(fit)
    choices = () if posterior.context is None else getattr(posterior.context, kind)
    if not choices:
        raise InputError(f"This plot needs a Bayesian fit that was given {argument}=.")
    return posterior, choices[
        0 if name is None else find(name, [each.name for each in choices], "name", "column")
    ]


def _at_each(posterior: Any, name: str, values: Any, ci_prob: float) -> Array:
    """The mean, lower and upper B at each value: (3, values, predictor parts, response parts)."""
    from bayescoda.bayes.posterior.predictive import thin

    draws, cases, found = thin(posterior.draws, 1000), cases_at(posterior.context, {name: values}), []
    for k in range(len(values)):
        b = posterior.problem.own_b(draws["B"], draws, cases.take([k]))[:, 0]
        found.append([b.mean(axis=0), *interval(b, probability("ci_prob", ci_prob))])
    return np.swapaxes(found, 0, 1)


def plot_groups(
    fit: Any,
    by: str | None = None,
    *,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    ax: Any = None,
) -> Any:
    """Each group's coefficient with its interval, beside the common one, for the six cells that vary most.

    ``by`` names a column of ``vary_by``; ``rows`` and ``parts`` choose the cells. Past 20 groups, only the
    two extremes are named. Returns the figure or, given ``ax``, that with the first cell.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> fit = bc.fit(y=y, x=x, likelihood="robust", vary_by="region", random_seed=1)
    >>> figure = bc.plot_groups(fit)
    """
    posterior, factor = _varying(fit, "factors", "vary_by", by)
    layout, names = posterior.layout, [label(level, 20) for level in factor.levels]
    mean, lower, upper = _at_each(posterior, factor.name, factor.levels, ci_prob)
    moved = mean.std(axis=0) * posterior.design.moments.mean_x[:, None]
    cells = [(j, k) for j in canvas.chosen_rows(layout, rows) for k in canvas.chosen_parts(layout, parts)]
    cells = sorted(sorted(cells, key=lambda cell: -moved[cell])[: _CELLS if ax is None else 1])
    named = len(names) <= _NAMED_LEVELS
    size = (2.3 + canvas.inches(names), 0.9 + 0.2 * len(names)) if named else (3.0, 3.2)
    panels = canvas.panels(len(cells), *size) if ax is None else [ax]
    for panel, (j, k) in zip(panels, cells, strict=True):
        order, heights = (
            np.arange(len(names))[::-1] if named else np.argsort(mean[:, j, k]),
            np.arange(len(names)),
        )
        style = {"color": BLUE, "lw": 1.4 if named else 0.7, "alpha": 1 if named else 0.45}
        handles = [
            panel.hlines(
                heights, lower[order, j, k], upper[order, j, k], **style, label=f"{100 * ci_prob:g}% interval"
            ),
            *panel.plot(
                mean[order, j, k], heights, "o", color=BLUE, ms=4 if named else 2, label=label(factor.name)
            ),
            panel.axvline(posterior.coefficients[j, k], color=RED, lw=1, label="Common B"),
        ]
        shown = heights if named else heights[[0, -1]]
        panel.set_yticks(shown, [names[level] for level in order[shown]])
        panel.set_ylim(-0.6 - 0.02 * len(names), 1.02 * len(names) - 0.4)
        panel.locator_params(axis="x", nbins=4)
        panel.set_title(f"{label(layout.row_names[j], 18)} → {label(layout.response.parts[k], 18)}", size=9)
    if ax is None and not named:
        panels[0].figure.supylabel(f"{len(names)} groups, sorted in each panel", size=10)
    canvas.legend_below(panels[0], handles, ax is None)
    return panels[0].figure if ax is None else ax


def _few_ticks(panel: Any, dated: bool) -> None:
    from matplotlib import dates

    if not dated:
        panel.locator_params(axis="x", nbins=4)
        return
    locator = dates.AutoDateLocator(minticks=2, maxticks=5)
    panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def plot_effect(
    fit: Any,
    covariate: str | None = None,
    *,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    ax: Any = None,
) -> Any:
    """B over the fitted range of a covariate, in a typical group: a panel for each row of B.

    By default it shows the nine commonest rows and the eight largest parts. Returns the figure or, given
    ``ax``, that with the first row.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> fit = bc.fit(y=y, x=x, likelihood="robust", covariates="year", random_seed=1)
    >>> figure = bc.plot_effect(fit, "year")
    """
    posterior, found = _varying(fit, "covariates", "covariates", covariate)
    layout, grid = posterior.layout, np.linspace(found.low, found.high, 25)
    mean, lower, upper = _at_each(posterior, found.name, grid, ci_prob)
    grid = found.as_given(grid)
    chosen = sorted(commonest_rows(posterior)[:9]) if rows is None else canvas.chosen_rows(layout, rows)
    columns = largest_parts(posterior, 8) if parts is None else canvas.chosen_parts(layout, parts)
    panels = canvas.panels(len(chosen), 2.9, 2.4) if ax is None else [ax]
    for panel, j in zip(panels, chosen, strict=False):
        handles = []
        for n, k in enumerate(columns):
            panel.fill_between(grid, lower[:, j, k], upper[:, j, k], color=canvas.colour(n), alpha=0.2, lw=0)
            handles += panel.plot(
                grid, mean[:, j, k], color=canvas.colour(n), label=label(layout.response.parts[k])
            )
        panel.locator_params(axis="y", nbins=4)
        _few_ticks(panel, dated=grid.dtype.kind == "M")
        panel.set_title(label(layout.row_names[j]), size=10)
        panel.set_xlabel(label(found.name), size=9)
    if ax is None:
        panels[0].figure.supylabel(f"Share of the row, with {100 * ci_prob:g}% intervals", size=10)
    canvas.legend_below(panels[0], handles, ax is None)
    return panels[0].figure if ax is None else ax
