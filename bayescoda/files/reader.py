"""The one reader of files, whole or a chunk at a time."""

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
from bayescoda.files.shaping import matching_rows, shape, uses_of, without_marks
from bayescoda.files.source import TOO_LARGE, Source
from bayescoda.files.table import Table
from bayescoda.files.transposing import transposed
from bayescoda.simplex.arrays import spaced


@dataclass(frozen=True)
class TableFile:
    """A file, and the way to read it."""

    source: Source
    recipe: Recipe = Recipe()  # the caller's options
    uses: Uses = Uses()  # what its columns are needed for
    like: Reading | None = None  # that of a fitted table, whose decimal mark this one may borrow

    def with_options(self, **options: Any) -> "TableFile":
        """Return the same file with these fields of its ``Recipe`` changed."""
        return replace(self, recipe=replace(self.recipe, **options))

    def using(self, uses: Uses) -> "TableFile":
        """Return the same file with further uses for its columns."""
        return replace(self, uses=self.uses + uses)

    @property
    def _parser(self) -> Parser:
        return Parser(self.recipe.text, self.uses + uses_of(self.recipe))

    def _wanted(self, leading: int = 1) -> Wanted:
        """Return the columns to read, which include the first ``leading`` ones."""
        uses = self._parser.uses
        describing = [*uses.labels, *uses.text, *uses.others, self.recipe.text]
        if not uses.only or self.recipe.pivot is not None:  # any column of a long table may name its units
            return Wanted(sides=uses.parts, describing=describing)
        return Wanted([*uses.parts, *describing], leading, uses.parts, describing)

    @property
    def size(self) -> int:
        """The bytes that it would take to hold, unpacked; 0 if it cannot be read in chunks anyway."""
        with self.source.explained(), quiet():
            return self.source.size(self.recipe, self._wanted())

    def _known_decimal(self, found: Evidence, form: Reading) -> str | None:
        """Return the caller's decimal mark, or else the fitted table's, or None to let this file decide.

        Three things count against the fitted table's: that it was guessed, that this file has another form,
        and that this file's cells prove the other mark. It holds unless two of them do.
        """
        like = self.like
        if self.recipe.decimal or like is None or like.decimal is None:
            return self.recipe.decimal
        form_is_known = like.format is not None or like.delimiter is not None
        other_form = form_is_known and form.delimiter != like.delimiter
        guessed = like.recipe.decimal is None
        contradicted = bool((found.own + found.others).proven - {like.decimal})
        return None if other_form + guessed + contradicted > 1 else like.decimal

    def _whole(self, wanted: Wanted) -> Cells:
        """Return all the rows of the wanted columns, unparsed, and transposed if the recipe says so."""
        notes = list[Note]()
        transposing = self.recipe.transpose
        asked = replace(wanted, specs=None) if transposing else wanted
        with self.source.chunks(self.recipe, asked, Shortcut(), notes, to_hold=True) as (chunks, form):
            table = Table(stack(_within_limits(chunks.frames, form)), form).noting(*notes)
        table = table if transposing else _with_value_labels(table, chunks, every_label=False)
        table = without_marks(table, self.recipe.na_values)
        return Cells(transposed(table, wanted, escapes=form.is_delimited) if transposing else table)

    def parsed(self) -> Table:
        """Return the whole table, before any ``where`` or ``pivot``."""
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
            table = table.knowing(proving=found.proving, like_thousands=found.like_thousands(decimal))
        return _with_stamp(table.trusting(parser.uses.parts))

    def read(self) -> Table:
        """Return the whole table, with every option applied."""
        table = self.parsed()
        with self.source.explained():
            return shape(table, self.recipe)

    @contextmanager
    def _in_chunks(self, wanted: Wanted, shortcut: Shortcut) -> Iterator[Iterator[Cells]]:
        notes: list[Note] = []
        with self.source.chunks(self.recipe, wanted, shortcut, notes, to_hold=False) as (chunks, form):
            tables = (Table(frame, form).noting(*notes) for frame in chunks.frames)
            labelled = (_with_value_labels(table, chunks, every_label=True) for table in tables)
            yield (Cells(without_marks(table, self.recipe.na_values)) for table in labelled)

    def chunks(self) -> Iterator[Table]:
        """Yield the table a chunk at a time, each read as it would be in the whole."""
        recipe = self.recipe
        parser = self._parser
        shortcut = Shortcut()
        blank_na = None
        decimal = recipe.decimal
        settled = recipe.decimal is not None
        looked_ahead = False
        with self.source.explained(), self._in_chunks(self._wanted(), shortcut) as chunks:
            for cells in chunks:
                if decimal is None and not looked_ahead:
                    own = parser.evidence(cells).own
                    decimal = own.decimal()
                    settled = bool(own.proven)
                    looked_ahead = own.open and not own.proven
                    if looked_ahead:
                        decimal = self._look_ahead(cells.reading.delimiter)
                table = parser.parse(cells, decimal, settled)
                if blank_na is None:  # the first chunk decides for all
                    blank_na = table.reading.blank_na
                table = table.knowing(blank_na=blank_na)
                if not recipe.na_values:  # those are found by their spelling
                    shortcut.decimal = decimal
                    shortcut.numeric = shortcut.numeric or parser.amounts(cells, table)
                yield matching_rows(table, recipe.where, is_chunk=True) if recipe.where else table

    def _look_ahead(self, delimiter: str | None) -> str | None:
        """Return the decimal mark, from as much of the file as it takes."""
        own = others = Marks()
        with quiet(), self._in_chunks(self._wanted(EXAMINED_COLUMNS), Shortcut()) as chunks:
            for cells in chunks:
                found = self._parser.evidence(cells)
                own = own + found.own
                others = others + found.others
                if own.proven:
                    break
        return borrowed_decimal(own, others, delimiter == ",")


def _bytes_of(column: pd.Series) -> int:
    """Return a column's size in memory, including any objects that it points to."""
    return int(column.memory_usage(index=False, deep=True) if column.dtype == object else column.array.nbytes)


def _within_limits(frames: Iterator[pd.DataFrame], form: Reading) -> Iterator[pd.DataFrame]:
    """Yield the frames, and refuse the table as soon as they add up to too much.

    Its size is not known before: a footer tells little of text, and text tells little of its cells' memory.
    """
    size = 0
    room = limits.memory()
    for frame in frames:
        some = frame.iloc[:, spaced(frame.shape[1], EXAMINED_COLUMNS)]
        size += sum(_bytes_of(column) for _, column in some.items()) * frame.shape[1] // some.shape[1]
        if not form.of_text:
            limits.check_table("its columns unpack to", size, TOO_LARGE, copies=0)
        limits.check_memory("reading it", limits.COPIES_TO_READ * size, TOO_LARGE, room)
        yield frame


def _with_value_labels(table: Table, chunks: Chunks, every_label: bool) -> Table:
    """Return the table with its coded columns as categories.

    Chunks list ``every_label``, and not just those that occur, so that they agree on the order.
    """
    if not chunks.value_labels:
        return table
    frame = table.frame.copy(deep=False)
    codes = {}
    for k, (name, column) in enumerate(table.frame.items()):
        if name in chunks.value_labels and column.dtype.kind not in "mM":
            values, codes[name] = with_labels(column, chunks.value_labels[name], chunks.ordered)
            frame.isetitem(k, values if every_label else values.cat.remove_unused_categories())
    return table.holding(frame).knowing(codes=codes)


def _with_stamp(table: Table) -> Table:
    """Return the table with a stamp of its first column, if that names the rows."""
    first = table.frame.iloc[:, 0]
    if table.reading.named or not only_numbers_rows(table.frame.index):
        return table
    if first.dtype.kind in "iu":
        named = names_rows(str(first.name))
    else:
        named = can_label(first) or first.dtype.kind == "M"
    return table.knowing(stamp=stamp_of(first)) if named and first.is_unique else table


def stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return chunks as one frame. A categorical column stays so, even if their categories differ."""
    chunks = list(frames)
    if len(chunks) == 1:
        return chunks[0]
    frame = pd.concat(chunks)
    for k in np.flatnonzero((chunks[0].dtypes == "category").to_numpy()):
        frame.isetitem(k, frame.iloc[:, k].astype("category"))
    return frame


def as_file(data: object) -> TableFile | None:
    """Return a path or an open file as a ``TableFile``, or None for anything else."""
    if isinstance(data, str | os.PathLike | io.IOBase):
        return TableFile(Source(data))
    return data if isinstance(data, TableFile) else None
