"""Labels that name a year or a numbered part of one: 2020Q1, FY2020, 2019/20, 2020-W05, 2012-1, 202012."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoda.data.time.scales import Fitted, Frequency, Scale, could_be_years, first_of_century, in_century
from bayescoda.simplex.arrays import Array

SEASON = "season"  # the form of 2019/20
# A year may have two digits beside FY or Q, and in 19/20.
_YEAR = r"(?P<year>\d{4}|(?:(?<=FY)|(?<=FY )|(?<=Q)|(?<=Q\d[ \-/]))\d\d|\d\d(?=Q|/\d\d))"
_YEARS = rf"(?P<fiscal>FY ?)?{_YEAR}(?:[\-/–](?P<end>\d{{4}}|\d\d))?"
_PART = r"(?P<letter>[qtmhs]|e?w(?:k|eek)?) ?(?P<part>\d{1,2})"
_PATTERNS = [
    _YEARS,
    rf"{_YEARS}[ \-/._]?{_PART}",
    rf"{_PART}[ \-/._]?{_YEARS}",
    rf"(?P<part>\d)(?P<letter>[qth])[ \-/._]?{_YEARS}",
    r"(?P<part>\d{1,2})[\-/.](?P<year>\d{4})",
    r"(?P<year>\d{4})[\-/–](?P<part>\d{1,2})",
]
_FIELDS = ["fiscal", "year", "end", "letter", "part"]
_WEEK = np.timedelta64(7, "D")
_LONGEST_SPAN = 25  # years, of a label such as 2010-14
_MOST_SLIPS = 0.2  # of some numbers: if more fit no period, they are all plain
_SURE = 3  # so many turns of the year show how many parts it has, against one label that says otherwise


class Division(NamedTuple):
    """A way to divide a year into numbered parts."""

    name: str
    form: str  # as fits save it
    parts: int  # the most that a year has
    weekday: int | None = None  # on which a week begins, from Monday as 0

    def starts(self, years: Array, parts: Array) -> pd.DatetimeIndex:
        """Return the first day of each part, or NaT if its year has no such part."""
        if self.weekday is None:
            months = 12 * (years - 1970) + (parts - 1) * (12 // self.parts)
            days = months.astype("datetime64[M]").astype("datetime64[D]")
            exists = parts <= self.parts
        else:
            days = self._first_week(years) + _WEEK * (parts - 1)
            exists = days < self._first_week(years + 1)
        return pd.DatetimeIndex(days.astype("datetime64[s]")).where(exists & (parts >= 1))

    def _first_week(self, years: Array) -> Array:
        """Return the first day of each year's first week, which is the one that holds 4 January."""
        fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + np.timedelta64(3, "D")
        return np.busday_offset(fourth, 0, "backward", [day == self.weekday for day in range(7)])

    def locate(self, when: pd.Timestamp) -> tuple[int, int]:
        """Return the year and the part that hold a date. This is the inverse of ``starts``."""
        if self.weekday is None:
            return when.year, (when.month - 1) * self.parts // 12 + 1
        middle = when + pd.Timedelta(days=3 - (when.day_of_week - self.weekday) % 7)
        return middle.year, (middle.day_of_year - 1) // 7 + 1


_WHOLE = Division("years", SEASON, 1)
_HALVES = Division("half years", "halves", 2)
_THIRDS = Division("thirds of a year", "thirds", 3)
_QUARTERS = Division("quarters", "quarters", 4)
_MONTHS = Division("months", "%Y %m", 12)
_ISO = Division("ISO weeks", "%G %V %u", 53, weekday=0)
_MMWR = Division("epidemiological (MMWR) weeks", "MMWR", 53, weekday=6)
_BY_LETTER = {"q": [_QUARTERS], "t": [_THIRDS, _QUARTERS], "h": [_HALVES], "s": [_HALVES], "m": [_MONTHS]}
_BY_LETTER |= {
    "w": [_ISO, _MMWR],
    "e": [_MMWR, _ISO],
    "": [_HALVES, _THIRDS, _QUARTERS, _MONTHS, _ISO, _MMWR],
}
# Ways to write a year and its part as one number, (year * base + part) / scale, and what the part may be.
_PACKINGS = [
    (1, 100, _BY_LETTER[""]),  # 202012
    (1, 10, [_HALVES, _THIRDS, _QUARTERS]),  # 20204
    (10, 10, [_HALVES, _THIRDS, _QUARTERS]),  # 2020.4
    (100, 100, [_MONTHS]),  # 2020.12
]


def _turns(years: Array, parts: Array, last: int) -> int:
    """Return how often the part ``last`` is followed by the first part of the next year."""
    keys = np.unique((100 * years + parts)[parts <= last])
    return int(((keys[:-1] % 100 == last) & (np.diff(keys) == 101 - last)).sum())


def _turns_of(division: Division, years: Array, parts: Array) -> int:
    """Return how often a year is seen to end as this division's do. One of weeks may have 52 or 53."""
    return max(_turns(years, parts, last) for last in {division.parts, min(division.parts, 52)})


def _stated(options: list[Division], parts: Array, frequency: Frequency | None) -> Division | None:
    """Return the division that a stated frequency picks, if any. With "QS", 2020-07 is still a month."""
    if frequency is not None and frequency.unit == "week" and _ISO in options:
        if not frequency.is_anchored:
            return None
        return {"W-SAT": _MMWR, "W-SUN": _ISO}.get(frequency.offset.rule_code)
    if frequency is None or frequency.unit not in ("month", "year"):
        return None
    months = frequency.count * (12 if frequency.unit == "year" else 1)
    fitting = (each for each in options if each.parts * months == 12 and parts.max() <= each.parts)
    return next(fitting, _MONTHS if _MONTHS in options else None)


def _division(options: list[Division], years: Array, parts: Array, frequency: Frequency | None) -> Division:
    """Return the stated division, or else the coarsest that the numbers fit, but for a slip or two."""
    if stated := _stated(options, parts, frequency):
        return stated
    weeks = [each for each in options if each.weekday is not None]
    for each in options if not (weeks and frequency and frequency.unit == "week") else []:
        beyond = (parts > each.parts).sum()
        turns = _turns(years, parts, each.parts)
        if each is _THIRDS:  # one missing fourth quarter does not make thirds
            is_shown = turns >= 2 and not beyond
        else:
            is_shown = turns >= beyond * (1 if each is _MONTHS and beyond == 1 else _SURE)
        if is_shown and each.weekday is None:
            return each

    def faults(each: Division) -> tuple[int, int]:
        """Count the weeks that do not exist, and the gaps that break a weekly or fortnightly beat."""
        starts = each.starts(years, parts)
        gaps = np.diff(np.unique(starts.dropna())) // _WEEK
        is_steady = len(gaps) > 0 and gaps.min() <= 2
        return starts.isna().sum(), (gaps != gaps.min()).sum() if is_steady else 0

    return min(weeks, key=faults) if weeks else options[-1]


def _scale(
    division: Division,
    years: Array,
    parts: Array,
    write: Callable[[int, int], Hashable],
    fiscal: bool = False,
) -> Scale:
    """Return the scale of some parts of years. ``write`` makes a label from a year and a part."""
    return Scale(
        division.starts(years, parts),
        lambda when: write(*division.locate(when)),
        f"fiscal {division.name}" if fiscal else division.name,
        (division.form,),
        are_periods=True,
    )


def _written_like(example: re.Match[str], width: int, year: int, part: int) -> str:
    """Return a year and its part written like the example, with at least ``width`` digits in the part."""
    given = example.groupdict()
    numbers = {"year": year, "end": year + (int(given.get("end") or 0) - int(given["year"])) % 100}
    fields = {name: str(number)[-len(given[name]) :] for name, number in numbers.items() if given.get(name)}
    if given.get("part"):
        fields["part"] = f"{part:0{width}}"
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
    if pattern == _YEARS:
        return found[is_fiscal & fits & ~found["year"].duplicated()]
    # Whether the weeks and months of a fiscal year are numbered from its start is not known.
    fits &= ~(is_fiscal & found["letter"].isin(["w", "e", "m"]))
    return found[fits & (found["letter"] == found["letter"].mode()[0])]


def _read_fields(
    text: pd.Series, pattern: str, found: pd.DataFrame, frequency: Frequency | None, fitted: Fitted | None
) -> Scale:
    """Return the scale of the labels that were ``found``."""
    years = found["year"].astype(int).to_numpy()
    parts = found["part"].replace("", "1").astype(int).to_numpy()
    origin = None
    if (is_short := years < 100).any():
        origin = (fitted and fitted.origin) or first_of_century(years)
        years = np.where(is_short, in_century(years, origin), years)
    letter = found["letter"].iloc[0]
    is_padded = bool(found["part"].str.startswith("0").any() or found["part"].str.len().min() > 1)
    division = _WHOLE
    guess = None
    if pattern != _YEARS:
        division, guess = _guessed_division(_options(letter, fitted), years, parts, frequency, is_padded)
    example = re.fullmatch(pattern, text[found.index[np.argmax(100 * years + parts)]], re.IGNORECASE)
    assert example is not None
    is_fiscal = bool((found["fiscal"] != "").any() or (letter and (found["end"] != "").any()))
    write = partial(_written_like, example, 2 if is_padded else 1)
    scale = replace(_scale(division, years, parts, write, is_fiscal), origin=origin, guess=guess)
    spans = _spans(found)[found["end"] != ""]
    if len(found) == len(text) and spans.nunique() > 1 and spans.median() > 1:  # as 1990-94 and 1995-2000
        return replace(scale, values=pd.Index(years, dtype=float), are_ranks=True)
    unread = scale.values.isna()
    # A slip leaves a hole among the others, and a part that the calendar lacks does not.
    keys = np.sort(100 * years + parts)
    is_slip = unread.sum() == 1 and ((np.diff(keys) > 1) & (keys[1:] % 100 > 1)).any()
    are_odd_weeks = division.weekday is not None and np.isin(parts[unread], (0, _ISO.parts)).all()
    if unread.any() and len(found) == len(text) and (are_odd_weeks or not is_slip):
        return _in_order_only(scale, 100 * years + parts)
    return replace(scale, values=pd.DatetimeIndex(pd.Series(scale.values, found.index).reindex(text.index)))


def _options(letter: str, fitted: Fitted | None) -> list[Division]:
    """Return what the part of a label with this letter may count. New rows count what a fit's did."""
    options = _BY_LETTER[letter]
    if fitted is None:
        return options
    usual = [each for each in options if each is not _THIRDS] if letter else [_MONTHS]
    return [each for each in options if each.form in fitted.forms] or usual


def _guessed_division(
    options: list[Division], years: Array, parts: Array, frequency: Frequency | None, is_padded: bool
) -> tuple[Division, str | None]:
    """Return what the parts of some labels count, and a sentence if that is a guess."""
    division = _division(options, years, parts, frequency)
    if frequency is not None or len(options) == 1 or division is _MONTHS:
        return division, None
    if _MONTHS in options:  # the number in 2012-1 is a month, unless the years turn after another
        if not _turns_of(division, years, parts):
            return _MONTHS, None
        if division.weekday is None and is_padded:
            return _MONTHS, f"If they are {division.name}, give freq='{12 // division.parts}MS' (--freq)."
        if division.weekday is None:
            return division, "If they are months, give freq='MS' (--freq)."
    if division is _MMWR and options[0] is not _MMWR and parts.max() < _MMWR.parts:
        return division, "They lack a week 53 that ISO weeks have. For ISO weeks, give freq='W-SUN' (--freq)."
    return division, None


def _in_order_only(scale: Scale, keys: Array) -> Scale:
    """Return the order of periods that are numbered by no known calendar, such as 13 to a year."""
    return replace(scale, values=pd.Index(keys, dtype=float), are_ranks=True, unknown=scale.values.isna())


def period_readings(text: pd.Series, frequency: Frequency | None, fitted: Fitted | None) -> list[Scale]:
    """Return each reading of some labels as periods, with NaT for those that it does not fit.

    There may be several: 2010-11 is a month, or a season that stands at the start of 2010.
    """
    matches = ((pattern, _fields(text, pattern)) for pattern in _PATTERNS)
    return [_read_fields(text, pattern, found, frequency, fitted) for pattern, found in matches if len(found)]


def _pack(scale: int, base: int, year: int, part: int) -> float:
    whole = year * base + part
    return whole if scale == 1 else whole / scale


def unpacked(values: Array, frequency: Frequency | None) -> Scale | None:
    """Return the periods that numbers such as 202012, 2020.4 or 201920 stand for, or None if they are plain.

    Where the years are seen to turn, a few numbers that do not fit are NaT.
    """
    for scale, base, options in _PACKINGS:
        whole = np.rint(np.clip(values * scale, 0, 1e12)).astype(np.int64)
        years, parts = np.divmod(whole, base)
        fits = np.isclose(whole, values * scale, rtol=0, atol=1e-6) & could_be_years(years)
        if (scale, base) == (1, 100) and fits.all() and (parts == (years + 1) % 100).all():
            return _scale(_WHOLE, years, np.ones_like(years), lambda year, _: 100 * year + (year + 1) % 100)
        if not fits.any() or not np.ptp(parts[fits]):
            continue
        if not np.ptp(years[fits]) and frequency is None:
            # Within one year, decimals may be plain numbers, and halves or quarters may be its first months.
            options = [] if scale > 1 else options[3:] or [_QUARTERS]
        if not options:
            continue
        division = _division(options, years[fits], parts[fits], frequency)
        found = _scale(division, np.where(fits, years, 2000), parts * fits, partial(_pack, scale, base))
        unread = found.values.isna()
        if not unread.any():
            return found
        if division.weekday is not None and fits.all() and (parts[unread] == _ISO.parts).all():
            return _in_order_only(found, whole)
        if _turns_of(division, years[fits], parts[fits]) >= unread.sum() and unread.mean() < _MOST_SLIPS:
            return found
    return None
