"""Non-voters as the rest of an electorate. Until a unit is final, they hold its uncounted votes."""

import numpy as np

from bayescoda.simplex.arrays import Array

_LEAST = 0.05  # of the votes: a smaller part is spoilt ballots or the like, which are counted


def _holds_the_uncounted(part: Array, votes: Array, shares: Array) -> bool:
    waiting = shares == 0
    final = (shares == 1) & (votes > 0)
    if waiting.any() and np.mean(part[waiting] > 0) > 0.5:
        return True
    if not (partly := (shares > 0) & (shares < 1) & (votes > 0)).any():
        return False
    ratios = part[partly] / votes[partly]
    uncounted = (1 - shares[partly]) / shares[partly]
    if np.median(ratios) < _LEAST or np.median(ratios / uncounted) < 0.9:
        return False
    return not final.any() or bool(
        np.median((ratios - np.median(part[final] / votes[final])) / uncounted) > 0.5
    )


def rest_of_electorate(y: Array, idle: Array, shares: Array) -> int | None:
    """That part of y, if it has one. ``shares`` are how much of each unit is counted."""
    votes = y[:, ~idle].sum(axis=1)
    largest = int(np.argmax(idle * y.sum(axis=0)))
    return largest if idle[largest] and _holds_the_uncounted(y[:, largest], votes, shares) else None


def electorates(y: Array, earlier: Array) -> Array:
    """A waiting unit that gives none is taken to have as many voters for its earlier total as the others."""
    given = y.sum(axis=1)
    both = (given > 0) & (earlier > 0)
    return np.where(given > 0, given, earlier * given[both].sum() / max(earlier[both].sum(), 1e-300))
