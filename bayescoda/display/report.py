"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from bayescoda.core import progress
from bayescoda.core.errors import DataWarning, InputError
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.core.process import without_collecting
from bayescoda.display import canvas
from bayescoda.display.sections import Picture, Sections
from bayescoda.display.tables import WIDTHS, Table
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import Naming, styled
from bayescoda.storage.writing import write_files
from bayescoda.tasks.election import is_projection
from bayescoda.tasks.forecast import is_forecast
from bayescoda.tasks.matrix import is_ready_matrix
from bayescoda.tasks.transfers import is_transfers

# Text stays text, so the browser supplies glyphs that Matplotlib's font lacks.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayescoda", "text.usetex": False}
_STYLE |= {"figure.autolayout": False, "figure.constrained_layout.use": False}
_STYLE |= {"axes.titley": 1.0}  # no plot has ticks on top, so none need be measured to place a title


def _lay_out(figure: Any) -> None:
    """Once and for all, since savefig would draw the figure twice, once to lay it out."""
    engine = figure.get_layout_engine()
    if engine is None:
        return
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():  # to place even a blank label, every tick would be measured
                axis.set_label_coords(0.5, 0.5)
    engine.execute(figure)
    figure.set_layout_engine(None)


def _picture(picture: Picture) -> dict[str, Any]:
    stream = io.BytesIO()
    with canvas.detached(), matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = picture.draw().figure
        _lay_out(figure)
        figure.savefig(stream, format="svg", metadata={"Date": None})
    return {"picture": base64.b64encode(stream.getvalue()).decode(), "caption": picture.caption}


def _excuse(what: str, error: Exception) -> dict[str, Any]:
    if not isinstance(error, InputError):
        Note("report_failed", f"A part of the report failed: {error!r}.").warn()
    return {"excuse": f"{what}: {error}"}


def _items(steps: Callable[[], Iterator[Any]], naming: Naming) -> Iterator[dict[str, Any]]:
    """A failure costs one picture or the rest of one section, never the report of a long fit."""
    try:
        for step in steps():
            if not isinstance(step, Picture):
                is_table = isinstance(step, pd.DataFrame)
                yield {"table": Table.of(naming.table(step))} if is_table else {"text": step}
                continue
            try:
                yield _picture(step)
            except Exception as error:
                yield _excuse("A plot could not be drawn", error)
    except Exception as error:
        yield _excuse("This could not be shown", error)


def _unfetched(record: Any) -> Any:
    """Of rows that are not held, a report shows the sample. Its test and LOO would be slow on them all."""
    return record if record.design.fetch is None else record.on_rows(replace(record.design, fetch=None))


def _sections_of(result: Any) -> Any:
    if is_ready_matrix(result):
        from bayescoda.tasks.matrix.report import MatrixSections

        return MatrixSections(result)
    if is_forecast(result):
        from bayescoda.tasks.forecast.report import ForecastSections

        return ForecastSections(result)
    if is_projection(result):
        from bayescoda.tasks.election.report import NightSections

        return NightSections(result)
    if is_transfers(result):
        from bayescoda.tasks.transfers.report import TransferSections

        return TransferSections(result)
    return Sections(_unfetched(record_of(result)))


@progress.waiting("Drawing the report")
@without_collecting()
def render(fit: Any, title: str) -> str:
    parts = _sections_of(fit)
    with quiet() as raised:
        sections = {
            key: (name, list(_items(steps, parts.naming))) for key, (name, steps) in parts.contents().items()
        }
        found = parts.opening()
    warn_of(note for note in raised if note.code == "report_failed")
    found.limits.extend(note for note in raised if note.category is DataWarning)
    reasons = [note for note in found.verdict.reasons if note != found.headline]
    found = replace(
        found,
        checks=[line for line in found.checks if line not in found.verdict.reasons],
        limits=[line for line in dict.fromkeys(found.limits) if line not in found.verdict.reasons],
    )
    source = files("bayescoda.display").joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    lead = found.lead and (found.lead[0], Table.of(found.lead[1]))
    shown = {
        "heading": parts.heading,
        "opening": found,
        "reasons": reasons,
        "lead": lead,
        "sections": sections,
    }
    return template.render(title=title, widths=WIDTHS, **shown)


def write_report(
    fit: Any, path: Any, *, title: str = "bayescoda report", labels: Any = None, colours: Any = None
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
        canvas.refuse_strangers(_sections_of(fit).naming)
        write_files({path: render(fit, title).encode()})
    return Path(path)
