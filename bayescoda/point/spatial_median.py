"""Spatial median regression: the transition matrix that minimises the rows' Euclidean distances."""

from typing import Unpack

import numpy as np

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.quadratic import Programme
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

_MOST_STEPS = 5000
_FLOOR = 1e-7  # of the mean distance; a closer row is weighed as if this far, so that no weight is infinite
_TOLERANCE = 1e-7  # the share of the loss by which it may lie above its minimum
_EXACT = 1e-12  # a mean distance that is only rounding


@public_estimator
def spatial_median_regression(**arguments: Unpack[Arguments]) -> PointFit:
    """Spatial median regression: minimise the sum of the distances between the rows of Y and of ``X @ B``.

    It resists outlying rows, as ``median_regression`` does, but judges each row as a whole. The arguments
    are those of ``scls``, but ``yields`` must be known values.

    Examples
    --------
    >>> bc.spatial_median_regression(data=bc.examples.education(), y="father_*", x="mother_*").method
    'spatial_median'
    """
    return fit_point("spatial_median", **arguments)


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    """Return the minimiser, and whether it converged.

    This is Weiszfeld's algorithm: SCLS again and again, with each row's weight divided by its distance.
    Nesterov's momentum hastens it, and starts afresh whenever the loss rises.
    """
    x = design.rows.x
    y = design.target
    weights = design.rows.row_weights / design.rows.row_weights.sum()

    def least_squares(row_weights: Array) -> Array:
        weighted = x.T * row_weights
        return Programme(weighted @ x, constraints).solve(weighted @ y)

    transition = least_squares(weights)
    distances = _distances(design, transition)
    floor = _FLOOR * (weights @ distances)
    ahead = transition
    run = 0  # steps since the loss last rose
    for _ in range(_MOST_STEPS):
        before = weights @ distances
        if before < _EXACT:
            return transition, True
        divisors = np.maximum(_distances(design, ahead), floor)
        previous = transition
        transition = least_squares(weights / divisors)
        distances = _distances(design, transition)
        now = weights @ distances
        if now - _lower_bound(weights, distances, divisors) <= _TOLERANCE * now + floor:
            return transition, True
        run = 0 if now > before else run + 1
        ahead = transition + run / (run + 3) * (transition - previous)
    return transition, False


def _lower_bound(weights: Array, distances: Array, divisors: Array) -> float:
    """Return a loss that no C can beat, from the distances that SCLS left with ``weights / divisors``.

    The residuals over their divisors, shrunk until none is longer than 1, are a feasible point of the dual.
    """
    lengths = distances / divisors
    return float(weights @ (lengths * distances)) / max(lengths.max(), 1.0)


def _distances(design: Design, transition: Array) -> Array:
    return np.linalg.norm(design.target - design.rows.x @ transition, axis=1)


def loss(design: Design, transition: Array) -> float:
    """Return the weighted sum of the rows' Euclidean distances from their means."""
    return float(design.rows.row_weights @ _distances(design, transition))
