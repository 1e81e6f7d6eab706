"""A Parquet file, or a folder of them as Dask, Spark and Arrow write it, a piece at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pandas as pd

from bayescoda.errors import InputError, quote
from bayescoda.names import tidy

_CHUNK_CELLS = 1_000_000


def files_in(folder: Path) -> list[Path]:
    """The parts, with part.10 after part.9. Names that start with _ or . are the writer's own notes."""

    def order(path: Path) -> list[Any]:
        return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d+)", str(path)))]

    def hidden(path: Path) -> bool:
        return any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)

    found = sorted((path for path in folder.rglob("*") if path.is_file() and not hidden(path)), key=order)
    for path in found:
        with path.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                raise InputError(
                    f"cannot read the file: it is a folder, and {quote(path.name)} in it is not Parquet. "
                    "Name one file, or a folder of Parquet files alone."
                )
    if not found:
        raise InputError("cannot read the file: it is an empty folder.")
    return found


def _frames(source: Path | IO[bytes]) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(source, pre_buffer=False, buffer_size=1 << 20) as parquet:
        for batch in parquet.iter_batches(max(_CHUNK_CELLS // parquet.metadata.num_columns, 1)):
            yield batch.to_pandas()


def _folder_frames(folder: Path) -> Iterator[pd.DataFrame]:
    columns = None
    for path in files_in(folder):
        # A partitioned folder keeps some columns in its names: year=2020/part.0.parquet.
        keys = dict(name.split("=", 1) for name in path.relative_to(folder).parts[:-1] if "=" in name)
        labels = {key: "" if "HIVE_DEFAULT" in value else unquote(value) for key, value in keys.items()}
        for frame in _frames(path):
            frame = frame.assign(
                **{key: pd.Categorical([label] * len(frame)) for key, label in labels.items()}
            )
            columns = frame.columns if columns is None else columns
            if set(frame.columns) != set(columns):
                raise InputError(f"{quote(path.name)} has other columns than the files before it.")
            yield frame[columns]


def parquet_chunks(source: Path | IO[bytes]) -> Iterator[pd.DataFrame]:
    import pyarrow

    first = 1
    try:
        for frame in _folder_frames(source) if isinstance(source, Path) else _frames(source):
            frame = frame.rename(columns=tidy)
            if isinstance(frame.index, pd.RangeIndex) or (
                isinstance(source, Path) and frame.index.name is None and frame.index.dtype.kind == "i"
            ):
                frame.index = pd.RangeIndex(first, first + len(frame), name="row")
            first += len(frame)
            yield frame
    except pyarrow.ArrowException as error:
        raise InputError(f"cannot read it as Parquet ({error}).") from None
    if first == 1:
        raise InputError("the file has no rows of data.")
