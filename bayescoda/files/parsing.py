"""From a table of unparsed cells to columns of numbers and of labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.errors import InputError
from bayescoda.files.cells import (
    TEXT,
    Marks,
    borrowed_decimal,
    has_flags,
    has_percent,
    holds_codes,
    marks_of,
    parse_numbers,
)
from bayescoda.files.reading import reading_of, remember
from bayescoda.names import find, matches, select


@dataclass(frozen=True)
class Parser:
    text: Sequence[str]  # the columns that stay labels, whatever they hold
    fitted: Sequence[Any]  # names or patterns of those that will be used as numbers

    def _kept_as_text(self, cells: pd.DataFrame) -> set[int]:
        names = list(cells.columns)
        wanted = [
            name
            for name in self.text
            if not matches(name, [cells.index.name or "", ""]) or matches(name, names)
        ]
        unnamed = {0} if len(wanted) < len(self.text) and names[0] == "" else set()
        return unnamed | {find(name, names, "column") for name in wanted}

    def _fitted_places(self, cells: pd.DataFrame) -> set[int]:
        try:
            return {k for spec in self.fitted for k in select(spec, list(cells.columns), "")}
        except InputError:  # the caller will say which name is wrong
            return set()

    def marks(self, cells: pd.DataFrame) -> tuple[Marks, Marks]:
        """What the fitted columns show of the decimal mark, and what the others do."""
        kept, names, fitted = self._kept_as_text(cells), list(cells.columns), self._fitted_places(cells)
        text = {k for k in range(len(names)) if k not in kept and _is_text(cells.iloc[:, k])}
        own = text & fitted if fitted else text
        return marks_of(cells.iloc[:, k] for k in own), marks_of(cells.iloc[:, k] for k in text - own)

    def parse(self, cells: pd.DataFrame, decimal: str | None, notes: list[str]) -> pd.DataFrame:
        """Numbers where a whole column reads cleanly. Other columns stay text, and fail only if used."""
        kept = self._kept_as_text(cells)
        columns, percent = [], []
        for k, name in enumerate(cells.columns):
            column = cells.iloc[:, k]
            # Codes stay text, and so do numbers with flags, which may be labels. Both can still be fitted.
            if _is_text(column) and k not in kept and not holds_codes(column) and not has_flags(column):
                try:
                    values = parse_numbers(column, decimal, "")
                except InputError:
                    pass
                else:
                    if not name and np.isnan(values).all():
                        continue
                    percent += [name] if has_percent(column[values > 0].iloc[:1]) else []
                    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
                    column = pd.Series(values.astype(int) if whole else values, cells.index, name=name)
            if column.dtype == TEXT:
                column = column.str.strip()
            columns.append(column.astype("category") if k in kept else column)
        table = pd.concat(columns, axis=1)
        named = table.columns[0] == "" or not isinstance(table.index, pd.RangeIndex)
        if table.columns[0] == "":
            table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0], name="row"))
        return remember(table, decimal=decimal, percent=tuple(percent), notes=tuple(notes), named=named)

    def amounts(self, cells: pd.DataFrame, parsed: pd.DataFrame) -> list[bool]:
        """Which columns hold plain amounts, and not whole numbers that may be labels."""
        fitted = self._fitted_places(cells)
        kinds = {
            name: column.dtype.kind
            for name, column in parsed.items()
            if name not in reading_of(parsed).percent
        }
        return [
            kinds.get(name, "O") in ("fi" if k in fitted else "f") for k, name in enumerate(cells.columns)
        ]


def _is_text(column: pd.Series) -> bool:
    return column.dtype == object or column.dtype == TEXT


def evidence(cells: pd.DataFrame, decimal: str | None) -> dict[str, tuple[str, ...]]:
    """Which columns prove the decimal mark, and which would not have borrowed it had they been fitted."""
    marks = {str(name): Marks.of(column) for name, column in cells.items() if _is_text(column)}
    others = Marks(frozenset(decimal or ""))
    doubtful = [
        name for name, own in marks.items() if own.open and borrowed_decimal(own, others, False) is None
    ]
    return {"proving": tuple(name for name, own in marks.items() if own.proven), "doubtful": tuple(doubtful)}
