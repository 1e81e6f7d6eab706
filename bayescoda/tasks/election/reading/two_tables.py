"""An earlier result and a live one as one table. Unlike ``join``, it keeps the units that only one has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.aliases import SideLike, TableLike
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note, warn_of
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.tables.joining import keyed_tables
from bayescoda.files.opening import label_rows
from bayescoda.files.reader import as_file
from bayescoda.files.table import Table

_NEARLY_COMPLETE = 5  # a live table with over so many units for each that it lacks is meant to list them all


@dataclass(frozen=True)
class Joined:
    """The further columns of both tables, and each side with its own table, all in the same rows."""

    data: Table
    x: Parts
    y: Parts


def _as_parts(spec: SideLike, role: str) -> Parts:
    """Return a side as ``Parts``. It must name columns, since the rows are yet to be matched."""
    columns = spec.columns if isinstance(spec, Parts) else spec
    if not isinstance(columns, str | list | tuple):
        raise InputError(f"{role}: with two tables, give the names of its columns, or a pattern.")
    return spec if isinstance(spec, Parts) else Parts(columns)


def _are_gone(absent: pd.Index, n_empty: int, new: pd.Index, n_listed: int) -> bool:
    """Return whether the units ``absent`` from the live table were abolished, and are not just waiting.

    That table lists ``n_listed`` units. Among them, ``n_empty`` have no votes yet, and the ``new`` ones are
    not in the earlier table.
    """
    if not len(absent):
        return False
    lacks = f"The live table lacks {count_of(len(absent), 'unit')} of the earlier one: {listing(absent, 5)}."
    if n_empty >= len(absent):
        Note(
            "units_left_out", f"{lacks} It lists others that are waiting, so these were taken as abolished."
        ).warn()
    elif n_empty or len(new) or _NEARLY_COMPLETE * len(absent) < n_listed:
        added = f" (the live table adds {listing(new, 5)})" if len(new) else ""
        Note(
            "guessed_reading",
            f"{lacks} They were taken as waiting. If they were abolished or renamed{added}, their voters are "
            "counted twice, so remove or rename them.",
        ).warn()
    return n_empty >= len(absent)


def _filled(own: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Return ``own``, with its blanks taken from the same columns of ``other``."""
    mended = {
        name: own[name].astype(object).where(own[name].notna(), other[name].astype(object)).infer_objects()
        for name in own.columns.intersection(other.columns)
        if own[name].isna().any()
    }
    return own.assign(**mended)


def joined(
    earlier: TableLike,
    live: TableLike,
    on: str | Sequence[str] | Mapping[str, str],
    x: SideLike,
    y: SideLike,
    checks: bool,
) -> Joined:
    """Match the tables' units by ``on``. x is read from the first, and y from the second."""
    x = _as_parts(x, "x")
    y = _as_parts(y, "y")
    file = as_file(live)
    add_up = file is not None and file.recipe.sum_repeats
    notes = list[Note]()
    first, second = keyed_tables(earlier, live, on, add_up, (x.columns, y.columns), checks, notes)
    warn_of(notes)
    matched = first.keys.notna() & first.keys.isin(second.keys)
    new = second.keys.isna() | ~second.keys.isin(first.keys)
    if not matched.any():
        raise InputError(
            f"on: no unit is in both tables. The first has {listing(first.labels, 3)}, and the second "
            f"{listing(second.labels, 3) or 'no rows'}."
        )
    n_empty = int((second.amounts.sum(axis=1) == 0)[~new].sum())
    absent = first.labels[~matched.to_numpy()]
    gone = _are_gone(absent, n_empty, second.labels[new.to_numpy()], len(second.keys))

    # The earlier units come first, and then the new ones. A table that lacks a unit has it at position -1.
    kept = np.flatnonzero(matched | (not gone))
    live_place = pd.Series(second.keys.index[~new], second.keys[~new])
    kept_in_second = live_place.reindex(first.keys.iloc[kept]).fillna(-1).to_numpy(int)
    in_first = np.r_[kept, np.full(new.sum(), -1)]
    in_second = np.r_[kept_in_second, np.flatnonzero(new)]

    rows = pd.RangeIndex(1, len(in_first) + 1, name="row")
    left = first.table.reindex(in_first).set_axis(rows)
    right = second.table.reindex(in_second).set_axis(rows)
    keys = right[second.names].set_axis(first.names, axis=1)
    left = _filled(left, keys)
    right = right.drop(columns=second.names)
    renumbered = {"stamp": (), "named": False, "indexless": False}
    before = label_rows(Table(left, first.reading).knowing(**renumbered, keys=tuple(first.names)))
    left = before.frame
    right = right.set_axis(before.frame.index)
    after = Table(right, second.reading).knowing(**renumbered)

    # A further column that both have is the live table's, and the earlier one's where that is blank.
    others = left.drop(columns=first.people)
    further = _filled(right.drop(columns=second.people), others)
    further = pd.concat([others.drop(columns=further.columns, errors="ignore"), further], axis=1)
    after = after.holding(right.assign(**{name: further[name] for name in right if name in further}))
    data = Table(further, before.reading.beside(after.reading, {}, {}))
    before = before.holding(left.drop(columns=first.names))
    return Joined(data, replace(x, table=before), replace(y, table=after))
