"""Cross-products gathered in one pass, for data that do not fit in memory."""

import mmap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.aliases import ColumnLike, PredictorsLike, SideLike, TableLike
from bayescoda.data import checks as check
from bayescoda.data.build import Log, Screen, build_design, last_label, open_sides
from bayescoda.data.design import Block, Design, Layout, Moments, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.sides import label_rows, names_columns
from bayescoda.errors import InputError
from bayescoda.files.reader import as_file, as_table, reading_of

_CHUNK_ROWS = 50_000


def _is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def _piece(array: Any, start: int) -> Any:
    piece = array[start : start + _CHUNK_ROWS]
    if not isinstance(array, np.memmap):
        return piece.compute() if _is_dask(piece) else piece
    piece = np.array(piece)
    # Pages that were read count as the process's memory until they are handed back.
    if array.mode == "r" and hasattr(mmap, "MADV_DONTNEED") and (mapped := getattr(array, "_mmap", None)):
        mapped.madvise(mmap.MADV_DONTNEED)
    return piece


@dataclass(frozen=True)
class _Source:
    inputs: Inputs

    def _array_screens(self, log: Log) -> Iterator[tuple[Layout, Screen, None]]:
        inputs, arrays = self.inputs, self.inputs.specs
        if any(names_columns(array) or (_is_dask(array) and hasattr(array, "iloc")) for array in arrays):
            raise InputError("Give the table, or the Dask DataFrame, as data=, and name its columns.")
        lengths = {getattr(array, "shape", (len(array),))[0] for array in arrays}
        if len(lengths) > 1 or np.isnan(list(lengths)).any():
            raise InputError(f"y, x and weights need one known number of rows; they have {sorted(lengths)}.")
        for start in range(0, lengths.pop(), _CHUNK_ROWS):
            y, *pieces = (_piece(array, start) for array in arrays)
            weights = None if inputs.weights is None else pieces.pop()
            x = dict(zip(inputs.x, pieces, strict=True)) if isinstance(inputs.x, Mapping) else pieces[0]
            layout, screen = open_sides(replace(inputs, y=y, x=x, weights=weights), None, log)
            if not hasattr(y, "iloc"):
                screen.sides = [replace(side, index=screen.index + start) for side in screen.sides]
                screen.weights = screen.weights and replace(screen.weights, index=screen.index)
            yield layout, screen, None

    def screens(self, log: Log) -> Iterator[tuple[Layout, Screen, pd.DataFrame | None]]:
        data: Any = self.inputs.data
        if data is None:
            yield from self._array_screens(log)
            return
        specs = self.inputs.specs
        if not all(map(names_columns, specs)):
            raise InputError("To read data in pieces, y, x and weights must all name its columns.")
        if (file := as_file(data)) is not None:
            tables: Any = (label_rows(table, specs) for table in file.chunks())
        elif _is_dask(data):
            tables = (partition.compute() for partition in data.partitions)
        else:
            tables = [as_table(data)]
        for table in tables:
            if len(table):
                yield *open_sides(self.inputs, table, log), table

    def validated(self, log: Log, notes: list[str]) -> Iterator[tuple[Layout, Rows]]:
        """Validated chunks. Each waits for the next, since only the last can end in a totals row."""
        screens = self.screens(log)
        current, first, sums, count = next(screens, None), True, None, 0
        while current is not None:
            (layout, screen, table), current = current, next(screens, None)
            if self.inputs.checks and current is None and check.says_total(last_label(table)):
                screen.drop(screen.kept == screen.kept[-1], "of totals")
            screen.drop_unusable(self.inputs.missing)
            if current is None and table is not None and (reading := reading_of(table)):
                notes += reading.notes
            if not len(screen.kept):
                continue
            if self.inputs.checks:
                screen.check_meaning(shape_too=first)
                amounts = [side.values for side in screen.sides if side.category is None]
                here = [np.ones(len(values)) @ values for values in amounts]
                sums = here if sums is None else [a + b for a, b in zip(sums, here, strict=True)]
                count += len(screen.kept)
                if current is None and count > 3 and check.is_sum_of_rest([v[-1] for v in amounts], sums):
                    raise check.totals_row_error(screen.index[-1])
            first = False
            yield layout, screen.rows()


def _merge(known: Block, new: Block) -> Block:
    """A categorical side may meet new levels in any chunk."""
    if known.parts == new.parts:
        return known
    parts = tuple(sorted({*known.parts, *new.parts}))
    limits.check_parts(known.name, len(parts))
    return replace(known, parts=parts)


def _placement(small: Layout, large: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that carry the predictor and response columns of one layout into a wider one."""
    return (
        np.eye(large.shape[0])[[large.row_keys.index(key) for key in small.row_keys]],
        np.eye(large.shape[1])[[large.response.parts.index(part) for part in small.response.parts]],
    )


def _widen(moments: Moments, small: Layout, large: Layout) -> Moments:
    if small == large:
        return moments
    x, y = _placement(small, large)
    return replace(moments, xx=x.T @ moments.xx @ x, xy=x.T @ moments.xy @ y, yy=y.T @ moments.yy @ y)


@dataclass(frozen=True)
class _Reread:
    source: _Source
    layout: Layout

    def __call__(self) -> Iterator[Rows]:
        for layout, rows in self.source.validated(Log(), []):
            x, y = _placement(layout, self.layout)
            yield replace(rows, x=rows.x @ x, y=rows.y @ y)


def cross_products(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: str | None = None,
    power: float | None = None,
) -> Design:
    """Gather X'X, X'Y and Y'Y in one validated pass, holding one piece of the data at a time.

    Pass the result as ``data=``, without ``y`` and ``x``, to ``scls`` or to a Gaussian ``fit``.
    Those two do this by themselves for Dask collections, and for files and memory maps over 100 MB.

    Parameters
    ----------
    y, x, data, missing, checks, weights, power
        As for ``scls``. ``data`` may be a CSV or Parquet file of any size, or a Dask DataFrame;
        without it, ``y`` and ``x`` may be memory-mapped or Dask arrays.

    Examples
    --------
    >>> gathered = bc.cross_products(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> bc.scls(data=gathered).coef.shape
    (3, 3)
    """
    return _gather(Inputs.among(locals()))


def _gather(inputs: Inputs) -> Design:
    power, source = inputs.exponent, _Source(inputs)
    log, notes = Log(), list[str]()
    layout, total = None, None
    for piece, rows in source.validated(log, notes):
        chunk = Design(piece, rows).with_power(power)
        if layout is None or total is None:
            layout, total = chunk.layout, chunk.moments
            continue
        predictors = tuple(map(_merge, layout.predictors, piece.predictors))
        merged = Layout(_merge(layout.response, piece.response), predictors, power)
        layout, total = merged, _widen(total, layout, merged) + _widen(chunk.moments, chunk.layout, merged)
    notes += log.announce()
    if layout is None:
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    return Design(layout, None, total, tuple(notes), _Reread(source, layout))


def build_any_size(inputs: Inputs) -> Design:
    """A design for an estimator that needs only cross-products: gathered in pieces if the data are large."""
    file = as_file(inputs.data)
    sources = [inputs.data, inputs.y, *inputs.predictors]
    sizes = [file.size if file else 0] + [item.nbytes for item in sources if isinstance(item, np.memmap)]
    if any(map(_is_dask, sources)) or sum(sizes) > limits.STREAM_BYTES:
        return _gather(inputs)
    return build_design(inputs)
