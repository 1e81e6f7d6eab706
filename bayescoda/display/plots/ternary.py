"""Rows of B in the triangle, with their regions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mpltern
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.spatial.distance import cdist
from scipy.special import entr

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.core.rounding import percent
from bayescoda.display.plots import canvas
from bayescoda.display.plots.canvas import BLUE, RED, Colours, Drawable, Labels, Names, Panels, Record, label
from bayescoda.display.plots.fits import largest_parts
from bayescoda.display.plots.intervals import plot_forest
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.point.summaries import against_rest
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from mpltern.ternary import TernaryAxes


MOST_PANELS = 24
_ROOM = 0.06  # around the points of a zoomed triangle, as a share of its side
_LEAST_ROOM = 0.001
_GRID = 40  # steps along a side, for the contours of entropy and the places of numbers
# A small panel's cell in the figure, in inches.
_CELL_WIDTH = 3.2
_CELL_HEIGHT = 3.3
# A row's number stands so far from every other and from every point, as a share of the triangle's side.
_CLEARANCE = 0.07


@dataclass(frozen=True)
class _Scene:
    """What is drawn for every row of B: a fit, any bootstrap of it, and the options that they share."""

    fit: Record
    bootstrap: Bootstrap | None
    ci_prob: float
    entropy: bool

    @property
    def point(self) -> PointEstimate:
        return canvas.point_of(self.fit, self.bootstrap)

    def draw(
        self,
        ax: TernaryAxes,
        row: int,
        parts: list[Hashable],
        ink: ColorType,
        other_ink: ColorType,
    ) -> Array:
        """Draw one row, and return the (points, 3) shares drawn. The point estimate has ``other_ink``."""
        layout = self.fit.layout
        key = layout.row_keys[row]
        drawn = []

        def mark(fit: Record, marker: str, **style: ColorType) -> None:
            drawn.append(against_rest(layout, fit.coefficients[[row]], parts)[0])
            ax.plot(*drawn[-1].T, marker, ms=4, clip_on=False, zorder=5, **style)

        if not isinstance(self.fit, PointEstimate):
            drawn.append(self.fit.region(key, ci_prob=self.ci_prob, parts=parts).outline())
            ax.fill(*drawn[-1].T, facecolor=(ink, 0.25), edgecolor=ink, lw=1)
            mark(self.fit, "o", color=ink)
        if self.bootstrap is not None and np.isfinite(self.bootstrap.draws[:, row]).any():
            drawn.append(self.bootstrap.region(key, ci_prob=self.ci_prob, parts=parts).outline())
            ax.plot(*drawn[-1].T, "--", color=other_ink, lw=1.2)
        mark(self.point, "D", color=other_ink, mfc="white")
        return np.vstack(drawn)

    def key(self, ink: str, other_ink: str) -> list[Artist]:
        """Return the legend's entries for what ``draw`` draws."""
        level = percent(self.ci_prob)
        handles: list[Artist] = []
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
    """Return lower limits of the three shares, for a triangle that holds the points with some room."""
    floors = points.min(axis=0)
    return np.maximum(floors - max(_ROOM * (1 - floors.sum()), _LEAST_ROOM), 0)


def _grid() -> Array:
    """Return evenly spaced points of the triangle, as (points, 3) shares."""
    first, second = np.triu_indices(_GRID + 1)
    return np.c_[first, second - first, _GRID - second] / _GRID


def _frame(ax: TernaryAxes, names: list[str], floors: Array, entropy: bool, small: bool) -> None:
    """Cut the triangle down to the lower limits ``floors``, and add its labels, grid and any contours."""
    side = 1 - floors.sum()
    if entropy:
        grid = floors + side * _grid()
        levels = np.linspace(0.2, 1, 5)
        ax.tricontour(*grid.T, entr(grid).sum(axis=1), levels, colors="0.55", linewidths=0.6, zorder=0)
    ax.set_ternary_min(*floors)
    for axis, name in zip((ax.taxis, ax.laxis, ax.raxis), names, strict=True):
        axis.set_label_text(label(name, 24), size=9 if small else 10)
        axis.set_label_position("tick1")
        axis.set_major_locator(MaxNLocator(4 if small and side < 1 else 5, steps=[1, 2, 5, 10]))
    ax.tick_params(labelsize=7.5 if small else 9, labelrotation="horizontal")
    ax.grid(color="0.92", lw=0.6)
    ax.set_axisbelow(True)


def _number_rows(ax: TernaryAxes, centres: Array, others: Array, floors: Array) -> None:
    """Join each row's number to its centre by a line, in the nearest place that is clear.

    ``centres`` and ``others``, the rows' point estimates, are (rows, 3) shares. A row's two are joined too.
    """
    corners = np.array([[0.5, np.sqrt(0.75)], [0, 0], [1, 0]])  # top, left and right, with sides of 1
    side = 1 - floors.sum()
    starts, ends = ((shares - floors) / side @ corners for shares in (centres, others))
    grid = _grid()
    places = grid[grid.min(axis=1) > _CLEARANCE / 2] @ corners
    clearance = cdist(places, np.vstack([starts, ends])).min(axis=1)
    in_axes = [1, 1 / corners[0, 1]]
    for number, (start, end) in enumerate(zip(starts, ends, strict=True), 1):
        crowding = np.maximum(_CLEARANCE - clearance, 0)
        place = places[np.argmin(np.linalg.norm(places - start, axis=1) + 100 * crowding)]
        clearance = np.minimum(clearance, np.linalg.norm(places - place, axis=1))
        line = {"arrowstyle": "-", "color": "0.2", "lw": 0.4, "shrinkA": 0, "shrinkB": 2}
        style = {"size": 7.5, "ha": "center", "va": "center", "zorder": 6, "arrowprops": line}
        halo = {"boxstyle": "circle,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.85}
        ax.annotate(str(number), start * in_axes, place * in_axes, ax.transAxes, bbox=halo, **style)
        ax.plot(*(np.array([start, end]) * in_axes).T, ":", color="0.3", lw=0.7, transform=ax.transAxes)


def _triangles(count: int) -> list[TernaryAxes]:
    """Return panels at fixed places, since Matplotlib's layout engines misjudge the labels of a triangle."""
    across = min(count, 3 if count <= 12 else 4)
    down = -(-count // across)
    width = max(_CELL_WIDTH * across, 5)
    height = _CELL_HEIGHT * down + 0.55
    whole = canvas.figure(width, height, "none")
    margin = (width - _CELL_WIDTH * across) / 2
    boxes = [
        (margin + 0.45 + _CELL_WIDTH * (k % across), height - 2.65 - _CELL_HEIGHT * (k // across), 2.3, 2)
        for k in range(count)
    ]
    return [whole.add_axes(tuple(np.divide(box, [width, height] * 2)), projection="ternary") for box in boxes]


def plot_ternary(
    fit: Drawable,
    *,
    bootstrap: Bootstrap | None = None,
    rows: Names | None = None,
    parts: Names | None = None,
    ci_prob: float = 0.95,
    entropy: bool = False,
    zoom: bool = False,
    labels: Labels | None = None,
    colours: Colours | None = None,
    ax: Panels | None = None,
) -> Axes | Figure:
    """Each row of B with its credible region, the SCLS point and, if given, its bootstrap region.

    Rows in one triangle are numbered. A response with two parts has no triangle, and gets intervals instead.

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
        Give each row its own panel, cut down to its regions. With one ``ax``, zoom to all the rows at once.
    labels, colours : mapping, optional
        As for ``write_report``.
    ax : mpltern axes, optional
        With ``zoom``, an array of them gives each row its own.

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
            ax=None if ax is None else canvas.axes(ax, 0, 0),
        )
    if parts is not None and len(against_rest(layout, np.ones(len(response)), parts)[1]) != 3:
        raise InputError("parts: name two response parts, to set against the rest.")
    if ax is not None and not all(
        isinstance(each, mpltern.ternary.TernaryAxes) for each in canvas.listed(ax)
    ):
        raise InputError("ax: must be ternary. Import mpltern, and use add_subplot(projection='ternary').")

    def corners(largest: Iterable[int]) -> tuple[list[Hashable], list[str]]:
        """Return the parts to set against the rest, and the three corners' labels."""
        shown: list[Hashable]
        if parts is not None:
            shown = list(parts)
        else:
            shown = list(response) if len(response) == 3 else [response[k] for k in largest]
        _, names = against_rest(layout, np.ones(len(response)), shown)
        return shown, [naming.response.label(name) for name in names]

    own = ax is None
    if zoom and not isinstance(ax, mpltern.ternary.TernaryAxes):
        if len(chosen) > MOST_PANELS:
            raise InputError(f"zoom: has room for {MOST_PANELS} panels. Choose some with rows=.")
        panels = _triangles(len(chosen)) if own else canvas.given(ax, len(chosen))
        for panel, row in zip(panels, chosen, strict=True):
            shown, names = corners(np.argsort(-fit.coefficients[row])[:2])
            ink = BLUE if colours is None else naming.row_colours[row]
            floors = _floors(scene.draw(panel, row, shown, ink, RED))
            _frame(panel, names, floors, entropy, small=True)
            title = ": ".join(filter(None, [naming.titles[0], naming.rows[row]]))
            panel.set_title(label(title), size=10, weight="bold", y=1.13)
        canvas.finish(panels, own, scene.key(BLUE, RED))
        return canvas.figure_of(panels[0])

    shown, names = corners(largest_parts(fit, 2))
    if own:
        ax = canvas.figure(7, 5.4 + 0.09 * len(chosen)).add_subplot(projection="ternary")
    (triangle,) = canvas.given(ax, 1)
    numbered = 1 < len(chosen) <= MOST_PANELS
    most = canvas.letters(ax, 0.35, naming.rows)
    points = []
    handles: list[Artist] = []
    for number, row in enumerate(chosen, 1):
        ink = naming.row_colours[row]
        points.append(scene.draw(triangle, row, shown, ink, ink))
        name = label(naming.rows[row], most)
        handles.append(Patch(fc=(ink, 0.4), ec=ink, label=f"{number}. {name}" if numbered else name))
    floors = _floors(np.vstack(points)) if zoom else np.zeros(3)
    _frame(triangle, names, floors, entropy, small=canvas.is_narrow(triangle))
    if numbered:
        centres, others = (
            against_rest(layout, each.coefficients[chosen], shown)[0] for each in (fit, scene.point)
        )
        _number_rows(triangle, centres, others, floors)
    canvas.finish(triangle, own, handles + scene.key("0.3", "0.3"))
    return triangle
