"""TFLR: the transition matrix that minimises the Kullback-Leibler divergence.

Newton's method, with each step a quadratic programme over the same set as SCLS. Unlike EM it can
both reach a zero and leave one.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
from scipy.special import rel_entr

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.quadratic import DENSE_CELLS, interior_point, quadprog_solve, times
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

#: Returns the weight of each row of a chunk.
Weights = Callable[[Design], Array]

MAX_ITERATIONS = 200
_GAP = 1e-8  # for each row; the gap bounds the loss's excess over its minimum
_TINY = 1e-150  # keeps 0 / 0 out of the cells where nothing is observed or expected
_JITTER = 1e-9  # added to the Hessians' diagonals, so that singular directions take no step
_EM_STEPS = 2  # before Newton's: EM is cheap, and at its best far from the minimum
_STEP_SIZES = 0.99, 0.5, 0.25, 0.1, 0.01, 1e-4  # a full step may zero a cell that a tiny share still needs
_ARMIJO = 1e-4  # the share of the promised fall that a step must deliver
_OFF_BOUNDARY = 0.001  # how far a sample's answer is moved towards the barycentre, to start from
# Up to these sizes the products of all pairs of x's parts are kept, and the Hessians take one matrix product.
_PAIRED_PARTS = 12
_PAIRED_VALUES = 2e7


@public_estimator
def tflr(**arguments: Unpack[Arguments]) -> PointFit:
    """Transformation-free linear regression: minimise ``sum(Y * log(Y / (X @ B)))``.

    The estimator is that of Fiksel, Zeger and Datta, and the arguments are those of ``scls``.

    Examples
    --------
    >>> bc.tflr(data=bc.examples.education(), y="father_*", x="mother_*").converged
    True
    """
    return fit_point("tflr", **arguments)


class _Objective:
    """-sum(y log(known + x C)) for each unit of weight, with the data stored parts first for speed."""

    def __init__(self, x: Array, y: Array, weights: Array | None, free: Array, known: Array | None) -> None:
        self._known: Array | float = _TINY if known is None else known.T + _TINY
        self.x = np.ascontiguousarray(x.T)
        self.y = np.multiply(y.T, 1 / len(y) if weights is None else weights / weights.sum(), order="C")
        if known is not None:  # a share that nothing can produce costs the same for every C
            self.y[(known + x @ free == 0).T] = 0
        parts = len(self.x)
        self._pairs = None
        if parts <= _PAIRED_PARTS and parts * x.size < _PAIRED_VALUES:
            self._pairs = (self.x[:, None] * self.x).reshape(parts * parts, -1)
        self._mean = np.empty_like(self.y)
        self._ratio = np.empty_like(self.y)

    def score(self, transition: Array) -> Array:
        """Return minus the gradient. This also moves the point at which ``hessians`` is taken."""
        np.matmul(transition.T, self.x, out=self._mean)
        self._mean += self._known
        np.divide(self.y, self._mean, out=self._ratio)
        return self.x @ self._ratio.T

    def hessians(self) -> Array:
        """Return each column's Hessian where ``score`` was last taken. Call it once for each ``score``."""
        curvature = np.divide(self._ratio, self._mean, out=self._ratio)
        parts = len(self.x)
        if self._pairs is None:
            stack = np.array([(self.x * column) @ self.x.T for column in curvature])
        else:
            stack = (curvature @ self._pairs.T).reshape(-1, parts, parts)
        diagonal = stack.reshape(len(stack), -1)[:, :: parts + 1]
        diagonal += _JITTER * diagonal + _JITTER
        return stack

    def value(self, transition: Array) -> float:
        return -float(np.vdot(self.y, np.log(transition.T @ self.x + self._known)))


class _Sums(NamedTuple):
    """The objective and its derivatives at one C, for rows whose weights add up to ``weight``."""

    weight: float
    value: float
    score: Array
    hessians: Array


def _sums_of_chunk(weights_of: Weights, transition: Array, chunk: Design) -> _Sums:
    weights = weights_of(chunk)
    total = weights.sum()
    objective = _Objective(chunk.rows.x, chunk.target, weights, transition > 0, None)
    value = objective.value(transition)
    score = objective.score(transition)
    return _Sums(total, total * value, total * score, total * objective.hessians())


class _InPasses:
    """The same objective for rows that are read in chunks. Each new point costs one pass over them."""

    def __init__(self, design: Design, weights_of: Weights) -> None:
        self._design = design
        self._weights_of = weights_of
        self._visited: dict[bytes, _Sums] = {}
        self._hessians = np.empty(0)

    def _at(self, transition: Array) -> _Sums:
        """Return the sums over all chunks, for each unit of weight."""
        if (key := transition.tobytes()) not in self._visited:
            chunks = self._design.over_chunks(partial(_sums_of_chunk, self._weights_of, transition))
            weight = sum(chunk.weight for chunk in chunks)
            self._visited[key] = _Sums(
                weight=1.0,
                value=sum(chunk.value for chunk in chunks) / weight,
                score=np.sum([chunk.score for chunk in chunks], axis=0) / weight,
                hessians=np.sum([chunk.hessians for chunk in chunks], axis=0) / weight,
            )
        return self._visited[key]

    def value(self, transition: Array) -> float:
        return float(self._at(transition).value)

    def score(self, transition: Array) -> Array:
        sums = self._at(transition)
        self._hessians = sums.hessians
        return sums.score

    def hessians(self) -> Array:
        return self._hessians


def _em_step(transition: Array, score: Array, constraints: Constraints) -> Array:
    """Return the next C of the EM algorithm, which never raises the loss."""
    flows = transition * score
    totals = constraints.totals
    if totals is None:
        by_predictor = np.bincount(constraints.block_of_row, flows.sum(axis=1))
        totals = by_predictor[constraints.block_of_row] / flows.sum()
    return constraints.coefficients(flows) * totals[:, None]


def _newton_target(hessians: Array, linear: Array, constraints: Constraints) -> Array:
    """Return the C that minimises the quadratic approximation of the loss."""
    target = None
    if len(constraints.cells[0]) <= DENSE_CELLS:
        target = quadprog_solve(hessians, linear, constraints)
    return constraints.settle(interior_point(hessians, linear, constraints) if target is None else target)


def minimise(
    x: Array, y: Array, weights: Array | None, constraints: Constraints, known: Array | None = None
) -> tuple[Array, bool]:
    """Return the minimiser for rows in memory, and whether it converged.

    ``known`` is the part of the mean that comes from cells fixed at other values than zero.
    """
    objective = _Objective(x, y, weights, constraints.free, known)
    current = constraints.barycentre
    for _ in range(_EM_STEPS):
        current = _em_step(current, objective.score(current), constraints)
    return _newton(objective, current, constraints)


def _newton(
    objective: "_Objective | _InPasses", current: Array, constraints: Constraints
) -> tuple[Array, bool]:
    """Run Newton's method from ``current``. Where a full step falls short, search its line and add EM."""
    score = objective.score(current)
    for _ in range(MAX_ITERATIONS):
        gap = constraints.gap(current, -score)
        if gap < _GAP:
            return current, True
        hessians = objective.hessians()
        target = _newton_target(hessians, times(hessians, current) + score, constraints)
        ahead = objective.score(target)
        # A gap that has halved is progress enough, and spares the logarithms of a line search.
        if constraints.gap(target, -ahead) < gap / 2:
            current = target
            score = ahead
            continue
        value = objective.value(current)
        direction = target - current
        slope = np.vdot(score, direction)
        for step in _STEP_SIZES:
            if objective.value(current + step * direction) <= value - _ARMIJO * step * slope:
                current = current + step * direction
                break
        current = _em_step(current, objective.score(current), constraints)
        score = objective.score(current)
    return current, False


def _row_weights(design: Design) -> Array:
    return design.rows.row_weights


def minimise_in_passes(design: Design, weights_of: Weights, constraints: Constraints) -> tuple[Array, bool]:
    """Do as ``minimise`` for rows that are read in chunks, starting from the answer for their sample."""
    sample = design.at_hand
    start = minimise(sample.rows.x, sample.target, weights_of(sample), constraints)[0]
    start = (1 - _OFF_BOUNDARY) * start + _OFF_BOUNDARY * constraints.barycentre
    return _newton(_InPasses(design, weights_of), start, constraints)


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    """Return the minimiser, and whether it converged."""
    if design.held is None:
        return minimise_in_passes(design, _row_weights, constraints)
    return minimise(design.rows.x, design.target, design.rows.weights, constraints)


def derivatives(y: Array, mean: Array) -> tuple[Array, Array]:
    """Return the first and second derivative of y log(y / mean) - y + mean in the mean, for each cell.

    That is the same loss, since y and the mean both sum to one.
    """
    ratio = y / (mean + _TINY)
    return 1 - ratio, ratio / (mean + _TINY)


def loss(design: Design, transition: Array) -> float:
    """Return the weighted sum of the rows' Kullback-Leibler divergences."""
    if design.held is None:
        return float(sum(design.over_chunks(partial(loss, transition=transition))))
    y = design.target
    mean = design.rows.x @ transition
    # Shares below _TINY count for nothing in the fit, and must not make the loss infinite.
    mean += _TINY
    if y.min() > 0:
        cells = np.log(np.divide(y, mean, out=mean), out=mean)
        cells *= y
    else:
        cells = rel_entr(y, mean)
    return max(float((design.rows.row_weights @ cells).sum()), 0.0)
