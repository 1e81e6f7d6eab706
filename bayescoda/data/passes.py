"""One pass over a table that is not held. A Dask DataFrame is worked on where its partitions are."""

import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoda import progress
from bayescoda.data.inputs import Inputs
from bayescoda.data.pieces import (
    FIRST_ROWS,
    Piece,
    as_labels,
    is_dask,
    label_columns,
    pieces_of,
    with_long_first,
)
from bayescoda.data.sides import names_columns
from bayescoda.errors import InputError, quiet

Work = Callable[[int, Piece], Any]  # takes the piece's number too


def _on_partition(work: Work, number: int, inputs: Inputs, labelled: list[Any], table: pd.DataFrame) -> Any:
    """An error is returned, so that the client can raise the first in the table's order."""
    try:
        return work(number, Piece(inputs, as_labels(table, labelled))) if len(table) else None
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


def _over_partitions(inputs: Inputs, work: Work) -> dict[int, Any]:
    import dask

    frame: Any = inputs.data
    if not all(map(names_columns, inputs.specs)):
        raise InputError("To read data in pieces, y, x and weights must all name its columns.")
    partitions, inputs = frame.to_delayed(), replace(inputs, data=None)
    first = next(with_long_first(part.head(FIRST_ROWS).compute() for part in partitions), None)
    if first is None:
        return {}
    with quiet():
        labelled = label_columns(inputs, first)

    def task(number: int, table: pd.DataFrame) -> Any:  # a closure, so that Dask leaves its contents alone
        return _on_partition(work, number, inputs, labelled, table)

    results = _compute([dask.delayed(task)(*each) for each in enumerate(partitions)])
    for result in results:
        if isinstance(result, InputError):
            raise result
    return {number: result for number, result in enumerate(results) if result is not None}


def map_pieces(inputs: Inputs, work: Work) -> dict[int, Any]:
    """What ``work`` makes of each piece, by the piece's number and in order. None is left out."""
    if is_dask(inputs.data):
        return _over_partitions(inputs, work)
    results = ((number, work(number, piece)) for number, piece in enumerate(pieces_of(inputs)))
    return {number: result for number, result in results if result is not None}
