"""A table for a paper, of one result or of several side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.arguments import one_of, probability
from bayescoda.core.errors import InputError
from bayescoda.core.publishing import Publishable, TableFormat
from bayescoda.display.fit_view import view_for_paper
from bayescoda.display.paper.estimates import NO_WIDTH, Estimates
from bayescoda.display.paper.formats import FORMATS, Cell, PaperTable
from bayescoda.display.paper.methods import verdict_in_words
from bayescoda.display.views import View
from bayescoda.simplex.naming import Naming, Style, styled
from bayescoda.storage.kinds import Result
from bayescoda.storage.writing import write_files

_SUFFIXES = {".md": "markdown", ".tex": "latex", ".html": "html", ".xlsx": "xlsx"}
_PLAIN_DECIMALS = 3  # of a share that has no interval to set them
_LAST_DIGITS = 1.5  # a number's Monte Carlo error rounds to at most one unit of its last digit
_NO_VALUE = Cell("–")


def _decimals(cell: Any, error: float) -> int:
    """Return the decimal places that a cell's interval and a number's Monte Carlo ``error`` both support."""
    width = cell.upper - cell.lower
    if cell.unit == "seats":  # one may decide a majority, so they are never rounded to tens
        return 0
    if not width > NO_WIDTH:
        return 0 if cell.unit == "count" else _PLAIN_DECIMALS
    wanted = rounding.decimals(width, most=0) if cell.unit == "count" else max(rounding.decimals(width), 2)
    supported = math.floor(math.log10(_LAST_DIGITS / error)) if error > 0 else wanted
    telling = -math.floor(math.log10(width))  # with fewer, the interval's ends could look equal
    return min(wanted, max(supported, telling))


def _rounded(cell: Any, percent: bool) -> Cell:
    """Return one line of ``Estimates.cells`` as text."""
    if cell.undetermined:
        return Cell("undetermined")
    if math.isnan(cell.estimate):
        return _NO_VALUE
    shift = 2 if percent and cell.unit == "share" else 0

    def text(value: float, error: float) -> str:
        places = _decimals(cell, error)
        if cell.unit == "ratio" and value > 0:  # a yield of 0.004 is not one of 0
            places = max(places, -math.floor(math.log10(value)))
        if shift:  # a percentage that was rounded to tens would pass for a whole one
            places = max(places, shift)
        return rounding.rounded(value * 10**shift, places - shift)

    estimate = text(cell.estimate, cell.error)
    if not cell.upper - cell.lower > NO_WIDTH:
        return Cell(estimate)
    return Cell(estimate, f"({text(cell.lower, cell.end_error)} to {text(cell.upper, cell.end_error)})")


def _texts(estimates: Estimates, percent: bool) -> dict[tuple[str, ...], Cell]:
    """Return each cell's text, under its row's labels and its column's."""
    return {cell.Index: _rounded(cell, percent) for cell in estimates.cells.itertuples()}


def _numbers(estimates: Estimates) -> pd.DataFrame:
    """Return the cells' unrounded numbers, without those that the data do not determine."""
    cells = estimates.cells
    return cells.loc[~cells["undetermined"], ["estimate", "lower", "upper"]]


def _estimates_of(view: View[Result]) -> Estimates:
    """Return a result's estimates, with a note on its verdict unless that is green."""
    estimates = view.estimates()
    return replace(estimates, notes=[*estimates.notes, *verdict_in_words(view.verdict)])


def _in_percent(percent: bool) -> list[str]:
    return ["Shares are in percent."] if percent else []


def table_of(view: View[Result], percent: bool = False) -> PaperTable:
    """Return one result's table as a matrix, in the style that is in force."""
    estimates = _estimates_of(view)
    texts = _texts(estimates, percent)
    rows = list(dict.fromkeys(key[:-1] for key in texts))
    columns = list(dict.fromkeys(key[-1] for key in texts))
    *keys, title = (str(name or "") for name in estimates.cells.index.names)
    return PaperTable(
        caption=estimates.caption,
        keys=keys,
        title=title,
        columns=columns,
        rows=[(row, [texts.get((*row, column), Cell("")) for column in columns]) for row in rows],
        notes=[" ".join([*estimates.notes, *_in_percent(percent)])],
        numbers=_numbers(estimates),
    )


def _shared_labels(own: Mapping[str, str], first: dict[str, str], in_use: pd.Index) -> dict[str, str]:
    """Return new labels for a result's parts: those that earlier results gave them, if none would collide.

    ``own`` maps its labels to their parts, and ``first`` maps parts to the earlier labels, and gains its own.
    """
    renamed = {label: first.setdefault(part, label) for label, part in own.items()}
    labels = [renamed.get(label, label) for label in in_use]
    return renamed if len(set(labels)) == len(labels) else {}


def _side_by_side(views: Mapping[str, View[Result]], percent: bool) -> PaperTable:
    """Return a table with a row for each cell and a column for each result. Cells are matched by label."""
    every = {}
    row_labels: dict[str, str] = {}
    column_labels: dict[str, str] = {}
    for name, view in views.items():
        estimates = _estimates_of(view)
        cells = estimates.cells
        last = cells.index.nlevels - 1
        cells = cells.rename(_shared_labels(estimates.row_parts, row_labels, cells.index.unique(0)), level=0)
        renamed = _shared_labels(estimates.column_parts, column_labels, cells.index.unique(last))
        every[name] = replace(estimates, cells=cells.rename(renamed, level=last))
    if len({each.cells.index.nlevels for each in every.values()}) > 1:
        raise InputError(
            "results: their rows are labelled in different ways, so give each a table of its own."
        )

    texts = {name: _texts(each, percent) for name, each in every.items()}
    cells_in_order = list(dict.fromkeys(key for each in texts.values() for key in each))
    rows = {row: place for place, row in enumerate(dict.fromkeys(key[:-1] for key in cells_in_order))}
    cells_in_order.sort(key=lambda key: rows[key[:-1]])
    captions = {each.caption for each in every.values()}
    notes = [
        " ".join([f"{name}:", *([f"{each.caption}."] if len(captions) > 1 else []), *each.notes])
        for name, each in every.items()
    ]
    headings = zip(*(each.cells.index.names for each in every.values()), strict=True)
    keys = [str(names[0] or "") if len(set(names)) == 1 else "" for names in headings]
    return PaperTable(
        caption=captions.pop() if len(captions) == 1 else "Estimates side by side",
        keys=keys,
        title="",
        columns=list(every),
        rows=[(key, [each.get(key, _NO_VALUE) for each in texts.values()]) for key in cells_in_order],
        notes=[*notes, *_in_percent(percent)],
        numbers=pd.concat({name: _numbers(each) for name, each in every.items()}, names=["result", *keys]),
    )


def _views(results: object, ci_prob: float) -> dict[str, View[Result]]:
    """Return the view of each result, under the name of its column."""
    if isinstance(results, Mapping):
        named = [(str(name), result) for name, result in results.items()]
    else:
        listed = results if isinstance(results, list | tuple) else [results]
        named = [(f"({number})", result) for number, result in enumerate(listed, 1)]
    if not named or len(dict(named)) < len(named):
        raise InputError("results: give one or more, under different names.")
    for _, result in named:
        if not isinstance(result, Publishable):
            raise InputError(f"results: takes fits and other results, not a {type(result).__name__}.")
    return {name: replace(view_for_paper(result), ci_prob=ci_prob) for name, result in named}


def _format(format: str | None, path: str | PathLike[str] | None) -> str:
    """Return the format that the caller named, or else the one that the path's suffix means."""
    implied = None if path is None else _SUFFIXES.get(Path(path).suffix.lower())
    chosen = one_of("format", format or implied or "dataframe", get_args(TableFormat))
    if path is not None and chosen == "dataframe":
        raise InputError(
            f"path: must end in one of {', '.join(_SUFFIXES)}, unless format names one of those."
        )
    if implied not in (None, chosen):
        raise InputError(f"path: {path} is no name for a table in the format {chosen!r}.")
    return chosen


def _refuse_unknown_labels(namings: Sequence[Naming]) -> None:
    """Refuse a label for a part that none of the results has."""
    for part, label in namings[0].style.labels.items():
        alone = Style({part: label})
        errors = [error for each in namings for error in replace(each, style=alone).unknown_part_errors()]
        if len(errors) == len(namings):
            raise errors[0]


def to_table(
    results: Publishable | Sequence[Publishable] | Mapping[str, Publishable],
    format: TableFormat | None = None,
    *,
    path: str | PathLike[str] | None = None,
    ci_prob: float = 0.95,
    percent: bool = False,
    labels: Mapping[str, str] | None = None,
) -> Any:
    """Estimates and their intervals as a journal prints them, with notes beneath.

    A cell keeps the digits that the width of its interval and its Monte Carlo error support. A point fit gets
    the intervals of a small bootstrap, unless that would be slow. For another, give a ``Bootstrap``.

    Parameters
    ----------
    results : a result, a list of them, or a mapping from their names
        One is shown as a matrix. A list or a mapping has a row for each cell and a column for each result.
    format : {"dataframe", "markdown", "latex", "html", "xlsx"}, optional
        By default that of ``path``, or else a DataFrame of text, with ``caption`` and ``notes`` in its
        ``attrs``. A workbook is returned as bytes, and has the unrounded numbers on a second sheet.
    path : path, optional
        A file to write the table to.
    percent : bool
        Give shares in percent.
    labels : mapping, optional
        Your own labels for the parts, as for ``write_report``.

    Examples
    --------
    >>> parents = {"data": bc.examples.education(), "y": "father_*", "x": "mother_*"}
    >>> bc.to_table({"SCLS": bc.scls(**parents), "TFLR": bc.tflr(**parents)}).shape
    (9, 2)
    """
    chosen = _format(format, path)
    views = _views(results, probability("ci_prob", ci_prob))
    with styled(Style.read(labels, None)):
        _refuse_unknown_labels([view.naming for view in views.values()])
        if isinstance(results, Publishable):
            (view,) = views.values()
            table = table_of(view, percent)
        else:
            table = _side_by_side(views, percent)
    content = FORMATS[chosen](table)
    if path is not None:
        write_files({path: content if isinstance(content, bytes) else str(content).encode()})
    return content
