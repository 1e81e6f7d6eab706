"""Keeping some rows of a table, and turning a long table wide."""

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.errors import InputError, counted, listing, quote
from bayescoda.files.cells import marks_of, parse_numbers
from bayescoda.files.columns import pick_column, tidy_labels
from bayescoda.files.reading import as_key, reading_of, remember
from bayescoda.names import fold, matches

_ORDERED = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple | set) else [names]


def read_conditions(where: Any) -> list[str]:
    """Conditions as text, from text or from a mapping of columns to their values."""
    if isinstance(where, Mapping):
        return [f"{name}={value}" for name, values in where.items() for value in as_list(values)]
    return list(map(str, as_list(where)))


def split_condition(condition: str) -> tuple[str, str, str]:
    found = re.fullmatch(r"(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*)", condition)
    if found is None:
        raise InputError(
            f"where: {condition!r} is not a condition. Write office=President, or use != < > <= >=."
        )
    return found[1], found[2].replace("==", "="), found[3]


def _numbers(table: pd.DataFrame, column: pd.Series, role: str) -> np.ndarray:
    text = [] if pd.api.types.is_numeric_dtype(column) else [column]
    return parse_numbers(column, reading_of(table).decimal or marks_of(text).decimal(), role)


def _meets(table: pd.DataFrame, name: str, sign: str, value: str) -> np.ndarray:
    column = pick_column(table, name, "where")
    if sign in _ORDERED:
        if not re.fullmatch(r"-?\d*\.?\d+", value):
            raise InputError(f"where: {sign} needs a number; got {value!r}.")
        return _ORDERED[sign](_numbers(table, column, "where"), float(value))
    codes, levels = pd.factorize(tidy_labels(column).fillna(""))
    pattern = re.escape(fold(value)).replace(r"\*", ".*")
    equal = np.array(
        [as_key(level) == as_key(value) or bool(re.fullmatch(pattern, fold(level))) for level in levels]
    )
    return equal[codes] == (sign == "=")


def keep_rows(table: pd.DataFrame, conditions: Sequence[str], may_be_empty: bool = False) -> pd.DataFrame:
    """The rows that meet every condition. Of several values asked of one column, any will do."""
    alternatives: dict[Any, np.ndarray] = {}
    for number, (name, sign, value) in enumerate(map(split_condition, conditions)):
        key, met = fold(name) if sign == "=" else number, _meets(table, name, sign, value)
        if sign == "=" and not met.any() and not may_be_empty:
            choices = listing(tidy_labels(pick_column(table, name, "where")).dropna().unique())
            raise InputError(f"where: no row has {quote(value)} in column {quote(name)}. It has {choices}.")
        alternatives[key] = alternatives.get(key, False) | met
    kept = table[np.all(list(alternatives.values()), axis=0)]
    if not len(kept) and not may_be_empty:
        raise InputError(f"where: no row meets all of {listing(conditions)}.")
    note = f"Kept {len(kept):,} of {counted(len(table), 'row')}, where {' and '.join(conditions)}."
    return kept if may_be_empty else remember(kept, notes=(*reading_of(table).notes, note))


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


def widen(
    table: pd.DataFrame, pivot: str, values: str | None, on: Sequence[str], sum_repeats: bool
) -> pd.DataFrame:
    """A row for each unit, and a column for each label of ``pivot``. Absent pairs are zeros."""
    if values is None:
        raise InputError("pivot: needs the column that holds the numbers. Give it as --values (values=).")
    if not matches(pivot, list(table.columns)) or reading_of(table).named or table.index.dtype.kind != "i":
        table = table.reset_index()
    labels, numbers = pick_column(table, pivot, "pivot"), pick_column(table, values, "values")
    parts, names = pd.factorize(tidy_labels(labels).fillna("(blank)"))
    limits.check_parts(f"pivot (the labels in {quote(labels.name)})", len(names))
    others = [name for name in table.columns if name not in (labels.name, numbers.name)]
    keys = [pick_column(table, name, "on").name for name in on] or _unit_columns(table, parts, others)
    if not keys:
        raise InputError("pivot: cannot tell which columns name a unit. Give them as --on (on=).")
    units = pd.factorize(
        pd.MultiIndex.from_arrays([tidy_labels(table[key]).fillna("").map(as_key) for key in keys])
    )[0]
    cells = units * len(names) + parts
    if not sum_repeats and (repeated := pd.Series(cells).duplicated().to_numpy()).any():
        example = tuple(table[repeated].iloc[0][[*keys, labels.name]])
        apart = [
            name
            for name in others
            if table[name].dtype.kind not in "fiu" and not _follows(table[name], pd.factorize(cells)[0])
        ]
        raise InputError(
            f"pivot: {counted(repeated.sum(), 'row')} repeat a unit and part, such as "
            f"{quote(example)}{f', and differ in {listing(apart)}' if apart else ''}. Keep one kind with "
            "--where, name the unit's columns with --on, or add them up with --sum-repeats."
        )
    wide = np.bincount(cells, _numbers(table, numbers, "values"), (units.max() + 1) * len(names))
    kept = keys + [
        name for name in others if name not in keys and name not in names and _follows(table[name], units)
    ]
    result = table[kept].iloc[np.unique(units, return_index=True)[1]].reset_index(drop=True)
    result = pd.concat([result, pd.DataFrame(wide.reshape(-1, len(names)), columns=list(names))], axis=1)
    result.index, result.attrs = pd.RangeIndex(1, len(result) + 1, name="row"), table.attrs
    note = (
        f"Turned {quote(numbers.name)} into {len(names)} columns by {quote(labels.name)}, a row for each "
        f"{listing(keys)}."
    )
    return remember(
        result,
        notes=(*reading_of(table).notes, note),
        keys=tuple(keys),
        pivoted=tuple(names),
        stamp=(),
        named=False,
    )


def long_hint(table: pd.DataFrame | None, values: Any = None) -> str:
    """Advice, if the table seems to have a row for each unit and part."""
    if table is None or reading_of(table).pivoted:
        return ""
    head = table.iloc[:20_000].loc[:, ~table.columns.duplicated()]
    labels = {name: column.nunique() for name, column in head.items() if column.dtype.kind not in "fiub"}
    numbers = [name for name, column in head.items() if column.dtype.kind in "fiu"]
    recurring = sorted(
        (name for name, count in labels.items() if 1 < count <= len(head) / 2), key=labels.__getitem__
    )
    known = [
        name for name in recurring if re.search("part|cand|choice|categ|variable|class|type|list", fold(name))
    ]
    known.sort(key=lambda name: "cand" not in fold(name))  # a party may have several candidates
    if not numbers or not recurring or len(numbers) > 4 or (len(recurring) < 2 and not known):
        return ""
    value = values if values in numbers else max(numbers, key=lambda name: head[name].nunique())
    return (
        " The table looks long, with a row for each unit and part. If so, give --pivot "
        f"{quote((known or recurring)[0])} "
        f"--values {quote(value)} (in Python, pivot= and values= of bc.read_table)."
    )
