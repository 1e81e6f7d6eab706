"""Rows that are not units, because they add up other rows.

A row is dropped only where arithmetic proves it a total, or where it is the last and says so. Small counts
match by chance, so each match is weighed by how unlikely it is.
"""

from collections.abc import Collection, Hashable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.data.screening.checks import OVERRIDE, TOTAL_WORDS, row_sums
from bayescoda.files.formats.chunks import LABEL_COLUMNS
from bayescoda.files.labels import can_label
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import is_whole

_TOLERANCE = 1e-3  # published totals are rounded
_PROOF = 1e4  # the odds against a chance match anywhere in the table
_SUSPICION = 200  # at these odds, a match in the first or last row is an error, and not dropped


def label_columns(frame: pd.DataFrame, taken: Collection[Hashable] = ()) -> list[pd.Series]:
    """Return the first few columns of text that are not ``taken``, which may call a row a total."""
    others = (k for k, kind in enumerate(frame.dtypes) if kind.kind in "OU" and frame.columns[k] not in taken)
    return list(islice(filter(can_label, (frame.iloc[:, k] for k in others)), LABEL_COLUMNS))


def named_totals(labels: Sequence[pd.Series], size: int) -> Array:
    """Return a mask of the rows that some column of labels calls a total, unless it calls most rows so."""
    named = np.zeros(size, dtype=bool)
    for column in labels:
        text = column.astype("string[pyarrow]")
        found = text.str.fullmatch(rf"\s*(?:{TOTAL_WORDS})\s*", case=False)
        says = found.to_numpy(dtype=bool, na_value=False)
        if 2 * says.sum() <= size:
            named |= says
    return named


def matches(total: Array, summed: Array) -> Array:
    """Return whether a row equals a sum of rows in every column, but for rounding. Leading axes broadcast."""
    return (np.abs(total - summed) <= _TOLERANCE * total).all(axis=-1)


def surprise(total: Array) -> Array:
    """Return minus the log of the chance of matching a row's values by luck, if counts scatter as Poisson."""
    most = -np.log(2 * _TOLERANCE)
    whole = is_whole(total).all(axis=-1, keepdims=True)
    each = np.where(whole, np.minimum(np.log1p(2 * np.pi * total) / 2, most), most * (total > 0))
    return each.sum(axis=-1) - each.max(axis=-1)  # the sides' totals tend to agree, which ties one value


def is_proof(total: Array, tries: int) -> Array:
    """Return whether a match of these values is too unlikely to be luck, in so many tries."""
    return surprise(total) > np.log(_PROOF * tries)


def judge_grand_total(
    total: Array, sums: Array, n_rows: int, label: object, named: bool, at_end: bool
) -> bool:
    """Return whether to drop the largest row, ``total``, given the column sums of all the rows.

    A match that is too weak to act on is an error if the row is the first or the last, which ``at_end`` says.
    """
    if n_rows < (3 if named else 4) or not matches(total, sums - total):
        return False
    if named or is_proof(total, 1):
        return True
    if at_end and surprise(total) > np.log(_SUSPICION):
        raise InputError(
            f"Row {quote(label)} is the sum of all the other rows, so it looks like a totals row. "
            f"Remove it. {OVERRIDE}"
        )
    return False


def _sums_of_rows_above(values: Array, named: Array) -> Array:
    """Return a mask of the rows that equal the sum of two or more rows straight above them."""
    totals = row_sums(values)
    candidates = 2 + np.flatnonzero(totals[2:] * (1 + _TOLERANCE) >= totals[1:-1] + totals[:-2])
    found = np.zeros(len(values), dtype=bool)
    if not len(candidates):
        return found
    ends = np.r_[0, np.cumsum(totals)]
    first = np.r_[0, np.cumsum(values[:, 0])]
    after = np.searchsorted(ends, ends[candidates] - totals[candidates]).clip(1, candidates - 1)
    for starts in (after - 1, np.minimum(after, candidates - 2)):
        # Two cheap comparisons leave few rows for the full one.
        near = matches(
            np.c_[totals[candidates], values[candidates, 0]],
            np.c_[ends[candidates] - ends[starts], first[candidates] - first[starts]],
        )
        rows = candidates[near]
        starts = starts[near]
        convincing = named[rows] | is_proof(values[rows], 2 * len(values))
        for row, start in zip(rows[convincing], starts[convincing], strict=True):
            found[row] |= matches(values[row], values[start:row].sum(axis=0))
    return found


def _subtotals(values: Array, named: Array) -> Array:
    """Return a mask of one level of subtotals, whether they follow their members or lead them."""
    below = _sums_of_rows_above(values, named)
    above = _sums_of_rows_above(values[::-1], named[::-1])[::-1]
    if not (below.any() or above.any() or named.any()):
        return below
    # A group of one repeats its member. The other groups, or its name, show which of the two is the total.
    twins = (values[1:] == values[:-1]).all(axis=1)
    first = np.r_[twins, False]
    second = np.r_[False, twins]
    if (by_name := named & (first | second)).any() or not (below.any() or above.any()):
        return below | above | by_name
    lone = second if below.sum() >= above.sum() else first
    return below | above | (lone & is_proof(values, len(values)))


def _total_unit(values: Array, named: Array, labels: Sequence[pd.Series]) -> Array:
    """Return a mask of scattered rows that together add up the rest, such as the nation in a panel."""
    sums = values.sum(axis=0)
    if named.any() and matches(values[named].sum(axis=0), values[~named].sum(axis=0)):
        return named
    for column in labels:
        codes = pd.factorize(column)[0] + 1
        rows = codes == np.bincount(codes, row_sums(values)).argmax()
        total = values[rows].sum(axis=0)
        is_one_of_several = codes.max() > 2 and rows.sum() > 1
        if is_one_of_several and matches(total, sums - total) and is_proof(total, len(labels)):
            return rows
    return np.zeros(len(values), dtype=bool)


def find_totals(
    values: Array, named: Array, labels: Sequence[pd.Series], index: pd.Index, whole: bool
) -> Array:
    """Return a mask of the rows of ``values``, of shape (rows, columns), that add up others, at any level.

    ``named`` marks the rows that are called totals. ``whole`` says that this is the table and not a chunk, so
    that a grand total can be judged too.
    """
    left = np.flatnonzero(row_sums(values) > 0)
    while len(left) > 2:
        rest = values if len(left) == len(values) else values[left]
        found = _subtotals(rest, named[left])
        if whole and not found.any():
            if labels:
                found = _total_unit(rest, named[left], [column.iloc[left] for column in labels])
            k = int(row_sums(rest).argmax())
            sums = np.ones(len(rest)) @ rest
            at_end = k in (0, len(left) - 1)
            found = found.copy()
            found[k] |= judge_grand_total(rest[k], sums, len(left), index[left[k]], named[left[k]], at_end)
        if not found.any():
            break
        left = left[~found]
    totals = row_sums(values) > 0
    totals[left] = False
    return totals
