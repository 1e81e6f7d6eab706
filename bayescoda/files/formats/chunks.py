"""What a format's reader is asked for, and what it hands back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pandas as pd

from bayescoda.core.names import Names, mentioned

LABEL_COLUMNS = 6  # this many columns of text are searched for the word "total"
LONGEST_LABEL = 200  # a column of longer text holds prose or shapes, and names no row
EXAMINED_COLUMNS = 200  # as many as it takes to see what form a table has
CELL_BYTES = 8  # a number in memory, however the file stores it


@dataclass(frozen=True)
class Wanted:
    """The columns to read."""

    specs: Sequence[Any] | None = None  # names and patterns; None stands for every column
    leading: int = 1  # this many first columns are read too, since they may name the rows

    def named(self, names: Sequence[str]) -> set[int]:
        return set(range(len(names))) if self.specs is None else mentioned(self.specs, names)[0]

    def among(self, names: Sequence[str], holds_labels: Callable[[int], bool]) -> list[int]:
        """The positions of those that are named, and of the few that the checks look at."""
        if self.specs is None:
            return list(range(len(names)))
        kept, complete = mentioned(self.specs, Names(names))
        others = (k for k in range(len(names)) if k not in kept)
        labels = list(islice(filter(holds_labels, others), LABEL_COLUMNS))
        # A name that is absent may be explained by the table's form.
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
    read = set(kept)
    return tuple(name for k, name in enumerate(names) if k not in read)


def row_numbers(first: int, count: int) -> pd.RangeIndex:
    return pd.RangeIndex(first, first + count, name="row")


def only_numbers_rows(index: pd.Index) -> bool:
    """Whether a file's rows have no labels of their own."""
    return index.name == "row" and index.dtype.kind == "i"
