"""Which numbers are taken for years, or for times that begin with one.

A column that was named as the time gets the benefit of the doubt. Any other may hold amounts, such as 20241,
so it must meet stricter rules.
"""

import pandas as pd

from bayescoda.simplex.arrays import Array

YEARS = (1000, 2300)  # among numbers that are known to be times
_RECENT_YEARS = (1800, 2100)  # among numbers that may be amounts
# What follows the year in 202012, 20201231 or 2020.12, when it is written with two decimals.
_MONTH_OR_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?\.0+|\.(0[1-9]|1[0-2])"


def could_be_years(times: Array) -> Array:
    """Return which of some numbers, which are known to be times, are in the range of years."""
    return (YEARS[0] <= times) & (times <= YEARS[1])


def look_like_years(numbers: Array) -> Array:
    """Return which of some numbers, which may be amounts, are in the range of recent years."""
    return (_RECENT_YEARS[0] <= numbers) & (numbers <= _RECENT_YEARS[1])


def begin_with_years(texts: pd.Series, rest: str = r"\d{0,4}|\.\d+") -> bool:
    """Return whether each text is a recent year, followed by what the pattern ``rest`` matches."""
    years = texts.str.extract(rf"^(\d{{4}})(?:{rest})$")[0]
    return bool(look_like_years(years.astype(float)).all())


def are_packed_dates(distinct: Array) -> bool:
    """Return whether three or more distinct numbers, which may be amounts, all look like 202012 or so."""
    known = pd.Series(distinct)
    # A quick test, before each is written out.
    in_range = len(known) > 2 and known.between(_RECENT_YEARS[0], 3e7).all()
    return bool(in_range) and begin_with_years(known.map("{:.2f}".format), _MONTH_OR_DAY)
