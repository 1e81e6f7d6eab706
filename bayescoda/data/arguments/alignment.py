"""Pairing the rows of several sides, by their labels or else by position."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.data.arguments.values import JOIN, Roster
from bayescoda.files.table import Table


def _stamp(side: Side) -> tuple[str, ...]:
    """Return the ``Reading.stamp`` of the names that a file gave a side's rows, if they are only numbered."""
    numbered = side.index is not None and side.index.name == "row"
    return side.source.reading.stamp if numbered and side.source is not None else ()


def _refuse_other_order(first: Side, second: Side) -> None:
    """Refuse to pair two files by position if their first columns name the same rows differently."""
    ours = _stamp(first)
    theirs = _stamp(second)
    if ours and theirs and ours[0] != theirs[0]:
        message = (
            f"{first.role} and {second.role} come from files whose first columns label their rows differently"
        )
        if set(ours) & set(theirs):
            raise InputError(f"{message}, so they cannot be paired by position. {JOIN}")
        Note("matched_by_position", f"{message}. They were paired by position. {JOIN}").warn()


def _refuse_other_length(first: Side, second: Side) -> None:
    if len(second.values) == len(first.values):
        return
    ours = first.index
    theirs = second.index
    if ours is not None and theirs is not None and ours.dtype.kind != "i" and ours.isin(theirs).any():
        raise InputError(
            f"{first.role} has {len(ours)} rows, but {second.role} has {len(theirs)}: "
            f"{listing(ours.symmetric_difference(theirs), 5)} only in one. {JOIN}"
        )
    turned = len(first.values) == second.values.shape[1] or len(second.values) == first.values.shape[1]
    raise InputError(
        f"{first.role} has {len(first.values)} rows, but {second.role} has {len(second.values)}. "
        + ("One of them looks transposed: " if turned else "They need the same length: ")
        + "each row must be an observation."
    )


def _in_order_of(leader: Side, side: Side, beside_an_array: bool) -> Side:
    """Return a side with its rows in the order of the leader's labels."""
    assert leader.index is not None and side.index is not None
    if len(strangers := side.index[~side.index.isin(leader.index)]) or not side.index.is_unique:
        cause = f"{listing(strangers, 5)} only in {side.role}" if len(strangers) else "some repeated"
        raise InputError(
            f"{leader.role} and {side.role} have different row labels ({cause}). "
            "Give them the same index, or pass arrays to pair the rows by position. " + JOIN
        )
    if beside_an_array:
        raise InputError(
            f"{leader.role} and {side.role} list their rows in different orders, so the rows of an "
            "unlabelled array cannot be matched. Label it, or put the frames in one order."
        )
    return side.take(side.index.get_indexer(leader.index))


def align(sides: Sequence[Side], data: Table | None) -> tuple[list[Side], Roster]:
    """Return the sides with their rows in one order and under one index, and the roster of those rows."""
    for side in sides[1:]:
        _refuse_other_order(sides[0], side)
        _refuse_other_length(sides[0], side)
    labelled = [side for side in sides if side.index is not None]
    index = labelled[0].index if labelled else pd.RangeIndex(len(sides[0].values))
    aligned = []
    in_one_order = True
    for side in sides:
        if side.index is not None and not side.index.equals(index):
            side = _in_order_of(labelled[0], side, len(labelled) < len(sides))
            in_one_order = False
        aligned.append(replace(side, index=index))
    tables = dict.fromkeys(table for table in (data, *(side.source for side in sides)) if table is not None)
    return aligned, Roster(index, list(tables), bool(labelled), in_one_order)
