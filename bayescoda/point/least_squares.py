"""SCLS: the transition matrix that minimises the squared loss."""

import numpy as np

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    programme = Programme(design.moments.xx, constraints)
    transition = programme.solve(design.moments.xy)
    return transition, programme.is_optimal(transition, design.moments.xy)


def derivatives(y: Array, mean: Array) -> tuple[Array, Array]:
    return 2 * (mean - y), np.full(y.shape, 2.0)


def loss(design: Design, transition: Array) -> float:
    moments = design.moments
    total = np.trace(moments.yy)
    value = total + np.vdot(transition, moments.xx @ transition - 2 * moments.xy)
    if value < 1e-4 * total:  # the difference has lost too many digits
        value = np.trace(design.residual_products(transition)[1])
    return max(float(value), 0.0)
