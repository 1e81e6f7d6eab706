"""How far the count has got: the share of each unit that is in, and the non-voters who hold the rest.

Where non-voters are the rest of an electorate, they hold a unit's uncounted votes until it is final.
"""

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import PERCENT, whole_of_part

_EMPTY = 0.05  # of a typical unit's size: one this small may truly end with no votes
_MOST_GUESSED = 0.9  # a unit that seems to have counted more than this share is taken as final
_ROUNDING = 0.005  # the share of its whole by which a rounded share may exceed it
_LEAST_PERCENTAGE = 2  # a column that reaches this holds percentages
_LEAST_NON_VOTERS = 0.05  # of the votes: a smaller part is spoilt ballots or the like, which are counted
_NEARLY_ALL = 0.9  # of a unit's uncounted votes must fit in its non-voters, if these are to hold them


def _as_shares(given: Array, names: pd.Index) -> Array:
    """Read the caller's ``counted``, which is all shares or all percentages, as shares from 0 to 1."""
    whole = whole_of_part(given, within=_ROUNDING)
    if whole is None or (given < 0).any():
        wrong = (given < 0) | (given > PERCENT + PERCENT * _ROUNDING)
        raise InputError(
            f"counted: must be a share from 0 to 1, or a percentage, and is {given[wrong][0]:g} for "
            f"{listing(names[wrong], 5)}."
        )
    largest = np.nanmax(given, initial=0)
    if (over := given > 1 + _ROUNDING).any() and 2 * over.sum() < (given > 0).sum():
        raise InputError(
            f"counted: is mostly shares from 0 to 1, but is {given[over][0]:g} for "
            f"{listing(names[over], 5)}. Give all as shares, or all as percentages."
        )
    if whole == PERCENT and largest < _LEAST_PERCENTAGE:
        raise InputError(
            f"counted: reaches {largest:g}, which is too much for a share and very little for a percentage. "
            "Give shares from 0 to 1."
        )
    return np.minimum(given / whole, 1)


def share_counted(given: Array | None, votes: Array, expected: Array, names: pd.Index) -> Array:
    """Return the share of its votes that each unit has counted: 0 if it is waiting, and 1 if it is final.

    ``given`` is the caller's column, if any. Where that contradicts a unit's ``votes`` so far, the share is
    guessed from those and from its ``expected`` size.
    """
    if given is None:
        return 1.0 * (votes > 0)
    shares = _as_shares(given, names)
    if (unsaid := (votes > 0) & ~(shares > 0)).any():
        sized = (votes > 0) & (shares > 0) & (expected > 0)
        turnout = np.median(votes[sized] / shares[sized] / expected[sized]) if sized.any() else 1.0
        most = np.where(shares == 0, _MOST_GUESSED, 1)  # a unit that says zero is not final
        guessed = np.minimum(votes / np.maximum(turnout * expected, 1e-9), most)
        shares = np.where(unsaid, np.where(guessed > _MOST_GUESSED, 1, guessed), shares)
        Note(
            "unfinished_units",
            f"counted: is blank or zero for {count_of(unsaid.sum(), 'unit')} with votes, so it was guessed "
            f"from their size: {listing(names[unsaid], 5)}.",
        ).warn()
    empty = (shares == 1) & (expected <= _EMPTY * np.median(expected))
    if (late := (shares > 0) & (votes == 0) & ~empty).any():
        Note(
            "unfinished_units",
            f"counted: is above zero for {count_of(late.sum(), 'unit')} with no votes, which were taken as "
            f"waiting: {listing(names[late], 5)}. If a poll was cancelled, leave its unit out.",
        ).warn()
    return np.where((votes > 0) | empty, shares, 0.0)


def _holds_the_uncounted(part: Array, votes: Array, shares: Array) -> bool:
    """Return whether this part of y swells, in units that are not final, by the votes still to be counted."""
    waiting = shares == 0
    if waiting.any() and np.mean(part[waiting] > 0) > 0.5:
        return True
    partly = (shares > 0) & (shares < 1) & (votes > 0)
    if not partly.any():
        return False
    # Both of these are in multiples of the votes so far.
    held = part[partly] / votes[partly]
    uncounted = (1 - shares[partly]) / shares[partly]
    if np.median(held) < _LEAST_NON_VOTERS or np.median(held / uncounted) < _NEARLY_ALL:
        return False
    final = (shares == 1) & (votes > 0)
    if not final.any():
        return True
    excess = held - np.median(part[final] / votes[final])
    return bool(np.median(excess / uncounted) > 0.5)


def rest_of_electorate(y: Array, non_voters: Array, shares: Array) -> int | None:
    """Return the position of the part of y that is the rest of the electorate, if it has one.

    ``non_voters`` marks the parts that are no vote for anyone. ``shares`` are how much of each unit is in.
    """
    votes = y[:, ~non_voters].sum(axis=1)
    largest = int(np.argmax(non_voters * y.sum(axis=0)))
    return largest if non_voters[largest] and _holds_the_uncounted(y[:, largest], votes, shares) else None


def electorates(y: Array, earlier: Array) -> Array:
    """Return each unit's electorate. Where y gives none, its ``earlier`` total grows as the others' did."""
    given = y.sum(axis=1)
    both = (given > 0) & (earlier > 0)
    return np.where(given > 0, given, earlier * given[both].sum() / max(earlier[both].sum(), 1e-300))
