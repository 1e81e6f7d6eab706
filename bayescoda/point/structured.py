"""Solvers for large quadratic programmes, which never form the Kronecker-product Hessian.

Each minimises sum_k (c_k' H_k c_k / 2 - g_k' c_k) over the columns c_k of C.
"""

import numpy as np

from bayescoda.point.constraints import Constraints
from bayescoda.simplex.arrays import Array, project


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
