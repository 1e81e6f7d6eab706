"""Plots of an election night's projection, for its report."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayescoda.display.plots import canvas
from bayescoda.tasks.election.messages import naming_of
from bayescoda.tasks.election.result import Projection, night_of

_MOST_PARTIES = 10
_PARTIES_WITH_SEATS = 3  # the most whose histograms share one plot
_LEAD_BINS = 50
_SEAT_BINS = 120  # about so many span all the seats


def _colour(result: Projection, part: str) -> str:
    return naming_of(night_of(result)).column_colours[night_of(result).parts.index(part)]


def _label(result: Projection, part: str) -> str:
    return canvas.label(naming_of(night_of(result)).response.label(part))


def plot_shares(result: Projection) -> Axes:
    """Plot each party's final share as a bar, with its interval and its share so far."""
    summary = result.summary().dropna()
    so_far = summary["counted"] / summary["counted"].sum()
    shown = summary.nlargest(_MOST_PARTIES, "share")[::-1]
    ax = canvas.axes(None, 7, 1.2 + 0.4 * len(shown))
    places = np.arange(len(shown))
    ax.barh(places, shown["share"], 0.6, color=[_colour(result, part) for part in shown.index], alpha=0.6)
    ax.hlines(places, shown["share_lower"], shown["share_upper"], color="black", linewidth=2)
    ax.plot(so_far[shown.index], places, "D", color="white", markeredgecolor="black", markersize=5)
    ax.set_yticks(places, [_label(result, part) for part in shown.index])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    handles = [
        Line2D([], [], color="black", linewidth=2, label="95% interval of the final share"),
        Line2D(
            [], [], marker="D", color="white", markeredgecolor="black", markersize=5, label="share so far"
        ),
    ]
    canvas.finish(ax, True, handles)
    return ax


def plot_lead(result: Projection, a: str, b: str) -> Axes:
    """Plot a histogram of the final lead of ``a`` over ``b``, in the colour of whichever is ahead."""
    night = night_of(result)
    draws = result.draws
    valid = draws.values[:, ~night.non_voters].sum(axis=1)
    lead = 100 * (draws.sel(y_part=a) - draws.sel(y_part=b)).values / valid
    ax = canvas.axes(None, 7, 2.4)
    step = max(np.ptp(np.r_[lead, 0]) / _LEAD_BINS, 1e-6)
    edges = step * np.arange(np.floor(lead.min() / step), np.ceil(lead.max() / step) + 2)
    for part, values in ((a, lead[lead > 0]), (b, lead[lead <= 0])):
        ax.hist(values, edges.tolist(), color=_colour(result, part), alpha=0.7)
    ax.axvline(0, color="black", linewidth=1)
    ax.set_xlabel(f"The final lead of {_label(result, a)} over {_label(result, b)}, in points", fontsize=9)
    ax.spines["left"].set_visible(False)
    ax.set_yticks([])
    return ax


def plot_seats(result: Projection) -> Axes:
    """Plot the chance of each number of seats for the largest parties, with a line at a majority."""
    chances = result.seat_distribution()
    seats = result.seats()["mean"]
    ax = canvas.axes(None, 7, 2.8)
    width = max(round(seats.sum() / _SEAT_BINS), 1)
    centres = chances.index // width * width + (width - 1) / 2
    for part in seats[seats > 0].nlargest(_PARTIES_WITH_SEATS).index:
        binned = chances[part].groupby(centres).sum()
        colour = _colour(result, part)
        ax.bar(binned.index, binned, 0.9 * width, color=colour, alpha=0.6, label=_label(result, part))
    ax.axvline(round(seats.sum()) // 2 + 0.5, color="black", linestyle=":", label="a majority")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("Seats", fontsize=9)
    canvas.finish(ax, True, ax.get_legend_handles_labels()[0])
    return ax
