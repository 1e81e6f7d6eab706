"""SCLS: the transition matrix that minimises the squared loss."""

from typing import Unpack

import numpy as np

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.quadratic import Programme
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

_CANCELLATION = 1e-4  # a loss under this share of y'y has lost too many digits in the subtraction


@public_estimator
def scls(**arguments: Unpack[Arguments]) -> PointFit:
    """Simplicial constrained least squares: minimise ``sum((Y - X @ B) ** 2)``, rows of B on the simplex.

    Parameters
    ----------
    y, x : array, DataFrame, column of labels or, with ``data``, column names or a pattern
        The response and the predictor, as proportions, percentages or counts. A mapping for ``x``
        gives several named predictors, and several columns of labels give a row of B for each combination.
        ``bc.parts`` pools small parts, or adds a remainder.
    data : DataFrame or path, optional
    missing : {"raise", "drop", "zero", "unmeasured"}
        What a blank means. With ``"unmeasured"``, a blank part of y was not measured, and its row still tells
        of the ratios of the other parts.
    checks : bool
        False turns off the checks for totals, transposed tables and shares that do not add up.
    mixture : {"estimated", "equal"}, sequence or mapping
        The weights of several predictors.
    weights : array or column name, optional
        Each row's loss is multiplied by its weight.
    weight_kind : {"frequency", "importance"}, optional
        Whether a weight of 2 is two identical rows, or one row that matters twice as much. The estimate
        is the same for both; the report's test and bootstrap follow the kind, if it is given.
    groups : array, column name or False, optional
        Rows that are not independent. They do not change the estimate, only its report's test and bootstrap.
    impossible : list of (predictor part, response part) pairs, or true/false matrix, optional
        Cells of B that are known to be zero.
    power : float, optional
        Model the power-transformed response. Predictions are transformed back.
    yields : True, or a value for each predictor part, optional
        How much of y a unit of each part gives, so that the mean is ``close(x * yields) @ B``. True
        estimates them with B, unshrunk. Known values go by name, or in order; only their ratios matter.
    memory : float, optional
        After ``lagged``, a half-life in time steps: a row that is this much older has half the weight.
    offered : "nonzero", table of true and false, mapping or, with ``data``, column names, optional
        Which parts of y each row could have. Each row of B is closed over those. ``"nonzero"`` takes every
        zero of y for a part that was not on offer. A part that is not named is on offer in every row.
    sampled_x : True, number, column name, a value for each row, or a mapping by predictor, optional
        x is a sample from the true composition, and B is corrected for its noise. True says that x holds the
        sample's counts. If it holds shares, give the samples' sizes.

    Returns
    -------
    PointFit

    Examples
    --------
    >>> fit = bc.scls(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> fit.coef.sum(axis=1).round(12).tolist()
    [1.0, 1.0, 1.0]
    """
    return fit_point("scls", **arguments)


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    """Return the minimiser, which needs only the cross-products, and whether it is optimal."""
    programme = Programme(design.moments.xx, constraints)
    transition = programme.solve(design.moments.xy)
    return transition, programme.is_optimal(transition, design.moments.xy)


def minimise(
    x: Array, y: Array, weights: Array | None, constraints: Constraints, known: Array
) -> tuple[Array, bool]:
    """Do as ``solve`` for the mean ``known + x @ C``."""
    weighted = x.T if weights is None else x.T * weights
    programme = Programme(weighted @ x, constraints)
    linear = weighted @ (y - known)
    transition = programme.solve(linear)
    return transition, programme.is_optimal(transition, linear)


def derivatives(y: Array, mean: Array) -> tuple[Array, Array]:
    """Return the first and second derivative of (y - mean)^2 in the mean, for each cell."""
    return 2 * (mean - y), np.full(y.shape, 2.0)


def loss(design: Design, transition: Array) -> float:
    """Return the weighted sum of the squared residuals."""
    moments = design.moments
    total = np.trace(moments.yy)
    value = total + np.vdot(transition, moments.xx @ transition - 2 * moments.xy)
    if value < _CANCELLATION * total:
        value = np.trace(design.residual_products(transition)[1])
    return max(float(value), 0.0)
