"""Two tables as one, paired by key."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.aliases import TableLike
from bayescoda.data.arguments.sides import numbers_of
from bayescoda.data.screening import total_rows
from bayescoda.data.screening.checks import all_whole
from bayescoda.errors import DataWarning, InputError, counted, listing, quote, warn
from bayescoda.files.cells import holds_labels
from bayescoda.files.columns import pick_column, pick_columns, tidy_labels
from bayescoda.files.reader import as_file, as_table
from bayescoda.files.reading import as_key, reading_of, remember
from bayescoda.files.shaping import as_list, long_hint


def key_pairs(on: Any) -> list[tuple[str, str]]:
    """Each key's name in the first table and in the second."""
    if isinstance(on, Mapping):
        return list(on.items())
    pairs = [
        (name.split("=")[0], name.split("=")[-1]) for each in as_list(on) for name in str(each).split(",")
    ]
    if not pairs:
        raise InputError("on: give the column, or columns, that name a unit in both tables (--on).")
    return pairs


@dataclass(frozen=True)
class _Keyed:
    role: str
    table: pd.DataFrame  # with the keys among its columns
    names: list[Any]
    people: list[Any]  # the columns whose sum is a unit's size

    @classmethod
    def of(cls, role: str, data: Any, names: list[str], people: Any) -> "_Keyed":
        file = as_file(data)
        if file is not None:
            data = replace(file, text=[*file.text, *names], on=names if file.pivot else ())
        table = as_table(data)
        keys = [pick_column(table, name, f"on (in the {role} table)") for name in names]
        table = table.assign(**{key.name: key for key in keys if key.name not in table}).reset_index(
            drop=True
        )
        names = [key.name for key in keys]
        if people is None:
            people = [
                n
                for n, c in table.items()
                if n not in names and c.dtype.kind in "fiu" and all_whole(c.fillna(0).to_numpy(float))
            ]
        else:
            chosen = pick_columns(table, people, f"the {role} table")
            people = [
                name for name, column in chosen.items() if name not in names and not holds_labels(column)
            ]
        return cls(role, table, names, people)

    @property
    def labels(self) -> pd.Index:
        keys = self.table[self.names].astype(object)
        return pd.MultiIndex.from_frame(keys) if len(self.names) > 1 else pd.Index(keys.iloc[:, 0])

    @property
    def keys(self) -> pd.Series:
        """One text a row; missing if the row has no label at all."""
        parts = pd.DataFrame(
            {k: tidy_labels(self.table[name]).fillna("").map(as_key) for k, name in enumerate(self.names)}
        )
        return parts.agg("\x1f".join, axis=1).where(parts.ne("").any(axis=1))

    @property
    def amounts(self) -> np.ndarray:
        if not self.people:
            return np.zeros((len(self.table), 1))
        return np.nan_to_num(
            numbers_of(self.table[self.people].set_axis(self.labels), self.role, one_unit=False)
        ).clip(0)

    def without_totals(self, notes: list[str]) -> "_Keyed":
        """Once some units are left out for want of a match, a total could no longer be proved."""
        labels = [column for _, column in self.table.items() if column.dtype.kind not in "fiub"][:6]
        named = total_rows.named_totals(labels, len(self.table))
        found = total_rows.find_totals(self.amounts, named, labels, self.labels, whole=True)
        if found.any():
            notes.append(
                f"Dropped {counted(found.sum(), 'row')} of totals from the {self.role} table: "
                f"{listing(self.labels[found])}."
            )
        return replace(self, table=self.table[~found].reset_index(drop=True))

    def without_repeats(self, add_up: bool) -> "_Keyed":
        keys = self.keys
        if not (repeated := (keys.duplicated() & keys.notna()).to_numpy()).any():
            return self
        if not add_up:
            raise InputError(
                f"on: the {self.role} table repeats {listing(self.labels[repeated].unique(), 5)}. Add a key "
                "column, keep one kind of row with --where, or add them up with "
                f"--sum-repeats.{long_hint(self.table)}"
            )
        if not all_whole(self.amounts):
            warn(
                f"The {self.role} table holds fractions, which were added up. That is wrong for shares.",
                DataWarning,
            )
        table, groups = (
            self.table.copy(),
            pd.factorize(keys.fillna(keys.index.to_series().astype(str) + "\x00"))[0],
        )
        table[self.people] = numbers_of(table[self.people], self.role, one_unit=False)
        summed, grouped = table[~pd.Series(groups).duplicated()].reset_index(drop=True), table.groupby(groups)
        for name in table.columns.difference(self.names):
            if table[name].dtype.kind in "fiu" and (name in self.people or grouped[name].nunique().max() > 1):
                summed[name] = np.bincount(groups, table[name].to_numpy(float))
        return replace(self, table=summed)

    def account(self, lost: np.ndarray) -> list[str]:
        if not lost.any():
            return []
        sizes = self.amounts.sum(axis=1)
        largest = np.flatnonzero(lost)[np.argsort(-sizes[lost], kind="stable")]
        held = ""
        if sizes.any() and all_whole(sizes):
            people, columns = sizes[lost].sum(), listing(self.people, 3)
            held = f" They hold {people:,.0f} people ({people / sizes.sum():.1%}), by the sum of {columns}."
        return [
            f"{lost.sum():,} of {counted(len(lost), 'unit')} in the {self.role} table did not match, and "
            f"were left out: {listing(self.labels[largest], 5)}.{held}"
        ]


def pair(
    first: Any, second: Any, on: Any, sum_repeats: bool, people: Sequence[Any], checks: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The matching rows of each table, in the first's order."""
    notes: list[str] = []
    sides = []
    for k, (role, data) in enumerate({"first": first, "second": second}.items()):
        keyed = _Keyed.of(role, data, [names[k] for names in key_pairs(on)], people[k])
        sides.append((keyed.without_totals(notes) if checks else keyed).without_repeats(sum_repeats))
    ours, theirs = (side.keys for side in sides)
    kept = ours.notna() & ours.isin(theirs), theirs.notna() & theirs.isin(ours)
    if not kept[0].any():
        raise InputError(
            f"on: no unit is in both tables. The first has {listing(sides[0].labels, 3)}, and the second "
            f"{listing(sides[1].labels, 3)}. Keys match despite case, spaces and leading zeros, but no more "
            "loosely."
        )
    for side, found in zip(sides, kept, strict=True):
        notes += side.account(~found.to_numpy())
    for note in notes:
        warn(note, DataWarning)
    left, right = sides[0].table[kept[0]], sides[1].table[kept[1]]
    right = right.iloc[pd.Index(theirs[kept[1]]).get_indexer(ours[kept[0]])].drop(columns=sides[1].names)
    left, right = (table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row")) for table in (left, right))
    left.attrs["unmatched"] = {
        side.role: side.labels[~found.to_numpy()].tolist() for side, found in zip(sides, kept, strict=True)
    }
    every = (*reading_of(left).notes, *reading_of(right).notes, *notes)
    return remember(left, notes=every, keys=tuple(sides[0].names), stamp=(), named=False), remember(
        right, stamp=()
    )


def side_by_side(left: pd.DataFrame, right: pd.DataFrame, suffixes: tuple[str, str]) -> pd.DataFrame:
    shared = left.columns.intersection(right.columns).difference(reading_of(left).keys)
    renamed = [
        table.rename(columns={name: f"{name}{end}" for name in shared})
        for table, end in zip((left, right), suffixes, strict=True)
    ]
    joined = pd.concat(renamed, axis=1)
    if joined.columns.has_duplicates:
        raise InputError(
            f"suffixes: {quote(joined.columns[joined.columns.duplicated()][0])} would name two columns."
        )
    joined.attrs = left.attrs
    ours, theirs = reading_of(left), reading_of(right)
    decimal = ours.decimal if theirs.decimal in (None, ours.decimal) else None
    return remember(joined, decimal=decimal, percent=(*ours.percent, *theirs.percent), pivoted=())


def join(
    first: TableLike,
    second: TableLike,
    *,
    on: str | Sequence[str] | Mapping[str, str],
    sum_repeats: bool = False,
    suffixes: tuple[str, str] = ("_first", "_second"),
    people: tuple[Any, Any] = (None, None),
    checks: bool = True,
) -> pd.DataFrame:
    """The units that two tables share, as one table. A warning says how many units and people did not match.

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
        In each table, the columns that add up to a unit's size. By default, all that hold whole numbers.
    checks : bool
        Drop rows that add up others.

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
    return side_by_side(*pair(first, second, on, sum_repeats, people, checks), suffixes)
