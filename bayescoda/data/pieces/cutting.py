"""Cutting a file, a Dask collection or a memory map into pieces that are read as the whole would be."""

import math
import mmap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.data.arguments.sides import label_rows, names_columns
from bayescoda.data.build import for_fitting, open_sides
from bayescoda.data.design import Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.errors import InputError, quiet
from bayescoda.files.reader import as_file, as_table, stack
from bayescoda.files.reading import reading_of

CHUNK_ROWS = 50_000
FIRST_ROWS = 1000  # as many as it takes to tell a column of labels from one of numbers


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def rows_of(array: Any, number: int) -> Any:
    piece = array[number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS]
    if not isinstance(array, np.memmap):
        return piece.compute() if is_dask(piece) else piece
    piece = np.array(piece)
    # Pages that were read count as the process's memory until they are handed back.
    if array.mode == "r" and hasattr(mmap, "MADV_DONTNEED") and (mapped := getattr(array, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)
    return piece


@dataclass(frozen=True)
class Piece:
    inputs: Inputs
    table: pd.DataFrame | None
    offset: int = 0  # the number of an array's first row

    @property
    def size(self) -> int:
        return len(self.inputs.y if self.table is None else self.table)  # type: ignore[arg-type]

    @property
    def notes(self) -> tuple[str, ...]:
        reading = None if self.table is None else reading_of(self.table)
        return tuple(reading.notes) if reading else ()

    def open(self, log: Log) -> tuple[Layout, Screen]:
        layout, screen = open_sides(self.inputs, self.table, log, piece=True)
        if self.offset and not hasattr(self.inputs.y, "iloc"):
            screen.sides = [replace(side, index=screen.index + self.offset) for side in screen.sides]
            screen.weights = screen.weights and replace(screen.weights, index=screen.index)
        return layout, screen


def count_array_pieces(inputs: Inputs) -> int:
    arrays = inputs.specs
    if any(names_columns(array) or (is_dask(array) and hasattr(array, "iloc")) for array in arrays):
        raise InputError("Give the table, or the Dask DataFrame, as data=, and name its columns.")
    lengths = {getattr(array, "shape", (len(array),))[0] for array in arrays}
    if len(lengths) > 1 or np.isnan(list(lengths)).any():
        raise InputError(f"y, x and weights need one known number of rows; they have {sorted(lengths)}.")
    return math.ceil(lengths.pop() / CHUNK_ROWS)


def array_piece(inputs: Inputs, number: int, arrays: list[Any]) -> Piece:
    """``arrays`` are in the order of ``inputs.specs``."""
    y, *rest = arrays
    count = len(inputs.predictors)
    x = dict(zip(inputs.x, rest[:count], strict=True)) if isinstance(inputs.x, Mapping) else rest[0]
    weights = rest[count] if len(rest) > count else None
    return Piece(replace(inputs, y=y, x=x, weights=weights), None, number * CHUNK_ROWS)


def refuse_unnamed(inputs: Inputs) -> None:
    if not all(map(names_columns, inputs.specs)):
        raise InputError("To read data in pieces, y, x and weights must all name its columns.")


def with_long_first(tables: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Without empty pieces, and with enough rows in the first to settle what each column is."""
    tables, head = filter(len, tables), []
    for table in tables:
        head.append(table)
        if sum(map(len, head)) >= FIRST_ROWS:
            break
    if head:
        yield stack(head)
    yield from tables


def label_columns(inputs: Inputs, first: pd.DataFrame) -> list[Any]:
    """The columns that are categorical sides. Later pieces must take them so, whatever they hold."""
    screen = open_sides(replace(inputs, checks=False), first, Log(), piece=True)[1]
    return [side.columns[0] for side in screen.sides if side.category is not None]


def as_labels(table: pd.DataFrame, columns: list[Any]) -> pd.DataFrame:
    return table.astype(dict.fromkeys(columns, "category")) if columns else table


def pieces_of(inputs: Inputs) -> Iterator[Piece]:
    data: Any = inputs.data
    if data is None:
        for number in range(count_array_pieces(inputs)):
            yield array_piece(inputs, number, [rows_of(array, number) for array in inputs.specs])
        return
    refuse_unnamed(inputs)
    if (file := as_file(data)) is not None:
        file = for_fitting(file, inputs.specs)
        with quiet():
            coded = label_columns(inputs, next(with_long_first(file.chunks())))
        # Read as text, the label 01 stays one in a piece that holds nothing else.
        for table in with_long_first(replace(file, text=[*file.text, *coded]).chunks()):
            yield Piece(inputs, label_rows(table, inputs.specs))
        return
    table = as_table(data)
    if len(table):
        yield Piece(inputs, table)
