"""Tables for the report: text in every cell, and the width under which a screen must stack their rows."""

import math
from dataclasses import dataclass

import pandas as pd

from bayescoda.core import rounding

WIDTHS = (16, 20, 24, 30, 36, 44, 52, 58)  # in rem; the page is as wide as the last
_LETTER = 0.56  # in rem, for a wide font
_PADDING = 0.8  # in rem, on a cell's two sides together
_LONGEST_WORD = 16  # a longer one is broken


@dataclass(frozen=True)
class Cell:
    """The text of one cell of a table."""

    text: str
    interval: str = ""  # it may go on a line of its own

    @property
    def letters(self) -> int:
        """How many letters must fit on one line."""
        return max([len(self.interval), *(min(len(word), _LONGEST_WORD) for word in self.text.split())])


def _cell(value: object, column: object) -> Cell:
    """Format a value for this column. An estimate's interval is set apart, so that it can wrap."""
    if isinstance(value, float):
        places = 0 if column in ("ess_bulk", "ess_tail") else 3
        return Cell("–" if math.isnan(value) else f"{value:,.{places}f}")
    return Cell(*rounding.split_cell(str(value)))


@dataclass(frozen=True)
class HtmlTable:
    """A table as the report's template takes it."""

    keys: list[Cell]  # the headings of the rows' labels
    columns: list[Cell]
    title: str  # of the columns
    rows: list[tuple[list[Cell], list[Cell]]]  # each row's labels, and its values

    @classmethod
    def of(cls, table: pd.DataFrame) -> "HtmlTable":
        """Return a frame's labels and its rounded values as cells."""
        rows = []
        for key, *values in rounding.to_precision(table).itertuples(name=None):
            labels = key if table.index.nlevels > 1 else [key]
            rows.append(([Cell(str(label)) for label in labels], list(map(_cell, values, table.columns))))
        keys = [Cell(str(name or "")) for name in table.index.names]
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
        return cls(keys, list(map(Cell, names)), str(table.columns.names[-1] or ""), rows)

    @property
    def width(self) -> int | None:
        """The least of ``WIDTHS`` that holds it, if any does."""
        lines = [[*self.keys, *self.columns], *([*labels, *values] for labels, values in self.rows)]
        needed = sum(
            _PADDING + _LETTER * max(cell.letters for cell in column) for column in zip(*lines, strict=True)
        )
        return next((width for width in WIDTHS if width >= needed), None)
