"""Spatial median regression: the transition matrix that minimises the rows' Euclidean distances."""

from typing import Unpack

import numpy as np

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.least_squares import minimise
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

_MOST_STEPS = 5000
_TOLERANCE = 1e-7  # the share of the loss by which it may lie above its minimum
_NEGLIGIBLE = 1e-10  # a distance, on each row of typical weight
_ROUNDING = 1e-15  # in any row's distance
_CLOSEST = 1e-6  # no row weighs more than a typical one at this distance, or rounding would drown the rest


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
    """Return the minimiser, and whether duality proves it to be one.

    This is Weiszfeld's algorithm: SCLS again and again, with each row's weight divided by its distance. A row
    that the fit passes through would get an infinite weight. So the weights are capped, and the method of
    multipliers makes up for that: each row's response is shifted by its last pull, over the cap. Nesterov's
    momentum hastens the steps, and starts afresh whenever the loss rises.
    """
    x = design.rows.x
    y = design.target
    weights = design.rows.row_weights
    shifts = np.zeros(y.shape)
    transition, _ = minimise(x, y, weights, constraints, known=-shifts)
    typical_weight = np.median(weights[weights > 0])
    cap = typical_weight / _CLOSEST
    negligible = _NEGLIGIBLE * typical_weight * len(y) + _ROUNDING * weights.sum()
    ahead = transition
    last_loss = np.inf
    descents = 0  # steps since the loss last rose
    for _ in range(_MOST_STEPS):
        step_weights = np.minimum(weights / (_lengths(y + shifts - x @ ahead) + 1e-300), cap)
        previous = transition
        transition, _ = minimise(x, y, step_weights, constraints, known=-shifts)
        residuals = y - x @ transition
        pulls = step_weights[:, None] * (residuals + shifts)
        # No pull may be longer than its row's weight. Any such pulls give a loss that no C can beat.
        pulls *= np.minimum(weights / (_lengths(pulls) + 1e-300), 1)[:, None]
        least = max(np.vdot(pulls, residuals) - constraints.gap(transition, -x.T @ pulls), 0)
        new_loss = float(weights @ _lengths(residuals))
        if new_loss - least <= _TOLERANCE * new_loss + negligible:
            return transition, True
        shifts = pulls / cap
        descents = 0 if new_loss > last_loss else descents + 1
        ahead = transition + descents / (descents + 3) * (transition - previous)
        last_loss = new_loss
    return transition, False


def _lengths(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1)


def loss(design: Design, transition: Array) -> float:
    """Return the weighted sum of the rows' Euclidean distances from their means."""
    return float(design.rows.row_weights @ _lengths(design.target - design.rows.x @ transition))
