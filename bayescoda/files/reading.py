"""How a table was read: the options that were given, and what was found."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayescoda.core.aliases import Missing
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.core.names import fold
from bayescoda.core.notes import Note
from bayescoda.files.formats.headers import read_lines

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

#: Conditions on rows: text such as ``"year>=2000"``, a list of those, or the values to keep by column.
Where: TypeAlias = str | Sequence[str] | Mapping[str, object] | None
_KEYS = {"like_thousands": "doubtful"}  # fields that files spell in another way

_STAMPED_ROWS = 2000  # enough to tell two orders apart
_SHOWN_IN_STAMP = 20  # labels that a stamp holds in full


def as_list(given: object) -> list[Any]:
    """Return a list, a tuple or a set as a list; None as an empty one; and anything else as a list of one."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple | set) else [given]


def as_conditions(where: Where) -> tuple[str, ...]:
    """Return conditions as text, from text or from a mapping of columns to their values."""
    if isinstance(where, Mapping):
        return tuple(f"{name}={value}" for name, values in where.items() for value in as_list(values))
    return tuple(map(str, as_list(where)))


def as_facts(record: "DataclassInstance") -> dict[str, Any]:
    """Return a record's fields that are not at their defaults, in types that JSON can hold."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    defaults = {each.name: each.default for each in fields(record)}
    return {
        _KEYS.get(name, name): _as_fact(value) for name, value in values.items() if value != defaults[name]
    }


def _as_fact(value: object) -> object:
    if isinstance(value, Note):
        return value.as_facts()
    if isinstance(value, tuple):
        return tuple(map(_as_fact, value))
    return as_facts(value) if isinstance(value, Recipe | Shape) else value


def with_tuples(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Return facts read from JSON with their lists as tuples, as records hold them."""
    return {name: tuple(value) if isinstance(value, list) else value for name, value in facts.items()}


@dataclass(frozen=True)
class Recipe:
    """The options that a caller gave, which another table of the same form needs too. See ``read_table``."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | Sequence[int] | str | None = None  # a tuple of lines, once it is checked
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
    freq: str | None = None
    transpose: bool = False
    within_unit: bool = False  # an option of ``lagged``

    # Options of a fit.
    missing: Missing = "raise"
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
        object.__setattr__(self, "where", as_conditions(self.where))
        if not isinstance(self.freq, str | None):  # one of pandas' offsets, or a mistake
            object.__setattr__(self, "freq", getattr(self.freq, "freqstr", str(self.freq)))
        if self.values is not None and self.pivot is None:
            raise InputError("values: goes with pivot, the column whose labels become the parts.")

    def with_times(self, time_format: str | None, freq: str | None) -> "Recipe":
        """Return these options with what a caller states of the times. None leaves an option as it is."""
        return replace(
            self, time_format=time_format or self.time_format, freq=self.freq if freq is None else freq
        )

    def over(self, earlier: "Recipe") -> "Recipe":
        """Return these options, and the earlier ones wherever these say nothing."""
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
        """The columns that a table must have for this."""
        return [*self.columns, *([self.total] if isinstance(self.total, str) else [])]


@dataclass(frozen=True)
class Reading:
    """All that is known of a table besides its cells. Its fields' names are saved in files."""

    recipe: Recipe = Recipe()
    notes: tuple[Note, ...] = ()

    # The file.
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    settled: bool = False  # the decimal mark was given, or the columns of the sides prove it

    # Its columns.
    percent: tuple[str, ...] = ()  # those whose cells had % signs, and were divided by 100
    proving: tuple[str, ...] = ()  # those that prove the decimal mark
    like_thousands: tuple[str, ...] = ()  # those that look so, and are fractions on the word of others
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
        """Undo ``as_facts``. Unknown facts are ignored, since Parquet may keep another release's attrs."""
        names = {_KEYS.get(each.name, each.name): each.name for each in fields(cls)}
        given = {names[key]: value for key, value in with_tuples(facts).items() if key in names}
        given["notes"] = tuple(map(Note.of, given.get("notes", ())))
        given["recipe"] = Recipe(**given.get("recipe", {}))
        given["shape"] = Shape(**with_tuples(given["shape"])) if given.get("shape") else None
        return cls(**given)

    @property
    def of_text(self) -> bool:
        """Whether the file had no way to mark a missing value, or a label, but by its spelling."""
        return self.format in ("text", "a workbook")

    @property
    def is_delimited(self) -> bool:
        """Whether the file was delimited text, such as CSV."""
        return self.format == "text"

    def for_other_tables(self) -> "Reading":
        """Return what a fit keeps: the facts that hold for any table of the same form."""
        decimal = self.decimal if self.settled else None
        return Reading(
            self.recipe, format=self.format, delimiter=self.delimiter, decimal=decimal, codes=self.codes
        )

    def beside(self, other: "Reading", ours: Mapping[str, str], theirs: Mapping[str, str]) -> "Reading":
        """Return the reading of two tables side by side, with the columns of each renamed by its mapping."""

        def listed(first: Sequence[str], second: Sequence[str]) -> tuple[str, ...]:
            return (*(ours.get(name, name) for name in first), *(theirs.get(name, name) for name in second))

        def by_column(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
            names = listed(list(first), list(second))
            return dict(zip(names, [*first.values(), *second.values()], strict=True))

        return replace(
            self,
            decimal=self.decimal if other.decimal in (None, self.decimal) else None,
            percent=listed(self.percent, other.percent),
            proving=listed(self.proving, other.proving),
            like_thousands=listed(self.like_thousands, other.like_thousands),
            blank_na=listed(self.blank_na, other.blank_na),
            spellings=by_column(self.spellings, other.spellings),
            codes=by_column(self.codes, other.codes),
            pivoted=(),
            unread=listed(self.unread, other.unread),
        )


def as_key(label: object) -> str:
    """Return a label without its case, its spaces, or zeros before its numbers."""
    text = re.sub(r"(?<![\d.,])0+(?=\d)", "", fold(label))
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def stamp_of(labels: pd.Series) -> tuple[str, ...]:
    """Return a digest of rows' labels in their order, followed by a few of the labels.

    Comparing the stamps of two tables shows whether their rows are in the same order.
    """
    shown = [as_key(label) for label in labels.iloc[:: len(labels) // _STAMPED_ROWS + 1]]
    digest = hashlib.sha256("\n".join(shown).encode()).hexdigest()[:16]
    return (digest, *sorted(set(shown))[:_SHOWN_IN_STAMP])
