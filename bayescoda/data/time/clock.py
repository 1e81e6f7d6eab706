"""Times as a covariate: in years, and in the same way for new rows as for those that were fitted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.data.time.dates import NUMBER, Labels, read_dates, read_numbered
from bayescoda.data.time.reading import (
    distinct_text,
    guess_notes,
    in_rows,
    refuse_ambiguous,
    refuse_slips,
    typed_dates,
)
from bayescoda.data.time.scales import YEAR, Frequency, Scale
from bayescoda.data.time.strays import far_off_notes
from bayescoda.files.reading import Recipe
from bayescoda.simplex.arrays import Array

_DURATION = r"-?\d+ days?(?:,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?)?"  # as pandas writes one
_TIME_WORDS = "wave|round|visit|period|step|time|t|year|quarter|month|week|day|hour|season|session|term"
# These stand in ``Clock.forms`` for times that are no dates.
_NUMBERED = "numbered"
_ELAPSED = "elapsed"
_DAYS_IN_YEAR = YEAR / pd.Timedelta(days=1)


@dataclass(frozen=True)
class Clock:
    """How a covariate's times became numbers, so that new ones become the same numbers."""

    forms: tuple[str, ...] = ()  # those that its text could be read in
    zone: str | None = None  # None if its times had none, and "" if they had several
    by_day: bool = False  # whole dates over a year or more: a day is 1 / 365.25 from the start of its year
    origin: int | None = None  # as in ``Scale``

    @property
    def counts_years(self) -> bool:
        """Whether its numbers are years, rather than those of waves or rounds."""
        return _NUMBERED not in self.forms

    @property
    def dated(self) -> bool:
        """Whether its numbers are points in the calendar, rather than durations or waves."""
        return self.counts_years and _ELAPSED not in self.forms


def _on_one_clock(scale: Scale, clock: Clock, role: str) -> pd.DatetimeIndex:
    """Return local times if the clock has no zone, and otherwise universal ones."""
    local = pd.DatetimeIndex(scale.values)
    if clock.zone is None:
        return local
    if scale.universal is not None:
        return scale.universal
    try:
        return local.tz_localize(clock.zone or "several").tz_convert(None)
    except Exception:  # each library of zones has errors of its own
        raise InputError(f"{role}: the fitted times had a time zone, and these need one too.") from None


def _in_years(dates: pd.DatetimeIndex, by_day: bool) -> Array:
    """Return dates as years with a fraction, as ``Clock.by_day`` describes."""
    days = dates.day_of_year - 1
    if by_day:
        return (dates.year + days / _DAYS_IN_YEAR).to_numpy(float, na_value=np.nan)
    days = days + (dates - dates.normalize()) / pd.Timedelta(days=1)
    return (dates.year + days / (365 + dates.is_leap_year)).to_numpy(float, na_value=np.nan)


def _clock_for(scale: Scale) -> Clock:
    """Return the clock for the dates of a new fit."""
    known = pd.DatetimeIndex(scale.values).dropna()
    whole_days = scale.zone is None and (known == known.normalize()).all()
    by_day = bool(whole_days and known.max() - known.min() >= YEAR)
    return Clock(scale.forms, scale.zone, by_day, scale.origin)


def in_years(
    column: pd.Series, role: str, recipe: Recipe, fitted: Clock | None, is_time: bool
) -> tuple[Array, Clock | None] | None:
    """Return times as years, or numbered waves as their numbers, with their clock; None for anything else.

    Any numbered label will do where the column ``is_time``; otherwise site 3 would pass for one.
    """
    column = column.infer_objects()
    if column.dtype.kind == "m":
        return (column / YEAR).to_numpy(float, na_value=np.nan), Clock((_ELAPSED,))
    scale = typed_dates(column)
    codes = np.arange(len(column))
    if scale is None:
        codes, text = distinct_text(column)
        if text.empty:
            return None
        if not is_time and text.str.fullmatch(_DURATION).all():
            return np.append(pd.to_timedelta(text) / YEAR, np.nan)[codes], Clock((_ELAPSED,))
        labels = Labels(text, codes, recipe.time_format, Frequency.read(recipe.freq), fitted)
        were_numbered = fitted is not None and not fitted.counts_years
        scale = read_dates(labels)
        if scale is None or scale.dates is None or scale.values.hasnans or were_numbered:
            if labels.are_numbers:
                return None
            if scale is not None and scale.unknown is not None:
                lacking = in_rows(column, np.append(scale.unknown, False)[codes])
                raise InputError(f"{role}: {scale.kind} have no {lacking}. Correct that, or give dates.")
            waves = read_numbered(text, r"\D*" if is_time or were_numbered else _TIME_WORDS)
            if waves is not None and not waves.values.hasnans:
                return np.append(waves.values, np.nan)[codes], Clock((_NUMBERED,))
            if text.str.fullmatch(NUMBER).mean() < 0.5:  # amounts such as 2020 can also be read as dates
                refuse_slips(column, codes, scale, role)
            return None
        refuse_ambiguous(scale, role)
        if scale.are_ranks:  # its doubt is about whole steps, which a covariate does not need
            scale = replace(scale, doubt=None)
    clock = fitted or _clock_for(scale)
    years = np.append(_in_years(_on_one_clock(scale, clock, role), clock.by_day), np.nan)[codes]
    notes = guess_notes(scale, role)
    if fitted is None and not is_time:  # the times of a panel have been checked
        known = ~np.isnan(years)
        notes += far_off_notes(column[known], *np.unique(years[known], return_inverse=True), role)
    for note in notes:
        note.warn()
    return years, clock


def as_dates(years: Array, clock: Clock) -> pd.DatetimeIndex:
    """Undo ``in_years``, to the second. Times that had a zone come back as universal ones."""
    whole = np.floor(years).astype(int)
    starts = pd.DatetimeIndex((whole - 1970).astype("datetime64[Y]").astype("datetime64[s]"))
    days = (years - whole) * (_DAYS_IN_YEAR if clock.by_day else 365 + starts.is_leap_year)
    return starts + pd.to_timedelta(np.rint(days * 86_400).astype("timedelta64[s]"))
