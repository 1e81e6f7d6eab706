"""The one reader of files, whole or a piece at a time."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.notes import Note, quiet
from bayescoda.files.cells import Marks, borrowed_decimal
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.chunks import EXAMINED_COLUMNS, Chunks, Wanted, only_numbers_rows
from bayescoda.files.formats.headers import names_rows
from bayescoda.files.labels import can_label, with_labels
from bayescoda.files.parsing import Cells, Evidence, Parser, Uses
from bayescoda.files.reading import Reading, Recipe, stamp_of
from bayescoda.files.shaping import keep_rows, shape, uses_of, without_marks
from bayescoda.files.source import TOO_LARGE, Source
from bayescoda.files.table import Table
from bayescoda.files.transposing import transposed
from bayescoda.simplex.arrays import spaced


@dataclass(frozen=True)
class TableFile:
    """A file, and the way to read it."""

    source: Source
    recipe: Recipe = Recipe()
    uses: Uses = Uses()
    like: Reading | None = None  # that of a fitted table, whose decimal mark this one may borrow

    def with_options(self, **options: Any) -> "TableFile":
        return replace(self, recipe=replace(self.recipe, **options))

    def using(self, uses: Uses) -> "TableFile":
        return replace(self, uses=self.uses + uses)

    @property
    def _parser(self) -> Parser:
        return Parser(self.recipe.text, self.uses + uses_of(self.recipe))

    def _wanted(self, leading: int = 1) -> Wanted:
        uses = self._parser.uses
        if not uses.only or self.recipe.pivot is not None:  # any column of a long table may name its units
            return Wanted()
        return Wanted([*uses.parts, *uses.labels, *uses.text, *uses.others, self.recipe.text], leading)

    @property
    def size(self) -> int:
        """The bytes that it would take to hold, unpacked; 0 if it cannot be read in pieces anyway."""
        with self.source.explained(), quiet():
            return self.source.size(self.recipe, self._wanted())

    def _known_decimal(self, found: Evidence, form: Reading) -> str | None:
        """The caller's mark, or else the fitted table's.

        That one holds for a file of the same form. If it was guessed, or the form is another, the file may
        object; if both, the file decides alone.
        """
        like = self.like
        if self.recipe.decimal or like is None or like.decimal is None:
            return self.recipe.decimal
        form_is_known = like.format is not None or like.delimiter is not None
        other_form = form_is_known and form.delimiter != like.delimiter
        guessed = like.recipe.decimal is None
        objects = bool((found.own + found.others).proven - {like.decimal})
        return None if other_form + guessed + objects > 1 else like.decimal

    def _whole(self, wanted: Wanted) -> Cells:
        notes = list[Note]()
        turning = self.recipe.transpose
        asked = Wanted() if turning else wanted
        with self.source.chunks(self.recipe, asked, Shortcut(), notes, to_hold=True) as (pieces, form):
            table = Table(stack(_within_limits(pieces.frames, form)), form).noting(*notes)
        table = table if turning else _labelled(table, pieces, every_label=False)
        table = without_marks(table, self.recipe.na_values)
        return Cells(transposed(table, wanted) if turning else table)

    def parsed(self) -> Table:
        """The whole table, not yet shaped."""
        parser = self._parser
        with self.source.explained():
            cells = self._whole(self._wanted())
            found = parser.evidence(cells)
            if cells.reading.unread and found.is_open and self.recipe.decimal is None:
                with quiet():  # other columns may prove the decimal mark
                    cells = self._whole(self._wanted(EXAMINED_COLUMNS))
                found = parser.evidence(cells)
            known = self._known_decimal(found, cells.reading)
            decimal = known or borrowed_decimal(found.own, found.others, cells.reading.delimiter == ",")
            table = parser.parse(cells, decimal, settled=bool(known))
        if not known:
            table = table.knowing(proving=found.proving, doubtful=found.doubtful(decimal))
        return _stamped(table.trusting(parser.uses.parts))

    def read(self) -> Table:
        table = self.parsed()
        with self.source.explained():
            return shape(table, self.recipe)

    @contextmanager
    def _in_chunks(self, wanted: Wanted, shortcut: Shortcut) -> Iterator[Iterator[Cells]]:
        notes: list[Note] = []
        with self.source.chunks(self.recipe, wanted, shortcut, notes, to_hold=False) as (pieces, form):
            tables = (Table(frame, form).noting(*notes) for frame in pieces.frames)
            labelled = (_labelled(table, pieces, every_label=True) for table in tables)
            yield (Cells(without_marks(table, self.recipe.na_values)) for table in labelled)

    def chunks(self) -> Iterator[Table]:
        """The table a piece at a time, each read as it would be in the whole."""
        recipe = self.recipe
        parser = self._parser
        shortcut = Shortcut()
        blank_na = None
        decimal = recipe.decimal
        settled = recipe.decimal is not None
        looked_ahead = False
        with self.source.explained(), self._in_chunks(self._wanted(), shortcut) as pieces:
            for cells in pieces:
                if decimal is None and not looked_ahead:
                    own = parser.evidence(cells).own
                    decimal = own.decimal()
                    settled = bool(own.proven)
                    if looked_ahead := own.open and not own.proven:
                        decimal = self._look_ahead(cells.reading.delimiter)
                table = parser.parse(cells, decimal, settled)
                blank_na = table.reading.blank_na if blank_na is None else blank_na
                table = table.knowing(blank_na=blank_na)
                if not recipe.na_values:  # those are found by their spelling
                    shortcut.decimal, shortcut.numeric = (
                        decimal,
                        shortcut.numeric or parser.amounts(cells, table),
                    )
                yield keep_rows(table, recipe.where, piece=True) if recipe.where else table

    def _look_ahead(self, delimiter: str | None) -> str | None:
        """The decimal mark, from as much of the file as it takes."""
        own = others = Marks()
        with quiet(), self._in_chunks(self._wanted(EXAMINED_COLUMNS), Shortcut()) as pieces:
            for cells in pieces:
                found = self._parser.evidence(cells)
                own = own + found.own
                others = others + found.others
                if own.proven:
                    break
        return borrowed_decimal(own, others, delimiter == ",")


def _bytes_of(column: pd.Series) -> int:
    """Before pandas 3, text is a column of objects, whose own size is only that of their addresses."""
    return int(column.memory_usage(index=False, deep=True) if column.dtype == object else column.array.nbytes)


def _within_limits(frames: Iterator[pd.DataFrame], form: Reading) -> Iterator[pd.DataFrame]:
    """A footer tells little of text, and text tells little of the memory that its cells take."""
    size = 0
    room = limits.memory()
    for frame in frames:
        some = frame.iloc[:, spaced(frame.shape[1], EXAMINED_COLUMNS)]
        size += sum(_bytes_of(column) for _, column in some.items()) * frame.shape[1] // some.shape[1]
        if not form.of_text:
            limits.check_table("its columns unpack to", size, TOO_LARGE, copies=0)
        limits.check_memory("reading it", limits.COPIES_TO_READ * size, TOO_LARGE, room)
        yield frame


def _labelled(table: Table, pieces: Chunks, every_label: bool) -> Table:
    """Chunks list ``every_label``, and not just those that occur, so that they agree on the order."""
    if not pieces.value_labels:
        return table
    frame = table.frame.copy(deep=False)
    codes = {}
    for k, (name, column) in enumerate(table.frame.items()):
        if name in pieces.value_labels and column.dtype.kind not in "mM":
            values, codes[name] = with_labels(column, pieces.value_labels[name], pieces.ordered)
            frame.isetitem(k, values if every_label else values.cat.remove_unused_categories())
    return table.holding(frame).knowing(codes=codes)


def _stamped(table: Table) -> Table:
    """With a digest of its first column, if that names the rows."""
    first = table.frame.iloc[:, 0]
    if table.reading.named or not only_numbers_rows(table.frame.index):
        return table
    named = (
        names_rows(str(first.name))
        if first.dtype.kind in "iu"
        else can_label(first) or first.dtype.kind == "M"
    )
    return table.knowing(stamp=stamp_of(first)) if named and first.is_unique else table


def stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Chunks as one frame. A column of categories stays one, even if the pieces list different ones."""
    pieces = list(frames)
    if len(pieces) == 1:
        return pieces[0]
    frame = pd.concat(pieces)
    for k in np.flatnonzero((pieces[0].dtypes == "category").to_numpy()):
        frame.isetitem(k, frame.iloc[:, k].astype("category"))
    return frame


def as_file(data: Any) -> TableFile | None:
    if isinstance(data, str | os.PathLike | io.IOBase):
        return TableFile(Source(data))
    return data if isinstance(data, TableFile) else None
