"""One B for all units, which leans to the identity, fitted across gaps of any length."""

import numpy as np
import quadprog

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.history import Window

_USUAL_FLOW = 0.1  # the prior sd of the share that leaves by one cell in a usual gap
_MOST_PARTS = 10  # only the largest parts exchange, since the cost grows with the sixth power of their number
_TURNS = 4


def advanced(shares: Array, b: Array, steps: Array) -> Array:
    """Each row times B to its own power."""
    moved = np.empty_like(shares)
    for count in np.unique(steps):
        moved[steps == count] = shares[steps == count] @ np.linalg.matrix_power(b, int(count))
    return moved


def as_single_steps(before: Array, after: Array, lengths: Array, b: Array) -> tuple[Array, Array]:
    """For each gap, the mean state before one of its steps, and the mean state after.

    Every step has E[y] = x B, so these means have too. The states that were not seen follow B, bent evenly so
    that they end at ``after``. They depend on B only a little, so a few turns settle both.
    """
    x = before.copy()
    identity = np.eye(len(b))
    zero = np.zeros_like(b)
    for length in np.unique(lengths[lengths > 1]):
        rows = lengths == length
        powers = np.linalg.matrix_power(np.block([[b, identity], [zero, identity]]), int(length))
        end, summed = np.hsplit(before[rows] @ powers[: len(b)], 2)
        x[rows] = (summed + (after[rows] - end) * (length - 1) / 2) / length
    x = close(x.clip(0))
    return x, close((x + (after - before) / lengths[:, None]).clip(0))


def _least_squares(x: Array, y: Array, weights: Array, pace: float) -> Array:
    """SCLS in the cells off the diagonal, with each column weighed by how little it changes."""
    parts = x.shape[1]
    changes = y - x
    variances = weights @ changes**2 / weights.sum()
    variances += 0.01 * variances.mean() + 1e-14
    large = np.isin(np.arange(parts), np.argsort(-weights @ (x + y))[:_MOST_PARTS])
    sources, sinks = np.nonzero(np.outer(large, large) & ~np.eye(parts, dtype=bool))
    effects = np.eye(parts)[sinks] - np.eye(parts)[sources]
    identity = np.eye(len(sources))
    curvature = ((x.T * weights) @ x)[np.ix_(sources, sources)] * ((effects / variances) @ effects.T)
    curvature += identity * max((pace / _USUAL_FLOW) ** 2, 1e-10 * curvature.max())
    slopes = (((x.T * weights) @ changes / variances)[sources] * effects).sum(axis=1)
    bounds = np.c_[identity, -np.eye(parts)[sources]], np.r_[np.zeros(len(sources)), -np.ones(parts)]
    scale = curvature.max()
    b = np.zeros((parts, parts))
    b[sources, sinks] = quadprog.solve_qp(curvature / scale, slopes / scale, *bounds)[0].clip(0)
    return close(b + np.diag((1 - b.sum(axis=1)).clip(0)))


def transition(window: Window, memory: float, turns: int = _TURNS) -> Array:
    """B for one step."""
    b = np.eye(window.shares.shape[-1])
    real = window.lengths > 0
    if not real.any():
        return b
    before = window.shares[:-1][real]
    after = window.shares[1:][real]
    lengths = window.lengths[real]
    weights = (window.change_weights(memory) * window.unit_weights(memory))[real] * lengths / window.pace
    for _ in range(turns if lengths.max() > 1 else 1):
        b = _least_squares(*as_single_steps(before, after, lengths, b), weights + 1e-12, window.pace)
    return b
