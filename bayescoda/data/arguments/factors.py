"""Predictors that are no composition: several columns of labels, crossed, or no predictor at all.

Either has a part for each combination of its factors. With no factors there is one, which every row has.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.arguments.variables import as_levels
from bayescoda.data.context import Factor
from bayescoda.data.layout import Crossing
from bayescoda.files.cells import holds_labels, looks_numeric
from bayescoda.files.table import Column, Table
from bayescoda.simplex.wholes import are_shares

_MOST_CODES = 12  # a category of more numbers than this holds amounts
_FEW_ROWS = 10  # among more, a column with another label in every row names the rows, or holds odd numbers
ALL_AS_LABELS = (
    "If the columns are factors, make each of them text or categorical (--text). A number that is to have a "
    "slope goes in covariates=."
)


@dataclass(frozen=True)
class Constant:
    """Stands for x where there is none. Without a number of ``rows``, the other arguments give that."""

    rows: int | None = None


def holds_words(column: Column) -> bool:
    """Return whether a column has labels that could not be read as amounts."""
    values = column.values
    if not holds_labels(values) or column.is_partly_labelled:
        return False
    return not all(
        isinstance(each, bool | np.bool_) or looks_numeric(each) for each in values.dropna().unique()
    )


def _are_shares(table: Table) -> bool:
    """Return whether all the columns are numbers, of any type, that add up to 1 or 100 in each row.

    Two different rows are too few to tell: a chunk of a table that is sorted by its codes may have no others.
    """
    if not all(column.lost_its_spelling for column in table.each_column()):
        return False
    rows = table.frame.astype(float).dropna().drop_duplicates().to_numpy()
    return len(rows) > 2 and are_shares(rows.sum(axis=1), len(table.names), within=0)


def are_factors(table: Table) -> bool:
    """Return whether all of several columns hold labels. Columns of true and false alone are indicators."""
    columns = list(table.each_column())
    if len(columns) < 2 or not all(holds_labels(column.values) for column in columns):
        return False
    sizes = table.frame.nunique()
    if any(column.is_partly_labelled for column in columns) or sizes.max() == len(table.frame) > _FEW_ROWS:
        return False
    if any(map(holds_words, columns)):
        return True
    are_codes = any(column.is_category for column in columns) and sizes.max() <= _MOST_CODES
    return are_codes and not _are_shares(table)


def remark_on_codes(table: Table, role: str) -> Note | None:
    """Return a note if a table that is read as amounts has categorical columns, which may be factors."""
    coded = [each.name for each in table.each_column() if each.is_category and not each.is_partly_labelled]
    if not coded or len(table.names) < 2 or _are_shares(table):
        return None
    text = (
        f"{role}: the categories of {listing(coded)} were read as amounts of a part. Factors are crossed "
        f"only if all are text, or categorical with up to {_MOST_CODES} codes (--text)."
    )
    return Note("guessed_reading", text)


def declared_levels(column: Column) -> tuple[str, ...]:
    """Return the levels that a categorical column declares, in their order. Any other column has none."""
    declared = column.texts(column.values.cat.categories) if column.is_category else []
    return tuple(dict.fromkeys(filter(None, declared)))


def _joined(labels: Sequence[pd.Series]) -> pd.Series:
    """Return the name of each row's combination, which is missing if any of its labels is."""
    return labels[0].str.cat([each.to_numpy() for each in labels[1:]], sep=Crossing.SEPARATOR)


def _readings(name: str, levels: Sequence[set[str]]) -> int:
    """Return the number of combinations of these factors' levels that would have this name."""
    first, *others = levels
    if not others:
        return int(name in first)
    cuts = (k for k, letter in enumerate(name) if letter == Crossing.SEPARATOR and name[:k] in first)
    return sum(_readings(name[k + 1 :], others) for k in cuts)


def cross(table: Table, role: str) -> tuple[Crossing, pd.Series]:
    """Return the combinations that occur in these columns of labels, and the name of each row's."""
    factors = []
    labels = []
    for column in table.each_column():
        labels.append(column.labels())
        levels = declared_levels(column) or tuple(sorted(labels[-1].dropna().unique()))
        factors.append(Factor(str(column.name), levels, column.lost_its_spelling))
    rows = pd.DataFrame(np.column_stack(labels)).dropna().drop_duplicates()
    crossing = Crossing.of(factors, rows.itertuples(index=False, name=None))
    occurring = [set(crossing.levels(k)) for k in range(len(factors))]
    if any(_readings(name, occurring) > 1 for name in crossing.parts):  # even if the other has no rows
        raise InputError(f"{role}: labels with a colon make two combinations look alike. Replace the colon.")
    return crossing, _joined(labels)


def cross_as_fitted(table: Table, fitted: Crossing, role: str) -> pd.Series:
    """Return the name of each new row's combination. Refuse a level or a combination that was not fitted.

    The columns are matched by name if they have the fit's names, and otherwise taken in order.
    """
    columns = list(table.each_column())
    if all(matches(name, table.names) for name in fitted.names):
        columns = [columns[find(name, table.names, role)] for name in fitted.names]
    labels = []
    for k, (column, factor) in enumerate(zip(columns, fitted.factors, strict=True)):
        labels.append(as_levels(column, fitted.levels(k), factor.were_numbers, role))
        for label in labels[-1].dropna().unique():
            find(label, fitted.levels(k), role, f"fitted level of {quote(factor.name)}")
    names = _joined(labels)
    if unseen := [name for name in names.dropna().unique() if name not in fitted.parts]:
        raise InputError(
            f"{role}: no fitted row has the combination {listing(unseen)}, so B has no row for it. Only a "
            "fit that adds up the factors' effects, with each as a predictor of its own, can predict it."
        )
    return names
