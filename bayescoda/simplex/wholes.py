"""Telling shares from counts: the one place that decides whether rows add up to a whole."""

import math
from collections.abc import Sequence

import numpy as np

from bayescoda.simplex.arrays import Array

ROUNDING = 0.03  # printed shares of a few parts add up to their whole within this share of it
_SDS_OF_ROUNDING = 5  # about one row in two million rounds further than this
_NEARLY_ALL = 0.95  # of the rows; the others may be mistyped
_MISTYPED = 2.0  # the factor by which a mistyped row can miss its whole
_MOST = 0.75  # of the rows


def all_whole(values: Array) -> bool:
    """Return whether every value is a whole number. Most tables that fail do so in their first rows."""
    return all((block == np.rint(block)).all() for block in (values[:5], values))


def _rounding_of_percentages(n_parts: int) -> float:
    """Return how far from 1 a row can add up to, once each of its shares is rounded to a whole percentage."""
    sd_in_points = math.sqrt(n_parts / 12)  # each error is uniform, from -0.5 to 0.5
    return min(n_parts / 2, _SDS_OF_ROUNDING * sd_in_points) / 100


def whole_of(
    sums: Array, n_parts: int = 1, *, within: float = ROUNDING, wholes: Sequence[int] = (1, 100)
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


def are_shares(sums: Array, n_parts: int = 1) -> bool:
    """Return whether rows with these sums are proportions or percentages."""
    return whole_of(sums, n_parts) is not None


def usual_whole(sums: Array, weights: Array | None = None) -> int | None:
    """Return 1 or 100 if three rows in four add up to that. The sums then say nothing of the rows' sizes."""
    for whole in (1, 100):
        is_near = np.abs(np.log(sums / whole)) < ROUNDING
        if np.average(is_near, weights=weights) > _MOST:
            return whole
    return None
