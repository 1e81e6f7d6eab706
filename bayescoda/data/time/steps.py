"""The step of some times: the one that was stated, or the longest of which their gaps are about multiples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescoda.data.time.scales import (
    HALF_MONTH,
    NEAR,
    SECONDS,
    USUAL_SECONDS,
    WORKING_DAY,
    YEARS,
    Frequency,
    Scale,
    Step,
)
from bayescoda.files.years import could_be_years
from bayescoda.simplex.arrays import Array

Pairs = tuple[Array, Array]  # the places, among the distinct times, of the start and of the end of each gap
TimeUnit = tuple[str | None, float]  # as ``time_unit`` and ``size`` of a ``Step``

_MOST = 0.9  # a unit of time suits if this share of the gaps are near to its multiples
_FINEST = 12  # plain numbers take their common divisor as the step, unless a usual gap is more of them
_HALF_MONTH_DAYS = 15
_DAYS_OFF = 2  # by which half a month may be longer or shorter than that


def step_of_numbers(scale: Scale, pairs: Pairs, stated: Frequency | None) -> tuple[Step, Array]:
    """Return the step of sorted times that are numbers, and those numbers."""
    moments = scale.values.to_numpy(float)
    if stated is None:
        are_years = not scale.are_ranks and bool(could_be_years(moments).all())
        gaps = _gaps(moments, pairs)
        return _longest_step(gaps, list(_tried_for_numbers(gaps, are_years))), moments
    # Numbers that are no years count what the name does, such as quarters for "QS".
    are_years = scale.kind == YEARS
    size = SECONDS[stated.time_unit] / SECONDS["year"] if are_years else stated.offset.n / stated.count
    return Step(stated.time_unit, size, stated.count), moments


def step_of_dates(dates: pd.DatetimeIndex, pairs: Pairs, stated: Frequency | None) -> tuple[Step, Array]:
    """Return the step of sorted dates, and the dates as counts of working days, half months or seconds."""
    time_unit = _uneven_time_unit(dates, pairs) if stated is None else stated.time_unit
    is_uneven = time_unit in (WORKING_DAY, HALF_MONTH)
    moments = _counted_in(time_unit, dates)
    if stated is not None:
        return Step(time_unit, 1 if is_uneven else SECONDS[stated.time_unit], stated.count), moments
    gaps = _gaps(moments, pairs)
    return _longest_step(
        gaps, [(time_unit, 1)] if is_uneven else list(_tried_for_dates(gaps, dates))
    ), moments


def _gaps(moments: Array, pairs: Pairs) -> Array:
    earlier, later = pairs
    return moments[later] - moments[earlier]


def multiples(gaps: Array, size: float) -> Array:
    """Return each gap as a whole multiple of this size, and at least one."""
    return np.maximum(np.rint(gaps / size), 1).astype(np.int64)


def _suits(gaps: Array, size: float, near: float = NEAR, most: float = _MOST) -> bool:
    """Return whether ``most`` of the gaps are ``near`` to multiples of this size."""
    return bool(np.mean(np.abs(multiples(gaps, size) * size - gaps) <= near * gaps) >= most)


def _tried_for_dates(gaps: Array, dates: pd.DatetimeIndex) -> Iterator[TimeUnit]:
    """Yield the units of time to try for dates, each with its seconds. Four weeks do not make a month."""
    by_month = dates.day.nunique() == 1 or dates.is_month_end.all()
    if by_month and dates.month.nunique() > 1 and np.median(gaps) < 2 * SECONDS["year"]:
        yield "month", SECONDS["month"]
    if not by_month and np.median(gaps) < SECONDS["year"] / 2:
        for name in ("week", "day"):
            if _suits(gaps.min(keepdims=True), SECONDS[name], 1e-9) and _suits(gaps, gaps.min(), 1e-9, 1):
                yield name, SECONDS[name]
    yield from USUAL_SECONDS.items()


def _tried_for_numbers(gaps: Array, are_years: bool) -> Iterator[TimeUnit]:
    """Yield the units of time to try for numbers, each with its size in those numbers."""
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if are_years:
        yield from ((name, SECONDS[name] / SECONDS["year"]) for name in ("year", "month", "week", "day"))
    if not (gaps % 1).any():
        if usual > _FINEST * np.gcd.reduce(gaps.astype(np.int64)) and _suits(gaps, usual, most=1):
            yield None, float(gaps.sum() / multiples(gaps, usual).sum())
        yield None, 1.0
    yield from ((None, usual / divisor) for divisor in (1, 2, 3, 4, 5, 10, 100, 1000))


def _longest_step(gaps: Array, tried: list[TimeUnit]) -> Step:
    """Return the longest step in the first unit of time that suits the gaps, or else in the last."""
    time_unit, size = next((each for each in tried if _suits(gaps, each[1])), tried[-1])
    counts = multiples(gaps, size)
    if time_unit == "hour":  # a change of the clocks moves a rare gap by one
        usual = int(np.quantile(counts, 0.5, method="lower"))
        off = np.abs(counts - usual * multiples(counts, usual))
        if usual > 2 and off.max() == 1 and np.mean(off == 0) >= _MOST:
            return Step(time_unit, size, usual)
    return Step(time_unit, size, int(np.gcd.reduce(counts)))


def _day_numbers(dates: pd.DatetimeIndex) -> Array:
    """Return each date's day of the month, with 31 for the last."""
    return np.where(dates.is_month_end, 31, dates.day)


def _halves(days: Array) -> Array:
    """Return the half of a month that each day stands for, counted from the earliest day that is common."""
    counts = np.bincount(days)
    first = np.flatnonzero(counts >= counts.max() / 2)[0]
    start = (first - 1) % _HALF_MONTH_DAYS + 1
    return np.rint((days - start) / _HALF_MONTH_DAYS).astype(int)


def half_month_days(dates: pd.DatetimeIndex) -> list[int]:
    """Return the commonest day of each half of a month. A half that no date is in has its first."""
    days = _day_numbers(dates)
    halves = _halves(days)
    return [
        int(np.bincount(days[halves == k]).argmax()) if k in halves else 1 + k * _HALF_MONTH_DAYS
        for k in range(2)
    ]


def _counted_in(time_unit: str | None, dates: pd.DatetimeIndex) -> Array:
    """Return dates as counts of working days or of half months, and for any other unit of time as seconds."""
    if time_unit == WORKING_DAY:
        days = dates.to_numpy("datetime64[D]")
        return np.busday_count(days[-1], days)
    if time_unit == HALF_MONTH:
        months = (12 * dates.year + dates.month - 1).to_numpy()
        return 2 * months + _halves(_day_numbers(dates))
    return (dates - dates[-1]).total_seconds().to_numpy()


def _uneven_time_unit(dates: pd.DatetimeIndex, pairs: Pairs) -> str | None:
    """Return the unit of uneven length that some sorted dates keep: working days, half months or None."""
    days = dates.to_numpy("datetime64[D]").astype(int)
    gaps = np.diff(days)
    is_daily = (dates == dates.normalize()).all() and np.mean(gaps == 1) >= 0.5
    is_daily = is_daily and np.median(_gaps(days, pairs)) < 7  # weekly units may each have their own weekday
    if is_daily and dates.day_of_week.max() <= 4 and (np.diff(dates.day_of_week) <= 0).any():
        return WORKING_DAY
    if not (gaps % 7).any():  # 1 and 15 February, and then 1 and 15 March, are fortnights
        return None
    early, late = half_month_days(dates)
    keeps_days = len(dates) >= 4 and np.isin(_day_numbers(dates), (early, late)).mean() >= _MOST
    are_spread = abs(late - early - _HALF_MONTH_DAYS) <= _DAYS_OFF
    steps = np.diff(_counted_in(HALF_MONTH, dates))
    return HALF_MONTH if keeps_days and are_spread and steps.min() == np.median(steps) == 1 else None
