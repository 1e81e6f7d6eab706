"""The plot of a B that varies by group."""

from typing import Any

import numpy as np

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.data.arguments.places import at_levels
from bayescoda.data.context import Cases
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, interval

_CELLS = 6
_NAMED_LEVELS = 20


def at_each(posterior: Any, cases: Cases, ci_prob: float, name: str = "B") -> Array:
    """The mean, lower and upper B or yields in each case: (3, cases, predictor parts, ...)."""
    ci_prob = probability("ci_prob", ci_prob)
    each = (found[name] for found in posterior.at_each(cases, 1000))
    return np.swapaxes([[values.mean(axis=0), *interval(values, ci_prob)] for values in each], 0, 1)


def plot_groups(
    fit: Any,
    by: str | None = None,
    *,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    labels: Any = None,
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
    posterior = record_of(fit)
    if not (factors := () if posterior.context is None else posterior.context.factors):
        raise InputError("This plot needs a Bayesian fit that was given vary_by=.")
    factor = factors[0 if by is None else find(by, [each.name for each in factors], "name", "column")]
    layout = posterior.layout
    names = [label(level, 20) for level in factor.levels]
    mean, lower, upper = at_each(
        posterior, at_levels(posterior.context, posterior.design, factors.index(factor)), ci_prob
    )
    moved = mean.std(axis=0) * posterior.design.moments.mean_x[:, None]
    cells = [(j, k) for j in canvas.chosen_rows(layout, rows) for k in canvas.chosen_parts(layout, parts)]
    cells = sorted(sorted(cells, key=lambda cell: -moved[cell])[: _CELLS if ax is None else 1])
    named = len(names) <= _NAMED_LEVELS
    naming = canvas.naming_of(layout, labels)
    size = (2.3 + canvas.inches(names), 0.9 + 0.2 * len(names)) if named else (3.0, 3.2)
    panels = canvas.panels(len(cells), *size) if ax is None else [ax]
    for panel, (j, k) in zip(panels, cells, strict=True):
        order = np.arange(len(names))[::-1] if named else np.argsort(mean[:, j, k])
        heights = np.arange(len(names))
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
        panel.set_title(canvas.arrow(naming, j, k, 18), size=9)
    if ax is None and not named:
        panels[0].figure.supylabel(f"{len(names)} groups, sorted in each panel", size=10)
    canvas.legend_below(panels[0], handles, ax is None)
    return panels[0].figure if ax is None else ax
