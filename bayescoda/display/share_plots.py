"""Each sample's shares, from ``invert``."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.display import canvas

_MOST_ROWS = 40
_MOST_PARTS = 12


def _names(table: pd.DataFrame, parts: Any) -> list[str]:
    names = list(table["mean"].columns)
    if parts is None:
        return [name for name in names if name in table["mean"].mean().nlargest(_MOST_PARTS)]
    wanted = list(parts) if np.iterable(parts) and not isinstance(parts, str) else [parts]
    if not wanted:
        raise InputError("parts: is empty. Leave it out to show the largest.")
    return [names[find(part, names, "parts", "part of x")] for part in wanted]


def plot_shares(inverted: pd.DataFrame, *, parts: Any = None, labels: Any = None, colours: Any = None) -> Any:
    """Each row's shares as points with their intervals, in a panel for each part. Returns the first axes.

    ``inverted`` is a table from ``invert``, or some of its rows. The first 40 rows are shown, and by default
    the 12 largest parts.

    Examples
    --------
    >>> signature = bc.from_matrix([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]])
    >>> bc.plot_shares(signature.invert(y=[[40, 15, 45], [60, 20, 20]])).get_title()
    'x1'
    """
    if not isinstance(inverted, pd.DataFrame) or any(
        end not in inverted for end in ("mean", "lower", "upper")
    ):
        raise InputError("inverted: must be a table from invert, with its means and intervals.")
    if inverted.empty:
        raise InputError("inverted: has no rows.")
    shown = inverted.head(_MOST_ROWS)
    names = _names(inverted, parts)
    naming = canvas.naming_of(list(inverted["mean"].columns), labels, colours)
    inks = dict(zip(naming.response.parts, naming.column_colours, strict=True))
    samples = [
        canvas.label(" ".join(map(str, key)) if isinstance(key, tuple) else key, 24) for key in shown.index
    ]
    across = min(len(names), 4)
    places = np.arange(len(shown))
    axes = canvas.panels(len(names), 2 + canvas.inches(samples) / across, 0.6 + 0.19 * len(shown), across)
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        ax.hlines(
            places, shown["lower"][name], shown["upper"][name], color=inks[name], linewidth=2, alpha=0.6
        )
        ax.plot(shown["mean"][name], places, "o", color=inks[name], markersize=4, clip_on=False)
        ax.set_yticks(places, samples if k % across == 0 else [""] * len(samples))
        ax.set(xlim=(0, min(1.1 * shown["upper"][name].max() + 1e-4, 1)), ylim=(len(shown) - 0.5, -0.5))
        ax.set_title(canvas.label(naming.response.label(name), 24), fontsize=10)
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.locator_params(axis="x", nbins=3)
        ax.grid(axis="y", color="#eeeeee")
        ax.set_axisbelow(True)
    if len(inverted) > len(shown):
        axes[0].figure.supxlabel(f"The first {len(shown)} of {len(inverted):,} rows", fontsize=9)
    return axes[0]
