"""Finding the table among a file's rows: below its title, above its footnotes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from bayescoda.errors import InputError, counted, quote
from bayescoda.files.cells import MISSING, TEXT, looks_numeric
from bayescoda.files.formats.grids import Row
from bayescoda.files.formats.headers import (
    extent_of,
    filled_cells,
    find_header,
    join_names,
    starts_with_row_names,
    without_subheadings,
)
from bayescoda.names import tidy

_NOTE = re.compile(r"^[*#(\[†‡¹²³©]|:|^(source|note|quelle|fuente|font)s?\b|(\S+\s+){4}", re.IGNORECASE)
_HELD_BACK = 100  # footnotes are looked for among this many last rows
_CHUNK_CELLS = 400_000


def _footnotes(rows: list[Row], width: int) -> int:
    """How many of the last rows are notes rather than data."""
    notes, unsure = 0, 0
    for position in range(len(rows) - 1, 0, -1):
        line, cells = rows[position]
        filled = filled_cells(cells)
        worded = _NOTE.search(str(filled[0]).strip()) is not None
        values = sum(looks_numeric(cell) or str(cell).strip().lower() in MISSING for cell in filled[1:])
        if len(filled) >= width and (values or not worded):
            break
        if values and not (worded and values == 1 and len(filled) <= width / 2):
            break
        # A bare label straight under the data is a row whose values are missing, not a note.
        if worded or line > rows[position - 1][0] + 1:
            notes, unsure = notes + unsure + 1, 0
        else:
            unsure += 1
    return notes


def _frame(rows: list[Row], names: list[str], first: int, typed: bool) -> pd.DataFrame:
    width = len(names)
    grid = []
    for line, cells in rows:
        if len(cells) != width:
            if extent_of(cells) > width:
                raise InputError(
                    f"line {line} has {extent_of(cells)} cells, but the header has {width}. Quote cells that "
                    "hold the delimiter, or give --delimiter or --header."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        grid.append(cells)
    index = pd.RangeIndex(first, first + len(grid), name="row")
    return pd.DataFrame(grid, columns=names, index=index, dtype=object if typed else TEXT)


def _names_and_body(
    head: list[Row], header: tuple[int, ...] | None, notes: list[str]
) -> tuple[list[str], list[Row]]:
    if header is None:
        names, used, first = find_header(head, notes)
        if used[0]:
            notes.insert(
                0, f"Skipped {counted(used[0], 'line')} above the header on line {head[used[0]][0]}."
            )
        return names, head[first:]
    if len(header) > 1:
        named = [cells for line, cells in head if line in header]
        return join_names(named or [[]]), [row for row in head if row[0] > header[-1]]
    return [tidy(cell) for cell in head[0][1]], head[1:]


def table_chunks(
    rows: Iterator[Any], header: tuple[int, ...] | None, row_names: bool | None, typed: bool, notes: list[str]
) -> Iterator[pd.DataFrame]:
    """The table as frames of unparsed cells, its rows numbered from 1. What is skipped goes to ``notes``.

    After the first piece, frames that Arrow has parsed may come among the rows.
    """
    top = 1 if header is None else header[0]
    rows = (
        row
        for row in rows
        if isinstance(row, pd.DataFrame) or (row[0] >= top and any(str(cell).strip() for cell in row[1]))
    )
    head = list(islice(rows, 200))
    if not head:
        raise InputError(
            "the file is empty." if header is None else f"there is nothing from line {header[0]}."
        )
    names, body = _names_and_body(head, header, notes)
    if header is not None:
        body = without_subheadings(body, notes)
    if not body:
        raise InputError("the file has a header but no rows of data.")
    extent = Counter(extent_of(cells) for _, cells in body).most_common(1)[0][0]
    if extent == len(names) + 1:
        # R's write.table leaves the row names' column out of the header.
        leading = starts_with_row_names(names, body) if row_names is None else row_names
        names = ["", *names] if leading else [*names, "unnamed"]
    names = names[: max(extent_of(names), extent)]
    width = len(filled_cells(names))

    size = max(_CHUNK_CELLS // len(names), 2 * _HELD_BACK)
    first, pending = 1, list[Row]()
    for row in chain(body, rows):
        if isinstance(row, pd.DataFrame):
            if pending:
                yield _frame(pending, names, first, typed)
            first, pending = first + len(pending) + len(row), []
            yield row.set_axis(names, axis=1).set_axis(pd.RangeIndex(first - len(row), first, name="row"))
            continue
        if len(pending) == size:
            yield _frame(pending[:-_HELD_BACK], names, first, typed)
            first, pending = first + size - _HELD_BACK, pending[-_HELD_BACK:]
        pending.append(row)
    if count := _footnotes(pending[-_HELD_BACK:], width):
        opening = quote(str(filled_cells(pending[-count][1])[0])[:60])
        notes.append(f"Skipped {counted(count, 'line')} below the table, starting with {opening}.")
    if pending:
        yield _frame(pending[: len(pending) - count], names, first, typed)
