"""The one reader behind the command line and ``data=``."""

import csv
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.arguments import one_of, whole_number
from bayescoda.errors import InputError
from bayescoda.files.body import table_chunks
from bayescoda.files.cells import guess_decimal, has_percent, parse_numbers
from bayescoda.files.grids import detect_encoding, text_rows, workbook_rows
from bayescoda.names import find, tidy

_READING = "bayescoda"  # the key in DataFrame.attrs under which a table remembers how it was read


@dataclass(frozen=True)
class Reading:
    """How a table was read, as far as later steps need to know."""

    decimal: str | None
    percent: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def reading_of(table: pd.DataFrame) -> Reading | None:
    stored = table.attrs.get(_READING)
    return Reading(**stored) if stored else None


@dataclass(frozen=True)
class TableFile:
    """A file and the way to read it. See ``read_table`` for the options."""

    path: Any
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    text: Sequence[str] = ()

    @property
    def size(self) -> int:
        """Bytes on disk; 0 for a stream, which cannot be read twice."""
        on_disk = isinstance(self.path, str | os.PathLike) and os.path.isfile(self.path)
        return os.path.getsize(self.path) if on_disk else 0

    def read(self) -> pd.DataFrame:
        with self._opened() as stream:
            if self.size > limits.TABLE_BYTES:
                raise InputError(
                    f"the file has {self.size / 1e9:.1f} GB, and the limit for holding one in memory is "
                    "1 GB. SCLS and the Gaussian likelihood read any size; otherwise, take a sample of rows."
                )
            notes: list[str] = []
            chunks, delimiter = self._cells(stream, notes)
            cells = pd.concat(chunks)
            return self._parse(cells, self.decimal or self._guess(cells, delimiter), notes)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """The table a piece at a time."""
        with self._opened() as stream:
            notes: list[str] = []
            chunks, delimiter = self._cells(stream, notes)
            decimal = self.decimal
            for cells in chunks:
                decimal = decimal or self._guess(cells, delimiter)
                yield self._parse(cells, decimal, notes)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        if self.decimal is not None:
            one_of("decimal", self.decimal, ".,")
        if self.header is not None:
            whole_number("header", self.header)
        source: Any = getattr(sys.stdin, "buffer", sys.stdin) if self.path == "-" else self.path
        name = "input" if hasattr(source, "read") else str(source)
        try:
            with ExitStack() as stack:
                if not hasattr(source, "read"):
                    source = stack.enter_context(Path(source).expanduser().open("rb"))
                if not (isinstance(source, io.BufferedReader) and source.seekable()):
                    content = source.read(limits.TABLE_BYTES + 1)
                    if len(content) > limits.TABLE_BYTES:
                        raise InputError("a stream may hold at most 1 GB. Save it to a file first.")
                    source = io.BytesIO(content.encode() if isinstance(content, str) else content)
                yield source
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except UnicodeError as error:
            raise InputError(f"{name}: cannot decode the text ({error}). Give --encoding.") from None
        except csv.Error as error:
            raise InputError(f"{name}: cannot split it into cells ({error}). Check its quotes.") from None
        except OSError as error:
            raise InputError(f"{name}: cannot read the file ({error.strerror or error}).") from None

    def _cells(self, stream: IO[bytes], notes: list[str]) -> tuple[Iterator[pd.DataFrame], str | None]:
        magic = stream.read(4)
        stream.seek(0)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return table_chunks(workbook_rows(stream, self.sheet), self.header, True, notes), None
        if self.sheet is not None:
            raise InputError("a sheet was chosen, but this file is not a workbook.")
        if magic == b"PAR1":
            return _parquet_chunks(stream), None
        rows, delimiter = text_rows(stream, self.encoding or detect_encoding(stream), self.delimiter)
        return table_chunks(rows, self.header, False, notes), delimiter

    def _text_columns(self, cells: pd.DataFrame) -> set[int]:
        wanted = [self.text] if isinstance(self.text, str) else self.text
        return {find(name, list(cells.columns), "column") for name in wanted}

    def _guess(self, cells: pd.DataFrame, delimiter: str | None) -> str | None:
        kept = self._text_columns(cells)
        columns = (cells.iloc[:, k] for k in range(cells.shape[1]) if k not in kept)
        return guess_decimal(filter(_is_text, columns), delimiter == ",")

    def _parse(self, cells: pd.DataFrame, decimal: str | None, notes: list[str]) -> pd.DataFrame:
        """Numbers where a whole column reads cleanly. Other columns stay text, and fail only if used."""
        kept = self._text_columns(cells)
        columns, percent = [], []
        for k, name in enumerate(cells.columns):
            column = cells.iloc[:, k]
            if _is_text(column) and k not in kept:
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
            if column.dtype == "str":
                column = column.str.strip()
            columns.append(column.astype("category") if k in kept else column)
        table = pd.concat(columns, axis=1)
        if table.columns[0] == "":
            table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0], name="row"))
        table.attrs[_READING] = vars(Reading(decimal, tuple(percent), tuple(notes)))
        return table


def _is_text(column: pd.Series) -> bool:
    return column.dtype == object or column.dtype == "str"


def _parquet_chunks(stream: IO[bytes]) -> Iterator[pd.DataFrame]:
    import pyarrow
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20)
        if parquet.metadata.num_rows == 0:
            raise InputError("the file has no rows of data.")
        first = 1
        for batch in parquet.iter_batches(max(1_000_000 // parquet.metadata.num_columns, 100)):
            frame = batch.to_pandas().rename(columns=tidy)
            if isinstance(frame.index, pd.RangeIndex):
                frame.index = pd.RangeIndex(first, first + len(frame), name="row")
            first += len(frame)
            yield frame
    except pyarrow.ArrowException as error:
        raise InputError(f"cannot read it as Parquet ({error}).") from None


def read_table(
    path: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table as ``data=`` does, with options that override each guess.

    Parameters
    ----------
    path : path or open file
        Delimited text, a workbook or Parquet. ``"-"`` is standard input.
    sheet : str or int, optional
        A sheet's name, or its number counted from 1. Needed if several hold data.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
        The other mark is then a thousands separator.
    header : int, optional
        The line that holds the column names, counted from 1.
    text : list of str
        Columns to keep as labels even if they look like numbers, such as coded categories.

    Returns
    -------
    DataFrame
        With rows numbered from 1. A column with a cell that is not clearly a number stays text.

    Examples
    --------
    >>> import io
    >>> bc.read_table(io.StringIO("town;yes;no\\nVic;1.204;45,5\\n"))["yes"].tolist()
    [1204]
    """
    return TableFile(path, sheet, encoding, delimiter, decimal, header, text).read()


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
