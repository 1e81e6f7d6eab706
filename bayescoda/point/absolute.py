"""Median regression: the transition matrix that minimises the absolute loss."""

from typing import Unpack

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError
from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

_USUAL_PARTS = 20  # of x; with more, the limit on the cells of y falls in proportion
_INTERIOR_POINT_CELLS = 5000  # of y; up to this many, the dual simplex method is used
_FEASIBLE = 1e-9
_ZERO = 1e-12  # a smaller coefficient is the solver's rounding


@public_estimator
def median_regression(**arguments: Unpack[Arguments]) -> PointFit:
    """Median regression: minimise ``sum(abs(Y - X @ B))``, which resists outlying rows.

    The arguments are those of ``scls``, but ``yields`` must be known values.

    Examples
    --------
    >>> bc.median_regression(data=bc.examples.education(), y="father_*", x="mother_*").method
    'median'
    """
    return fit_point("median", **arguments)


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    """Return the minimiser, from a linear programme, and whether that was solved."""
    from scipy import sparse
    from scipy.optimize import linprog

    y = design.target
    x = design.rows.x
    if y.size * max(x.shape[1] / _USUAL_PARTS, 1) > limits.MEDIAN_CELLS:
        raise InputError(
            f"Median regression is limited to {limits.MEDIAN_CELLS:,} response cells, and proportionally "
            f"fewer past {_USUAL_PARTS} predictor parts; there are {y.size:,}. Use SCLS or TFLR, or a sample "
            "of rows."
        )
    # The dual has a constraint for each coefficient rather than for each cell, and C is its multiplier:
    #   maximise y'u + e'v  subject to  X'u + E'v <= 0  and  |u| <= weight.
    matrix, totals = constraints.equations
    rows, columns = constraints.cells
    cells = sparse.kron(sparse.csr_array(x.T), sparse.eye_array(y.shape[1]), format="csr")
    bounds = np.r_[np.repeat(design.rows.row_weights, y.shape[1]), np.full(len(totals), np.inf)]
    bounds /= design.rows.row_weights.mean()
    result = linprog(
        -np.r_[y.ravel(), totals],
        A_ub=sparse.hstack([cells[rows * y.shape[1] + columns], sparse.csr_array(matrix[:, rows].T)]),
        b_ub=np.zeros(len(rows)),
        bounds=np.c_[-bounds, bounds],
        method="highs-ipm" if y.size > _INTERIOR_POINT_CELLS else "highs-ds",
        options={"primal_feasibility_tolerance": _FEASIBLE, "dual_feasibility_tolerance": _FEASIBLE},
    )
    if not result.success:
        return constraints.barycentre, False
    transition = np.zeros(constraints.free.shape)
    transition[rows, columns] = -result.ineqlin.marginals
    return constraints.settle(transition, _ZERO), True


def loss(design: Design, transition: Array) -> float:
    """Return the weighted sum of the absolute residuals."""
    residuals = design.target - design.rows.x @ transition
    return float((design.rows.row_weights @ np.abs(residuals)).sum())
