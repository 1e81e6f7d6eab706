"""Times that lie so far from the others, or so off their step or their order, that they may be wrong."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.time.reading import in_rows
from bayescoda.files.years import could_be_years, look_like_years
from bayescoda.simplex.arrays import Array

_MOST_STRAYS = 3  # distinct times
_MOST_ROWS = 0.1  # of all; more rows than this are a part of the design
_FEWEST_OTHERS = 3  # distinct times, to show what gaps are usual; so few need a gap of ``_MANY_STEPS``
_WIDER = 5  # a stray's gap is this many times the widest among the others
_MANY_STEPS = 20  # and it is this many usual gaps, or longer than all the others span, or only one row has it
_SHARED = 3  # rows, that a usual time has in a panel whose units share their times
_LAST_YEAR = 9999
_LONGEST_CYCLE = 366  # numbers that start again, as the days of a year do, go no higher
_FEWEST_IN_CYCLE = 4  # distinct times: fewer are often in such an order by chance


def _are_lonely(ranks: Array) -> Array:
    """Return which distinct times have one row, in a panel whose units otherwise share their times."""
    rows = np.bincount(ranks)
    return (rows == 1) & (np.median(rows) >= _SHARED)


def _far_off(times: Array, ranks: Array) -> Array:
    """Return which of some sorted, distinct times lie beyond a gap that is out of all proportion."""
    no_years = ~could_be_years(times)
    if (
        0 < no_years.sum() <= _MOST_STRAYS
        and look_like_years(times[~no_years]).all()
        and no_years.mean() < 0.5
    ):
        return no_years
    rows = np.bincount(ranks)
    lonely = _are_lonely(ranks)
    gaps = np.diff(times)
    widest = np.sort(gaps)[::-1]
    for cuts in range(min(_MOST_STRAYS, len(times) - _FEWEST_OTHERS), 0, -1):
        gap = widest[cuts - 1]
        wider = _WIDER if len(times) - cuts > _FEWEST_OTHERS else _MANY_STEPS
        if gap <= wider * widest[cuts]:
            continue
        runs = np.cumsum(np.r_[0, gaps >= gap])
        far = runs != np.bincount(runs).argmax()
        are_few = far.sum() <= _MOST_STRAYS and rows[far].sum() <= max(cuts, _MOST_ROWS * len(ranks))
        if are_few and (gap > min(_MANY_STEPS * np.median(gaps), np.ptp(times[~far])) or lonely[far].all()):
            return far
    return np.zeros(len(times), dtype=bool)


def far_off_notes(
    column: pd.Series, times: Array, ranks: Array, role: str, is_stated: bool = False
) -> list[Note]:
    """Return a note that names any times far from the rest, and refuse those that cannot be right.

    ``times`` are the sorted, distinct ones, in years if they are dates. ``ranks`` gives each row's.
    Any number is possible if it ``is_stated`` that they count something other than years.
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
    if not is_stated and look_like_years(times[others]).all() and times[-1] > _LAST_YEAR:
        raise InputError(
            f"{text} Correct the time, or leave the row out. If they are no years, say what they count, "
            "as with freq='D' (--freq)."
        )
    return [Note("stray_time", f"{text} If that is a slip, correct it, since it bears on the whole result.")]


def order_notes(column: pd.Series, times: Array, units: Array) -> list[Note]:
    """Return a note if the rows suggest that numbers start again, as weeks do, or count down, as T-2 does.

    ``times`` holds each row's number, and ``units`` its series.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return []
    if times.min() < 0 or times.max() > _LONGEST_CYCLE or len(np.unique(times)) < _FEWEST_IN_CYCLE:
        return []
    by_unit = pd.Series(times).groupby(units)
    changes = by_unit.diff().fillna(0).to_numpy()
    for direction in (1, -1):  # the latest row may come first
        turns = direction * changes < 0
        overlap = direction * (by_unit.last() - by_unit.first()).loc[units[turns]] >= 0
        turns_once = turns.any() and not (overlap.any() or overlap.index.has_duplicates)
        if turns_once and (direction * changes > 0).sum() > turns.sum() >= by_unit.ngroups / 2:
            text = (
                f"time: the numbers seem to start again at {in_rows(column, turns)}, but they are taken "
                "from the lowest to the highest. If they do start again, write them with the full year, or "
                "as an ordered category. If not, sort the rows by time."
            )
            return [Note("guessed_reading", text)]
    if (changes <= 0).all() and changes.any() and column.astype(str).str.fullmatch(r"\D+[\-−]\d+").all():
        text = (
            f"time: {in_rows(column, times == times.max())} is taken as the latest time. If the dash is a "
            "minus sign, write the times as negative numbers. If not, sort the rows from the earliest."
        )
        return [Note("guessed_reading", text)]
    return []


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
