"""A forecast as a fan after its history, and its backtest."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.typing import ColorType

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.display.plots import canvas
from bayescoda.simplex.arrays import Array, interval, largest
from bayescoda.tasks.forecast.method.rolling import LEVEL
from bayescoda.tasks.forecast.record import Outlook
from bayescoda.tasks.forecast.result import Forecast, outlook_of

MOST_UNITS = 6
MOST_PARTS = 8
_ROWS_SHOWN = 40  # of the history, or four times the steps if that is more
_ROWS_MARKED = 20  # a shorter history has its marker at each value
_INNER_BAND = 1.9  # the outer band's probability over the inner one's: 95% and 50% by default


def _chosen(given: object, names: Sequence[Hashable], sizes: Array, most: int, role: str) -> list[int]:
    """Return the positions of the ``given`` names, or by default of the ``most`` largest, in their order."""
    if given is None:
        return largest(sizes, most)
    wanted = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not wanted:
        raise InputError(f"{role}: is empty. Leave it out to show the largest.")
    return [find(str(name), list(map(str, names)), role, role.removesuffix("s")) for name in wanted]


def _fan(
    ax: Axes, outlook: Outlook, unit: int, parts: list[int], colours: Sequence[ColorType], ci_prob: float
) -> None:
    """Draw one unit: each part's history, its expected path, and two bands around that."""
    history = outlook.history
    rows = np.flatnonzero(history.units == unit)[-max(_ROWS_SHOWN, 4 * outlook.steps) :]
    past = history.positions[rows]
    ahead = history.positions[rows[-1]] + np.arange(outlook.steps + 1)
    bands = [interval(outlook.draws[:, :, unit], level) for level in (ci_prob, ci_prob / _INNER_BAND)]
    markers: dict[str, Any] = {"markevery": 1} if len(rows) < _ROWS_MARKED else {}
    for n, part in enumerate(parts):
        colour = colours[part]
        last = history.shares[rows[-1], part]
        ax.plot(past, history.shares[rows, part], **canvas.curve(n, colour) | markers)
        ax.plot(ahead, np.r_[last, outlook.expected[:, unit, part]], color=colour, linestyle="--", lw=1.3)
        for lower, upper in bands:
            bottom = np.r_[last, lower[:, part]]
            top = np.r_[last, upper[:, part]]
            ax.fill_between(ahead, bottom, top, color=colour, alpha=0.2, linewidth=0)
    ax.axvline(ahead[0], color="grey", linewidth=0.6)
    coming = outlook.index.get_level_values(-1)[unit :: len(history.last_rows)]
    times = [*history.index.get_level_values(-1)[rows], *coming]
    places = np.r_[past, ahead[1:]]
    names = [canvas.label(str(time).removesuffix(" 00:00:00"), 16) for time in times]
    count = int(np.clip(canvas.room(ax)[0] // (canvas.inches(names) + 0.3), 2, 4))
    ticks = sorted(
        {int(np.abs(places - place).argmin()) for place in np.linspace(places[0], places[-1], count)}
    )
    ax.set_xticks(places[ticks], [names[k] for k in ticks])
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def plot_forecast(
    forecast: Forecast,
    *,
    units: Hashable | Iterable[Hashable] = None,
    parts: str | Iterable[str] | None = None,
    ci_prob: float = 0.95,
    labels: Mapping[str, str] | None = None,
    colours: Mapping[str, ColorType] | None = None,
    ax: canvas.Panels | None = None,
) -> Axes:
    """Plot each part's recent history, and its forecast as a fan. Returns the axes of the first unit.

    ``units`` are by default the six largest, each in a panel of its own, and ``parts`` the eight largest. The
    outer band holds ``ci_prob``, and the inner one about half of that. One ``ax`` takes one unit.

    Examples
    --------
    >>> result = bc.forecast(bc.examples.market(), parts="sales_*", time="quarter", unit="region", steps=4)
    >>> bc.plot_forecast(result, units="R02").get_title()
    'R02'
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"forecast: must come from bc.forecast, and is a {type(forecast).__name__}.")
    outlook = outlook_of(forecast)
    ci_prob = probability("ci_prob", ci_prob)
    history = outlook.history
    names = outlook.unit_names
    if names is None and units is not None:
        raise InputError("units: this forecast is of one series, so it has none.")
    most = 1 if isinstance(ax, Axes) else MOST_UNITS
    sizes = history.totals[history.last_rows].round(6)
    shown = [0] if names is None else _chosen(units, list(names), sizes, most, "units")
    if isinstance(ax, Axes) and len(shown) > 1:
        raise InputError("ax: takes one unit. Give one, or an array with axes for each unit.")
    chosen = _chosen(parts, list(history.parts), outlook.expected.mean(axis=(0, 1)), MOST_PARTS, "parts")
    naming = canvas.naming_of(history.parts, labels, colours)
    axes = [canvas.axes(ax, 7, 3.8)] if len(shown) == 1 else canvas.panels(len(shown), 4.2, 2.6, 2, ax)
    for each, unit in zip(axes, shown, strict=True):
        _fan(each, outlook, unit, chosen, naming.column_colours, ci_prob)
        if names is not None:
            each.set_title(canvas.label(names[unit]), fontsize=10)
    handles = [
        Line2D(
            [], [], **canvas.curve(n, naming.column_colours[part]), label=canvas.label(naming.columns[part])
        )
        for n, part in enumerate(chosen)
    ]
    canvas.finish(axes, ax is None, handles)
    return axes[0]


def plot_backtest(forecast: Forecast) -> Axes:
    """Plot the backtest's ratio of errors, and its coverage, at each horizon."""
    table = forecast.backtest.dropna(subset="ratio")
    errors, coverage = canvas.panels(2, 3.6, 2.2)
    for ax, name, mark, title in (
        (errors, "ratio", 1, "Error over that of no change"),
        (coverage, "coverage", LEVEL, f"Coverage of {LEVEL:.0%} intervals"),
    ):
        ax.plot(table.index, table[name], color=canvas.BLUE, marker="o", markersize=4)
        ax.axhline(mark, color="black", linestyle=":", linewidth=1)
        ax.set_title(title, fontsize=10)
        ax.set_xlabel("Steps ahead", fontsize=9)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set_ylim(0, 1.08 * max(1, table[name].max()))
    coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return errors
