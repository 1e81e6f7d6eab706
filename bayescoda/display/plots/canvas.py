"""What the plots share: colours and markers, safe labels, and the axes that they are drawn in."""

import textwrap
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np
import pandas as pd
from matplotlib.colors import is_color_like

from bayescoda.core.errors import InputError, count_of
from bayescoda.core.process import without_collecting
from bayescoda.data.layout import Layout
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import Fit, record_of
from bayescoda.simplex.naming import COLOURS, Naming, Style, styled

with without_collecting():
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import ScaledTranslation

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.text import Text
    from matplotlib.typing import ColorType

    from bayescoda.posterior.record import Posterior

#: What a plot of a fit takes. A bootstrap stands for the fit that it resamples.
Drawable: TypeAlias = Fit | Estimate | Bootstrap
#: What lies behind a fit.
Record: TypeAlias = Union[PointEstimate, "Posterior"]
#: The name of one part, or of several.
Names: TypeAlias = str | Iterable[Hashable]
#: Where to draw a plot that has panels: one axes, or one for each panel.
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray
#: The reader's own labels and colours, by the parts' full or short names.
Labels: TypeAlias = Mapping[str, str] | pd.Series
Colours: TypeAlias = Mapping[str, "ColorType"] | pd.Series

BLUE, RED = COLOURS[:2]
#: What tells series apart in grey.
MARKERS = "oDs^vPX*"
# Sizes, in inches.
_LETTER_WIDTH = 0.075
_SMALL_LETTER_WIDTH = 0.062
_NARROW = 4.5  # a caller's axes with less room than this get small type
_LEAST_PANEL = 1.5  # the width of a panel that is cut from a caller's axes
_SLANT_ROOM = 0.22  # between the ticks of slanted labels
_LEAST_WIDTH = 5.5  # of a figure of panels
_ROOM_BELOW = 0.4  # the panels, for a legend or a shared label
_LEGEND_KEY = 0.6  # what an entry of a legend needs besides its text
_FEWEST_LETTERS = 8  # that a label is cut to
_DETACHED: ContextVar[bool] = ContextVar("detached", default=False)


def colour(k: int) -> str:
    """Return the palette's colour number k. Past its end, the colours repeat."""
    return COLOURS[k % len(COLOURS)]


def points(k: int, ink: "ColorType", size: float) -> dict[str, Any]:
    """Return the style of the points of series number k. Its marker is its own, and every other is hollow."""
    face = "white" if (k + k // len(MARKERS)) % 2 else ink
    return {"marker": MARKERS[k % len(MARKERS)], "ls": "", "color": ink, "mfc": face, "mew": 0.8, "ms": size}


def curve(k: int, ink: "ColorType") -> dict[str, Any]:
    """Return the style of curve number k, which bears the series' marker here and there."""
    return points(k, ink, 3.5) | {"ls": "-", "lw": 1.3, "markevery": (0.04 * (k % 4), 0.16)}


def read_style(labels: object, colours: object) -> Style:
    """Return the style that a caller's ``labels=`` and ``colours=`` describe, with its colours checked."""
    style = Style.read(labels, colours)
    for part, value in style.colours.items():
        if not is_color_like(value):
            raise InputError(
                f"colours: {value!r}, for {part!r}, is no colour. Give a name such as 'navy', or '#0050a0'."
            )
    return style


def refuse_unknown_parts(naming: Naming) -> None:
    """Raise an InputError if a label or a colour was given for a part that does not exist."""
    if error := next(naming.unknown_part_errors(), None):
        raise error


def naming_of(
    parts: Layout | Sequence[str], labels: Labels | None = None, colours: Colours | None = None
) -> Naming:
    """Name and colour the parts as the plot's caller asks, or else as the report being drawn does."""

    def in_force() -> Naming:
        return Naming.of_layout(parts) if isinstance(parts, Layout) else Naming.of(parts)

    if labels is None and colours is None:
        return in_force()
    with styled(read_style(labels, colours)):
        naming = in_force()
    refuse_unknown_parts(naming)
    return naming


def arrow(naming: Naming, row: int, column: int, most: int = 30) -> str:
    """Return the label of a cell of B, "row → column", with at most ``most`` letters on each side."""
    if not naming.has_x:
        return label(naming.columns[column], most)
    return f"{label(naming.rows[row], most)} → {label(naming.columns[column], most)}"


def label(text: object, most: int = 30) -> str:
    """Return a label that is short enough to place, and that Matplotlib will not read as mathematics."""
    plain = " ".join(str(text).split())
    if len(plain) > most:
        plain = f"{plain[: most // 2]}…{plain[-(most // 2 - 1) :]}"
    return "".join(c for c in plain if c.isprintable()).replace("$", r"\$")


def slanted(spacing: float) -> dict[str, Any]:
    """Return the style of labels under ticks that are so many inches apart: aslant, or else upright."""
    if spacing < _SLANT_ROOM:
        return {"rotation": 90}
    return {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}


def inches(labels: Sequence[str]) -> float:
    """Estimate the width in inches of the longest label."""
    return _LETTER_WIDTH * max(map(len, labels))


@contextmanager
def detached() -> Iterator[None]:
    """Inside, new figures stay out of pyplot, so they never appear in a window or a notebook."""
    token = _DETACHED.set(True)
    try:
        yield
    finally:
        _DETACHED.reset(token)


def figure(width: float, height: float, layout: Literal["constrained", "none"] = "constrained") -> Figure:
    """Return a new figure of this size in inches. It belongs to pyplot, except inside ``detached``."""
    if _DETACHED.get():
        return Figure((width, height), layout=layout)  # type: ignore[arg-type]  # the stubs lack "none"
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure that these axes are in."""
    whole = ax.get_figure(root=True)
    assert isinstance(whole, Figure)
    return whole


def room(ax: Axes) -> tuple[float, float]:
    """Return the width and the height in inches that the axes have for themselves and their labels."""
    shares = np.array(ax.get_position(original=True).size)
    if (place := ax.get_subplotspec()) is not None:  # then the figure's margins are shared out too
        whole = figure_of(ax)
        margins = whole.subplotpars
        inside = (margins.right - margins.left, margins.top - margins.bottom)
        shares = np.divide(place.get_position(whole).size, inside)
    width, height = np.minimum(shares, 1) * ax.figure.bbox.size / ax.figure.dpi
    return float(width), float(height)


def is_narrow(ax: Axes) -> bool:
    """Return whether the axes have about a column's width, or less."""
    return room(ax)[0] < _NARROW


def listed(ax: object) -> list[Any]:
    """Return whatever a caller gave as ``ax``, as a flat list."""
    return list(np.ravel(np.array(ax, dtype=object)))


def letters(ax: Panels | None, share: float, names: Iterable[object], most: int = 30) -> int:
    """Return how many letters these names may have, to take this share of the width of a caller's axes.

    They get more, up to ``most``, if two would otherwise look the same.
    """
    widths = [room(each)[0] for each in listed(ax) if isinstance(each, Axes)]
    fitting = int(np.clip(share * min(widths, default=np.inf) / _SMALL_LETTER_WIDTH, _FEWEST_LETTERS, most))
    distinct = set(map(str, names))
    for count in range(fitting, most):
        if len({label(name, count) for name in distinct}) == len(distinct):
            return count
    return most


def row_names(keys: Iterable[Hashable], ax: Panels | None, share: float) -> list[str]:
    """Return the labels of some rows of the data, to take this share of the width of a caller's axes."""
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in keys]
    most = letters(ax, share, names, 24)
    return [label(name, most) for name in names]


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def given(ax: object, count: int) -> list[Axes]:
    """Return the ``count`` axes that a caller gave, with small type in those that are narrow."""
    found = listed(ax)
    if not all(isinstance(each, Axes) for each in found):
        raise InputError(f"ax: must be Matplotlib's axes, or an array of them; got {type(ax).__name__}.")
    if len(found) != count:
        raise InputError(f"ax: this plot has {count_of(count, 'panel')}, but got {len(found)} axes.")
    for each in filter(is_narrow, found):
        size = min(float(each.xaxis.label.get_fontsize()), 9)
        each.tick_params(labelsize=size - 1)
        each.xaxis.label.set_fontsize(size)
        each.yaxis.label.set_fontsize(size)
    return found


def axes(ax: Panels | None, width: float, height: float) -> Axes:
    """Return the caller's axes or, without any, new ones in a figure of this size in inches."""
    return _tidy(figure(width, height).add_subplot()) if ax is None else given(ax, 1)[0]


def _divided(ax: Axes, count: int, across: int) -> list[Axes]:
    """Replace the axes by ``count`` panels in their place, with as many in a row as there is room for."""
    if (place := ax.get_subplotspec()) is None:
        raise InputError(f"ax: is not in a grid, so it cannot be divided. Give {count} axes, one a panel.")
    across = int(np.clip(room(ax)[0] // _LEAST_PANEL, 1, across))
    grid = place.subgridspec(-(-count // across), across)
    divided = [_tidy(ax.figure.add_subplot(grid[k])) for k in range(count)]
    ax.remove()
    return divided


def panels(count: int, width: float, height: float, across: int = 3, ax: Panels | None = None) -> list[Axes]:
    """Return ``count`` axes: the caller's, the parts of the caller's one, or those of a new figure.

    New ones each have this size in inches, and up to ``across`` stand in a row.
    """
    across = 2 if count == 4 and across == 3 else min(count, across)
    if ax is not None:
        return given(_divided(ax, count, across) if isinstance(ax, Axes) and count > 1 else ax, count)
    down = -(-count // across)
    whole = figure(max(width * across, _LEAST_WIDTH), height * down + _ROOM_BELOW)
    return [_tidy(whole.add_subplot(down, across, k + 1)) for k in range(count)]


def _wrap(text: "Text", pixels: float) -> None:
    """Break a text into lines that are no longer than this."""
    length = text.get_window_extent().size[int(text.get_rotation() == 90)]
    if length > pixels:
        words = text.get_text()
        width = max(int(0.95 * len(words) * pixels / length), 1)
        text.set_text(textwrap.fill(words, width, break_long_words=False))


def _wrap_titles(ax: Axes) -> None:
    """Break the titles of a caller's axes into lines that fit between the labels of the ticks."""
    width, height = np.multiply(room(ax), ax.figure.dpi)
    beside, below = (axis.get_tightbbox() for axis in (ax.yaxis, ax.xaxis))
    _wrap(ax.yaxis.label, 0.85 * height - (below.height if below else 0))
    for text in (ax.title, ax.xaxis.label):
        _wrap(text, 0.94 * width - (beside.width if beside else 0))


def _fill_their_figure(shown: Sequence[Axes]) -> bool:
    """Return whether these are several panels, alone in a figure that makes room for its legend."""
    others = [each for each in shown[0].figure.axes if each not in shown and each.get_label() != "<colorbar>"]
    return len(shown) > 1 and not others and figure_of(shown[0]).get_constrained_layout()


def _legend_style(handles: Sequence["Artist"], width: float, small: bool) -> dict[str, Any]:
    """Return the arguments of a legend with as many columns as fit in this width in inches."""
    scale = _SMALL_LETTER_WIDTH / _LETTER_WIDTH if small else 1
    in_a_line = max(int((width / scale - _LEGEND_KEY) / _LETTER_WIDTH), _FEWEST_LETTERS)
    labels = [textwrap.fill(str(handle.get_label()), in_a_line) for handle in handles]

    def needs(columns: int) -> float:
        entries = np.array_split(labels, columns)
        return scale * sum(inches(each.tolist()) + _LEGEND_KEY for each in entries)

    across = max((count for count in range(2, min(len(labels), 4) + 1) if needs(count) <= width), default=1)
    spacing = {"columnspacing": 1.2, "handletextpad": 0.5} if small else {}
    return {"handles": handles, "labels": labels, "ncols": across, "fontsize": 8 if small else 9, **spacing}


def _legend_under(ax: Axes, handles: Sequence["Artist"]) -> None:
    """Put a legend under a caller's axes and their labels, or inside if their figure would not make room."""
    style = _legend_style(handles, room(ax)[0] - 0.1, small=True)
    whole = figure_of(ax)
    if not (whole.get_constrained_layout() or whole.get_tight_layout()):
        ax.legend(**style | {"ncols": 1})
        return
    labelled = ax.get_tightbbox()
    assert labelled is not None
    drop = ScaledTranslation(0, (labelled.y0 - ax.bbox.y0) / whole.dpi, whole.dpi_scale_trans)
    # It may be wider than the axes, and then reaches under the labels at their left.
    place, anchor = ("upper center", 0.5) if ax.name == "ternary" else ("upper right", 1)
    style |= {"loc": place, "bbox_to_anchor": (anchor, 0), "bbox_transform": ax.transAxes + drop}
    ax.legend(**style, frameon=False, borderaxespad=0.3, borderpad=0.3)


def finish(
    shown: Axes | Sequence[Axes], own: bool, legend: Sequence["Artist"] = (), x: str = "", y: str = ""
) -> None:
    """Add a plot's legend, and the titles ``x`` and ``y`` that its panels share.

    ``own`` says that the plot made its figure. Otherwise they are fitted to the room that the caller left.
    """
    shown = [shown] if isinstance(shown, Axes) else list(dict.fromkeys(shown))
    whole = shown[0].figure
    has_figure = own or _fill_their_figure(shown)
    if has_figure:
        for text, title, length in zip(
            (x, y), (whole.supxlabel, whole.supylabel), whole.bbox.size, strict=True
        ):
            if text:
                _wrap(title(text, size=10 if own else 9), 0.95 * length)
    for each in [] if own else shown:
        if not has_figure:
            each.set(xlabel=each.get_xlabel() or x, ylabel=each.get_ylabel() or y)
        _wrap_titles(each)
    if legend and has_figure:
        place = "outside lower center" if figure_of(shown[0]).get_constrained_layout() else "lower center"
        style = _legend_style(legend, whole.bbox.width / whole.dpi, small=not own)
        style["loc"] = place
        whole.legend(**style, frameon=False)
    elif legend:
        _legend_under(shown[-1], legend)


def fit_and_bootstrap(fit: object, bootstrap: Bootstrap | None) -> tuple[Record, Bootstrap | None]:
    """Return the record behind a fit, and its bootstrap if any. ``fit`` may itself be the bootstrap."""
    if isinstance(fit, Bootstrap):
        return record_of(fit.fit), fit
    estimate = record_of(fit)
    if bootstrap is not None and not (
        isinstance(bootstrap, Bootstrap) and record_of(bootstrap.fit).layout == estimate.layout
    ):
        raise InputError("bootstrap: must come from bc.bootstrap, with the same parts and power as the fit.")
    return estimate, bootstrap


def point_of(estimate: Estimate, bootstrap: Bootstrap | None) -> PointEstimate:
    """Return the point estimate to show: the bootstrap's own, the fit itself, or a posterior's SCLS."""
    return estimate.point if bootstrap is None else record_of(bootstrap.fit)


def _named(names: Names, role: str) -> list[Hashable]:
    named: list[Hashable] = [names] if isinstance(names, str) else list(names)
    if not named:
        raise InputError(f"{role}: is empty. Leave it out to show them all.")
    return named


def chosen_rows(layout: Layout, rows: Names | None) -> list[int]:
    """Return the positions of the named rows of B, or of them all."""
    if rows is None:
        return list(range(layout.shape[0]))
    return [layout.row(row, "rows") for row in _named(rows, "rows")]


def chosen_parts(layout: Layout, parts: Names | None) -> list[int]:
    """Return the positions of the named response parts, or of them all."""
    if parts is None:
        return list(range(layout.shape[1]))
    return [layout.column(part, "parts") for part in _named(parts, "parts")]
