"""The quadratic programme behind SCLS, TFLR's Newton steps and the resampling tests.

Each solver minimises sum_k (c_k' H_k c_k / 2 - g_k' c_k) over the columns c_k of C, within ``Constraints``.
``hessian`` is one H for all columns or a stack of one each, and ``linear`` holds the g_k in the shape of C.
Small programmes go to quadprog. The other two solvers never form the Kronecker-product Hessian.
"""

from functools import cached_property

import numpy as np
import quadprog

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints, null_space
from bayescoda.simplex.arrays import Array, project

DENSE_CELLS = 200  # quadprog's cost is cubic in the free cells, and past this the structured solvers win
_OPTIMAL = 1e-10  # the Frank-Wolfe gap, relative to the largest curvature, that counts as a minimum
_NEARLY_OPTIMAL = 1e3 * _OPTIMAL  # the gap under which a fit is reported as converged
_ZERO = 1e-14  # a smaller cell is a solver's rounding

# Proximal steps, where the Hessian is singular.
_PROXIMAL_WEIGHT = 1e-8  # the curvature given to flat directions, relative to the largest
_PROXIMAL_STEPS = 100
_PROXIMAL_SETTLED = 2e-7  # the largest change in a cell

# Projected gradients, which take steps in proportion to the root of the condition number.
_LEAST_CONDITION = 1e-5  # the smallest eigenvalue over the largest
_STEPS_PER_ROOT = 40
_GRADIENT_SETTLED = 1e-13

# The interior-point method.
_INTERIOR_STEPS = 100
_COMPLEMENTARY = 1e-21  # the mean product of a cell and its multiplier at which it stops
_TO_BOUNDARY = 0.995  # how much of the longest feasible step it takes


def quadprog_solve(hessian: Array, linear: Array, constraints: Constraints) -> Array | None:
    """Solve the paper's dense formulation, for a positive definite Hessian. None if quadprog gives up."""
    return solve_dense(_dense_hessian(hessian, constraints), linear, constraints)


def _dense_hessian(hessian: Array, constraints: Constraints) -> Array:
    """Return the Hessian in the free cells, of which only those in one column interact."""
    rows, columns = constraints.cells
    if hessian.ndim == 2:
        dense = hessian[rows[:, None], rows]
    else:
        dense = hessian[columns[:, None], rows[:, None], rows]
    return dense * (columns[:, None] == columns)


def solve_dense(dense: Array, linear: Array, constraints: Constraints) -> Array | None:
    """Solve for any positive definite Hessian in the free cells. None if quadprog gives up."""
    matrix, values = constraints.dense_system
    equations = len(values) - len(dense)
    try:
        cells, _, _, _, _, active = quadprog.solve_qp(
            dense, linear[constraints.cells], matrix, values, equations
        )
    except ValueError:
        return None
    at_bound = active[active > equations] - equations - 1  # quadprog counts its constraints from 1
    cells[at_bound] = 0.0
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
        self._flat = None  # projects on the directions without curvature, if there are any
        self._convex = self._hessian
        if hessian.ndim == 2 and (null := null_space(self._hessian)).size:
            self._flat = null @ null.T
            self._convex = self._hessian + _PROXIMAL_WEIGHT * self._flat

    @cached_property
    def _dense(self) -> Array:
        return _dense_hessian(self._convex, self.constraints)

    def solve(self, linear: Array) -> Array:
        """Return the minimiser for this linear term."""
        linear = linear / self._scale
        if self._flat is None:
            return self._solve_convex(linear)
        # Proximal steps in the flat directions. The first, from the barycentre, picks the nearest
        # minimiser; the others remove the pull that it exerted on the directions that matter.
        linear = linear - self._flat @ linear
        current = self.constraints.barycentre
        for _ in range(_PROXIMAL_STEPS):
            previous = current
            current = self._solve_convex(linear + _PROXIMAL_WEIGHT * self._flat @ current)
            if np.abs(current - previous).max() < _PROXIMAL_SETTLED:
                break
        return current

    def minimum(self, linear: Array) -> float:
        """Return the least value of the objective for this linear term."""
        transition = self.solve(linear)
        return float(np.vdot(transition, self._scale * times(self._hessian, transition) / 2 - linear))

    def is_optimal(self, transition: Array, linear: Array) -> bool:
        gradient = times(self._hessian, transition) - linear / self._scale
        return self.constraints.gap(transition, gradient) < _NEARLY_OPTIMAL

    def _solve_convex(self, linear: Array) -> Array:
        """Try the quickest solver for this size, and the interior-point method if it falls short."""
        constraints = self.constraints
        if not len(constraints.cells[0]):
            return np.zeros(linear.shape)
        if len(constraints.cells[0]) <= DENSE_CELLS:
            first = solve_dense(self._dense, linear, constraints)
        else:
            first = projected_gradient(self._convex, linear, constraints)
        if first is not None:
            first = constraints.settle(first, _ZERO)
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
    """Return H_k c_k for every column, in the shape of C."""
    return hessian @ transition if hessian.ndim == 2 else np.einsum("kij,jk->ik", hessian, transition)


def projected_gradient(hessian: Array, linear: Array, constraints: Constraints) -> Array | None:
    """Solve by Nesterov's method. Return None where it does not apply, or would be slow."""
    if hessian.ndim == 3 or constraints.totals is None or not constraints.free.any(axis=1).all():
        return None
    # Projection is row by row, so each row can have its own step.
    diagonal = np.diag(hessian)
    smallest, largest = np.linalg.eigvalsh(hessian / np.sqrt(np.outer(diagonal, diagonal)))[[0, -1]]
    if smallest < _LEAST_CONDITION * largest:
        return None
    step = 1 / (largest * diagonal[:, None])
    keep = np.eye(len(hessian)) - step * hessian
    push = np.where(constraints.free, step * linear, -np.inf)
    root = np.sqrt(largest / smallest)
    momentum = (root - 1) / (root + 1)
    current = constraints.barycentre
    ahead = current
    for _ in range(int(_STEPS_PER_ROOT * root) + 10):
        previous = current
        current = project(keep @ ahead + push, constraints.totals)
        if np.abs(current - ahead).max() < _GRADIENT_SETTLED / largest:
            break
        ahead = current + momentum * (current - previous)
    return current


def _longest_step(values: Array, change: Array) -> float:
    """Return the longest step along ``change``, up to 1, that leaves no value negative."""
    return 1 / max(1.0, float((-change / values).max()))


def interior_point(hessian: Array, linear: Array, constraints: Constraints) -> Array:
    """Solve by Mehrotra's predictor-corrector method, which ill-conditioning does not slow.

    ``primal`` is C, ``dual`` holds the multipliers of its bounds, and ``multipliers`` those of its row sums.
    """
    free = constraints.free
    matrix, target = constraints.equations
    size = free.sum()
    diagonal = np.arange(len(free))
    # Cells that are not free are carried along at 1, with no gradient and no coupling.
    primal = np.where(free, np.maximum(constraints.barycentre, 1e-6), 1.0)
    dual = np.where(free, max(np.abs(times(hessian, primal * free) - linear).max(), 1e-3), 1.0)
    multipliers = np.zeros(len(target))
    coupling = free.T[:, :, None] & free.T[:, None, :]
    for _ in range(_INTERIOR_STEPS):
        slack = np.vdot(primal * free, dual) / size
        if slack < _COMPLEMENTARY:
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
        step *= _TO_BOUNDARY
        primal = primal + step * move
        dual = dual + step * dual_move
        multipliers = multipliers + step * shift
    # A cell is on its bound if it is tiny, and not far above its multiplier.
    positive = (primal > 1e-9) | (primal > 1e3 * dual)
    return np.where(free & positive, primal, 0.0)
