"""Putting a column of times in order, however they are spelled."""

import re

import numpy as np
import pandas as pd

from bayescoda.errors import InputError, listing, quote
from bayescoda.files.cells import MISSING, TEXT
from bayescoda.simplex.arrays import Array

_YEAR = r"(?P<year>\d{4})"
_PERIODS = [  # a year and a numbered part of it: 2020Q1, Q1 2020, 2020M10, 2020-W05, 10/2020, 2019/20
    rf"{_YEAR}[ \-/._]?(?P<kind>[qtmwhs])(?P<part>\d{{1,2}})",
    rf"(?P<kind>[qtmwhs])(?P<part>\d{{1,2}})[ \-/._]?{_YEAR}",
    rf"(?P<part>\d)(?P<kind>[qth])[ \-/._]?{_YEAR}",
    rf"(?P<part>\d{{1,2}})(?P<kind>[\-/.]){_YEAR}",
    rf"{_YEAR}(?P<kind>[\-/–])(?P<part>\d{{1,2}}|\d{{4}})",
]
_NAMED_MONTHS = ["%b %Y", "%b %y", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b", "%Y %b %d", "%b"]
_OVERRIDE = "Give the format with --time-format (in Python, time_format=), such as '%d/%m/%Y'."


def _dates(text: pd.Series, form: str) -> Array | None:
    parsed = pd.to_datetime(text, format=form, errors="coerce", utc=True)
    return None if parsed.isna().any() else parsed.astype("int64").to_numpy()


def _ranks(keys: Array) -> Array:
    return np.unique(keys, return_inverse=True)[1]


def _numeric_dates(text: pd.Series) -> Array | None:
    """Dates such as 03/04/2020, which are an error if the day and the month could swap the order."""
    pieces = text.str.extract(r"^(\d{1,2})[/.\-](\d{1,2})[/.\-](\d{4}|\d\d)(?:,? +(\d.*))?$")
    if pieces[0].isna().any():
        return None
    clock = pd.to_datetime("2000-01-01 " + pieces[3].fillna("0:00"), format="mixed", errors="coerce")
    plain = pieces[0] + "/" + pieces[1] + "/" + pieces[2] + clock.dt.strftime(" %H:%M:%S")
    short = (pieces[2].str.len() == 2).all()
    forms = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"] if short else ["%d/%m/%Y", "%m/%d/%Y"]
    readings = [keys for form in forms if (keys := _dates(plain, f"{form} %H:%M:%S")) is not None]
    if any((_ranks(keys) != _ranks(readings[0])).any() for keys in readings):
        raise InputError(
            f"time: dates such as {quote(text.iloc[0])} can be read day first or month first, "
            f"and the order differs. {_OVERRIDE}"
        )
    return readings[0] if readings else None


def _text_keys(text: pd.Series) -> Array | None:
    for pattern in _PERIODS:
        found = text.str.extract(f"^{pattern}$", flags=re.IGNORECASE)
        if found["year"].notna().all() and found["kind"].str.lower().nunique() == 1:
            return found["year"].astype(int).to_numpy() * 10_000 + found["part"].astype(int).to_numpy()
    if text.str.fullmatch(r"[+\-]?\d+([.,]\d+)?").all():
        if text.str.fullmatch(r"\d{4}\.1[0-2]").any() and text.str.fullmatch(r"\d{4}\.[2-9]").any():
            raise InputError(f"time: 2020.10 could be a decimal year or a month. {_OVERRIDE}")
        return text.str.replace(",", ".").astype(float).to_numpy()
    if (keys := _numeric_dates(text)) is not None or (keys := _dates(text, "ISO8601")) is not None:
        return keys
    words = (
        text.astype(object)
        .str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)
        .str.replace(r"[\s,\-/.]+", " ", regex=True)
    )
    words = words.str.replace(r"([A-Za-z]{3})[A-Za-z]*", r"\1", regex=True)
    for form in _NAMED_MONTHS:
        if (keys := _dates(words, form)) is not None:
            return keys
    numbered = text.str.extract(r"^(\D*)(\d+)(\D*)$")  # wave 2, wave 10
    if numbered[1].notna().all() and (numbered[0] + numbered[2]).str.lower().nunique() == 1:
        return numbered[1].astype(float).to_numpy()
    return None


def time_steps(column: pd.Series, time_format: str | None = None) -> Array:
    """Each row's place among the distinct times, counted from 0."""
    blank = column.isna() | column.astype(TEXT).str.strip().str.lower().isin(MISSING)
    if blank.any():
        raise InputError(
            f"time: column {quote(column.name)} is empty in rows {listing(column.index[blank])}."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return _ranks(column.cat.codes.to_numpy())
        column = column.astype(object)
    if time_format is None and column.dtype != object and not pd.api.types.is_string_dtype(column):
        return pd.factorize(column, sort=True)[0]
    codes, distinct = pd.factorize(column.astype(TEXT).str.strip())
    text = pd.Series(distinct)
    try:
        keys = _text_keys(text) if time_format is None else _dates(text, time_format)
    except (ValueError, re.error) as error:
        raise error if isinstance(error, InputError) else InputError(f"time_format: {error}") from None
    if keys is None:
        raise InputError(
            f"time: cannot read all of column {quote(column.name)} ({listing(text, 5)}) as times "
            f"of one kind. {_OVERRIDE}"
        )
    return _ranks(keys)[codes]
