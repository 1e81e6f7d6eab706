"""Log-likelihoods fused with their gradients.

Each takes the transition matrix C, the likelihood's own parameter and its data, and returns the
log-likelihood (less a constant) with its gradients in the first two. Data are stored parts first,
and are walked in blocks of rows that stay in the processor's cache.

Where B varies, ``x`` is empty, and the means themselves stand in the place of C.
"""

import math
from functools import partial

import numpy as np

from bayescoda.model.kernels.special import (
    gamma_tail_into,
    inlined,
    kernel,
    lgamma_digamma,
    lgamma_digamma_into,
    log,
    widest_vectors,
)
from bayescoda.simplex.arrays import Array

_BLOCK = 512
_FLOOR = 1e-280  # stands in for a concentration of zero, which impossible cells produce
_CEILING = 1e25  # past this the shifted product in lgamma_digamma overflows


@partial(kernel, reorder=True)
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _concentrations(out: Array, x: Array, start: int, transition: Array, part: int, precision: float) -> None:
    for i in range(len(out)):
        out[i] = _FLOOR
    if not len(x):
        means = transition[part, start : start + len(out)]
        for i in range(len(out)):
            out[i] += precision * means[i]
    for j in range(len(x)):
        row, factor = x[j, start : start + len(out)], precision * transition[j, part]
        for i in range(len(out)):
            out[i] += factor * row[i]


@inlined
def _pull_back(gradient: Array, x: Array, start: int, part: int, by_concentration: Array) -> None:
    if not len(x):
        out = gradient[part, start : start + len(by_concentration)]
        for i in range(len(out)):
            out[i] = by_concentration[i]
    for j in range(len(x)):
        gradient[j, part] += dot(x[j, start : start + len(by_concentration)], by_concentration)


@inlined
def _chain_rule(gradient: Array, transition: Array, precision: float) -> float:
    """Turn the gradient in precision * C into that in C, and return the one in precision."""
    by_precision = 0.0
    for j in range(gradient.shape[0]):
        for k in range(gradient.shape[1]):
            by_precision += gradient[j, k] * transition[j, k]
            gradient[j, k] *= precision
    return by_precision


@kernel
def dirichlet(
    transition: Array, parameter: Array, x: Array, log_y: Array, censored: Array, limit: Array, weights: Array
) -> tuple[float, Array, Array]:
    """A censored cell has log(limit) in ``log_y`` and 1 in ``censored``; ``limit`` is empty if none is."""
    widest_vectors()
    precision = parameter[0]
    gradient, by_parameter = np.zeros(transition.shape), np.zeros(1)
    if not 0 < precision < _CEILING:
        return -np.inf, gradient, by_parameter
    scratch = np.empty((9, min(_BLOCK, len(weights))))
    where = np.empty(scratch.shape[1] + 1, np.uint64)
    total, mass, by_log_precision = 0.0, 0.0, 0.0
    for start in range(0, len(weights), _BLOCK):
        w = weights[start : start + _BLOCK]
        size = len(w)
        c, value, slope = scratch[0, :size], scratch[1, :size], scratch[2, :size]
        for i in range(size):
            mass += w[i]
        for part in range(len(log_y)):
            _concentrations(c, x, start, transition, part, precision)
            logs, zero = log_y[part, start : start + size], censored[part, start : start + size]
            for i in range(size):
                lgamma, digamma = lgamma_digamma(c[i] + zero[i])
                value[i], slope[i] = c[i] * logs[i] - lgamma, w[i] * (logs[i] - digamma)
            if len(limit):
                found = 0
                for i in range(size):
                    where[found] = i
                    found += zero[i] > 0
                shape, t, limits = scratch[3, :found], scratch[4, :found], limit[start : start + size]
                for z in range(found):
                    shape[z], t[z] = c[where[z]], precision * limits[where[z]]
                tail, by_c, by_log_t = scratch[5], scratch[6], scratch[7]
                gamma_tail_into(shape, t, tail, by_c, by_log_t, scratch[8])
                for z in range(found):
                    value[where[z]] += tail[z]
                    slope[where[z]] += w[where[z]] * by_c[z]
                    by_log_precision += w[where[z]] * by_log_t[z]
            total += dot(w, value)
            _pull_back(gradient, x, start, part, slope)
    lgamma, digamma = lgamma_digamma(precision)
    by_parameter[0] = (
        _chain_rule(gradient, transition, precision) + mass * digamma + by_log_precision / precision
    )
    return total + mass * lgamma, gradient, by_parameter


@kernel
def dirichlet_multinomial(
    transition: Array, parameter: Array, x: Array, counts: Array, totals: Array, weights: Array
) -> tuple[float, Array, Array]:
    widest_vectors()
    precision = parameter[0]
    gradient, by_parameter = np.zeros(transition.shape), np.zeros(1)
    if not 0 < precision < 1e12:  # past this, the differences of log-gammas are all rounding
        return -np.inf, gradient, by_parameter
    scratch = np.empty((5, min(_BLOCK, len(weights))))
    lgamma, digamma = lgamma_digamma(precision)
    total, direct = 0.0, 0.0
    for start in range(0, len(weights), _BLOCK):
        w = weights[start : start + _BLOCK]
        size = len(w)
        c, value, slope = scratch[0, :size], scratch[1, :size], scratch[2, :size]
        prior_value, prior_slope = scratch[3, :size], scratch[4, :size]
        for i in range(size):
            c[i] = precision + totals[start + i]
        lgamma_digamma_into(c, value, slope)
        for i in range(size):
            total += w[i] * (lgamma - value[i])
            direct += w[i] * (digamma - slope[i])
        for part in range(len(counts)):
            _concentrations(c, x, start, transition, part, precision)
            seen = counts[part, start : start + size]
            lgamma_digamma_into(c, prior_value, prior_slope)
            for i in range(size):
                c[i] += seen[i]
            lgamma_digamma_into(c, value, slope)
            for i in range(size):
                value[i], slope[i] = value[i] - prior_value[i], w[i] * (slope[i] - prior_slope[i])
            total += dot(w, value)
            _pull_back(gradient, x, start, part, slope)
    by_parameter[0] = _chain_rule(gradient, transition, precision) + direct
    return total, gradient, by_parameter


@kernel
def quasi(transition: Array, parameter: Array, x: Array, weighted_y: Array) -> tuple[float, Array, Array]:
    """sum(weighted_y * log(mu)). It has no parameter."""
    widest_vectors()
    gradient, total, count = np.zeros(transition.shape), 0.0, weighted_y.shape[1]
    scratch = np.empty((3, min(_BLOCK, count)))
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        mean, logs, slope = scratch[0, :size], scratch[1, :size], scratch[2, :size]
        for part in range(len(weighted_y)):
            _concentrations(mean, x, start, transition, part, 1.0)
            y = weighted_y[part, start : start + size]
            for i in range(size):
                logs[i], slope[i] = log(mean[i]), y[i] / mean[i]
            total += dot(y, logs)
            _pull_back(gradient, x, start, part, slope)
    return total, gradient, np.zeros(1)


@kernel
def adjusted(
    point: Array, loss: Array, anchor: Array, slope: Array, axes: Array, worths: Array, facts: Array
) -> tuple[float, Array, Array]:
    """The robust log-likelihood, from the value of ``quasi``. ``likelihoods.robust`` has the formula.

    The worth along d = point - anchor is the mean of ``worths``, weighted by the squares of d on ``axes``.
    ``facts`` holds the typical worth, and the value of ``quasi`` at the anchor.
    """
    (rows, parts), worth = point.shape, facts[0]
    offset, linear = np.empty(point.size), 0.0
    for j in range(rows):
        for k in range(parts):
            offset[j * parts + k] = point[j, k] - anchor[j, k]
            linear += slope[j, k] * offset[j * parts + k]
    along, length, total = np.empty(len(axes)), 1e-200, 1e-200 * worth
    for a in range(len(axes)):
        along[a] = dot(axes[a], offset)
        length += along[a] * along[a]
        total += along[a] * along[a] * worths[a]
    own_worth, curved = total / length, loss[0] - facts[1] - linear
    by_offset, gradient, by_loss = np.zeros(point.size), np.empty(point.shape), np.empty(1)
    for a in range(len(axes)):
        factor, axis = 2 * along[a] * (worths[a] - own_worth) / length, axes[a]
        for c in range(len(by_offset)):
            by_offset[c] += factor * axis[c]
    for j in range(rows):
        for k in range(parts):
            gradient[j, k] = (worth - own_worth) * slope[j, k] + curved * by_offset[j * parts + k]
    by_loss[0] = own_worth
    return worth * linear + own_worth * curved, gradient, by_loss


@kernel
def _product(first: Array, second: Array, turn_first: bool) -> Array:
    """A small matrix product. BLAS would start its own threads inside each chain."""
    rows, inner = (first.shape[1], first.shape[0]) if turn_first else first.shape
    out = np.zeros((rows, second.shape[1]))
    for i in range(rows):
        for j in range(inner):
            factor = first[j, i] if turn_first else first[i, j]
            for k in range(second.shape[1]):
                out[i, k] += factor * second[j, k]
    return out


@inlined
def _offset(transition: Array, centre: Array) -> Array:
    offset = np.empty(centre.shape)
    for j in range(centre.shape[0]):
        for k in range(centre.shape[1]):
            offset[j, k] = transition[j, k] - centre[j, k]
    return offset


@kernel
def gaussian_isotropic(
    transition: Array, parameter: Array, centre: Array, xx: Array, xr: Array, rr: Array, weight: Array
) -> tuple[float, Array, Array]:
    """``xr`` and ``rr`` are cross-products of the residuals at ``centre``, which avoids cancellation."""
    sigma, parts = parameter[0], len(rr)
    offset = _offset(transition, centre)
    gradient = _product(xx, offset, False)
    squares = 0.0
    for k in range(parts):
        squares += rr[k, k]
    for j in range(len(xx)):
        for k in range(parts):
            squares += offset[j, k] * (gradient[j, k] - 2 * xr[j, k])
            gradient[j, k] = (xr[j, k] - gradient[j, k]) / (sigma * sigma)
    dimensions, scaled = weight[0] * (parts - 1), squares / (sigma * sigma)
    return -dimensions * math.log(sigma) - scaled / 2, gradient, np.full(1, (scaled - dimensions) / sigma)


@kernel
def gaussian_full(
    transition: Array,
    factor: Array,
    centre: Array,
    xx: Array,
    xr: Array,
    rr: Array,
    weight: Array,
    basis: Array,
) -> tuple[float, Array, Array]:
    """``factor`` is the Cholesky factor L of the covariance in the Helmert ``basis`` H."""
    size, parts = basis.shape
    offset = _offset(transition, centre)
    remaining = _offset(xr, _product(xx, offset, False))  # X'R at this C
    scatter = _offset(_offset(rr, _product(offset, xr, True)), _product(remaining, offset, True))
    whiten, turned = np.empty((size, parts)), np.empty((parts, size))  # inverse(L) H, and its transpose
    for i in range(size):
        for k in range(parts):
            rest = basis[i, k]
            for j in range(i):
                rest -= factor[i, j] * whiten[j, k]
            whiten[i, k] = turned[k, i] = rest / factor[i, i]
    excess = _product(_product(whiten, scatter, False), turned, False)
    total = 0.0
    for i in range(size):
        total -= weight[0] * math.log(factor[i, i]) + excess[i, i] / 2
        excess[i, i] -= weight[0]
    by_factor = _product(_product(basis, turned, False), excess, False)
    return total, _product(_product(remaining, turned, False), whiten, False), by_factor


@kernel
def gaussian_rows(
    mean: Array, factor: Array, y: Array, weights: Array, basis: Array
) -> tuple[float, Array, Array]:
    """``gaussian_full`` for a mean a row, which no cross-products can sum up."""
    parts, residuals = len(y), _offset(y, mean)
    weighted, rr, weight = np.empty(y.shape), np.empty((parts, parts)), np.zeros(1)
    identity, zero = np.zeros((parts, parts)), np.zeros((parts, parts))
    for i in range(len(weights)):
        weight[0] += weights[i]
    for k in range(parts):
        identity[k, k] = 1.0
        for i in range(len(weights)):
            weighted[k, i] = weights[i] * residuals[k, i]
        for other in range(parts):
            rr[k, other] = dot(weighted[k], residuals[other])
    # With X'R the identity, the gradient in C is the precision matrix.
    total, precision, by_factor = gaussian_full(zero, factor, zero, zero, identity, rr, weight, basis)
    return total, _product(precision, weighted, False), by_factor


@kernel
def quadratic(
    transition: Array, parameter: Array, centre: Array, slope: Array, curvature: Array
) -> tuple[float, Array, Array]:
    """A quadratic in C and tanh(log(parameter / its centre)), which is bounded, and so adds no far mode."""
    size, cells = len(centre), transition.ravel()
    offset, gradient, total = np.empty(size), np.empty(size), 0.0
    for a in range(size - 1):
        offset[a] = cells[a] - centre[a]
    offset[-1] = math.tanh(math.log(parameter[0] / centre[-1]))
    for a in range(size):
        bend = dot(curvature[a], offset)
        total += offset[a] * (slope[a] + bend / 2)
        gradient[a] = slope[a] + bend
    by_parameter = np.full(1, gradient[-1] * (1 - offset[-1] * offset[-1]) / parameter[0])
    return total, gradient[:-1].copy().reshape(transition.shape), by_parameter
