"""Labels that name a year or a numbered period of one: 2020Q1, FY2020, 2019/20, 2020-W05, 2012-1, 202012."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayescoda.data.time.scales import (
    Doubt,
    Fitted,
    Frequency,
    Scale,
    first_of_century,
    in_century,
)
from bayescoda.files.years import could_be_years
from bayescoda.simplex.arrays import Array

YEAR_SPAN = "season"  # the form of 2019/20, by the name that fits save
# A year may have two digits beside FY or Q, and in 19/20.
_YEAR_PATTERN = r"(?P<year>\d{4}|(?:(?<=FY)|(?<=FY )|(?<=Q)|(?<=Q\d[ \-/]))\d\d|\d\d(?=Q|/\d\d))"
_SPAN_PATTERN = rf"(?P<fiscal>FY ?)?{_YEAR_PATTERN}(?:[\-/–](?P<end>\d{{4}}|\d\d))?"
_PERIOD_PATTERN = r"(?P<letter>[qtmhs]|e?w(?:k|eek)?) ?(?P<period>\d{1,2})"
_PATTERNS = [
    _SPAN_PATTERN,
    rf"{_SPAN_PATTERN}[ \-/._]?{_PERIOD_PATTERN}",
    rf"{_PERIOD_PATTERN}[ \-/._]?{_SPAN_PATTERN}",
    rf"(?P<period>\d)(?P<letter>[qth])[ \-/._]?{_SPAN_PATTERN}",
    r"(?P<period>\d{1,2})[\-/.](?P<year>\d{4})",
    r"(?P<year>\d{4})[\-/–](?P<period>\d{1,2})",
]
_FIELDS = ["fiscal", "year", "end", "letter", "period"]
_WEEK = np.timedelta64(7, "D")
_LONGEST_SPAN = 25  # years, of a label such as 2010-14
_MOST_SLIPS = 0.2  # of some numbers: if more fit no period, they are all plain
_SURE = 3  # so many turns of the year show how many periods it has, against one label that says otherwise

# How a period is written: as in 2012-1, in 2012-01, or in 201201.
Spelling = Literal["bare", "padded", "packed"]


class Division(NamedTuple):
    """A way to divide a year into numbered periods."""

    name: str
    form: str  # as fits save it
    per_year: int  # the most that a year has
    weekday: int | None = None  # on which a week begins, from Monday as 0
    first_day: int = 4  # the day of January that week 1 always holds

    def starts(self, years: Array, periods: Array) -> pd.DatetimeIndex:
        """Return the first day of each period, or NaT if there is none. Week 0 is the one before week 1."""
        if self.weekday is None:
            months = 12 * (years - 1970) + (periods - 1) * (12 // self.per_year)
            days = months.astype("datetime64[M]").astype("datetime64[D]")
            exists = (periods >= 1) & (periods <= self.per_year)
        else:
            days = self._first_week(years) + _WEEK * (periods - 1)
            exists = (periods >= 0) & (days < self._first_week(years + 1))
        return pd.DatetimeIndex(days.astype("datetime64[s]")).where(exists)

    def _first_week(self, years: Array) -> Array:
        """Return the first day of each year's week 1."""
        new_year = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        held = new_year + np.timedelta64(self.first_day - 1, "D")
        return np.busday_offset(held, 0, "backward", [day == self.weekday for day in range(7)])

    def locate(self, when: pd.Timestamp) -> tuple[int, int]:
        """Return the year and the period that hold a date. This is the inverse of ``starts``."""
        if self.weekday is None:
            return when.year, (when.month - 1) * self.per_year // 12 + 1
        # A week belongs to the year of its middle day, or of its last if there are weeks 0.
        day = when + pd.Timedelta(days=self.first_day - 1 - (when.day_of_week - self.weekday) % 7)
        return day.year, (day.day_of_year + 14 - 2 * self.first_day) // 7


_WHOLE = Division("years", YEAR_SPAN, 1)
_HALVES = Division("half years", "halves", 2)
_THIRDS = Division("thirds of a year", "thirds", 3)
_QUARTERS = Division("quarters", "quarters", 4)
_MONTHS = Division("months", "%Y %m", 12)
_ISO = Division("ISO weeks", "%G %V %u", 53, weekday=0)
_MMWR = Division("epidemiological (MMWR) weeks", "MMWR", 53, weekday=6)
_FROM_ZERO = [
    Division("weeks from each year's first Monday (%W)", "%Y %W", 53, weekday=0, first_day=7),
    Division("weeks from each year's first Sunday (%U)", "%Y %U", 53, weekday=6, first_day=7),
]
_BY_LETTER = {"q": [_QUARTERS], "t": [_THIRDS, _QUARTERS], "h": [_HALVES], "s": [_HALVES], "m": [_MONTHS]}
_BY_LETTER |= {
    "w": [_ISO, _MMWR, *_FROM_ZERO],
    "e": [_MMWR, _ISO],
    "": [_HALVES, _THIRDS, _QUARTERS, _MONTHS, _ISO, _MMWR, *_FROM_ZERO],
}
# Ways to pack a period in one number, (year * base + period) / divisor, and what it may count.
_PACKINGS = [
    (1, 100, _BY_LETTER[""]),  # 202012
    (1, 10, [_HALVES, _THIRDS, _QUARTERS]),  # 20204
    (10, 10, [_HALVES, _THIRDS, _QUARTERS]),  # 2020.4
    (100, 100, [_MONTHS]),  # 2020.12
]


def _turns(years: Array, periods: Array, last: int) -> int:
    """Return how often the period ``last`` is followed by the first period of the next year."""
    keys = np.unique((100 * years + periods)[periods <= last])
    return int(((keys[:-1] % 100 == last) & (np.diff(keys) == 101 - last)).sum())


def _turns_of(division: Division, years: Array, periods: Array) -> int:
    """Return how often a year is seen to end as this division's do. One of weeks may have 52 or 53."""
    return max(_turns(years, periods, last) for last in {division.per_year, min(division.per_year, 52)})


def _stated(options: list[Division], periods: Array, frequency: Frequency | None) -> Division | None:
    """Return the division that a stated frequency picks, if any. With "QS", 2020-07 is still a month."""
    if frequency is not None and frequency.time_unit == "week" and _ISO in options:
        if not frequency.is_anchored or 0 in periods:
            return None
        return {"W-SAT": _MMWR, "W-SUN": _ISO}.get(frequency.offset.rule_code)
    if frequency is None or frequency.time_unit not in ("month", "year"):
        return None
    months = frequency.count * (12 if frequency.time_unit == "year" else 1)
    fitting = (each for each in options if each.per_year * months == 12 and periods.max() <= each.per_year)
    return next(fitting, _MONTHS if _MONTHS in options else None)


def _fits(division: Division, years: Array, periods: Array) -> bool:
    """Return whether a division has all the periods, but for slips that the turns of the year outweigh."""
    slips = (periods > division.per_year).sum()
    turns_for_a_slip = 1 if division is _MONTHS and slips == 1 else _SURE
    return bool(_turns(years, periods, division.per_year) >= slips * turns_for_a_slip)


def _faults_of_weeks(weeks: Division, years: Array, periods: Array) -> tuple[int, int]:
    """Count the weeks that do not exist, and the gaps that break a weekly or fortnightly beat."""
    starts = weeks.starts(years, periods)
    gaps = np.diff(np.unique(starts.dropna())) // _WEEK
    is_steady = len(gaps) > 0 and gaps.min() <= 2
    return starts.isna().sum(), (gaps != gaps.min()).sum() if is_steady else 0


def _coarsest(options: list[Division], years: Array, periods: Array, in_weeks: bool) -> Division:
    """Return the coarsest division that the numbers fit, or weeks if a step is stated ``in_weeks``."""
    weeks = [each for each in options if each.weekday is not None]
    weeks = [each for each in weeks if (each in _FROM_ZERO) == (0 in periods)] or weeks
    if not (weeks and in_weeks):
        for each in options:
            is_inferred = each.weekday is None and each is not _THIRDS  # thirds must be stated
            if is_inferred and _fits(each, years, periods):
                return each
    return min(weeks, key=lambda each: _faults_of_weeks(each, years, periods)) if weeks else options[-1]


def _if_they_are(rival: Division) -> Doubt:
    """Return the doubt that some periods are those of a rival division into whole months."""
    freq = "MS" if rival is _MONTHS else f"{12 // rival.per_year}MS"
    return Doubt(f"If they are {rival.name}, give freq={freq!r} (--freq).")


def _division(
    options: list[Division], years: Array, periods: Array, frequency: Frequency | None, spelling: Spelling
) -> tuple[Division, Doubt | None]:
    """Return what the numbers of some periods count, and a doubt if that is a guess."""
    if stated := _stated(options, periods, frequency):
        return stated, None
    in_weeks = frequency is not None and frequency.time_unit == "week"
    division = _coarsest(options, years, periods, in_weeks)
    if frequency is not None or len(options) == 1 or division is _MONTHS:
        return division, None
    could_be_thirds = _THIRDS in options and periods.max() == 3 and _turns_of(_THIRDS, years, periods)
    doubt = _if_they_are(_THIRDS) if could_be_thirds else None
    if _MONTHS in options:
        # The number in 2012-1 is a month, unless the years turn after another.
        has_week_zero = division in _FROM_ZERO and periods.max() >= 51
        if spelling != "packed" and not (_turns_of(division, years, periods) or has_week_zero):
            return _MONTHS, doubt
        if division.weekday is None and spelling == "padded":
            return _MONTHS, _if_they_are(division)
        if division.weekday is None:
            return division, _if_they_are(_MONTHS)
        if not _turns_of(division, years, periods) and _turns(years, periods, periods.max()):
            return division, Doubt(
                f"Each year ends with number {periods.max()}. If they are other periods, such as half "
                "months, write them as dates. If they are weeks, give freq='W' (--freq)."
            )
    if division is _MMWR and options[0] is not _MMWR and periods.max() < _MMWR.per_year:
        doubt = Doubt("They lack a week 53 that ISO weeks have. For ISO weeks, give freq='W-SUN' (--freq).")
    return division, doubt


def _scale(
    division: Division,
    years: Array,
    periods: Array,
    write: Callable[[int, int], Hashable],
    fiscal: bool = False,
) -> Scale:
    """Return the scale of some periods of years. ``write`` makes a label from a year and a period."""
    return Scale(
        division.starts(years, periods),
        lambda when: write(*division.locate(when)),
        f"fiscal {division.name}" if fiscal else division.name,
        (division.form,),
        are_periods=True,
        are_weeks=division.weekday is not None,
    )


def _written_like(example: re.Match[str], width: int, year: int, period: int) -> str:
    """Return a year and its period written like the example, with at least ``width`` digits in the period."""
    given = example.groupdict()
    numbers = {"year": year, "end": year + (int(given.get("end") or 0) - int(given["year"])) % 100}
    fields = {name: str(number)[-len(given[name]) :] for name, number in numbers.items() if given.get(name)}
    if given.get("period"):
        fields["period"] = f"{period:0{width}}"
    text = example.string
    for name in sorted(fields, key=example.start, reverse=True):
        text = text[: example.start(name)] + fields[name] + text[example.end(name) :]
    return text


def _spans(found: pd.DataFrame) -> pd.Series:
    """Return how many years after its first each label ends."""
    return (found["end"].replace("", "0").astype(int) - found["year"].astype(int)) % 100


def _fields(text: pd.Series, pattern: str) -> pd.DataFrame:
    """Return the fields of the labels that match a pattern and have its commonest letter. Others are ""."""
    found = text.str.extract(f"^{pattern}$", flags=re.IGNORECASE).dropna(subset="year")
    found = found.reindex(columns=_FIELDS).astype(object)
    found = found.where(found.notna(), "")
    if found.empty:
        return found
    found["letter"] = found["letter"].str[:1].str.lower()
    is_fiscal = (found["fiscal"] + found["end"]) != ""
    longest = np.where(found["year"].str.len() == 4, _LONGEST_SPAN, 1)
    fits = (found["end"] == "") | _spans(found).between(1, longest)
    if pattern == _SPAN_PATTERN:
        return found[is_fiscal & fits & ~found["year"].duplicated()]
    # Whether the weeks and months of a fiscal year are numbered from its start is not known.
    fits &= ~(is_fiscal & found["letter"].isin(["w", "e", "m"]))
    return found[fits & (found["letter"] == found["letter"].mode()[0])]


def _full_years(years: Array, fitted: Fitted | None) -> tuple[Array, int | None]:
    """Return years with four digits, and the first year that two digits mean if any had only two."""
    is_short = years < 100
    if not is_short.any():
        return years, None
    origin = (fitted and fitted.origin) or first_of_century(years)
    return np.where(is_short, in_century(years, origin), years), origin


def _have_uneven_spans(found: pd.DataFrame) -> bool:
    """Return whether the labels span several years, and not all as many: 1990-94 and 1995-2000."""
    spans = _spans(found)[found["end"] != ""]
    return bool(spans.nunique() > 1 and spans.median() > 1)


def _follow_another_calendar(division: Division, years: Array, periods: Array) -> bool:
    """Return whether the periods that a division lacks, if any, are meant and are no slip.

    A slip is alone, and leaves a hole among the others. A week 53 is always meant.
    """
    lacking = periods[division.starts(years, periods).isna()]
    keys = np.sort(100 * years + periods)
    has_hole = ((np.diff(keys) > 1) & (keys[1:] % 100 > 1)).any()
    is_slip = len(lacking) == 1 and has_hole
    are_odd_weeks = division.weekday is not None and (lacking == _ISO.per_year).all()
    return len(lacking) > 0 and bool(are_odd_weeks or not is_slip)


def _read_fields(
    text: pd.Series, pattern: str, found: pd.DataFrame, frequency: Frequency | None, fitted: Fitted | None
) -> Scale:
    """Return the scale of some labels, with NaT for those that were not ``found``."""
    years, origin = _full_years(found["year"].astype(int).to_numpy(), fitted)
    periods = found["period"].replace("", "1").astype(int).to_numpy()
    keys = 100 * years + periods
    letter = found["letter"].iloc[0]
    is_padded = found["period"].str.startswith("0").any() or found["period"].str.len().min() > 1
    options = [_WHOLE] if pattern == _SPAN_PATTERN else _options(letter, fitted)
    division, doubt = _division(options, years, periods, frequency, "padded" if is_padded else "bare")
    latest = re.fullmatch(pattern, text[found.index[keys.argmax()]], re.IGNORECASE)
    assert latest is not None
    is_fiscal = bool((found["fiscal"] != "").any() or (letter and (found["end"] != "").any()))
    write = partial(_written_like, latest, 2 if is_padded else 1)
    scale = replace(_scale(division, years, periods, write, is_fiscal), origin=origin, doubt=doubt)
    are_all_found = len(found) == len(text)
    if are_all_found and _have_uneven_spans(found):
        return replace(scale, values=pd.Index(years, dtype=float), are_ranks=True)
    if are_all_found and _follow_another_calendar(division, years, periods):
        return _in_order_only(scale, keys)
    scale = _with_split_weeks(scale, periods)
    return replace(scale, values=pd.DatetimeIndex(pd.Series(scale.values, found.index).reindex(text.index)))


def _options(letter: str, fitted: Fitted | None) -> list[Division]:
    """Return what the period of a label with this letter may count. New rows count what a fit's did."""
    options = _BY_LETTER[letter]
    if fitted is None:
        return options
    return [each for each in options if each.form in fitted.forms] or (options if letter else [_MONTHS])


def _in_order_only(scale: Scale, keys: Array) -> Scale:
    """Return the order of periods that are numbered by no known calendar, such as 13 to a year."""
    return replace(scale, values=pd.Index(keys, dtype=float), are_ranks=True, unknown=scale.values.isna())


def _with_split_weeks(scale: Scale, periods: Array) -> Scale:
    """Keep only the order of weeks if one has two labels, as the last of a year and week 0 of the next."""
    dates = pd.DatetimeIndex(scale.values)
    is_zero = (periods == 0) & dates.notna()
    if not dates[is_zero].isin(dates[~is_zero]).any():
        return scale
    text = "Week 0 is a part of the last week of the year before. Add their rows up to keep the calendar."
    dates = dates.where(~is_zero, dates + pd.Timedelta(seconds=1))
    return replace(scale, values=dates, are_ranks=True, doubt=Doubt(text))


def period_readings(text: pd.Series, frequency: Frequency | None, fitted: Fitted | None) -> list[Scale]:
    """Return each reading of some labels as periods, with NaT for those that it does not fit.

    There may be several: 2010-11 is a month, or a span of years that stands at the start of 2010.
    """
    matches = ((pattern, _fields(text, pattern)) for pattern in _PATTERNS)
    return [_read_fields(text, pattern, found, frequency, fitted) for pattern, found in matches if len(found)]


def _pack(divisor: int, base: int, year: int, period: int) -> float:
    whole = year * base + period
    return whole if divisor == 1 else whole / divisor


def _within_one_year(options: list[Division], divisor: int) -> list[Division]:
    """Return what packed numbers may count if they are all of one year, and no step is stated."""
    if divisor > 1:  # 2020.1 and 2020.2 may be plain numbers
        return []
    finest = [each for each in options if each.per_year >= _MONTHS.per_year]
    return finest or [_QUARTERS]  # 202001 and 202002 are its first months, and 20201 and 20202 quarters


def _count_weeks(keys: Array) -> bool:
    """Return whether numbers such as 202320 mostly go up by one, past the months but not past the weeks."""
    periods = keys % 100
    are_in_range = (periods > _MONTHS.per_year).sum() > 1 and periods.max() <= _ISO.per_year
    return bool(are_in_range and np.median(np.diff(np.sort(keys))) == 1)


def short_months(values: Array) -> Scale | None:
    """Return the months that numbers such as 2112 and 2201 stand for, if a year is seen to turn."""
    years, months = np.divmod(values.astype(np.int64), 100)
    if not (np.isin(years, range(100)).all() and np.isin(months, range(1, 13)).all()):
        return None
    years = in_century(years, 1969)
    scale = _scale(_MONTHS, years, months, lambda year, month: year % 100 * 100 + month)
    return scale if _turns(years, months, 12) else None


def unpacked(values: Array, frequency: Frequency | None) -> Scale | None:
    """Return the periods that numbers such as 202012, 2020.4 or 201920 stand for, or None if they are plain.

    Where the years are seen to turn, a few numbers that do not fit are NaT.
    """
    for divisor, base, options in _PACKINGS:
        whole = np.rint(np.clip(values * divisor, 0, 1e12)).astype(np.int64)
        years, periods = np.divmod(whole, base)
        fits = np.isclose(whole, values * divisor, rtol=0, atol=1e-6) & could_be_years(years)
        if (divisor, base) == (1, 100) and fits.all() and (periods == (years + 1) % 100).all():
            return _scale(_WHOLE, years, np.ones_like(years), lambda year, _: 100 * year + (year + 1) % 100)
        if not fits.any() or not np.ptp(periods[fits]):
            continue
        if divisor == 100 and fits.all() and _count_weeks(whole):
            options = _BY_LETTER["w"]
        elif not np.ptp(years[fits]) and frequency is None:
            options = _within_one_year(options, divisor)
        if not options:
            continue
        fits &= (periods > 0) | (_count_weeks(whole) and np.ptp(years) > 0)  # other numbers end in 00 too
        division, doubt = _division(options, years[fits], periods[fits], frequency, "packed")
        periods = np.where(fits, periods, -1)
        scale = _scale(division, np.where(fits, years, 2000), periods, partial(_pack, divisor, base))
        scale = replace(scale, doubt=doubt)
        unread = scale.values.isna()
        if not unread.any():
            return _with_split_weeks(scale, periods)
        if division.weekday is not None and fits.all() and (periods[unread] == _ISO.per_year).all():
            return _in_order_only(scale, whole)
        if _turns_of(division, years[fits], periods[fits]) >= unread.sum() and unread.mean() < _MOST_SLIPS:
            return scale
    return None
