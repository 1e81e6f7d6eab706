"""Why a cell of y is zero or blank: its part was not on offer, was not measured, or lay below a limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.data.context import take_rows
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False)
class Absent:
    """What the caller said of the cells of y. Each array is (rows, parts), or None."""

    offered: Array | None = None
    measured: Array | None = None
    limits: Array | None = None  # as shares, with NaN where there is none
    censored: bool = False  # whether any limit was given, even one for all

    def take(self, rows: Array) -> "Absent":
        """Return the record of some rows. A mask that is then all true becomes None."""
        offered, measured = (take_rows(mask, rows) for mask in (self.offered, self.measured))
        return Absent(
            None if offered is None or offered.all() else offered,
            None if measured is None or measured.all() else measured,
            take_rows(self.limits, rows),
            self.censored,
        )

    @property
    def observable(self) -> Array | None:
        """Which cells were both on offer and measured, or None if all were."""
        masks = [mask for mask in (self.offered, self.measured) if mask is not None]
        return np.logical_and.reduce(masks) if masks else None


def _first(cells: Array, y: Side) -> str:
    """Return in words where the first of some cells is, and how many rows have one."""
    assert y.index is not None
    row, column = np.argwhere(cells)[0]
    count = int(cells.any(axis=1).sum())
    more = f" (and in {count_of(count - 1, 'more row')})" if count > 1 else ""
    return f"{quote(y.parts[column])} in row {quote(y.index[row])}{more}"


def refuse_contradictions(absent: Absent, y: Side) -> None:
    """Refuse a positive y where its part was not on offer, and a zero that the given limits leave out."""
    if absent.offered is not None and (wrong := (y.values > 0) & ~absent.offered).any():
        raise InputError(
            f"offered: y has some of {_first(wrong, y)}, where it is not on offer. Correct one of the two."
        )
    if absent.limits is None or y.category is not None:
        return
    zeros = y.values == 0 if absent.observable is None else (y.values == 0) & absent.observable
    if (wrong := zeros & np.isnan(absent.limits)).any():
        raise InputError(
            f"detection_limit: gives none for {_first(wrong, y)}, where y is zero. Give a limit wherever "
            "there is a zero. If the part could not occur there, say so with offered."
        )


def never_seen(absent: Absent, y: Side) -> Note | None:
    """Return a note of the parts that no row both offered and measured."""
    if absent.observable is None or not (never := ~absent.observable.any(axis=0)).any():
        return None
    return Note(
        "undetermined",
        f"y: {listing(pd.Index(y.parts)[never])} is not on offer, or not measured, in any row. The data say "
        "nothing of its share, so leave it out of y.",
    )
