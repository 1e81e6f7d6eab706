"""Times, however they are spelled: in order, for a panel, or in years, for a covariate."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note
from bayescoda.files.cells import MISSING, TEXT
from bayescoda.simplex.arrays import Array

_YEAR = r"(?P<year>\d{4})"
PERIODS = [  # a year and a numbered part of it: 2020Q1, Q1 2020, 2020M10, 2020-W05, 10/2020, 2019/20
    rf"{_YEAR}[ \-/._]?(?P<kind>[qtmwhs])(?P<part>\d{{1,2}})",
    rf"(?P<kind>[qtmwhs])(?P<part>\d{{1,2}})[ \-/._]?{_YEAR}",
    rf"(?P<part>\d)(?P<kind>[qth])[ \-/._]?{_YEAR}",
    rf"(?P<part>\d{{1,2}})(?P<kind>[\-/.]){_YEAR}",
    rf"{_YEAR}(?P<kind>[\-/–])(?P<part>\d{{1,2}}|\d{{4}})",
]
MONTHS_IN = {"q": 3, "t": 3, "h": 6, "s": 6}  # quarters, trimesters, halves and semesters
_NAMED_MONTHS = ["%b %Y", "%b %y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b", "%Y %b %d", "%b"]
_RIVALS = {"%b %y": "%b %d", "%d %b %y": "%y %b %d"}  # two digits may be a year or a day
_EVEN = 0.1  # the gaps' sd over their mean: months differ in length by less
_DURATION = r"-?\d+ days?(,? \+?\d\d?:\d\d:\d\d(\.\d+)?)?"  # as pandas writes one
_OFFSET = r"^(.*\d:\d\d(?:\.\d+)?) ?(Z|[+\-]\d\d(?::?\d\d)?)$"
_TIME_WORDS = "wave|round|visit|period|step|time|t|year|quarter|month|week|day|hour|season|session|term"
_OVERRIDE = (
    "Give the format with --time-format (in Python, time_format= of bc.lagged or bc.read_table), such as "
    "'%d/%m/%Y'."
)
# These stand in ``Clock.forms`` for times that have no strptime format of their own.
_SEASON = "season"
_NUMBERED = "numbered"
_ELAPSED = "elapsed"
_GIVEN = "given"
_DAYS_IN_YEAR = 365.25
YEAR = pd.Timedelta(days=_DAYS_IN_YEAR)

Readings = dict[str, pd.Series]  # each form in which all of some text reads as dates, and those dates


def _in_form(text: pd.Series, form: str) -> pd.Series | None:
    """Return the text as dates in one format, in UTC if they have zones; None unless all of it reads."""
    try:
        parsed = pd.to_datetime(text, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format: {error}") from None
    return None if parsed.isna().any() else parsed.dt.tz_localize(None)


def _in_forms(text: pd.Series, forms: list[str]) -> Readings:
    return {form: dates for form in forms if (dates := _in_form(text, form)) is not None}


def _periods(text: pd.Series) -> pd.DataFrame | None:
    """Return the columns year, kind and part, if all the text matches one of ``PERIODS`` and has one kind."""
    for pattern in PERIODS:
        found = text.str.extract(f"^{pattern}$", flags=re.IGNORECASE)
        if found["year"].notna().all() and found["kind"].str.lower().nunique() == 1:
            return found.astype({"year": int, "part": int})
    return None


def _period_starts(periods: pd.DataFrame) -> Readings:
    """Return the first day of each period, under each reading that the periods allow.

    2010-11 may be a month or a season. A season of two years stands at the start of its first.
    """
    year = periods["year"]
    part = periods["part"]
    kind = periods["kind"].iloc[0].lower()
    text = year.astype(str) + " "
    if kind == "w":
        return _in_forms(text + part.astype(str) + " 1", ["%G %V %u"])
    month = (part - 1) * MONTHS_IN.get(kind, 1) + 1
    readings = _in_forms(text + month.astype(str), ["%Y %m"])
    if not kind.isalpha() and ((part == year + 1) | (part == (year + 1) % 100)).all():
        return {_SEASON: pd.to_datetime(text + "1", format="%Y %m", errors="coerce"), **readings}
    return readings


def _numeric_dates(text: pd.Series) -> Readings:
    """Read dates such as 03/04/2020 in each order of the day, the month and the year that they allow."""
    found = text.str.extract(r"^(\d{1,2})[/.\-](\d{1,2})[/.\-](\d{4}|\d\d)(?:,? +(\d.*))?$")
    first, second, third, time_of_day = (found[k] for k in range(4))
    if first.isna().any():
        return {}
    clock = pd.to_datetime("2000-01-01 " + time_of_day.fillna("0:00"), format="mixed", errors="coerce")
    plain = first + "/" + second + "/" + third + clock.dt.strftime(" %H:%M:%S")
    short = (third.str.len() == 2).all()
    forms = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"] if short else ["%d/%m/%Y", "%m/%d/%Y"]
    return _in_forms(plain, [f"{form} %H:%M:%S" for form in forms])


def _named_months(text: pd.Series) -> Readings:
    """Read dates such as 3rd March 2020 in the first format that fits, and in its rival if it has one."""
    words = text.astype(object).str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
    words = words.str.replace(r"[\s,\-/.]+", " ", regex=True)
    words = words.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r"\1", regex=True)
    readings = dict(list(_in_forms(words, _NAMED_MONTHS).items())[:1])
    if (rival := _RIVALS.get(next(iter(readings), ""))) is not None:
        dates = _in_form(words, rival) if "%y" in rival else _in_form("2000 " + words, f"%Y {rival}")
        readings |= {} if dates is None else {rival: dates}
    return readings


def _unevenness(dates: pd.Series) -> float:
    """Return the standard deviation of the gaps between the distinct dates, over their mean."""
    gaps = np.diff(np.unique(dates.to_numpy())) / np.timedelta64(1, "D")
    return float(gaps.std() / gaps.mean()) if len(gaps) else 0.0


def _likelier(readings: Readings) -> Readings:
    """Choose between two rival readings, and return any others as they are.

    In Mar 01, the number is a year unless, as a day, it spaces the dates far more evenly.
    """
    if len(readings) != 2 or next(iter(readings)) not in _RIVALS:
        return readings
    (usual, ours), (rival, theirs) = readings.items()
    far_more_even = _unevenness(ours) > max(2 * _unevenness(theirs), _EVEN)
    return {rival: theirs} if far_more_even else {usual: ours}


def _dates(text: pd.Series) -> Readings:
    return _numeric_dates(text) or _in_forms(text, ["ISO8601"]) or _named_months(text)


def _numbered(text: pd.Series, words: str = r"\D*") -> Array | None:
    """Return the numbers in labels such as wave 2 and wave 10, if all have the same ``words`` around them."""
    found = text.str.extract(r"^(\D*)(\d+)(\D*)$")
    around = (found[0] + found[2]).str.lower()
    if found[1].isna().any() or around.nunique() != 1:
        return None
    return found[1].astype(float).to_numpy() if re.fullmatch(words, around.iloc[0].strip(" _-.#")) else None


def are_numbers(text: pd.Series) -> bool:
    """Return whether every cell is a plain number, with either decimal mark."""
    return bool(text.str.fullmatch(r"[+\-]?\d+([.,]\d+)?").all())


def _ranks(keys: Array) -> Array:
    return np.unique(keys, return_inverse=True)[1]


def _text_ranks(text: pd.Series) -> Array | None:
    """Return the rank of each time from 0, or None if the text is not times. Refuse an ambiguous order."""
    if (periods := _periods(text)) is not None:
        return _ranks((periods["year"] * 10_000 + periods["part"]).to_numpy())
    if are_numbers(text):
        if text.str.fullmatch(r"\d{4}\.1[0-2]").any() and text.str.fullmatch(r"\d{4}\.[2-9]").any():
            raise InputError(f"time: 2020.10 could be a decimal year or a month. {_OVERRIDE}")
        return _ranks(text.str.replace(",", ".").astype(float).to_numpy())
    orders = [_ranks(dates.to_numpy()) for dates in _likelier(_dates(text)).values()]
    if any((order != orders[0]).any() for order in orders):
        raise InputError(
            f"time: dates such as {quote(text.iloc[0])} can be read day first or month first, "
            f"and the order differs. {_OVERRIDE}"
        )
    if orders:
        return orders[0]
    numbers = _numbered(text)
    return None if numbers is None else _ranks(numbers)


def _distinct_text(column: pd.Series) -> tuple[Array, pd.Series]:
    """Return each row's place among the distinct cells, which is -1 for a blank; and those cells."""
    text = column.astype(object).astype(TEXT).str.strip()
    codes, distinct = pd.factorize(text.mask(column.isna() | text.str.lower().isin(MISSING)))
    return codes, pd.Series(distinct)


def time_steps(column: pd.Series, time_format: str | None = None) -> Array:
    """Return each row's place among the distinct times, counted from 0."""
    codes, text = _distinct_text(column)
    if (codes < 0).any():
        raise InputError(
            f"time: column {quote(column.name)} is empty in rows {listing(column.index[codes < 0])}."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return _ranks(column.cat.codes.to_numpy())
    elif time_format is None and column.dtype != object and not pd.api.types.is_string_dtype(column):
        return pd.factorize(column, sort=True)[0]
    if time_format is None:
        ranks = _text_ranks(text)
    else:
        dates = _in_form(text, time_format)
        ranks = None if dates is None else _ranks(dates.to_numpy())
    if ranks is None:
        raise InputError(
            f"time: cannot read all of column {quote(column.name)} ({listing(text, 5)}) as times "
            f"of one kind. {_OVERRIDE}"
        )
    return ranks[codes]


@dataclass(frozen=True)
class Clock:
    """How a covariate's times became numbers, so that new ones become the same numbers."""

    forms: tuple[str, ...] = ()  # those that its text could be read in
    zone: str | None = None  # None if its times had none, and "" if they had several
    by_day: bool = False  # whole dates over a year or more: a day is 1 / 365.25 from the start of its year

    @property
    def counts_years(self) -> bool:
        """Whether its numbers are years, rather than those of waves or rounds."""
        return _NUMBERED not in self.forms

    @property
    def dated(self) -> bool:
        """Whether its numbers are points in the calendar, rather than durations or waves."""
        return self.counts_years and _ELAPSED not in self.forms


@dataclass(frozen=True)
class _Dates:
    """A column of times, with the formats in which its text was read."""

    local: pd.Series  # as a clock on the wall showed them
    universal: pd.Series | None = None  # if they have a zone
    zone: str | None = None
    forms: tuple[str, ...] = ()


def _typed_dates(column: pd.Series) -> _Dates | None:
    """Return a column whose type is that of dates or periods, or None for any other."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return _Dates(column.dt.start_time)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _Dates(column.dt.tz_localize(None), column.dt.tz_convert(None), str(column.dt.tz))
    return _Dates(column) if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M" else None


def _dates_with_offsets(text: pd.Series) -> _Dates | None:
    """Return ISO times that all end with an offset from UTC, or None for any other text."""
    found = text.str.extract(_OFFSET)
    if found[0].isna().any():
        return None
    local = _in_form(found[0], "ISO8601")
    universal = _in_form(text, "ISO8601")
    if local is None or universal is None:
        return None
    return _Dates(local, universal, str(pd.Timestamp(text.iloc[0]).tz) if found[1].nunique() == 1 else "")


def _one_reading(readings: Readings, text: pd.Series, fitted: Clock | None, role: str) -> _Dates:
    """Choose one reading of some dates, with a warning if it is a guess, or refuse them.

    Unlike their order, the distances between dates depend on which number is the day.
    """
    as_fitted = {form: dates for form, dates in readings.items() if fitted and form in fitted.forms}
    readings = as_fitted or readings
    first = next(iter(readings.values()))
    if all((dates == first).all() for dates in readings.values()):
        return _Dates(first, forms=tuple(readings))
    if _SEASON in readings and len(text) > 1 and fitted is None:
        return _Dates(first, forms=(_SEASON,))
    if len(likelier := _likelier(readings)) == 1 and fitted is None:
        ((form, dates),) = likelier.items()
        if _unevenness(dates) > _EVEN or form not in _RIVALS:
            Note(
                "guessed_reading",
                f"{role}: {quote(text.iloc[-1])} was read as {dates.iloc[-1]:%Y-%m-%d}. {_OVERRIDE}",
            ).warn()
        return _Dates(dates, forms=(form,))
    monthly = [
        form for form, dates in readings.items() if (dates.dt.day == 1).all() and dates.dt.year.nunique() > 1
    ]
    if len(monthly) != 1 or fitted is not None:
        raise InputError(f"{role}: dates such as {quote(text.iloc[-1])} can be read in two ways. {_OVERRIDE}")
    Note(
        "guessed_reading",
        f"{role}: dates such as {quote(text.iloc[-1])} were read as the first of each month.",
    ).warn()
    return _Dates(readings[monthly[0]], forms=(monthly[0],))


def text_dates(text: pd.Series, time_format: str | None, fitted: Clock | None, role: str) -> _Dates | None:
    """Return text as dates, or None if it is not dates. New rows prefer the ``fitted`` formats."""
    if time_format is not None and (given := _in_form(text, time_format)) is not None:
        return _Dates(given, forms=(_GIVEN,))
    if are_numbers(text):
        dotted_months = text.str.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d").all()
        if not dotted_months or not (fitted or text.str.startswith("0").any()):
            return None
    periods = _periods(text)
    if periods is None and (zoned := _dates_with_offsets(text)) is not None:
        return zoned
    readings = _dates(text) if periods is None else _period_starts(periods)
    return _one_reading(readings, text, fitted, role) if readings else None


def _on_one_clock(dates: _Dates, clock: Clock, role: str) -> pd.Series:
    """Return local times if the clock has no zone, and otherwise universal ones."""
    if clock.zone is None:
        return dates.local
    if dates.universal is not None:
        return dates.universal
    try:
        return dates.local.dt.tz_localize(clock.zone or "several").dt.tz_convert(None)
    except Exception:  # each library of zones has errors of its own
        raise InputError(f"{role}: the fitted times had a time zone, and these need one too.") from None


def _in_years(dates: pd.Series, by_day: bool) -> Array:
    """Return dates as years with a fraction, as ``Clock.by_day`` describes."""
    days = dates.dt.day_of_year - 1
    if by_day:
        return (dates.dt.year + days / _DAYS_IN_YEAR).to_numpy(float, na_value=np.nan)
    days = days + (dates - dates.dt.normalize()) / pd.Timedelta(days=1)
    return (dates.dt.year + days / (365 + dates.dt.is_leap_year)).to_numpy(float, na_value=np.nan)


def _clock_for(dates: _Dates) -> Clock:
    """Return the clock for the dates of a new fit."""
    known = dates.local.dropna()
    whole_days = dates.zone is None and (known == known.dt.normalize()).all()
    return Clock(dates.forms, dates.zone, bool(whole_days and known.max() - known.min() >= YEAR))


def in_years(
    column: pd.Series, role: str, time_format: str | None, fitted: Clock | None, is_time: bool
) -> tuple[Array, Clock | None] | None:
    """Return times as years, or numbered waves as their numbers, with their clock; None for anything else.

    Any numbered label will do where the column ``is_time``; otherwise site 3 would pass for one.
    """
    column = column.infer_objects()
    if column.dtype.kind == "m":
        return (column / YEAR).to_numpy(float, na_value=np.nan), Clock((_ELAPSED,))
    dates = _typed_dates(column)
    codes = np.arange(len(column))
    if dates is None:
        codes, text = _distinct_text(column)
        if text.empty:
            return None
        if not is_time and text.str.fullmatch(_DURATION).all():
            return np.append(pd.to_timedelta(text.astype(object)) / YEAR, np.nan)[codes], Clock((_ELAPSED,))
        dates = text_dates(text, time_format, fitted, role)
    if dates is None:
        counts_up = is_time or (fitted is not None and not fitted.counts_years)
        numbers = None if are_numbers(text) else _numbered(text, r"\D*" if counts_up else _TIME_WORDS)
        return None if numbers is None else (np.append(numbers, np.nan)[codes], Clock((_NUMBERED,)))
    clock = fitted or _clock_for(dates)
    years = _in_years(_on_one_clock(dates, clock, role), clock.by_day)
    return np.append(years, np.nan)[codes], clock


def as_dates(years: Array, clock: Clock) -> pd.DatetimeIndex:
    """Undo ``in_years``, to the second. Times that had a zone come back as universal ones."""
    whole = np.floor(years).astype(int)
    starts = pd.DatetimeIndex((whole - 1970).astype("datetime64[Y]").astype("datetime64[s]"))
    days = (years - whole) * (_DAYS_IN_YEAR if clock.by_day else 365 + starts.is_leap_year)
    return starts + pd.to_timedelta(np.rint(days * 86_400).astype("timedelta64[s]"))
