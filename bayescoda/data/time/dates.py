"""Text as dates: each way in which it can be read, and the choice among those."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.data.time.periods import YEAR_SPAN, period_readings
from bayescoda.data.time.scales import NEAR, Doubt, Fitted, Frequency, Scale, first_of_century, in_century
from bayescoda.simplex.arrays import Array

OVERRIDE = (
    "Give the format with --time-format (in Python, time_format= of bc.lagged or bc.read_table), such as "
    "'%d/%m/%Y'."
)
NUMBER = r"[+\-]?\d+(?:[.,]\d+)?"  # with either decimal mark
_NAMED_MONTHS = ["%b %Y", "%b %y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b", "%Y %b %d", "%b"]
_RIVALS = {"%b %y": "%b %d", "%d %b %y": "%y %b %d"}  # two digits may be a year or a day
_SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%b %Y", "%B %Y", "%Y %b", "%Y %B", "%b-%Y", "%b-%y", "%b %y", "%d %b %Y", "%d %B %Y", "%d-%b-%y"),
    *("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%b", "%B", "%b %d"),
]
_OFFSET = r"^(.*\d:\d\d(?:\.\d+)?) ?(Z|[+\-]\d\d(?::?\d\d)?)$"
_GIVEN = "given"  # the form of text that was read by ``time_format``
_EVEN = 0.1  # the gaps' sd over their mean: months differ in length by less


@dataclass(frozen=True, eq=False)
class Labels:
    """The distinct labels of a column of times, and what else is known of them."""

    text: pd.Series
    rows: Array  # each row's place among them, with -1 for a blank and between units
    time_format: str | None
    frequency: Frequency | None
    fitted: Fitted | None = None  # for new rows, the forms and the origin of those that were fitted

    @property
    def are_numbers(self) -> bool:
        return bool(self.text.str.fullmatch(NUMBER).all())


def _parse(text: pd.Series, form: str) -> pd.DatetimeIndex:
    """Return text as dates in one format, in UTC if they have zones, with NaT where it does not fit."""
    try:
        return pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True)).tz_localize(
            None
        )
    except (ValueError, re.error) as error:
        raise InputError(f"time_format: {error}") from None


def _first_month(months: Array, rows: Array) -> int | None:
    """Return the month that begins dates without a year, or None if the units agree on no order."""
    present = np.unique(months)
    gaps = np.diff(present, prepend=present[-1] - 12)
    after_longest_gap = list(present[gaps == gaps.max()])
    if after_longest_gap == [present[0]]:
        return 1
    units = [pd.unique(months[own[own >= 0]]) for own in np.split(rows, np.flatnonzero(rows < 0))]
    fullest = max(units, key=len)
    orders = [(1, 1), (fullest[0], 1)]
    if fullest[-1] in after_longest_gap:  # the latest row may come first
        orders.append((fullest[-1], -1))
    for first, direction in orders:
        if all((direction * np.diff((unit - first) % 12) > 0).all() for unit in units):
            return int(first)
    return None


def _in_form(labels: Labels, text: pd.Series, form: str, name: str | None = None) -> Scale:
    """Return ``text`` as dates in one format, and settle the year where that leaves it open."""
    has_month_alone = bool(re.search("%[bBm]", form)) and not re.search("%[yYG]", form)
    # In a leap year, so that 29 February can be read.
    dates = _parse("2000 " + text, f"%Y {form}") if has_month_alone else _parse(text, form)

    def spell(when: pd.Timestamp) -> str:
        """Write a date in the first format that gives back the labels, or else in a plain one."""
        for each in filter(None, [labels.time_format, *_SPELLINGS]):
            if (
                dates[-1].strftime(each) == labels.text.iloc[-1]
                and (dates.strftime(each) == labels.text).all()
            ):
                return when.strftime(each)
        if not has_month_alone:
            return str(when).removesuffix(" 00:00:00")
        label = when.strftime(form)  # the year is made up, so it is not shown
        if labels.text.str.islower().all():
            return label.lower()
        return label.upper() if labels.text.str.isupper().all() else label

    scale = Scale(dates, spell, "dates", (name or form,))
    if dates.hasnans or not (has_month_alone or "%y" in form):
        return scale
    fitted = labels.fitted
    if has_month_alone:
        origin = (fitted.origin or 1) if fitted else _first_month(dates.month.to_numpy(), labels.rows)
        first = origin or 1
        dates = dates.where(dates.month >= first, dates + pd.DateOffset(years=1))
        if name or form != "%b %d":  # in 1900, where saved fits have them
            dates -= pd.DateOffset(years=100)
        scale = replace(scale, kind=f"months without a year, from {dates.min():%B}")
        if origin is None:
            guess = (
                "The rows do not show their order. If it is another, sort the rows by time or add the year."
            )
            scale = replace(scale, doubt=Doubt(guess, of_order=True))
    else:
        years = dates.year.to_numpy()
        origin = (fitted.origin or 1969) if fitted else first_of_century(years)
        shifts = in_century(years, origin) - years
        for shift in set(shifts) - {0}:
            dates = dates.where(shifts != shift, dates + pd.DateOffset(years=int(shift)))
        scale = replace(
            scale, kind=f"dates whose two-digit years are {dates.min().year} to {dates.max().year}"
        )
    return replace(scale, values=dates, origin=origin)


def _with_offsets(labels: Labels) -> list[Scale]:
    """Read ISO times that all end with an offset from UTC."""
    text = labels.text
    found = text.str.extract(_OFFSET)
    if found[0].isna().any():
        return []
    universal = _parse(text, "ISO8601")
    if universal.hasnans:
        return []
    zone = pd.Timestamp(text.iloc[universal.argmax()]).tz
    return [
        Scale(
            _parse(found[0], "ISO8601"),
            lambda when: str(when.tz_convert(zone) if when.tz else when.tz_localize(zone)),
            "dates",
            universal=universal,
            zone=str(zone) if found[1].nunique() == 1 else "",
        )
    ]


def _numeric_dates(labels: Labels) -> list[Scale]:
    """Read dates such as 03/04/2020 in each order of the day, the month and the year."""
    found = labels.text.str.extract(r"^(\d{1,2})[/.\-](\d{1,2})[/.\-](\d{4}|\d\d)(?:,? +(\d.*))?$")
    first, second, third, time_of_day = (found[k] for k in range(4))
    if first.isna().all():
        return []
    clock = pd.to_datetime("2000-01-01 " + time_of_day.fillna("0:00"), format="mixed", errors="coerce")
    plain = first + "/" + second + "/" + third + clock.dt.strftime(" %H:%M:%S").astype(object)
    is_short = third.str.len().median() == 2
    forms = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"] if is_short else ["%d/%m/%Y", "%m/%d/%Y"]
    return [_in_form(labels, plain, f"{form} %H:%M:%S") for form in forms]


def _named_months(labels: Labels) -> list[Scale]:
    """Read dates such as 3rd March 2020 in the format that fits most, and in its rival if it has one."""
    words = labels.text.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
    words = words.str.replace(r"[\s,\-/.]+", " ", regex=True)
    words = words.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r"\1", regex=True)
    best = min(_NAMED_MONTHS, key=lambda form: _parse(words, form).isna().sum())
    return [_in_form(labels, words, form) for form in filter(None, [best, _RIVALS.get(best)])]


def _readings(labels: Labels) -> Iterator[list[Scale]]:
    """Yield the rival readings of each family of spellings. A reading has NaT for a label that it misses."""
    text = labels.text
    if labels.time_format is not None:
        yield [_in_form(labels, text, labels.time_format, _GIVEN)]
    if labels.are_numbers:
        dotted_months = text.str.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d").all()
        if not dotted_months or not (labels.fitted or text.str.startswith("0").any()):
            return
    yield period_readings(text, labels.frequency, labels.fitted)
    yield _with_offsets(labels)
    yield _numeric_dates(labels)
    yield [_in_form(labels, text, "ISO8601")]
    yield _named_months(labels)


def _gaps(scale: Scale) -> Array:
    """Return the seconds between the distinct dates. A single date has one gap, of a second."""
    gaps = np.diff(np.unique(scale.values.to_numpy())) / np.timedelta64(1, "s")
    return gaps if len(gaps) else np.ones(1)


def _unevenness(scale: Scale) -> float:
    """Return the standard deviation of the gaps between the distinct dates, over their mean."""
    gaps = _gaps(scale)
    return float(gaps.std() / gaps.mean())


def ranks_of(scale: Scale) -> Array:
    """Return each label's place among the distinct times, counted from 0."""
    return pd.factorize(scale.values if scale.universal is None else scale.universal, sort=True)[0]


def _by_stated_step(readings: list[Scale], stated: Frequency | None) -> Scale | None:
    """Return the reading whose usual gap is the stated step, if only one has that."""
    if stated is None:
        return None
    spaced = [each for each in readings if abs(np.median(_gaps(each)) / stated.seconds - 1) < NEAR]
    return spaced[0] if len(spaced) == 1 else None


def _span_or_month(spans: Scale, months: Scale, text: pd.Series) -> Scale:
    """Read labels such as 2010-11 as spans of years if each ends in the next year, and else as months."""
    next_years = pd.DatetimeIndex(spans.values).year + 1
    return spans if (text.str[-2:].astype(int) == next_years % 100).all() else months


def _year_or_day(with_year: Scale, with_day: Scale, example: str) -> Scale:
    """Read the number in a label such as Mar 01 as a year, unless a day spaces the dates far more evenly."""
    unevenness = _unevenness(with_year)
    are_both_even = max(unevenness, _unevenness(with_day)) <= _EVEN
    if are_both_even and _gaps(with_year).min() > 2 * _gaps(with_day).min():
        text = f"If the number in {example} is a day, give freq='D' or 'W' (--freq), and if a year, 'YS'."
        return replace(with_year, doubt=Doubt(text))
    if unevenness <= _EVEN:
        return with_year
    chosen = with_day if unevenness > 2 * _unevenness(with_day) else with_year
    guess = Doubt(f"So {example} was read as {chosen.values[-1]:%Y-%m-%d}. {OVERRIDE}")
    return replace(chosen, doubt=chosen.doubt or guess)


def _day_or_month_first(readings: list[Scale], example: str) -> Scale:
    """Read dates such as 01/02/2020 as the first of each month over several years, or else as ambiguous."""
    first = readings[0]
    of_order = any((ranks_of(each) != ranks_of(first)).any() for each in readings)
    dates = [pd.DatetimeIndex(each.values) for each in readings]
    monthly = [k for k, each in enumerate(dates) if (each.day == 1).all() and each.year.nunique() > 1]
    if len(monthly) == 1:
        guess = f"Those such as {example} are taken for the first of each month. {OVERRIDE}"
        return replace(readings[monthly[0]], doubt=Doubt(guess, of_order))
    ways = "two ways, day first or month first, and the order differs" if of_order else "two ways"
    text = f"dates such as {example} can be read in {ways}. {OVERRIDE}"
    steps = [np.median(_gaps(each)) for each in readings]
    if max(steps) > 2 * min(steps):
        text += " Their step would settle it too, as freq='MS', 'YS' or 'D' (--freq)."
    return replace(first, doubt=Doubt(text, of_order, is_guess=False))


def _choose(readings: list[Scale], labels: Labels) -> Scale:
    """Return the reading that the fit, the stated step or the spacing favours; or else an ambiguous one."""
    fitted = labels.fitted
    readings = [each for each in readings if fitted and set(each.forms) & set(fitted.forms)] or readings
    readings = [each for each in readings if not each.are_ranks] or readings
    first = readings[0]
    if all(each.values.equals(first.values) for each in readings):
        return replace(first, forms=tuple(form for each in readings for form in each.forms))
    example = quote(labels.text.iloc[-1])
    if fitted is not None or len(labels.text) == 1:  # there is no spacing to go by
        text = f"dates such as {example} can be read in two ways. {OVERRIDE}"
        return replace(first, doubt=Doubt(text, is_guess=False))
    if (stated := _by_stated_step(readings, labels.frequency)) is not None:
        return stated
    if first.forms == (YEAR_SPAN,):
        return _span_or_month(first, readings[-1], labels.text)
    if first.forms[0] in _RIVALS:
        return _year_or_day(first, readings[1], example)
    return _day_or_month_first(readings, example)


def read_dates(labels: Labels) -> Scale | None:
    """Return text as dates. If no reading fits every label, return the best, with NaT, or else None."""
    best = None
    for readings in _readings(labels):
        if complete := [each for each in readings if not each.values.hasnans]:
            return _choose(complete, labels)
        for each in readings:
            if each.values.notna().sum() > (0 if best is None else best.values.notna().sum()):
                best = each
    return best


def read_numbered(text: pd.Series, words: str = r"\D*") -> Scale | None:
    """Return the numbers in labels such as wave 2 and wave 10, if the same ``words`` stand around them.

    A label without the commonest words is NaN.
    """
    found = text.str.extract(r"^(\D*)(\d+)(\D*)$").dropna()
    if found.empty:
        return None
    around = (found[0] + found[2]).str.lower()
    found = found[around == around.mode()[0]]
    if not re.fullmatch(words, around.mode()[0].strip(" _-.#")):
        return None
    numbers = found[1].astype(float)
    before, _, after = found.loc[numbers.idxmax()]
    width = found[1].str.len().min()
    values = pd.Index(numbers.reindex(text.index))
    return Scale(values, lambda value: f"{before}{round(value):0{width}}{after}", "numbered labels")
