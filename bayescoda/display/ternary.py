"""Rows of B in the triangle, with their regions."""

from dataclasses import dataclass
from typing import Any

import mpltern
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.special import entr

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.display.plots import largest_parts, plot_forest
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.point.summaries import against_rest
from bayescoda.simplex.arrays import Array

MOST_PANELS = 24
_CLEAR_COLOURS = 8  # past so many rows, hatching helps to tell them apart


@dataclass(frozen=True)
class _Scene:
    fit: Any
    bootstrap: Any
    ci_prob: float
    entropy: bool

    @property
    def point(self) -> PointEstimate:
        return canvas.point_of(self.fit, self.bootstrap)

    def draw(self, ax: Any, row: int, parts: list[str], ink: str, other_ink: str, hatch: str = "") -> Array:
        """Draw one row, and return every point that was drawn."""
        layout = self.fit.layout
        key = layout.row_keys[row]
        drawn = []

        def mark(fit: Any, marker: str, **style: Any) -> None:
            drawn.append(against_rest(layout, fit.coefficients[[row]], parts)[0])
            ax.plot(*drawn[-1].T, marker, ms=5, clip_on=False, zorder=5, **style)

        if not isinstance(self.fit, PointEstimate):
            drawn.append(self.fit.region(key, ci_prob=self.ci_prob, parts=parts).outline())
            ax.fill(*drawn[-1].T, facecolor=(ink, 0.25), edgecolor=ink, lw=1, hatch=hatch)
            mark(self.fit, "o", color=ink)
        if self.bootstrap is not None and np.isfinite(self.bootstrap.draws[:, row]).any():
            drawn.append(self.bootstrap.region(key, ci_prob=self.ci_prob, parts=parts).outline())
            ax.plot(*drawn[-1].T, "--", color=other_ink, lw=1.2)
        mark(self.point, "D", color=other_ink, mfc="white")
        return np.vstack(drawn)

    def key(self, ink: str, other_ink: str) -> list[Any]:
        level = f"{100 * self.ci_prob:g}%"
        handles = list[Any]()
        if not isinstance(self.fit, PointEstimate):
            handles.append(Line2D([], [], color=ink, marker="o", ls="", label="Posterior mean"))
            handles.append(Patch(facecolor=(ink, 0.25), edgecolor=ink, label=f"{level} credible region"))
        title = METHODS[self.point.method].title
        handles.append(Line2D([], [], color=other_ink, marker="D", mfc="white", ls="", label=title))
        if self.bootstrap is not None:
            handles.append(Line2D([], [], color=other_ink, ls="--", label=f"{level} bootstrap region"))
        if self.entropy:
            handles.append(Line2D([], [], color="0.55", lw=0.6, label="Entropy 0.2, 0.4, …, 1"))
        return handles


def _floors(points: Array) -> Array:
    """Lower limits of the three shares, for a triangle that holds the points with some room."""
    floors = points.min(axis=0)
    return np.maximum(floors - max(0.06 * (1 - floors.sum()), 0.001), 0)


def _frame(ax: Any, names: list[str], floors: Array, entropy: bool, small: bool) -> None:
    side = 1 - floors.sum()
    if entropy:
        first, second = np.triu_indices(41)
        grid = floors + side * np.c_[first, second - first, 40 - second] / 40
        levels = np.linspace(0.2, 1, 5)
        ax.tricontour(*grid.T, entr(grid).sum(axis=1), levels, colors="0.55", linewidths=0.6, zorder=0)
    ax.set_ternary_min(*floors)
    for axis, name in zip((ax.taxis, ax.laxis, ax.raxis), names, strict=True):
        axis.set_label_text(label(name, 24), size=9 if small else 10)
        axis.set_label_position("tick1")
        axis.set_major_locator(MaxNLocator(4 if small else 5, steps=[1, 2, 5, 10]))
    ax.tick_params(labelsize=7.5 if small else 9, labelrotation="horizontal")
    ax.grid(color="0.92", lw=0.6)
    ax.set_axisbelow(True)


def _triangles(count: int) -> list[Any]:
    """Panels at fixed places, since Matplotlib's layout engines misjudge the labels of a triangle."""
    across = min(count, 3 if count <= 12 else 4)
    down = -(-count // across)
    width = max(3.2 * across, 5)
    height = 3.3 * down + 0.55
    whole = canvas.figure(width, height, "none")
    margin = (width - 3.2 * across) / 2
    boxes = [
        (margin + 0.45 + 3.2 * (k % across), height - 2.65 - 3.3 * (k // across), 2.3, 2)
        for k in range(count)
    ]
    return [whole.add_axes(tuple(np.divide(box, [width, height] * 2)), projection="ternary") for box in boxes]


def plot_ternary(
    fit: Any,
    *,
    bootstrap: Any = None,
    rows: Any = None,
    parts: Any = None,
    ci_prob: float = 0.95,
    entropy: bool = False,
    zoom: bool = False,
    labels: Any = None,
    colours: Any = None,
    ax: Any = None,
) -> Any:
    """Each row of B with its credible region, the SCLS point and, if given, its bootstrap region.

    A response with two parts has no triangle, and gets intervals instead.

    Parameters
    ----------
    fit : BayesFit, PointFit or Bootstrap
    bootstrap : Bootstrap, optional
    rows : list of str, optional
        The predictor parts to show; by default all.
    parts : list of two str, optional
        Response parts to set against the rest; by default the two largest.
    ci_prob : float
    entropy : bool
        Add contours of the entropy of the three shares shown.
    zoom : bool
        Give each row its own panel, cut down to its regions. With ``ax``, zoom to all the rows at once.
    labels, colours : mapping, optional
        As for ``write_report``.
    ax : mpltern axes, optional

    Returns
    -------
    The axes or, when zoomed into panels, their figure.

    Examples
    --------
    >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> ax = bc.plot_ternary(fit, entropy=True)
    """
    fit, bootstrap = canvas.fit_and_bootstrap(fit, bootstrap)
    layout = fit.layout
    scene = _Scene(fit, bootstrap, probability("ci_prob", ci_prob), entropy)
    response = layout.response.parts
    chosen = canvas.chosen_rows(layout, rows)
    naming = canvas.naming_of(layout, labels, colours)
    if len(response) == 2:
        return plot_forest(
            fit,
            bootstrap=bootstrap,
            rows=rows,
            parts=parts or response[0],
            ci_prob=ci_prob,
            labels=labels,
            ax=ax,
        )
    if parts is not None and len(against_rest(layout, np.ones(len(response)), parts)[1]) != 3:
        raise InputError("parts: name two response parts, to set against the rest.")
    if ax is not None and not isinstance(ax, mpltern.ternary.TernaryAxes):
        raise InputError("ax: must be ternary. Import mpltern, and use add_subplot(projection='ternary').")

    def corners(largest: Any) -> tuple[list[str], list[str]]:
        shown = list(
            parts if parts is not None else response if len(response) == 3 else np.take(response, largest)
        )
        return shown, list(map(naming.response.label, against_rest(layout, np.ones(len(response)), shown)[1]))

    if zoom and ax is None:
        if len(chosen) > MOST_PANELS:
            raise InputError(f"zoom: has room for {MOST_PANELS} panels. Choose some with rows=.")
        panels = _triangles(len(chosen))
        for panel, row in zip(panels, chosen, strict=True):
            shown, names = corners(np.argsort(-fit.coefficients[row])[:2])
            ink = BLUE if colours is None else naming.row_colours[row]
            _frame(panel, names, _floors(scene.draw(panel, row, shown, ink, RED)), entropy, small=True)
            title = ": ".join(filter(None, [naming.titles[0], naming.rows[row]]))
            panel.set_title(label(title), size=10, weight="bold", y=1.13)
        canvas.legend_below(panels[0], scene.key(BLUE, RED), True)
        return panels[0].figure

    own = ax is None
    (shown, names) = corners(largest_parts(fit, 2))
    ax = canvas.figure(7, 5.4 + 0.09 * len(chosen)).add_subplot(projection="ternary") if own else ax
    points = []
    handles = []
    for k, row in enumerate(chosen):
        ink = naming.row_colours[row]
        hatch = ("", "///", "...", "xxx")[k // _CLEAR_COLOURS % 4]
        points.append(scene.draw(ax, row, shown, ink, ink, hatch))
        handles.append(Patch(fc=(ink, 0.4), ec=ink, hatch=hatch, label=label(naming.rows[row])))
    _frame(ax, names, _floors(np.vstack(points)) if zoom else np.zeros(3), entropy, small=False)
    canvas.legend_below(ax, handles + scene.key("0.3", "0.3"), own)
    return ax
