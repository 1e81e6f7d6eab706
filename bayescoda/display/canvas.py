"""What the plots share: colours, safe labels, and where new figures come from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.colors import is_color_like

from bayescoda.core.errors import InputError
from bayescoda.core.process import without_collecting
from bayescoda.data.design import Layout
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import COLOURS, Naming, Style, styled

with without_collecting():
    from matplotlib.figure import Figure

BLUE, RED = COLOURS[:2]
_DETACHED: ContextVar[bool] = ContextVar("detached", default=False)


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def read_style(labels: Any, colours: Any) -> Style:
    style = Style.read(labels, colours)
    for part, value in style.colours.items():
        if not is_color_like(value):
            raise InputError(
                f"colours: {value!r}, for {part!r}, is no colour. Give a name such as 'navy', or '#0050a0'."
            )
    return style


def refuse_strangers(naming: Naming) -> None:
    for error in naming.unknown_part_errors():
        raise error


def naming_of(parts: Layout | Sequence[str], labels: Any = None, colours: Any = None) -> Naming:
    """With a plot's own labels and colours or, if it has none, those of the report that it is drawn for."""
    name: Any = Naming.of_layout if isinstance(parts, Layout) else Naming.of
    if labels is None and colours is None:
        return name(parts)
    with styled(read_style(labels, colours)):
        naming = name(parts)
    refuse_strangers(naming)
    return naming


def arrow(naming: Naming, row: int, column: int, most: int = 30) -> str:
    return f"{label(naming.rows[row], most)} → {label(naming.columns[column], most)}"


def label(text: object, most: int = 30) -> str:
    """A label that is short enough to place, and that Matplotlib will not read as mathematics."""
    plain = " ".join(str(text).split())
    if len(plain) > most:
        plain = f"{plain[: most // 2]}…{plain[-(most // 2 - 1) :]}"
    return "".join(c for c in plain if c.isprintable()).replace("$", r"\$")


def inches(labels: Sequence[str]) -> float:
    """Roughly the room that the longest label needs."""
    return 0.075 * max(map(len, labels))


@contextmanager
def detached() -> Iterator[None]:
    """Inside, new figures stay out of pyplot, so they never appear in a window or a notebook."""
    token = _DETACHED.set(True)
    try:
        yield
    finally:
        _DETACHED.reset(token)


def figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    if _DETACHED.get():
        return Figure((width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def _tidy(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def axes(ax: Any, width: float, height: float) -> Any:
    return _tidy(figure(width, height).add_subplot()) if ax is None else ax


def panels(count: int, width: float, height: float, across: int = 3) -> list[Any]:
    """Axes of the given size in one figure, with room below for a legend or a shared label."""
    across = 2 if count == 4 and across == 3 else min(count, across)
    down = -(-count // across)
    whole = figure(max(width * across, 5.5), height * down + 0.4)
    return [_tidy(whole.add_subplot(down, across, k + 1)) for k in range(count)]


def legend_below(ax: Any, handles: Sequence[Any], own_figure: bool) -> None:
    labels = [handle.get_label() for handle in handles]
    if own_figure:
        across = int(np.clip(ax.figure.get_figwidth() // (inches(labels) + 0.6), 1, 4))
        place = "outside lower center" if ax.figure.get_constrained_layout() else "lower center"
        ax.figure.legend(handles, labels, loc=place, ncols=across, frameon=False, fontsize=9)
    else:
        ax.legend(handles, labels, fontsize=8)


def fit_and_bootstrap(fit: Any, bootstrap: Any) -> tuple[Any, Bootstrap | None]:
    """The record behind a fit. A bootstrap may stand in for the fit that it resamples."""
    if isinstance(fit, Bootstrap):
        return record_of(fit.fit), fit
    estimate = record_of(fit)
    if bootstrap is not None and not (
        isinstance(bootstrap, Bootstrap) and record_of(bootstrap.fit).layout == estimate.layout
    ):
        raise InputError("bootstrap: must come from bc.bootstrap, with the same parts and power as the fit.")
    return estimate, bootstrap


def point_of(estimate: Estimate, bootstrap: Bootstrap | None) -> PointEstimate:
    """The point estimate to show: the bootstrap's own, the fit itself, or a posterior's SCLS."""
    return estimate.point if bootstrap is None else record_of(bootstrap.fit)


def _listed(names: Any, role: str) -> list[Any]:
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise InputError(f"{role}: is empty. Leave it out to show them all.")
    return listed


def chosen_rows(layout: Layout, rows: Any) -> list[int]:
    return (
        list(range(layout.shape[0]))
        if rows is None
        else [layout.row(r, "rows") for r in _listed(rows, "rows")]
    )


def chosen_parts(layout: Layout, parts: Any) -> list[int]:
    if parts is None:
        return list(range(layout.shape[1]))
    return [layout.column(part, "parts") for part in _listed(parts, "parts")]
