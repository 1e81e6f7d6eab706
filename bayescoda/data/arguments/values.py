"""The one reader of a value for each row: weights, groups, times, totals, labels and covariates.

Each may be the name of a column, an array, a series or a frame of any library, or a mapping. Whatever has row
labels is matched by them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.errors import DataWarning, InputError, listing, quote, warn
from bayescoda.files.labels import label_text
from bayescoda.files.reading import Reading
from bayescoda.files.table import Column, Table, labelled_column, unlabelled_column
from bayescoda.names import plain, refuse_repeats, select, select_any
from bayescoda.simplex.arrays import Array

JOIN = "To pair two tables by a column, and keep the rows that they share, use bc.join."


@dataclass(frozen=True)
class Role:
    """An argument that gives a value for each row."""

    name: str
    several: bool = False  # it may hold several columns
    one_for_all: bool = False  # a single value stands for every row
    numbered_by_position: bool = False  # a series whose index only counts from 0 may be paired by position


def are_names(spec: Any) -> bool:
    if isinstance(spec, list | tuple | pd.Index):
        return len(spec) > 0 and all(isinstance(item, str) for item in spec) and len(set(spec)) == len(spec)
    return isinstance(spec, str)


def _counts_from_zero(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def _as_text(index: pd.Index) -> pd.Index:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    texts = [[plain(label_text(label)) for label in level] for level in levels]
    return pd.MultiIndex.from_arrays(texts)


def _places(labels: pd.Index, keys: pd.Index) -> Array:
    """Where each key stands among the labels, or -1. A file's 7 and a frame's "7" are one label."""
    if labels.nlevels != keys.nlevels:
        return np.full(len(keys), -1)
    if labels.nlevels > 1 and None not in keys.names and set(labels.names) == set(keys.names):
        labels = labels.reorder_levels(keys.names)
    places = labels.get_indexer(keys)
    both_numbers = labels.dtype.kind in "fiu" and keys.dtype.kind in "fiu"
    if (places >= 0).all() or both_numbers or not (texts := _as_text(labels)).is_unique:
        return places
    return np.where(places >= 0, places, texts.get_indexer(_as_text(keys)))


@dataclass
class Roster:
    """The rows that values are read for."""

    index: pd.Index
    tables: Sequence[Table] = ()  # where names are looked up, in turn
    labelled: bool = True  # otherwise the sides were arrays, and ``index`` only counts them
    in_one_order: bool = True  # no side had to be reordered
    screened: bool = False  # rows have been dropped since the caller gave them
    lent: pd.Index | None = field(default=None, init=False)  # to rows without labels, by their first series

    def has(self, name: Any) -> bool:
        return any(table.has(name) for table in self.tables)

    def column(self, spec: Any, role: Role) -> Column:
        columns = self.columns(spec, role)
        if len(columns) != 1:
            names = listing(column.name for column in columns)
            raise InputError(f"{role.name}: needs one value a row, but has the columns {names}.")
        return columns[0]

    def columns(self, spec: Any, role: Role) -> list[Column]:
        """In the order of the rows, and under their index. A column that came without a name has None."""
        columns = list(self._read(spec, role))
        refuse_repeats([column.name for column in columns if column.name is not None], role.name)
        return columns

    def _read(self, spec: Any, role: Role) -> Iterator[Column]:
        if self._names_columns(spec, role):
            yield from self._by_name(spec, role)
        elif isinstance(spec, Mapping) and not self._is_by_row(spec, role):
            for name, values in spec.items():
                column = self._one(values, replace(role, one_for_all=True))
                yield column if column.name == name else _renamed(column, name)
        elif (table := Table.of(spec)) is not None:
            yield from self._from_table(table, role)
        elif hasattr(spec, "indexes") and np.ndim(spec) == 2:
            yield from self._from_table(Table(spec.to_pandas()), role)
        elif not isinstance(spec, Mapping) and _dimensions(spec) == 2:
            for _, values in pd.DataFrame(spec).items():
                yield self._in_place(Column(values.rename(None)), role)
        else:
            yield self._one(spec, role)

    def _one(self, spec: Any, role: Role) -> Column:
        if isinstance(spec, Mapping):
            return self._by_label(Column(pd.Series(dict(spec))), role, looked_up=True)
        if (column := labelled_column(spec)) is not None:
            return self._by_label(column, role)
        if (column := unlabelled_column(spec)) is None and role.one_for_all and np.ndim(spec) == 0:
            value = spec.item() if isinstance(spec, np.ndarray) else spec
            return Column(pd.Series([value]).repeat(len(self.index)).set_axis(self.index))
        if column is None:
            raise InputError(f"{role.name}: needs one value a row, or a column's name.")
        if len(column.values) == 1 and role.one_for_all and role.several:
            return column.holding(column.values.repeat(len(self.index)).set_axis(self.index))
        return self._in_place(column, role)

    def _names_columns(self, spec: Any, role: Role) -> bool:
        """A list of different strings may name columns, or label the rows."""
        if isinstance(spec, str) or not are_names(spec):
            return isinstance(spec, str)
        if len(spec) != len(self.index):
            return role.several or len(spec) == 1
        return (role.several or len(spec) == 1) and self._table_with(spec) is not None

    def _is_by_row(self, spec: Mapping[Any, Any], role: Role) -> bool:
        """A mapping goes from names to columns, or from row labels to values."""
        if not spec or any(np.ndim(value) or isinstance(value, Mapping) for value in spec.values()):
            return False
        return not role.several or (self._best_places(pd.Series(dict(spec)).index) >= 0).mean() > 0.5

    def _table_with(self, spec: Any) -> Table | None:
        return next((table for table in self.tables if select_any([spec], _names_in(table))), None)

    def _by_name(self, spec: Any, role: Role) -> Iterator[Column]:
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
        """A frame without row labels may bring them as its first column, as one of Polars must."""
        frame, labelled = table.frame, not table.reading.indexless
        numbered = isinstance(frame.index, pd.RangeIndex)
        if not role.several and frame.shape[1] == 2 and numbered:
            frame, labelled = frame.set_index(frame.columns[0]), True
        for column in table.holding(frame).each_column():
            yield self._by_label(column, role) if labelled else self._in_place(column, role)

    def _in_place(self, column: Column, role: Role) -> Column:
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

    def _keys(self, labels: pd.Index) -> Iterator[pd.Index]:
        """What the labels may refer to: columns of their names, the rows' own labels, or any other text."""
        frame = pd.DataFrame(index=self.index)
        tables = [table for table in self.tables if table.frame.index.equals(self.index)] + [Table(frame)]
        if all(labels.names) and list(labels.names) != list(self.index.names):
            for table in (table for table in tables if all(map(table.has, labels.names))):
                levels = [table.column(name, "").values for name in labels.names]
                yield pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
        yield self.index
        if labels.dtype.kind == "O" and labels.nlevels == 1:
            yield from (self.index.get_level_values(k) for k in range(self.index.nlevels))
            columns = (column.values for table in tables for column in table.each_column())
            yield from (pd.Index(values) for values in columns if values.dtype.kind == "O")

    def _best_places(self, labels: pd.Index) -> Array:
        best = np.full(len(self.index), -1)
        for keys in self._keys(labels):
            places = _places(labels, keys)
            if (places >= 0).all():
                return places
            best = places if (places >= 0).sum() > (best >= 0).sum() else best
        return best

    def _by_label(self, column: Column, role: Role, looked_up: bool = False) -> Column:
        """``looked_up`` says that the labels are meant, and cannot be pandas' own numbering."""
        labels = column.values.index
        if not self.labelled and not looked_up:
            return self._beside_arrays(column, role)
        if labels.equals(self.index):
            return column.holding(column.values.set_axis(self.index))
        places = self._best_places(labels) if labels.is_unique else np.full(len(self.index), -1)
        if self._are_sound(places, labels, looked_up):
            if self._only_numbered and labels.name is None and labels.dtype.kind in "iu" and not looked_up:
                warn(
                    f"{role.name}: was matched by its index to the numbers of the rows, from 0.", DataWarning
                )
            return column.holding(column.values.reset_index(drop=True).reindex(places).set_axis(self.index))
        if role.numbered_by_position and _counts_from_zero(labels) and len(labels) == len(self.index):
            warn(f"{role.name}: has other labels than the rows, so it was paired by position.", DataWarning)
            return self._in_place(column, role)
        cause = (
            f"{listing(self.index[places < 0], 5)} not in {role.name}"
            if labels.is_unique
            else "some repeated"
        )
        cause = cause if (places < 0).any() else f"{len(labels):,} against {len(self.index):,}"
        raise InputError(
            f"The rows and {role.name} have different row labels ({cause}). Give them the same index, or "
            f"pass an array to pair them by position. {JOIN}"
        )

    @property
    def _only_numbered(self) -> bool:
        return bool(self.tables) and self.tables[0].reading.indexless

    def _are_sound(self, places: Array, labels: pd.Index, looked_up: bool) -> bool:
        """Names may be too many or too few. Numbers must all agree where they may only count the rows."""
        found = places >= 0
        if looked_up or labels.dtype.kind not in "iu":
            return bool(found.mean() > 0.5)
        of_a_file = self.index.name == "row" and labels.name != "row"
        counted = of_a_file or (_counts_from_zero(self.index) and not self.screened)
        if counted and labels.name is None:
            return bool(found.all()) and len(labels) == len(self.index)
        return bool(found.all())

    def _beside_arrays(self, column: Column, role: Role) -> Column:
        """Arrays have no labels to match, so a series is paired by position, and lends them its own."""
        labels, placed = column.values.index, self._in_place(column, role)
        if self.lent is not None and not labels.equals(self.lent):
            raise InputError(
                f"{role.name}: has other row labels than the series before it, so the rows of an unlabelled "
                "array cannot be matched. Label it, or put the series in one order."
            )
        shuffled = labels.dtype.kind in "iu" and _counts_from_zero(labels.sort_values())
        if self.lent is None and shuffled and not labels.is_monotonic_increasing:
            warn(
                f"{role.name}: its index is out of order ({quote(labels[0])} is first), but the sides have "
                "no row labels, so it was paired by position. Give the sides as DataFrames to match by "
                "label.",
                DataWarning,
            )
        self.lent = labels
        return placed


def _names_in(table: Table) -> list[Any]:
    return [*table.names, *(name for name in table.frame.index.names if name and name not in table.frame)]


def _dimensions(spec: Any) -> int:
    if isinstance(spec, list | tuple):
        return 1 + (np.ndim(spec[0]) if spec else 0)
    return len(spec.shape) if hasattr(spec, "shape") else np.ndim(spec)


def _renamed(column: Column, name: Any) -> Column:
    reading = column.reading.beside(Reading(), {column.name: name}, {})
    return Column(column.values.rename(name), reading)


def side_by_side(columns: Mapping[Any, Any], role: str) -> Table:
    """A mapping from names to values, as a table. Its first series gives the rows' labels."""
    series = (labelled_column(values) for values in columns.values())
    leader = next((column.values.index for column in series if column is not None), None)
    size = max((len(values) for values in columns.values() if np.ndim(values)), default=1)
    roster = Roster(pd.RangeIndex(size) if leader is None else leader, labelled=leader is not None)
    entry = Role(role, several=True)
    read = [roster.column({name: _listed(values)}, entry) for name, values in columns.items()]
    frame = pd.concat([column.values for column in read], axis=1) if read else pd.DataFrame()
    return Table(frame).knowing(indexless=leader is None)


def _listed(values: Any) -> Any:
    return values if np.ndim(values) else [values]
