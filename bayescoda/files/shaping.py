"""Keeping some rows of a table, and turning a long table wide."""

import operator
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, counted, listing, quote
from bayescoda.core.names import fold, matches, plain
from bayescoda.core.notes import Note, quiet
from bayescoda.files.labels import NA, as_number, can_label, label_text, labels_meant
from bayescoda.files.parsing import Uses
from bayescoda.files.reading import Recipe, as_key
from bayescoda.files.table import Column, Table
from bayescoda.files.transposing import with_repeats_summed
from bayescoda.simplex.arrays import Array

_ORDERED = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


def split_condition(condition: str) -> tuple[str, str, str]:
    found = re.fullmatch(r"(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*)", condition)
    if found is None:
        raise InputError(
            f"where: {condition!r} is not a condition. Write office=President, or use != < > <= >=."
        )
    return found[1], found[2].replace("==", "="), found[3]


def uses_of(recipe: Recipe) -> Uses:
    """What shaping by this recipe needs of a file's columns."""
    conditions = list(map(split_condition, recipe.where))
    return Uses(
        parts=[] if recipe.values is None else [recipe.values],
        labels=[
            *(name for name, sign, _ in conditions if sign not in _ORDERED),
            *([] if recipe.pivot is None else [recipe.pivot]),
            *recipe.on,
        ],
        others=[name for name, _, _ in conditions],
    )


def without_marks(table: Table, marks: Sequence[str]) -> Table:
    """With these marks of a missing value as blanks. A value label goes with its code."""
    if not marks:
        return table
    frame = table.frame.copy(deep=False)
    wanted = set(map(plain, marks))
    for k, column in enumerate(table.each_column()):
        if column.values.dtype == object and not can_label(column.values):
            continue
        by_code = {plain(label) for mark in marks for label in labels_meant(mark, column.codes)}
        places, levels = pd.factorize(column.values)
        texts = (plain(label_text(level)) for level in levels)
        marked = np.array([text in wanted or text in by_code for text in texts] + [False])[places]
        if marked.any():
            frame.isetitem(k, column.values.mask(marked))
    return table.holding(frame)


def _equals(column: Column, value: str, piece: bool) -> Array:
    """A number that no label spells so matches by value. A piece cannot tell that, so there it does not."""
    places, levels = pd.factorize(column.labels(known=[value.upper()]).fillna(""))
    pattern = re.escape(fold(value)).replace(r"\*", ".*")
    key = as_key(plain(value))
    equal = [as_key(plain(level)) == key or bool(re.fullmatch(pattern, fold(level))) for level in levels]
    if not any(equal) and not piece:
        equal = [as_number(level) == as_number(value) for level in levels]
    return (np.array(equal, dtype=bool) | levels.isin(labels_meant(value, column.codes)))[places]


def _meets(column: Column, sign: str, value: str, piece: bool) -> Array:
    if sign not in _ORDERED:
        return _equals(column, value, piece) == (sign == "=")
    if not re.fullmatch(r"-?\d*\.?\d+", value):
        raise InputError(f"where: {sign} needs a number; got {value!r}.")
    with quiet():  # a comparison with a number plainly means the codes
        return _ORDERED[sign](column.numbers("where"), float(value))


def keep_rows(table: Table, conditions: Sequence[str], piece: bool = False) -> Table:
    """The rows that meet every condition. Of several values asked of one column, any will do.

    A ``piece`` of a table may have none.
    """
    alternatives: dict[str | int, Array] = {}
    for number, (name, sign, value) in enumerate(map(split_condition, conditions)):
        column = table.column(name, "where")
        key = fold(name) if sign == "=" else number
        met = _meets(column, sign, value, piece)
        if sign == "=" and not met.any() and not piece:
            choices = listing(column.labels().dropna().unique())
            raise InputError(f"where: no row has {quote(value)} in column {quote(name)}. It has {choices}.")
        alternatives[key] = alternatives.get(key, False) | met
    kept = table.frame[np.all(list(alternatives.values()), axis=0)]
    if piece:
        return table.holding(kept)
    if not len(kept):
        raise InputError(f"where: no row meets all of {listing(conditions)}.")
    note = Note(
        "reading",
        f"Kept {len(kept):,} of {counted(len(table.frame), 'row')}, where {' and '.join(conditions)}.",
    )
    return table.holding(kept).noting(note)


def _follows(column: pd.Series, groups: np.ndarray) -> bool:
    """Whether a column has one value in each group."""
    codes = pd.factorize(column)[0]
    return bool((codes == codes[np.unique(groups, return_index=True)[1]][groups]).all())


def _unit_columns(table: pd.DataFrame, parts: np.ndarray, others: list[Any]) -> list[Any]:
    """Without ``on``: the labels that do not just describe the part; then years or codes, if needed."""
    varying = [name for name in others if not _follows(table[name], parts)]
    keys = [name for name in varying if table[name].dtype.kind not in "fiu"]
    for name in varying:
        repeated = table[keys].assign(_=parts).duplicated().any()
        # Unlike a count, a code recurs with most parts.
        if (
            repeated
            and table[name].dtype.kind in "iu"
            and table.groupby(name).size().min() > (parts.max() + 1) / 2
        ):
            keys.append(name)
    return keys


def _refuse_repeats(frame: pd.DataFrame, cells: Array, keys: list[Any], others: list[Any]) -> None:
    """``keys`` name the unit and the part of each cell."""
    repeated = pd.Series(cells).duplicated().to_numpy()
    if not repeated.any():
        return
    example = tuple(frame[repeated].iloc[0][keys])
    cells = pd.factorize(cells)[0]
    apart = [
        name for name in others if frame[name].dtype.kind not in "fiu" and not _follows(frame[name], cells)
    ]
    raise InputError(
        f"pivot: {counted(repeated.sum(), 'row')} repeat a unit and part, such as "
        f"{quote(example)}{f', and differ in {listing(apart)}' if apart else ''}. Keep one kind with "
        "--where, name the unit's columns with --on, or add them up with --sum-repeats."
    )


def widen(table: Table, recipe: Recipe) -> Table:
    """A row for each unit, and a column for each label of the ``pivot``. Absent pairs are zeros."""
    if recipe.values is None:
        raise InputError("pivot: needs the column that holds the numbers. Give it as --values (values=).")
    if not matches(recipe.pivot, table.names) or table.reading.named or table.frame.index.dtype.kind != "i":
        table = table.holding(table.frame.reset_index())
    frame = table.frame
    labels = table.column(recipe.pivot, "pivot")
    numbers = table.column(recipe.values, "values")
    parts, names = pd.factorize(labels.labels(known=NA).fillna("(blank)"))
    others = [name for name in table.names if name not in (labels.name, numbers.name)]
    keys = [table.column(name, "on").name for name in recipe.on] or _unit_columns(frame, parts, others)
    if not keys:
        raise InputError("pivot: cannot tell which columns name a unit. Give them as --on (on=).")
    unit_labels = [table.column(key, "on").labels(known=NA).fillna("").map(as_key) for key in keys]
    units = pd.factorize(pd.MultiIndex.from_arrays(unit_labels))[0]
    limits.check_table(
        f"pivot: {units.max() + 1:,} units by the {len(names):,} labels in {quote(labels.name)} make",
        8 * (units.max() + 1) * len(names),
        "Check that this column names the parts, or keep fewer rows with --where.",
    )
    cells = units * len(names) + parts
    if not recipe.sum_repeats:
        _refuse_repeats(frame, cells, [*keys, labels.name], others)
    sums = np.bincount(cells, numbers.numbers("values"), (units.max() + 1) * len(names))
    of_the_unit = [name for name in others if name not in [*keys, *names] and _follows(frame[name], units)]
    first_rows = frame[keys + of_the_unit].iloc[np.unique(units, return_index=True)[1]].reset_index(drop=True)
    wide = pd.concat([first_rows, pd.DataFrame(sums.reshape(-1, len(names)), columns=list(names))], axis=1)
    wide.index = pd.RangeIndex(1, len(wide) + 1, name="row")
    note = Note(
        "reading",
        f"Turned {quote(numbers.name)} into {len(names)} columns by {quote(labels.name)}, a row for each "
        f"{listing(keys)}.",
    )
    table = table.holding(wide).noting(note)
    return table.knowing(keys=tuple(keys), pivoted=tuple(names), stamp=(), named=False, indexless=False)


def shape(table: Table, recipe: Recipe) -> Table:
    table = with_repeats_summed(table) if recipe.transpose and recipe.sum_repeats else table
    table = keep_rows(table, recipe.where) if recipe.where else table
    if recipe.pivot is not None:
        table = widen(table, recipe)
        recipe = replace(recipe, on=table.reading.keys)  # a table of one unit could not show them
    return table.knowing(recipe=recipe.over(table.reading.recipe))


def _sorts_rows(column: pd.Series) -> bool:
    return can_label(column) or column.dtype.kind == "M"


def likely_pivot(table: Table | None, values: Any = None) -> tuple[str, str] | None:
    """Return the columns of parts and of values, if the table seems to have a row for each unit and part."""
    if table is None or table.reading.pivoted:
        return None
    head = table.frame.iloc[:20_000].loc[:, ~table.frame.columns.duplicated()]
    labels = {name: column.nunique() for name, column in head.items() if _sorts_rows(column)}
    numbers = [name for name, column in head.items() if column.dtype.kind in "fiu"]
    recurring = sorted(
        (name for name, count in labels.items() if 1 < count <= len(head) / 2), key=labels.__getitem__
    )
    known = [
        name for name in recurring if re.search("part|cand|choice|categ|variable|class|type|list", fold(name))
    ]
    known.sort(key=lambda name: "cand" not in fold(name))  # a party may have several candidates
    if not numbers or not recurring or len(numbers) > 4 or (len(recurring) < 2 and not known):
        return None
    value = values if values in numbers else max(numbers, key=lambda name: head[name].nunique())
    return (known or recurring)[0], value


def long_hint(table: Table | None, values: Any = None) -> str:
    """Return advice to append to a message if the table looks long, and otherwise nothing."""
    if (found := likely_pivot(table, values)) is None:
        return ""
    return (
        f" The table looks long, with a row for each unit and part. If so, give --pivot {quote(found[0])} "
        f"--values {quote(found[1])} (in Python, pivot= and values= of bc.read_table)."
    )
