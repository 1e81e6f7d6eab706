"""Cross-products gathered a chunk at a time, for data that do not fit in memory."""

import operator
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from itertools import islice
from typing import TypeVar
from zlib import crc32

import numpy as np

from bayescoda.core import limits
from bayescoda.core.aliases import ColumnLike, Missing, PredictorsLike, SideLike, TableLike, WeightKind
from bayescoda.core.errors import InputError
from bayescoda.core.notes import keeps_cautions, quiet
from bayescoda.data.arguments.by_part import has_own_rows
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.sides import names_columns
from bayescoda.data.build import build_design, reading_to_keep, sides_to_fit
from bayescoda.data.chunks.passes import (
    FIRST_ROWS,
    Chunk,
    Passes,
    chunks_of,
    count_array_chunks,
    has_more_rows,
    with_known_lengths,
)
from bayescoda.data.chunks.tally import SubtotalInChunks, Tally, placement, tally_of, usable_rows
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import uses_of
from bayescoda.data.rows import Rows, joined
from bayescoda.files.reader import as_file
from bayescoda.files.table import is_dask
from bayescoda.simplex.arrays import Array

T = TypeVar("T")

SAMPLE_ROWS = 20_000  # about so many random rows are kept of a table that is not held
_SMALL_ROWS = 250_000  # a Dask DataFrame up to this is simply held, if its rows are wanted
_COPIES_TO_FETCH = 2  # fetching holds the rows twice: as chunks, and then joined
_SAME_ROWS = 1e-9  # sums of the same rows, taken in another order, agree within this
Skipped = Mapping[int, frozenset[int]]  # for a chunk's number, the positions in it of rows that are totals


def _tally(skipped: Skipped, number: int, chunk: Chunk) -> Tally:
    return tally_of(chunk, skipped.get(number, frozenset()))


def _on_rows(
    work: Callable[[Rows], T], whole: Layout, skipped: Skipped, number: int, chunk: Chunk
) -> T | None:
    """Apply ``work`` to a chunk's usable rows, with the columns of the ``whole`` table's layout."""
    layout, rows = usable_rows(chunk, skipped.get(number, frozenset()))
    if rows is not None and layout != whole:
        x, y = placement(layout, whole)
        rows = replace(rows, x=rows.x @ x, y=rows.y @ y)
    return None if rows is None else work(rows)


def _reread(passes: Passes, layout: Layout, skipped: Skipped, work: Callable[[Rows], T]) -> list[T]:
    """Make a further pass. With its first three arguments given, this is a ``Design.reread``."""
    with quiet():  # the first pass gave the warnings
        return list(passes.map(partial(_on_rows, work, layout, skipped)).values())


def _apply(rows: Rows, work: Callable[[Rows], T]) -> list[T]:
    """Stand for ``Design.reread`` where all the rows are one chunk in memory."""
    return [work(rows)]


def _without_rows(whole: Design) -> Design:
    """Return a design that was built whole as ``cross_products`` promises it, with no rows held."""
    return replace(
        whole, held=None, gathered=whole.moments, dependence=None, reread=partial(_apply, whole.rows)
    )


def _draw(share: float, rows: Rows) -> tuple[Rows, float]:
    """Return about ``share`` of a chunk's rows, and the smallest positive share in all its responses."""
    return rows.take(drawn_from(rows, share)), float(rows.y.min(where=rows.y > 0, initial=1))


def with_sample(design: Design) -> Design:
    """Return the design with a random sample of the rows that were not kept, or with all if they are few."""
    if design.held is not None or design.sample is not None or design.reread is None:
        return design
    drawn, least = zip(*design.reread(partial(_draw, SAMPLE_ROWS / design.n_rows)), strict=True)
    rows = joined(drawn)
    if len(rows.y) == design.n_rows:
        return replace(design, held=rows, gathered=None)
    return replace(design, sample=rows, least_share=min(least))


def _fetch(design: Design) -> Rows:
    """Read all the rows into memory. Refuse a source that has changed since its cross-products were made."""
    assert design.reread is not None
    rows = joined(design.reread(copy))
    if len(rows.y) != design.n_rows:
        raise InputError(f"data: had {design.n_rows:,} rows when it was fitted, and now has {len(rows.y):,}.")
    found = Design(design.layout, rows).moments
    if not np.allclose(found.xy, design.moments.xy, rtol=_SAME_ROWS, atol=0):
        raise InputError("data: has changed since it was fitted, so its rows cannot be read again.")
    return rows


def _fetchable(design: Design) -> Design:
    """Return the design able to fetch its rows from a Dask DataFrame or a file, if they fit in memory."""
    fits = _COPIES_TO_FETCH * design.row_bytes <= limits.memory()
    return replace(design, fetch=partial(_fetch, design)) if fits else design


def can_be_cut(inputs: Inputs) -> bool:
    """Return whether the data can be read in chunks.

    Pooling, reshaping, groups, memory, a varying B, a sampled x, values given beside ``data``, and parts
    that are not on offer or not measured need the whole table.
    """
    file = as_file(inputs.data)
    shaped = any(
        isinstance(spec, Parts) and (spec.pool or spec.complement or spec.table is not None)
        for spec in inputs.specs
    )
    turned = file is not None and (file.recipe.pivot is not None or file.recipe.transpose)
    apart = inputs.data is not None and not all(map(names_columns, inputs.specs))
    whole = inputs.varies or inputs.grouped or inputs.memory is not None
    masked = inputs.offered is not None or inputs.missing == "unmeasured"
    return not (
        whole or inputs.sample_sizes or shaped or turned or apart or masked or has_own_rows(inputs.limits)
    )


def _without_totals(passes: Passes, tallies: Mapping[int, Tally], total: Tally) -> tuple[Tally, Skipped]:
    """Return the tally without rows of totals, and where those are. If there are any, that takes a pass."""
    positions = total.totals_rows()
    if not positions:
        return total, {}
    skipped = {}
    start = 0
    for number, tally in tallies.items():
        skipped[number] = frozenset(position - start for position in positions)
        start += tally.n_given
    with quiet():
        return reduce(operator.add, passes.map(partial(_tally, skipped)).values()), skipped


@keeps_cautions
def _gather(inputs: Inputs) -> Design:
    """Return a design of cross-products alone. Data that are small, or cannot be cut, are read whole."""
    if not can_be_cut(inputs):
        return _without_rows(build_design(inputs))
    inputs = replace(with_known_lengths(inputs), data=as_file(inputs.data) or inputs.data)
    several = inputs.data is None and count_array_chunks(inputs) > 1
    if not several and not is_dask(inputs.data):
        with quiet() as raised:
            head = list(islice(chunks_of(inputs), 2))
        if len(head) == 1:
            (only,) = chunks_of(inputs) if raised else head  # read again only to give its warnings
            return _without_rows(build_design(replace(only.inputs, data=only.table, groups=False)))
    passes = Passes(inputs)
    tallies = passes.map(partial(_tally, {}))
    if not tallies:
        raise InputError("data: has no rows.")
    total = reduce(operator.add, tallies.values())
    if is_dask(inputs.data) and total.n_given < FIRST_ROWS:
        return _without_rows(build_design(replace(inputs, groups=False)))
    total, skipped = _without_totals(passes, tallies, total)
    total.refuse_whole_table()
    notes = total.reading.notes + total.log.announce()
    if not total.moments.n_rows:
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    reread = partial(_reread, passes, total.layout, skipped)
    return Design(
        total.layout,
        held=None,
        gathered=total.moments,
        notes=notes,
        reread=reread,
        weight_kind=inputs.weight_kind,
        reading=reading_to_keep(total.reading, inputs),
        dropped=total.log.lost,
    )


def cross_products(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    power: float | None = None,
) -> Design:
    """Gather X'X, X'Y and Y'Y in one validated pass, holding one chunk of the data at a time.

    Pass the result as ``data=``, without ``y`` and ``x``, to ``scls``, ``tflr`` or ``fit``. SCLS and the
    Gaussian need nothing more; the others read the data again, a few times. They all do this by themselves
    for Dask collections and large files.

    Parameters
    ----------
    y, x, data, missing, checks, weights, weight_kind, power
        As for ``scls``. ``data`` may be a CSV or Parquet file of any size, a folder of Parquet
        files, or a Dask DataFrame; without it, ``y`` and ``x`` may be memory-mapped or Dask arrays.

    Examples
    --------
    >>> gathered = bc.cross_products(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> bc.scls(data=gathered).coef.shape
    (3, 3)
    """
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        power=power,
    )
    return _gather(inputs)


def _with_file(inputs: Inputs) -> tuple[Inputs, int]:
    """Return the inputs with a path as a file that is unpacked only once, and the bytes to hold that file."""
    if (file := as_file(inputs.data)) is None:
        return inputs, 0
    inputs = replace(inputs, data=file)
    return inputs, file.using(uses_of(sides_to_fit(inputs), inputs)).size if can_be_cut(inputs) else 0


def build_any_size(inputs: Inputs) -> Design:
    """Return a design for an estimator that needs only cross-products. Large data are read in chunks."""
    inputs, size = _with_file(inputs)
    sources = [inputs.data, inputs.y, *inputs.predictors]
    size += sum(item.nbytes for item in sources if isinstance(item, np.memmap))
    large = size > limits.STREAM_BYTES or limits.is_better_in_chunks(size)
    if not can_be_cut(inputs) or not (large or any(map(is_dask, sources))):
        return build_design(inputs)
    try:
        return _gather(inputs) if inputs.data is None else _fetchable(_gather(inputs))
    except SubtotalInChunks:
        if as_file(inputs.data) is None or limits.is_better_in_chunks(size):
            raise
    return build_design(inputs)


def build_for_passes(inputs: Inputs) -> Design:
    """Return a design for an estimator that reads every row a few times. Of too many, it keeps a sample."""
    inputs, size = _with_file(inputs)
    if can_be_cut(inputs) and is_dask(inputs.data) and has_more_rows(inputs.data, _SMALL_ROWS):
        return with_sample(_fetchable(_gather(inputs)))
    if limits.is_better_in_chunks(size):
        return with_sample(_fetchable(_gather(inputs)))
    return with_sample(build_design(inputs))


def drawn_from(rows: Rows, chances: Array | float) -> Array:
    """Return the positions of random rows, each with its chance.

    The chunk's own contents are the seed, so any worker draws the same rows.
    """
    seed = [len(rows.y), crc32(rows.x[:100].round(6).tobytes()), crc32(repr(rows.index[0]).encode())]
    return np.flatnonzero(np.random.default_rng(seed).random(len(rows.y)) < chances)
