"""A column of times, of any type, as the scale of its distinct labels."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.time.dates import NUMBER, OVERRIDE, Labels, ranks_of, read_dates, read_numbered
from bayescoda.data.time.periods import short_months, unpacked
from bayescoda.data.time.scales import YEARS, Doubt, Frequency, Scale
from bayescoda.files.cells import MISSING, TEXT
from bayescoda.files.years import could_be_years, look_like_years
from bayescoda.simplex.arrays import Array

_MOST_READ = 0.5  # if over this share of the labels read in one way, the others are taken for slips
_MOST_PACKED = 0.9  # the same for numbers such as 20201231, which may also be plain


def distinct_text(column: pd.Series) -> tuple[Array, pd.Series]:
    """Return each row's place among the distinct cells, which is -1 for a blank; and those cells."""
    text = column.astype(object).astype(TEXT).str.strip()
    codes, distinct = pd.factorize(text.mask(column.isna() | text.str.lower().isin(MISSING)))
    return codes, pd.Series(distinct, dtype=object)


def in_rows(column: pd.Series, rows: Array) -> str:
    """Name some cells of a column and their rows, as in "'2023-02-30' in row 10"."""
    cells = column[rows]
    return f"{listing(cells.unique(), 3)} in row{'s' * (len(cells) > 1)} {listing(cells.index, 5)}"


def refuse_slips(column: pd.Series, codes: Array, scale: Scale | None, role: str) -> None:
    """Refuse the labels that a scale misses, if it reads most of them.

    A period that the calendar lacks, such as 2019-13, is missed too if most units of a panel do without it.
    """
    if scale is None:
        return
    missed = scale.values.isna()
    if scale.unknown is not None and not scale.are_weeks:
        rows = np.bincount(codes[codes >= 0])
        missed = scale.unknown & (2 * rows[scale.unknown].max() <= np.median(rows))
    if missed.any() and 1 - missed.mean() > _MOST_READ:
        unread = np.append(missed, False)[codes]
        raise InputError(
            f"{role}: cannot read {in_rows(column, unread)} of column {quote(column.name)}, whose other "
            f"cells are {scale.kind}. Correct the time, or leave the row out."
        )


def refuse_ambiguous(scale: Scale, role: str) -> None:
    """Refuse times that have two readings, of which neither is likelier."""
    if scale.doubt is not None and scale.is_ambiguous:
        raise InputError(f"{role}: {scale.doubt.text}")


def guess_notes(scale: Scale, role: str) -> list[Note]:
    """Return a note on how some times were read, if that was a guess."""
    if scale.doubt is None or scale.is_ambiguous:
        return []
    return [Note("guessed_reading", f"{role}: the times were read as {scale.kind}. {scale.doubt.text}")]


def typed_dates(times: pd.Series) -> Scale | None:
    """Return the scale of times whose type is that of dates, periods or durations, or None for any other."""
    if isinstance(times.dtype, pd.PeriodDtype):
        return Scale(pd.DatetimeIndex(times.dt.start_time), partial(pd.Period, freq=times.dt.freq), "periods")
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        zone = times.dt.tz

        def spell(when: pd.Timestamp) -> pd.Timestamp:
            if when.tz:
                return when.tz_convert(zone)
            return when.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")

        dates = pd.DatetimeIndex(times)
        return Scale(
            dates.tz_localize(None), spell, "dates", universal=dates.tz_convert(None), zone=str(zone)
        )
    if isinstance(times.dtype, np.dtype) and times.dtype.kind == "M":
        return Scale(pd.DatetimeIndex(times), pd.Timestamp, "dates")
    if times.dtype.kind == "m":
        zero = pd.Timestamp(0)
        return Scale(pd.DatetimeIndex(zero + times), lambda when: when - zero, "durations")
    return None


def _of_numbers(values: Array, frequency: Frequency | None) -> Scale:
    """Return the scale of times that are numbers, which may be packed dates or periods."""
    if np.isinf(values).any():
        return Scale(pd.Index(values).where(np.isfinite(values)), str, "numbers")
    if (periods := unpacked(values, frequency)) is not None:
        return periods
    are_whole = not (values % 1).any()
    if are_whole and could_be_years(values / 10_000).mean() >= _MOST_PACKED:
        days = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        if days.notna().mean() >= _MOST_PACKED and (not days.hasnans or days.month.nunique() > 1):
            return Scale(days, lambda when: int(when.strftime("%Y%m%d")), "dates")
    time_unit = frequency and frequency.time_unit
    months = short_months(values) if are_whole else None
    if months is not None and time_unit == "month":
        return months
    doubt = None
    if months is not None and frequency is None:
        doubt = Doubt("If they are months, as 2112 is December 2021, give freq='MS' (--freq).")
    are_years = bool(could_be_years(values).all())
    if are_whole and time_unit not in (None, "year"):  # they count the stated steps, but 2020 is no month
        are_years = time_unit == "month" and bool(look_like_years(values).all())
    spell = round if are_whole else partial(round, ndigits=8)
    return Scale(pd.Index(values), spell, YEARS if are_years else "numbers", doubt=doubt)


def _of_text(labels: Labels, cells: pd.Series) -> Scale | None:
    """Return the scale that reads most of some labels. ``cells`` are the same, in their own types."""
    text = labels.text
    dates = read_dates(labels)
    if labels.time_format is not None or (dates is not None and not dates.values.hasnans):
        if dates is None or dates.values.hasnans:
            return dates
        if all(isinstance(cell, date) for cell in cells) and dates.zone is None:
            # A workbook gives midnight as a date, among datetimes.
            has_hours = any(isinstance(cell, datetime) for cell in cells)
            return replace(dates, spell=pd.Timestamp if has_hours else pd.Timestamp.date)
        if cells.dtype.kind in "iu":
            return replace(dates, spell=lambda when: int(s) if (s := str(dates.spell(when))).isdigit() else s)
        return dates
    numbers = text.str.replace(",", ".").where(text.str.fullmatch(NUMBER)).astype(float).to_numpy()
    if not labels.are_numbers:
        rivals = [Scale(pd.Index(numbers), str, "numbers"), dates, read_numbered(text)]
        return max(filter(None, rivals), key=lambda each: each.values.notna().sum())
    if text.str.fullmatch(r"\d{4}\.1[0-2]").any() and text.str.fullmatch(r"\d{4}\.[2-9]").any():
        raise InputError(f"time: 2020.10 could be a decimal year or a month. {OVERRIDE}")
    scale = _of_numbers(numbers, labels.frequency)
    has_hundredths = scale.are_periods and text.str.fullmatch(r"\d{4}\.\d\d").all()
    return replace(scale, spell=lambda value: format(scale.spell(value), ".2f" if has_hundredths else ""))


def _of_order(places: Array, names: list[Hashable]) -> Scale:
    """Return the scale of times of which only the places among ``names`` are known."""
    last = int(places.max())

    def spell(place: float) -> Hashable:
        return names[round(place)] if place < len(names) else f"{names[last]} + {round(place - last)}"

    return Scale(pd.Index(places, dtype=float), spell, "labels that give only an order", are_ranks=True)


def _unit_by_unit(codes: Array, units: Array) -> Array:
    """Return the rows' codes with each unit's together, in their own order, and -1 between units."""
    order = np.argsort(units, kind="stable")
    return np.insert(codes[order], np.flatnonzero(np.diff(units[order])) + 1, -1)


def _agree(scale: Scale, places: Array) -> bool:
    """Return whether a scale puts its labels in the order of their ``places``."""
    return bool((np.diff(ranks_of(scale)[np.argsort(places)]) > 0).all())


def read_scale(
    column: pd.Series, units: Array, time_format: str | None, frequency: Frequency | None
) -> tuple[Scale, Array]:
    """Return the scale of a column's distinct labels, and each row's place among those.

    Refuse a blank, a label that cannot be read, and labels whose order is not known.
    """
    if isinstance(column.dtype, pd.IntervalDtype):
        column = column.astype(pd.CategoricalDtype(ordered=True))
    has_text = column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)
    is_text = has_text or time_format is not None
    codes, text = distinct_text(column) if is_text else (pd.factorize(column)[0], pd.Series())
    if (codes < 0).any():
        raise InputError(
            f"time: column {quote(column.name)} is empty in rows {listing(column.index[codes < 0])}."
        )
    distinct = column.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    cells = distinct.astype(object).infer_objects() if has_text else distinct
    scale = typed_dates(cells)
    if scale is None and cells.dtype.kind in "fiub" and time_format is None:
        scale = _of_numbers(cells.to_numpy(float), frequency)
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    places = distinct.cat.codes.to_numpy() if is_ordered else None
    if scale is None:
        rows = _unit_by_unit(codes, units) if places is None else np.argsort(places)
        text = text if is_text else distinct_text(cells)[1]
        scale = _of_text(Labels(text, rows, time_format, frequency), cells)
    if places is not None:  # the categories' order holds, and labels that agree with it give the gaps
        if scale is not None and not (scale.values.hasnans or scale.are_ranks) and _agree(scale, places):
            return replace(scale, doubt=scale.doubt and scale.doubt._replace(of_order=False)), codes
        return _of_order(places, list(column.cat.categories)), codes
    refuse_slips(column, codes, scale, "time")
    if scale is None or scale.values.hasnans:
        raise InputError(
            f"time: cannot read all of column {quote(column.name)} ({listing(cells, 5)}) as times "
            f"of one kind. {OVERRIDE}"
        )
    if scale.doubt is not None and scale.doubt.of_order:
        refuse_ambiguous(scale, "time")
    if not (scale.are_ranks or scale.is_ambiguous):
        return scale, codes
    ranks = ranks_of(scale)
    order = _of_order(ranks, list(cells.iloc[np.unique(ranks, return_index=True)[1]]))
    doubt = scale.doubt if scale.is_ambiguous or scale.unknown is None else None
    if scale.unknown is not None and doubt is None:
        missing = in_rows(column, scale.unknown[codes])
        doubt = Doubt(f"That is because {scale.kind} have no {missing}.", of_order=True)
    return replace(order, unknown=scale.unknown, doubt=doubt), codes
