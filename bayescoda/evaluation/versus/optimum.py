"""The B at which a fit's likelihood is highest, within the constraints. The mean must be linear."""

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.mean import Draws
from bayescoda.model import starts
from bayescoda.model.likelihoods.counts import Categorical, DirichletMultinomial
from bayescoda.model.likelihoods.dirichlet import Dirichlet
from bayescoda.model.likelihoods.gaussian import Full, Isotropic
from bayescoda.model.likelihoods.robust import Robust
from bayescoda.model.problem import Problem
from bayescoda.point.quadratic import DENSE_CELLS, Programme, solve_dense, times
from bayescoda.posterior.laplace_draws import LEAST, first_noise, noise_at, noise_step
from bayescoda.simplex.arrays import Array, helmert

_ROUNDS = 200
_RIDGE = 1e-9  # of the curvature, for directions that the data leave open
_SETTLED_CELL = 1e-7  # the largest change in one round of generalised least squares
_SETTLED_SDS = 0.01  # the length of Newton's step
_STEP_LENGTHS = 0.99 * 0.5 ** np.arange(30)  # short of the boundary, where a mean could be zero


def _generalised_least_squares(problem: Problem) -> Array | None:
    """Return the optimum under a full covariance, by estimating that and B in turn."""
    design = problem.design
    rows, columns = problem.constraints.cells
    if len(rows) > DENSE_CELLS:
        return None
    gram = design.moments.xx
    basis = helmert(design.layout.shape[1])
    b = problem.reference.transition
    for _ in range(_ROUNDS):
        across, scatter = design.residual_products(b)
        precision = basis.T @ np.linalg.inv(basis @ scatter @ basis.T) @ basis
        precision += precision.trace() / precision.size  # no step changes a row's sum, so any curvature does
        hessian = gram[np.ix_(rows, rows)] * precision[np.ix_(columns, columns)]
        scale = hessian.max()
        hessian = hessian / scale + _RIDGE * np.eye(len(rows))
        linear = (gram @ b + across) @ precision / scale + _RIDGE * b
        found = solve_dense(hessian, linear, problem.constraints)
        if found is None or np.abs(found - b).max() < _SETTLED_CELL:
            return found
        b = found
    return None


def _log_likelihood(problem: Problem, b: Array, noise: Draws) -> float:
    rows = problem.design.rows
    mean = rows.x @ b + LEAST
    return float(problem.likelihood.pointwise(problem.design, mean[None], noise)[0] @ rows.row_weights)


def _newtons_move(problem: Problem, b: Array, noise: Draws) -> tuple[Array, float]:
    """Return the move to the constrained top of the log-likelihood's quadratic, and its length in sds."""
    rows = problem.design.rows
    weighted = rows.x.T * rows.row_weights
    slopes, curvatures = problem.likelihood.derivatives(problem.design, rows.x @ b + LEAST, noise)
    gradient = weighted @ slopes
    gradient -= (gradient * b).sum(axis=1, keepdims=True)
    free = problem.constraints.free
    hessians = np.array([(weighted * column) @ rows.x for column in curvatures.T])
    hessians *= free.T[:, :, None] & free.T[:, None]
    hessians += (1 + _RIDGE * hessians) * np.eye(len(b))  # the 1 is less than a flat prior's precision
    move = Programme(hessians, problem.constraints).solve(times(hessians, b) + gradient * free) - b
    return move, float(np.sqrt(abs(np.vdot(gradient, move))))


def _newton(problem: Problem) -> Array | None:
    """Return the optimum by Newton's steps in B and in any precision, which keeps its prior."""
    b = starts.near_scls(problem.reference)[0]
    log_noise = first_noise(problem)
    for _ in range(_ROUNDS):
        step, sd = noise_step(problem, problem.design.rows.x @ b + LEAST, log_noise, determined=0)
        log_noise += step
        noise = noise_at(problem, np.array([log_noise]))
        move, length = _newtons_move(problem, b, noise)
        if length < _SETTLED_SDS and abs(step) <= _SETTLED_SDS * sd:
            return b + move
        here = _log_likelihood(problem, b, noise)
        tried = (b + share * move for share in _STEP_LENGTHS)
        b = next((each for each in tried if _log_likelihood(problem, each, noise) >= here), b)
    return None


def optimum_of(problem: Problem) -> Array:
    """Return that B, or raise an InputError that says why not."""
    kind = type(problem.likelihood)  # a subclass may have another optimum than its parent
    if kind is Robust:
        return problem.tuning["anchor"]
    if kind is Isotropic:  # its loss is that of SCLS
        return problem.reference.transition
    if kind is Full:
        optimum = _generalised_least_squares(problem.to_sample)
    elif kind not in (Dirichlet, DirichletMultinomial, Categorical):
        raise InputError("No way is known to find this likelihood's optimum.")
    elif problem.design.fetched.held is None:
        raise InputError("The likelihood's optimum needs the rows, and they were not kept.")
    else:
        optimum = _newton(problem.on_rows(problem.design.fetched).to_sample)
    if optimum is None:
        raise InputError("The likelihood's own optimum could not be found.")
    return optimum
