"""Plots of a table of individuals."""

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from bayescoda.core.errors import InputError
from bayescoda.core.rounding import percent
from bayescoda.display.plots import canvas
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, close, largest, spaced
from bayescoda.tasks.transfers.groups import Groups
from bayescoda.tasks.transfers.margins import unit_bounds
from bayescoda.tasks.transfers.messages import has_proved_bounds, has_proved_lines
from bayescoda.tasks.transfers.result import Transfers, ensemble_of, groups_of

_MOST_PANELS = 12
_MOST_CURVES = 8  # the largest groups, in a panel of densities
_MOST_UNITS = 200
_GRID = np.linspace(0, 1, 401)
_LEAST_BANDWIDTH = 0.004  # a share that the margins fix is drawn as a narrow peak


def _refuse_other(result: object) -> None:
    if not isinstance(result, Transfers):
        raise InputError(f"result: must come from bc.transfers, not be a {type(result).__name__}.")


def _candidate(voters: Groups, part: Hashable | None) -> int:
    """Return the position of the named candidate, or by default that of the first."""
    return 0 if part is None else voters.layout.column(part, "part")


def _largest(sizes: Array, most: int) -> list[int]:
    """Return the positions of the ``most`` largest of the sizes above zero, in their own order."""
    return [k for k in largest(sizes, most) if sizes[k] > 0]


def plot_sensitivity(
    result: Transfers,
    *,
    ci_prob: float = 0.95,
    labels: Mapping[str, str] | None = None,
    ax: canvas.Panels | None = None,
) -> Figure:
    """Plot the largest cells of ``transfers`` against the assumed association. Returns the figure.

    There is a panel for each cell, up to 12. One ``ax`` is divided into them.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
    >>> figure = bc.plot_sensitivity(bc.transfers(y=y, x=x, random_seed=1))
    """
    _refuse_other(result)
    curves = result.sensitivity()
    summary = result.summary(ci_prob=ci_prob)
    chosen = _largest(summary["mean"].to_numpy(), _MOST_PANELS)
    naming = canvas.naming_of(record_of(result.forward).layout, labels)
    proved = has_proved_bounds(result)
    own = ax is None
    axes = canvas.panels(len(chosen), 2.8, 2.0, ax=ax)
    for ax, cell in zip(axes, chosen, strict=True):
        row = summary.iloc[cell]
        ax.axhspan(row["lower"], row["upper"], color=canvas.BLUE, alpha=0.15, linewidth=0)
        for end in ("bound_lower", "bound_upper") if proved else ():
            ax.axhline(row[end], color="0.4", linestyle=":")
        ax.plot(curves.columns, curves.iloc[cell], color=canvas.BLUE, marker="o", markersize=3)
        j, k = divmod(cell, len(naming.columns))
        ax.set_title(canvas.arrow(naming, j, k, 18), fontsize=9)
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    across = sum(np.isclose(each.get_position().y0, axes[0].get_position().y0) for each in axes)
    for ax in axes[-across:]:
        ax.set_xlabel("Assumed association", size=9)
    handles = [
        Line2D([], [], color=canvas.BLUE, marker="o", markersize=3, label="expected people"),
        Patch(color=canvas.BLUE, alpha=0.15, label=f"reported {percent(ci_prob)} interval"),
        Line2D([], [], color="0.4", linestyle=":", label="bounds"),
    ]
    canvas.finish(axes, own, handles if proved else handles[:-1])
    return canvas.figure_of(axes[0])


def _density(shares: Array) -> Array:
    """Return a kernel density of draws on the ``_GRID``, reflected at 0 and 1, with Scott's bandwidth."""
    bandwidth = max(shares.std() * len(shares) ** -0.2, _LEAST_BANDWIDTH)
    distances = (_GRID[:, None] - np.r_[shares, -shares, 2 - shares]) / bandwidth
    return np.exp(-(distances**2) / 2).sum(axis=1) / (len(shares) * bandwidth * np.sqrt(2 * np.pi))


def plot_support(
    result: Transfers,
    *,
    parts: canvas.Names | None = None,
    labels: canvas.Labels | None = None,
    colours: canvas.Colours | None = None,
    ax: canvas.Panels | None = None,
) -> Figure:
    """The density of each group's support among voters, in a panel for each candidate. Returns the figure.

    It shows the 8 largest groups, and by default the 12 largest ``parts``. One ``ax`` is divided into panels.

    Examples
    --------
    >>> city = bc.examples.city(30)
    >>> votes = bc.transfers(data=city, x="adults_*", y="votes_*", non_voters=True, random_seed=1)
    >>> figure = bc.plot_support(votes)
    """
    _refuse_other(result)
    voters = groups_of(result).among("voters")
    people = voters.people.mean(axis=0)
    naming = canvas.naming_of(voters.layout, labels, colours)
    chosen = (
        canvas.chosen_parts(voters.layout, parts)
        if parts is not None
        else _largest(people.sum(axis=0), _MOST_PANELS)
    )
    own = ax is None
    axes = canvas.panels(len(chosen), 3.2, 2.1, ax=ax)
    for panel, k in zip(axes, chosen, strict=True):
        handles = []
        for number, j in enumerate(_largest(people.sum(axis=1), _MOST_CURVES)):
            ink = naming.row_colours[j]
            density = _density(voters.shares[:, j, k])
            shown = np.where(density > 1e-3 * density.max(), density, np.nan)
            panel.fill_between(_GRID, shown, color=ink, alpha=0.15, linewidth=0)
            style = canvas.curve(number, ink)
            style["markevery"] = [int(density.argmax())]
            handles += panel.plot(_GRID, shown, **style, label=canvas.label(naming.rows[j]))
        panel.set(xlim=(0, 1), ylim=(0, None), yticks=[], xlabel="Support among voters")
        panel.spines["left"].set_visible(False)
        panel.set_title(canvas.label(naming.columns[k], 24), fontsize=10)
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    canvas.finish(axes, own, handles)
    return canvas.figure_of(axes[0])


def plot_units(
    result: Transfers,
    *,
    part: Hashable | None = None,
    ci_prob: float = 0.95,
    labels: canvas.Labels | None = None,
    colours: canvas.Colours | None = None,
    ax: canvas.Panels | None = None,
) -> Figure:
    """Each unit's support for a candidate, with its interval, in a panel for each group. Returns the figure.

    The horizontal axis is the group's share of the unit, since a unit says most about its main group. The
    dashed line is the support in all the units. ``part`` is by default the first candidate. At most 200
    units are shown, evenly spread over the table's rows.

    Examples
    --------
    >>> city = bc.examples.city(30)
    >>> votes = bc.transfers(data=city, x="adults_*", y="votes_*", non_voters=True, random_seed=1)
    >>> figure = bc.plot_units(votes, part="votes_ash")
    """
    _refuse_other(result)
    groups = groups_of(result)
    voters = groups.among("voters")
    k = _candidate(voters, part)
    naming = canvas.naming_of(voters.layout, labels, colours)
    x = ensemble_of(result).x
    units = spaced(len(x), _MOST_UNITS)
    table = result.units(among="voters", ci_prob=ci_prob)[["share", "share_lower", "share_upper"]]
    shares = table.to_numpy().reshape(len(x), *voters.layout.shape, -1)[units, :, k]
    chosen = _largest(x.sum(axis=0), _MOST_PANELS)
    own = ax is None
    axes = canvas.panels(len(chosen), 3.2, 2.4, ax=ax)
    for panel, j in zip(axes, chosen, strict=True):
        ink = naming.row_colours[j]
        places = close(x)[units, j]
        mean, lower, upper = shares[:, j].T
        panel.vlines(places, lower, upper, color=ink, alpha=0.35, linewidth=0.8)
        panel.plot(places, mean, "o", color=ink, markersize=2)
        panel.axhline(voters.shares[:, j, k].mean(), color="0.3", linestyle="--", linewidth=0.8)
        panel.set(xlim=(0, 1), ylim=(0, 1))
        panel.set_title(canvas.label(naming.rows[j], 24), fontsize=10)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    up = f"Support for {canvas.label(naming.columns[k])}, {percent(ci_prob)} interval"
    canvas.finish(axes, own, x="The group's share of the unit", y=up)
    return canvas.figure_of(axes[0])


def plot_tomography(
    result: Transfers,
    *,
    part: Hashable | None = None,
    labels: canvas.Labels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """King's tomography plot of two groups: the shares that each unit's counts allow. Returns the axes.

    The axes are the shares of all of each group's people, voters or not, who are in the ``part`` of y: by
    default its first. The dots are the units' estimates, and the cross is that of them all. At most 200
    units are shown. A unit that has only one of the groups has no line. If counts were rescaled
    or made from shares, the legend says that the lines are no proof.

    Examples
    --------
    >>> city = bc.examples.city(30)
    >>> votes = bc.transfers(data=city, x="adults_*", y="votes_*", non_voters=True, random_seed=1)
    >>> ax = bc.plot_tomography(votes)
    """
    _refuse_other(result)
    groups = groups_of(result)
    layout = groups.layout
    if layout.shape[0] != 2:
        raise InputError(
            f"A tomography plot is of two groups, and x has {layout.shape[0]} parts. Pool the others."
        )
    k = _candidate(groups, part)
    naming = canvas.naming_of(layout, labels)
    ensemble = ensemble_of(result)
    mixed = np.flatnonzero(ensemble.x.all(axis=1))
    some = ensemble.of_units(mixed[spaced(len(mixed), _MOST_UNITS)])
    least, most = (people[..., k] / some.x for people in unit_bounds(some.x, some.y, some.free))
    ends = np.stack([np.c_[least[:, 0], most[:, 1]], np.c_[most[:, 0], least[:, 1]]], axis=1)
    estimates = np.reshape([tables[..., k].mean(axis=0) for tables in some.unit_tables()], (-1, 2)) / some.x
    own = ax is None
    ax = canvas.axes(ax, 4.6, 4.8)
    ax.add_collection(LineCollection(list(ends), colors="0.6", linewidths=0.5))
    allowed = "what a unit allows" if has_proved_lines(result) else "assumed counts: no proof"
    handles = [Line2D([], [], color="0.6", linewidth=0.8, label=allowed)]
    handles += ax.plot(*estimates.T, "o", color=canvas.BLUE, markersize=2.5, label="its estimate")
    overall = groups.shares[..., k].mean(axis=0)
    handles += ax.plot(*overall, "X", color=canvas.RED, mec="white", markersize=10, label="all units")
    across, up = (f"Share of {canvas.label(name)}" for name in naming.rows)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel=across, ylabel=up)
    title = canvas.label(naming.columns[k])
    ax.set_title(title if groups.is_vote.all() else f"{title}, among voters and non-voters", fontsize=10)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    canvas.finish(ax, own, handles)
    return ax
