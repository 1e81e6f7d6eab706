"""Each unit's table: the one with given odds ratios that meets both of the unit's margins.

It is the limit of iterative proportional fitting, which crawls when cells are near zero. So the columns'
factors are found by Newton's method instead, on the convex function

    sum_j x_j log(sum_k seed_jk factor_k) - sum_k y_k log(factor_k).
"""

import math

import numpy as np

from bayescoda.core.process import ensure_caches
from bayescoda.simplex.arrays import Array

ensure_caches()

from numba import njit  # noqa: E402  (it reads the cache's place as it is imported)

_compiled = njit(cache=True, error_model="numpy", nogil=True)
_MOST_STEPS = 200
_TOLERANCE = 1e-8  # the share by which a column may miss its margin
_PLAIN_EVERY = 8  # one step in so many is plain proportional fitting, which is safe however far off
_LONGEST_STEP = 1.5  # in a factor's logarithm; Newton's step overshoots when far off
_DAMPING = 0.2  # of a column's gap is added to its curvature, so it fades as the margins are met


@_compiled
def _fill(seed: Array, x: Array, factors: Array, table: Array, reached: Array) -> None:
    """Scale the seed's columns by ``factors`` and its rows to ``x``; ``reached`` gets the columns' sums."""
    for k in range(len(factors)):
        reached[k] = 0.0
    for j in range(len(x)):
        total = 0.0
        for k in range(len(factors)):
            total += seed[j, k] * factors[k]
        scale = x[j] / total if total > 0 else 0.0
        for k in range(len(factors)):
            table[j, k] = seed[j, k] * factors[k] * scale
            reached[k] += table[j, k]


@_compiled
def _newton_step(table: Array, x: Array, y: Array, reached: Array, work: Array, step: Array) -> None:
    """Put Newton's change in the factors' logarithms in ``step``. A little damping fixes their level.

    ``work`` gets the upper triangle of the Hessian, which is then solved by Gaussian elimination.
    """
    parts = len(y)
    for k in range(parts):
        step[k] = y[k] - reached[k]
        for m in range(parts):
            work[k, m] = 0.0
        work[k, k] = reached[k] + 1e-9 * y[k] + _DAMPING * abs(step[k]) + (y[k] == 0)
    for j in range(len(x)):
        for k in range(parts if x[j] > 0 else 0):
            share = table[j, k] / x[j]
            for m in range(k, parts):
                work[k, m] -= share * table[j, m]
    for k in range(parts):
        for m in range(k + 1, parts):
            ratio = work[k, m] / work[k, k]
            step[m] -= ratio * step[k]
            for n in range(m, parts):
                work[m, n] -= ratio * work[k, n]
    for k in range(parts - 1, -1, -1):
        for m in range(k + 1, parts):
            step[k] -= work[k, m] * step[m]
        step[k] /= work[k, k]


@_compiled
def _rake(seeds: Array, x: Array, y: Array, tables: Array) -> float:
    """Fill in a table for each seed, and return the largest share by which a column misses its margin."""
    parts = len(y)
    worst = 0.0
    factors = y.copy()
    reached = np.empty(parts)
    step = np.empty(parts)
    work = np.empty((parts, parts))
    for draw in range(len(seeds)):  # each starts from the factors of the last
        seed = seeds[draw]
        table = tables[draw]
        gap = 0.0
        for count in range(_MOST_STEPS):
            _fill(seed, x, factors, table, reached)
            gap = 0.0
            for k in range(parts):
                gap = max(gap, abs(reached[k] - y[k]) / (y[k] + 1e-300))
            if gap < _TOLERANCE:
                break
            if count % _PLAIN_EVERY == 0:
                for k in range(parts):
                    factors[k] *= y[k] / reached[k] if reached[k] > 0 else 1.0
                continue
            _newton_step(table, x, y, reached, work, step)
            largest = _LONGEST_STEP
            for k in range(parts):
                largest = max(largest, abs(step[k]))
            for k in range(parts):
                factors[k] *= math.exp(_LONGEST_STEP * step[k] / largest)
        worst = max(worst, gap)
        total = 0.0
        for k in range(parts):
            total += factors[k]
        for k in range(parts):
            factors[k] = max(factors[k] / total, 1e-30) if y[k] > 0 else 0.0
    return worst


def rake(seeds: Array, x: Array, y: Array) -> tuple[Array, float]:
    """Scale each of the ``seeds``, (draws, rows, columns), to one unit's row sums x and column sums y.

    Returns the tables, and the largest share by which a column still misses its margin.
    """
    seeds, x, y = (np.array(each, dtype=float, order="C") for each in (seeds, x, y))
    tables = np.empty(seeds.shape)
    return tables, _rake(seeds, x, y, tables)
