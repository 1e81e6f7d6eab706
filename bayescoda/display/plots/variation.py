"""Plots of how B and the yields vary: by group, as curves over one number, and as maps over two."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.core.rounding import percent
from bayescoda.data.arguments.places import at_levels, read_places
from bayescoda.data.context import Cases, Context, Covariate
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Colours, Drawable, Labels, Names, Panels, Record, label
from bayescoda.display.plots.fits import commonest_rows, largest_parts
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, interval, spaced
from bayescoda.simplex.naming import Naming

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axis import XAxis, YAxis
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from bayescoda.posterior.record import Posterior

_CELLS = 6  # of B, in a plot of groups or of maps
_NAMED_LEVELS = 20  # with more groups, only the extremes are named
_CURVE_ROWS = 9  # of B, a panel each
_CURVE_PARTS = 8
_CURVE_POINTS = 25
_SURFACE_POINTS = 60  # a smooth surface bends more
_INTERVAL_DRAWS = 1000
_MAP_POINTS = 21  # along each side
_MAP_DRAWS = 200
_DOTS = 1500  # fitted rows on a map
_WIDE = 30  # sizes that span more than this factor get ticks only at the powers of ten


def _context(posterior: Posterior) -> Context:
    """Return what B varies with, for a posterior that is known to vary."""
    assert posterior.context is not None
    return posterior.context


def _summaries(posterior: Posterior, cases: Cases, ci_prob: float, name: str = "B") -> Array:
    """Return the mean and the interval's ends of B or the yields in each case: (3, cases, x parts, ...)."""
    ci_prob = probability("ci_prob", ci_prob)
    each = (found[name] for found in posterior.at_each(cases, _INTERVAL_DRAWS))
    return np.swapaxes([[values.mean(axis=0), *interval(values, ci_prob)] for values in each], 0, 1)


def plot_groups(
    fit: Drawable,
    by: str | None = None,
    *,
    rows: Names | None = None,
    parts: Names | None = None,
    ci_prob: float = 0.95,
    labels: Labels | None = None,
    ax: Panels | None = None,
) -> Axes | Figure:
    """Each group's coefficient with its interval, beside the common one, for the six cells that vary most.

    ``by`` names a column of ``vary_by``; ``rows`` and ``parts`` choose the cells. Past 20 groups, only the
    two extremes are named. Returns the figure or, given one ``ax``, that with the first cell.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> fit = bc.fit(y=y, x=x, likelihood="robust", vary_by="region", random_seed=1)
    >>> figure = bc.plot_groups(fit)
    """
    posterior = record_of(fit)
    if isinstance(posterior, PointEstimate) or posterior.context is None or not posterior.context.factors:
        raise InputError("This plot needs a Bayesian fit that was given vary_by=.")
    factors = posterior.context.factors
    factor = factors[0 if by is None else find(by, [each.name for each in factors], "name", "column")]
    layout = posterior.layout
    most = canvas.letters(ax, 0.35, factor.levels, 20)
    names = [label(level, most) for level in factor.levels]
    cases = at_levels(posterior.context, posterior.design, factors.index(factor))
    mean, lower, upper = _summaries(posterior, cases, ci_prob)
    moved = mean.std(axis=0) * posterior.design.moments.mean_x[:, None]
    cells = [(j, k) for j in canvas.chosen_rows(layout, rows) for k in canvas.chosen_parts(layout, parts)]
    cells.sort(key=lambda cell: -moved[cell])
    cells = sorted(cells[: 1 if isinstance(ax, Axes) else _CELLS])
    named = len(names) <= _NAMED_LEVELS
    naming = canvas.naming_of(layout, labels)
    size = (2.3 + canvas.inches(names), 0.9 + 0.2 * len(names)) if named else (3.0, 3.2)
    panels = canvas.panels(len(cells), *size, ax=ax)
    for panel, (j, k) in zip(panels, cells, strict=True):
        order = np.arange(len(names))[::-1] if named else np.argsort(mean[:, j, k])
        heights = np.arange(len(names))
        handles = [
            panel.hlines(
                heights,
                lower[order, j, k],
                upper[order, j, k],
                color=BLUE,
                lw=1.4 if named else 0.7,
                alpha=1 if named else 0.45,
                label=f"{percent(ci_prob)} interval",
            ),
            *panel.plot(
                mean[order, j, k], heights, "o", color=BLUE, ms=4 if named else 2, label=label(factor.name)
            ),
            panel.axvline(
                posterior.coefficients[j, k],
                color=RED,
                lw=1,
                ls="--",
                label="Common B" if naming.has_x else "Typical",
            ),
        ]
        shown = heights if named else heights[[0, -1]]
        panel.set_yticks(shown, [names[level] for level in order[shown]])
        panel.set_ylim(-0.6 - 0.02 * len(names), 1.02 * len(names) - 0.4)
        panel.locator_params(axis="x", nbins=4)
        panel.set_title(canvas.arrow(naming, j, k, 18), size=9)
    canvas.finish(
        panels, ax is None, handles, y="" if named else f"{len(names)} groups, sorted in each panel"
    )
    return ax if isinstance(ax, Axes) else canvas.figure_of(panels[0])


@dataclass(frozen=True, eq=False)
class _Axis:
    """A number that B changes with: a covariate, the size, or one part's share of x."""

    name: str
    fitted: Array  # each row's value
    covariate: Covariate | None = None
    part: int | None = None

    @property
    def is_size(self) -> bool:
        return self.covariate is None and self.part is None

    def grid(self, count: int) -> Array:
        """Return ``count`` values over the fitted range, evenly spaced on the axis's own scale."""
        return (np.geomspace if self.is_size else np.linspace)(self.fitted.min(), self.fitted.max(), count)

    def shown(self, values: Array) -> Array | pd.DatetimeIndex:
        """Return values as they are plotted, which is as dates if the covariate was given so."""
        return values if self.covariate is None else self.covariate.as_given(values)

    def mark(self, axis: XAxis | YAxis) -> None:
        """Give one of a panel's axes the title, the scale and the ticks that suit this number."""
        from matplotlib import dates, ticker

        axis.set_label_text(label(self.name), size=9)
        if self.is_size:
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
            wide = self.fitted.max() > _WIDE * self.fitted.min()
            locator = ticker.LogLocator(subs=(1,) if wide else (1, 2, 5), numticks=5)
            axis.set(major_locator=locator, major_formatter=ticker.EngFormatter(sep=""))
            axis.set_minor_locator(ticker.NullLocator())
        elif self.shown(self.fitted[:1]).dtype.kind == "M":
            by_date = dates.AutoDateLocator(minticks=2, maxticks=5)
            axis.set(major_locator=by_date, major_formatter=dates.ConciseDateFormatter(by_date))
        else:
            axis.axes.locator_params(axis="x" if axis is axis.axes.xaxis else "y", nbins=4)


def axes_of(fit: Record) -> list[_Axis]:
    """Return all the numbers that this fit's B changes with."""
    context = fit.context
    if context is None:
        return []
    rows = fit.design.rows
    assert rows.z is not None
    axes = [
        _Axis(each.name, (each.mean + each.sd * z).clip(each.low, each.high), covariate=each)
        for each, z in zip(context.covariates, rows.z.T, strict=False)
    ]
    if context.is_smooth_in("size") and "size" not in context.columns:
        assert rows.x_totals is not None
        axes.append(_Axis("size", rows.x_totals))
    if context.surface is not None and context.is_smooth_in("x"):
        taken = [axis.name for axis in axes]
        for j in commonest_rows(fit):
            if j in context.surface.x_columns:
                name = fit.layout.row_names[j]
                axes.append(_Axis(f"x:{name}" if name in taken else name, rows.x[:, j], part=j))
    return axes


def likeliest_map(names: list[str]) -> list[str]:
    """Return the names to map by: longitude and latitude if both are there, and otherwise the first two."""
    patterns = ("(?<![a-z])(lon|long|lng|longitude|easting)$", "(?<![a-z])(lat|latitude|northing)$")
    found = [next((name for name in names if re.search(each, name.lower())), "") for each in patterns]
    return found if all(found) else names[:2]


def _with_share(posterior: Posterior, part: int, shares: Array) -> Array:
    """Return the average x, with one part at each of these shares and its predictor's others rescaled."""
    blocks = posterior.layout.block_of_row
    surface = _context(posterior).surface
    assert surface is not None
    usual = surface.usual_x
    x = usual * np.where(blocks == blocks[part], (1 - shares[:, None]) / (1 - usual[part]), 1)
    x[:, part] = shares
    return x


def _cases(posterior: Posterior, axes: list[_Axis], values: list[Array]) -> Cases:
    """Return the cases at which the axes have these values, and all else is typical."""
    named = {axis.name: each for axis, each in zip(axes, values, strict=True) if axis.part is None}
    cases = read_places(_context(posterior), posterior.design, named, several=True)[0]
    for axis, shares in zip(axes, values, strict=True):
        if axis.part is not None:
            cases = cases.take(np.arange(len(shares)) % len(cases.index))
            cases = _context(posterior).with_x(cases, _with_share(posterior, axis.part, shares))
    return cases


def _draw_curves(
    panel: Axes, axis: _Axis, grid: Array, curves: Array, names: list[str], inks: list[ColorType]
) -> list[Artist]:
    """Draw a curve and a band for each name. ``curves`` holds means and both ends: (3, grid, names)."""
    handles: list[Artist] = []
    for n, (mean, lower, upper) in enumerate(curves.transpose(2, 0, 1)):
        panel.fill_between(axis.shown(grid), lower, upper, color=inks[n], alpha=0.2, lw=0)
        handles += panel.plot(axis.shown(grid), mean, **canvas.curve(n, inks[n]), label=label(names[n]))
    panel.locator_params(axis="y", nbins=4)
    axis.mark(panel.xaxis)
    return handles


def _curves(
    posterior: Posterior,
    naming: Naming,
    axis: _Axis,
    rows: list[int],
    parts: list[int],
    ci_prob: float,
    ax: Panels | None,
) -> Axes | Figure:
    """Plot B along one axis, in a panel for each row; or the yields, if only they vary."""
    grid = axis.grid(_CURVE_POINTS if _context(posterior).surface is None else _SURFACE_POINTS)
    cases = _cases(posterior, [axis], [grid])
    level = f"with {percent(ci_prob)} intervals"
    if posterior.problem.only_yields_vary:
        panels = [canvas.axes(ax, 5.5, 3.6)]
        curves = _summaries(posterior, cases, ci_prob, "yields")[:, :, rows]
        handles = _draw_curves(
            panels[0],
            axis,
            grid,
            curves,
            [naming.rows[j] for j in rows],
            [naming.row_colours[j] for j in rows],
        )
        panels[0].set_ylabel(f"Yield, {level}")
        title = ""
    else:
        size = (2.9, 2.4) if naming.has_x else (5.5, 3.6)
        panels = canvas.panels(1 if isinstance(ax, Axes) else len(rows), *size, ax=ax)
        title = f"Share of the row, {level}" if naming.has_x else f"Mean share, {level}"
        curves = _summaries(posterior, cases, ci_prob)
        names = [naming.columns[k] for k in parts]
        inks = [naming.column_colours[k] for k in parts]
        for panel, j in zip(panels, rows, strict=False):
            handles = _draw_curves(panel, axis, grid, curves[:, :, j, parts], names, inks)
            panel.set_title(label(naming.rows[j]) if naming.has_x else "", size=10)
        if not naming.has_x and len(_context(posterior).columns) == 1:  # nothing else moves the rows
            dots = spaced(len(axis.fitted), _DOTS)
            for k, ink in zip(parts, inks, strict=True):
                panels[0].plot(
                    axis.shown(axis.fitted[dots]), posterior.design.target[dots, k], ".", color=ink, ms=3
                )
    canvas.finish(panels, ax is None, handles, y=title)
    return ax if isinstance(ax, Axes) else canvas.figure_of(panels[0])


def _maps(
    posterior: Posterior,
    naming: Naming,
    axes: list[_Axis],
    rows: list[int],
    parts: list[int],
    ax: Panels | None,
) -> Axes | Figure:
    """Map the posterior means that change most over two axes, with the fitted rows as dots."""
    grids = [axis.grid(_MAP_POINTS) for axis in axes]
    cases = _cases(posterior, axes, [each.ravel() for each in np.meshgrid(*grids)])
    name = "yields" if posterior.problem.only_yields_vary else "B"
    means = np.array([each[name].mean(axis=0) for each in posterior.at_each(cases, _MAP_DRAWS)])
    if name == "yields":
        maps = {f"Yield of {label(naming.rows[j], 18)}": (j, means[:, j]) for j in rows}
    else:
        maps = {canvas.arrow(naming, j, k, 18): (j, means[:, j, k]) for j in rows for k in parts}
    moved = {title: values.std() * posterior.design.moments.mean_x[j] for title, (j, values) in maps.items()}
    titles = sorted(moved, key=lambda title: -moved[title])[: 1 if isinstance(ax, Axes) else _CELLS]
    panels = canvas.panels(len(titles), 3.4, 2.8, ax=ax)
    dots = spaced(len(axes[0].fitted), _DOTS)
    for panel, title in zip(panels, titles, strict=True):
        shown = [axis.shown(grid) for axis, grid in zip(axes, grids, strict=True)]
        filled = panel.contourf(*shown, maps[title][1].reshape(_MAP_POINTS, -1), levels=10, cmap="viridis")
        panel.plot(*(axis.shown(axis.fitted[dots]) for axis in axes), ".", color="white", ms=1.5, alpha=0.6)
        bar = panel.figure.colorbar(filled, ax=panel)
        bar.ax.locator_params(nbins=4)
        bar.ax.tick_params(labelsize=8)
        panel.set_title(title, size=9)
        axes[0].mark(panel.xaxis)
        axes[1].mark(panel.yaxis)
    canvas.finish(
        panels, ax is None, x="Posterior means. Dots are fitted rows; far from them, little is known."
    )
    return ax if isinstance(ax, Axes) else canvas.figure_of(panels[0])


def _are_parts_of_one_covariate(context: Context, axes: list[_Axis]) -> bool:
    names = {axis.name for axis in axes}
    return any(names <= set(each.parts) for each in context.compositions)


def plot_effect(
    fit: Drawable,
    covariate: str | Sequence[str] | None = None,
    *,
    rows: Names | None = None,
    parts: Names | None = None,
    ci_prob: float = 0.95,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Panels | None = None,
) -> Axes | Figure:
    """B over the fitted range of a covariate, in a typical group: a panel for each row of B.

    Given two covariates, it draws maps of the six cells that change most. If ``smooth`` runs over them,
    ``"size"`` and the parts of x can be named too. Where only the yields vary, it shows those. By default it
    takes the nine commonest rows and the eight largest parts. Returns the figure or, given one ``ax``, that
    with the first panel. As a part of a composition rises, the other parts fall in proportion.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> fit = bc.fit(y=y, x=x, likelihood="robust", covariates="year", random_seed=1)
    >>> figure = bc.plot_effect(fit, "year")
    """
    posterior = record_of(fit)
    if isinstance(posterior, PointEstimate) or not (every := axes_of(posterior)):
        raise InputError("This plot needs a Bayesian fit that was given covariates= or smooth=.")
    wanted = list(covariate) if isinstance(covariate, list | tuple) else [covariate]
    names = [axis.name for axis in every]
    layout = posterior.layout
    axes = [every[0 if name is None else find(name, names, "name", "column")] for name in wanted]
    parts_of_x = sum(axis.part is not None for axis in axes)
    if len(axes) not in (1, 2) or len(set(axes)) < len(axes) or parts_of_x > 1:
        raise InputError(
            "covariate: give one name, or two different ones of which at most one is a part of x."
        )
    if len(axes) == 2 and _are_parts_of_one_covariate(_context(posterior), axes):
        raise InputError(
            "covariate: those are parts of one composition, so one cannot change without the other. Plot "
            "each alone, or use fit.contrast."
        )
    chosen = (
        sorted(commonest_rows(posterior)[:_CURVE_ROWS]) if rows is None else canvas.chosen_rows(layout, rows)
    )
    columns = largest_parts(posterior, _CURVE_PARTS) if parts is None else canvas.chosen_parts(layout, parts)
    naming = canvas.naming_of(layout, labels, colours)
    if len(axes) == 2:
        return _maps(posterior, naming, axes, list(chosen), list(columns), ax)
    return _curves(posterior, naming, axes[0], list(chosen), list(columns), ci_prob, ax)
