"""One self-contained HTML page about any result."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
import pandas as pd

from bayescoda.core import progress
from bayescoda.core.errors import DataWarning, InputError
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.core.process import without_collecting
from bayescoda.display.plots import canvas
from bayescoda.display.tables import WIDTHS, HtmlTable
from bayescoda.display.views import Picture, Section, View, view_of
from bayescoda.simplex.naming import Naming, styled
from bayescoda.storage.kinds import Result
from bayescoda.storage.writing import write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

_SETTINGS = {
    "svg.fonttype": "none",  # text stays text, so the browser supplies glyphs that Matplotlib lacks
    "svg.hashsalt": "bayescoda",  # the same result gives the same file
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.titley": 1.0,  # no plot has ticks on top, so none need be measured to place a title
}
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class _Block:
    """One thing in a section, as the template takes it: a paragraph, a table, a picture or an excuse."""

    text: str = ""
    table: HtmlTable | None = None
    picture: str = ""  # an SVG file in base64
    caption: str = ""
    excuse: str = ""


def _lay_out(figure: "Figure") -> None:
    """Fix the figure's layout, since savefig would otherwise draw it twice."""
    engine = figure.get_layout_engine()
    if engine is None:
        return
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():  # to place even a blank label, every tick would be measured
                axis.set_label_coords(0.5, 0.5)
    engine.execute(figure)
    figure.set_layout_engine(None)


@contextmanager
def _settings_for_svg() -> Iterator[None]:
    """Put ``_SETTINGS`` in force for one picture.

    Matplotlib's settings and Python's filters of warnings are the whole process's, so threads take turns.
    ``rc_context`` would also undo what another thread has changed in the meantime.
    """
    settings: MutableMapping[Any, Any] = matplotlib.rcParams
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        before = {name: settings[name] for name in _SETTINGS}
        settings.update(_SETTINGS)
        try:
            yield
        finally:
            settings.update(before)


def _drawn(picture: Picture) -> _Block:
    stream = io.BytesIO()
    with canvas.detached(), _settings_for_svg():
        figure = picture.draw().figure
        assert isinstance(figure, canvas.Figure)
        _lay_out(figure)
        figure.savefig(stream, format="svg", metadata={"Date": None})
    return _Block(picture=base64.b64encode(stream.getvalue()).decode(), caption=picture.caption)


def _excuse(what: str, error: Exception) -> _Block:
    """Return what stands in place of something that failed. Anything but a refusal is also a warning."""
    if not isinstance(error, InputError):
        Note("report_failed", f"A part of the report failed: {error!r}.").warn()
    return _Block(excuse=f"{what}: {error}")


def _blocks(section: Section, naming: Naming) -> Iterator[_Block]:
    """Yield a section's blocks. A failure costs one picture or the rest of the section, never the report."""
    try:
        for item in section.items():
            if isinstance(item, pd.DataFrame):
                yield _Block(table=HtmlTable.of(naming.table(item)))
            elif isinstance(item, Picture):
                try:
                    yield _drawn(item)
                except Exception as error:
                    yield _excuse("A plot could not be drawn", error)
            else:
                yield _Block(text=item)
    except Exception as error:
        yield _excuse("This could not be shown", error)


def _methods(view: View[Result]) -> Iterator[str]:
    methods = view.methods()
    yield methods.paragraph
    yield from methods.references


@progress.waiting("Drawing the report")
@without_collecting()
def render(result: Result, title: str) -> str:
    """Return the HTML of a result's report, in the style that is in force."""
    view = view_of(result)
    with quiet() as raised:
        contents = [*view.sections(), Section("methods", "Methods", partial(_methods, view))]
        sections = {each.key: (each.title, list(_blocks(each, view.naming))) for each in contents}
        opening = view.opening()
    warn_of(note for note in raised if note.code == "report_failed")

    # The verdict's reasons stand at the very top, so the lists below leave them out.
    reasons = opening.verdict.reasons
    limits = [*opening.limits, *(note for note in raised if note.category is DataWarning)]
    opening = replace(
        opening,
        checks=[line for line in opening.checks if line not in reasons],
        limits=[line for line in dict.fromkeys(limits) if line not in reasons],
    )
    source = files("bayescoda.display").joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(
        title=title,
        widths=WIDTHS,
        heading=view.heading,
        opening=opening,
        reasons=[note for note in reasons if note != opening.headline],
        lead=opening.lead and (opening.lead[0], HtmlTable.of(opening.lead[1])),
        sections=sections,
    )


def write_report(
    fit: Result,
    path: str | PathLike[str],
    *,
    title: str = "bayescoda report",
    labels: Mapping[str, str] | pd.Series | None = None,
    colours: "Mapping[str, ColorType] | pd.Series | None" = None,
) -> Path:
    """Write one offline HTML file about a fit, or any other result that can be saved. Returns its path.

    Parts are shown without the words that all of a side's names start or end with. ``labels`` and ``colours``
    map parts, by their full or short names, to your own. A part keeps its colour on both sides.

    Examples
    --------
    >>> fit = bc.scls(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> bc.write_report(fit, "report.html").name
    'report.html'
    """
    with styled(canvas.read_style(labels, colours)):
        canvas.refuse_unknown_parts(view_of(fit).naming)
        write_files({path: render(fit, title).encode()})
    return Path(path)
