"""The one reader of files, whole or a piece at a time."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.errors import InputError, quiet
from bayescoda.files.cells import Marks, borrowed_decimal
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.body import table_chunks
from bayescoda.files.formats.containers import statistical_table, unpack
from bayescoda.files.formats.grids import detect_encoding, text_rows, workbook_rows
from bayescoda.files.formats.headers import names_rows
from bayescoda.files.formats.parquet import files_in, parquet_chunks
from bayescoda.files.parsing import Evidence, Parser, Uses
from bayescoda.files.reading import Reading, Recipe, stamp_of
from bayescoda.files.shaping import keep_rows, shape, uses_of, without_marks
from bayescoda.files.table import Table

Cells = tuple[Iterator[pd.DataFrame], Reading]  # pieces of unparsed cells, and the form that they came in


@dataclass(frozen=True)
class TableFile:
    """A file, and the way to read it."""

    path: Any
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

    @property
    def _on_disk(self) -> Path | None:
        named = isinstance(self.path, str | os.PathLike) and self.path != "-"
        return Path(self.path).expanduser() if named else None

    @property
    def size(self) -> int:
        """Bytes on disk; 0 for a stream, which cannot be read twice."""
        path = self._on_disk
        if path is not None and os.path.isdir(path):
            with self._explained():
                return sum(each.stat().st_size for each in files_in(path))
        return path.stat().st_size if path is not None and os.path.isfile(path) else 0

    def rereadable(self) -> "TableFile":
        """This file or, for a stream or a pipe, its content held in memory."""
        path = self._on_disk
        if isinstance(self.path, bytes) or (
            path is not None and (os.path.isfile(path) or os.path.isdir(path))
        ):
            return self
        with self._explained(), ExitStack() as opened:
            source: Any = getattr(sys.stdin, "buffer", sys.stdin) if self.path == "-" else self.path
            source = source if path is None else opened.enter_context(path.open("rb"))
            content = source.read(limits.TABLE_BYTES + 1)
            if len(content) > limits.TABLE_BYTES:
                raise InputError("a stream may hold at most 1 GB. Save it to a file first.")
        return replace(self, path=content.encode() if isinstance(content, str) else content)

    def _known_decimal(self, found: Evidence, form: Reading) -> str | None:
        """The caller's mark, or else the fitted table's.

        That one holds for a file of the same form. If it was guessed, or the form is another, the file may
        object; if both, the file decides alone.
        """
        like = self.like
        if self.recipe.decimal or like is None or like.decimal is None:
            return self.recipe.decimal
        form_is_known = like.format is not None or like.delimiter is not None
        other_form, guessed = form_is_known and form.delimiter != like.delimiter, like.recipe.decimal is None
        objects = bool((found.own + found.others).proven - {like.decimal})
        return None if other_form + guessed + objects > 1 else like.decimal

    def parsed(self) -> Table:
        """The whole table, not yet shaped."""
        file, size, notes = self.rereadable(), self.size, list[str]()
        with self._explained():
            if size > limits.TABLE_BYTES:
                raise InputError(
                    f"the file has {size / 1e9:.1f} GB, and the limit for holding one in memory is "
                    "1 GB. SCLS, TFLR and a posterior with one B read any size; otherwise, take a sample of "
                    "rows."
                )
            with file.cells(notes) as (chunks, form):
                cells = stack(chunks)
            parser = self._parser
            found = parser.evidence(cells)
            known = self._known_decimal(found, form)
            decimal = known or borrowed_decimal(found.own, found.others, form.delimiter == ",")
            table = parser.parse(cells, replace(form, decimal=decimal, settled=bool(known))).noting(*notes)
        if not known:
            table = table.knowing(proving=found.proving, doubtful=found.doubtful(decimal))
        return _stamped(table.trusting(parser.uses.parts))

    def read(self) -> Table:
        table = self.parsed()
        with self._explained():
            return shape(table, self.recipe)

    def chunks(self) -> Iterator[Table]:
        """The table a piece at a time, each read as it would be in the whole."""
        file, recipe, parser, notes = self.rereadable(), self.recipe, self._parser, list[str]()
        decimal, settled, looked_ahead = recipe.decimal, recipe.decimal is not None, False
        shortcut, blank_na = Shortcut(), None
        with self._explained(), file.cells(notes, None if recipe.na_values else shortcut) as (chunks, form):
            for cells in chunks:
                if decimal is None and not looked_ahead:
                    own = parser.evidence(cells).own
                    decimal, settled = own.decimal(), bool(own.proven)
                    if looked_ahead := own.open and not own.proven:
                        decimal = self._look_ahead(file)
                table = parser.parse(cells, replace(form, decimal=decimal, settled=settled))
                blank_na = table.reading.blank_na if blank_na is None else blank_na
                table = table.knowing(blank_na=blank_na, notes=tuple(notes))
                shortcut.decimal = decimal
                shortcut.numeric = shortcut.numeric or parser.amounts(cells, table)
                yield keep_rows(table, recipe.where, piece=True) if recipe.where else table

    def _look_ahead(self, file: "TableFile") -> str | None:
        """The decimal mark, from as much of the file as it takes."""
        own = others = Marks()
        with quiet(), file.cells([]) as (chunks, form):
            for cells in chunks:
                found = self._parser.evidence(cells)
                own, others = own + found.own, others + found.others
                if own.proven:
                    break
        return borrowed_decimal(own, others, form.delimiter == ",")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        name = "input" if self._on_disk is None else str(self.path)
        try:
            yield
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except UnicodeError as error:
            raise InputError(f"{name}: cannot decode the text ({error}). Give --encoding.") from None
        except csv.Error as error:
            raise InputError(f"{name}: cannot split it into cells ({error}). Check its quotes.") from None
        except OSError as error:
            raise InputError(f"{name}: cannot read the file ({error.strerror or error}).") from None

    @contextmanager
    def cells(self, notes: list[str], shortcut: Shortcut | None = None) -> Iterator[Cells]:
        """Those of a ``rereadable`` file."""
        path = self._on_disk
        with ExitStack() as opened:
            if path is not None and path.is_dir():
                chunks, form = parquet_chunks(path), Reading(format="a folder of Parquet files")
            else:
                stream: Any = opened.enter_context(io.BytesIO(self.path) if path is None else path.open("rb"))
                chunks, form = self._split(stream, notes, shortcut)
            unmarked = (without_marks(cells, self.recipe.na_values) for cells in chunks)
            yield unmarked, replace(form, recipe=self.recipe)

    def _split(self, stream: IO[bytes], notes: list[str], shortcut: Shortcut | None) -> Cells:
        recipe = self.recipe
        stream, member = unpack(stream, recipe.member)
        magic = stream.read(4)
        stream.seek(0)
        cut = partial(table_chunks, header=recipe.header, row_names=recipe.row_names, notes=notes)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return cut(workbook_rows(stream, recipe.sheet), typed=True), Reading(format="a workbook")
        if recipe.sheet is not None:
            raise InputError("a sheet was chosen, but this file is not a workbook.")
        if (found := statistical_table(stream, member)) is not None:
            return iter([found[1]]), Reading(format=f"a file of {found[0]}")
        if member is not None:
            raise InputError("a member was chosen, but this file is neither an archive nor R's.")
        if magic == b"PAR1":
            return parquet_chunks(stream), Reading(format="Parquet")
        encoding = recipe.encoding or detect_encoding(stream)
        rows, delimiter = text_rows(stream, encoding, recipe.delimiter, shortcut)
        return cut(rows, typed=False), Reading(format="text", encoding=encoding, delimiter=delimiter)


def _stamped(table: Table) -> Table:
    """With a digest of its first column, if that names the rows."""
    first = table.frame.iloc[:, 0]
    if not isinstance(table.frame.index, pd.RangeIndex) or first.dtype.kind == "f" or not first.is_unique:
        return table
    named = first.dtype.kind not in "iu" or names_rows(str(first.name))
    return table.knowing(stamp=stamp_of(first)) if named else table


def stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Pieces as one frame. A column of categories stays one, even if the pieces list different ones."""
    pieces = list(frames)
    frame = pd.concat(pieces)
    for k in np.flatnonzero((pieces[0].dtypes == "category").to_numpy()):
        frame.isetitem(k, frame.iloc[:, k].astype("category"))
    return frame


def as_file(data: Any) -> TableFile | None:
    if isinstance(data, str | os.PathLike | io.IOBase):
        return TableFile(data)
    return data if isinstance(data, TableFile) else None
