"""What a table remembers of how it was read. It lives in ``DataFrame.attrs``, which pandas carries along."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bayescoda.names import fold

_KEY = "bayescoda"


@dataclass(frozen=True)
class Reading:
    decimal: str | None = None
    percent: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    proving: tuple[str, ...] = ()  # columns that prove the decimal mark
    doubtful: tuple[
        str, ...
    ] = ()  # columns read as fractions on the word of others, which look like thousands
    named: bool = False  # its index came from the file, and does not just number the rows
    keys: tuple[str, ...] = ()  # columns that name the rows
    stamp: tuple[str, ...] = ()  # a digest of the rows' names in order, and a few of them
    pivoted: tuple[str, ...] = ()  # the columns that a long table's values became
    recipe: dict[str, Any] = field(default_factory=dict)  # the options that a new file of this form needs
    guesses: dict[str, Any] = field(default_factory=dict)


def reading_of(table: pd.DataFrame) -> Reading:
    return Reading(**table.attrs.get(_KEY, {}))


def was_read(table: pd.DataFrame) -> bool:
    return _KEY in table.attrs


def remember(table: pd.DataFrame, **facts: Any) -> pd.DataFrame:
    table.attrs[_KEY] = vars(replace(reading_of(table), **facts))
    return table


def as_key(label: object) -> str:
    """A label without its case, its spaces, or zeros before its numbers."""
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", fold(label))
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def stamp_of(labels: pd.Series) -> tuple[str, ...]:
    shown = [as_key(label) for label in labels.iloc[:: len(labels) // 2000 + 1]]
    return (hashlib.sha256("\n".join(shown).encode()).hexdigest()[:16], *sorted(set(shown))[:20])
