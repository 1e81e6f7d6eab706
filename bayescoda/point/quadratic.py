"""The quadratic programme behind SCLS, TFLR's Newton steps and the resampling tests."""

from functools import cached_property

import numpy as np
import quadprog

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints, null_space
from bayescoda.simplex.arrays import Array, project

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


def times(hessian: Array, transition: Array) -> Array:
    """H_k c_k for every column. The Hessian is one matrix for all, or a stack of one each."""
    return hessian @ transition if hessian.ndim == 2 else np.einsum("kij,jk->ik", hessian, transition)


def projected_gradient(hessian: Array, linear: Array, constraints: Constraints) -> Array | None:
    """Nesterov's method. None where it does not apply, or where conditioning would make it slow."""
    if hessian.ndim == 3 or constraints.totals is None or not constraints.free.any(axis=1).all():
        return None
    # Projection is row by row, so each row can have its own step.
    diagonal = np.diag(hessian)
    smallest, largest = np.linalg.eigvalsh(hessian / np.sqrt(np.outer(diagonal, diagonal)))[[0, -1]]
    if smallest < 1e-5 * largest:
        return None
    step = 1 / (largest * diagonal[:, None])
    keep = np.eye(len(hessian)) - step * hessian
    push = np.where(constraints.free, step * linear, -np.inf)
    root = np.sqrt(largest / smallest)
    current = ahead = constraints.barycentre
    for _ in range(int(40 * root) + 10):
        previous = current
        current = project(keep @ ahead + push, constraints.totals)
        if np.abs(current - ahead).max() < 1e-13 / largest:
            break
        ahead = current + (root - 1) / (root + 1) * (current - previous)
    return current


def _longest_step(values: Array, change: Array) -> float:
    return 1 / max(1.0, float((-change / values).max()))


def interior_point(hessian: Array, linear: Array, constraints: Constraints) -> Array:
    """Mehrotra's predictor-corrector method, which ill-conditioning does not slow."""
    free = constraints.free
    matrix, target = constraints.equations
    size = free.sum()
    diagonal = np.arange(len(free))
    # Cells that are not free are carried along at 1, with no gradient and no coupling.
    primal = np.where(free, np.maximum(constraints.barycentre, 1e-6), 1.0)
    dual = np.where(free, max(np.abs(times(hessian, primal * free) - linear).max(), 1e-3), 1.0)
    multipliers = np.zeros(len(target))
    coupling = free.T[:, :, None] & free.T[:, None, :]
    for _ in range(100):
        slack = np.vdot(primal * free, dual) / size
        if slack < 1e-21:
            break
        residual = (times(hessian, primal * free) - linear - (matrix.T @ multipliers)[:, None] - dual) * free
        shortfall = target - matrix @ (primal * free).sum(axis=1)
        blocks = hessian * coupling
        blocks[:, diagonal, diagonal] += (dual / primal).T
        try:
            inverses = np.linalg.inv(blocks)
            inverses *= coupling
            schur = np.linalg.inv(matrix @ inverses.sum(axis=0) @ matrix.T)
        except np.linalg.LinAlgError:
            break  # as near the boundary as rounding allows; the caller checks optimality
        aim = -primal * dual
        for predictor in (True, False):
            pull = (aim / primal - residual) * free
            shift = schur @ (shortfall - matrix @ times(inverses, pull).sum(axis=1))
            move = times(inverses, pull + (matrix.T @ shift)[:, None])
            dual_move = (aim - dual * move) / primal * free
            step = min(_longest_step(primal, move), _longest_step(dual, dual_move))
            if predictor:
                reached = np.vdot((primal + step * move) * free, dual + step * dual_move) / size
                aim = aim + slack * max((reached / slack) ** 3, 1e-6) - move * dual_move
        step *= 0.995
        primal = primal + step * move
        dual = dual + step * dual_move
        multipliers = multipliers + step * shift
    return np.where(free & ((primal > 1e-9) | (primal > 1e3 * dual)), primal, 0.0)
