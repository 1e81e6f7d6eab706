"""The residuals' linear trend in x: how far least squares would move B, without its prior or constraints."""

from dataclasses import dataclass

import numpy as np

from bayescoda.data.rows import Moments
from bayescoda.posterior.criticism.fitted import FittedRows
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Trend:
    """Least squares of the residuals on the parts of x. Whatever else the mean holds stays as fitted."""

    moves: Array  # of each cell of B
    errors: Array  # their standard errors: the usual one, the sandwich's or the groups', whichever is largest
    freedom: float
    explained: Array  # the share of each part's squared residuals that the trend explains

    @classmethod
    def of(cls, fitted: FittedRows) -> "Trend | None":
        """Return the trend, or None if the rows are too few."""
        transition = fitted.posterior.transitions.mean(axis=0)
        rows = fitted.design.held
        if rows is None:
            linear = fitted.problem.to_sample.design
            xx = linear.moments.xx
            xr, rr = linear.residual_products(transition)
        else:
            moments = Moments.of(fitted.shares, fitted.residuals, rows.weights)
            xx, xr, rr = moments.xx, moments.xy, moments.yy
        freedom = fitted.design.moments.weight - len(xx)
        if freedom < 1:
            return None
        inverse = np.linalg.pinv(xx, rcond=1e-10, hermitian=True)
        slopes = inverse @ xr
        explained = (xr * slopes).sum(axis=0)
        left = np.maximum(np.diag(rr) - explained, 0)
        variances = np.outer(np.diag(inverse), np.maximum(left, left.mean()) / freedom)
        if rows is not None:
            variances = np.maximum(variances, _sandwich(fitted, inverse, slopes))
        weights = transition.sum(axis=1, keepdims=True) + 1e-12  # of the predictors
        errors = np.sqrt(variances.clip(0)) / weights + 1e-12
        return cls(slopes / weights, errors, freedom, explained / (np.diag(rr) + 1e-300))


def _sandwich(fitted: FittedRows, inverse: Array, slopes: Array) -> Array:
    """Return the slopes' variances from the scatter of the rows or, if that is larger, of any groups."""
    rows = fitted.design.rows
    pulls = rows.row_weights[:, None] * (fitted.shares @ inverse)
    residuals = fitted.residuals - fitted.shares @ slopes
    variances = (pulls.T**2 / fitted.design.frequencies) @ residuals**2
    if rows.groups is None:
        return variances
    sums = [[np.bincount(rows.groups, pull * part) for part in residuals.T] for pull in pulls.T]
    return np.maximum(variances, np.square(sums).sum(axis=2))
