"""What the plots share: colours, safe labels, and where new figures come from."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np
import pandas as pd
from matplotlib.colors import is_color_like

from bayescoda.core.errors import InputError
from bayescoda.core.process import without_collecting
from bayescoda.data.design import Layout
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import Fit, record_of
from bayescoda.simplex.naming import COLOURS, Naming, Style, styled

with without_collecting():
    from matplotlib.figure import Figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

    from bayescoda.posterior.record import Posterior

#: What a plot of a fit takes. A bootstrap stands for the fit that it resamples.
Drawable: TypeAlias = Fit | Estimate | Bootstrap
#: What lies behind a fit.
Record: TypeAlias = Union[PointEstimate, "Posterior"]
#: The name of one part, or of several.
Names: TypeAlias = str | Iterable[Hashable]
#: The reader's own labels and colours, by the parts' full or short names.
Labels: TypeAlias = Mapping[str, str] | pd.Series
Colours: TypeAlias = Mapping[str, "ColorType"] | pd.Series

BLUE, RED = COLOURS[:2]
#: What tells series apart in grey.
MARKERS = "oDs^vPX*"
# Sizes, in inches.
_LETTER_WIDTH = 0.075
_LEAST_WIDTH = 5.5  # of a figure of panels
_ROOM_BELOW = 0.4  # the panels, for a legend or a shared label
_LEGEND_KEY = 0.6  # what an entry of a legend needs besides its text
_DETACHED: ContextVar[bool] = ContextVar("detached", default=False)


def colour(k: int) -> str:
    """Return the palette's colour number k. Past its end, the colours repeat."""
    return COLOURS[k % len(COLOURS)]


def points(k: int, ink: "ColorType", size: float) -> dict[str, Any]:
    """Return the style of the points of series number k. Its marker is its own, and every other is hollow."""
    face = "white" if (k + k // len(MARKERS)) % 2 else ink
    return {"marker": MARKERS[k % len(MARKERS)], "ls": "", "color": ink, "mfc": face, "mew": 0.8, "ms": size}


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
    return f"{label(naming.rows[row], most)} → {label(naming.columns[column], most)}"


def label(text: object, most: int = 30) -> str:
    """Return a label that is short enough to place, and that Matplotlib will not read as mathematics."""
    plain = " ".join(str(text).split())
    if len(plain) > most:
        plain = f"{plain[: most // 2]}…{plain[-(most // 2 - 1) :]}"
    return "".join(c for c in plain if c.isprintable()).replace("$", r"\$")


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


def figure_of(ax: "Axes") -> Figure:
    """Return the figure of axes that were made here, and so are in no subfigure."""
    assert isinstance(ax.figure, Figure)
    return ax.figure


def _tidy(ax: "Axes") -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    """Return the caller's axes or, without any, new ones in a figure of this size in inches."""
    return _tidy(figure(width, height).add_subplot()) if ax is None else ax


def panels(count: int, width: float, height: float, across: int = 3) -> list["Axes"]:
    """Return ``count`` axes in a new figure, each of this size in inches, and up to ``across`` in a row."""
    across = 2 if count == 4 and across == 3 else min(count, across)
    down = -(-count // across)
    whole = figure(max(width * across, _LEAST_WIDTH), height * down + _ROOM_BELOW)
    return [_tidy(whole.add_subplot(down, across, k + 1)) for k in range(count)]


def legend_below(ax: "Axes", handles: Sequence["Artist"], own_figure: bool) -> None:
    """Put a legend under the figure if the plot made that itself, and otherwise inside the caller's axes."""
    labels = [str(handle.get_label()) for handle in handles]
    if not own_figure:
        ax.legend(handles, labels, fontsize=8)
        return
    whole = figure_of(ax)
    across = int(np.clip(whole.get_figwidth() // (inches(labels) + _LEGEND_KEY), 1, 4))
    place: Literal["outside lower center", "lower center"]
    place = "outside lower center" if whole.get_constrained_layout() else "lower center"
    whole.legend(handles, labels, loc=place, ncols=across, frameon=False, fontsize=9)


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


def _listed(names: Names, role: str) -> list[Hashable]:
    listed: list[Hashable] = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError(f"{role}: is empty. Leave it out to show them all.")
    return listed


def chosen_rows(layout: Layout, rows: Names | None) -> list[int]:
    """Return the positions of the named rows of B, or of them all."""
    if rows is None:
        return list(range(layout.shape[0]))
    return [layout.row(row, "rows") for row in _listed(rows, "rows")]


def chosen_parts(layout: Layout, parts: Names | None) -> list[int]:
    """Return the positions of the named response parts, or of them all."""
    if parts is None:
        return list(range(layout.shape[1]))
    return [layout.column(part, "parts") for part in _listed(parts, "parts")]
