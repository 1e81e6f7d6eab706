"""The step that a panel's times are counted in, and each row's place on it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import count_of
from bayescoda.data.time.scales import Dates, Numbers, scale_of
from bayescoda.files.times import YEAR
from bayescoda.simplex.arrays import Array

UNEVEN = "The times are unevenly spaced"
_DAY = 86_400.0
_YEAR = YEAR.total_seconds()
_SECONDS = {"year": _YEAR, "month": _YEAR / 12, "week": 7 * _DAY, "day": _DAY, "hour": 3600, "minute": 60}
_SECONDS |= {"second": 1, "millisecond": 1e-3}
_WEEKDAY = "working day"
# How many of each unit make its usual cycle, which is a year, a week or a day.
_CYCLES = {"month": 12, "week": 52, "day": 7, _WEEKDAY: 5, "hour": 24, "minute": 1440}
_LONGEST_SEASON = 96  # steps, as of a day in quarters of an hour
_NEAR = 0.2  # a gap may be rounded to a multiple of the unit of time by this share of its length
_MOST = 0.9  # and the unit suits the times if this share of the gaps need no more
_FINEST = 12  # plain numbers take their common divisor as the step, unless a usual gap is more of them


@dataclass(frozen=True)
class Step:
    """The length of one step of time, such as 3 months."""

    unit: str | None  # of the calendar; plain numbers have none
    size: float  # the unit, in seconds or in the times' own numbers
    count: int  # how many of them make a step

    def length(self, steps: float = 1) -> str:
        """Return the length of some steps in words, such as "6 months"."""
        if self.unit is None:
            return f"{steps * self.count * self.size:.4g}"
        units = steps * self.count
        return f"{units:.2g} {self.unit}s" if units % 1 and units < 10 else count_of(round(units), self.unit)

    @property
    def season(self) -> int | None:
        """How many steps make the cycle that such times usually have."""
        steps, rest = divmod(_CYCLES.get(self.unit or "", 0), self.count)
        return steps if not rest and 2 <= steps <= _LONGEST_SEASON else None


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of a panel's rows, counted in whole steps."""

    scale: Dates | Numbers  # of the distinct times
    ranks: Array  # each row's place among those
    step: Step
    positions: Array  # each row's time, in steps after the latest, so that none is over zero
    gaps: Array  # in whole steps, between the rows of a unit
    exact_gaps: Array  # the same before they were rounded

    @property
    def rounding(self) -> float:
        """The largest share by which a gap was changed."""
        return float(np.abs(self.gaps / self.exact_gaps - 1).max())

    @property
    def is_even(self) -> bool:
        return bool(self.gaps.min() == self.gaps.max()) and self.rounding <= _NEAR

    @property
    def spacing(self) -> str:
        """The range of the gaps in words, such as "from 2 years to 5 years apart"."""
        gaps = self.gaps if self.rounding <= _NEAR else self.exact_gaps
        return f"from {self.step.length(gaps.min())} to {self.step.length(gaps.max())} apart"

    def after(self, rank: int, steps: int) -> Hashable:
        """Return the label of the time that lies some steps after one of the distinct times."""
        scale = self.scale
        units = steps * self.step.count
        if isinstance(scale, Numbers):
            return scale.spell(float(scale.values[rank] + units * self.step.size))
        start = scale.values[rank]
        if self.step.unit == _WEEKDAY:
            return scale.spell(start + pd.offsets.BDay(units))
        if self.step.unit not in ("year", "month"):
            return scale.spell(start + pd.Timedelta(seconds=units * self.step.size))
        later = start + pd.DateOffset(months=units * (12 if self.step.unit == "year" else 1))
        return scale.spell(later + pd.offsets.MonthEnd(0) if scale.values.is_month_end.all() else later)


def _multiples(gaps: Array, size: float) -> Array:
    """Return each gap as a whole number of units of this size, and at least one."""
    return np.maximum(np.rint(gaps / size), 1).astype(np.int64)


def _suits(gaps: Array, size: float, near: float = _NEAR, most: float = _MOST) -> bool:
    """Return whether ``most`` of the gaps are ``near`` to multiples of a unit of this size."""
    return bool(np.mean(np.abs(_multiples(gaps, size) * size - gaps) <= near * gaps) >= most)


def _calendar_units(gaps: Array, dates: pd.DatetimeIndex) -> Iterator[tuple[str | None, float]]:
    """Yield the units to try for dates, each with its seconds. Four weeks do not make a month."""
    by_month = dates.day.nunique() == 1 or dates.is_month_end.all()
    if by_month and dates.month.nunique() > 1 and np.median(gaps) < 2 * _YEAR:
        yield "month", _SECONDS["month"]
    if not by_month and np.median(gaps) < _YEAR / 2:
        for unit in ("week", "day"):
            if _suits(gaps.min(keepdims=True), _SECONDS[unit], 1e-9) and _suits(gaps, gaps.min(), 1e-9, 1):
                yield unit, _SECONDS[unit]
    yield from _SECONDS.items()


def _number_units(gaps: Array, scale: Numbers) -> Iterator[tuple[str | None, float]]:
    """Yield the units to try for times that are numbers, each with its size in those numbers."""
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if scale.are_years:
        yield from ((unit, _SECONDS[unit] / _YEAR) for unit in ("year", "month", "week", "day"))
    if not (gaps % 1).any():
        if usual > _FINEST * np.gcd.reduce(gaps.astype(np.int64)) and _suits(gaps, usual, most=1):
            yield None, float(gaps.sum() / _multiples(gaps, usual).sum())
        yield None, 1.0
    yield from ((None, usual / parts) for parts in (1, 2, 3, 4, 5, 10, 100, 1000))


def _working_days(dates: pd.DatetimeIndex) -> Array | None:
    """Return how many working days each date lies after the last, if they are daily and skip weekends."""
    days = dates.to_numpy("datetime64[D]")
    is_daily = (dates == dates.normalize()).all() and np.mean(np.diff(days) == np.timedelta64(1, "D")) >= 0.5
    if not is_daily or dates.day_of_week.max() > 4 or (np.diff(dates.day_of_week) > 0).all():
        return None
    return np.busday_count(days[-1], days).astype(float)


def timeline(times: pd.Series, ranks: Array, units: Array, time_format: str | None) -> Timeline:
    """Return the timeline of rows that are sorted by unit, and then by time. Some unit must have two rows.

    ``ranks`` holds each row's place in the order of the times, and ``units`` the number of its unit.
    """
    _, first, ranks = np.unique(ranks, return_index=True, return_inverse=True)
    scale = scale_of(times.iloc[first].reset_index(drop=True), time_format)
    same_unit = units[1:] == units[:-1]
    elapsed = scale.values - scale.values[-1]
    working = _working_days(scale.values) if isinstance(scale, Dates) else None
    elapsed = elapsed.total_seconds() if isinstance(scale, Dates) else elapsed
    moments = np.asarray(elapsed if working is None else working)[ranks]
    gaps = np.diff(moments)[same_unit]
    tried: list[tuple[str | None, float]]
    if working is not None:
        tried = [(_WEEKDAY, 1.0)]
    elif isinstance(scale, Dates):
        tried = list(_calendar_units(gaps, scale.values))
    else:
        tried = list(_number_units(gaps, scale))
    unit, size = next((each for each in tried if _suits(gaps, each[1])), tried[-1])
    step = Step(unit, size, int(np.gcd.reduce(_multiples(gaps, size))))

    # Each unit's last time is rounded to a step, and its other rows are counted back from there.
    lengths = np.zeros(len(ranks), dtype=np.int64)
    lengths[1:][same_unit] = _multiples(gaps, size) // step.count
    passed = np.cumsum(lengths)
    last = np.searchsorted(units, units, side="right") - 1
    ends = np.rint(moments[last] / (size * step.count)).astype(np.int64)
    return Timeline(
        scale,
        ranks,
        step,
        positions=ends + passed - passed[last],
        gaps=lengths[1:][same_unit],
        exact_gaps=gaps / (size * step.count),
    )
