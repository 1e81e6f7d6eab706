"""What times stand for, the units that they are counted in, and what a caller may state of them."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bayescoda.core.errors import InputError, count_of
from bayescoda.simplex.arrays import Array

YEAR = pd.Timedelta(days=365.25)
NEAR = 0.2  # a gap may be rounded to whole steps by this share
WORKING_DAY = "working day"
HALF_MONTH = "half month"
YEARS = "years"  # the kind of plain numbers that are years
_YEAR_SECONDS = YEAR.total_seconds()
_DAY_SECONDS = 86_400.0
# The units of time that any dates are tried in, and then those that only some dates have.
USUAL_SECONDS = {"year": _YEAR_SECONDS, "month": _YEAR_SECONDS / 12, "week": 7 * _DAY_SECONDS}
USUAL_SECONDS |= {"day": _DAY_SECONDS, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
SECONDS = USUAL_SECONDS | {HALF_MONTH: _YEAR_SECONDS / 24, WORKING_DAY: _DAY_SECONDS}
# How many of each make its usual cycle, which is a year, a week or a day.
_CYCLES = {"month": 12, HALF_MONTH: 24, "week": 52, "day": 7, WORKING_DAY: 5, "hour": 24, "minute": 1440}
_LONGEST_SEASON = 96  # steps, as of a day in quarters of an hour

# The names of pandas' offsets, without their anchors, each with its unit and how many of that it holds.
_OFFSETS = {"B?Y[SE]": ("year", 1), "B?Q[SE]": ("month", 3), "B?M[SE]|WOM": ("month", 1)}
_OFFSETS |= {"SM[SE]": (HALF_MONTH, 1), "W": ("week", 1), "D": ("day", 1), "B": (WORKING_DAY, 1)}
_OFFSETS |= {"h": ("hour", 1), "min": ("minute", 1), "s": ("second", 1), "ms": ("millisecond", 1)}
# The names of its periods, its older names, and our word for the weeks that it has no name for.
_SYNONYMS = {"Y": "YE", "A": "YE", "AS": "YS", "Q": "QE", "M": "ME", "SM": "SME", "H": "h", "MMWR": "W-SAT"}

_LAST_GUESSED = 40  # a year of two digits is taken to lie in the 2000s if it is under this
_LAST_OF_STRPTIME = 2068
_NARROWEST_CUT = 10  # years: two digits that leave no wider gap than this do not show where they begin


class Doubt(NamedTuple):
    """What another reading of some labels would change. It matters only to a job that depends on that."""

    text: str  # which says what would settle it
    of_order: bool = False  # their order is in doubt, and not only their gaps
    is_guess: bool = True  # one reading is likelier, so such a job warns. Otherwise it refuses


@dataclass(frozen=True, eq=False)
class Scale:
    """What each of some distinct labels stands for: a date, or a number."""

    values: pd.Index  # dates without a zone, or floats
    spell: Callable[[Any], Hashable]  # writes any such value as the labels would
    kind: str  # in words, such as "fiscal quarters"
    forms: tuple[str, ...] = ()  # those that the text could be read in. Fits save these names
    origin: int | None = None  # the first year that two digits mean, or the first month if there is no year
    universal: pd.DatetimeIndex | None = None  # if they have a zone; ``values`` are then on the wall clock
    zone: str | None = None  # "" if they have several
    are_periods: bool = False  # the labels name a year or a period of one, and no day
    are_weeks: bool = False  # and those periods are weeks
    are_ranks: bool = False  # only their order is known
    unknown: Array | None = None  # which labels no calendar has, if that is why
    doubt: Doubt | None = None

    @property
    def is_ambiguous(self) -> bool:
        """Whether another reading is as likely as this one."""
        return self.doubt is not None and not self.doubt.is_guess

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The values, if they are dates."""
        return self.values if isinstance(self.values, pd.DatetimeIndex) else None

    def take(self, labels: Array) -> "Scale":
        """Return the scale of the labels at some positions."""
        universal = None if self.universal is None else self.universal[labels]
        unknown = None if self.unknown is None else self.unknown[labels]
        return replace(self, values=self.values[labels], universal=universal, unknown=unknown)


class Fitted(Protocol):
    """How the times of a fit were read, which holds for new rows too. ``Scale`` describes the fields."""

    @property
    def forms(self) -> tuple[str, ...]: ...

    @property
    def origin(self) -> int | None: ...


@dataclass(frozen=True)
class Step:
    """The length of one step of time, such as 3 months."""

    time_unit: str | None  # of the calendar; plain numbers have none
    size: float  # the unit, in seconds or in the times' own numbers
    count: int  # how many of them make a step

    def length(self, steps: float = 1) -> str:
        """Return the length of some steps in words, such as "6 months"."""
        if self.time_unit is None:
            return f"{steps * self.count * self.size:.4g}"
        count = steps * self.count
        if count % 1 and count < 10:
            return f"{count:.2g} {self.time_unit}s"
        return count_of(round(count), self.time_unit)

    @property
    def season(self) -> int | None:
        """How many steps make the cycle that such times usually have."""
        steps, rest = divmod(_CYCLES.get(self.time_unit or "", 0), self.count)
        return steps if not rest and 2 <= steps <= _LONGEST_SEASON else None


@dataclass(frozen=True)
class Frequency:
    """The step that a caller states with ``freq``."""

    name: str
    offset: pd.offsets.BaseOffset
    time_unit: str
    count: int  # how many of the unit make a step

    @classmethod
    def read(cls, freq: str | None) -> "Frequency | None":
        """Return what a name such as "QS" or "2W" states, or None if there is no name."""
        if freq is None:
            return None
        try:
            offset = to_offset(
                re.sub("[A-Za-z]+", lambda word: _SYNONYMS.get(word[0], word[0]), freq, count=1)
            )
        except ValueError:
            offset = None
        for pattern, (time_unit, count) in _OFFSETS.items():
            if offset is not None and offset.n > 0 and re.fullmatch(f"({pattern})(-.*)?", offset.rule_code):
                return cls(freq, offset, time_unit, count * offset.n)
        raise InputError(
            f"freq: {freq!r} is no step that is known here. Give one such as 'YS', '6MS', 'QS', 'MS', 'SMS' "
            "(half months), 'W', 'MMWR' (epidemiological weeks), 'D', 'B' (working days), '6h' or '15min'."
        )

    @property
    def seconds(self) -> float:
        """The mean length of a step."""
        return SECONDS[self.time_unit] * self.count

    @property
    def is_anchored(self) -> bool:
        """Whether the name says on which day or in which month a step begins or ends."""
        return "-" in self.name or self.name.endswith("MMWR")


def first_of_century(digits: Array) -> int:
    """Return the first of the hundred years that some years of two digits lie in, with those in its middle.

    They run from 1940 to 2039, unless they leave a gap elsewhere that is twice as wide as the one there.
    """
    years = np.unique(in_century(digits, 1900 + _LAST_GUESSED))
    gaps = np.diff(years, append=years[0] + 100)
    if gaps.max() >= 2 * gaps[-1]:
        last = in_century(years[gaps.argmax()], _LAST_OF_STRPTIME - 99)
        return int(last + gaps.max() // 2 - 99)
    if gaps[-1] <= _NARROWEST_CUT:
        raise InputError(
            "time: the years have two digits and go all around a century, so it is not known which comes "
            "first. Write them with four digits."
        )
    return int(years[-1] + gaps[-1] // 2 - 99)


def in_century(years: Array, first: int) -> Array:
    """Return the years with the same last two digits among the hundred that begin with ``first``."""
    return first + (years - first) % 100
