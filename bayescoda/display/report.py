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

from bayescoda.display import canvas
from bayescoda.display.jobs.transfer_sections import TransferSections
from bayescoda.display.sections import Picture, Sections
from bayescoda.election_night import is_projection
from bayescoda.errors import BayescodaWarning, DataWarning, InputError, quiet, warn
from bayescoda.forecasting import is_forecast
from bayescoda.point.result import record_of
from bayescoda.ready_matrix import is_ready_matrix
from bayescoda.storage.writing import write_files
from bayescoda.transfer_tables import is_transfers

# Text stays text, so the browser supplies glyphs that Matplotlib's font lacks.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayescoda", "text.usetex": False}


def _picture(picture: Picture) -> dict[str, Any]:
    stream = io.BytesIO()
    with canvas.detached(), matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        picture.draw().figure.savefig(stream, format="svg", metadata={"Date": None})
    return {"picture": base64.b64encode(stream.getvalue()).decode(), "caption": picture.caption}


def _table(table: pd.DataFrame) -> dict[str, Any]:
    formats = dict.fromkeys(("ess_bulk", "ess_tail"), "{:,.0f}".format)
    html = table.to_html(
        float_format="{:.3f}".format, formatters=formats, na_rep="–", border=0, sparsify=False
    )
    return {"table": html}


def _excuse(what: str, error: Exception) -> dict[str, Any]:
    if not isinstance(error, InputError):
        warn(f"A part of the report failed: {error!r}.", BayescodaWarning)
    return {"excuse": f"{what}: {error}"}


def _items(steps: Callable[[], Iterator[Any]]) -> Iterator[dict[str, Any]]:
    """A failure costs one picture or the rest of one section, never the report of a long fit."""
    try:
        for step in steps():
            if not isinstance(step, Picture):
                yield _table(step) if isinstance(step, pd.DataFrame) else {"text": step}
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
        from bayescoda.display.jobs.matrix_sections import MatrixSections

        return MatrixSections(result)
    if is_forecast(result):
        from bayescoda.display.jobs.forecast_sections import ForecastSections

        return ForecastSections(result)
    if is_projection(result):
        from bayescoda.display.jobs.night_sections import NightSections

        return NightSections(result)
    return TransferSections(result) if is_transfers(result) else Sections(_unfetched(record_of(result)))


def render(fit: Any, title: str) -> str:
    parts = _sections_of(fit)
    with quiet() as raised:
        sections = {key: (name, list(_items(steps))) for key, (name, steps) in parts.contents().items()}
    for failure in raised.get(BayescodaWarning, []):
        warn(failure, BayescodaWarning)
    found = parts.verdict()
    found.limits.extend(dict.fromkeys(raised.get(DataWarning, [])))
    source = files("bayescoda.display").joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return template.render(title=title, heading=parts.heading, verdict=found, sections=sections)


def write_report(fit: Any, path: Any, *, title: str = "bayescoda report") -> Path:
    """Write one offline HTML file about a fit, or any other result that can be saved. Returns its path.

    Examples
    --------
    >>> fit = bc.scls(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> bc.write_report(fit, "report.html").name
    'report.html'
    """
    write_files({path: render(fit, title).encode()})
    return Path(path)
