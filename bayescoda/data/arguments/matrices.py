"""Arguments shaped like B (``prior``, ``b0``, ``impossible``), like one of its margins, or like the mixture.

In each reader, ``role`` is the name of the argument that an error blames.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.core.part_matching import pairs_of_one_thing
from bayescoda.data.arguments.values import is_xarray_table, ndim
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.files.cells import holds_labels, looks_numeric
from bayescoda.files.table import Table, labelled_column
from bayescoda.simplex.arrays import Array

_ROUNDING = 0.011  # by which rounded mixture weights may miss a sum of one
_B0_LEAST = 0.9899  # the sum of a row of b0 may miss one by a point,
_B0_MOST = 1.0101  # as that of printed shares can


def _floats(values: object, role: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role}: needs numbers only, in rows of equal length.") from None


def _by_name(spec: object, role: str) -> Mapping[Hashable, object] | None:
    """Return a vector's values by their names, or None if it has no names."""
    if isinstance(spec, Mapping):
        return spec
    if (column := labelled_column(spec)) is not None:
        pairs = list(column.values.items())
    elif (table := _as_table(spec)) is not None and len(table.frame) == 1:
        pairs = list(zip(table.names, table.numbers(role, one_unit=False)[0], strict=True))
    elif table is not None and len(table.names) == 2:
        pairs = list(zip(table.frame.iloc[:, 0], table.frame.iloc[:, 1], strict=True))
    else:
        return None
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{role}: a label is repeated.")
    return dict(pairs)


def _placed(
    named: Mapping[Hashable, object], place: Callable[[Hashable], int], role: str
) -> dict[int, object]:
    """Return values by the position that ``place`` gives each name. Refuse two names for one position."""
    placed = {place(name): value for name, value in named.items()}
    if len(placed) < len(named):
        raise InputError(f"{role}: a row or column label is repeated.")
    return placed


def read_row(spec: object, layout: Layout, role: str) -> Array:
    """Return a value for each response part. Those that a labelled row leaves out are NaN."""
    parts = layout.shape[1]
    if (named := _by_name(spec, role)) is not None:
        row = np.full(parts, np.nan)
        for k, value in _placed(named, partial(layout.column, role=role), role).items():
            row[k] = _floats(value, role)
        return row
    row = _floats(spec, role)
    if row.shape not in ((), (parts,)):
        raise InputError(f"{role}: a row needs {parts} values, for {listing(layout.response.parts)}.")
    return np.broadcast_to(row, parts)


def _as_table(spec: object) -> Table | None:
    """Return a frame of any library, a labelled array, or a series of all the cells, as a table."""
    if is_xarray_table(spec) and spec.indexes:
        frame = spec.to_pandas()
        return Table(frame.T if spec.dims == ("y_part", "x_part") else frame)
    if isinstance(spec, pd.Series) and spec.index.nlevels > 1 and spec.index.is_unique:
        return Table(spec.unstack())
    return Table.of(spec)


def with_row_labels(table: Table) -> Table:
    """Return a table indexed by its first column, or with several predictors its first two, if they are
    labels.
    """
    frame = table.frame
    if not isinstance(frame.index, pd.RangeIndex):
        return table
    text = [
        column.dtype.kind == "O" and holds_labels(column.astype(object))
        for _, column in frame.iloc[:, :2].items()
    ]
    labelled = [is_text and not frame.iloc[:, k].map(_is_flag).all() for k, is_text in enumerate(text)]
    count = 2 if labelled == [True, True] else int(any(labelled[:1]) or table.names[:1] == ["x_part"])
    return table.holding(frame.set_index(table.names[:count])) if count else table


def _is_flag(cell: object) -> bool:
    """Return whether a cell is true, false or missing."""
    return cell is None or isinstance(cell, bool | np.bool_) or pd.isna(cell)


def _only_counts(labels: pd.Index, names: Sequence[str]) -> bool:
    """Return whether labels are a library's own numbering, and not parts that are called 0, 1 and 2."""
    if list(labels) == [f"column_{k}" for k in range(len(labels))]:
        return not len(labels) or not matches(labels[0], names)
    return isinstance(labels, pd.RangeIndex) and not all(matches(label, names) for label in labels)


def _from_table(table: Table, layout: Layout, role: str) -> Array:
    """Return a table as a matrix like B. Each axis goes by its labels, unless they only number it."""
    table = with_row_labels(table)
    frame = table.frame
    values = table.numbers(role, one_unit=False)
    if frame.index.has_duplicates or frame.columns.has_duplicates:
        raise InputError(f"{role}: a row or column label is repeated.")
    rows_numbered = table.reading.indexless and isinstance(frame.index, pd.RangeIndex)
    rows_numbered = rows_numbered or _only_counts(frame.index, layout.row_names)
    both_numbered = all(isinstance(axis, pd.RangeIndex) and axis.step > 0 for axis in frame.axes)
    columns_numbered = both_numbered or _only_counts(frame.columns, layout.response.parts)
    rows = (
        list(values) if columns_numbered else [dict(zip(frame.columns, row, strict=True)) for row in values]
    )
    by_position = rows_numbered or both_numbered
    return read_matrix(rows if by_position else dict(zip(frame.index, rows, strict=True)), layout, role)


def read_matrix(spec: object, layout: Layout, role: str) -> Array:
    """Return a matrix like B from a number, a vector over response parts, a matrix, or rows by label.

    Whatever has labels is matched by them, and the rest goes by position. Cells that are left out are NaN.
    """
    matrix = np.full(layout.shape, np.nan)
    if (table := _as_table(spec)) is not None:
        return _from_table(table, layout, role)
    if labelled_column(spec) is not None:
        return np.tile(read_row(spec, layout, role), (len(matrix), 1))
    if isinstance(spec, Mapping):
        for j, row in _placed(spec, partial(layout.row, role=role), role).items():
            matrix[j] = read_row(row, layout, role)
        return matrix
    rows = spec if isinstance(spec, list | tuple) else ()
    named_rows = any(_by_name(row, role) is not None for row in rows)
    values = np.array([read_row(row, layout, role) for row in rows]) if named_rows else _floats(spec, role)
    if values.ndim >= 2 and values.shape != layout.shape:
        raise InputError(
            f"{role}: has shape {values.shape}, but B has {layout.shape}: a row for each predictor part, "
            "and a column for each response part."
        )
    matrix[:] = values if values.ndim == 2 else read_row(values, layout, role)
    _announce_order(matrix, layout, role, named_rows)
    return matrix


def is_matrix(spec: object) -> bool:
    """Return whether an argument has rows and columns, and is not one vector for all the rows."""
    if isinstance(spec, Mapping) or hasattr(type(spec), "columns"):
        return True
    if isinstance(spec, list | tuple):
        return all(isinstance(row, Mapping) or ndim(row) == 1 for row in spec)
    return spec.index.nlevels > 1 if isinstance(spec, pd.Series) else ndim(spec) == 2


def _announce_order(matrix: Array, layout: Layout, role: str, columns_named: bool) -> None:
    """Warn of a matrix that went by position to the levels of a column, whose order no table shows."""
    values = np.nan_to_num(matrix, nan=-1.0)
    if layout.response.category is not None and not columns_named and np.ptp(values, axis=1).any():
        pairs = ", ".join(
            f"{quote(part)} {value:g}" for part, value in zip(layout.response.parts, matrix[0], strict=True)
        )
        Note(
            "matched_by_position",
            f"{role}: has no names, so its columns went to the labels in this order: {pairs}. Give it by "
            "name to be sure.",
        ).warn()
    if any(block.category is not None for block in layout.predictors) and np.ptp(values, axis=0).any():
        Note(
            "matched_by_position",
            f"{role}: has no names, so its rows went to {listing(layout.row_names)}, in that order. Give it "
            "by name to be sure.",
        ).warn()


def read_prior(prior: object, layout: Layout, allowed: Array) -> Array:
    """Return the Dirichlet concentration of each cell of B, with 0 in those that are not ``allowed``."""
    matrix = read_matrix(prior, layout, "prior")
    wrong = allowed & ~(np.isfinite(matrix) & (matrix > 0))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"prior: needs a positive number for {quote(layout.row_names[row])} to "
            f"{quote(layout.response.parts[column])}; got {matrix[row, column]:g}. "
            "To fix a cell at zero, use impossible=."
        )
    return np.where(allowed, matrix, 0.0)


def read_b0(b0: object, layout: Layout) -> Array:
    """Return a hypothesis about B, with NaN in its free cells. Rows that were rounded off are closed."""
    matrix = read_matrix(b0, layout, "b0")
    if np.isnan(matrix).all():
        raise InputError("b0: fixes no cell, so there is nothing to test.")
    for name, row in zip(layout.row_names, matrix, strict=True):
        total = np.nansum(row)
        whole = not np.isnan(row).any()
        if (row < 0).any() or total > _B0_MOST or (whole and total < _B0_LEAST):
            raise InputError(f"b0: row {quote(name)} is {row.tolist()}, but must be 0 or more and sum to 1.")
        if whole or total > 1 - 1e-12:
            row[:] = np.nan_to_num(row) / total
    return matrix


def _marks_cells(row: object) -> bool:
    """Return whether a row says true or false of each part, rather than listing some parts."""
    return isinstance(row, Mapping) or (ndim(row) == 1 and np.asarray(row).dtype == bool)


def _diagonal(word: str, layout: Layout) -> Array:
    """Return a mask of the cells from each part of x to the same part of y.

    A part that gathers several others is not marked, since one of them can still move to another.
    """
    if word != "diagonal":
        raise InputError(f"impossible: {word!r} is not known. Give 'diagonal', a list of pairs, or a matrix.")
    marks = np.zeros(layout.shape, dtype=bool)
    response = layout.response.parts
    for m, block in enumerate(layout.predictors):
        for j, k in pairs_of_one_thing(block.parts, response):
            marks[np.flatnonzero(layout.block_of_row == m)[j], k] = True
    if not marks.any():
        raise InputError(
            f"impossible: 'diagonal' needs parts of one name on both sides, but x has "
            f"{listing(layout.row_names, 5)} and y has {listing(response, 5)}. List the cells as pairs."
        )
    return marks


def _listed_cells(impossible: object) -> list[Sequence[Hashable]] | None:
    """Return the cells that an argument lists, each as its row's label and then its column's.

    They may be pairs, the rows of a frame, or a mapping from a row to its parts. For a matrix, return None.
    """
    table = Table.of(impossible)
    if table is not None and all(_is_label(cell) for cell in table.frame.to_numpy().flat):
        impossible = list(table.frame.itertuples(index=False))
    if isinstance(impossible, Mapping) and not any(map(_marks_cells, impossible.values())):
        impossible = [
            (row, part)
            for row, parts in impossible.items()
            for part in (parts if isinstance(parts, set) or np.ndim(parts) else [parts])
        ]
    if isinstance(impossible, list | tuple | set) and all(map(_names_a_cell, impossible)):
        return list(impossible)
    return None


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and not looks_numeric(cell)


def _names_a_cell(entry: object) -> bool:
    return isinstance(entry, list | tuple) and len(entry) > 1 and isinstance(entry[-1], str)


def read_allowed(impossible: object, layout: Layout) -> Array:
    """Return a mask of B's cells that may be positive, given the ``impossible`` ones as a list or a mask."""
    allowed = np.ones(layout.shape, dtype=bool)
    if impossible is None:
        return allowed
    if isinstance(impossible, str):
        impossible = _diagonal(impossible, layout)
    if (cells := _listed_cells(impossible)) is not None:
        for *row, part in cells:
            key = row[0] if len(row) == 1 else tuple(row)
            allowed[layout.row(key, "impossible"), layout.column(part, "impossible")] = False
    else:
        if not is_matrix(impossible):
            raise InputError("impossible: give a list of (predictor part, response part) pairs, or a matrix.")
        marks = np.nan_to_num(read_matrix(impossible, layout, "impossible"))
        if not np.isin(marks, (0, 1)).all():
            raise InputError("impossible: a matrix must hold only true (known to be zero) and false.")
        allowed = marks == 0
    if not allowed.any(axis=1).all():
        name = layout.row_names[allowed.any(axis=1).argmin()]
        raise InputError(f"impossible: every cell of row {quote(name)} is ruled out, but it must sum to 1.")
    return allowed


def _refuse_unreachable(reachable: Array, design: Design) -> None:
    rows = design.rows
    if (wrong := (rows.y > 0) & (rows.x @ reachable == 0)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"impossible: row {quote(rows.index[row])} has a positive share of "
            f"{quote(design.layout.response.parts[column])}, but every predictor part present in that "
            "row is ruled out from producing it. Correct the row, or allow one of those cells."
        )


def refuse_contradiction(design: Design, reachable: Array) -> None:
    """Refuse a positive share that no predictor part present in its row can produce."""
    if not reachable.all():
        design.over_chunks(partial(_refuse_unreachable, reachable))


def _rows_called(name: Hashable, layout: Layout) -> list[int]:
    """Return the rows of B that a name means. A part's name alone means it in every predictor, as in each
    lag.
    """
    if layout.several and not isinstance(name, tuple) and not matches(name, layout.row_names):
        return matches(name, [part for _, part in layout.row_pairs]) or [layout.row(name, "yields")]
    return [layout.row(name, "yields")]


def _yields_by_row(named: Mapping[Hashable, Any], layout: Layout) -> Array:
    """Return a yield for each row of B, or NaN, from a mapping by part or by predictor."""
    values = np.full(layout.shape[0], np.nan)
    for name, value in named.items():
        inner = _by_name(value, "yields")
        if inner is None and np.ndim(value) == 1 and layout.several:
            parts = layout.predictors[layout.predictor(name)].parts
            if len(value) != len(parts):
                raise InputError(f"yields: {quote(name)} needs a value for each of {listing(parts)}.")
            inner = dict(zip(parts, value, strict=True))
        for part, each in ({name: value} if inner is None else inner).items():
            key = name if inner is None else (name, part)
            rows = _rows_called(key if layout.several else part, layout)
            if ndim(each) or not np.isnan(values[rows]).all():
                raise InputError(f"yields: needs one number for {quote(key)}.")
            values[rows] = _floats(each, "yields")
    return values


def read_known_yields(yields: object, layout: Layout) -> Array:
    """Return the logarithms of given yields, centred within each predictor, since only ratios matter."""
    named = _by_name(yields, "yields")
    yields = () if isinstance(yields, str) else yields
    values = _floats(yields, "yields") if named is None else _yields_by_row(named, layout)
    if values.shape != layout.shape[:1]:
        raise InputError(
            f"yields: give True to estimate them, or a value for each of {listing(layout.row_names)}."
        )
    if (wrong := ~(np.isfinite(values) & (values > 0))).any():
        names = [name for name, flag in zip(layout.row_names, wrong, strict=True) if flag]
        raise InputError(f"yields: needs a positive number for {listing(names)}.")
    logs = np.log(values)
    blocks = layout.block_of_row
    return logs - (np.bincount(blocks, logs) / np.bincount(blocks))[blocks]


def _by_predictor(spec: object, layout: Layout, role: str) -> Array:
    """Return a number for each predictor, from numbers in their order or by their names."""
    names = layout.predictor_names
    if (named := _by_name(spec, role)) is not None:
        given = _placed(named, lambda name: find(name, names, role, "predictor"), role)
        spec = [given[m] for m in sorted(given)]
    values = _floats(spec, role)
    if values.shape != (len(names),):
        raise InputError(f"{role}: needs one weight for each predictor: {listing(names)}.")
    return values


def read_mixture_prior(prior: object, layout: Layout) -> Array:
    """Return the Dirichlet concentration of each predictor's weight."""
    each = [prior] * len(layout.predictors) if np.isscalar(prior) else prior
    values = _by_predictor(each, layout, "prior: mixture")
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"prior: mixture needs positive numbers; got {values.tolist()}.")
    return values


def read_mixture(mixture: object, layout: Layout) -> Array | None:
    """Return the fixed weights of the predictors, or None if they are to be estimated."""
    names = layout.predictor_names
    if isinstance(mixture, str):
        estimated = one_of("mixture", mixture, ("estimated", "equal")) == "estimated"
        return None if estimated and layout.several else np.full(len(names), 1 / len(names))
    weights = _by_predictor(mixture, layout, "mixture")
    if not (weights > 0).all() or abs(weights.sum() - 1) > _ROUNDING:
        raise InputError(
            f"mixture: the weights must be positive and add up to 1; got {weights.tolist()}. "
            "To give a predictor no weight, leave it out of x."
        )
    return weights / weights.sum()
