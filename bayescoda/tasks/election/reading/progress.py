"""How much of each unit has been counted."""

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, counted, listing
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array

_EMPTY = 0.05  # of a typical unit's size: one this small may truly end with no votes
_MOST_GUESSED = 0.9


def _as_shares(given: Array, names: pd.Index) -> Array:
    if (wrong := (given < 0) | (given > 100.5)).any():
        raise InputError(
            f"counted: must be a share from 0 to 1, or a percentage, and is {given[wrong][0]:g} for "
            f"{listing(names[wrong], 5)}."
        )
    largest = np.nanmax(given, initial=0)
    if (over := given > 1.005).any() and 2 * over.sum() < (given > 0).sum():
        raise InputError(
            f"counted: is mostly shares from 0 to 1, but is {given[over][0]:g} for "
            f"{listing(names[over], 5)}. Give all as shares, or all as percentages."
        )
    if 1.005 < largest < 2:
        raise InputError(
            f"counted: reaches {largest:g}, which is too much for a share and very little for a percentage. "
            "Give shares from 0 to 1."
        )
    return np.minimum(given / (100 if largest >= 2 else 1), 1)


def share_counted(given: Array | None, votes: Array, expected: Array, names: pd.Index) -> Array:
    """From the caller's column, if any, each unit's ``votes`` so far, and a rough size for it."""
    if given is None:
        return 1.0 * (votes > 0)
    shares = _as_shares(given, names)
    if (unsaid := (votes > 0) & ~(shares > 0)).any():
        sized = (votes > 0) & (shares > 0) & (expected > 0)
        ratio = np.median(votes[sized] / shares[sized] / expected[sized]) if sized.any() else 1.0
        guessed = np.minimum(
            votes / np.maximum(ratio * expected, 1e-9), np.where(shares == 0, _MOST_GUESSED, 1)
        )
        shares = np.where(unsaid, np.where(guessed > _MOST_GUESSED, 1, guessed), shares)
        Note(
            "unfinished_units",
            f"counted: is blank or zero for {counted(unsaid.sum(), 'unit')} with votes, so it was guessed "
            f"from their size: {listing(names[unsaid], 5)}.",
        ).warn()
    empty = (shares == 1) & (expected <= _EMPTY * np.median(expected))
    if (late := (shares > 0) & (votes == 0) & ~empty).any():
        Note(
            "unfinished_units",
            f"counted: is above zero for {counted(late.sum(), 'unit')} with no votes, which were taken as "
            f"waiting: {listing(names[late], 5)}. If a poll was cancelled, leave its unit out.",
        ).warn()
    return np.where((votes > 0) | empty, shares, 0.0)
