"""Columns of text that need no care: bare numbers, or words. Arrow settles these many times as quickly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescoda.files.cells import MISSING, TEXT, Marks
from bayescoda.simplex.arrays import Array

_BLANKS = pa.array(["", "NA"])
_MISSING = pa.array(sorted(MISSING))
# No grouping, no zero in front, and no more digits than a float holds.
_BARE = r"^-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?([eE][+\-]?[0-9]+)?$"
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}([eE]|$)"


def _count(flags: Any) -> int:
    return int(pc.sum(flags).as_py() or 0)


@dataclass(frozen=True)
class Plain:
    """What ``Marks.of`` and ``parse_numbers`` would find in such a column."""

    marks: Marks
    cells: Any = None  # as Arrow's text, with nulls for blanks; None if they are words
    mark: str | None = None  # the only one that the numbers have

    @classmethod
    def of(cls, column: pd.Series) -> "Plain | None":
        if column.dtype != TEXT:
            return None
        text = pa.array(column)
        cells = pc.if_else(pc.is_in(text, _BLANKS), None, text)
        filled = len(cells) - cells.null_count
        if 2 * filled < len(cells):
            return None
        if _count(pc.match_substring_regex(cells, _BARE)) == filled:
            return cls._of_numbers(cells, filled)
        words = pc.match_substring_regex(text, "^[A-Za-z]")
        words = pc.and_not(words, pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(text)), _MISSING))
        # Arrow reads "inf" as a number, so the careful reader must see a column of nothing else.
        words = pc.and_not(words, pc.starts_with(text, "inf", ignore_case=True))
        return cls(Marks()) if 2 * _count(words) > len(text) else None

    @classmethod
    def _of_numbers(cls, cells: Any, filled: int) -> "Plain | None":
        points, commas = (_count(pc.match_substring(cells, mark)) for mark in ".,")
        if points and commas:
            return None
        if not points and not commas:
            return cls(Marks(), cells)
        mark, marked = "." if points else ",", points + commas
        either_way = _count(pc.match_substring_regex(cells, _EITHER_WAY))
        whole = filled - marked - _count(pc.equal(cells, "0"))
        proven = frozenset(mark if marked > either_way else "")
        return cls(Marks(proven, either_way > 0, bool(points), whole > 0), cells, mark)

    def reads_under(self, decimal: str | None) -> bool:
        return self.mark in (None, decimal)

    def numbers(self) -> Array | None:
        if self.cells is None:
            return None
        cells = pc.replace_substring(self.cells, ",", ".") if self.mark == "," else self.cells
        return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
