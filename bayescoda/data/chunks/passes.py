"""One pass over a table that is not held. Dask's collections are worked on where their partitions are."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.data.chunks import cutting
from bayescoda.data.chunks.cutting import (
    FIRST_ROWS,
    Chunk,
    array_chunk,
    as_labels,
    chunks_of,
    count_array_chunks,
    label_columns,
    rows_of,
    with_long_first,
)
from bayescoda.data.inputs import Inputs
from bayescoda.files.opening import open_table
from bayescoda.files.table import is_dask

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
    chunks = (cutting.CHUNK_ROWS, *array.shape[1:])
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
