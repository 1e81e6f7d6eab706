"""The one reader behind the command line and ``data=``."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.arguments import one_of
from bayescoda.errors import InputError, quiet
from bayescoda.files.cells import (
    Marks,
    borrowed_decimal,
)
from bayescoda.files.columns import tidy_labels
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.body import table_chunks
from bayescoda.files.formats.containers import statistical_table, unpack
from bayescoda.files.formats.grids import detect_encoding, text_rows, workbook_rows
from bayescoda.files.formats.headers import names_rows, read_lines
from bayescoda.files.formats.parquet import files_in, parquet_chunks
from bayescoda.files.parsing import Parser, evidence
from bayescoda.files.reading import reading_of, remember, stamp_of
from bayescoda.files.shaping import as_list, keep_rows, read_conditions, widen
from bayescoda.names import fold


@dataclass(frozen=True)
class TableFile:
    """A file and the way to read it. See ``read_table`` for the options."""

    path: Any
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: Any = None
    text: Sequence[str] = ()
    member: str | None = None
    na_values: Sequence[str] = ()
    row_names: bool | None = None
    where: Sequence[str] = ()
    pivot: str | None = None
    values: str | None = None
    on: Sequence[str] = ()
    sum_repeats: bool = False
    fitted: Sequence[Any] = ()  # names or patterns of the columns that will be used as numbers

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, ".,")
        if self.header is not None:
            object.__setattr__(self, "header", read_lines(self.header))
        for name in ("text", "na_values", "on"):
            object.__setattr__(self, name, [str(each) for each in as_list(getattr(self, name))])
        object.__setattr__(self, "where", read_conditions(self.where))
        if self.values is not None and self.pivot is None:
            raise InputError("values: goes with pivot, the column whose labels become the parts.")

    @property
    def recipe(self) -> dict[str, Any]:
        """The options that were given, which another file of the same form needs too."""
        given = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name not in ("path", "fitted")
        }
        return {
            name: value
            for name, value in given.items()
            if value not in (None, []) and (value or name == "row_names")
        }

    def shape(self, table: pd.DataFrame) -> pd.DataFrame:
        table = keep_rows(table, self.where) if self.where else table
        table = (
            table if self.pivot is None else widen(table, self.pivot, self.values, self.on, self.sum_repeats)
        )
        return remember(table, recipe=reading_of(table).recipe | self.recipe)

    @property
    def _parser(self) -> Parser:
        return Parser(self.text, [self.values] if self.values else self.fitted)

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

    def read(self) -> pd.DataFrame:
        file, size, notes = self.rereadable(), self.size, list[str]()
        with self._explained():
            if size > limits.TABLE_BYTES:
                raise InputError(
                    f"the file has {size / 1e9:.1f} GB, and the limit for holding one in memory is "
                    "1 GB. SCLS, TFLR and a posterior with one B read any size; otherwise, take a sample of "
                    "rows."
                )
            with file.cells(notes) as (chunks, guesses):
                cells = stack(chunks)
            decimal = self.decimal or borrowed_decimal(
                *self._parser.marks(cells), guesses.get("delimiter") == ","
            )
            table = remember(self._parser.parse(cells, decimal, notes), guesses=guesses)
            if self.decimal is None and not self.fitted:
                table = remember(table, **evidence(cells, decimal))
            first = table.iloc[:, 0]
            if isinstance(table.index, pd.RangeIndex) and first.dtype.kind != "f" and first.is_unique:
                named = first.dtype.kind not in "iu" or names_rows(str(first.name))
                table = remember(table, stamp=stamp_of(first) if named else ())
            return self.shape(table)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """The table a piece at a time, each read as it would be in the whole."""
        file, decimal, notes = self.rereadable(), self.decimal, list[str]()
        looked_ahead, shortcut = False, Shortcut()
        with self._explained(), file.cells(notes, None if self.na_values else shortcut) as (chunks, _):
            for cells in chunks:
                if decimal is None and not looked_ahead:
                    own = self._parser.marks(cells)[0]
                    decimal, looked_ahead = own.decimal(), own.open and not own.proven
                    if looked_ahead:
                        decimal = self._look_ahead(file)
                table = remember(self._parser.parse(cells, decimal, notes), recipe=self.recipe)
                shortcut.decimal = decimal
                shortcut.numeric = shortcut.numeric or self._parser.amounts(cells, table)
                yield keep_rows(table, self.where, may_be_empty=True) if self.where else table

    def _look_ahead(self, file: "TableFile") -> str | None:
        """The decimal mark, from as much of the file as it takes."""
        own = others = Marks()
        with quiet(), file.cells([]) as (chunks, guesses):
            for cells in chunks:
                found = self._parser.marks(cells)
                own, others = own + found[0], others + found[1]
                if own.proven:
                    break
        return borrowed_decimal(own, others, guesses.get("delimiter") == ",")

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
    def cells(
        self, notes: list[str], shortcut: Shortcut | None = None
    ) -> Iterator[tuple[Iterator[pd.DataFrame], dict[str, str]]]:
        """Pieces of unparsed cells from a ``rereadable`` file, and what was guessed of its form."""
        path = self._on_disk
        if path is not None and path.is_dir():
            yield parquet_chunks(path), {"format": "a folder of Parquet files"}
            return
        with io.BytesIO(self.path) if path is None else path.open("rb") as stream:
            chunks, guesses = self._split(stream, notes, shortcut)
            yield map(self._without_marks, chunks) if self.na_values else chunks, guesses

    def _without_marks(self, cells: pd.DataFrame) -> pd.DataFrame:
        marks = {fold(mark) for mark in self.na_values}
        for k in range(cells.shape[1]):
            codes, labels = pd.factorize(tidy_labels(cells.iloc[:, k]))
            marked = np.array([fold(label) in marks for label in labels] + [False])[codes]
            if marked.any():
                cells.isetitem(k, cells.iloc[:, k].mask(marked))
        return cells

    def _split(
        self, stream: IO[bytes], notes: list[str], shortcut: Shortcut | None
    ) -> tuple[Iterator[pd.DataFrame], dict[str, str]]:
        stream, member = unpack(stream, self.member)
        magic = stream.read(4)
        stream.seek(0)
        cut = partial(table_chunks, header=self.header, row_names=self.row_names, notes=notes)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return cut(workbook_rows(stream, self.sheet), typed=True), {"format": "a workbook"}
        if self.sheet is not None:
            raise InputError("a sheet was chosen, but this file is not a workbook.")
        if (found := statistical_table(stream, member)) is not None:
            return iter([found[1]]), {"format": f"a file of {found[0]}"}
        if member is not None:
            raise InputError("a member was chosen, but this file is neither an archive nor R's.")
        if magic == b"PAR1":
            return parquet_chunks(stream), {"format": "Parquet"}
        encoding = self.encoding or detect_encoding(stream)
        rows, delimiter = text_rows(stream, encoding, self.delimiter, shortcut)
        return cut(rows, typed=False), {"format": "text", "encoding": encoding, "delimiter": delimiter}


def stack(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Pieces as one table. A column of categories stays one, even if the pieces list different ones."""
    pieces = list(frames)
    table = pd.concat(pieces)
    for k in np.flatnonzero((pieces[0].dtypes == "category").to_numpy()):
        table.isetitem(k, table.iloc[:, k].astype("category"))
    table.attrs = pieces[-1].attrs
    return table


def read_table(
    path: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | Sequence[int] | str | None = None,
    text: Sequence[str] = (),
    member: str | None = None,
    na_values: Sequence[str] = (),
    row_names: bool | None = None,
    where: Any = None,
    pivot: str | None = None,
    values: str | None = None,
    on: Sequence[str] = (),
    sum_repeats: bool = False,
) -> pd.DataFrame:
    """Read a table as ``data=`` does, with options that override each guess.

    Parameters
    ----------
    path : path, open file or DataFrame
        Delimited text, a workbook, Parquet, or a file of Stata, SPSS or R; compressed or in a zip archive.
        ``"-"`` is standard input. A DataFrame is only shaped, by ``where`` and ``pivot``.
    sheet : str or int, optional
        A sheet's name, or its number counted from 1. Needed if several hold data.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
        The other mark is then a thousands separator.
    header : int or list of int, optional
        The line that holds the column names, counted from 1; or several, which are joined.
    text : list of str
        Columns to keep as labels even if they look like numbers, such as coded categories.
    member : str, optional
        The file in an archive, or the table in an R file.
    na_values : list of str
        Further marks of a missing value, such as ``"***"``.
    row_names : bool, optional
        If the header has one name too few: whether the first column lacks it, or the last.
    where : str, list of str or mapping, optional
        Keep the rows that meet conditions such as ``"office=President"``, ``"year>=2000"`` or
        ``"area!=EU*"``.
    pivot, values : str, optional
        For a long table, the column whose labels become parts, and the column of numbers. Absent pairs are
        zeros. Afterwards the name of ``values`` stands for all the new columns.
    on : list of str
        With ``pivot``, the columns that name a unit. By default, the other columns of labels.
    sum_repeats : bool
        With ``pivot``, add up rows that repeat a unit and part.

    Returns
    -------
    DataFrame
        With rows numbered from 1. A column with a cell that is not clearly a number stays text.
        A fit of it remembers these options, and applies them to a file that it is asked to predict.

    Examples
    --------
    >>> import io
    >>> bc.read_table(io.StringIO("town;yes;no\\nVic;1.204;45,5\\n"))["yes"].tolist()
    [1204]
    """
    file, frame = TableFile(**locals()), as_frame(path)
    return file.read() if frame is None else file.shape(frame.copy())


def as_file(data: Any) -> TableFile | None:
    if isinstance(data, str | os.PathLike | io.IOBase):
        return TableFile(data)
    return data if isinstance(data, TableFile) else None


def as_frame(data: Any) -> pd.DataFrame | None:
    """A pandas frame for any library's data frame; None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if not hasattr(type(data), "columns"):
        return None
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return frame.to_pandas() if isinstance(frame, narwhals.DataFrame) else None


def as_table(data: Any) -> pd.DataFrame:
    """What ``data=`` means."""
    if (file := as_file(data)) is not None:
        return file.read()
    if (frame := as_frame(data)) is None:
        raise InputError(f"data: must be a DataFrame or a file's path, not {type(data).__name__}.")
    return frame
