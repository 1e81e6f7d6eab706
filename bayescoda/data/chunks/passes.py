"""Passes over a file, a Dask collection or a memory map, in chunks that are read as the whole would be.

Dask's collections are worked on where their partitions are.
"""

import math
import mmap
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.data.arguments.sides import names_columns
from bayescoda.data.build import sides_to_fit
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import open_rows, uses_of
from bayescoda.data.screening.checks import refuse_single_part
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.files.opening import label_rows, open_table
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file, stack
from bayescoda.files.reading import Reading
from bayescoda.files.table import Table, is_dask
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    import dask.array
    import dask.dataframe
    from dask.delayed import Delayed

T = TypeVar("T")

CHUNK_ROWS = 50_000  # of an array; a file's reader and a Dask DataFrame have their own chunks
FIRST_ROWS = 1000  # as many as it takes to tell a column of labels from one of numbers


def rows_of(array: "Array | dask.array.Array", number: int) -> Array:
    """Return one chunk of an array's rows, in memory."""
    chunk: Any = array[number * CHUNK_ROWS : (number + 1) * CHUNK_ROWS]
    if not isinstance(array, np.memmap):
        return chunk.compute() if is_dask(chunk) else chunk
    chunk = np.array(chunk)
    # Pages that were read count as the process's memory until they are handed back.
    if array.mode == "r" and hasattr(mmap, "MADV_DONTNEED") and (mapped := getattr(array, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)
    return chunk


@dataclass(frozen=True)
class Chunk:
    """Some rows of the data: a table whose columns ``inputs`` names, or else arrays in ``inputs`` itself."""

    inputs: Inputs
    table: Table | None
    offset: int = 0  # the number of an array's first row

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.inputs.y if self.table is None else self.table.frame)  # type: ignore[arg-type]

    @property
    def reading(self) -> Reading:
        return Reading() if self.table is None else self.table.reading

    def open(self, log: Log) -> Screen:
        """Return the chunk's aligned sides, with no row dropped yet."""
        inputs = replace(self.inputs, groups=False)
        screen = open_rows(sides_to_fit(inputs), inputs, self.table, log).screen
        for side in screen.sides:
            if side.category is None:  # a chunk may hold only one of a column's levels
                refuse_single_part(side)
        if self.offset and not hasattr(self.inputs.y, "iloc"):
            screen.sides = [replace(side, index=screen.index + self.offset) for side in screen.sides]
            screen.weights = screen.weights and replace(screen.weights, index=screen.index)
        return screen


def _measured(spec: Any) -> Any:
    """Return an argument with the size of any Dask array in it worked out."""
    if isinstance(spec, Mapping):
        return {name: _measured(each) for name, each in spec.items()}
    is_unknown = hasattr(type(spec), "compute_chunk_sizes") and np.isnan(spec.shape).any()
    return spec.copy().compute_chunk_sizes() if is_unknown else spec


def with_known_lengths(inputs: Inputs) -> Inputs:
    """Return the inputs with each Dask array's length known. One from a DataFrame or a mask takes a pass."""
    return replace(inputs, y=_measured(inputs.y), x=_measured(inputs.x), weights=_measured(inputs.weights))


def count_array_chunks(inputs: Inputs) -> int:
    """Return how many chunks the arrays y, x and weights make. Refuse arrays that cannot be cut alike."""
    arrays = inputs.specs
    if any(names_columns(array) or (is_dask(array) and hasattr(array, "iloc")) for array in arrays):
        raise InputError("Give the table, or the Dask DataFrame, as data=, and name its columns.")
    lengths = set(map(len, arrays))
    if len(lengths) > 1:
        raise InputError(f"y, x and weights need one number of rows; they have {sorted(lengths)}.")
    return math.ceil(lengths.pop() / CHUNK_ROWS)


def array_chunk(inputs: Inputs, number: int, arrays: list[Array]) -> Chunk:
    """Return a chunk of ``arrays``, which are its rows of each of ``inputs.specs``."""
    y, *rest = arrays
    count = len(inputs.predictors)
    x = dict(zip(inputs.x, rest[:count], strict=True)) if isinstance(inputs.x, Mapping) else rest[0]
    weights = rest[count] if len(rest) > count else None
    return Chunk(replace(inputs, y=y, x=x, weights=weights), None, number * CHUNK_ROWS)


def with_long_first(tables: Iterable[Table]) -> Iterator[Table]:
    """Yield the tables that have rows, joining the first few until they settle what each column is."""
    tables = (table for table in tables if len(table.frame))
    head = []
    for table in tables:
        head.append(table)
        if sum(len(each.frame) for each in head) >= FIRST_ROWS:
            break
    if head:
        yield head[-1].holding(stack(each.frame for each in head))
    yield from tables


def label_columns(inputs: Inputs, first: Table) -> list[Hashable]:
    """Return the columns that are categorical sides. Later chunks must take them so, whatever they hold."""
    screen = Chunk(replace(inputs, checks=False), first).open(Log())
    return [name for side in screen.sides if side.category is not None for name in side.columns]


def as_labels(table: Table, columns: list[Hashable]) -> Table:
    """Return the table with these columns as categories."""
    return table.holding(table.frame.astype(dict.fromkeys(columns, "category"))) if columns else table


def chunks_of(inputs: Inputs) -> Iterator[Chunk]:
    """Yield the chunks of arrays or of a file, one at a time. A frame in memory is one chunk."""
    data = inputs.data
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


def _attempt(work: Callable[[int, Chunk], T], number: int, chunk: Chunk) -> T | InputError | None:
    """Work on a chunk that has rows. An error is returned, so that the table's first can be raised."""
    try:
        return work(number, chunk) if chunk.size else None
    except InputError as error:
        return error


def _compute(tasks: list["Delayed"]) -> list[Any]:
    """Return the results of Dask's tasks, from its client if there is one, and show the progress."""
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


def _on_workers(
    work: Callable[[int, Chunk], T | None], chunk_of: Callable[..., Chunk], partitions: Iterable[object]
) -> dict[int, T]:
    """Do ``Passes.map`` through Dask. ``chunk_of`` makes a chunk of a partition's number and contents."""
    import dask

    # A closure, so that Dask leaves its contents alone.
    def task(number: int, partition: object) -> T | InputError | None:
        return _attempt(work, number, chunk_of(number, partition))

    results = _compute([dask.delayed(task)(*each) for each in enumerate(partitions)])
    for result in results:
        if isinstance(result, InputError):
            raise result
    return {number: result for number, result in enumerate(results) if result is not None}


def _table_chunk(inputs: Inputs, labelled: list[Hashable], number: int, frame: pd.DataFrame) -> Chunk:
    return Chunk(inputs, as_labels(open_table(frame), labelled))


def _cut(array: "dask.array.Array", count: int) -> list["Array | Delayed"]:
    """Return the rows of each of an array's ``count`` chunks. Those of a Dask array are not yet computed."""
    if not is_dask(array):
        return [rows_of(array, number) for number in range(count)]
    chunks = (CHUNK_ROWS, *array.shape[1:])
    return list(array.rechunk(chunks).to_delayed().ravel())[:count]


def has_more_rows(frame: "dask.dataframe.DataFrame", limit: int) -> bool:
    """Return whether a Dask DataFrame has over ``limit`` rows, counting few more partitions than it must."""
    rows = 0
    start = 0
    while rows <= limit and start < frame.npartitions:
        end = 4 * start + 2  # growing batches, since each count is a round trip to the scheduler
        rows = rows + len(frame.partitions[start:end])
        start = end
    return rows > limit


@dataclass(frozen=True, eq=False)
class Passes:
    """A source that can be read again and again. Its partitions are worked out only once."""

    inputs: Inputs

    @cached_property
    def _partitions(self) -> tuple[Callable[..., Chunk], Iterable[object]]:
        """A function that makes a chunk of a partition's number and contents, and Dask's partitions."""
        inputs = self.inputs
        frame: dask.dataframe.DataFrame = inputs.data
        if frame is None:
            count = count_array_chunks(inputs)
            names = dict.fromkeys(inputs.x) if isinstance(inputs.x, Mapping) else None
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

    def map(self, work: Callable[[int, Chunk], T | None]) -> dict[int, T]:
        """Return ``work(number, chunk)`` for each chunk, by its number and in order. None is left out."""
        sources = [self.inputs.data, *self.inputs.specs]
        # A memory map is on this machine, and could reach the workers only by being read whole.
        if any(map(is_dask, sources)) and not any(isinstance(each, np.memmap) for each in sources):
            return _on_workers(work, *self._partitions)
        results = ((number, work(number, chunk)) for number, chunk in enumerate(chunks_of(self.inputs)))
        return {number: result for number, result in results if result is not None}
