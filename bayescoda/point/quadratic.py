"""The quadratic programme behind SCLS, TFLR's Newton steps and the resampling tests."""

from functools import cached_property

import numpy as np
import quadprog

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.identify import null_space
from bayescoda.point.structured import interior_point, projected_gradient, times
from bayescoda.simplex.arrays import Array

DENSE_CELLS = 200  # quadprog's cost is cubic in the free cells, and past this the structured solvers win
_OPTIMAL = 1e-10  # the Frank-Wolfe gap, relative to the largest curvature, that counts as a minimum


def quadprog_solve(hessian: Array, linear: Array, constraints: Constraints) -> Array | None:
    """The paper's dense formulation, for a positive definite Hessian. None if quadprog gives up."""
    return _run_quadprog(_dense_hessian(hessian, constraints), linear, constraints)


def _dense_hessian(hessian: Array, constraints: Constraints) -> Array:
    rows, columns = constraints.cells
    dense = (
        hessian[rows[:, None], rows] if hessian.ndim == 2 else hessian[columns[:, None], rows[:, None], rows]
    )
    return dense * (columns[:, None] == columns)


def _run_quadprog(dense: Array, linear: Array, constraints: Constraints) -> Array | None:
    matrix, values = constraints.dense_system
    equations = len(values) - len(dense)
    try:
        cells, _, _, _, _, active = quadprog.solve_qp(
            dense, linear[constraints.cells], matrix, values, equations
        )
    except ValueError:
        return None
    cells[active[active > equations] - equations - 1] = 0.0
    transition = np.zeros(linear.shape)
    transition[constraints.cells] = cells
    return transition


class Programme:
    """Minimises sum_k (c_k' H_k c_k / 2 - g_k' c_k) for one Hessian and any number of linear terms g.

    A shared Hessian may be singular. The answer is then still a true minimum, and among the minima
    the one nearest the barycentre. A stack of Hessians must be positive definite.
    """

    def __init__(self, hessian: Array, constraints: Constraints) -> None:
        self.constraints = constraints
        self._scale = float(hessian.max()) or 1.0
        self._hessian = hessian / self._scale
        self._flat = None
        self._convex = self._hessian
        if hessian.ndim == 2 and (null := null_space(self._hessian)).size:
            self._flat = null @ null.T
            self._convex = self._hessian + 1e-8 * self._flat

    @cached_property
    def _dense(self) -> Array:
        return _dense_hessian(self._convex, self.constraints)

    def solve(self, linear: Array) -> Array:
        linear = linear / self._scale
        if self._flat is None:
            return self._solve_convex(linear)
        # Proximal steps in the flat directions. The first, from the barycentre, picks the nearest
        # minimiser; the others remove the pull that it exerted on the directions that matter.
        linear = linear - self._flat @ linear
        current = self.constraints.barycentre
        for _ in range(100):
            previous = current
            current = self._solve_convex(linear + 1e-8 * self._flat @ current)
            if np.abs(current - previous).max() < 2e-7:
                break
        return current

    def minimum(self, linear: Array) -> float:
        transition = self.solve(linear)
        return float(np.vdot(transition, self._scale * times(self._hessian, transition) / 2 - linear))

    def is_optimal(self, transition: Array, linear: Array) -> bool:
        gradient = times(self._hessian, transition) - linear / self._scale
        return self.constraints.gap(transition, gradient) < 1e3 * _OPTIMAL

    def _solve_convex(self, linear: Array) -> Array:
        constraints = self.constraints
        if not len(constraints.cells[0]):
            return np.zeros(linear.shape)
        if len(constraints.cells[0]) <= DENSE_CELLS:
            first = _run_quadprog(self._dense, linear, constraints)
        else:
            first = projected_gradient(self._convex, linear, constraints)
        if first is not None:
            first = constraints.settle(first, 1e-14)
            if constraints.gap(first, times(self._convex, first) - linear) < _OPTIMAL:
                return first
        return constraints.settle(interior_point(self._convex, linear, constraints))


def nearest_with_same_mean(transition: Array, design: Design, constraints: Constraints) -> Array | None:
    """Return the C nearest the barycentre with the fitted values of ``transition``; None if it is unique."""
    gram = design.moments.xx if design.held is None else design.rows.x.T @ design.rows.x
    if not null_space(gram).size:
        return None
    return Programme(gram, constraints).solve(gram @ transition)
