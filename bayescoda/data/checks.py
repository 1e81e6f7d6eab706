"""Values that are not parts, and tables that are not what they seem."""

import re
from collections.abc import Sequence

import numpy as np

from bayescoda.data.sides import Side
from bayescoda.errors import InputError, counted, listing, quote
from bayescoda.simplex.arrays import Array

_TOTAL = re.compile(r"(grand |sub)?total(s|e|es|t)?\b.*|sum|summe|suma|(ins)?gesamt|totaal|overall", re.I)
_OVERRIDE = "If the table is right as it is, pass checks=False (--no-checks)."


def says_total(label: object) -> bool:
    return isinstance(label, str) and _TOTAL.fullmatch(label.strip()) is not None


def row_sums(values: Array) -> Array:
    # A product is several times faster than sum(axis=1) over short rows.
    with np.errstate(over="ignore", invalid="ignore"):
        return values @ np.ones(values.shape[1])


def all_whole(values: Array) -> bool:
    return all((block == np.rint(block)).all() for block in (values[:5], values))


def refuse_impossible_values(side: Side, totals: Array) -> None:
    """Negative and infinite values. Missing ones are left to the caller."""
    assert side.index is not None
    if side.values.size == 0 or (side.values.min() >= 0 and totals.max() < np.inf):
        return
    for wrong, problem in ((np.isinf(side.values), "an infinite"), (side.values < 0, "a negative")):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{side.role}: column {quote(side.parts[column])} has {problem} value "
                f"({side.values[row, column]:g}) in row {quote(side.index[row])}. "
                "Values must be finite, and zero or more."
            )
    if np.isinf(totals).any():
        raise InputError(
            f"{side.role}: row {quote(side.index[np.isinf(totals).argmax()])} is too large to sum."
        )


def refuse_total_column(side: Side, totals: Array) -> None:
    """A column that is the sum of the others takes half of every row."""
    values = side.values
    if len(values) < 3 or values.shape[1] < 3:
        return
    column = int(values[0].argmax())
    named = says_total(re.split(r"[_.: ]", side.parts[column])[-1]) or says_total(side.parts[column])
    if named and (values[:, column] >= 0.48 * totals).all():
        suspect = True
    else:
        suspect = all(
            (np.abs(2 * values[rows, column] - totals[rows]) <= 0.008 * totals[rows]).all()
            for rows in (slice(3), slice(None))
        ) and bool(np.count_nonzero(values.any(axis=0)) > 2)
    if suspect:
        raise InputError(
            f"{side.role}: column {quote(side.parts[column])} looks like the total of the other columns, "
            f"not a part. Leave it out. {_OVERRIDE}"
        )


def refuse_transposed(side: Side, totals: Array) -> None:
    if len(totals) < 2 or len(totals) > 500:
        return
    sums = side.values.sum(axis=0)
    for whole in (1, 100):
        if np.allclose(sums, whole, rtol=0.015) and not np.allclose(totals, totals.mean(), rtol=0.03):
            raise InputError(
                f"{side.role}: each column adds up to {whole} and the rows do not, so the table looks "
                f"transposed. Each row must be an observation, and each column a part. {_OVERRIDE}"
            )


def is_sum_of_rest(rows: Sequence[Array], column_sums: Sequence[Array]) -> bool:
    """Whether a row makes up half of each column, on every side."""
    pairs = zip(rows, column_sums, strict=True)
    return bool(rows) and all(np.allclose(2 * row, sums, rtol=1e-3, atol=0) for row, sums in pairs)


def totals_row_error(label: object) -> InputError:
    return InputError(
        f"Row {quote(label)} is the sum of all the other rows, so it looks like a totals row. "
        f"Remove it. {_OVERRIDE}"
    )


def find_totals_row(sides: Sequence[Side], totals: Array) -> int | None:
    """The first or last row, if it sums the others."""
    if len(totals) < 4:
        return None
    half = totals.sum() / 2
    for row in (len(totals) - 1, 0):
        if abs(totals[row] - half) <= 1e-3 * half and is_sum_of_rest(
            [side.values[row] for side in sides], [side.values.sum(axis=0) for side in sides]
        ):
            return row
    return None


def shares_that_miss(side: Side, totals: Array) -> str | None:
    """A message if the rows look like proportions or percentages, but some do not add up."""
    assert side.index is not None
    low, high = totals.min(), totals.max()
    for whole in (1, 100):
        if whole * 0.995 <= low and high <= whole * 1.005:
            return None
    for whole in (1, 100):
        # Rounding each part to a whole percentage moves the sum by this much or so.
        coarse = all_whole(np.round(side.values[:50] * (100 / whole), 9))
        slack = whole * (0.012 + (0.0075 * np.sqrt(len(side.parts)) if coarse else 0))
        off = np.abs(totals - whole) > slack
        short = high <= whole + slack and np.median(totals) > whole / 2 and not all_whole(side.values)
        if off.any() and (off.mean() < 0.5 or short):
            return (
                f"{side.role}: the rows look like shares of {whole}, but {counted(off.sum(), 'row')} "
                f"did not add up: {listing(side.index[off], 5)} (the first sums to {totals[off][0]:.4g}). "
                "A part may be left out or mistyped. Each row was rescaled to sum to one."
            )
    return None
