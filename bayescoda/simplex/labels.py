"""Checked input and labelled output for the public transforms, without importing pandas."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, Union

import numpy as np
from numpy.typing import ArrayLike

from bayescoda.core.errors import InputError, quote
from bayescoda.simplex.arrays import Array, close

if TYPE_CHECKING:
    import pandas as pd

#: An array, or a pandas object if the input was one.
LikeInput: TypeAlias = Union[Array, "pd.DataFrame", "pd.Series"]


def is_labelled(values: object) -> "TypeGuard[pd.DataFrame | pd.Series]":
    """Return whether these are a pandas frame or series."""
    return hasattr(values, "iloc")


def part_names(values: ArrayLike) -> list[Hashable]:
    """Return the labels of the last axis, or its positions."""
    if is_labelled(values):
        return list(values.axes[-1])
    return list(getattr(values, "columns", range(np.shape(values)[-1])))


def in_columns_of(first: object, second: "pd.DataFrame | ArrayLike") -> "pd.DataFrame | ArrayLike":
    """Return ``second`` in the order of ``first``'s columns, if both are frames with the same ones."""
    ours = list(getattr(first, "columns", []))
    theirs = list(getattr(second, "columns", []))
    if ours == theirs or set(ours) != set(theirs):
        return second
    frame: pd.DataFrame = second  # or a frame of another library
    return frame[ours]


def _first_place(values: ArrayLike, wrong: Array) -> str:
    """Return the column and the row of the first cell that is ``wrong``, for a message."""
    position = np.argwhere(wrong)[0]
    column = f"column {quote(part_names(values)[position[-1]])}"
    if len(position) == 1:
        return column
    row = values.index[position[0]] if is_labelled(values) else position[-2]
    return f"{column}, row {quote(row)}"


def as_numbers(values: ArrayLike, name: str) -> Array:
    """Return a vector or a table as finite floats, or refuse it under this ``name``."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: needs numbers only ({error}).") from None
    if array.ndim == 0:
        raise InputError(f"{name}: needs a vector or a table, not a single number.")
    if not np.isfinite(array).all():
        where = _first_place(values, ~np.isfinite(array))
        raise InputError(f"{name}: has a missing or infinite value in {where}.")
    return array


def as_composition(values: ArrayLike, name: str, zeros: bool = True) -> Array:
    """Return checked compositions, closed along the last axis. ``zeros`` says whether a part may be 0."""
    array = as_numbers(values, name)
    if array.shape[-1] < 2:
        raise InputError(f"{name}: a composition needs at least two parts.")
    if (array < 0).any():
        where = _first_place(values, array < 0)
        raise InputError(f"{name}: has a negative value in {where}. Parts must be zero or more.")
    if not zeros and (array == 0).any():
        raise InputError(
            f"{name}: cannot take zeros, and there is one in {_first_place(values, array == 0)}. "
            "Use a positive power, or amalgamate the part with another."
        )
    empty = np.flatnonzero(array.sum(axis=-1) == 0)
    if empty.size:
        raise InputError(f"{name}: the row at position {empty[0]} is all zero, so it has no shares.")
    return close(array)


def like(original: ArrayLike, result: Array, names: Sequence[Hashable] | None = None) -> LikeInput:
    """Return ``result`` with the labels of ``original``; ``names`` replaces those of the last axis."""
    if not is_labelled(original):
        return result
    names = part_names(original) if names is None else names
    if original.ndim == 1:
        return type(original)(result, index=names, name=original.name)
    return type(original)(result, index=original.index, columns=names)


def like_rows(original: ArrayLike, result: Array) -> Any:
    """Return one number for each row of ``original``: a series for a frame, and a float for a vector."""
    if is_labelled(original) and original.ndim == 2:
        return type(original.iloc[:, 0])(result, index=original.index)
    return float(result) if result.ndim == 0 else result


def levels_of(index: "pd.Index") -> "list[pd.Index]":
    """Return the labels of each level of an index. pandas would take a position for a level's name first."""
    if index.nlevels == 1:
        return [index.get_level_values(0)]
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(k).rename(name) for k, name in enumerate(index.names)]
