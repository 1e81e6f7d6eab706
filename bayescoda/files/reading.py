"""How a table was read: the options that were given, and what was found."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import pandas as pd

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.core.names import fold
from bayescoda.core.notes import Note
from bayescoda.files.formats.headers import read_lines

_STAMPED_ROWS = 2000  # enough to tell two orders apart
_SHOWN_IN_STAMP = 20


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple | set) else [names]


def _conditions(where: Any) -> tuple[str, ...]:
    """Conditions as text, from text or from a mapping of columns to their values."""
    if isinstance(where, Mapping):
        return tuple(f"{name}={value}" for name, values in where.items() for value in as_list(values))
    return tuple(map(str, as_list(where)))


def as_facts(record: Any) -> dict[str, Any]:
    """A record's fields that are not at their defaults, in types that JSON can hold."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    defaults = {each.name: each.default for each in fields(record)}
    return {name: _as_fact(value) for name, value in values.items() if value != defaults[name]}


def _as_fact(value: object) -> object:
    if isinstance(value, Note):
        return value.as_facts()
    if isinstance(value, tuple):
        return tuple(map(_as_fact, value))
    return as_facts(value) if is_dataclass(value) else value


def with_tuples(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in facts.items()}


@dataclass(frozen=True)
class Recipe:
    """The options that a caller gave, which another table of the same form needs too. See ``read_table``."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: Any = None
    text: tuple[str, ...] = ()
    member: str | None = None
    na_values: tuple[str, ...] = ()
    row_names: bool | None = None
    where: tuple[str, ...] = ()
    pivot: str | None = None
    values: str | None = None
    on: tuple[str, ...] = ()
    sum_repeats: bool = False
    time_format: str | None = None
    transpose: bool = False
    within_unit: bool = False  # this one is ``lagged``'s, and the last two are a fit's
    missing: str = "raise"
    checks: bool = True

    def __post_init__(self) -> None:
        if self.decimal not in (None, ""):
            one_of("decimal", self.decimal, (".", ","))
        if self.header is not None:
            object.__setattr__(self, "header", read_lines(self.header))
        for name in ("text", "na_values", "on"):
            object.__setattr__(self, name, tuple(map(str, as_list(getattr(self, name)))))
        if self.transpose not in (None, False, True):
            raise InputError(f"transpose: must be True or False; got {self.transpose!r}.")
        object.__setattr__(self, "transpose", bool(self.transpose))
        object.__setattr__(self, "where", _conditions(self.where))
        if self.values is not None and self.pivot is None:
            raise InputError("values: goes with pivot, the column whose labels become the parts.")

    def over(self, earlier: "Recipe") -> "Recipe":
        """These options, and the earlier ones wherever these say nothing."""
        return Recipe(**as_facts(earlier) | as_facts(self))


@dataclass(frozen=True)
class Shape:
    """How a side was made from its columns, to make it again from new rows."""

    columns: tuple[str, ...]
    total: str | float | None = None
    rest: str = "remainder"
    pooled: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()  # if its one column holds labels

    @property
    def needs(self) -> list[str]:
        return [*self.columns, *([self.total] if isinstance(self.total, str) else [])]


@dataclass(frozen=True)
class Reading:
    """All that is known of a table besides its cells."""

    recipe: Recipe = Recipe()
    notes: tuple[Note, ...] = ()

    # The file.
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    settled: bool = False  # the decimal mark was given, or the columns of the sides prove it

    # Its columns.
    percent: tuple[str, ...] = ()
    proving: tuple[str, ...] = ()  # those that prove the decimal mark
    doubtful: tuple[str, ...] = ()  # those that look like thousands, and are fractions on the word of others
    blank_na: tuple[str, ...] = ()  # those of labels in which the text NA marks a missing one
    spellings: Mapping[str, str] = field(default_factory=dict)  # of codes such as 1.10, one a line
    codes: Mapping[str, str] = field(default_factory=dict)  # behind the value labels of Stata and SPSS
    pivoted: tuple[str, ...] = ()  # those that a long table's values became
    unread: tuple[str, ...] = ()  # those that were left in the file, since nothing uses them

    # Its rows.
    named: bool = False  # the index came from the file, and does not just number them
    indexless: bool = False  # the frame's library has no row labels, as Polars has none
    keys: tuple[str, ...] = ()  # the columns that name them
    stamp: tuple[str, ...] = ()  # a digest of their names in order, and a few of those

    # What ``lagged`` or ``latest`` made of it.
    time: str | None = None  # the level of the index that holds the times
    latest: bool = False  # as a predictor, it stands one step before the response
    parts: tuple[str, ...] = ()
    shape: Shape | None = None  # how those parts were made

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> "Reading":
        """The inverse of ``as_facts``. Parquet keeps a frame's attrs, so these may be another release's."""
        known = {each.name for each in fields(cls)}
        given = {name: value for name, value in with_tuples(facts).items() if name in known}
        given["notes"] = tuple(map(Note.of, given.get("notes", ())))
        given["recipe"] = Recipe(**given.get("recipe", {}))
        given["shape"] = Shape(**with_tuples(given["shape"])) if given.get("shape") else None
        return cls(**given)

    @property
    def of_text(self) -> bool:
        """Whether the file had no way to mark a missing value, or a label, but by its spelling."""
        return self.format in ("text", "a workbook")

    def for_other_tables(self) -> "Reading":
        """What a fit keeps: that which holds for any table of the same form."""
        decimal = self.decimal if self.settled else None
        return Reading(
            self.recipe, format=self.format, delimiter=self.delimiter, decimal=decimal, codes=self.codes
        )

    def beside(self, other: "Reading", ours: Mapping[str, str], theirs: Mapping[str, str]) -> "Reading":
        """For two tables side by side, with the columns of each renamed as the mappings say."""
        pairs = ((self, ours), (other, theirs))
        merged: dict[str, Any] = {
            fact: tuple(names.get(name, name) for each, names in pairs for name in getattr(each, fact))
            for fact in ("percent", "proving", "doubtful", "blank_na", "unread")
        }
        for fact in ("spellings", "codes"):
            merged[fact] = {
                names.get(name, name): text
                for each, names in pairs
                for name, text in getattr(each, fact).items()
            }
        decimal = self.decimal if other.decimal in (None, self.decimal) else None
        return replace(self, decimal=decimal, pivoted=(), **merged)


def as_key(label: object) -> str:
    """A label without its case, its spaces, or zeros before its numbers."""
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", fold(label))
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def stamp_of(labels: pd.Series) -> tuple[str, ...]:
    shown = [as_key(label) for label in labels.iloc[:: len(labels) // _STAMPED_ROWS + 1]]
    digest = hashlib.sha256("\n".join(shown).encode()).hexdigest()[:16]
    return (digest, *sorted(set(shown))[:_SHOWN_IN_STAMP])
