"""A column of times as dates or as numbers, with the way back to its own spelling."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoda.files.times import MONTHS_IN, PERIODS, are_numbers, text_dates
from bayescoda.simplex.arrays import Array

_YEARS = (1000, 2300)  # numbers in this range are taken for years
_FORMS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%b %Y", "%B %Y", "%Y %b", "%Y %B", "%b-%Y", "%b-%y", "%b %y", "%d %b %Y", "%d %B %Y", "%d-%b-%y"),
    *("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%b", "%B"),
]


class Packing(NamedTuple):
    """A way to write a year and a part of it as one number: (year * base + part) / scale."""

    scale: int
    base: int
    kind: str  # of the part: a half, a quarter, a month or a week, by its first letter
    last: int  # the number of a year's last part

    def spell(self, when: pd.Timestamp) -> float:
        """Return the number that stands for a date."""
        year, part = _year_and_part(when, self.kind)
        whole = year * self.base + part
        return whole if self.scale == 1 else whole / self.scale


_PACKINGS = [
    Packing(1, 100, "h", 2),  # 202002
    Packing(1, 10, "h", 2),  # 20202
    Packing(10, 10, "h", 2),  # 2020.2
    Packing(1, 100, "q", 4),
    Packing(1, 10, "q", 4),
    Packing(10, 10, "q", 4),
    Packing(1, 100, "m", 12),
    Packing(1, 100, "w", 53),
    Packing(100, 100, "m", 12),  # 2020.12
]


@dataclass(frozen=True, eq=False)
class Dates:
    """Distinct times as dates. ``spell`` writes any date as the column would."""

    values: pd.DatetimeIndex
    spell: Callable[[pd.Timestamp], Hashable]


@dataclass(frozen=True, eq=False)
class Numbers:
    """Distinct times as numbers. ``spell`` writes any number as the column would."""

    values: Array
    spell: Callable[[float], Hashable]
    are_years: bool = False
    are_ranks: bool = False  # only their order is known


def _year_and_part(when: pd.Timestamp, kind: str) -> tuple[int, int]:
    """Return a date's year, and the number of its half, quarter, month or week."""
    if kind == "w":
        return when.isocalendar()[:2]
    return when.year, (when.month - 1) // MONTHS_IN.get(kind, 1) + 1


def _start_of(year: int, part: int, kind: str) -> pd.Timestamp:
    """Return the first day of a part of a year. This is the inverse of ``_year_and_part``."""
    if kind == "w":
        return pd.Timestamp.fromisocalendar(year, 1, 1) + pd.Timedelta(weeks=part - 1)
    return pd.Timestamp(year, (part - 1) * MONTHS_IN.get(kind, 1) + 1, 1)


def _like_period(example: re.Match[str], width: int, two_years: bool, when: pd.Timestamp) -> str:
    """Return a date written like the example, such as 2020 Q1, 2020-W05 or, with ``two_years``, 2019/20."""
    year, part = _year_and_part(when, example["kind"].lower())
    part = (year + 1) % 10**width if two_years else part
    text = example.string
    fields = {example.span("year"): str(year), example.span("part"): f"{part:0{width}}"}
    for (start, end), digits in sorted(fields.items(), reverse=True):
        text = text[:start] + digits + text[end:]
    return text


def _in_form(form: str, when: pd.Timestamp) -> str:
    return when.strftime(form)


def _iso(when: pd.Timestamp) -> str:
    return str(when).removesuffix(" 00:00:00")


def _spelling(text: pd.Series, dates: pd.Series, time_format: str | None) -> Callable[[pd.Timestamp], str]:
    """Return the first way to write dates that gives back every one of the labels, or else the ISO form."""
    ways: list[Callable[[pd.Timestamp], str]] = []
    for pattern in PERIODS:
        if example := re.fullmatch(pattern, text.iloc[-1], re.IGNORECASE):
            ways += [partial(_like_period, example, width, False) for width in (2, 1)]
            ways.append(partial(_like_period, example, len(example["part"]), True))
    ways += [partial(_in_form, form) for form in filter(None, [time_format, *_FORMS])]
    for way in ways:
        if all(way(when) == label for when, label in zip(dates, text, strict=True)):
            return way
    return _iso


def _unpacked(values: Array) -> Dates | None:
    """Return the dates that numbers such as 202012, 2020.12 or 20201231 stand for, if they all do."""
    for packing in _PACKINGS:
        scale, base, kind, last = packing
        whole = np.rint(values * scale)
        years, parts = np.divmod(whole, base)
        is_packed = np.allclose(whole, values * scale, rtol=0, atol=1e-6) and np.ptp(parts) > 0
        in_range = _could_all_be_years(years) and parts.min() >= 1 and parts.max() <= last
        # Within one year, decimals may be plain numbers, and halves or quarters may be a year's first months.
        needs_two_years = scale > 1 or last < base / 10 or last == 2
        if is_packed and in_range and (np.ptp(years) or not needs_two_years):
            starts = [_start_of(int(year), int(part), kind) for year, part in zip(years, parts, strict=True)]
            return Dates(pd.DatetimeIndex(starts), packing.spell)
    if _could_all_be_years(values / 10_000) and not (values % 1).any():
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        if days.notna().all():
            return Dates(days, lambda when: int(when.strftime("%Y%m%d")))
    return None


def _could_all_be_years(values: Array) -> bool:
    """Return whether every one of some numbers, which are known to be times, is in the range of years."""
    return bool(_YEARS[0] <= values.min() and values.max() <= _YEARS[1])


def _of_numbers(values: Array) -> Dates | Numbers:
    """Return the scale of times that are numbers, which may be packed dates or seasons."""
    years, ends = np.divmod(values, 100)
    if _could_all_be_years(years) and (ends == (years + 1) % 100).all():  # as 201920 for 2019/20
        return Numbers(years, lambda year: round(year) * 100 + round(year + 1) % 100, are_years=True)
    spell = partial(round, ndigits=8) if (values % 1).any() else round
    return _unpacked(values) or Numbers(values, spell, _could_all_be_years(values))


def _as_text(scale: Dates | Numbers) -> Dates | Numbers:
    """Return the scale with its labels written as text."""

    def spell(value: float | pd.Timestamp) -> str:
        return str(scale.spell(value))

    if isinstance(scale, Dates):
        return Dates(scale.values, spell)
    return Numbers(scale.values, spell, scale.are_years)


def _of_zoned(times: pd.Series) -> Dates:
    """Return the scale of times with a zone. Days are counted in local time, and hours in UTC."""
    zone = times.dt.tz
    universal = pd.DatetimeIndex(times.dt.tz_convert(None))
    if np.median(np.diff(universal)) < pd.Timedelta(hours=23):  # the shortest day, as the clocks change
        return Dates(universal, lambda when: when.tz_localize("UTC").tz_convert(zone))
    local = pd.DatetimeIndex(times.dt.tz_localize(None))
    return Dates(local, lambda when: when.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"))


def _of_numbered(text: pd.Series) -> Numbers | None:
    """Return the scale of labels that differ only in a number, such as "wave 2" and "wave 10"."""
    found = text.str.extract(r"^(\D*)(\d+)(\D*)$")
    if found[1].isna().any() or (found[0] + found[2]).str.lower().nunique() > 1:
        return None
    before = found[0].iloc[-1]
    after = found[2].iloc[-1]
    width = found[1].str.len().min()
    values = found[1].astype(float).to_numpy()
    return Numbers(
        values, lambda value: f"{before}{round(value):0{width}}{after}", _could_all_be_years(values)
    )


def _of_text(times: pd.Series, time_format: str | None) -> Dates | Numbers | None:
    """Return the scale of times that are text or objects, if they can be read as dates or numbers."""
    text = times.astype(str).str.strip()
    dates = text_dates(text, time_format, None, "time")
    if dates is None and are_numbers(text):
        return _as_text(_of_numbers(text.str.replace(",", ".").astype(float).to_numpy()))
    if dates is None:
        return _of_numbered(text)
    if dates.universal is not None:
        zone = pd.Timestamp(text.iloc[-1]).tz
        return _as_text(_of_zoned(dates.universal.dt.tz_localize("UTC").dt.tz_convert(zone)))
    values = pd.DatetimeIndex(dates.local)
    spell = _spelling(text, dates.local, time_format)
    if isinstance(times.iloc[0], date):
        return Dates(values, pd.Timestamp if isinstance(times.iloc[0], datetime) else pd.Timestamp.date)
    if times.dtype.kind in "iu" and spell is not _iso:
        return Dates(values, lambda when: int(spell(when)))
    return Dates(values, spell)


def _of_ranks(times: pd.Series, ranks: Array, names: list[Hashable]) -> Numbers:
    """Return the scale of times of which only the order is known. Later ones read "last + 1"."""

    def spell(rank: float) -> Hashable:
        return names[round(rank)] if rank < len(names) else f"{times.iloc[-1]} + {round(rank - ranks[-1])}"

    return Numbers(ranks.astype(float), spell, are_ranks=True)


def scale_of(times: pd.Series, time_format: str | None) -> Dates | Numbers:
    """Return some distinct, sorted times as dates or as numbers. Failing both, their ranks serve."""
    ranks = np.arange(len(times))
    names = list(times)
    if isinstance(times.dtype, pd.CategoricalDtype):
        if times.cat.ordered:
            ranks = times.cat.codes.to_numpy()
            names = list(times.cat.categories)
        times = pd.Series(list(times))
    times = times.infer_objects()
    found: Dates | Numbers | None
    if isinstance(times.dtype, pd.PeriodDtype):
        found = Dates(pd.DatetimeIndex(times.dt.start_time), partial(pd.Period, freq=times.dt.freq))
    elif isinstance(times.dtype, pd.DatetimeTZDtype):
        found = _of_zoned(times)
    elif times.dtype.kind == "M":
        found = Dates(pd.DatetimeIndex(times), pd.Timestamp)
    elif times.dtype.kind == "m":
        zero = pd.Timestamp(0)
        found = Dates(pd.DatetimeIndex(zero + times), lambda when: when - zero)
    elif times.dtype.kind in "fiu" and time_format is None:
        found = _of_numbers(times.to_numpy(float))
    else:
        found = _of_text(times, time_format)
    in_order = found is not None and pd.Index(found.values).is_monotonic_increasing
    return found if found is not None and in_order else _of_ranks(times, ranks, names)
