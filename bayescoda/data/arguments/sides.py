"""One side of the regression, from whatever form the caller gave it in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.data.arguments.parts import Parts, Shape, plan, total_column
from bayescoda.errors import DataWarning, InputError, listing, quote, warn
from bayescoda.files.cells import has_percent, holds_labels, marks_of, parse_numbers
from bayescoda.files.columns import NO_LABEL, pick_column, pick_columns, tidy_labels
from bayescoda.files.reader import as_frame
from bayescoda.files.reading import reading_of
from bayescoda.names import find, refuse_repeats, select, tidy
from bayescoda.simplex.arrays import Array

SHAPE = "bayescoda_shape"  # the key in DataFrame.attrs under which ``lagged`` says how it made its parts
_JOIN = "To pair two tables by a column, and keep the rows that they share, use bc.join."


@dataclass(frozen=True)
class Side:
    """Unvalidated values, a row an observation, with the labels that came with them."""

    role: str
    values: Array
    parts: tuple[str, ...]
    index: pd.Index | None = None
    category: str | None = None  # the column's name, if the parts are its levels
    columns: tuple[Any, ...] = ()  # the columns of ``data`` that it took
    labelled: bool = True
    order: tuple[str, ...] = ()  # all the levels that a categorical column declares
    shape: Shape | None = None
    stamp: tuple[str, ...] = ()  # of the labels that its file gave its rows, if it is indexed by number

    def take(self, rows: Array) -> "Side":
        return replace(self, values=self.values[rows], index=None if self.index is None else self.index[rows])


def names_columns(spec: Any) -> bool:
    """Whether an argument names columns of ``data`` rather than holding values."""
    if isinstance(spec, Parts):
        return spec.table is None
    if isinstance(spec, list | tuple | pd.Index):
        return len(spec) > 0 and all(isinstance(item, str) for item in spec) and len(set(spec)) == len(spec)
    return isinstance(spec, str)


def numbers_of(frame: pd.DataFrame, role: str, one_unit: bool = True) -> Array:
    """A frame's cells as floats, reading any that are text."""
    reading = reading_of(frame)
    percent = [name for name in frame.columns if name in reading.percent]
    if (doubtful := frame.columns.intersection(reading.doubtful)).size and not frame.columns.isin(
        reading.proving
    ).any():
        raise InputError(
            f"{role}: column {quote(doubtful[0])} was read with the decimal mark {reading.decimal!r}, which "
            "only other columns prove. Say which mark it has with decimal= of bc.read_table."
        )
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in frame.dtypes):
        values = frame.to_numpy(dtype=float)
    else:
        columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
        text = [column for column in columns if not pd.api.types.is_numeric_dtype(column)]
        decimal = reading.decimal or marks_of(text).decimal()
        values = np.column_stack([parse_numbers(column, decimal, role) for column in columns])
        percent += [column.name for column in text if has_percent(column)]
    if one_unit and percent and (bare := ~frame.columns.isin(percent) & (values > 1).any(axis=0)).any():
        raise InputError(
            f"{role}: column {quote(percent[0])} has % signs, but {listing(frame.columns[bare])} has none. "
            "Write all the parts in one unit."
        )
    return values


def _from_labels(column: pd.Series, role: str) -> Side:
    codes, levels = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    names = [tidy(level) for level in levels]
    parts = [name for name in dict.fromkeys(names) if name not in NO_LABEL]
    parts = parts if isinstance(column.dtype, pd.CategoricalDtype) else sorted(parts)
    order = tuple(map(tidy, column.cat.categories)) if isinstance(column.dtype, pd.CategoricalDtype) else ()
    limits.check_parts(f"{role} (the labels in {quote(column.name)})", len(parts))
    width = max(len(parts), 1)  # with no label at all, every row must still read as missing
    rows = np.vstack([np.eye(width), np.full((1, width), np.nan)])
    row_of_level = np.array([parts.index(name) if name in parts else -1 for name in names] + [-1])
    return Side(
        role, rows[row_of_level[codes]], tuple(parts), column.index, str(column.name or role), order=order
    )


def _from_frame(frame: pd.DataFrame, role: str) -> Side:
    if frame.shape[1] == 1 and holds_labels(frame.iloc[:, 0]):
        return _from_labels(frame.iloc[:, 0], role)
    limits.check_parts(role, frame.shape[1])
    refuse_repeats(list(frame.columns), role)
    side = Side(role, numbers_of(frame, role), tuple(map(str, frame.columns)), frame.index)
    remembered = frame.attrs.get(SHAPE, {})
    shape = Shape(**remembered["shape"]) if remembered.get("parts") == list(side.parts) else None
    return replace(side, shape=shape, stamp=reading_of(frame).stamp if frame.index.name == "row" else ())


def shaped_side(spec: Parts | Shape, table: pd.DataFrame, role: str, zero_fill: bool) -> Side:
    """A side by the caller's ``Parts``, or again by the ``Shape`` that those led to."""
    total = total_column(table, spec.total, role)
    if isinstance(spec, Shape):
        chosen = pd.concat([pick_column(table, name, role).rename(name) for name in spec.columns], axis=1)
        chosen.attrs = table.attrs
    else:
        chosen = pick_columns(table, spec.columns, role)
        chosen = chosen if total is None else chosen.drop(columns=total.columns, errors="ignore")
    used = (*chosen.columns, *(() if total is None else total.columns))
    if isinstance(spec, Shape) and spec.levels:
        labels = tidy_labels(chosen.iloc[:, 0])
        known = labels.map(
            {each: find(each, spec.levels, role, "fitted category") for each in labels.dropna().unique()}
        )
        values = np.where(
            known.isna().to_numpy()[:, None],
            np.nan,
            known.to_numpy(float)[:, None] == range(len(spec.levels)),
        )
        return Side(role, values, spec.levels, table.index, columns=used, shape=spec)
    side = _from_frame(chosen, role)
    if side.category is not None:
        return replace(side, columns=used)
    frame = pd.DataFrame(np.nan_to_num(side.values) if zero_fill else side.values, table.index, side.parts)
    totals = spec.total if total is None else numbers_of(total, role)[:, 0]
    shape = spec if isinstance(spec, Shape) else plan(spec, frame, totals, role)
    frame = shape.apply(frame, shape.total if total is None else totals, role)
    changed = shape if shape.total is not None or shape.pooled else None
    return replace(side, values=frame.to_numpy(), parts=tuple(frame.columns), columns=used, shape=changed)


def _from_array(spec: Any, role: str, prefix: str) -> Side:
    try:
        array = spec.toarray() if hasattr(spec, "toarray") else np.asarray(spec)
    except ValueError:
        raise InputError(f"{role}: the rows have different lengths. Each needs every part.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{role}: must be a table with a row an observation; got {array.ndim} dimensions.")
    array = array[:, None] if array.ndim == 1 else array
    limits.check_parts(role, array.shape[1])
    parts = tuple(f"{prefix}{k + 1}" for k in range(array.shape[1]))
    if array.dtype.kind not in "fiu":
        side = _from_frame(pd.DataFrame(array, columns=parts), role)
        return replace(side, index=None, labelled=side.category is not None)
    values = np.asarray(array, dtype=float)
    if np.ma.is_masked(spec):
        values = np.where(np.ma.getmaskarray(spec).reshape(values.shape), np.nan, values)
    return Side(role, values, parts, labelled=False)


def read_side(spec: Any, table: pd.DataFrame | None, role: str, zero_fill: bool = False) -> Side:
    """``spec`` is an array, a frame, a column of labels or, with a table, names of its columns."""
    if spec is None:
        raise InputError(f"{role}: is needed. Give an array, a DataFrame or, with data=, column names.")
    if isinstance(spec, Parts) and spec.table is not None:
        return replace(shaped_side(spec, spec.table, role, zero_fill), columns=())
    if names_columns(spec):
        if table is None:
            raise InputError(f"{role}: {spec!r} names columns, so give the table as data=.")
        if isinstance(spec, Parts):
            return shaped_side(spec, table, role, zero_fill)
        chosen = pick_columns(table, spec, role)
        return replace(_from_frame(chosen, role), columns=tuple(chosen.columns))
    if isinstance(spec, pd.Series):
        return _from_frame(spec.to_frame(name=role if spec.name is None else spec.name), role)
    if isinstance(spec, pd.Categorical):
        return replace(_from_labels(pd.Series(spec), role), index=None)
    if (frame := as_frame(spec)) is not None:
        side = _from_frame(frame, role)
        return side if isinstance(spec, pd.DataFrame) else replace(side, index=None)
    return _from_array(spec, role, role[0])


def read_predictors(x: Any, table: pd.DataFrame | None, zero_fill: bool) -> dict[str, Side]:
    if not isinstance(x, Mapping):
        return {"x": read_side(x, table, "x", zero_fill)}
    if not x:
        raise InputError("x: the mapping is empty. Give at least one predictor.")
    refuse_repeats(list(x), "x")
    return {str(name): read_side(spec, table, f"x[{str(name)!r}]", zero_fill) for name, spec in x.items()}


def read_vector(spec: Any, table: pd.DataFrame | None, role: str) -> tuple[pd.Series, bool]:
    """One value a row, by column name or directly, and whether it came with row labels."""
    if isinstance(spec, str):
        if table is None:
            raise InputError(f"{role}: {spec!r} names a column, so give the table as data=.")
        return pick_column(table, spec, role), True
    if isinstance(spec, pd.Series):
        return spec, True
    if np.ndim(spec) != 1:
        raise InputError(f"{role}: needs one value a row, or a column's name.")
    return pd.Series(np.asarray(spec), name=role), False


def _refuse_other_order(first: Side, second: Side) -> None:
    """Two files, each with its rows numbered from 1, would be paired by position."""
    if first.stamp and second.stamp and first.stamp[0] != second.stamp[0]:
        message = (
            f"{first.role} and {second.role} come from files whose first columns label their rows differently"
        )
        if set(first.stamp) & set(second.stamp):
            raise InputError(f"{message}, so they cannot be paired by position. {_JOIN}")
        warn(f"{message}. They were paired by position. {_JOIN}", DataWarning)


def align(sides: Sequence[Side]) -> list[Side]:
    """The sides with their rows in one order, all carrying the same index."""
    first = sides[0]
    for side in sides[1:]:
        _refuse_other_order(first, side)
        if len(side.values) != len(first.values):
            ours, theirs = first.index, side.index
            if ours is not None and theirs is not None and ours.dtype.kind != "i" and ours.isin(theirs).any():
                raise InputError(
                    f"{first.role} has {len(ours)} rows, but {side.role} has {len(theirs)}: "
                    f"{listing(ours.symmetric_difference(theirs), 5)} only in one. {_JOIN}"
                )
            turned = len(first.values) == side.values.shape[1] or len(side.values) == first.values.shape[1]
            raise InputError(
                f"{first.role} has {len(first.values)} rows, but {side.role} has {len(side.values)}. "
                + ("One of them looks transposed: " if turned else "They need the same length: ")
                + "each row must be an observation."
            )
    leader = next((side for side in sides if side.index is not None), None)
    index = pd.RangeIndex(len(first.values)) if leader is None else leader.index
    assert index is not None
    aligned = []
    for side in sides:
        if leader is not None and side.index is not None and not side.index.equals(index):
            if len(strangers := side.index[~side.index.isin(index)]) or not side.index.is_unique:
                cause = f"{listing(strangers, 5)} only in {side.role}" if len(strangers) else "some repeated"
                raise InputError(
                    f"{leader.role} and {side.role} have different row labels ({cause}). "
                    "Give them the same index, or pass arrays to pair the rows by position. " + _JOIN
                )
            if any(other.index is None for other in sides):
                raise InputError(
                    f"{leader.role} and {side.role} list their rows in different orders, so the rows of an "
                    "unlabelled array cannot be matched. Label it, or put the frames in one order."
                )
            side = side.take(side.index.get_indexer(index))
        aligned.append(replace(side, index=index))
    return aligned


def patterns_in(specs: Sequence[Any]) -> list[Any]:
    """The names and patterns of all the columns that these arguments choose."""
    items = [item for spec in specs for item in (spec.values() if isinstance(spec, Mapping) else [spec])]
    found = []
    for item in filter(names_columns, items):
        totals = [item.total] if isinstance(item, Parts) and isinstance(item.total, str) else []
        found += [item.columns if isinstance(item, Parts) else item, *totals]
    return found


def label_rows(table: pd.DataFrame, specs: Sequence[Any]) -> pd.DataFrame:
    """A file's table, indexed by its keys, or by its first column if that names the rows and is not used."""
    keys = [key for key in reading_of(table).keys if key in table]
    if table.index.name != "row" or table.index.dtype.kind != "i" or reading_of(table).named:
        return table
    if keys:
        levels = [table[key].astype(object) if table[key].dtype == "category" else table[key] for key in keys]
        return table.set_axis(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0]))
    first = table.iloc[:, 0]
    for pattern in patterns_in(specs):
        try:
            if 0 in select(pattern, list(table.columns), ""):
                return table
        except InputError:
            return table
    if first.dtype.kind == "f" or first.isna().any() or (first.dtype.kind == "i" and not first.is_unique):
        return table
    return table.set_axis(pd.Index(first.astype(object) if first.dtype == "category" else first))
