"""What a format's reader is asked for, and what it hands back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import pandas as pd

from bayescoda.core.names import Names, Spec, mentioned

Cell: TypeAlias = object  # text; or, in a workbook, a number, a date or a truth value too
Row: TypeAlias = tuple[int, Sequence[Cell]]  # the line's number, counted from 1, and its cells

LABEL_COLUMNS = 6  # this many columns of text are searched for the word "total"
LONGEST_LABEL = 200  # a column of longer text holds prose or shapes, and names no row
EXAMINED_COLUMNS = 200  # as many as it takes to see what form a table has
EXACT_IN_FLOAT = 2**53  # a float holds every whole number up to here
CELL_BYTES = 8  # a number in memory, however the file stores it


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    specs: Sequence[Spec] | None = None  # names and patterns; None stands for every column
    leading: int = 1  # this many first columns are read too, since they may name the rows
    sides: Sequence[Spec] = ()  # the columns of y, x and the weights
    describing: Sequence[Spec] = ()  # those that describe a row, such as its group, time or covariates

    def named(self, names: Sequence[str]) -> set[int]:
        """Return the positions of the columns that the specs choose or leave out."""
        return set(range(len(names))) if self.specs is None else mentioned(self.specs, names)[0]

    def among(self, names: Sequence[str], holds_labels: Callable[[int], bool]) -> list[int]:
        """Return the positions to read: the named columns, and the few that the checks look at.

        ``holds_labels`` tells whether the column at a position holds labels, and is asked about as few as
        possible.
        """
        if self.specs is None:
            return list(range(len(names)))
        kept, complete = mentioned(self.specs, Names(names))
        others = (k for k in range(len(names)) if k not in kept)
        labels = list(islice(filter(holds_labels, others), LABEL_COLUMNS))
        # If a name is absent, further columns may show that the table is long or transposed.
        leading = self.leading if complete else EXAMINED_COLUMNS
        return sorted({*kept, *labels, *range(min(leading, len(names)))})


@dataclass(frozen=True)
class Chunks:
    """A table's unparsed cells, some rows at a time."""

    frames: Iterator[pd.DataFrame]
    unread: tuple[str, ...] = ()  # the names of the columns that were left in the file
    size: int = 0  # the bytes that all the frames would take, if the file tells
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)  # by column, and then by code
    ordered: bool = False  # whether those labels rank as their codes do


def left_out(names: Sequence[str], kept: Sequence[int]) -> tuple[str, ...]:
    """Return the names of the columns whose positions are not ``kept``."""
    read = set(kept)
    return tuple(name for k, name in enumerate(names) if k not in read)


def row_numbers(first: int, count: int) -> pd.RangeIndex:
    """Return the index of rows that have no labels of their own."""
    return pd.RangeIndex(first, first + count, name="row")


def only_numbers_rows(index: pd.Index) -> bool:
    """Return whether an index is like those of ``row_numbers``, so that the rows have no labels."""
    return index.name == "row" and index.dtype.kind == "i"
