"""Values that are not parts, and tables that are not what they seem."""

import re

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, counted, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.files.shaping import long_hint
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import all_whole, whole_of

TOTAL_WORDS = r"(grand |sub)?total(s|e|es|t)?\b.*|sum|summe|suma|(ins)?gesamt|totaal|overall"
_TOTAL = re.compile(TOTAL_WORDS, re.I)
_COLUMN_ROUNDING = 0.015  # tighter than for rows, since a match is refused
OVERRIDE = "If the table is right as it is, pass checks=False (--no-checks)."


def says_total(label: object) -> bool:
    return isinstance(label, str) and _TOTAL.fullmatch(label.strip()) is not None


def row_sums(values: Array) -> Array:
    # A product is several times faster than sum(axis=1) over short rows.
    with np.errstate(over="ignore", invalid="ignore"):
        return values @ np.ones(values.shape[1])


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


def refuse_single_part(side: Side) -> None:
    if len(side.parts) > 1:
        return
    values = side.values[~np.isnan(side.values)]
    if side.category is not None:
        advice = f" Column {quote(side.category)} needs at least two different labels."
        advice += f" {side.remark}" if side.remark else ""
    elif (values % 1).any() and values.max() <= 100:
        advice = " If it is a share, add its complement with --complement (in Python, bc.parts)."
    else:
        advice = long_hint(side.source, next(iter(side.parts), None)) or (
            " If it is a count, add the rest with --y-total or --x-total (in Python, bc.parts). If it is a "
            "column of category codes, make it text or categorical (--text)."
        )
    raise InputError(
        f"{side.role}: has a single part ({listing(side.parts)}), and a composition needs at least "
        f"two.{advice} On the command line, put all the parts of one predictor in one --x."
    )


def columns_add_up(values: Array, totals: Array) -> int | None:
    """The whole that each column adds up to, if there is one and the rows' ``totals`` differ."""
    whole = whole_of(values.sum(axis=0), within=_COLUMN_ROUNDING)
    return None if whole is None or np.allclose(totals, totals.mean(), rtol=0.03) else whole


def refuse_transposed(side: Side, totals: Array) -> None:
    if 2 <= len(totals) <= limits.PARTS and (whole := columns_add_up(side.values, totals)):
        raise InputError(
            f"{side.role}: each column adds up to {whole} and the rows do not, so the table looks "
            f"transposed. {limits.TRANSPOSE} {OVERRIDE}"
        )


def shares_that_miss(side: Side, totals: Array) -> Note | None:
    """A message if the rows look like proportions or percentages, but some do not add up."""
    assert side.index is not None
    low = totals.min()
    high = totals.max()
    for whole in (1, 100):
        if whole * 0.995 <= low and high <= whole * 1.005:
            return None
    for whole in (1, 100):
        # Rounding each part to a whole percentage moves the sum by this much or so.
        coarse = all_whole(np.round(side.values[:50] * (100 / whole), 9))
        slack = whole * (0.012 + (0.0075 * np.sqrt(len(side.parts)) if coarse else 0))
        off = np.abs(totals - whole) > slack
        short = high <= whole + slack and np.median(totals) > whole / 2 and not all_whole(side.values)
        over = low >= 0.9 * whole and high <= 2 * whole and side.values.max() <= whole and high > 1.02 * low
        if off.any() and (off.mean() < 0.5 or short or (over and not all_whole(side.values))):
            return Note(
                "incomplete_shares",
                f"{side.role}: the rows look like shares of {whole}, but {counted(off.sum(), 'row')} "
                f"did not add up: {listing(side.index[off], 5)} (the first sums to {totals[off][0]:.4g}). "
                "A part may be left out or mistyped, or parts may overlap. Each row was rescaled to sum to "
                "one.",
            )
    return None
