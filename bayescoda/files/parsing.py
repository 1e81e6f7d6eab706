"""From a table of unparsed cells to columns of numbers and of labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.errors import InputError
from bayescoda.files.cells import (
    TEXT,
    Marks,
    borrowed_decimal,
    has_flags,
    holds_codes,
    looks_numeric,
    parse_numbers,
)
from bayescoda.files.labels import are_two_letter_codes, beside_na, label_text
from bayescoda.files.plain import Plain
from bayescoda.files.reading import Reading
from bayescoda.files.table import Table
from bayescoda.names import find, matches, select_any
from bayescoda.simplex.arrays import Array

_MOST_CODES = 1000  # a column with more distinct numbers is not remembered as codes, unless it is named so


@dataclass(frozen=True)
class Uses:
    """What columns will be used for, each by names or patterns. Any of them may be absent."""

    parts: Sequence[Any] = ()  # of the sides, and the weights: these decide the decimal mark
    labels: Sequence[Any] = ()  # these keep their spelling, even if they become numbers
    text: Sequence[Any] = ()  # and these never become numbers

    def __add__(self, other: "Uses") -> "Uses":
        return Uses([*self.parts, *other.parts], [*self.labels, *other.labels], [*self.text, *other.text])


@dataclass(frozen=True)
class Evidence:
    """What a table's columns show of its decimal mark."""

    own: Marks  # those of the sides
    others: Marks
    by_column: dict[str, Marks]

    @property
    def proving(self) -> tuple[str, ...]:
        return tuple(name for name, marks in self.by_column.items() if marks.proven)

    def doubtful(self, decimal: str | None) -> tuple[str, ...]:
        """The columns that would not have borrowed this mark, had they been a side's."""
        if decimal is None:
            return ()
        others = Marks(frozenset(decimal))
        open_columns = {name: marks for name, marks in self.by_column.items() if marks.open}
        return tuple(name for name, own in open_columns.items() if not borrowed_decimal(own, others, False))


@dataclass(frozen=True)
class Parser:
    text: Sequence[str]  # the columns that the caller named as labels, whatever they hold
    uses: Uses

    def _named_as_text(self, cells: pd.DataFrame) -> set[int]:
        names = list(cells.columns)
        wanted = [
            name
            for name in self.text
            if not matches(name, [cells.index.name or "", ""]) or matches(name, names)
        ]
        unnamed = {0} if len(wanted) < len(self.text) and names[0] == "" else set()
        return unnamed | {find(name, names, "column") for name in wanted}

    def _kept_as_text(self, cells: pd.DataFrame) -> set[int]:
        return self._named_as_text(cells) | set(select_any(self.uses.text, list(cells.columns)))

    def evidence(self, cells: pd.DataFrame) -> Evidence:
        kept, names = self._kept_as_text(cells), list(cells.columns)
        columns = {k: column for k, (_, column) in enumerate(cells.items()) if k not in kept}
        marks = {k: _marks(column) for k, column in columns.items() if _is_text(column)}
        parts = set(select_any(self.uses.parts, names) or marks)
        own = sum((found for k, found in marks.items() if k in parts), Marks())
        others = sum((found for k, found in marks.items() if k not in parts), Marks())
        return Evidence(own, others, {str(names[k]): found for k, found in marks.items()})

    def parse(self, cells: pd.DataFrame, reading: Reading) -> Table:
        """Numbers where a whole column reads cleanly. Other columns stay text, and fail only if used."""
        kept, named = self._kept_as_text(cells), self._named_as_text(cells)
        labels = set(select_any(self.uses.labels, list(cells.columns)))
        columns, percent, blank_na, spellings = [], [], [], dict[str, str]()
        for k, (name, column) in enumerate(cells.items()):
            values = None if k in kept else _as_numbers(column, reading.decimal)
            if values is not None and not name and np.isnan(values).all():
                continue
            spelled = [] if values is None else _spellings(column, values, k in labels)
            if values is not None and k in labels and _loses_labels(values, spelled):
                values, spelled = None, []
            if values is None:
                column = column.str.strip() if column.dtype == TEXT else column
                blank_na += [name] if reading.of_text and _na_is_blank(column, k in named) else []
                columns.append(column.astype("category") if k in kept else column)
                continue
            percent += [name] if _in_percent(column, values) else []
            spellings |= {name: "\n".join(spelled)} if spelled or k in labels else {}
            whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
            columns.append(pd.Series(values.astype(int) if whole else values, cells.index, name=name))
        frame = pd.concat(columns, axis=1)
        frame.attrs = {}
        has_names = frame.columns[0] == "" or not isinstance(frame.index, pd.RangeIndex)
        if frame.columns[0] == "":
            frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0], name="row"))
        found = {"percent": tuple(percent), "blank_na": tuple(blank_na), "spellings": spellings}
        return Table(frame, replace(reading, named=has_names)).knowing(**found)

    def amounts(self, cells: pd.DataFrame, parsed: Table) -> list[bool]:
        """Which columns hold plain amounts, and not numbers that may be labels."""
        names, reading = list(cells.columns), parsed.reading
        parts = select_any(self.uses.parts, names)
        special = {*reading.percent, *(names[k] for k in select_any(self.uses.labels, names))}
        kinds = {name: column.dtype.kind for name, column in parsed.frame.items() if name not in special}
        return [kinds.get(name, "O") in ("fi" if k in parts else "f") for k, name in enumerate(names)]


def _is_text(column: pd.Series) -> bool:
    return column.dtype == object or column.dtype == TEXT


def _marks(column: pd.Series) -> Marks:
    return Marks.of(column) if (plain := Plain.of(column)) is None else plain.marks


def _as_numbers(column: pd.Series, decimal: str | None) -> Array | None:
    """Codes stay text, and so do numbers with flags, which may be labels. Both can still be fitted."""
    if (plain := Plain.of(column)) is not None and plain.reads_under(decimal):
        return plain.numbers()
    if not _is_text(column) or holds_codes(column) or has_flags(column):
        return None
    try:
        return parse_numbers(column, decimal, "")
    except InputError:
        return None


def _in_percent(column: pd.Series, values: Array) -> bool:
    """If any positive cell has a % sign, all have."""
    return bool((values > 0).any()) and "%" in str(column.iloc[int((values > 0).argmax())])


def _spellings(column: pd.Series, values: Array, is_labels: bool) -> list[str]:
    """The distinct cells of a column that may hold codes, if some number would be written otherwise."""
    known = ~np.isnan(values)
    if not is_labels:
        whole = (values[known] % 1 == 0).all()
        if whole or len(pd.unique(values)) > min(len(values) / 2, _MOST_CODES):
            return []
    texts = column[known].astype(TEXT).str.strip().str.replace(r"[.,]0$", "", regex=True)
    first = ~texts.duplicated().to_numpy()
    distinct = texts[first].tolist()
    return [] if distinct == list(map(label_text, values[known][first])) else distinct


def _loses_labels(values: Array, spelled: list[str]) -> bool:
    """Whether two spellings are one number, or no cell is a number at all."""
    count = len(np.unique(values[~np.isnan(values)]))
    return count == 0 or len(spelled) > count


def _na_is_blank(column: pd.Series, named_as_text: bool) -> bool:
    """R writes NA for a missing label. It is a label itself beside its like, or if the caller says so."""
    others = beside_na(column.dropna().unique()[:_MOST_CODES])
    if named_as_text:
        return bool(others) and all(map(looks_numeric, others))
    return not are_two_letter_codes(others)
