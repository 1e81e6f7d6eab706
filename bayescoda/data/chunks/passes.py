"""One pass over a table that is not held. Dask's collections are worked on where their partitions are."""

import math
import mmap
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.data.arguments.sides import names_columns
from bayescoda.data.build import layout_of, sides_to_fit
from bayescoda.data.design import Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import open_rows, uses_of
from bayescoda.data.screening.checks import refuse_single_part
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.files.opening import label_rows, open_table
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file, stack
from bayescoda.files.reading import Reading
from bayescoda.files.table import Table, is_dask

CHUNK_ROWS = 50_000
FIRST_ROWS = 1000  # as many as it takes to tell a column of labels from one of numbers


def rows_of(array: Any, number: int) -> Any:
    chunk = array[number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS]
    if not isinstance(array, np.memmap):
        return chunk.compute() if is_dask(chunk) else chunk
    chunk = np.array(chunk)
    # Pages that were read count as the process's memory until they are handed back.
    if array.mode == "r" and hasattr(mmap, "MADV_DONTNEED") and (mapped := getattr(array, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)
    return chunk


@dataclass(frozen=True)
class Chunk:
    inputs: Inputs
    table: Table | None
    offset: int = 0  # the number of an array's first row

    @property
    def size(self) -> int:
        return len(self.inputs.y if self.table is None else self.table.frame)  # type: ignore[arg-type]

    @property
    def reading(self) -> Reading:
        return Reading() if self.table is None else self.table.reading

    def open(self, log: Log) -> tuple[Layout, Screen]:
        inputs = replace(self.inputs, groups=False)
        screen = open_rows(sides_to_fit(inputs), inputs, self.table, log).screen
        for side in screen.sides:
            if side.category is None:  # a chunk may hold only one of a column's levels
                refuse_single_part(side)
        layout = layout_of(inputs, screen)
        if self.offset and not hasattr(self.inputs.y, "iloc"):
            screen.sides = [replace(side, index=screen.index + self.offset) for side in screen.sides]
            screen.weights = screen.weights and replace(screen.weights, index=screen.index)
        return layout, screen


def count_array_chunks(inputs: Inputs) -> int:
    arrays = inputs.specs
    if any(names_columns(array) or (is_dask(array) and hasattr(array, "iloc")) for array in arrays):
        raise InputError("Give the table, or the Dask DataFrame, as data=, and name its columns.")
    lengths = {getattr(array, "shape", (len(array),))[0] for array in arrays}
    if len(lengths) > 1 or np.isnan(list(lengths)).any():
        raise InputError(f"y, x and weights need one known number of rows; they have {sorted(lengths)}.")
    return math.ceil(lengths.pop() / CHUNK_ROWS)


def array_chunk(inputs: Inputs, number: int, arrays: list[Any]) -> Chunk:
    """``arrays`` are in the order of ``inputs.specs``."""
    y, *rest = arrays
    count = len(inputs.predictors)
    x = dict(zip(inputs.x, rest[:count], strict=True)) if isinstance(inputs.x, Mapping) else rest[0]
    weights = rest[count] if len(rest) > count else None
    return Chunk(replace(inputs, y=y, x=x, weights=weights), None, number * CHUNK_ROWS)


def with_long_first(tables: Iterable[Table]) -> Iterator[Table]:
    """Without empty chunks, and with enough rows in the first to settle what each column is."""
    tables = (table for table in tables if len(table.frame))
    head = []
    for table in tables:
        head.append(table)
        if sum(len(each.frame) for each in head) >= FIRST_ROWS:
            break
    if head:
        yield head[-1].holding(stack(each.frame for each in head))
    yield from tables


def label_columns(inputs: Inputs, first: Table) -> list[Any]:
    """The columns that are categorical sides. Later chunks must take them so, whatever they hold."""
    screen = Chunk(replace(inputs, checks=False), first).open(Log())[1]
    return [side.columns[0] for side in screen.sides if side.category is not None]


def as_labels(table: Table, columns: list[Any]) -> Table:
    return table.holding(table.frame.astype(dict.fromkeys(columns, "category"))) if columns else table


def chunks_of(inputs: Inputs) -> Iterator[Chunk]:
    data: Any = inputs.data
    if data is None:
        for number in range(count_array_chunks(inputs)):
            yield array_chunk(inputs, number, [rows_of(array, number) for array in inputs.specs])
        return
    if (file := as_file(data)) is not None:
        file = file.using(uses_of(sides_to_fit(inputs), inputs))
        with quiet():
            coded = label_columns(inputs, next(with_long_first(file.chunks())))
        # Read as text, the label 01 stays one in a chunk that holds nothing else.
        for table in with_long_first(file.using(Uses(text=[[name] for name in coded])).chunks()):
            yield Chunk(inputs, label_rows(table, file.uses.parts))
        return
    table = open_table(data)
    if len(table.frame):
        yield Chunk(inputs, table)


Work = Callable[[int, Chunk], Any]  # takes the chunk's number too


def _attempt(work: Work, number: int, chunk: Chunk) -> Any:
    """An error is returned, so that the client can raise the first in the table's order."""
    try:
        return work(number, chunk) if chunk.size else None
    except InputError as error:
        return error


def _compute(tasks: list[Any]) -> list[Any]:
    import dask

    client = None
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):  # there is none
            client = distributed.default_client()
    if distributed is None or client is None:
        from dask.diagnostics import ProgressBar

        with ProgressBar(out=sys.stderr) if progress.wanted(None) else nullcontext():
            return list(dask.compute(*tasks))
    futures = client.compute(tasks)
    for _ in progress.track(distributed.as_completed(futures), len(futures), "Reading partitions", None):
        pass
    return list(client.gather(futures))


def _on_workers(work: Work, chunk_of: Callable[..., Chunk], partitions: Iterable[Any]) -> dict[int, Any]:
    import dask

    def task(number: int, partition: Any) -> Any:  # a closure, so that Dask leaves its contents alone
        return _attempt(work, number, chunk_of(number, partition))

    results = _compute([dask.delayed(task)(*each) for each in enumerate(partitions)])
    for result in results:
        if isinstance(result, InputError):
            raise result
    return {number: result for number, result in enumerate(results) if result is not None}


def _table_chunk(inputs: Inputs, labelled: list[Any], number: int, frame: pd.DataFrame) -> Chunk:
    return Chunk(inputs, as_labels(open_table(frame), labelled))


def _cut(array: Any, count: int) -> list[Any]:
    """The rows of each chunk, not yet computed."""
    if not is_dask(array):
        return [rows_of(array, number) for number in range(count)]
    chunks = (CHUNK_ROWS, *array.shape[1:])
    return list(array.rechunk(chunks).to_delayed().ravel())[:count]


def has_more_rows(frame: Any, limit: int) -> bool:
    """Counts no more of a Dask DataFrame than it must."""
    rows = 0
    start = 0
    while rows <= limit and start < frame.npartitions:
        end = 4 * start + 2
        rows = rows + len(frame.partitions[start:end])
        start = end
    return rows > limit


@dataclass(frozen=True, eq=False)
class Passes:
    """A source that can be read again and again. What each pass would find out anew is kept."""

    inputs: Inputs

    @cached_property
    def _partitions(self) -> tuple[Callable[..., Chunk], list[Any]]:
        inputs = self.inputs
        frame: Any = inputs.data
        if frame is None:
            count = count_array_chunks(inputs)
            names: Any = dict.fromkeys(inputs.x) if isinstance(inputs.x, Mapping) else None
            bare = replace(inputs, y=None, x=names, weights=None)  # so that no task carries whole arrays
            columns = [_cut(array, count) for array in inputs.specs]
            return partial(array_chunk, bare), [list(each) for each in zip(*columns, strict=True)]
        partitions = frame.to_delayed()
        inputs = replace(inputs, data=None)
        heads = (open_table(part.head(FIRST_ROWS).compute()) for part in partitions)
        first = next(with_long_first(heads), None)
        with quiet():
            labelled = [] if first is None else label_columns(inputs, first)
        return partial(_table_chunk, inputs, labelled), partitions

    def map(self, work: Work) -> dict[int, Any]:
        """What ``work`` makes of each chunk, by the chunk's number and in order. None is left out."""
        sources = [self.inputs.data, *self.inputs.specs]
        # A memory map is on this machine, and could reach the workers only by being read whole.
        if any(map(is_dask, sources)) and not any(isinstance(each, np.memmap) for each in sources):
            return _on_workers(work, *self._partitions)
        results = ((number, work(number, chunk)) for number, chunk in enumerate(chunks_of(self.inputs)))
        return {number: result for number, result in results if result is not None}
