"""The one reader of a value for each row: weights, groups, times, totals, labels and covariates.

Each may be the name of a column, an array, a series or a frame of any library, or a mapping. Whatever has row
labels is matched by them.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import plain, refuse_repeats, select, select_any
from bayescoda.core.notes import Note
from bayescoda.files.formats.headers import names_rows
from bayescoda.files.labels import can_label, label_text
from bayescoda.files.reading import Reading
from bayescoda.files.table import Column, Table, labelled_column, unlabelled_column
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.labels import levels_of

if TYPE_CHECKING:
    import xarray as xr

#: A column's name or a pattern, several of them with commas, or a list of them.
ColumnNames = str | Sequence[str]

JOIN = "To pair two tables by a column, and keep the rows that they share, use bc.join."


@dataclass(frozen=True)
class Role:
    """An argument that gives a value for each row."""

    name: str
    several: bool = False  # it may hold several columns
    one_for_all: bool = False  # a single value stands for every row
    numbered_by_position: bool = False  # a series whose index only counts from 0 may be paired by position


def are_names(spec: object) -> TypeGuard[ColumnNames]:
    """Return whether an argument may name columns: it is a string, or a list of different strings."""
    if isinstance(spec, list | tuple | pd.Index):
        return len(spec) > 0 and all(isinstance(item, str) for item in spec) and len(set(spec)) == len(spec)
    return isinstance(spec, str)


def ndim(value: Any) -> int:
    """Return the number of dimensions of any argument, as NumPy sees it: 0 for a number or a label."""
    return np.ndim(value)


def is_xarray_table(spec: object) -> TypeGuard["xr.DataArray"]:
    """Return whether an argument is a two-dimensional array of xarray, without importing that."""
    return hasattr(spec, "indexes") and ndim(spec) == 2


def _counts_from_zero(index: pd.Index) -> bool:
    """Return whether an index is pandas' default, which only numbers the rows."""
    return index.name is None and index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _as_text(index: pd.Index) -> pd.Index:
    levels = levels_of(index)
    texts = [[plain(label_text(label)) for label in level] for level in levels]
    return pd.MultiIndex.from_arrays(texts)


def _places(labels: pd.Index, keys: pd.Index) -> Array:
    """Return where each key stands among the labels, or -1. A file's 7 and a frame's "7" are one label."""
    if labels.nlevels != keys.nlevels:
        return np.full(len(keys), -1)
    if labels.nlevels > 1 and None not in keys.names and set(labels.names) == set(keys.names):
        labels = labels.reorder_levels(keys.names)
    places = labels.get_indexer(keys)
    both_numbers = labels.dtype.kind in "fiu" and keys.dtype.kind in "fiu"
    if (places >= 0).all() or both_numbers or not (texts := _as_text(labels)).is_unique:
        return places
    return np.where(places >= 0, places, texts.get_indexer(_as_text(keys)))


def _are_codes(values: pd.Series, labels: pd.Index) -> bool:
    """Return whether a column of integers may be what the integer keys of a mapping refer to."""
    return values.dtype.kind in "iu" and (names_rows(str(values.name)) or set(values) == set(labels))


@dataclass
class Roster:
    """The rows of a fit or a prediction, for which any further value is read and put in their order."""

    index: pd.Index
    tables: Sequence[Table] = ()  # where names are looked up, in turn
    labelled: bool = True  # otherwise the sides were arrays, and ``index`` only counts them
    in_one_order: bool = True  # no side had to be reordered
    screened: bool = False  # rows have been dropped since the caller gave them
    # If the sides were arrays, the labels of the first series that was read. The rows then take them.
    lent: pd.Index | None = field(default=None, init=False)

    def has(self, name: Hashable) -> bool:
        """Return whether one of the tables has a column, or a level of its index, of this name."""
        return any(table.has(name) for table in self.tables)

    def column(self, spec: object, role: Role) -> Column:
        """Return the one column that an argument gives, in the order of the rows."""
        columns = self.columns(spec, role)
        if len(columns) != 1:
            names = listing(column.name for column in columns)
            raise InputError(f"{role.name}: needs one value a row, but has the columns {names}.")
        return columns[0]

    def columns(self, spec: object, role: Role) -> list[Column]:
        """Return the columns that an argument gives, in the order of the rows and under their index.

        A column that came without a name has the name None.
        """
        columns = list(self._read(spec, role))
        refuse_repeats([column.name for column in columns if column.name is not None], role.name)
        return columns

    def _read(self, spec: object, role: Role) -> Iterator[Column]:
        if are_names(spec) and self._names_columns(spec, role):
            yield from self._by_name(spec, role)
        elif isinstance(spec, Mapping) and not self._is_by_row(spec, role):
            for name, values in spec.items():
                column = self._one(values, replace(role, one_for_all=True))
                yield column if column.name == name else _renamed(column, name)
        elif (table := Table.of(spec)) is not None:
            yield from self._from_table(table, role)
        elif is_xarray_table(spec):
            yield from self._from_table(Table(spec.to_pandas()), role)
        elif not isinstance(spec, Mapping) and dimensions(spec) == 2:
            for _, values in pd.DataFrame(spec).items():
                yield self._in_place(Column(values.rename(None)), role)
        else:
            yield self._one(spec, role)

    def _one(self, spec: object, role: Role) -> Column:
        """Return a mapping, a series, a sequence or a single value as one column."""
        if isinstance(spec, Mapping):
            return self._by_label(Column(pd.Series(dict(spec))), role, looked_up=True)
        if (column := labelled_column(spec)) is not None:
            return self._by_label(column, role)
        if (column := unlabelled_column(spec)) is None and role.one_for_all and ndim(spec) == 0:
            value = spec.item() if isinstance(spec, np.ndarray) else spec
            return Column(pd.Series([value]).repeat(len(self.index)).set_axis(self.index))
        if column is None:
            raise InputError(f"{role.name}: needs one value a row, or a column's name.")
        if len(column.values) == 1 and role.one_for_all and role.several:
            return column.holding(column.values.repeat(len(self.index)).set_axis(self.index))
        return self._in_place(column, role)

    def _names_columns(self, spec: ColumnNames, role: Role) -> bool:
        """Return whether strings name columns. A list as long as the rows may be their labels instead."""
        if isinstance(spec, str):
            return True
        if len(spec) != len(self.index):
            return role.several or len(spec) == 1
        return (role.several or len(spec) == 1) and self._table_with(spec) is not None

    def _is_by_row(self, spec: Mapping[Hashable, object], role: Role) -> bool:
        """Return whether a mapping goes from row labels to values, and not from names to columns."""
        if not spec or any(ndim(value) or isinstance(value, Mapping) for value in spec.values()):
            return False
        labels = pd.Series(dict(spec)).index
        return not role.several or bool((self._best_places(labels, role, looked_up=True) >= 0).mean() > 0.5)

    def _table_with(self, spec: ColumnNames) -> Table | None:
        return next((table for table in self.tables if select_any([spec], _names_in(table))), None)

    def _by_name(self, spec: ColumnNames, role: Role) -> Iterator[Column]:
        if not self.tables:
            raise InputError(f"{role.name}: {spec!r} names columns, so give the table as data=.")
        table = self._table_with(spec) or self.tables[0]
        names = [spec] if isinstance(spec, str) else list(spec)
        if role.several:
            names = [_names_in(table)[k] for k in select(spec, _names_in(table), role.name)]
        for name in names:
            column = table.column(name, role.name)
            yield self._in_place(column, role) if table.reading.indexless else self._by_label(column, role)

    def _from_table(self, table: Table, role: Role) -> Iterator[Column]:
        """Yield a frame's columns. One without row labels, as in Polars, may bring them in its first."""
        frame = table.frame
        labelled = not table.reading.indexless
        numbered = isinstance(frame.index, pd.RangeIndex)
        if numbered and frame.shape[1] > 1 and self._starts_with_keys(frame, role):
            frame = frame.set_index(frame.columns[0])
            labelled = True
        for column in table.holding(frame).each_column():
            yield self._by_label(column, role) if labelled else self._in_place(column, role)

    def _starts_with_keys(self, frame: pd.DataFrame, role: Role) -> bool:
        """Return whether a frame's first column holds the rows' labels, and not values."""
        if not role.several:
            return frame.shape[1] == 2
        first = frame.iloc[:, 0]
        names_units = first.dtype.kind == "O" and names_rows(str(first.name)) and first.is_unique
        may_be_groups = role.name == "vary_by" and role.one_for_all  # new rows may have a group each
        return names_units and self.has(first.name) and not may_be_groups

    def _in_place(self, column: Column, role: Role) -> Column:
        """Return a column without row labels, paired with the rows by position."""
        if len(column.values) != len(self.index):
            raise InputError(
                f"{role.name}: has {len(column.values):,} values, but needs one for each of the "
                f"{len(self.index):,} rows."
            )
        if not self.in_one_order:
            raise InputError(
                f"The sides list their rows in different orders, so {role.name} cannot be matched to them "
                "without row labels. Label it, or put the frames in one order."
            )
        return column.holding(column.values.set_axis(self.index))

    @property
    def _tables_in_step(self) -> list[Table]:
        """The tables that have these very rows, and last an empty one with their index."""
        tables = [table for table in self.tables if table.frame.index.equals(self.index)]
        return [*tables, Table(pd.DataFrame(index=self.index))]

    def _named_keys(self, labels: pd.Index) -> pd.Index | None:
        """Return the columns that the labels are named after, unless those are the rows' own labels."""
        if not all(labels.names) or list(labels.names) == list(self.index.names):
            return None
        for table in (table for table in self._tables_in_step if all(map(table.has, labels.names))):
            levels = [table.column(name, "").values for name in labels.names]
            return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
        return None

    def _other_keys(self, labels: pd.Index, looked_up: bool) -> Iterator[pd.Index]:
        """Yield other keys that the labels may refer to: any text or, for integers looked up, codes."""
        codes = looked_up and labels.dtype.kind in "iu"
        if labels.nlevels > 1 or not (codes or labels.dtype.kind == "O"):
            return
        if not codes:
            yield from levels_of(self.index)
        for column in (column for table in self._tables_in_step for column in table.each_column()):
            if _are_codes(column.values, labels) if codes else can_label(column.values):
                yield pd.Index(column.values)

    def _best_places(self, labels: pd.Index, role: Role, looked_up: bool) -> Array:
        """Return where each row stands among the labels, or -1, by whichever of its keys matches most.

        It is an error if two keys both match every row, and disagree.
        """
        if (named := self._named_keys(labels)) is not None:
            return _places(labels, named)
        own = _places(labels, self.index)
        numbered = _counts_from_zero(self.index) or (
            self.index.name == "row" and self.index.dtype.kind == "i"
        )
        if (own >= 0).all() and not numbered:
            return own
        found = [("the numbers of the rows", own)]
        found += [(quote(keys.name), _places(labels, keys)) for keys in self._other_keys(labels, looked_up)]
        name, best = max(found, key=lambda each: (each[1] >= 0).sum())
        for other, places in found:
            if (places >= 0).all() and (places != best).any():
                raise InputError(
                    f"{role.name}: its labels could refer to {name} or to {other}. Give it as a Series whose "
                    "index is named after the column, or as an array."
                )
        return best

    def _refers_to_a_column(self, labels: pd.Index, role: Role) -> bool:
        """Return whether a series' labels match a column of the table, although the rows have no labels."""
        if not labels.is_unique or (labels.dtype.kind != "O" and self._named_keys(labels) is None):
            return False
        return bool((self._best_places(labels, role, looked_up=False) >= 0).any())

    def _by_label(self, column: Column, role: Role, looked_up: bool = False) -> Column:
        """Return a labelled column in the order of the rows.

        ``looked_up`` says that the labels are a mapping's keys, and so cannot be pandas' own numbering.
        """
        labels = column.values.index
        if not self.labelled and not looked_up and not self._refers_to_a_column(labels, role):
            return self._beside_arrays(column, role)
        may_be_other_keys = labels.is_unique and (looked_up or self._named_keys(labels) is not None)
        if labels.equals(self.index) and not may_be_other_keys:
            return column.holding(column.values.set_axis(self.index))
        places = (
            self._best_places(labels, role, looked_up) if labels.is_unique else np.full(len(self.index), -1)
        )
        if self._are_sound(places, labels, looked_up):
            if self._only_numbered and labels.name is None and labels.dtype.kind in "iu" and not looked_up:
                Note(
                    "matched_by_position",
                    f"{role.name}: was matched by its index to the numbers of the rows, from 0.",
                ).warn()
            return column.holding(column.values.reset_index(drop=True).reindex(places).set_axis(self.index))
        if role.numbered_by_position and _counts_from_zero(labels) and len(labels) == len(self.index):
            Note(
                "matched_by_position",
                f"{role.name}: has other labels than the rows, so it was paired by position.",
            ).warn()
            return self._in_place(column, role)
        if (places >= 0).all():
            cause = f"{len(labels):,} against {len(self.index):,}"
        elif labels.is_unique:
            cause = f"{listing(self.index[places < 0], 5)} not in {role.name}"
        else:
            cause = "some repeated"
        raise InputError(
            f"The rows and {role.name} have different row labels ({cause}). Give them the same index, or "
            f"pass an array to pair them by position. {JOIN}"
        )

    @property
    def _only_numbered(self) -> bool:
        """Whether the table's library has no row labels, so that its rows were numbered here."""
        return bool(self.tables) and self.tables[0].reading.indexless

    def _are_sound(self, places: Array, labels: pd.Index, looked_up: bool) -> bool:
        """Return whether a match by label can be trusted.

        Names may be too many or too few, if most rows are found. Integers must match every row, and must all
        be used where they may only count the rows.
        """
        found = places >= 0
        if looked_up or labels.dtype.kind not in "iu":
            return bool(found.mean() > 0.5)
        of_a_file = self.index.name == "row" and labels.name != "row"
        counted = of_a_file or (_counts_from_zero(self.index) and not self.screened)
        if labels.name is None and (counted or not self.index.is_unique):
            all_used = len(np.unique(places)) == len(labels)
            return bool(found.all()) and all_used
        return bool(found.all())

    def _beside_arrays(self, column: Column, role: Role) -> Column:
        """Return a series paired by position with sides that are arrays, whose rows then take its labels."""
        labels = column.values.index
        placed = self._in_place(column, role)
        if self.lent is not None and not labels.equals(self.lent):
            raise InputError(
                f"{role.name}: has other row labels than the series before it, so the rows of an unlabelled "
                "array cannot be matched. Label it, or put the series in one order."
            )
        shuffled = labels.dtype.kind in "iu" and _counts_from_zero(labels.sort_values())
        if self.lent is None and shuffled and not labels.is_monotonic_increasing:
            Note(
                "matched_by_position",
                f"{role.name}: its index is out of order ({quote(labels[0])} is first), but the sides have "
                "no row labels, so it was paired by position. Give the sides as DataFrames to match by "
                "label.",
            ).warn()
        self.lent = labels
        return placed


def _names_in(table: Table) -> list[str]:
    """Return the names of a table's columns, and then of the levels of its index."""
    return [*table.names, *(name for name in table.frame.index.names if name and name not in table.frame)]


def dimensions(spec: object) -> int:
    """Return the number of dimensions, without making an array of a list or computing a lazy one."""
    if isinstance(spec, list | tuple):
        return 1 + (np.ndim(spec[0]) if spec else 0)
    return len(spec.shape) if hasattr(spec, "shape") else ndim(spec)


def _renamed(column: Column, name: str) -> Column:
    reading = column.reading.beside(Reading(), {column.name: name}, {})
    return Column(column.values.rename(name), reading)


def side_by_side(columns: Mapping[str, Any], role: str) -> Table:
    """Return a mapping from names to values as a table. Its first series gives the rows' labels."""
    series = (labelled_column(values) for values in columns.values())
    leader = next((column.values.index for column in series if column is not None), None)
    size = max((len(values) for values in columns.values() if np.ndim(values)), default=1)
    roster = Roster(pd.RangeIndex(size) if leader is None else leader, labelled=leader is not None)
    entry = Role(role, several=True)
    listed = {name: values if np.ndim(values) else [values] for name, values in columns.items()}
    read = [roster.column({name: values}, entry) for name, values in listed.items()]
    frame = pd.concat([column.values for column in read], axis=1) if read else pd.DataFrame()
    return Table(frame).knowing(indexless=leader is None)
