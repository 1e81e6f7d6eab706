"""Keeping some rows of a table, and turning a long table wide."""

import operator
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.names import fold, matches, plain
from bayescoda.core.notes import Note, quiet
from bayescoda.files.cells import holds_codes, holds_labels
from bayescoda.files.formats.headers import names_rows
from bayescoda.files.labels import NA, as_number, can_label, float_type, label_text, label_texts, labels_meant
from bayescoda.files.parsing import Uses
from bayescoda.files.reading import Recipe, as_key
from bayescoda.files.table import Column, Table
from bayescoda.files.transposing import with_repeats_summed
from bayescoda.files.years import are_packed_dates, begin_with_years
from bayescoda.simplex.arrays import Array

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
# How a long table is recognised.
_EXAMINED_ROWS = 20_000
_MOST_NUMERIC_COLUMNS = 4
_NAMES_A_PIVOT = re.compile("part|cand|choice|categ|variable|class|type|list")
_NAMES_A_TIME = re.compile(
    r"(?<![a-z])(yy+[mdqw]*|yr|year(month|mon|week)?|quarter|month|week|date|time|period|jahr|année|año)(?![a-z])"
)


def split_condition(condition: str) -> tuple[str, str, str]:
    """Return a condition's column, its sign and its value."""
    found = re.fullmatch(r"(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*)", condition)
    if found is None:
        raise InputError(
            f"where: {condition!r} is not a condition. Write office=President, or use != < > <= >=."
        )
    return found[1], found[2].replace("==", "="), found[3]


def uses_of(recipe: Recipe) -> Uses:
    """Return the uses that a recipe's ``where`` and ``pivot`` have for a file's columns."""
    conditions = list(map(split_condition, recipe.where))
    return Uses(
        parts=[] if recipe.values is None else [recipe.values],
        labels=[
            *(name for name, sign, _ in conditions if sign not in _COMPARISONS),
            *([] if recipe.pivot is None else [recipe.pivot]),
            *recipe.on,
        ],
        others=[name for name, _, _ in conditions],
    )


def without_marks(table: Table, marks: Sequence[str]) -> Table:
    """Return the table with these marks of a missing value as blanks. A code blanks its value label too."""
    if not marks:
        return table
    frame = table.frame.copy(deep=False)
    wanted = set(map(plain, marks))
    for k, column in enumerate(table.each_column()):
        if column.values.dtype == object and not can_label(column.values):
            continue
        by_code = {plain(label) for mark in marks for label in labels_meant(mark, column.codes)}
        places, levels = pd.factorize(column.values)
        texts = map(plain, label_texts(levels, column.values))
        marked = np.array([text in wanted or text in by_code for text in texts] + [False])[places]
        if marked.any():
            frame.isetitem(k, column.values.mask(marked))
    return table.holding(frame)


def _equals(column: Column, value: str, is_chunk: bool) -> Array:
    """Return which rows have this label, which may be a pattern with *.

    A number that no label spells in that way matches by value. That cannot be told from a chunk, so there it
    does not.
    """
    places, levels = pd.factorize(column.labels(known=[value.upper()]).fillna(""))
    pattern = re.escape(fold(value)).replace(r"\*", ".*")
    key = as_key(plain(value))
    equal = [as_key(plain(level)) == key or bool(re.fullmatch(pattern, fold(level))) for level in levels]
    if not any(equal) and not is_chunk:
        equal = [as_number(level) == as_number(value) for level in levels]
    return (np.array(equal, dtype=bool) | levels.isin(labels_meant(value, column.codes)))[places]


def _meets(column: Column, sign: str, value: str, is_chunk: bool) -> Array:
    """Return which rows meet one condition."""
    if sign not in _COMPARISONS:
        return _equals(column, value, is_chunk) == (sign == "=")
    if not re.fullmatch(r"-?\d*\.?\d+", value):
        raise InputError(f"where: {sign} needs a number; got {value!r}.")
    bound = float(value)
    if not bound.is_integer():  # a column of single precision holds 0.2 as 0.20000000298
        bound = float(float_type(column.values)(bound))
    with quiet():  # a comparison with a number plainly means the codes
        return _COMPARISONS[sign](column.numbers("where"), bound)


def matching_rows(table: Table, conditions: Sequence[str], is_chunk: bool = False) -> Table:
    """Return the rows that meet every condition. Of several values asked of one column, any will do.

    Only a chunk of a table may be left without rows.
    """
    alternatives: dict[str | int, Array] = {}
    for number, (name, sign, value) in enumerate(map(split_condition, conditions)):
        column = table.column(name, "where")
        key = fold(name) if sign == "=" else number
        met = _meets(column, sign, value, is_chunk)
        if sign == "=" and not met.any() and not is_chunk:
            choices = listing(column.labels().dropna().unique())
            raise InputError(f"where: no row has {quote(value)} in column {quote(name)}. It has {choices}.")
        alternatives[key] = alternatives.get(key, False) | met
    kept = table.frame[np.all(list(alternatives.values()), axis=0)]
    if not len(kept) and not is_chunk:
        raise InputError(f"where: no row meets all of {listing(conditions)}.")
    return table.holding(kept)


def _warn_of_labels_written_once(column: Column) -> None:
    """Warn if each label stands once, above blanks that may mean the same, as merged cells leave in CSV."""
    labels = column.labels(known=NA)
    written = labels.dropna()
    if 1 < len(written) <= len(labels) / 2 and written.is_unique and labels.iloc[0] is not None:
        Note(
            "guessed_reading",
            f"where: column {quote(column.name)} has each label once, and {len(labels) - len(written):,} "
            "blanks, which were read as no label. If a label also holds for the rows below it, fill it down.",
        ).warn()


def keep_rows(table: Table, conditions: Sequence[str]) -> tuple[Table, Note]:
    """Return the ``matching_rows`` of a whole table, and the note that they carry of how many were kept."""
    kept = matching_rows(table, conditions)
    for name in dict.fromkeys(name for name, _, _ in map(split_condition, conditions)):
        if (column := table.column(name, "where")).values.dtype.kind == "O" or holds_packed_times(
            column.values
        ):
            _warn_of_labels_written_once(column)
    note = Note(
        "reading",
        f"Kept {len(kept.frame):,} of {count_of(len(table.frame), 'row')}, where {' and '.join(conditions)}.",
    )
    return kept.noting(note), note


def _is_constant_within(column: pd.Series, groups: np.ndarray) -> bool:
    """Return whether a column has one value in each group."""
    codes = pd.factorize(column)[0]
    _, first_rows = np.unique(groups, return_index=True)
    return bool((codes == codes[first_rows][groups]).all())


def _unit_columns(table: pd.DataFrame, parts: np.ndarray, others: list[Hashable]) -> list[Hashable]:
    """Guess which columns name a unit, given the number of each row's part.

    They are the labels that do not just describe the part; and, while rows still repeat, years or codes.
    """
    varying = [name for name in others if not _is_constant_within(table[name], parts)]
    keys = [name for name in varying if table[name].dtype.kind not in "fiu"]
    for name in varying:
        repeated = table[keys].assign(_=parts).duplicated().any()
        if not repeated or table[name].dtype.kind not in "iu":
            continue
        # Unlike a count, a code recurs with most parts.
        if table.groupby(name).size().min() > (parts.max() + 1) / 2:
            keys.append(name)
    return keys


def _refuse_repeats(frame: pd.DataFrame, cells: Array, keys: list[Hashable], others: list[Hashable]) -> None:
    """Refuse a long table with two rows for one cell. ``keys`` name each cell's unit and part."""
    repeated = pd.Series(cells).duplicated().to_numpy()
    if not repeated.any():
        return
    example = tuple(frame[repeated].iloc[0][keys])
    cells = pd.factorize(cells)[0]
    apart = [
        name
        for name in others
        if frame[name].dtype.kind not in "fiu" and not _is_constant_within(frame[name], cells)
    ]
    raise InputError(
        f"pivot: {count_of(repeated.sum(), 'row')} repeat a unit and part, such as "
        f"{quote(example)}{f', and differ in {listing(apart)}' if apart else ''}. Keep one kind with "
        "--where, name the unit's columns with --on, or add them up with --sum-repeats."
    )


def widen(table: Table, recipe: Recipe) -> Table:
    """Return a long table with a row for each unit and a column for each part. Absent pairs are zeros."""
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
    n_units = units.max() + 1
    limits.check_table(
        f"pivot: {n_units:,} units by the {len(names):,} labels in {quote(labels.name)} make",
        8 * n_units * len(names),
        "Check that this column names the parts, or keep fewer rows with --where.",
    )
    cells = units * len(names) + parts
    if not recipe.sum_repeats:
        _refuse_repeats(frame, cells, [*keys, labels.name], others)
    sums = np.bincount(cells, numbers.numbers("values"), n_units * len(names))
    of_the_unit = [
        name for name in others if name not in [*keys, *names] and _is_constant_within(frame[name], units)
    ]
    _, first_rows = np.unique(units, return_index=True)
    described = frame[keys + of_the_unit].iloc[first_rows].reset_index(drop=True)
    amounts = pd.DataFrame(sums.reshape(-1, len(names)), columns=list(names))
    wide = pd.concat([described, amounts], axis=1)
    wide.index = pd.RangeIndex(1, len(wide) + 1, name="row")
    note = Note(
        "reading",
        f"Turned {quote(numbers.name)} into {len(names)} columns by {quote(labels.name)}, a row for each "
        f"{listing(keys)}.",
    )
    table = table.holding(wide).noting(note)
    return table.knowing(keys=tuple(keys), pivoted=tuple(names), stamp=(), named=False, indexless=False)


def shape(table: Table, recipe: Recipe) -> Table:
    """Apply a recipe's ``sum_repeats``, ``where`` and ``pivot``, and record it in the table's reading."""
    table = with_repeats_summed(table) if recipe.transpose and recipe.sum_repeats else table
    if recipe.where:
        table, _ = keep_rows(table, recipe.where)
    if recipe.pivot is not None:
        table = widen(table, recipe)
        recipe = replace(recipe, on=table.reading.keys)  # a table of one unit could not show them
    return table.knowing(recipe=recipe.over(table.reading.recipe))


def holds_packed_times(column: pd.Series) -> bool:
    """Return whether a column's numbers are times, such as 197301, 20240131 or, by its name, 1973."""
    if column.dtype.kind not in "fiu":
        return False
    values = column.iloc[:_EXAMINED_ROWS].dropna().unique()
    if _NAMES_A_TIME.search(fold(column.name)):
        return len(values) > 0 and begin_with_years(pd.Series([label_text(each) for each in values]))
    return are_packed_dates(values)


def _holds_numbers(column: pd.Series) -> bool:
    """Return whether a column holds numbers, even if a few cells such as "Not available" kept it text."""
    if column.dtype.kind in "fiu":
        return True
    is_text = can_label(column) and column.notna().any() and not holds_labels(column)
    return is_text and not holds_codes(column) and not names_rows(str(column.name))


def likely_pivot(table: Table | None, values: object = None) -> tuple[str, str] | None:
    """Return the columns of parts and of values, if the table seems to have a row for each unit and part."""
    if table is None or table.reading.pivoted:
        return None
    head = table.frame.iloc[:_EXAMINED_ROWS].loc[:, ~table.frame.columns.duplicated()]
    numbers = [name for name, column in head.items() if _holds_numbers(column)]
    if len(numbers) > _MOST_NUMERIC_COLUMNS:
        return None
    amounts = [name for name in numbers if not holds_packed_times(head[name])]
    n_labels = {
        name: column.nunique()
        for name, column in head.items()
        if name not in numbers and (can_label(column) or column.dtype.kind == "M")
    }
    recurring = [name for name, count in n_labels.items() if 1 < count <= len(head) / 2]
    times = [name for name in recurring if head[name].dtype.kind == "M" or _NAMES_A_TIME.search(fold(name))]
    recurring.sort(key=lambda name: (name in times, n_labels[name]))
    known = [name for name in recurring if _NAMES_A_PIVOT.search(fold(name))]
    known.sort(key=lambda name: "cand" not in fold(name))  # a party may have several candidates
    is_one_series_each = len(amounts) == 1 < len(numbers) and bool(recurring)  # a label, a time and a value
    if not amounts or not (len(recurring) > 1 or known or is_one_series_each):
        return None
    candidates = [numbers[numbers.index(values)]] if values in numbers else amounts
    return (known or recurring)[0], max(candidates, key=lambda name: head[name].nunique())


def long_hint(table: Table | None, values: object = None) -> str:
    """Return advice to append to a message if the table looks long, and otherwise nothing."""
    if (found := likely_pivot(table, values)) is None:
        return ""
    return (
        f" The table looks long, with a row for each unit and part. If so, give --pivot {quote(found[0])} "
        f"--values {quote(found[1])} (in Python, pivot= and values= of bc.read_table)."
    )
