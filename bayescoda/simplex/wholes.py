"""Telling shares from counts: the one place that decides whether rows add up to a whole."""

import math
from collections.abc import Sequence

import numpy as np

from bayescoda.simplex.arrays import Array

PERCENT = 100
WHOLES = (1, PERCENT)  # what proportions and percentages add up to
WHOLES_WITH_PER_MILLE = (*WHOLES, 1000)  # for where shares of a thousand could pass for counts too
ROUNDING = 0.03  # printed shares of a few parts add up to their whole within this share of it
_SDS_OF_ROUNDING = 5  # about one row in two million rounds further than this
_NEARLY_ALL = 0.95  # of the rows; the others may be mistyped
_MISTYPED = 2.0  # the factor by which a mistyped row can miss its whole
_MOST = 0.75  # of the rows
_EXCESS = 0.011  # rounded shares may exceed their total by this share of it
_COUNT_ERROR = 1e-6  # a count that was rebuilt from its share may be this far from a whole number,
_RELATIVE_COUNT_ERROR = 1e-12  # or by this share of itself, if it is huge

# For naming the rows that miss their whole, which is stricter than telling shares from counts.
EXACT = 0.005  # rows that all miss their whole by less than this share need no closer look
_SLACK = 0.012  # the share by which a row of rounded shares may miss its whole,
_SLACK_OF_A_PART = 0.0075  # and this times the root of the number of parts more, for whole percentages
_COARSEST_STEPS = (0.01, 0.005, 0.001)  # rounding to any of these can miss 1 by more than EXACT
_PEEKED_ROWS = 50  # enough to see whether shares are whole percentages


def is_whole(values: Array) -> Array:
    """Return whether each value is a whole number. A missing one is not."""
    return values == np.rint(values)


def all_whole(values: Array) -> bool:
    """Return whether every value is a whole number. Most tables that fail do so in their first rows."""
    return all(is_whole(block).all() for block in (values[:5], values))


def were_counts(shares: Array, sums: Array) -> Array:
    """Return whether each row of ``shares``, (rows, parts), was whole numbers that added up to its sum."""
    amounts = shares * sums[:, None]
    allowed = np.maximum(_COUNT_ERROR, _RELATIVE_COUNT_ERROR * amounts)
    return np.all(np.abs(amounts - np.rint(amounts)) <= allowed, axis=1)


def _rounding_of_percentages(n_parts: int) -> float:
    """Return how far from 1 a row can add up to, once each of its shares is rounded to a whole percentage."""
    sd_in_points = math.sqrt(n_parts / 12)  # each error is uniform, from -0.5 to 0.5
    return min(n_parts / 2, _SDS_OF_ROUNDING * sd_in_points) / PERCENT


def whole_of(
    sums: Array, n_parts: int = 1, *, within: float = ROUNDING, wholes: Sequence[int] = WHOLES
) -> int | None:
    """Return the whole that rows add up to if they are shares, and None if they are counts or amounts.

    Parameters
    ----------
    sums : array
        Each row's sum. One row in twenty may miss the whole, as a mistyped one does, by up to a factor of 2.
    n_parts : int
        How many parts a row has. Rounding many parts moves their sum further.
    within : float
        The share of the whole by which any row may miss it.
    wholes : sequence of int
        Those to try: proportions and percentages, unless others are given.
    """
    if not np.size(sums):
        return None
    slack = max(within, _rounding_of_percentages(n_parts))
    for whole in wholes:
        ratios = np.asarray(sums) / whole
        in_reach = np.all((ratios > 1 / _MISTYPED) & (ratios < _MISTYPED))
        if in_reach and np.mean(np.abs(ratios - 1) <= slack + 1e-9) >= _NEARLY_ALL:
            return whole
    return None


def are_shares(sums: Array, n_parts: int = 1, *, within: float = ROUNDING) -> bool:
    """Return whether rows with these sums are proportions or percentages."""
    return whole_of(sums, n_parts, within=within) is not None


def are_percentages(sums: Array, n_parts: int = 1, *, within: float = ROUNDING) -> bool:
    """Return whether rows add up to about 100, so that whole numbers in them need not be counts."""
    return whole_of(sums, n_parts, within=within) == PERCENT


def usual_whole(sums: Array, weights: Array | None = None) -> int | None:
    """Return 1 or 100 if three rows in four add up to that. The sums then say nothing of the rows' sizes."""
    for whole in WHOLES:
        is_near = np.abs(np.log(sums / whole)) < ROUNDING
        if np.average(is_near, weights=weights) > _MOST:
            return whole
    return None


def whole_of_part(values: Array, *, within: float = 0.0) -> int | None:
    """Return the least whole that one part's values could be shares of, or None if they pass 100.

    Missing values are ignored. A value may exceed the whole by the share ``within`` of it.
    """
    largest = np.nanmax(values, initial=0)
    return next((whole for whole in WHOLES if largest <= whole + whole * within), None)


def allowed_excess(values: Array, totals: Array) -> Array | float:
    """Return by how much each row may exceed its total: a little for rounded shares, and not for counts."""
    are_counts = all_whole(values) and np.ptp(totals) > 0
    return 0.0 if are_counts else _EXCESS * totals


def columns_of_shares_and_counts(values: Array) -> tuple[Array, Array]:
    """Return the positions of the columns that may hold shares, and of the others that hold counts.

    Whole numbers up to 100 may be shares only beside a column that passes 100.
    """
    whole = is_whole(values).all(axis=0)
    largest = values.max(axis=0)
    may_be_shares = (largest <= PERCENT) & (~whole | (largest.max() > PERCENT))
    return np.flatnonzero(may_be_shares), np.flatnonzero(whole & ~may_be_shares)


def missed_whole(values: Array, sums: Array) -> tuple[int, Array] | None:
    """Return the whole that rows seem to be shares of, and a mask of those that miss it, if any do.

    They seem so if most of them add up to it. Rows with fractions also do if they all fall somewhat short,
    as when a part is left out, or reach up to twice the whole, as when parts overlap.
    """
    low = sums.min()
    high = sums.max()
    if any(whole * (1 - EXACT) <= low and high <= whole * (1 + EXACT) for whole in WHOLES):
        return None
    for whole in WHOLES:
        in_whole_percentages = all_whole(np.round(values[:_PEEKED_ROWS] * (PERCENT / whole), 9))
        rounding = _SLACK_OF_A_PART * np.sqrt(values.shape[1]) if in_whole_percentages else 0
        slack = whole * (_SLACK + rounding)
        off = np.abs(sums - whole) > slack
        if not off.any():
            continue
        most_add_up = off.mean() < 0.5
        lack_a_part = high <= whole + slack and np.median(sums) > whole / 2
        from_one_to_two_wholes = low >= 0.9 * whole and high <= 2 * whole and high > 1.02 * low
        overlap = from_one_to_two_wholes and values.max() <= whole
        if most_add_up or ((lack_a_part or overlap) and not all_whole(values)):
            return whole, off
    return None


def misses_by_more_than_rounding(shares: Array) -> Array:
    """Return whether each row misses 1 by more than the rounding of its shares explains.

    This is the strictest test. It is for covariates, of which a small part may be left out on purpose.
    """
    step = next((step for step in _COARSEST_STEPS if all_whole(np.round(shares / step, 4))), 0)
    slack = max(step * shares.shape[1] / 2, EXACT)
    return np.abs(shares.sum(axis=1) - 1) > slack + 1e-12
