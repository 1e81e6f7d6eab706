"""From a table of unparsed cells to columns of numbers and of labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.names import Spec, find, matches, select_any
from bayescoda.files.cells import (
    TEXT,
    Marks,
    Plain,
    borrowed_decimal,
    has_flags,
    holds_codes,
    looks_numeric,
    parse_numbers,
    plain_columns,
)
from bayescoda.files.formats.chunks import EXACT_IN_FLOAT, only_numbers_rows
from bayescoda.files.labels import are_two_letter_codes, beside_na, can_label, label_text, unescaped
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array

_MOST_CODES = 1000  # a column with more distinct numbers is not remembered as codes, unless it is named so
_POINT_ZERO = re.compile(r"[.,]0$")


@dataclass(frozen=True)
class Uses:
    """What columns will be used for, each by names or patterns. Any of them may be absent."""

    parts: Sequence[Spec] = ()  # of the sides, and the weights: these decide the decimal mark
    labels: Sequence[Spec] = ()  # these keep their spelling, even if they become numbers
    text: Sequence[Spec] = ()  # and these never become numbers
    others: Sequence[Spec] = ()  # these are read as any column would be
    only: bool = False  # no further column is needed, so the rest may stay in the file

    def __add__(self, other: "Uses") -> "Uses":
        return Uses(
            [*self.parts, *other.parts],
            [*self.labels, *other.labels],
            [*self.text, *other.text],
            [*self.others, *other.others],
            self.only or other.only,
        )


class Cells:
    """A table that is not parsed yet."""

    def __init__(self, table: Table) -> None:
        self.index = table.frame.index
        self.names = table.names
        self.reading = table.reading
        self.columns = [column for _, column in table.frame.items()]

    @cached_property
    def plain(self) -> list[Plain | None]:
        """What the fast path finds in each column."""
        return plain_columns(self.columns)


@dataclass(frozen=True)
class Evidence:
    """What a table's columns show of its decimal mark."""

    own: Marks  # from the columns that will be fitted
    others: Marks  # from the rest
    by_column: dict[str, Marks]

    @property
    def proving(self) -> tuple[str, ...]:
        """The columns with a cell that is a number under only one mark."""
        return tuple(name for name, marks in self.by_column.items() if marks.proven)

    @property
    def is_open(self) -> bool:
        """Whether some cell reads both ways, and the sides do not say which is right."""
        return (self.own + self.others).open and not self.own.proven

    def like_thousands(self, decimal: str | None) -> tuple[str, ...]:
        """Return the columns that would not have taken this mark from others, had they been fitted."""
        if decimal is None:
            return ()
        others = Marks(frozenset(decimal))
        open_columns = {name: marks for name, marks in self.by_column.items() if marks.open}
        return tuple(name for name, own in open_columns.items() if not borrowed_decimal(own, others, False))


@dataclass(frozen=True)
class Parser:
    """Decides which columns are numbers, and reads them."""

    text: Sequence[str]  # the columns that the caller named as labels, whatever they hold
    uses: Uses

    def _named_as_text(self, cells: Cells) -> set[int]:
        """Return the positions of the columns in ``text``. An unnamed first one has the index's name."""
        names = cells.names
        wanted = [
            name
            for name in self.text
            if not matches(name, [cells.index.name or "", ""]) or matches(name, names)
        ]
        unnamed = {0} if len(wanted) < len(self.text) and names[0] == "" else set()
        return unnamed | {find(name, names, "column") for name in wanted}

    def _kept_as_text(self, cells: Cells) -> set[int]:
        return self._named_as_text(cells) | set(select_any(self.uses.text, cells.names))

    def _to_parse(self, cells: Cells) -> list[int]:
        """Return the columns to try as numbers. In a file with types, text is tried only if it is fitted."""
        kept = self._kept_as_text(cells)
        places = (
            range(len(cells.names)) if cells.reading.of_text else select_any(self.uses.parts, cells.names)
        )
        return [k for k in places if k not in kept and (cells.plain[k] or _is_text(cells.columns[k]))]

    def evidence(self, cells: Cells) -> Evidence:
        """Return what these cells show of the decimal mark."""
        marks = {k: _marks(cells.columns[k], cells.plain[k]) for k in self._to_parse(cells)}
        parts = set(select_any(self.uses.parts, cells.names) or marks)
        own = sum({found for k, found in marks.items() if k in parts}, Marks())
        others = sum({found for k, found in marks.items() if k not in parts}, Marks())
        return Evidence(own, others, {str(cells.names[k]): found for k, found in marks.items()})

    def parse(self, cells: Cells, decimal: str | None, settled: bool) -> Table:
        """Return a table with numbers wherever a whole column reads cleanly.

        Other columns stay text, and fail only if they are used as numbers. A first column without a name
        becomes the index. ``settled`` says whether the decimal mark was given or proven.
        """
        kept = self._kept_as_text(cells)
        named = self._named_as_text(cells)
        to_parse = set(self._to_parse(cells))
        labels = set(select_any(self.uses.labels, cells.names))
        amounts = set(select_any(self.uses.parts, cells.names)) - labels
        columns = dict[int, pd.Series | Array]()
        percent = []
        blank_na = []
        spellings = dict[str, str]()
        for k, (name, column) in enumerate(zip(cells.names, cells.columns, strict=True)):
            values = _as_numbers(column, cells.plain[k], decimal) if k in to_parse else None
            if values is not None and not name and np.isnan(values).all():
                continue  # an empty column without a name, as a delimiter at the end of each line leaves
            spelled = [] if values is None or k in amounts else _spellings(column, values, k in labels)
            if values is not None and k in labels and _loses_labels(values, spelled):
                values = None
                spelled = []
            if values is None:
                column = _tidied(column, cells.reading.is_delimited)
                if cells.reading.of_text and _na_is_blank(column, k in named):
                    blank_na.append(name)
                columns[k] = column.astype("category") if k in kept else column
                continue
            if cells.plain[k] is None and _in_percent(column, values):
                percent.append(name)
            if spelled or k in labels:
                spellings[name] = "\n".join(spelled)
            whole = (values == np.round(values)).all() and np.abs(values).max() < EXACT_IN_FLOAT
            columns[k] = values.astype(int) if whole else values
        frame = pd.DataFrame(columns, cells.index).set_axis([cells.names[k] for k in columns], axis=1)
        has_names = frame.columns[0] == "" or cells.reading.named or not only_numbers_rows(frame.index)
        if frame.columns[0] == "":
            frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0], name="row"))
        reading = replace(cells.reading, decimal=decimal, settled=settled, named=has_names)
        return Table(frame, reading).knowing(
            percent=tuple(percent), blank_na=tuple(blank_na), spellings=spellings
        )

    def amounts(self, cells: Cells, parsed: Table) -> list[bool]:
        """Return which columns hold plain amounts, and not numbers that may be labels."""
        names = cells.names
        parts = set(select_any(self.uses.parts, cells.names))
        special = {*parsed.reading.percent, *(names[k] for k in select_any(self.uses.labels, names))}
        kinds = {name: column.dtype.kind for name, column in parsed.frame.items() if name not in special}
        return [kinds.get(name, "O") in ("fi" if k in parts else "f") for k, name in enumerate(names)]


def _is_text(column: pd.Series) -> bool:
    return column.dtype == TEXT or (column.dtype == object and can_label(column))


def _tidied(column: pd.Series, is_delimited: bool) -> pd.Series:
    """Return labels without spaces around them, or the apostrophe that a CSV file puts before -30."""
    if column.dtype != TEXT:
        return column
    if is_delimited and column.str.startswith("'").any():
        column = column.map(unescaped, na_action="ignore").astype(TEXT)
    return column.str.strip()


def _marks(column: pd.Series, plain: Plain | None) -> Marks:
    return Marks.of(column) if plain is None else plain.marks


def _as_numbers(column: pd.Series, plain: Plain | None, decimal: str | None) -> Array | None:
    """Return a column as numbers, or None if it is to stay text.

    Codes stay text, and so do numbers with flags, which may be labels. Both can still be fitted.
    """
    if plain is not None and plain.reads_under(decimal):
        return plain.numbers
    if holds_codes(column) or has_flags(column):
        return None
    try:
        return parse_numbers(column, decimal, "")
    except InputError:
        return None


def _in_percent(column: pd.Series, values: Array) -> bool:
    """Return whether a parsed column had % signs. If any positive cell has one, all have."""
    return bool((values > 0).any()) and "%" in str(column.iloc[int((values > 0).argmax())])


def _spellings(column: pd.Series, values: Array, is_labels: bool) -> list[str]:
    """Return the distinct cells of a column that may hold codes, if a number would spell one otherwise."""
    known = ~np.isnan(values)
    if not is_labels:
        whole = (values[known] == np.round(values[known])).all()
        if whole or len(pd.unique(values)) > min(len(values) / 2, _MOST_CODES):
            return []
    cells = column.array[known]
    places = np.unique(cells.factorize()[0], return_index=True)[1]
    texts = (_POINT_ZERO.sub("", str(cell).strip()) for cell in cells.take(places))
    distinct = dict(zip(texts, values[known][places], strict=True))
    return [] if list(distinct) == list(map(label_text, distinct.values())) else list(distinct)


def _loses_labels(values: Array, spelled: list[str]) -> bool:
    """Return whether two spellings are one number, or no cell is a number at all."""
    count = len(np.unique(values[~np.isnan(values)]))
    return count == 0 or len(spelled) > count


def _na_is_blank(column: pd.Series, named_as_text: bool) -> bool:
    """Return whether the text NA in this column marks a missing label, as R writes one.

    It is itself a label beside other two-letter codes, or in a column of words that the caller named as text.
    """
    others = beside_na(column.dropna().unique()[:_MOST_CODES])
    if named_as_text:
        return bool(others) and all(map(looks_numeric, others))
    return not are_two_letter_codes(others)
