"""Times that lie so far from the others, or so off their step, that they may have been mistyped."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.time.reading import in_rows
from bayescoda.files.years import YEARS, could_be_years
from bayescoda.simplex.arrays import Array

_MOST_STRAYS = 3  # distinct times
_MOST_ROWS = 0.1  # of all; more rows than this are a part of the design
_FEWEST_OTHERS = 4  # distinct times, to show what gaps are usual
_WIDER = 5  # a stray's gap is this many times the widest among the others
_MANY_STEPS = 20  # and it is this many usual gaps, or longer than all the others span, or only one row has it
_SHARED = 3  # rows, that a usual time has in a panel whose units share their times
_LIFETIME = 50  # years: no unit alone is observed this long after all the others


def _are_lonely(ranks: Array) -> Array:
    """Return which distinct times have one row, in a panel whose units otherwise share their times."""
    rows = np.bincount(ranks)
    return (rows == 1) & (np.median(rows) >= _SHARED)


def _far_off(times: Array, ranks: Array) -> Array:
    """Return which of some sorted, distinct times lie beyond a gap that is out of all proportion."""
    rows = np.bincount(ranks)
    lonely = _are_lonely(ranks)
    gaps = np.diff(times)
    widest = np.sort(gaps)[::-1]
    for cuts in range(min(_MOST_STRAYS, len(times) - _FEWEST_OTHERS), 0, -1):
        gap = widest[cuts - 1]
        if gap <= _WIDER * widest[cuts]:
            continue
        runs = np.cumsum(np.r_[0, gaps >= gap])
        far = runs != np.bincount(runs).argmax()
        are_few = far.sum() <= _MOST_STRAYS and rows[far].sum() <= max(cuts, _MOST_ROWS * len(ranks))
        if are_few and (gap > min(_MANY_STEPS * np.median(gaps), np.ptp(times[~far])) or lonely[far].all()):
            return far
    return np.zeros(len(times), dtype=bool)


def far_off_notes(column: pd.Series, times: Array, ranks: Array, role: str) -> list[Note]:
    """Return a note that names any times far from the rest, and refuse those that cannot be right.

    ``times`` are the sorted, distinct ones, in years if they are dates. ``ranks`` gives each row's.
    """
    far = _far_off(times, ranks)
    if not far.any():
        return []
    others = np.flatnonzero(~far)
    first, last = (quote(column[ranks == rank].iloc[0]) for rank in others[[0, -1]])
    text = (
        f"{role}: column {quote(column.name)} has {in_rows(column, far[ranks])}, far from its other times, "
        f"which run from {first} to {last}."
    )
    is_late = far & (times >= times[others[-1]] + _LIFETIME)
    if could_be_years(times[others]).all() and (is_late & (_are_lonely(ranks) | (times > YEARS[1]))).any():
        raise InputError(f"{text} Correct the time, or leave the row out.")
    return [Note("stray_time", f"{text} If that is a slip, correct it, since it bears on the whole result.")]


def off_step_notes(column: pd.Series, ranks: Array, step_of: Callable[[Array], str | None]) -> list[Note]:
    """Return a note on times that only one row of a panel has, if they shorten the step of all units.

    ``step_of`` gives in words the step of the rows at some positions, or None if they have none.
    """
    lonely = _are_lonely(ranks)[ranks]
    if not 0 < lonely.sum() <= _MOST_STRAYS:
        return []
    step = step_of(np.arange(len(ranks)))
    step_without = step_of(np.flatnonzero(~lonely))
    if step_without in (None, step):
        return []
    text = (
        f"time: no other unit has {in_rows(column, lonely)}, which makes the step {step} "
        f"instead of {step_without} for every unit. If that is a slip, correct it."
    )
    return [Note("stray_time", text)]
