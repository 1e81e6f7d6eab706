"""The C that minimises a smooth loss, where rows lack some parts of y. ``mean.partial`` has their mean.

It is found by the Gauss-Newton method, in which each step is a quadratic programme over the usual set. The
loss need not be convex, so the minimum is a local one: that which is reached from the barycentre.
"""

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError
from bayescoda.data.design import Design
from bayescoda.mean.partial import Jacobian, mean_at
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import METHODS, SMOOTH_METHODS, Method
from bayescoda.point.quadratic import solve_dense
from bayescoda.simplex.arrays import Array

# The search keeps this share of the barycentre in C. A row of B may put nearly all on one part, and its tiny
# cells must then still say how the rest divides where that part is not on offer.
_INSIDE = 1e-6
_STEPS = 300
_STEP_SIZES = 1, 0.5, 0.25, 0.1
_LEAST_DAMPING = 1e-9  # of the curvature's diagonal, so that flat directions take no step
_MOST_DAMPING = 1e3
_ARMIJO = 1e-4  # the share of the promised fall that a step must deliver
# These falls in the loss are for each unit of weight.
_SETTLED = 1e-13
_NEARLY_SETTLED = 1e-8  # under which a search that can go no further, or only crawls, has converged
_CRAWL = 10  # steps, over which a crawl is measured


def loss(method: Method, design: Design, transition: Array) -> float:
    """Return the method's loss, which is that of the identity matrix with the rows' means for x."""
    as_x = design.with_rows(x=mean_at(design, transition))
    return method.solver.loss(as_x, np.eye(transition.shape[1]))


def _expansion(method: Method, jacobian: Jacobian) -> tuple[Array, Array]:
    """Return the gradient and the Gauss-Newton curvature of the loss."""
    design = jacobian.design
    weights = design.rows.row_weights[:, None]
    first, second = method.solver.derivatives(design.target, mean_at(design, jacobian.transition))
    return jacobian.expansion(weights * first, weights * second)


def _refuse_unsolvable(method: Method, design: Design) -> None:
    if not method.smooth:
        able = " or ".join(METHODS[name].title for name in SMOOTH_METHODS)
        design.require_every_part(f"{method.title}, whose loss has corners,", f"Use {able}.")
    rows, parts = design.layout.shape
    if rows * parts > limits.PARTIAL_COEFFICIENTS:
        raise InputError(
            f"{design.partial_by}: B would have {rows} x {parts} coefficients, and the limit where rows "
            f"lack parts is {limits.PARTIAL_COEFFICIENTS:,}. Pool the small parts."
        )


def minimise(
    method: Method, design: Design, constraints: Constraints, start: Array | None = None
) -> tuple[Array, bool]:
    """Return the minimiser, and whether the search converged. It starts at the barycentre, by default."""
    _refuse_unsolvable(method, design)
    weight = design.rows.row_weights.sum()
    free = constraints.free.ravel()

    def inside(transition: Array) -> Array:
        return (1 - _INSIDE) * transition + _INSIDE * constraints.barycentre

    def value_at(transition: Array) -> float:
        return loss(method, design, inside(transition)) / weight

    current = constraints.barycentre if start is None else start
    value = value_at(current)
    damping = _LEAST_DAMPING
    fall = np.inf
    values = []
    for _ in range(_STEPS):
        values.append(value)
        if len(values) > _CRAWL and values[-1 - _CRAWL] - value < _NEARLY_SETTLED:
            fall = values[-1 - _CRAWL] - value
            break
        gradient, curvature = _expansion(method, Jacobian(design, inside(current)))
        gradient = gradient.reshape(current.shape) / weight
        target = _target(current, gradient, curvature[np.ix_(free, free)] / weight, damping, constraints)
        better = None
        if target is not None:
            fall = abs(float(np.vdot(gradient, current - target)))
            if fall < _SETTLED:
                break
            for size in _STEP_SIZES:
                step = size * (target - current)
                trial = min(current + step, constraints.settle(_by_factors(current, step)), key=value_at)
                if value_at(trial) < value - _ARMIJO * size * fall:
                    better = trial
                    break
        if better is not None:
            current = better
            value = value_at(current)
            damping = max(damping / 10, _LEAST_DAMPING)
        elif fall < _NEARLY_SETTLED or damping > _MOST_DAMPING:
            break
        else:
            damping *= 100
    # Exact zeros are kept, unless the tiny cells are needed.
    are_needed = loss(method, design, current) / weight > value + _NEARLY_SETTLED
    return inside(current) if are_needed else current, fall < _NEARLY_SETTLED


def _by_factors(current: Array, step: Array) -> Array:
    """Return C after a step that is taken in the cells' logarithms, as far as it would double them.

    Where a row's small cells shrink together, a straight step overshoots in their ratios, and this does not.
    """
    within = np.minimum(step, current)
    return current * np.exp(within / np.where(current > 0, current, 1)) + step - within


def _target(
    current: Array, gradient: Array, curvature: Array, damping: float, constraints: Constraints
) -> Array | None:
    """Return the minimiser of the damped quadratic, whose ``curvature`` is in the free cells, or None."""
    damped = curvature + damping * np.diag(np.diag(curvature) + 1)
    linear = -gradient
    linear[constraints.cells] += damped @ current[constraints.cells]
    target = solve_dense(damped, linear, constraints)
    return None if target is None else constraints.settle(target)


def profile(
    method: Method, design: Design, constraints: Constraints, transition: Array
) -> tuple[Array, Array]:
    """Return the loss's gradient in the log yields, and its curvature if the positive cells of C follow."""
    cells = transition.size
    gradient, curvature = _expansion(method, Jacobian(design, transition, np.eye(len(transition))))
    moving = np.flatnonzero(transition > _INSIDE)
    # On the correlation scale, a rare part is not mistaken for an absent one.
    scales = np.diag((np.diag(curvature)[moving] + _LEAST_DAMPING) ** -0.5)
    equations = constraints.equations[0][:, moving // transition.shape[1]] @ scales
    directions = scales @ (np.eye(len(moving)) - np.linalg.pinv(equations) @ equations)
    across = curvature[cells:, moving] @ directions
    within = directions.T @ curvature[np.ix_(moving, moving)] @ directions
    followed = across @ np.linalg.pinv(within, rcond=1e-11, hermitian=True) @ across.T
    return gradient[cells:], curvature[cells:, cells:] - followed
