"""Parquet files and folders of them, a chunk at a time; and any of Arrow's tables as a pandas frame.

Folders are read as Dask, Spark and Arrow write them. Arrow's own conversion to pandas would lose some values
and hide some numbers, so ``as_frame`` corrects it.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import select_any, tidy
from bayescoda.files.formats.chunks import (
    CELL_BYTES,
    EXACT_IN_FLOAT,
    LONGEST_LABEL,
    Chunks,
    Wanted,
    left_out,
    row_numbers,
)
from bayescoda.files.formats.partitions import files_in, key_column, keys_of
from bayescoda.simplex.arrays import Array


def _from_decimals(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Return decimals as floats or integers. Whole numbers too long for 64 bits become text."""
    text = column.cast(pa.string())  # a cast by way of text rounds correctly
    if column.type.scale > 0:
        return text.cast(pa.float64())
    try:
        return column.cast(pa.int64())
    except pa.ArrowInvalid:
        return text


def _simpler(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Return decimals, half floats and bytes in types that pandas handles well, and others as they are."""
    kind = column.type
    if pa.types.is_decimal(kind):
        return _from_decimals(column)
    if pa.types.is_float16(kind):
        return pa.array(column.to_numpy(zero_copy_only=False).astype("float32"), from_pandas=True)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        with suppress(pa.ArrowInvalid):  # some writers do not mark their text as such
            return column.cast(pa.large_string())
    return column


def _as_nullable(column: pa.ChunkedArray) -> pd.api.extensions.ExtensionArray | None:
    """Return truth values or long integers that have blanks in pandas' nullable types, and else None."""
    if not column.null_count:
        return None
    if pa.types.is_boolean(column.type):
        return pd.BooleanDtype().__from_arrow__(column)
    if column.type in (pa.int64(), pa.uint64()):
        ends = [end or 0 for end in pc.min_max(column).as_py().values()]
        if max(map(abs, ends)) >= EXACT_IN_FLOAT:
            return (pd.Int64Dtype() if column.type == pa.int64() else pd.UInt64Dtype()).__from_arrow__(column)
    return None


def as_frame(table: pa.Table) -> pd.DataFrame:
    """Return an Arrow table as a frame. One that pandas wrote comes back as it was, with its index."""
    columns = [_simpler(column) for column in table.columns]
    simpler = pa.Table.from_arrays(columns, table.schema.names, metadata=table.schema.metadata)
    frame = simpler.to_pandas()
    frame.attrs = {}
    stored_index = (simpler.schema.pandas_metadata or {}).get("index_columns", [])
    in_frame = [
        column for name, column in zip(table.schema.names, columns, strict=True) if name not in stored_index
    ]
    for k, column in enumerate(in_frame):
        if (exact := _as_nullable(column)) is not None:
            frame.isetitem(k, exact)
    return frame


_CHUNK_CELLS = 1_000_000
_CHUNK_TEXT_BYTES = 1 << 26
_PEEKED_ROWS = 1000  # by which the length of a column's text is judged
_PANDAS_LABELS = ("unicode", "object", "categorical")  # types, as pandas' metadata names them


@contextmanager
def _explained() -> Iterator[None]:
    """Turn Arrow's errors into the package's own."""
    try:
        yield
    except (pa.ArrowException, json.JSONDecodeError) as error:
        raise InputError(f"cannot read it as Parquet ({error}).") from None


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _text_bytes(coded: pa.DictionaryArray) -> Array:
    """Return the length in bytes of each cell of a column that is still encoded as a dictionary."""
    return pc.binary_length(coded.dictionary).take(coded.indices).fill_null(0).to_numpy()


class _File:
    """One file. Its text is read as a dictionary, since a few distinct values can unpack to any size."""

    def __init__(self, source: Path | IO[bytes]) -> None:
        from pyarrow.parquet import ParquetFile

        with ParquetFile(source) as parquet:
            self._source = source
            self._footer = parquet.metadata
            self._schema = parquet.schema_arrow
        self._types = dict(zip(self._schema.names, self._schema.types, strict=True))
        self._of_pandas = self._schema.pandas_metadata or {}
        self._index = [each for each in self._of_pandas.get("index_columns", []) if isinstance(each, str)]
        self.names = [name for name in self._schema.names if name not in self._index]
        self.has_rows = self._footer.num_rows > 0

    def _batches(self, names: Sequence[str], rows: int) -> Iterator[pa.RecordBatch]:
        from pyarrow.parquet import ParquetFile

        text = [name for name in names if _is_text(self._types[name])]
        options = {"read_dictionary": text, "pre_buffer": False, "buffer_size": 1 << 20}
        with ParquetFile(self._source, metadata=self._footer, **options) as parquet:
            yield from parquet.iter_batches(rows, columns=list(dict.fromkeys(names)))

    def _typical_bytes(self, name: str) -> float:
        """Return the mean length of a cell of text in this column's first rows."""
        first = next(self._batches([name], _PEEKED_ROWS), None)
        return float(_text_bytes(first.column(0)).mean()) if first is not None and len(first) else 0.0

    def is_bulky(self, name: str) -> bool:
        """Return whether a column holds lists, records or long text, and so is read only if it is named."""
        kind = self._types[name]
        return pa.types.is_nested(kind) or (_is_text(kind) and self._typical_bytes(name) > LONGEST_LABEL)

    def holds_labels(self, name: str) -> bool:
        kind = self._types[name]
        return (pa.types.is_dictionary(kind) or _is_text(kind)) and not self.is_bulky(name)

    @property
    def labels_in_pandas(self) -> set[str]:
        """The columns, partition keys included, that were text or categories if pandas wrote the file."""
        columns = self._of_pandas.get("columns", [])
        return {tidy(each["name"]) for each in columns if each["pandas_type"] in _PANDAS_LABELS}

    def size(self, names: Sequence[str]) -> int:
        """Return the bytes that these columns would take in memory, estimated from the footer."""
        wanted = {*names, *self._index}
        footer = self._footer
        size = CELL_BYTES * footer.num_rows * len(wanted)
        size += sum(int(footer.num_rows * self._typical_bytes(n)) for n in wanted if _is_text(self._types[n]))
        if nested := tuple(f"{name}." for name in wanted if pa.types.is_nested(self._types[name])):
            leaves = [k for k in range(footer.num_columns) if footer.schema.column(k).path.startswith(nested)]
            chunks = (footer.row_group(g).column(k) for g in range(footer.num_row_groups) for k in leaves)
            size += sum(max(CELL_BYTES * each.num_values, each.total_uncompressed_size) for each in chunks)
        return size

    def _named_range(self) -> pd.RangeIndex | None:
        """Return an evenly spaced index that has a name, which pandas keeps in the footer alone."""
        for each in self._of_pandas.get("index_columns", []):
            if isinstance(each, dict) and each.get("kind") == "range" and each.get("name") is not None:
                index = pd.RangeIndex(each["start"], each["stop"], each["step"], name=each["name"])
                return index if len(index) == self._footer.num_rows else None
        return None

    def _metadata_for(self, names: Sequence[str]) -> dict[str, str] | None:
        """Return pandas' metadata for these columns only. The rest would be parsed again for each chunk."""
        if not self._of_pandas:
            return None
        wanted = set(names)
        columns = [each for each in self._of_pandas["columns"] if each.get("field_name") in wanted]
        return {"pandas": json.dumps(self._of_pandas | {"columns": columns, "index_columns": self._index})}

    def _with_text(self, batch: pa.RecordBatch) -> Iterator[pa.Table]:
        """Yield the batch with its text written out, in as many tables as keep each small."""
        kinds = [self._types[name] for name in batch.schema.names]
        text = [k for k, kind in enumerate(kinds) if _is_text(kind)]
        sizes = sum((_text_bytes(batch.column(k)) for k in text), np.zeros(len(batch), int))
        ends = np.flatnonzero(np.diff(np.cumsum(sizes) // _CHUNK_TEXT_BYTES, append=-1)) + 1
        for start, end in zip([0, *ends], ends, strict=False):
            columns = batch.slice(start, end - start).columns
            for k in text:
                columns[k] = columns[k].dictionary.take(columns[k].indices)
            yield pa.Table.from_arrays(columns, batch.schema.names)

    def frames(self, names: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield these columns, with any stored index, a chunk of rows at a time."""
        names = [*names, *self._index]
        metadata = self._metadata_for(names)
        numbers = self._named_range()
        start = 0
        batches = self._batches(names, max(_CHUNK_CELLS // len(names), _PEEKED_ROWS))
        for table in chain.from_iterable(map(self._with_text, batches)):
            frame = as_frame(table.replace_schema_metadata(metadata))
            frame.columns = [tidy(name) for name in table.schema.names if name not in self._index]
            yield frame if numbers is None else frame.set_axis(numbers[start : start + len(frame)])
            start += len(frame)


def _frames(
    files: Sequence[_File], keys: Mapping[str, pd.Series], stored: Sequence[str], in_folder: bool
) -> Iterator[pd.DataFrame]:
    """Yield the chunks of all the files, with their keys as columns and any unlabelled rows numbered."""
    first = 1
    order = None
    with _explained():
        for k, file in enumerate(files):
            for frame in file.frames(stored):
                for key, column in keys.items():
                    frame[key] = column.array[k : k + 1].repeat(len(frame))
                order = frame.columns if order is None else order
                index = frame.index
                only_numbered = isinstance(index, pd.RangeIndex) or (in_folder and index.dtype.kind == "i")
                if only_numbered and index.name is None:
                    frame.index = row_numbers(first, len(frame))
                first += len(frame)
                yield frame if frame.columns.equals(order) else frame[order]
    if first == 1:
        raise InputError("the file has no rows of data.")


def _matching_files(folder: Path, wanted: Wanted) -> tuple[list[_File], dict[str, pd.Series]]:
    """Return a folder's files that have rows, and each key's value in each. Refuse differing columns."""
    opened = {path: _File(path) for path in files_in(folder)}
    files = {path: file for path, file in opened.items() if file.has_rows}
    if not files:
        raise InputError("the file has no rows of data.")
    first = next(iter(files.values()))
    keys = [keys_of(path, folder) for path in files]
    for (path, file), own in zip(files.items(), keys, strict=True):
        if set(file.names) != set(first.names) or set(own) != set(keys[0]):
            raise InputError(f"{quote(path.name)} has other columns than the files before it.")
    names = list(keys[0])
    sides = {names[k] for k in select_any(wanted.sides, names)}  # as a side, a key is a class and no amount
    stored = set(map(tidy, first.names)) - sides  # Polars keeps the keys in the files too, with their types
    labels = sides | first.labels_in_pandas
    texts = {name: [own[name] for own in keys] for name in names if name not in stored}
    return list(files.values()), {name: key_column(each, name in labels) for name, each in texts.items()}


def parquet_chunks(source: Path | IO[bytes], wanted: Wanted) -> Chunks:
    """Return the wanted columns of a folder, or of an open file."""
    with _explained():
        files, keys = _matching_files(source, wanted) if isinstance(source, Path) else ([_File(source)], {})
        first = files[0]
        if not first.names:
            raise InputError("the file has no columns of data.")
        names = [tidy(name) for name in first.names]
        kept = wanted.among(names, lambda k: first.holds_labels(first.names[k]))
        named = wanted.named(names)
        kept = [k for k in kept if k in named or not first.is_bulky(first.names[k])] or kept
        stored = [first.names[k] for k in kept]
        size = sum(file.size(stored) for file in files)
    return Chunks(_frames(files, keys, stored, isinstance(source, Path)), left_out(names, kept), size)
