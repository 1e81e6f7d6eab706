"""One side of the regression, from whatever form the caller gave it in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.errors import InputError, listing, quote
from bayescoda.files.cells import has_percent, holds_labels, marks_of, parse_numbers
from bayescoda.files.reader import as_frame, reading_of
from bayescoda.names import find, matches, refuse_repeats, select, tidy, unknown
from bayescoda.simplex.arrays import Array

NO_LABEL = ("", "NA", "N/A", "#N/A", "NaN", "..")  # "None" and "-" can be real categories; these cannot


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

    def take(self, rows: Array) -> "Side":
        return replace(self, values=self.values[rows], index=None if self.index is None else self.index[rows])


def names_columns(spec: Any) -> bool:
    """Whether an argument names columns of ``data`` rather than holding values."""
    if isinstance(spec, list | tuple | pd.Index):
        return len(spec) > 0 and all(isinstance(item, str) for item in spec) and len(set(spec)) == len(spec)
    return isinstance(spec, str)


def pick_columns(table: pd.DataFrame, spec: Any, role: str) -> pd.DataFrame:
    try:
        return table.iloc[:, select(spec, list(table.columns), role)]
    except InputError as error:
        for labels in (table.index[:1000], table.iloc[:1000, 0]):
            try:
                found = select(spec, list(labels), role)
            except InputError:
                continue
            if len(found) > 1:
                raise InputError(
                    f"{role}: {listing(list(labels)[k] for k in found)} label rows, not columns, so the "
                    "table looks transposed. Each row must be an observation, and each column a part."
                ) from None
        raise error


def pick_column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """One column, or a level of the index, by name."""
    if not matches(name, list(table.columns)) and (level := matches(name, list(table.index.names))):
        return table.index.get_level_values(level[0]).to_series(index=table.index)
    if not matches(name, list(table.columns)):
        raise unknown(name, [*table.columns, *filter(None, table.index.names)], role, "column")
    return table.iloc[:, find(name, list(table.columns), role)]


def numbers_of(frame: pd.DataFrame, role: str, one_unit: bool = True) -> Array:
    """A frame's cells as floats, reading any that are text."""
    reading = reading_of(frame)
    percent = [name for name in frame.columns if reading and name in reading.percent]
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in frame.dtypes):
        values = frame.to_numpy(dtype=float)
    else:
        columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
        text = [column for column in columns if not pd.api.types.is_numeric_dtype(column)]
        decimal = (reading.decimal if reading else None) or marks_of(text).decimal()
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
    return Side(role, numbers_of(frame, role), tuple(map(str, frame.columns)), frame.index)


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


def read_side(spec: Any, table: pd.DataFrame | None, role: str) -> Side:
    """``spec`` is an array, a frame, a column of labels or, with a table, names of its columns."""
    if spec is None:
        raise InputError(f"{role}: is needed. Give an array, a DataFrame or, with data=, column names.")
    if names_columns(spec):
        if table is None:
            raise InputError(f"{role}: {spec!r} names columns, so give the table as data=.")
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


def read_predictors(x: Any, table: pd.DataFrame | None) -> dict[str, Side]:
    if not isinstance(x, Mapping):
        return {"x": read_side(x, table, "x")}
    if not x:
        raise InputError("x: the mapping is empty. Give at least one predictor.")
    refuse_repeats(list(x), "x")
    return {str(name): read_side(spec, table, f"x[{str(name)!r}]") for name, spec in x.items()}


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


def align(sides: Sequence[Side]) -> list[Side]:
    """The sides with their rows in one order, all carrying the same index."""
    first = sides[0]
    for side in sides[1:]:
        if len(side.values) != len(first.values):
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
                    "Give them the same index, or pass arrays to pair the rows by position."
                )
            if any(other.index is None for other in sides):
                raise InputError(
                    f"{leader.role} and {side.role} list their rows in different orders, so the rows of an "
                    "unlabelled array cannot be matched. Label it, or put the frames in one order."
                )
            side = side.take(side.index.get_indexer(index))
        aligned.append(replace(side, index=index))
    return aligned


def label_rows(table: pd.DataFrame, specs: Sequence[Any]) -> pd.DataFrame:
    """A file's table, indexed by its first column if that names the rows and is not itself used."""
    if not isinstance(table.index, pd.RangeIndex):
        return table
    first = table.iloc[:, 0]
    for spec in specs:
        for item in spec.values() if isinstance(spec, Mapping) else [spec]:
            try:
                if names_columns(item) and 0 in select(item, list(table.columns), ""):
                    return table
            except InputError:
                return table
    if first.dtype.kind == "f" or first.isna().any() or (first.dtype.kind == "i" and not first.is_unique):
        return table
    return table.set_axis(pd.Index(first.astype(object) if first.dtype == "category" else first))
