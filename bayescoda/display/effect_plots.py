"""Plots of how B and the yields change with numbers: curves over one, and maps over two."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.data.arguments.places import read_places
from bayescoda.data.context import Cases
from bayescoda.display import canvas
from bayescoda.display.canvas import label
from bayescoda.display.plots import commonest_rows, largest_parts
from bayescoda.display.variation_plots import at_each
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, spaced
from bayescoda.simplex.naming import Naming

_MAP_POINTS = 21
_MAP_DRAWS = 200
_MAPS = 6
_DOTS = 1500


@dataclass(frozen=True, eq=False)
class _Axis:
    """A covariate, the size, or one part's share of x."""

    name: str
    fitted: Array  # each row's value
    covariate: Any = None
    part: int | None = None

    @property
    def is_size(self) -> bool:
        return self.covariate is None and self.part is None

    def grid(self, count: int) -> Array:
        return (np.geomspace if self.is_size else np.linspace)(self.fitted.min(), self.fitted.max(), count)

    def shown(self, values: Array) -> Any:
        return values if self.covariate is None else self.covariate.as_given(values)

    def mark(self, axis: Any) -> None:
        from matplotlib import dates, ticker

        axis.set_label_text(label(self.name), size=9)
        if self.is_size:
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
            wide = self.fitted.max() > 30 * self.fitted.min()
            locator = ticker.LogLocator(subs=(1,) if wide else (1, 2, 5), numticks=5)
            axis.set(major_locator=locator, major_formatter=ticker.EngFormatter(sep=""))
            axis.set_minor_locator(ticker.NullLocator())
        elif self.shown(self.fitted[:1]).dtype.kind == "M":
            by_date = dates.AutoDateLocator(minticks=2, maxticks=5)
            axis.set(major_locator=by_date, major_formatter=dates.ConciseDateFormatter(by_date))
        else:
            axis.get_major_locator().set_params(nbins=4)


def axes_of(posterior: Any) -> list[_Axis]:
    """All that this fit's B changes with."""
    context = posterior.context
    rows = None if posterior.context is None else posterior.design.rows
    if rows is None:
        return []
    axes = [
        _Axis(each.name, (each.mean + each.sd * z).clip(each.low, each.high), covariate=each)
        for each, z in zip(context.covariates, rows.z.T, strict=False)
    ]
    if context.is_smooth_in("size") and "size" not in context.sources:
        axes.append(_Axis("size", rows.x_totals))
    if context.is_smooth_in("x"):
        columns = [j for j in commonest_rows(posterior) if j in context.surface.x_columns]
        names = posterior.layout.row_names
        taken = [axis.name for axis in axes]
        axes += [_Axis("x:" * (names[j] in taken) + names[j], rows.x[:, j], part=j) for j in columns]
    return axes


def likeliest_map(names: list[str]) -> list[str]:
    """Longitude and latitude if both are there, and otherwise the first two."""
    patterns = ("(?<![a-z])(lon|long|lng|longitude|easting)$", "(?<![a-z])(lat|latitude|northing)$")
    found = [next((name for name in names if re.search(each, name.lower())), "") for each in patterns]
    return found if all(found) else names[:2]


def _with_share(posterior: Any, part: int, shares: Array) -> Array:
    """The average x, with one part at these shares and the others of its predictor in proportion."""
    blocks = posterior.layout.block_of_row
    usual = posterior.context.surface.usual_x
    x = usual * np.where(blocks == blocks[part], (1 - shares[:, None]) / (1 - usual[part]), 1)
    x[:, part] = shares
    return x


def _cases(posterior: Any, axes: list[_Axis], values: list[Array]) -> Cases:
    named = {axis.name: each for axis, each in zip(axes, values, strict=True) if axis.part is None}
    cases = read_places(posterior.context, posterior.design, named, several=True)[0]
    for axis, shares in zip(axes, values, strict=True):
        if axis.part is not None:
            cases = cases.take(np.arange(len(shares)) % len(cases.index))
            cases = posterior.context.with_x(cases, _with_share(posterior, axis.part, shares))
    return cases


def _draw_curves(
    panel: Any, axis: _Axis, grid: Array, curves: Array, names: list[str], inks: list[Any]
) -> list[Any]:
    """``curves`` holds the means and the two ends: (3, grid, names)."""
    handles = []
    for n, (mean, lower, upper) in enumerate(curves.transpose(2, 0, 1)):
        panel.fill_between(axis.shown(grid), lower, upper, color=inks[n], alpha=0.2, lw=0)
        handles += panel.plot(axis.shown(grid), mean, color=inks[n], label=label(names[n]))
    panel.locator_params(axis="y", nbins=4)
    axis.mark(panel.xaxis)
    return handles


def _curves(
    posterior: Any, naming: Naming, axis: _Axis, rows: list[int], parts: list[int], ci_prob: float, ax: Any
) -> Any:
    grid = axis.grid(25 if posterior.context.surface is None else 60)
    cases = _cases(posterior, [axis], [grid])
    level = f"with {100 * ci_prob:g}% intervals"
    if posterior.problem.only_yields_vary:
        panels = [canvas.axes(ax, 5.5, 3.6)]
        curves = at_each(posterior, cases, ci_prob, "yields")[:, :, rows]
        handles = _draw_curves(
            panels[0],
            axis,
            grid,
            curves,
            [naming.rows[j] for j in rows],
            [naming.row_colours[j] for j in rows],
        )
        panels[0].set_ylabel(f"Yield, {level}")
    else:
        panels = canvas.panels(len(rows), 2.9, 2.4) if ax is None else [ax]
        curves = at_each(posterior, cases, ci_prob)
        names = [naming.columns[k] for k in parts]
        inks = [naming.column_colours[k] for k in parts]
        for panel, j in zip(panels, rows, strict=False):
            handles = _draw_curves(panel, axis, grid, curves[:, :, j, parts], names, inks)
            panel.set_title(label(naming.rows[j]), size=10)
        if ax is None:
            panels[0].figure.supylabel(f"Share of the row, {level}", size=10)
    canvas.legend_below(panels[0], handles, ax is None)
    return panels[0].figure if ax is None else ax


def _maps(
    posterior: Any, naming: Naming, axes: list[_Axis], rows: list[int], parts: list[int], ax: Any
) -> Any:
    """The posterior means that change most, with the fitted rows as dots."""
    grids = [axis.grid(_MAP_POINTS) for axis in axes]
    cases = _cases(posterior, axes, [each.ravel() for each in np.meshgrid(*grids)])
    name = "yields" if posterior.problem.only_yields_vary else "B"
    means = np.array([each[name].mean(axis=0) for each in posterior.at_each(cases, _MAP_DRAWS)])
    if name == "yields":
        maps = {f"Yield of {label(naming.rows[j], 18)}": (j, means[:, j]) for j in rows}
    else:
        maps = {canvas.arrow(naming, j, k, 18): (j, means[:, j, k]) for j in rows for k in parts}
    moved = {title: values.std() * posterior.design.moments.mean_x[j] for title, (j, values) in maps.items()}
    titles = sorted(moved, key=lambda title: -moved[title])[: _MAPS if ax is None else 1]
    panels = canvas.panels(len(titles), 3.4, 2.8) if ax is None else [ax]
    dots = spaced(len(axes[0].fitted), _DOTS)
    for panel, title in zip(panels, titles, strict=True):
        shown = [axis.shown(grid) for axis, grid in zip(axes, grids, strict=True)]
        filled = panel.contourf(*shown, maps[title][1].reshape(_MAP_POINTS, -1), levels=10, cmap="viridis")
        panel.plot(*(axis.shown(axis.fitted[dots]) for axis in axes), ".", color="white", ms=1.5, alpha=0.6)
        panel.figure.colorbar(filled, ax=panel).ax.locator_params(nbins=4)
        panel.set_title(title, size=9)
        axes[0].mark(panel.xaxis)
        axes[1].mark(panel.yaxis)
    if ax is None:
        panels[0].figure.supxlabel(
            "Posterior means. Dots are fitted rows; far from them, little is known.", size=9
        )
    return panels[0].figure if ax is None else ax


def plot_effect(
    fit: Any,
    covariate: str | Sequence[str] | None = None,
    *,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    labels: Any = None,
    colours: Any = None,
    ax: Any = None,
) -> Any:
    """B over the fitted range of a covariate, in a typical group: a panel for each row of B.

    Given two covariates, it draws maps of the six cells that change most. If ``smooth`` runs over them,
    ``"size"`` and the parts of x can be named too. Where only the yields vary, it shows those. By default it
    takes the nine commonest rows and the eight largest parts. Returns the figure or, given ``ax``, that with
    the first panel.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> fit = bc.fit(y=y, x=x, likelihood="robust", covariates="year", random_seed=1)
    >>> figure = bc.plot_effect(fit, "year")
    """
    posterior = record_of(fit)
    if not (every := axes_of(posterior)):
        raise InputError("This plot needs a Bayesian fit that was given covariates= or smooth=.")
    wanted = list(covariate) if isinstance(covariate, list | tuple) else [covariate]
    names = [axis.name for axis in every]
    layout = posterior.layout
    axes = [every[0 if name is None else find(name, names, "name", "column")] for name in wanted]
    if (
        len(axes) not in (1, 2)
        or len(set(axes)) < len(axes)
        or sum(axis.part is not None for axis in axes) > 1
    ):
        raise InputError(
            "covariate: give one name, or two different ones of which at most one is a part of x."
        )
    chosen = sorted(commonest_rows(posterior)[:9]) if rows is None else canvas.chosen_rows(layout, rows)
    columns = largest_parts(posterior, 8) if parts is None else canvas.chosen_parts(layout, parts)
    naming = canvas.naming_of(layout, labels, colours)
    if len(axes) == 2:
        return _maps(posterior, naming, axes, list(chosen), list(columns), ax)
    return _curves(posterior, naming, axes[0], list(chosen), list(columns), ci_prob, ax)
