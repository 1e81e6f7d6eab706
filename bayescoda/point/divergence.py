"""TFLR: the transition matrix that minimises the Kullback-Leibler divergence.

Newton's method, with each step a quadratic programme over the same set as SCLS. Unlike EM it can
both reach a zero and leave one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy.special import rel_entr

from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import Arguments, fit_point, public_estimator
from bayescoda.point.quadratic import DENSE_CELLS, interior_point, quadprog_solve, times
from bayescoda.point.result import PointFit
from bayescoda.simplex.arrays import Array

Weights = Callable[[Design], Array]  # gives each row's

MAX_ITERATIONS = 200
_GAP = 1e-8  # for each row; the gap bounds the loss's excess over its minimum
_TINY = 1e-150  # keeps 0 / 0 out of the cells where nothing is observed or expected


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
        if parts <= 12 and parts * x.size < 2e7:
            self._pairs = (self.x[:, None] * self.x).reshape(parts * parts, -1)
        self._mean, self._ratio = np.empty_like(self.y), np.empty_like(self.y)

    def score(self, transition: Array) -> Array:
        """Minus the gradient. This also moves the point at which ``hessians`` is taken."""
        np.matmul(transition.T, self.x, out=self._mean)
        self._mean += self._known
        np.divide(self.y, self._mean, out=self._ratio)
        return self.x @ self._ratio.T

    def hessians(self) -> Array:
        curvature = np.divide(self._ratio, self._mean, out=self._ratio)
        parts = len(self.x)
        if self._pairs is None:
            stack = np.array([(self.x * column) @ self.x.T for column in curvature])
        else:
            stack = (curvature @ self._pairs.T).reshape(-1, parts, parts)
        diagonal = stack.reshape(len(stack), -1)[:, :: parts + 1]
        diagonal += 1e-9 * diagonal + 1e-9  # singular directions then take no step
        return stack

    def value(self, transition: Array) -> float:
        return -float(np.vdot(self.y, np.log(transition.T @ self.x + self._known)))


def _sums(weights_of: Weights, transition: Array, piece: Design) -> list[Any]:
    weights = weights_of(piece)
    objective = _Objective(piece.rows.x, piece.target, weights, transition > 0, None)
    found = 1.0, objective.value(transition), objective.score(transition), objective.hessians()
    return [weights.sum() * each for each in found]


class _InPasses:
    """The same objective for rows that are not held. Each new point costs one pass over them."""

    def __init__(self, design: Design, weights_of: Weights) -> None:
        self._design = design
        self._weights_of = weights_of
        self._known: dict[bytes, list[Any]] = {}
        self._hessians = np.empty(0)

    def _at(self, transition: Array) -> list[Any]:
        if (key := transition.tobytes()) not in self._known:
            pieces = self._design.over_chunks(partial(_sums, self._weights_of, transition))
            weight, *sums = map(sum, zip(*pieces, strict=True))
            self._known[key] = [each / weight for each in sums]
        return self._known[key]

    def value(self, transition: Array) -> float:
        return float(self._at(transition)[0])

    def score(self, transition: Array) -> Array:
        _, score, self._hessians = self._at(transition)
        return np.asarray(score)

    def hessians(self) -> Array:
        return self._hessians


def _em_step(transition: Array, score: Array, constraints: Constraints) -> Array:
    flows = transition * score
    totals = constraints.totals
    if totals is None:
        totals = (
            np.bincount(constraints.block_of_row, flows.sum(axis=1))[constraints.block_of_row] / flows.sum()
        )
    return constraints.coefficients(flows) * totals[:, None]


def _newton_target(hessians: Array, linear: Array, constraints: Constraints) -> Array:
    target = None
    if len(constraints.cells[0]) <= DENSE_CELLS:
        target = quadprog_solve(hessians, linear, constraints)
    return constraints.settle(interior_point(hessians, linear, constraints) if target is None else target)


def minimise(
    x: Array, y: Array, weights: Array | None, constraints: Constraints, known: Array | None = None
) -> tuple[Array, bool]:
    """``known`` is the part of the mean that comes from cells fixed at other values than zero."""
    objective = _Objective(x, y, weights, constraints.free, known)
    current = constraints.barycentre
    for _ in range(2):  # EM is cheap, and at its best far from the minimum
        current = _em_step(current, objective.score(current), constraints)
    return _newton(objective, current, constraints)


def _newton(
    objective: "_Objective | _InPasses", current: Array, constraints: Constraints
) -> tuple[Array, bool]:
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
        # The full step may zero a cell that a tiny observed share still needs.
        for step in (0.99, 0.5, 0.25, 0.1, 0.01, 1e-4):
            if objective.value(current + step * direction) <= value - 1e-4 * step * slope:
                current = current + step * direction
                break
        current = _em_step(current, objective.score(current), constraints)
        score = objective.score(current)
    return current, False


def _row_weights(design: Design) -> Array:
    return design.rows.row_weights


def minimise_in_passes(design: Design, weights_of: Weights, constraints: Constraints) -> tuple[Array, bool]:
    """From the answer for the sample, moved off the boundary."""
    sample = design.at_hand
    start = minimise(sample.rows.x, sample.target, weights_of(sample), constraints)[0]
    return _newton(_InPasses(design, weights_of), 0.999 * start + 0.001 * constraints.barycentre, constraints)


def solve(design: Design, constraints: Constraints) -> tuple[Array, bool]:
    if design.held is None:
        return minimise_in_passes(design, _row_weights, constraints)
    return minimise(design.rows.x, design.target, design.rows.weights, constraints)


def derivatives(y: Array, mean: Array) -> tuple[Array, Array]:
    """Those of y log(y / mean) - y + mean, which is the same loss, since both sum to one."""
    ratio = y / (mean + _TINY)
    return 1 - ratio, ratio / (mean + _TINY)


def loss(design: Design, transition: Array) -> float:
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
