"""The calendar of a column of times: what they are, their order, their step and their season."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.time.dates import ranks_of
from bayescoda.data.time.reading import guess_notes, in_rows, read_scale
from bayescoda.data.time.scales import (
    NEAR,
    SECONDS,
    USUAL_UNITS,
    WORKING_DAY,
    Frequency,
    Scale,
    Step,
    could_be_years,
)
from bayescoda.data.time.strays import MOST_STRAYS, are_lonely, far_off_notes
from bayescoda.files.labels import decoded
from bayescoda.files.reading import Reading, Recipe
from bayescoda.files.table import Column
from bayescoda.simplex.arrays import Array

UNEVEN = "The times are unevenly spaced"
_YEAR = SECONDS["year"]
_MOST = 0.9  # a unit suits the times if this share of the gaps are near to its multiples
_FINEST = 12  # plain numbers take their common divisor as the step, unless a usual gap is more of them
_PARTS_OF_MONTH = {"half month": 2, "dekad": 3}
_DAYS_OFF = 2  # by which such a part may be longer or shorter than the mean
_SHORTEST_DAY = pd.Timedelta(hours=23)  # as the clocks change


@dataclass(frozen=True, eq=False)
class Calendar:
    """What the times of some rows are, and where each row stands on them. The rows may be in any order."""

    scale: Scale  # of the distinct times, in order
    ranks: Array  # each row's place among those
    units: Array  # the number of each row's series, within which gaps are measured
    frequency: Frequency | None  # as the caller stated it

    def take(self, rows: Array, units: Array | None = None) -> "Calendar":
        """Return the calendar of some rows, whose step may be another. They may be put in other ``units``."""
        kept, ranks = np.unique(self.ranks[rows], return_inverse=True)
        units = self.units[rows] if units is None else units
        return Calendar(self.scale.take(kept), ranks, units, self.frequency)

    def pooled(self) -> "Calendar":
        """Return the calendar with the times of all units in one series."""
        return replace(self, units=np.zeros_like(self.units))

    @cached_property
    def _points(self) -> tuple[Array, Array, Array]:
        """The unit and the rank of each distinct pair of those, in order; and each row's place among them."""
        times = len(self.scale.values)
        keys, places = np.unique(self.units.astype(np.int64) * times + self.ranks, return_inverse=True)
        return keys // times, keys % times, places

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The ranks at the start and at the end of each gap."""
        units, ranks, _ = self._points
        same_unit = units[1:] == units[:-1]
        return ranks[:-1][same_unit], ranks[1:][same_unit]

    @property
    def has_gaps(self) -> bool:
        """Whether some unit has two times, without which there is no step."""
        return len(self._pairs[0]) > 0

    @cached_property
    def _counting(self) -> tuple[Step, Array]:
        """The step, and each distinct time as a number of which the step's ``size`` is one unit."""
        dates = self.scale.dates
        stated = self.frequency
        earlier, later = self._pairs
        if dates is None:
            moments = self.scale.values.to_numpy(float)
            gaps = moments[later] - moments[earlier]
            are_years = not self.scale.are_ranks and bool(could_be_years(moments).all())
            if stated is not None:  # other numbers count what the name does, such as quarters for "QS"
                size = SECONDS[stated.unit] / _YEAR if are_years else stated.offset.n / stated.count
                return Step(stated.unit, size, stated.count), moments
            return _step(gaps, list(_number_units(gaps, are_years))), moments
        unit = _uneven_unit(dates) if stated is None else stated.unit
        if unit == WORKING_DAY or unit in _PARTS_OF_MONTH:
            moments = _counted_in(unit, dates)
            gaps = moments[later] - moments[earlier]
            return Step(unit, 1, stated.count) if stated else _step(gaps, [(unit, 1)]), moments
        moments = (dates - dates[-1]).total_seconds().to_numpy()
        if stated is not None:
            return Step(stated.unit, SECONDS[stated.unit], stated.count), moments
        gaps = moments[later] - moments[earlier]
        return _step(gaps, list(_calendar_units(gaps, dates))), moments

    @property
    def step(self) -> Step:
        """The stated step, or else the longest of which the gaps are about multiples."""
        return self._counting[0]

    @cached_property
    def _exact_gaps(self) -> Array:
        step, moments = self._counting
        earlier, later = self._pairs
        return (moments[later] - moments[earlier]) / (step.size * step.count)

    @property
    def gaps(self) -> Array:
        """The whole steps between each unit's successive times."""
        return _multiples(self._exact_gaps, 1)

    @cached_property
    def positions(self) -> Array:
        """Each row's time in steps after the latest, so that none is over zero."""
        step, moments = self._counting
        units, ranks, places = self._points
        # Each unit's last time is rounded to a step, and its other rows are counted back from there.
        lengths = np.zeros(len(ranks), dtype=np.int64)
        lengths[1:][units[1:] == units[:-1]] = self.gaps
        passed = np.cumsum(lengths)
        last = np.searchsorted(units, units, side="right") - 1
        ends = np.rint((moments[ranks[last]] - moments[ranks.max()]) / (step.size * step.count))
        return (ends.astype(np.int64) + passed - passed[last])[places]

    @property
    def rounding(self) -> float:
        """The largest share by which a gap was changed."""
        return float(np.abs(self.gaps / np.maximum(self._exact_gaps, 1e-9) - 1).max())

    @property
    def is_even(self) -> bool:
        return bool(self.gaps.min() == self.gaps.max()) and self.rounding <= NEAR

    @property
    def spacing(self) -> str:
        """The range of the gaps in words, such as "from 2 years to 5 years apart"."""
        gaps = self.gaps if self.rounding <= NEAR else self._exact_gaps
        return f"from {self.step.length(gaps.min())} to {self.step.length(gaps.max())} apart"

    def after(self, rank: int, steps: int) -> Hashable:
        """Return the label of the time that lies some steps after one of the distinct times."""
        step, moments = self._counting
        dates = self.scale.dates
        units = steps * step.count
        if dates is None:
            return self.scale.spell(float(moments[rank] + units * step.size))
        start = dates[rank]
        if step.unit in _PARTS_OF_MONTH:
            days = _days_of_month(dates, _PARTS_OF_MONTH[step.unit])
            month, part = divmod(int(moments[rank]) + units, len(days))
            later = start + pd.DateOffset(year=month // 12, month=month % 12 + 1, day=int(days[part]))
        elif self.frequency is not None and self.frequency.offset.is_on_offset(start):
            later = start + steps * self.frequency.offset
        elif step.unit == WORKING_DAY:
            later = start + pd.offsets.BDay(units)
        elif step.unit in ("year", "month"):
            later = start + pd.DateOffset(months=units * (12 if step.unit == "year" else 1))
            if start.is_month_end and dates.is_month_end.mean() > 0.5:
                later += pd.offsets.MonthEnd(0)
        else:
            later = start + pd.Timedelta(seconds=units * step.size)
        return self.scale.spell(later)

    @property
    def note(self) -> Note:
        """What was understood, in a sentence that a methods paragraph can hold too."""
        scale = self.scale
        if scale.are_ranks and self.frequency is None:
            return Note("calendar", "The times give only an order, so they are taken as evenly spaced.")
        stated = "" if self.frequency is None else ", as stated"
        return Note(
            "calendar", f"The times were read as {scale.kind}, in steps of {self.step.length()}{stated}."
        )

    def checked(self, column: pd.Series, needs_gaps: bool = False) -> list[Note]:
        """Refuse times that cannot be right, and warn of doubtful ones. Return those warnings.

        ``column`` holds the rows' labels. Doubts about the gaps alone count only if a job ``needs_gaps``.
        """
        scale = self.scale
        if scale.refusal and (needs_gaps or self.frequency):
            raise InputError(f"time: {scale.refusal}")
        notes = guess_notes(scale, "time") if needs_gaps or scale.order_guessed else []
        dates = scale.dates
        times = scale.values if dates is None else dates.year[0] + (dates - dates[0]).total_seconds() / _YEAR
        strays = far_off_notes(column, times.to_numpy(float), self.ranks, "time")
        if self.frequency is not None:
            self._refuse_contradiction(column, self.frequency)
        return [note.warn() for note in notes + (strays or self._off_step_notes(column))]

    def _off_step_notes(self, column: pd.Series) -> list[Note]:
        """Return a note on times that only one row of a panel has, if they shorten the step of all units."""
        lonely = are_lonely(self.ranks)[self.ranks]
        if not 0 < lonely.sum() <= MOST_STRAYS:
            return []
        others = self.take(np.flatnonzero(~lonely))
        if not others.has_gaps or others.step.length() == self.step.length():
            return []
        text = (
            f"time: no other unit has {in_rows(column, lonely)}, which makes the step {self.step.length()} "
            f"instead of {others.step.length()} for every unit. If that is a slip, correct it."
        )
        return [Note("stray_time", text)]

    def _refuse_contradiction(self, column: pd.Series, stated: Frequency) -> None:
        """Refuse a stated step that the times do not keep, or that their labels cannot tell."""
        start = f"freq: {stated.name!r} is a step of {self.step.length()}, but"
        if self.scale.unknown is not None:
            raise InputError(
                f"freq: {stated.name!r} has no {in_rows(column, self.scale.unknown[self.ranks])}."
            )
        dates = self.scale.dates
        has_own_days = stated.is_anchored or stated.unit == WORKING_DAY
        if has_own_days and dates is not None and not self.scale.are_periods:
            # An anchor is the last day of a period, and its label may be the first.
            slack = pd.Timedelta(days=int(stated.is_anchored))
            is_on = stated.offset.is_on_offset
            is_off = np.array([not (is_on(day) or is_on(day - slack)) for day in dates])
            if is_off.any():
                raise InputError(f"{start} it does not fall on {in_rows(column, is_off[self.ranks])}.")
        if (is_off := np.abs(self._exact_gaps - self.gaps) > NEAR).any():
            units, ranks, places = self._points
            point = np.flatnonzero(units[1:] == units[:-1])[is_off.argmax()] + 1
            before = column[self.ranks == ranks[point - 1]].iloc[0]
            raise InputError(
                f"{start} {in_rows(column, places == point)} lies {self._exact_gaps[is_off][0]:.3g} steps "
                f"after {quote(before)}."
            )
        last = self.ranks.argmax()
        if len({self.after(self.ranks[last], steps) for steps in range(3)}) < 3:
            example = in_rows(column, np.arange(len(column)) == last)
            raise InputError(f"{start} labels such as {example} cannot tell such steps apart.")


def _multiples(gaps: Array, size: float) -> Array:
    """Return each gap as a whole number of units of this size, and at least one."""
    return np.maximum(np.rint(gaps / size), 1).astype(np.int64)


def _suits(gaps: Array, size: float, near: float = NEAR, most: float = _MOST) -> bool:
    """Return whether ``most`` of the gaps are ``near`` to multiples of a unit of this size."""
    return bool(np.mean(np.abs(_multiples(gaps, size) * size - gaps) <= near * gaps) >= most)


def _calendar_units(gaps: Array, dates: pd.DatetimeIndex) -> Iterator[tuple[str | None, float]]:
    """Yield the units to try for dates, each with its seconds. Four weeks do not make a month."""
    by_month = dates.day.nunique() == 1 or dates.is_month_end.all()
    if by_month and dates.month.nunique() > 1 and np.median(gaps) < 2 * _YEAR:
        yield "month", SECONDS["month"]
    if not by_month and np.median(gaps) < _YEAR / 2:
        for unit in ("week", "day"):
            if _suits(gaps.min(keepdims=True), SECONDS[unit], 1e-9) and _suits(gaps, gaps.min(), 1e-9, 1):
                yield unit, SECONDS[unit]
    yield from USUAL_UNITS.items()


def _number_units(gaps: Array, are_years: bool) -> Iterator[tuple[str | None, float]]:
    """Yield the units to try for times that are numbers, each with its size in those numbers."""
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if are_years:
        yield from ((unit, SECONDS[unit] / _YEAR) for unit in ("year", "month", "week", "day"))
    if not (gaps % 1).any():
        if usual > _FINEST * np.gcd.reduce(gaps.astype(np.int64)) and _suits(gaps, usual, most=1):
            yield None, float(gaps.sum() / _multiples(gaps, usual).sum())
        yield None, 1.0
    yield from ((None, usual / parts) for parts in (1, 2, 3, 4, 5, 10, 100, 1000))


def _step(gaps: Array, tried: list[tuple[str | None, float]]) -> Step:
    """Return the longest step in the first of some units that suits the gaps, or else in the last."""
    unit, size = next((each for each in tried if _suits(gaps, each[1])), tried[-1])
    multiples = _multiples(gaps, size)
    if unit == "hour":  # a change of the clocks moves a rare gap by one
        usual = int(np.quantile(multiples, 0.5, method="lower"))
        off = np.abs(multiples - usual * _multiples(multiples, usual))
        if usual > 2 and off.max() == 1 and np.mean(off == 0) >= _MOST:
            return Step(unit, size, usual)
    return Step(unit, size, int(np.gcd.reduce(multiples)))


def _day_numbers(dates: pd.DatetimeIndex) -> Array:
    """Return each date's day of the month, with 31 for the last."""
    return np.where(dates.is_month_end, 31, dates.day)


def _days_of_month(dates: pd.DatetimeIndex, parts: int) -> Array:
    """Return the commonest day of each of some parts of a month. One that no date is in has its first."""
    days = _day_numbers(dates)
    part = _part_of_month(days, parts)
    return np.array(
        [np.bincount(days[part == k]).argmax() if k in part else 1 + k * 30 // parts for k in range(parts)]
    )


def _part_of_month(days: Array, parts: int) -> Array:
    """Return the part that each day stands for, counted from the earliest day that is common."""
    counts = np.bincount(days)
    first = np.flatnonzero(counts >= counts.max() / 2)[0]
    return np.rint((days - (first - 1) % (30 // parts) - 1) * parts / 30).astype(int)


def _counted_in(unit: str, dates: pd.DatetimeIndex) -> Array:
    """Return dates as counts of working days, or of parts of a month."""
    if unit == WORKING_DAY:
        days = dates.to_numpy("datetime64[D]")
        return np.busday_count(days[-1], days)
    parts = _PARTS_OF_MONTH[unit]
    months = (12 * dates.year + dates.month - 1).to_numpy()
    return parts * months + _part_of_month(_day_numbers(dates), parts)


def _uneven_unit(dates: pd.DatetimeIndex) -> str | None:
    """Return the unit of uneven length that some sorted dates keep: working days, parts of months or None."""
    gaps = np.diff(dates.to_numpy("datetime64[D]")).astype(int)
    is_daily = (dates == dates.normalize()).all() and np.mean(gaps == 1) >= 0.5
    if is_daily and dates.day_of_week.max() <= 4 and (np.diff(dates.day_of_week) <= 0).any():
        return WORKING_DAY
    if not (gaps % 7).any():  # 1 and 15 February, and then 1 and 15 March, are fortnights
        return None
    for unit, parts in _PARTS_OF_MONTH.items():
        usual = _days_of_month(dates, parts)
        keeps_days = len(dates) >= 2 * parts and np.isin(_day_numbers(dates), usual).mean() >= _MOST
        are_spread = np.abs(np.diff(usual) - 30 / parts).max() <= _DAYS_OFF
        steps = np.diff(_counted_in(unit, dates))
        if keeps_days and are_spread and steps.min() == np.median(steps) == 1:
            return unit
    return None


def _on_steadier_clock(scale: Scale) -> Scale:
    """Return sorted times with a zone on the wall clock or in universal time, whichever spaces them evenly.

    If both do, days are counted on the wall clock, and hours in universal time.
    """
    if scale.universal is None or len(scale.values) < 2:
        return scale
    on_wall, elapsed = (pd.Series(times).diff().dropna() for times in (scale.values, scale.universal))
    lead = on_wall.value_counts().max() - elapsed.value_counts().max()
    if on_wall.min() > pd.Timedelta(0) and (lead > 0 or (lead == 0 and elapsed.median() >= _SHORTEST_DAY)):
        return replace(scale, kind=f"{scale.kind} on the local clock")
    return replace(
        scale,
        values=scale.universal,
        spell=lambda when: scale.spell(when.tz_localize("UTC")),
        kind=f"{scale.kind} in universal time",
    )


def read_calendar(column: Column, units: Array | None = None) -> Calendar:
    """Return the calendar of a column, by its table's ``time_format`` and ``freq``.

    ``units`` numbers each row's series. Value labels that are no times go by their codes.
    """
    recipe = column.reading.recipe
    frequency = Frequency.read(recipe.freq)
    units = np.zeros(len(column.values), dtype=int) if units is None else units
    try:
        scale, codes = read_scale(column.values, units, recipe.time_format, frequency)
    except InputError:
        may_be_dates = any(re.search(r"\d\D+\d|\d{4}", label) for label in column.codes)
        if not column.codes or may_be_dates or recipe.time_format is not None:
            raise
        by_code = pd.factorize(decoded(column.values, column.codes), sort=True)[0]
        if (by_code < 0).any():
            raise
        names = column.values.iloc[np.unique(by_code, return_index=True)[1]]
        ordered = pd.Series(pd.Categorical.from_codes(by_code, list(names), ordered=True))
        scale, codes = read_scale(ordered, units, None, frequency)
    ranks = ranks_of(scale)
    scale = _on_steadier_clock(scale.take(np.unique(ranks, return_index=True)[1]))
    return Calendar(scale, ranks[codes], units, frequency)


def calendar_of_index(index: pd.Index, time: str, recipe: Recipe) -> Calendar:
    """Return the calendar of rows that ``lagged`` labelled. Any level but ``time`` is the unit."""
    times = Column(index.get_level_values(time).to_series(index), Reading(recipe))
    return read_calendar(times, pd.factorize(index.droplevel(time))[0] if index.nlevels > 1 else None)
