"""A frame with the record of how it was read, and its columns as numbers or as labels.

Inside the package the two travel together, as a ``Table``. ``DataFrame.attrs`` holds the record only while a
frame is in the caller's hands: ``Table.public`` puts it there, and ``Table.of`` takes it out.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import Names, Spec, find, matches, select, select_any, unknown
from bayescoda.core.notes import Note
from bayescoda.files.cells import TEXT, has_percent, marks_of, parse_numbers
from bayescoda.files.formats.parquet import as_frame
from bayescoda.files.labels import (
    BLANK,
    NA,
    Codes,
    are_two_letter_codes,
    beside_na,
    can_label,
    codes_in,
    decoded,
    hold_the_amounts,
    label_text,
    label_texts,
)
from bayescoda.files.reading import Reading, as_facts
from bayescoda.simplex.arrays import Array

_KEY = "bayescoda"  # in a frame's attrs
_PEEKED_ROWS = 20_000  # enough to see what form a table has
_PEEKED_LABELS = 1000
_NOT_THIS_ONE = "Leave out --transpose. For one of two files, give --transpose-first or --transpose-second."
_AS_TEXT = "name the column in --text (in Python, text= of bc.read_table)"


def is_dask(value: object) -> bool:
    """Return whether this is one of Dask's lazy collections, without importing Dask."""
    return hasattr(value, "__dask_graph__")


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row, with the record of how its table was read."""

    values: pd.Series
    reading: Reading = field(default_factory=Reading)

    @property
    def name(self) -> Any:
        return self.values.name

    @property
    def is_category(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @property
    def lost_its_spelling(self) -> bool:
        """Whether its labels are numbers, which cannot tell 1.1 from 1.10."""
        values = self.values.cat.categories if self.is_category else self.values
        return values.dtype.kind in "fiu" and self.name not in self.reading.spellings

    @property
    def is_coded(self) -> bool:
        """Whether Stata or SPSS kept it as codes with value labels."""
        return self.name in self.reading.codes

    @property
    def codes(self) -> Codes:
        """The code behind each of its value labels."""
        return codes_in(self.reading.codes.get(self.name, ""))

    @property
    def is_partly_labelled(self) -> bool:
        """Whether only some values have labels, as with amounts where 0 or 99 has one."""
        codes = self.codes
        return self.is_coded and any(label_text(each) not in codes for each in self.values.dropna().unique())

    def holding(self, values: pd.Series) -> "Column":
        """Return a column of other values, with the same reading."""
        return replace(self, values=values)

    def by_code(self, role: str) -> pd.Series:
        """Return its values with codes in place of any value labels, and warn if that changes some."""
        if not (codes := self.codes) or hold_the_amounts(codes) or pd.api.types.is_numeric_dtype(self.values):
            return self.values
        present = set(map(label_text, self.values.dropna().unique()))
        if met := [f"{code:g} for {quote(label)}" for label, code in codes.items() if label in present]:
            Note(
                "guessed_reading",
                f"{role}: column {quote(self.name)} has value labels, and was read by its codes, such as "
                f"{' and '.join(dict.fromkeys([met[0], met[-1]]))}. If a code marks a missing value, say so "
                "with --na-values (in Python, na_values= of bc.read_table).",
            ).warn()
        return decoded(self.values, codes)

    def numbers(self, role: str) -> Array:
        """Return its values as floats, reading any that are text."""
        frame = self.values.to_frame(role if self.name is None else self.name)
        return Table(frame, self.reading).numbers(role)[:, 0]

    def _spelled(self) -> dict[object, str]:
        """Return each number as its file wrote it."""
        lines = self.reading.spellings.get(self.name)
        if not lines or self.values.dtype.kind not in "fiu":
            return {}
        texts = pd.Series(lines.split("\n"), dtype=TEXT)
        numbers = pd.Series(parse_numbers(texts, self.reading.decimal, ""))
        if (merged := numbers.duplicated(keep=False)).any():
            raise InputError(
                f"Column {quote(self.name)} was read as numbers, so its labels {listing(texts[merged], 4)} "
                f"can no longer be told apart. To keep them, {_AS_TEXT}."
            )
        return dict(zip(numbers, texts, strict=True))

    def texts(self, values: Iterable[object], known: Collection[str] = ()) -> list[str | None]:
        """Return some of its values as labels, with None for a blank. An NA in ``known`` is a label."""
        spelled = self._spelled()
        values = list(values)
        pairs = zip(values, label_texts(values, self.values), strict=True)
        texts = [spelled.get(value) or text for value, text in pairs]
        blank = [*BLANK, *(mark for mark in NA if self.name in self.reading.blank_na and mark not in known)]
        return [None if text in blank else text for text in texts]

    def labels(self, known: Collection[str] = ()) -> pd.Series:
        """Return its values as tidy text, with None where there is no label."""
        codes, levels = pd.factorize(self.values)
        texts = np.array([*self.texts(levels, known), None], dtype=object)
        return pd.Series(texts[codes], self.values.index, dtype=object, name=self.name)

    def remark_on_na(self, role: str, known: Collection[str] = ()) -> Note | None:
        """Return a note on whether the text NA was read as a label or a blank, if it could be either."""
        if self.values.dtype.kind != "O":
            return None
        levels = self.values.dropna().unique()
        marks = [
            mark for mark in NA if mark not in known and any(label_text(level) == mark for level in levels)
        ]
        if not marks:
            return None
        start = f"{role}: the text {listing(marks)}" + (f" in column {quote(self.name)}" if self.name else "")
        named_as_text = any(matches(name, [self.name]) for name in self.reading.recipe.text)
        if self.name in self.reading.blank_na and named_as_text:
            return Note("guessed_reading", f"{start} is read as missing, since the other labels are numbers.")
        if self.name in self.reading.blank_na:
            return Note("guessed_reading", f"{start} is read as missing. If it is a label, {_AS_TEXT}.")
        at_home = not self.reading.of_text and are_two_letter_codes(beside_na(levels))
        if at_home or named_as_text:
            return None
        return Note(
            "guessed_reading",
            f"{start} was kept as a label. If it marks a missing value, say so with --na-values (in Python, "
            "na_values= of bc.read_table).",
        )


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, with the record of how it was read."""

    frame: pd.DataFrame
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def of(cls, data: Any) -> "Table | None":
        """Return a caller's data frame, of any library, as a table; or None for anything else."""
        if isinstance(data, Table):
            return data
        if not hasattr(type(data), "columns"):
            return None
        data = data.compute() if is_dask(data) else data
        if isinstance(data, pd.DataFrame):
            return cls(*_without_attrs(data))
        import narwhals

        frame = narwhals.from_native(data, pass_through=True)
        frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        if not isinstance(frame, narwhals.DataFrame):
            return None
        return cls(as_frame(frame.to_arrow()), Reading(indexless=True))

    def public(self) -> pd.DataFrame:
        """Return the frame for a caller, with the reading in its ``attrs``."""
        frame = self.frame.copy(deep=False)
        frame.attrs = {_KEY: as_facts(replace(self.reading, indexless=False))}
        return frame

    @cached_property
    def names(self) -> Names:
        return Names(self.frame.columns.tolist())

    @property
    def all_names(self) -> Names:
        """The columns' names, with those of the columns that were left in the file."""
        return Names([*self.names, *self.reading.unread])

    def holding(self, frame: pd.DataFrame) -> "Table":
        """Return a table of another frame, with the same reading."""
        return replace(self, frame=frame)

    def knowing(self, **facts: Any) -> "Table":
        """Return the table with these fields of its ``Reading`` changed."""
        return replace(self, reading=replace(self.reading, **facts))

    def noting(self, *notes: Note) -> "Table":
        """Return the table with further notes."""
        return self.knowing(notes=(*self.reading.notes, *notes))

    def trusting(self, specs: Sequence[Spec]) -> "Table":
        """Return the table with its decimal mark settled for every column, if the chosen ones prove it."""
        if not self.reading.proving:
            return self
        proved = {self.names[k] for k in select_any(specs, self.names)} & set(self.reading.proving)
        return self.knowing(settled=True, like_thousands=()) if proved else self

    def has(self, name: object) -> bool:
        """Return whether a column or a level of the index has this name."""
        return bool(matches(name, self.names) or matches(name, list(filter(None, self.frame.index.names))))

    def column(self, name: object, role: str) -> Column:
        """Return one column, or a level of the index, by name."""
        index = self.frame.index
        if matches(name, self.names):
            values = self.frame.iloc[:, find(name, self.names, role)]
        elif name in ("", "row") and index.names in ([None], ["row"]):
            values = index.to_series(name="row")  # a first column without a name
        elif level := matches(name, list(index.names)):
            values = index.get_level_values(level[0]).to_series(index=index)
        else:
            raise unknown(name, [*self.all_names, *filter(None, index.names)], role, "column")
        return Column(values, self.reading)

    def each_column(self) -> Iterator[Column]:
        return (Column(values, self.reading) for _, values in self.frame.items())

    def columns(self, spec: Spec, role: str) -> "Table":
        """Return the columns that names or patterns choose."""
        aliases = {str(self.reading.recipe.values): self.reading.pivoted} if self.reading.pivoted else {}
        try:
            return self.holding(self.frame.iloc[:, select(spec, self.names, role, aliases)])
        except InputError:
            _refuse_other_form(self, spec, role)
            select(spec, self.all_names, role, aliases)  # its error knows the nearest of all the names
            raise

    def _among(self, names: Sequence[str]) -> list[Hashable]:
        wanted = set(names)
        return [name for name in self.names if name in wanted]

    def numbers(self, role: str, one_unit: bool = True) -> Array:
        """Return the cells as floats, (rows, columns), reading any that are text.

        With ``one_unit``, columns with % signs are refused beside others that have values above 1 without
        them.
        """
        frame = self.frame
        reading = self.reading
        unproved = self._among(reading.like_thousands)
        if unproved and not self._among(reading.proving):
            raise InputError(
                f"{role}: column {quote(unproved[0])} was read with the decimal mark {reading.decimal!r}, "
                "which only other columns prove.",
                remedy="Say which mark it has with --decimal (in Python, decimal= of bc.read_table).",
            )
        percent = self._among(reading.percent)
        if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in frame.dtypes):
            values = frame.to_numpy(dtype=float)
        else:
            columns = [column.by_code(role) for column in self.each_column()]
            text = [column for column in columns if not pd.api.types.is_numeric_dtype(column)]
            decimal = reading.decimal or marks_of(text).decimal()
            values = np.column_stack([parse_numbers(column, decimal, role) for column in columns])
            percent += [column.name for column in text if has_percent(column)]
        if not one_unit or not percent:
            return values
        bare = ~frame.columns.isin(percent) & (values > 1).any(axis=0)
        if bare.any():
            raise InputError(
                f"{role}: column {quote(percent[0])} has % signs, but {listing(frame.columns[bare])} has "
                "none. Write all the parts in one unit."
            )
        return values


def _without_attrs(data: pd.DataFrame | pd.Series) -> tuple[pd.DataFrame | pd.Series, Reading]:
    """Split the reading from a frame or a series. pandas would copy the attrs at every step."""
    if not data.attrs:
        return data, Reading()
    bare = data.copy(deep=False)
    bare.attrs = {}
    return bare, Reading.from_facts(data.attrs.get(_KEY, {}))


def labelled_column(values: Any) -> Column | None:
    """Return a caller's series with row labels, of pandas, Dask or xarray; None for anything else."""
    if hasattr(values, "indexes") and values.ndim == 1 and values.indexes:
        values = values.to_series()
    elif is_dask(values) and hasattr(values, "to_frame"):
        values = values.compute()
    return Column(*_without_attrs(values)) if isinstance(values, pd.Series) else None


def unlabelled_column(values: Any) -> Column | None:
    """Return a caller's sequence, array or series without row labels; None unless it has one dimension."""
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return Column(pd.Series(values))
    if hasattr(values, "to_frame") and (table := Table.of(values.to_frame())) is not None:
        return Column(table.frame.iloc[:, 0].rename(values.name or None))
    if isinstance(values, list | tuple | range):  # NumPy would turn a NaN among labels into text
        flat = not any(np.ndim(value) for value in values[:1])
        return Column(pd.Series(values, dtype=None if len(values) else float)) if flat else None
    if np.ndim(values) != 1:
        return None
    return Column(pd.Series(values if np.ma.is_masked(values) else np.asarray(values)))


def _names_labels(spec: Spec, column: pd.Series) -> bool:
    """Return whether a spec chooses several of the labels that recur in this column."""
    levels = list(column.dropna().unique()[:_PEEKED_LABELS])
    return 2 * len(levels) <= len(column) and len(select_any([spec], levels)) > 1


def _refuse_other_form(table: Table, spec: Spec, role: str) -> None:
    """Raise an error that says so, if the spec names the rows of a transposed table or of a long one."""
    frame = table.frame
    for labels in (list(frame.index[:_PEEKED_ROWS]), list(frame.iloc[:_PEEKED_ROWS, :1].to_numpy().flat)):
        if len(found := select_any([spec], labels)) > 1:
            raise InputError(
                f"{role}: {listing(labels[k] for k in found)} label rows, not columns, so the table looks "
                f"transposed. {_NOT_THIS_ONE if table.reading.recipe.transpose else limits.TRANSPOSE}"
            ) from None
    for name, column in frame.iloc[:_PEEKED_ROWS].items():
        if can_label(column) and _names_labels(spec, column):
            raise InputError(
                f"{role}: {spec!r} names labels in column {quote(name)}, so the table looks long. Give "
                f"--pivot {quote(name)} and --values (in Python, pivot= and values= of bc.read_table)."
            ) from None
