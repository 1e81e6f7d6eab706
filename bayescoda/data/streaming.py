"""Cross-products gathered a piece at a time, for data that do not fit in memory."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, islice

import numpy as np

from bayescoda import limits
from bayescoda.aliases import ColumnLike, PredictorsLike, SideLike, TableLike
from bayescoda.data.build import build_design
from bayescoda.data.design import Design, Layout, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.parts import Parts
from bayescoda.data.pieces import Piece, is_dask, pieces_of
from bayescoda.data.tally import Tally, placement, tally_of, usable_rows
from bayescoda.errors import InputError, quiet
from bayescoda.files.reader import as_file


def _skipping(pieces: Iterator[Piece], skipped: frozenset[int]) -> Iterator[tuple[Piece, frozenset[int]]]:
    """Each piece, with the positions in it of the table's ``skipped`` rows."""
    start = 0
    for piece in pieces:
        yield piece, frozenset(position - start for position in skipped)
        start += piece.size


def _tally(pieces: Iterator[Piece], skipped: frozenset[int]) -> Tally:
    return reduce(operator.add, (tally_of(*each) for each in _skipping(pieces, skipped)))


@dataclass(frozen=True)
class _Reread:
    inputs: Inputs
    layout: Layout
    skipped: frozenset[int]

    def __call__(self) -> Iterator[Rows]:
        for each in _skipping(pieces_of(self.inputs), self.skipped):
            layout, rows = usable_rows(*each)
            if rows is not None:
                x, y = placement(layout, self.layout)
                yield replace(rows, x=rows.x @ x, y=rows.y @ y)


def _without_rows(whole: Design) -> Design:
    return replace(
        whole, held=None, gathered=whole.moments, dependence=None, reread=partial(iter, [whole.rows])
    )


def can_be_cut(inputs: Inputs) -> bool:
    """Pooling, pivoting and a varying B need the whole table at once."""
    file = as_file(inputs.data)
    shaped = any(
        isinstance(spec, Parts) and (spec.pool or spec.complement or spec.table is not None)
        for spec in inputs.specs
    )
    return not (inputs.varies or shaped or (file is not None and file.pivot))


def _gather(inputs: Inputs) -> Design:
    if inputs.groups is not None and inputs.groups is not False:
        raise InputError("groups: cannot be kept when a table is read in pieces. Pass a DataFrame.")
    if not can_be_cut(inputs):
        return _without_rows(build_design(inputs))
    if (file := as_file(inputs.data)) is not None:
        inputs = replace(inputs, data=file.rereadable())  # type: ignore[arg-type]
    pieces = pieces_of(inputs)
    head = list(islice(pieces, 2))
    if not head:
        raise InputError("data: has no rows.")
    if len(head) == 1:
        return _without_rows(build_design(replace(head[0].inputs, data=head[0].table, groups=False)))
    total = _tally(chain(head, pieces), frozenset())
    if skipped := total.totals_rows():
        with quiet():
            total = _tally(pieces_of(inputs), skipped)
    total.refuse_whole_table()
    notes = total.notes + total.log.announce()
    if not total.moments.n_rows:
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    reread = _Reread(inputs, total.layout, skipped)
    return Design(
        total.layout,
        None,
        total.moments,
        notes,
        reread,
        inputs.weight_kind,
        recipe={} if file is None else file.recipe,
    )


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
    y, x, data, missing, checks, weights, weight_kind, power
        As for ``scls``. ``data`` may be a CSV or Parquet file of any size, a folder of Parquet
        files, or a Dask DataFrame; without it, ``y`` and ``x`` may be memory-mapped or Dask arrays.

    Examples
    --------
    >>> gathered = bc.cross_products(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> bc.scls(data=gathered).coef.shape
    (3, 3)
    """
    return _gather(Inputs.among(locals()))


def build_any_size(inputs: Inputs) -> Design:
    """A design for an estimator that needs only cross-products: gathered in pieces if the data are large."""
    file = as_file(inputs.data)
    sources = [inputs.data, inputs.y, *inputs.predictors]
    sizes = [file.size if file else 0] + [item.nbytes for item in sources if isinstance(item, np.memmap)]
    if can_be_cut(inputs) and (any(map(is_dask, sources)) or sum(sizes) > limits.STREAM_BYTES):
        return _gather(inputs)
    return build_design(inputs)
