"""The calendar of a column of times: what they are, their order, their step and their season."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.time.dates import ranks_of
from bayescoda.data.time.reading import guess_notes, in_rows, read_scale, refuse_ambiguous
from bayescoda.data.time.scales import HALF_MONTH, NEAR, SECONDS, WORKING_DAY, Frequency, Scale, Step
from bayescoda.data.time.steps import half_month_days, multiples, step_of_dates, step_of_numbers
from bayescoda.data.time.strays import far_off_notes, off_step_notes, order_notes
from bayescoda.files.labels import decoded
from bayescoda.files.reading import Reading, Recipe
from bayescoda.files.table import Column
from bayescoda.simplex.arrays import Array

UNEVEN = "The times are unevenly spaced"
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
    def has_step(self) -> bool:
        """Whether some unit has two times, without which there is no step."""
        return len(self._pairs[0]) > 0

    @cached_property
    def _counting(self) -> tuple[Step, Array]:
        """The step, and each distinct time as a number in the same terms as the step's ``size``."""
        if self.scale.dates is None:
            return step_of_numbers(self.scale, self._pairs, self.frequency)
        return step_of_dates(self.scale.dates, self._pairs, self.frequency)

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
        return multiples(self._exact_gaps, 1)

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
        count = steps * step.count
        if dates is None:
            return self.scale.spell(float(moments[rank] + count * step.size))
        start = dates[rank]
        if step.time_unit == HALF_MONTH:
            month, half = divmod(int(moments[rank]) + count, 2)
            day = int(half_month_days(dates)[half])
            later = start + pd.DateOffset(year=month // 12, month=month % 12 + 1, day=day)
        elif self.frequency is not None and self.frequency.offset.is_on_offset(start):
            later = start + steps * self.frequency.offset
        elif step.time_unit == WORKING_DAY:
            later = start + pd.offsets.BDay(count)
        elif step.time_unit in ("year", "month"):
            later = start + pd.DateOffset(months=count * (12 if step.time_unit == "year" else 1))
            if start.is_month_end and dates.is_month_end.mean() > 0.5:
                later += pd.offsets.MonthEnd(0)
        else:
            later = start + pd.Timedelta(seconds=count * step.size)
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
        doubt = scale.doubt
        if needs_gaps or self.frequency:
            refuse_ambiguous(scale, "time")
        notes = guess_notes(scale, "time") if needs_gaps or (doubt and doubt.of_order) else []
        times = scale.values
        if (dates := scale.dates) is not None:
            times = dates.year[0] + (dates - dates[0]).total_seconds() / SECONDS["year"]
        elif not scale.are_ranks:
            notes += order_notes(column, times.to_numpy(float)[self.ranks], self.units)
        is_stated = self.frequency is not None and self.frequency.time_unit != "year"
        strays = far_off_notes(column, times.to_numpy(float), self.ranks, "time", is_stated)
        if self.frequency is not None:
            self._refuse_contradiction(column, self.frequency)
        strays = strays or off_step_notes(column, self.ranks, self._step_of)
        return [note.warn() for note in notes + strays]

    def _step_of(self, rows: Array) -> str | None:
        """Return in words the step that some rows would have alone, if they have one."""
        calendar = self.take(rows)
        return calendar.step.length() if calendar.has_step else None

    def _refuse_contradiction(self, column: pd.Series, stated: Frequency) -> None:
        """Refuse a stated step that the times do not keep, or that their labels cannot tell."""
        start = f"freq: {stated.name!r} is a step of {self.step.length()}, but"
        if self.scale.unknown is not None:
            raise InputError(
                f"freq: {stated.name!r} has no {in_rows(column, self.scale.unknown[self.ranks])}."
            )
        dates = self.scale.dates
        has_own_days = stated.is_anchored or stated.time_unit == WORKING_DAY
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
