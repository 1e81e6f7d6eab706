"""Two tables as one, paired by key."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.aliases import TableLike
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.data.arguments.values import ColumnNames
from bayescoda.data.inputs import AnyTable
from bayescoda.data.screening import total_rows
from bayescoda.files.cells import holds_labels
from bayescoda.files.formats.chunks import Wanted
from bayescoda.files.labels import NA, decoded
from bayescoda.files.opening import open_table
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file
from bayescoda.files.reading import Reading, as_key, as_list
from bayescoda.files.shaping import long_hint
from bayescoda.files.table import Column, Table
from bayescoda.files.transposing import transposed
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import all_whole

#: The columns that name a unit in both tables, or a mapping from the first table's names to the second's.
Keys = ColumnNames | Mapping[str, str]
_SEPARATOR = "\x1f"  # between the columns of a key; no label holds it


def key_pairs(on: Keys | None) -> list[tuple[str, str]]:
    """Return each key's name in the first table and in the second. In text, "a=b" gives two names."""
    if isinstance(on, Mapping):
        return list(on.items())
    entries = [entry.split("=") for each in as_list(on) for entry in str(each).split(",")]
    if not entries:
        raise InputError("on: give the column, or columns, that name a unit in both tables (--on).")
    return [(names[0], names[-1]) for names in entries]


def _holds_counts(column: Column) -> bool:
    values = decoded(column.values, column.codes) if column.is_partly_labelled else column.values
    return values.dtype.kind in "fiu" and all_whole(values.fillna(0).to_numpy(float))


def _opened(data: AnyTable, keys: list[str], transpose: bool) -> Table:
    """Open one of the two tables, with its keys as text.

    A transposed table's samples have no column, so they answer to whatever name the key has.
    """
    if (file := as_file(data)) is None:
        table = transposed(open_table(data), Wanted()) if transpose else open_table(data)
    elif transpose or file.recipe.transpose:
        table = open_table(file.with_options(transpose=True), Uses(text=[[key] for key in keys]))
    else:
        table = open_table(
            file.with_options(text=[*file.recipe.text, *keys], on=keys if file.recipe.pivot else ())
        )
    absent = [key for key in keys if not table.has(key)]
    if table.reading.recipe.transpose and len(absent) == 1:
        return table.holding(table.frame.rename_axis(absent[0]))
    return table


@dataclass(frozen=True)
class Pair:
    """The matching rows of two tables, in the first's order."""

    first: Table
    second: Table
    unmatched: dict[str, list[Hashable]]  # the keys that were left out of each

    def side_by_side(self, suffixes: tuple[str, str]) -> Table:
        """Return the two as one table, with a suffix on each name that both have."""
        left = self.first.frame
        right = self.second.frame
        shared = left.columns.intersection(right.columns).difference(self.first.reading.keys)
        ours, theirs = ({name: f"{name}{suffix}" for name in shared} for suffix in suffixes)
        joined = pd.concat([left.rename(columns=ours), right.rename(columns=theirs)], axis=1)
        if joined.columns.has_duplicates:
            twice = joined.columns[joined.columns.duplicated()][0]
            raise InputError(f"suffixes: {quote(twice)} would name two columns.")
        return Table(joined, self.first.reading.beside(self.second.reading, ours, theirs))


@dataclass(frozen=True)
class Keyed:
    """One of the two tables of a join, with the columns that name its units and that give their sizes."""

    role: str  # "first" or "second"
    table: pd.DataFrame  # with the keys among its columns
    reading: Reading
    names: list[str]  # of the keys
    people: list[Hashable]  # the columns whose sum is a unit's size
    people_named: bool  # the caller chose those columns

    @classmethod
    def of(
        cls, role: str, data: AnyTable, names: list[str], people: ColumnNames | None, transpose: bool
    ) -> "Keyed":
        """Open a table. Without ``people``, its columns of whole numbers give the units' sizes."""
        table = _opened(data, names, transpose)
        keys = [table.column(name, f"on (in the {role} table)").values for name in names]
        from_index = {key.name: key for key in keys if key.name not in table.frame}
        table = table.holding(table.frame.assign(**from_index).reset_index(drop=True))
        names = [key.name for key in keys]
        if people is None:
            amounts = [column.name for column in table.each_column() if _holds_counts(column)]
        else:
            chosen = table.columns(people, f"the {role} table")
            several = len(chosen.names) > 1
            amounts = [
                column.name
                for column in chosen.each_column()
                if (several and column.is_coded) or not holds_labels(column.values)
            ]
        amounts = [name for name in amounts if name not in names]
        return cls(role, table.frame, table.reading, names, amounts, people is not None)

    def _numbers(self) -> Array:
        table = Table(self.table[self.people].set_axis(self.labels), self.reading)
        return table.numbers(self.role, one_unit=False)

    @property
    def labels(self) -> pd.Index:
        """Each row's keys as the table has them, for messages."""
        keys = self.table[self.names].astype(object)
        return pd.MultiIndex.from_frame(keys) if len(self.names) > 1 else pd.Index(keys.iloc[:, 0])

    @property
    def keys(self) -> pd.Series:
        """Each row's keys as one text to match by. It is missing if the row has no label at all."""
        labels = (Column(self.table[name], self.reading).labels(known=NA) for name in self.names)
        parts = pd.DataFrame({k: each.fillna("").map(as_key) for k, each in enumerate(labels)})
        return parts.agg(_SEPARATOR.join, axis=1).where(parts.ne("").any(axis=1))

    @property
    def amounts(self) -> Array:
        """The columns of ``people`` as numbers, with 0 for what is missing or negative."""
        if not self.people:
            return np.zeros((len(self.table), 1))
        with quiet():  # these only size the units
            return np.nan_to_num(self._numbers()).clip(0)

    def by_codes(self) -> "Keyed":
        """Return the table with codes in place of the keys' value labels, to match one with only codes."""
        keys = {name: Column(self.table[name], self.reading) for name in self.names}
        codes = {name: decoded(key.values, key.codes) for name, key in keys.items()}
        return replace(self, table=self.table.assign(**codes))

    def without_totals(self, notes: list[Note]) -> "Keyed":
        """Return the table without its rows of totals, and add any note on them to ``notes``.

        This comes before matching, since a total cannot be proved once some of its units are left out.
        """
        labels = total_rows.label_columns(self.table)
        named = total_rows.named_totals(labels, len(self.table))
        found = total_rows.find_totals(self.amounts, named, labels, self.labels, whole=True)
        if found.any():
            notes.append(
                Note(
                    "rows_dropped",
                    f"Dropped {count_of(found.sum(), 'row')} of totals from the {self.role} table: "
                    f"{listing(self.labels[found])}.",
                )
            )
        return replace(self, table=self.table[~found].reset_index(drop=True))

    def without_repeats(self, add_up: bool) -> "Keyed":
        """Return the table with one row for each key. Rows that repeat one are added up, or else refused."""
        keys = self.keys
        if not (repeated := (keys.duplicated() & keys.notna()).to_numpy()).any():
            return self
        if not add_up:
            raise InputError(
                f"on: the {self.role} table repeats {listing(self.labels[repeated].unique(), 5)}. Add a key "
                "column, keep one kind of row with --where, or add them up with "
                f"--sum-repeats.{long_hint(Table(self.table, self.reading))}"
            )
        if not all_whole(self.amounts):
            Note(
                "shares_or_counts",
                f"The {self.role} table holds fractions, which were added up. That is wrong for shares.",
            ).warn()
        table = self.table.copy()
        own_keys = keys.index.to_series().astype(str) + "\x00"  # so that rows without a key stay apart
        groups = pd.factorize(keys.fillna(own_keys))[0]
        table[self.people] = self._numbers()
        for name in table.columns.difference([*self.names, *self.people]):
            column = Column(table[name], self.reading)
            if column.is_partly_labelled and table[name].groupby(groups).nunique().max() > 1:
                table[name] = column.by_code("sum_repeats")
        summed = table[~pd.Series(groups).duplicated()].reset_index(drop=True)
        grouped = table.groupby(groups)
        for name in table.columns.difference(self.names):
            if table[name].dtype.kind in "fiu" and (name in self.people or grouped[name].nunique().max() > 1):
                summed[name] = np.bincount(groups, table[name].to_numpy(float))
        return replace(self, table=summed)

    def unmatched_notes(self, lost: Array) -> list[Note]:
        """Return a note on the ``lost`` units, the largest first, and how much of ``people`` they held."""
        if not lost.any():
            return []
        sizes = self.amounts.sum(axis=1)
        largest = np.flatnonzero(lost)[np.argsort(-sizes[lost], kind="stable")]
        text = (
            f"{lost.sum():,} of {count_of(len(lost), 'unit')} in the {self.role} table did not match, and "
            f"were left out: {listing(self.labels[largest], 5)}."
        )
        # Columns that nobody named may hold years or codes, whose sum means nothing.
        if self.people_named and sizes.any() and all_whole(sizes):
            held = sizes[lost].sum()
            text += (
                f" They hold {held:,.0f} ({held / sizes.sum():.1%}) of the sum of {listing(self.people, 3)}."
            )
        return [Note("rows_dropped", text)]


def keyed_tables(
    first: AnyTable,
    second: AnyTable,
    on: Keys | None,
    sum_repeats: bool,
    people: Sequence[ColumnNames | None],
    checks: bool,
    notes: list[Note],
    transpose: Sequence[bool] = (False, False),
) -> list[Keyed]:
    """Return both tables with one row for each key. What is dropped on the way is added to ``notes``."""
    sides = []
    for k, (role, data) in enumerate({"first": first, "second": second}.items()):
        keyed = Keyed.of(role, data, [names[k] for names in key_pairs(on)], people[k], transpose[k])
        if checks:
            keyed = keyed.without_totals(notes)
        sides.append(keyed.without_repeats(sum_repeats))
    labelled = [any(name in side.reading.codes for name in side.names) for side in sides]
    if sum(labelled) == 1 and not sides[0].keys.dropna().isin(sides[1].keys).any():
        sides = [side.by_codes() for side in sides]
    return sides


def pair(
    first: AnyTable,
    second: AnyTable,
    on: Keys | None,
    sum_repeats: bool,
    people: Sequence[ColumnNames | None],
    checks: bool,
    transpose: Sequence[bool] = (False, False),
) -> Pair:
    """Return the matching rows of two tables, and warn of the others. ``join`` describes the arguments."""
    notes: list[Note] = []
    sides = keyed_tables(first, second, on, sum_repeats, people, checks, notes, transpose)
    ours, theirs = (side.keys for side in sides)
    kept = [keys.notna() & keys.isin(others) for keys, others in ((ours, theirs), (theirs, ours))]
    if not kept[0].any():
        raise InputError(
            f"on: no unit is in both tables. The first has {listing(sides[0].labels, 3)}, and the second "
            f"{listing(sides[1].labels, 3)}. Keys match despite case, spaces and leading zeros, but no more "
            "loosely."
        )
    for side, found in zip(sides, kept, strict=True):
        notes += side.unmatched_notes(~found.to_numpy())
    warn_of(notes)
    left = sides[0].table[kept[0]]
    right = sides[1].table[kept[1]]
    order = pd.Index(theirs[kept[1]]).get_indexer(ours[kept[0]])
    right = right.iloc[order].drop(columns=sides[1].names)
    left, right = (table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row")) for table in (left, right))
    unmatched = {
        side.role: side.labels[~found.to_numpy()].tolist() for side, found in zip(sides, kept, strict=True)
    }
    renumbered = {"stamp": (), "named": False, "indexless": False}
    one = Table(left, sides[0].reading).knowing(**renumbered)
    other = Table(right, sides[1].reading).knowing(**renumbered)
    one = one.noting(*other.reading.notes, *notes).knowing(keys=tuple(sides[0].names))
    return Pair(one, other, unmatched)


def join(
    first: TableLike,
    second: TableLike,
    *,
    on: str | Sequence[str] | Mapping[str, str],
    sum_repeats: bool = False,
    suffixes: tuple[str, str] = ("_first", "_second"),
    people: tuple[ColumnNames | None, ColumnNames | None] = (None, None),
    checks: bool = True,
    transpose: bool | tuple[bool, bool] = False,
) -> pd.DataFrame:
    """The units that two tables share, as one table. A warning says which units did not match.

    Parameters
    ----------
    first, second : DataFrame or path
    on : str, list of str or mapping
        The columns that name a unit; a mapping, if the tables call them differently. Keys match despite
        case, spaces and leading zeros, and no more loosely than that.
    sum_repeats : bool
        Add up the rows of one table that repeat a key. Otherwise they are an error.
    suffixes : pair of str
        Added to the names that both tables have.
    people : pair of patterns, optional
        In each table, the columns that add up to a unit's size. The warning then says how much of their sum
        was left out. Without them, the columns of whole numbers serve to find rows of totals.
    checks : bool
        Drop rows that add up others.
    transpose : bool or pair of bool
        Whether both tables, or each, have their parts in rows, as for ``read_table``. The names of such a
        table's columns are its key.

    Returns
    -------
    DataFrame
        ``attrs["unmatched"]`` lists the keys that were left out, under ``"first"`` and ``"second"``.

    Examples
    --------
    >>> votes = bc.examples.elections()
    >>> before, after = (votes[votes["year"] == year].drop(columns="year") for year in (1980, 1984))
    >>> both = bc.join(before, after, on="region")
    >>> bc.scls(data=both, x="party_*_first", y="party_*_second").coef.shape
    (4, 4)
    """
    each = [transpose] * 2 if isinstance(transpose, bool | np.bool_) else as_list(transpose)
    if len(each) != 2 or not all(isinstance(flag, bool | np.bool_) for flag in each):
        raise InputError(
            f"transpose: give True, or one for each table, such as (True, False); got {transpose!r}."
        )
    paired = pair(first, second, on, sum_repeats, people, checks, each)
    joined = paired.side_by_side(suffixes).public()
    joined.attrs["unmatched"] = paired.unmatched  # the result is a plain frame, and this is documented
    return joined
