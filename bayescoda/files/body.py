"""Finding the table among a file's rows: below its title, above its footnotes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from bayescoda.errors import InputError, counted, quote
from bayescoda.files.cells import MISSING, looks_numeric
from bayescoda.files.grids import Row
from bayescoda.names import tidy

_NOTE = re.compile(r"^[*#(\[†‡¹²³©]|:|^(source|note|quelle|fuente|font)s?\b|(\S+\s+){4}", re.IGNORECASE)
_HELD_BACK = 100  # footnotes are looked for among this many last rows
_CHUNK_CELLS = 400_000


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if str(cell).strip()]


def _extent(cells: list[Any]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if str(cell).strip()), default=0)


def _find_header(head: list[Row]) -> int:
    """The header's position: the row of names that is nearest the numbers."""
    counts = Counter(len(_filled(cells)) for _, cells in head if len(_filled(cells)) > 1)
    if not counts:
        raise InputError(
            "found no table with two or more columns. If the delimiter was missed, give --delimiter."
        )
    width = max(counts, key=lambda size: (counts[size] * size, size))
    wide = [k for k, (_, cells) in enumerate(head) if len(_filled(cells)) >= max(2, width - 1)]
    # A header may hold numbers, such as years. Data start where they make up much of a row.
    data = next((k for k in wide[1:] if 3 * sum(map(looks_numeric, head[k][1])) >= width), None)
    if data is None:
        return wide[0]
    return max((k for k in wide if k < data), key=lambda k: (len(set(_filled(head[k][1]))), k))


def _footnotes(rows: list[Row], width: int) -> int:
    """How many of the last rows are notes rather than data."""
    notes, unsure = 0, 0
    for position in range(len(rows) - 1, 0, -1):
        line, cells = rows[position]
        filled = _filled(cells)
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
            if _extent(cells) > width:
                raise InputError(
                    f"line {line} has {_extent(cells)} cells, but the header has {width}. Quote cells that "
                    "hold the delimiter, or give --delimiter or --header."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        grid.append(cells)
    index = pd.RangeIndex(first, first + len(grid), name="row")
    return pd.DataFrame(grid, columns=names, index=index, dtype=object if typed else "str")


def table_chunks(
    rows: Iterator[Row], header: int | None, typed: bool, notes: list[str]
) -> Iterator[pd.DataFrame]:
    """The table as frames of unparsed cells, its rows numbered from 1. What is skipped goes to ``notes``."""
    rows = (row for row in rows if any(str(cell).strip() for cell in row[1]))
    if header is not None:
        rows = (row for row in rows if row[0] >= header)
    head = list(islice(rows, 200))
    if not head:
        raise InputError("the file is empty." if header is None else f"there is nothing from line {header}.")
    start = 0 if header is not None else _find_header(head)
    if start:
        notes.append(f"Skipped {counted(start, 'line')} above the header on line {head[start][0]}.")
    names = [tidy(cell) for cell in head[start][1]]
    body = head[start + 1 :]
    if not body:
        raise InputError("the file has a header but no rows of data.")
    extent = Counter(_extent(cells) for _, cells in body).most_common(1)[0][0]
    if extent == len(names) + 1 and not any(re.search(r"^\d+[.,]\d", str(cells[0])) for _, cells in body):
        if len({cells[0] for _, cells in body}) < len(body):
            raise InputError(f"the rows have {extent} cells, but the header has {len(names)} names.")
        names.insert(0, "")  # R's write.table leaves the row names' column out of the header
    names = names[: max(_extent(names), extent)]
    width = len(_filled(names))

    rows = chain(body, rows)
    size = max(_CHUNK_CELLS // len(names), 2 * _HELD_BACK)
    first, pending = 1, list(islice(rows, size))
    while more := list(islice(rows, size)):
        yield _frame(pending[:-_HELD_BACK], names, first, typed)
        first, pending = first + len(pending) - _HELD_BACK, pending[-_HELD_BACK:] + more
    if count := _footnotes(pending[-_HELD_BACK:], width):
        opening = quote(str(_filled(pending[-count][1])[0])[:60])
        notes.append(f"Skipped {counted(count, 'line')} below the table, starting with {opening}.")
    yield _frame(pending[: len(pending) - count], names, first, typed)
