"""Columns of text that need no care: bare numbers, or words. Arrow settles many of them at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescoda.files.cells import MISSING, TEXT, Marks
from bayescoda.simplex.arrays import Array

_BATCH_CELLS = 1_000_000
_BLANKS = pa.array(["", "NA", "NaN", "nan"], pa.large_string())
_MISSING = pa.array(sorted(MISSING), pa.large_string())
# No grouping, no zero in front, and no more digits than a float holds.
_BARE = r"^-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?([eE][+\-]?[0-9]+)?$"
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}([eE]|$)"


@dataclass(frozen=True)
class Plain:
    """What ``Marks.of`` and ``parse_numbers`` would find in such a column."""

    marks: Marks
    numbers: Array | None = None  # None if it holds words
    mark: str | None = None  # the only one that the numbers have

    def reads_under(self, decimal: str | None) -> bool:
        return self.mark in (None, decimal)


def end_to_end(columns: Sequence[pd.Series]) -> Any:
    """Columns of ``TEXT`` as one of Arrow's arrays."""
    chunks = [chunk for column in columns for chunk in column.array.__arrow_array__().chunks]
    return pa.chunked_array(chunks, pa.large_string()).combine_chunks()


def every_nth(cells: Any, count: int) -> list[Any]:
    """The columns of a table whose cells are given row by row."""
    rows = len(cells) // count
    by_column = cells.take(np.arange(len(cells)).reshape(rows, count).T.ravel())
    return [by_column.slice(k * rows, rows) for k in range(count)]


def _are_words(text: Any) -> Any:
    words = pc.match_substring_regex(text, "^[A-Za-z]")
    words = pc.and_not(words, pc.is_in(pc.utf8_lower(text), _MISSING))
    # Arrow reads "inf" as a number, so the careful reader must see a column of nothing else.
    return pc.and_not(words, pc.starts_with(text, "inf", ignore_case=True))


def _batch(columns: Sequence[pd.Series]) -> Iterator[Plain | None]:
    text = pc.utf8_trim_whitespace(end_to_end(columns))
    rows = len(columns[0])

    def count(flags: Any) -> Array:
        return flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(-1, rows).sum(axis=1)

    is_bare = pc.match_substring_regex(text, _BARE)
    cells = pc.if_else(is_bare, text, None)
    bare = count(is_bare)
    numeric = bare + count(pc.or_(pc.is_null(text), pc.is_in(text, _BLANKS))) == rows
    nothing = np.zeros(len(columns), int)
    words = nothing if numeric.all() else count(_are_words(text))
    points, commas = (count(pc.match_substring(cells, mark)) for mark in ".,")
    marked = points + commas
    either_way = count(pc.match_substring_regex(cells, _EITHER_WAY)) if marked.any() else nothing
    whole = bare - marked - count(pc.equal(cells, "0"))
    mostly_numbers = 2 * bare >= count(pc.not_equal(text, ""))
    cells = pc.replace_substring(cells, ",", ".") if commas.any() else cells
    numbers = np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False)).reshape(-1, rows)
    for k in range(len(columns)):
        if not numeric[k] or (points[k] and commas[k]):
            yield Plain(Marks()) if 2 * words[k] > rows else None
        elif not marked[k]:
            yield Plain(Marks(), numbers[k])
        else:
            mark = "." if points[k] else ","
            proven = frozenset(mark if marked[k] > either_way[k] else "")
            marks = Marks(proven, bool(either_way[k]), bool(points[k]), bool(whole[k]))
            yield Plain(marks if mostly_numbers[k] else Marks(), numbers[k], mark)


def plain_columns(columns: Sequence[pd.Series]) -> list[Plain | None]:
    """For each of a table's columns; None for one that needs the careful reader."""
    text = [k for k, column in enumerate(columns) if column.dtype == TEXT and len(column)]
    size = max(_BATCH_CELLS // len(columns[0]), 1) if text else 1
    found = dict[int, Plain | None]()
    for start in range(0, len(text), size):
        some = text[start : start + size]
        found |= zip(some, _batch([columns[k] for k in some]), strict=True)
    return [found.get(k) for k in range(len(columns))]
