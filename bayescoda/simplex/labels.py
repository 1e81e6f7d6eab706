"""Checked input and labelled output for the public transforms, without importing pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescoda.core.errors import InputError, quote
from bayescoda.simplex.arrays import Array, close


def is_labelled(values: Any) -> bool:
    return hasattr(values, "iloc")


def part_names(values: Any) -> list[Any]:
    """The labels of the last axis, or its positions."""
    if is_labelled(values):
        return list(values.axes[-1])
    return list(getattr(values, "columns", range(np.shape(values)[-1])))


def in_columns_of(first: Any, second: Any) -> Any:
    """``second`` in the order of ``first``'s columns, if both are frames with the same ones."""
    ours, theirs = (list(getattr(each, "columns", [])) for each in (first, second))
    return second[ours] if ours != theirs and set(ours) == set(theirs) else second


def _place(values: Any, position: Array) -> str:
    column = f"column {quote(part_names(values)[position[-1]])}"
    if len(position) == 1:
        return column
    return f"{column}, row {quote(values.index[position[0]] if is_labelled(values) else position[-2])}"


def as_numbers(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: needs numbers only ({error}).") from None
    if array.ndim == 0:
        raise InputError(f"{name}: needs a vector or a table, not a single number.")
    if not np.isfinite(array).all():
        where = _place(values, np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name}: has a missing or infinite value in {where}.")
    return array


def as_composition(values: Any, name: str, zeros: bool = True) -> Array:
    """Closed compositions along the last axis."""
    array = as_numbers(values, name)
    if array.shape[-1] < 2:
        raise InputError(f"{name}: a composition needs at least two parts.")
    if (array < 0).any():
        where = _place(values, np.argwhere(array < 0)[0])
        raise InputError(f"{name}: has a negative value in {where}. Parts must be zero or more.")
    if not zeros and (array == 0).any():
        raise InputError(
            f"{name}: cannot take zeros, and there is one in {_place(values, np.argwhere(array == 0)[0])}. "
            "Use a positive power, or amalgamate the part with another."
        )
    empty = np.flatnonzero(array.sum(axis=-1) == 0)
    if empty.size:
        raise InputError(f"{name}: the row at position {empty[0]} is all zero, so it has no shares.")
    return close(array)


def like(original: Any, result: Array, names: Sequence[Any] | None = None) -> Any:
    """``result`` with the labels of ``original``; ``names`` replaces those of the last axis."""
    if not is_labelled(original):
        return result
    names = part_names(original) if names is None else names
    if original.ndim == 1:
        return type(original)(result, index=names, name=original.name)
    return type(original)(result, index=original.index, columns=names)


def like_rows(original: Any, result: Array) -> Any:
    """One number a row of ``original``."""
    if is_labelled(original) and original.ndim == 2:
        return type(original.iloc[:, 0])(result, index=original.index)
    return float(result) if result.ndim == 0 else result
