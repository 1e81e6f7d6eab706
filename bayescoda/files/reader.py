"""The one reader behind the command line and ``data=``."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.arguments import one_of, whole_number
from bayescoda.errors import InputError, quiet
from bayescoda.files.body import table_chunks
from bayescoda.files.cells import Marks, borrowed_decimal, has_percent, marks_of, parse_numbers
from bayescoda.files.grids import detect_encoding, text_rows, workbook_rows
from bayescoda.files.parquet import files_in, parquet_chunks
from bayescoda.names import find, select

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
    fitted: Sequence[Any] = ()  # names or patterns of the columns that will be used as numbers

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, ".,")
        if self.header is not None:
            whole_number("header", self.header)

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
                    "1 GB. SCLS and the Gaussian likelihood read any size; otherwise, take a sample of rows."
                )
            with file.cells(notes) as (chunks, delimiter):
                cells = stack(chunks)
            decimal = self.decimal or borrowed_decimal(*self._marks(cells), delimiter == ",")
            return self._parse(cells, decimal, notes)

    def chunks(self) -> Iterator[pd.DataFrame]:
        """The table a piece at a time, each read as it would be in the whole."""
        file, decimal, notes = self.rereadable(), self.decimal, list[str]()
        looked_ahead = False
        with self._explained(), file.cells(notes) as (chunks, _):
            for cells in chunks:
                if decimal is None and not looked_ahead:
                    own = self._marks(cells)[0]
                    decimal, looked_ahead = own.decimal(), own.open and not own.proven
                    if looked_ahead:
                        decimal = self._look_ahead(file)
                yield self._parse(cells, decimal, notes)

    def _look_ahead(self, file: "TableFile") -> str | None:
        """The decimal mark, from as much of the file as it takes."""
        own = others = Marks()
        with quiet(), file.cells([]) as (chunks, delimiter):
            for cells in chunks:
                found = self._marks(cells)
                own, others = own + found[0], others + found[1]
                if own.proven:
                    break
        return borrowed_decimal(own, others, delimiter == ",")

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
    def cells(self, notes: list[str]) -> Iterator[tuple[Iterator[pd.DataFrame], str | None]]:
        """Pieces of unparsed cells from a ``rereadable`` file, and the delimiter if it is text."""
        path = self._on_disk
        if path is not None and path.is_dir():
            yield parquet_chunks(path), None
            return
        with io.BytesIO(self.path) if path is None else path.open("rb") as stream:
            yield self._split(stream, notes)

    def _split(self, stream: IO[bytes], notes: list[str]) -> tuple[Iterator[pd.DataFrame], str | None]:
        magic = stream.read(4)
        stream.seek(0)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return table_chunks(workbook_rows(stream, self.sheet), self.header, True, notes), None
        if self.sheet is not None:
            raise InputError("a sheet was chosen, but this file is not a workbook.")
        if magic == b"PAR1":
            return parquet_chunks(stream), None
        rows, delimiter = text_rows(stream, self.encoding or detect_encoding(stream), self.delimiter)
        return table_chunks(rows, self.header, False, notes), delimiter

    def _text_columns(self, cells: pd.DataFrame) -> set[int]:
        wanted = [self.text] if isinstance(self.text, str) else self.text
        return {find(name, list(cells.columns), "column") for name in wanted}

    def _marks(self, cells: pd.DataFrame) -> tuple[Marks, Marks]:
        """What the fitted columns show of the decimal mark, and what the others do."""
        kept, names = self._text_columns(cells), list(cells.columns)
        try:
            fitted = {k for spec in self.fitted for k in select(spec, names, "")}
        except InputError:  # the caller will say which name is wrong
            fitted = set()
        text = {k for k in range(len(names)) if k not in kept and _is_text(cells.iloc[:, k])}
        own = text & fitted if fitted else text
        return marks_of(cells.iloc[:, k] for k in own), marks_of(cells.iloc[:, k] for k in text - own)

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
