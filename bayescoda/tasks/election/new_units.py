"""Units with no earlier result. Nothing predicts them, so each borrows a reported unit's result."""

from collections.abc import Iterator

import numpy as np

from bayescoda.core.errors import counted, listing
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.election.reading.live_table import LiveTable

_ALIKE = 3  # with this many new units in, the others borrow from those
_LENDERS = 8  # in one draw, so that the borrowers share some of their doubt
_SIZE_SD = 0.2  # of the votes that a partly counted unit has left, on the log scale
_OUTSIZE = 8  # times the median: a lender this large may be mistyped
_PIECE = 200


def to_come(table: LiveTable, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Some rows of the table, and draws of the votes that they have still to count."""
    votes = table.y.to_numpy() * (np.arange(table.y.shape[1]) != table.rest)
    sums = votes.sum(axis=1)
    open_units = table.is_new & (table.counted < 1)
    begun = (sums > 0) & (table.counted > 0)
    alike = (begun & table.is_new).sum() >= _ALIKE
    lenders = np.flatnonzero(begun & (table.is_new | (not alike)))
    implied = sums / np.where(begun, table.counted, np.nan)
    lenders = lenders[implied[lenders] <= _OUTSIZE * np.median(implied[lenders])]
    sizes = np.where(np.isnan(table.totals), implied, table.totals)
    if table.electorate is not None:
        turnout = implied[begun].sum() / table.electorate[begun].sum()
        sizes = np.where(np.isnan(sizes) & (table.electorate > 0), turnout * table.electorate, sizes)
    if (unsized := open_units & np.isnan(sizes)).any():
        outcome = (
            "They were taken to be like the new units that have reported" if alike else "They are left out"
        )
        Note(
            "assumed_sizes",
            f"There is no result, earlier or new, for {counted(unsized.sum(), 'unit')}: "
            f"{listing(table.names[unsized], 5)}. {outcome}. Give totals, if you know their size.",
        ).warn()
    borrowers = np.flatnonzero(open_units & (alike | ~unsized))
    chosen = rng.choice(lenders, (count, _LENDERS))
    for rows in (borrowers[start : start + _PIECE] for start in range(0, len(borrowers), _PIECE)):
        lent = np.take_along_axis(chosen, rng.integers(_LENDERS, size=(count, len(rows))), axis=1)
        left = np.maximum(np.where(np.isnan(sizes[rows]), implied[lent], sizes[rows]) - sums[rows], 0)
        left *= rng.lognormal(-(_SIZE_SD**2) / 2, _SIZE_SD, left.shape) ** np.isnan(table.totals[rows])
        own = np.sqrt(table.counted[rows])[:, None]
        yield rows, left[..., None] * (own * close(votes[rows] + 1e-300) + (1 - own) * close(votes[lent]))
