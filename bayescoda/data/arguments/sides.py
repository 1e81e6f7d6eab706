"""One side of the regression, from whatever form the caller gave it in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import Names, find, matches, refuse_repeats, select_any
from bayescoda.core.notes import Note
from bayescoda.data.arguments import factors
from bayescoda.data.arguments.parts import Parts, plan, plan_pooling, with_pooled, with_remainder
from bayescoda.data.arguments.values import ColumnNames, are_names, is_xarray_table, side_by_side
from bayescoda.data.arguments.variables import as_levels
from bayescoda.data.context import take_rows
from bayescoda.data.layout import NO_X, Block, Crossing
from bayescoda.files.cells import holds_labels
from bayescoda.files.reading import Shape
from bayescoda.files.table import Column, Table, labelled_column, unlabelled_column
from bayescoda.simplex.arrays import Array

_WITHOUT_X = " For a model without x, give bc.fit numbers as covariates=, or groups as vary_by=."


@dataclass(frozen=True)
class Side:
    """Unvalidated values, a row an observation, with the labels that came with them."""

    role: str  # as messages call it, such as "y"
    values: Array  # (rows, parts)
    parts: tuple[str, ...]
    index: pd.Index | None = None
    named: bool = True  # otherwise the parts were numbered here
    source: Table | None = None  # the table that it was read from
    columns: tuple[str, ...] = ()  # and the columns that it took
    shape: Shape | None = None
    pool: float | None = None  # parts under this share are still to be pooled
    wholes: Array | None = None  # each row's total, if the side has a remainder

    # If the parts are the levels of a column:
    category: str | None = None  # its name
    order: tuple[str, ...] = ()  # all the levels that it declares
    were_numbers: bool = False
    remark: Note | None = None  # on labels that may be marks of a missing value
    crossing: Crossing | None = None  # if they are the combinations of several columns, or of none

    def take(self, rows: Array) -> "Side":
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values[rows], index=index, wholes=take_rows(self.wholes, rows))

    def without_empty_combinations(self) -> "Side":
        """Return the side without the combinations of crossed factors that none of its rows has."""
        if self.crossing is None or (occurs := self.values.any(axis=0)).all():
            return self
        crossing = Crossing.of(self.crossing.factors, compress(self.crossing.combinations, np.ravel(occurs)))
        return replace(self, values=self.values[:, occurs], parts=crossing.parts, crossing=crossing)

    def with_zeros(self, cells: Array) -> "Side":
        """Return the side with its blanks among these cells read as zero, and any remainder taken again."""
        blanks = cells & np.isnan(self.values)
        if self.category is not None or not blanks.any():
            return self
        frame = pd.DataFrame(np.where(blanks, 0.0, self.values), self.index, self.parts)
        if self.shape is not None and self.wholes is not None:
            rest = self.shape.rest
            taken = with_remainder(self.shape, frame.drop(columns=rest), self.wholes, self.role)
            frame[rest] = taken[rest].to_numpy()
        return replace(self, values=frame.to_numpy())

    def pooled(self, frequencies: Array | None = None) -> "Side":
        """Return the side with its small parts pooled, if that is still to do, under any frequencies."""
        if self.pool is None or self.shape is None:
            return self
        frame = pd.DataFrame(self.values, columns=self.parts)
        shape = plan_pooling(self.shape, frame, self.pool, frequencies)
        pooled = with_pooled(shape, frame)
        limits.check_parts(
            self.role, pooled.shape[1], f"Those are left after pool={self.pool:g}, so raise it."
        )
        return _holding(replace(self, pool=None), pooled, shape)


def _holding(side: Side, frame: pd.DataFrame, shape: Shape) -> Side:
    """Return the side with the parts of a shaped frame. The shape is kept only if it changes anything."""
    matters = shape.total is not None or bool(shape.pooled) or side.pool is not None
    return replace(
        side, values=frame.to_numpy(), parts=tuple(frame.columns), shape=shape if matters else None
    )


def names_columns(spec: object) -> bool:
    """Return whether an argument names columns of ``data``, rather than holding values."""
    return spec.table is None if isinstance(spec, Parts) else are_names(spec)


def patterns_in(specs: Sequence[object]) -> list[ColumnNames]:
    """Return the names and patterns of all the columns of ``data`` that these arguments choose."""
    found: list[ColumnNames] = []
    for spec in specs:
        if isinstance(spec, Parts) and spec.table is None:
            found.append(spec.columns)
            if isinstance(spec.total, str):
                found.append(spec.total)
        elif are_names(spec):
            found.append(spec)
    return found


def _indicators(labels: pd.Series, levels: Sequence[str], role: str) -> Array:
    """Return labels as a 0/1 matrix of shape (rows, levels). A missing label gives a row of NaN."""
    width = max(len(levels), 1)  # with no label at all, every row must still read as missing
    what = f"{role}: {len(labels):,} rows of {width} labels"
    limits.check_memory(what, 8 * limits.COPIES_TO_READ * len(labels) * width, limits.MERGE)
    rows = np.vstack([np.eye(width), np.full((1, width), np.nan)])
    return rows[pd.Index(levels, dtype=object).get_indexer(labels.astype(object))]


def _from_labels(column: Column, role: str) -> Side:
    """Return a side whose parts are the labels that occur, in their declared order or else sorted."""
    labels = column.labels()
    present = set(labels.dropna().unique())
    order = factors.declared_levels(column)
    parts = tuple(level for level in order or sorted(present) if level in present)
    limits.check_parts(f"{role} (the labels in {quote(column.name)})", len(parts), limits.MERGE)
    return Side(
        role,
        _indicators(labels, parts, role),
        parts,
        labels.index,
        category=str(column.name or role),
        order=order,
        were_numbers=column.lost_its_spelling,
        remark=column.remark_on_na(role),
    )


def _from_fitted_labels(column: Column, levels: tuple[str, ...], were_numbers: bool, role: str) -> Side:
    """Return a side of new labels, whose parts are the fitted levels. Refuse any other label."""
    labels = as_levels(column, levels, were_numbers, role)
    for label in labels.dropna().unique():
        find(label, levels, role, "fitted category")
    remark = column.remark_on_na(role, levels)
    category = str(column.name or role)
    return Side(
        role, _indicators(labels, levels, role), levels, labels.index, category=category, remark=remark
    )


def _from_factors(table: Table, role: str, fitted: Crossing | None) -> Side:
    """Return a side whose parts are the combinations of columns of labels: the fit's, or their own."""
    refuse_repeats(table.names, role)
    if fitted is None:
        crossing, labels = factors.cross(table, role)
    else:
        crossing = fitted
        labels = factors.cross_as_fitted(table, fitted, role)
    limits.check_parts(
        f"{role} (the combinations of {listing(table.names)})", len(crossing.parts), limits.MERGE
    )
    known = [] if fitted is None else [level for factor in fitted.factors for level in factor.levels]
    remarks = (column.remark_on_na(role, known) for column in table.each_column())
    return Side(
        role,
        _indicators(labels, crossing.parts, role),
        crossing.parts,
        labels.index,
        category=Crossing.SEPARATOR.join(crossing.names),
        remark=next(filter(None, remarks), None),
        crossing=crossing,
    )


def constant_side(rows: int, index: pd.Index | None = None, source: Table | None = None) -> Side:
    """Return the side that stands for x where there is none: one label, which every row has."""
    return Side("x", np.ones((rows, 1)), NO_X.parts, index, source=source, category="", crossing=NO_X)


def _amounts(table: Table, role: str, may_cross: bool) -> Array:
    """Return a table's numbers. If some of its columns hold words, the error says how to give factors."""
    try:
        return table.numbers(role)
    except InputError as error:
        if not may_cross or not any(map(factors.holds_words, table.each_column())):
            raise
        raise InputError(f"{error} {factors.ALL_AS_LABELS}") from None


def _from_columns(
    table: Table, role: str, fitted: Block | None = None, pooling: bool = False, as_amounts: bool = False
) -> Side:
    """Return a side of all a table's columns: one of labels, a predictor's factors, or the parts.

    With ``pooling``, the parts may be more than the limit. With ``as_amounts``, they are never crossed.
    """
    frame = table.frame
    reading = table.reading
    first = next(table.each_column(), None)
    alone = first if frame.shape[1] == 1 else None
    crossing = None if fitted is None else fitted.crossing
    may_cross = role.startswith("x") and fitted is None and not as_amounts
    if crossing is not None and frame.shape[1] == len(crossing.factors) and set(frame) != set(crossing.parts):
        side = _from_factors(table, role, crossing)
    elif may_cross and factors.are_factors(table):
        side = _from_factors(table, role, None)
    elif alone is not None and fitted is not None and fitted.category is not None:
        side = _from_fitted_labels(alone, fitted.parts, fitted.were_numbers, role)
    elif alone is not None and holds_labels(alone.values):
        side = _from_labels(alone, role)
    else:
        if not pooling:
            limits.check_parts(role, frame.shape[1])
        refuse_repeats(table.names, role)
        parts = tuple(map(str, frame.columns))
        shape = reading.shape if reading.parts == parts else None
        side = Side(role, _amounts(table, role, may_cross), parts, frame.index, shape=shape)
        side = replace(side, remark=factors.remark_on_codes(table, role) if may_cross else None)
    return replace(side, columns=tuple(frame.columns))


def _each_named(table: Table, names: Sequence[str], role: str) -> Table:
    """Return the columns with these names, in order. In a long table, a part without rows is zero."""
    absent = [name for name in names if not table.has(name)]
    if table.reading.pivoted and len(absent) == len(names) > 1:
        raise InputError(
            f"{role}: the table has the parts {listing(table.reading.pivoted)}, but the fit has "
            f"{listing(names)}."
        )
    if table.reading.pivoted and len(names) > 1:
        table = table.holding(pd.concat([table.frame, pd.DataFrame(0, table.frame.index, absent)], axis=1))
    elif absent:
        table.columns(list(names), role)  # it says why, if the table is transposed or long
    if all(matches(name, table.names) for name in names):
        return table.holding(table.frame.iloc[:, [find(name, table.names, role) for name in names]])
    return table.holding(pd.concat([table.column(name, role).values for name in names], axis=1))


def _as_amounts(chosen: Table, spec: Parts | Shape, role: str) -> Table:
    """Return a lone column that is part of a total as amounts, even if a few of them have value labels."""
    of_a_total = spec.total is not None or (isinstance(spec, Parts) and spec.complement)
    if len(chosen.names) != 1 or not of_a_total:
        return chosen
    column = next(chosen.each_column())
    return chosen.holding(column.by_code(role).to_frame()) if column.is_partly_labelled else chosen


def shaped_side(
    spec: Parts | Shape, table: Table, role: str, zero_fill: bool, as_amounts: bool = False
) -> Side:
    """Return a side shaped by the caller's ``Parts``, or for new rows by the ``Shape`` that those led to."""
    total = table.column(spec.total, f"{role} (its total)") if isinstance(spec.total, str) else None
    if isinstance(spec, Shape):
        chosen = _each_named(table, spec.columns, role)
    else:
        chosen = table.columns(spec.columns, role)
        not_parts = [] if total is None else total.name
        chosen = chosen.holding(chosen.frame.drop(columns=not_parts, errors="ignore"))
    used = (*chosen.names, *([] if total is None else [total.name]))
    if isinstance(spec, Shape) and spec.levels:
        side = _from_fitted_labels(next(chosen.each_column()), spec.levels, True, role)
        return replace(side, category=None, columns=used, shape=spec)
    pooling = bool(spec.pooled) if isinstance(spec, Shape) else spec.pool is not None
    as_amounts = as_amounts or isinstance(spec, Shape) or spec.total is not None
    side = _from_columns(_as_amounts(chosen, spec, role), role, pooling=pooling, as_amounts=as_amounts)
    side = replace(side, columns=used)
    if side.category is not None:
        return side
    parts = spec.columns if isinstance(spec, Shape) else side.parts
    frame = pd.DataFrame(np.nan_to_num(side.values) if zero_fill else side.values, table.frame.index, parts)
    shape = spec if isinstance(spec, Shape) else plan(spec, frame, role)
    fixed_total = None if isinstance(shape.total, str) else shape.total
    totals = fixed_total if total is None else total.numbers(role)
    frame = with_pooled(shape, with_remainder(shape, frame, totals, role))
    wholes = None if totals is None else np.broadcast_to(totals, len(frame))
    pool = None if isinstance(spec, Shape) else spec.pool
    return _holding(replace(side, pool=pool, wholes=wholes), frame, shape)


def _from_array(spec: Any, role: str, fitted: Block | None) -> Side:
    """Return a side from a dense, sparse or masked array, or nested lists. Its parts are numbered."""
    if hasattr(spec, "toarray") and spec.ndim == 2:  # judged before it is made dense
        limits.check_parts(role, spec.shape[1])
        limits.check_memory(
            f"{role}: as a dense array, it", 8 * spec.shape[0] * spec.shape[1], "Use fewer rows."
        )
    try:
        array = spec.toarray() if hasattr(spec, "toarray") else np.asarray(spec)
    except ValueError:
        raise InputError(f"{role}: the rows have different lengths. Each needs every part.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{role}: must be a table with a row an observation; got {array.ndim} dimensions.")
    array = array[:, None] if array.ndim == 1 else array
    limits.check_parts(role, array.shape[1])
    parts = tuple(f"{role[0]}{k + 1}" for k in range(array.shape[1]))
    if array.dtype.kind not in "fiu" or (array.shape[1] == 1 and fitted is not None):
        side = _from_columns(Table(pd.DataFrame(array, columns=parts)), role, fitted)
        return replace(side, index=None, columns=(), named=side.category is not None)
    values = np.asarray(array, dtype=float)
    if np.ma.is_masked(spec):
        values = np.where(np.ma.getmaskarray(spec).reshape(values.shape), np.nan, values)
    return Side(role, values, parts, named=False)


def own_table(spec: object, role: str, fitted: Block | None = None) -> Table | None:
    """Return the table that an argument holds, or None for an array. A series may be one new row."""
    if isinstance(spec, Parts):
        return spec.table
    if isinstance(spec, Mapping):
        return side_by_side(spec, role)
    if is_xarray_table(spec) and len(spec.indexes) == 2:
        return Table(spec.to_pandas())
    if (column := labelled_column(spec)) is not None:
        if fitted is not None and fitted.category is None:
            return Table(column.values.to_frame().T)
        return Table(column.values.to_frame(role if column.name is None else column.name), column.reading)
    one_column = isinstance(spec, list | tuple | pd.Categorical) or hasattr(spec, "to_frame")
    if one_column and not hasattr(type(spec), "columns") and (column := unlabelled_column(spec)) is not None:
        if fitted is not None and fitted.category is None:
            return None
        name = column.name or (role if isinstance(spec, pd.Categorical) else f"{role[0]}1")
        return Table(column.values.to_frame(name)).knowing(indexless=True)
    return Table.of(spec)


def _as_fitted(table: Table, fitted: Block, role: str, zero_fill: bool) -> Side:
    """Return a side of new rows from the columns that the fitted parts were made of, or else the parts."""
    has_parts = all(matches(part, table.names) for part in fitted.parts)
    if fitted.shape is not None and (all(map(table.has, fitted.shape.needs)) or not has_parts):
        return shaped_side(fitted.shape, table, role, zero_fill)
    if fitted.category is None or (has_parts and not table.has(fitted.category)):
        side = _from_columns(_each_named(table, fitted.parts, role), role, as_amounts=True)
        return replace(side, parts=fitted.parts)
    if len(table.names) == 1 and not any(map(table.has, fitted.columns)):  # the names of combinations
        return _from_columns(table, role, fitted)
    return _from_columns(_each_named(table, fitted.columns, role), role, fitted)


def _from_table(
    spec: ColumnNames | Parts | None, table: Table, role: str, zero_fill: bool, fitted: Block | None
) -> Side:
    """Return a side of the columns that ``spec`` chooses. None takes the fit's, or without a fit all."""
    if spec is None:
        if fitted is None or (fitted.category is not None and len(table.names) == len(fitted.columns) == 1):
            return _from_columns(table, role, fitted)
        return _as_fitted(table, fitted, role, zero_fill)
    if fitted is not None and fitted.shape is not None:
        patterns = patterns_in([replace(spec, table=None) if isinstance(spec, Parts) else spec])
        chosen = Names(table.names[k] for k in select_any(patterns, table.names))
        has_columns = all(matches(name, chosen) for name in fitted.shape.columns)
        if has_columns and isinstance(spec, Parts) and spec.total is not None:
            return shaped_side(replace(fitted.shape, total=spec.total), table, role, zero_fill)
        if has_columns or (isinstance(spec, list) and spec == fitted.columns):
            return _as_fitted(table, fitted, role, zero_fill)
    if isinstance(spec, Parts):
        return shaped_side(spec, table, role, zero_fill, fitted is not None and fitted.crossing is None)
    return _from_columns(table.columns(spec, role), role, fitted)


def read_side(
    spec: object, data: Table | None, role: str, zero_fill: bool, fitted: Block | None = None
) -> Side:
    """Return one side, from an array, a frame, a column of labels or, with ``data``, names of its columns.

    For new rows, ``fitted`` is what they must match, and None stands for its columns.
    ``zero_fill`` reads blanks as zero before any remainder is taken.
    """
    if spec is None and (fitted is None or data is None):
        without = _WITHOUT_X if role == "x" and fitted is None else ""
        raise InputError(
            f"{role}: is needed. Give an array, a DataFrame or, with data=, column names.{without}"
        )
    if spec is None or are_names(spec) or (isinstance(spec, Parts) and spec.table is None):
        if data is None:
            raise InputError(f"{role}: {spec!r} names columns, so give the table as data=.")
        side = replace(_from_table(spec, data, role, zero_fill, fitted), source=data)
    elif (table := own_table(spec, role, fitted)) is not None:
        side = _from_table(spec if isinstance(spec, Parts) else None, table, role, zero_fill, fitted)
        side = replace(side, source=table, index=None if table.reading.indexless else side.index)
    else:
        side = _from_array(spec, role, fitted)
    return side
