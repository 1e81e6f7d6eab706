"""The flow diagram from predictor parts to response parts."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from bayescoda.core.errors import InputError
from bayescoda.display import canvas
from bayescoda.display.canvas import label
from bayescoda.display.plots import flows_of
from bayescoda.display.views import view_of
from bayescoda.simplex.arrays import Array

_MOST_PARTS = 60


def _tops(sizes: Array, line: float, height: float) -> Array:
    """Where each node starts. Each gets a slot no lower than a line of text, so labels never meet."""
    slots = np.maximum(sizes, line)
    slots += (height - slots.sum()) / len(slots)
    return np.cumsum(slots) - (slots + sizes) / 2


def plot_flow(fit: Any, *, labels: Any = None, colours: Any = None, ax: Any = None) -> Any:
    """Where the average predictor goes: each band is a part's mean share times its coefficient.

    With yields, it is the share of y that the part gives.

    For a result of ``transfers``, each band is a number of people. Returns the axes.

    Examples
    --------
    >>> ax = bc.plot_flow(bc.scls(data=bc.examples.education(), y="father_*", x="mother_*"))
    """
    fit, people = view_of(fit).flows()
    fit, _ = canvas.fit_and_bootstrap(fit, None)
    layout = fit.layout
    naming = canvas.naming_of(fit.layout, labels, colours)
    if max(layout.shape) > _MOST_PARTS:
        raise InputError(f"A flow diagram has room for {_MOST_PARTS} parts a side. Pool small parts first.")
    flows = flows_of(fit) if people is None else people / people.sum()
    sizes = flows.sum(axis=1), flows.sum(axis=0)

    def amount(share: float) -> str:
        return f"{share:.1%}" if people is None else f"({share * people.sum():,.0f})"

    names = [
        [f"{label(name)}  {amount(size)}" for name, size in zip(*side, strict=True)]
        for side in zip((naming.rows, naming.columns), sizes, strict=True)
    ]
    line = 0.065
    height = max(np.maximum(side, line).sum() + 0.02 * len(side) for side in sizes)
    ax = canvas.axes(ax, 4.2 + sum(map(canvas.inches, names)), 2.6 * height + 0.3)
    left, right = (_tops(side, line, height) for side in sizes)
    starts = left[:, None] + flows.cumsum(axis=1) - flows
    ends = right + flows.cumsum(axis=0) - flows
    along = np.linspace(0, 1, 25)
    bands = []
    inks = []
    row_colours = naming.row_colours
    for j, k in np.argwhere(flows > 1e-4):
        edge = starts[j, k] + (ends[j, k] - starts[j, k]) * (1 - np.cos(np.pi * along)) / 2
        bands.append(np.r_[np.c_[along, edge], np.c_[along, edge + flows[j, k]][::-1]])
        inks.append(row_colours[j])
    ax.add_collection(PolyCollection(bands, facecolors=inks, alpha=0.55, linewidths=0))
    ax.bar(-0.015, sizes[0], 0.03, left, color=row_colours)
    ax.bar(1.015, sizes[1], 0.03, right, color=naming.column_colours)
    ax.set(xlim=(-0.03, 1.03), ylim=(height, 0), xticks=[], frame_on=False)
    ax.set_yticks(left + sizes[0] / 2, names[0])
    for title, place in zip(naming.titles, ("left", "right"), strict=True):
        ax.set_title(label(title), loc=place, size=10, weight="bold")
    other = ax.secondary_yaxis("right", frame_on=False)
    other.set_yticks(right + sizes[1] / 2, names[1])
    for side in (ax, other):
        side.tick_params(length=0, labelsize=9)
    return ax
