"""Log-likelihoods fused with their gradients.

Each takes the transition matrix C, the likelihood's own parameter and its data, and returns the
log-likelihood (less a constant) with its gradients in the first two. Data are shaped (parts, rows),
and ``weights`` (rows,). Each likelihood's module has its formula, and its ``data`` makes these arrays.

Where B varies, ``x`` is empty, and the means themselves, (parts, rows), stand in the place of C.
"""

import math

import numpy as np

from bayescoda.model.kernels.special import (
    exp,
    gamma_tail_into,
    inlined,
    kernel,
    lgamma_digamma,
    lgamma_digamma_into,
    log,
    reordering_kernel,
    widest_vectors,
    without_wrapper,
)
from bayescoda.simplex.arrays import Array

_BLOCK = 512  # rows at a time, so that the scratch space stays in the processor's cache
_FLOOR = 1e-280  # stands in for a concentration of zero, which impossible cells produce
_CEILING = 1e25  # past this the shifted product in lgamma_digamma overflows
_COUNTS_CEILING = 1e12  # past this, the differences of log-gammas are all rounding
_TINY = 1e-200  # keeps a weighted mean defined where all its weights are zero


@without_wrapper
@reordering_kernel
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inlined
def _concentrations(out: Array, x: Array, start: int, transition: Array, part: int, precision: float) -> None:
    """Fill ``out`` with precision times the mean of one part, for a block of rows from ``start``."""
    for i in range(len(out)):
        out[i] = _FLOOR
    if not len(x):
        means = transition[part, start : start + len(out)]
        for i in range(len(out)):
            out[i] += precision * means[i]
    for j in range(len(x)):
        row = x[j, start : start + len(out)]
        factor = precision * transition[j, part]
        for i in range(len(out)):
            out[i] += factor * row[i]


@inlined
def _pull_back(gradient: Array, x: Array, start: int, part: int, by_concentration: Array) -> None:
    """Add a block's gradient in one part's concentrations to the gradient in precision * C."""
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
    transition: Array, parameter: Array, x: Array, log_y: Array, censored: Array, zeros: Array, weights: Array
) -> tuple[float, Array, Array]:
    """Return the Dirichlet log-likelihood, whose parameter is the precision.

    A censored cell has its log limit in ``log_y`` and 1 in ``censored``. ``zeros`` counts each part's.
    """
    widest_vectors()
    precision = parameter[0]
    gradient = np.zeros(transition.shape)
    by_parameter = np.zeros(1)
    if not 0 < precision < _CEILING:
        return -np.inf, gradient, by_parameter
    scratch = np.empty((9, min(_BLOCK, len(weights))))
    where = np.empty(scratch.shape[1] + 1, np.uint64)
    total = 0.0
    total_weight = 0.0
    by_log_precision = 0.0
    for start in range(0, len(weights), _BLOCK):
        w = weights[start : start + _BLOCK]
        size = len(w)
        c = scratch[0, :size]
        value = scratch[1, :size]
        slope = scratch[2, :size]
        for i in range(size):
            total_weight += w[i]
        for part in range(len(log_y)):
            _concentrations(c, x, start, transition, part, precision)
            logs = log_y[part, start : start + size]
            is_zero = censored[part, start : start + size]
            for i in range(size):
                lgamma, digamma = lgamma_digamma(c[i] + is_zero[i])
                value[i] = c[i] * logs[i] - lgamma
                slope[i] = w[i] * (logs[i] - digamma)
            if zeros[part]:  # gather the censored cells, and add their incomplete gamma functions
                found = 0
                for i in range(size):
                    where[found] = i
                    found += is_zero[i] > 0
                shape = scratch[3, :found]
                t = scratch[4, :found]
                for z in range(found):
                    shape[z] = c[where[z]]
                    t[z] = precision * exp(logs[where[z]])
                tail = scratch[5]
                by_c = scratch[6]
                by_log_t = scratch[7]
                gamma_tail_into(shape, t, tail, by_c, by_log_t, scratch[8])
                for z in range(found):
                    value[where[z]] += tail[z]
                    slope[where[z]] += w[where[z]] * by_c[z]
                    by_log_precision += w[where[z]] * by_log_t[z]
            total += dot(w, value)
            _pull_back(gradient, x, start, part, slope)
    lgamma, digamma = lgamma_digamma(precision)
    through_concentrations = _chain_rule(gradient, transition, precision)
    by_parameter[0] = through_concentrations + total_weight * digamma + by_log_precision / precision
    return total + total_weight * lgamma, gradient, by_parameter


@kernel
def dirichlet_multinomial(
    transition: Array, parameter: Array, x: Array, counts: Array, totals: Array, weights: Array
) -> tuple[float, Array, Array]:
    """Return the Dirichlet-multinomial log-likelihood, whose parameter is the precision."""
    widest_vectors()
    precision = parameter[0]
    gradient = np.zeros(transition.shape)
    by_parameter = np.zeros(1)
    if not 0 < precision < _COUNTS_CEILING:
        return -np.inf, gradient, by_parameter
    scratch = np.empty((5, min(_BLOCK, len(weights))))
    lgamma, digamma = lgamma_digamma(precision)
    total = 0.0
    direct = 0.0  # the gradient in the precision, with the concentrations held
    for start in range(0, len(weights), _BLOCK):
        w = weights[start : start + _BLOCK]
        size = len(w)
        c = scratch[0, :size]
        value = scratch[1, :size]
        slope = scratch[2, :size]
        prior_value = scratch[3, :size]
        prior_slope = scratch[4, :size]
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
                value[i] -= prior_value[i]
                slope[i] = w[i] * (slope[i] - prior_slope[i])
            total += dot(w, value)
            _pull_back(gradient, x, start, part, slope)
    by_parameter[0] = _chain_rule(gradient, transition, precision) + direct
    return total, gradient, by_parameter


@kernel
def quasi(transition: Array, parameter: Array, x: Array, weighted_y: Array) -> tuple[float, Array, Array]:
    """Return sum(weighted_y * log(mu)), the multinomial quasi-likelihood. It ignores the parameter."""
    widest_vectors()
    gradient = np.zeros(transition.shape)
    total = 0.0
    count = weighted_y.shape[1]
    scratch = np.empty((3, min(_BLOCK, count)))
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        mean = scratch[0, :size]
        logs = scratch[1, :size]
        slope = scratch[2, :size]
        for part in range(len(weighted_y)):
            _concentrations(mean, x, start, transition, part, 1.0)
            y = weighted_y[part, start : start + size]
            for i in range(size):
                logs[i] = log(mean[i])
                slope[i] = y[i] / mean[i]
            total += dot(y, logs)
            _pull_back(gradient, x, start, part, slope)
    return total, gradient, np.zeros(1)


@kernel
def adjusted(
    point: Array, loss: Array, anchor: Array, slope: Array, axes: Array, rates: Array, scalars: Array
) -> tuple[float, Array, Array]:
    """Return the robust log-likelihood from ``loss``, the value of ``quasi``. See ``likelihoods.robust``.

    A rate is an inverse dispersion. That along d = point - anchor is the mean of ``rates``, weighted by the
    squares of d on the ``axes``. ``scalars`` holds the typical rate, and the loss at the anchor.
    """
    rows, parts = point.shape
    typical_rate = scalars[0]
    offset = np.empty(point.size)
    linear = 0.0
    for j in range(rows):
        for k in range(parts):
            offset[j * parts + k] = point[j, k] - anchor[j, k]
            linear += slope[j, k] * offset[j * parts + k]
    curved = loss[0] - scalars[1] - linear

    along = np.empty(len(axes))
    length = _TINY
    total = _TINY * typical_rate
    for a in range(len(axes)):
        along[a] = dot(axes[a], offset)
        length += along[a] * along[a]
        total += along[a] * along[a] * rates[a]
    rate = total / length

    rate_by_offset = np.zeros(point.size)
    for a in range(len(axes)):
        factor = 2 * along[a] * (rates[a] - rate) / length
        axis = axes[a]
        for c in range(len(rate_by_offset)):
            rate_by_offset[c] += factor * axis[c]
    gradient = np.empty(point.shape)
    for j in range(rows):
        for k in range(parts):
            gradient[j, k] = (typical_rate - rate) * slope[j, k] + curved * rate_by_offset[j * parts + k]
    by_loss = np.empty(1)
    by_loss[0] = rate
    return typical_rate * linear + rate * curved, gradient, by_loss


@without_wrapper
@kernel
def _product(first: Array, second: Array, transposed: bool) -> Array:
    """Return first @ second, or first.T @ second. BLAS would start its own threads inside each chain."""
    rows, inner = (first.shape[1], first.shape[0]) if transposed else first.shape
    out = np.zeros((rows, second.shape[1]))
    for i in range(rows):
        for j in range(inner):
            factor = first[j, i] if transposed else first[i, j]
            for k in range(second.shape[1]):
                out[i, k] += factor * second[j, k]
    return out


@inlined
def _minus(first: Array, second: Array) -> Array:
    """Return first - second. A loop compiles much faster than Numba's arithmetic on arrays."""
    out = np.empty(second.shape)
    for j in range(second.shape[0]):
        for k in range(second.shape[1]):
            out[j, k] = first[j, k] - second[j, k]
    return out


@kernel
def gaussian_isotropic(
    transition: Array, parameter: Array, centre: Array, xx: Array, xr: Array, rr: Array, weight: Array
) -> tuple[float, Array, Array]:
    """Return the Gaussian log-likelihood, whose parameter is the errors' sd, from cross-products.

    ``xx``, ``xr`` and ``rr`` are X'X, X'R and R'R. R holds the residuals at ``centre``, which avoids
    cancellation. ``weight`` holds the rows' total weight.
    """
    sigma = parameter[0]
    parts = len(rr)
    offset = _minus(transition, centre)
    gradient = _product(xx, offset, False)
    squares = 0.0
    for k in range(parts):
        squares += rr[k, k]
    for j in range(len(xx)):
        for k in range(parts):
            squares += offset[j, k] * (gradient[j, k] - 2 * xr[j, k])
            gradient[j, k] = (xr[j, k] - gradient[j, k]) / (sigma * sigma)
    dimensions = weight[0] * (parts - 1)
    scaled = squares / (sigma * sigma)
    by_sigma = np.full(1, (scaled - dimensions) / sigma)
    return -dimensions * math.log(sigma) - scaled / 2, gradient, by_sigma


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
    """Return the Gaussian log-likelihood with any covariance, from the data of ``gaussian_isotropic``.

    ``factor`` is the Cholesky factor L of the covariance in the Helmert ``basis`` H.
    """
    size, parts = basis.shape
    offset = _minus(transition, centre)
    remaining = _minus(xr, _product(xx, offset, False))  # X'R at this C
    scatter = _minus(rr, _product(offset, xr, True))
    scatter = _minus(scatter, _product(remaining, offset, True))  # R'R at this C
    whiten = np.empty((size, parts))  # inverse(L) H, by forward substitution
    whiten_t = np.empty((parts, size))  # its transpose
    for i in range(size):
        for k in range(parts):
            rest = basis[i, k]
            for j in range(i):
                rest -= factor[i, j] * whiten[j, k]
            whiten[i, k] = whiten_t[k, i] = rest / factor[i, i]
    excess = _product(_product(whiten, scatter, False), whiten_t, False)
    total = 0.0
    for i in range(size):
        total -= weight[0] * math.log(factor[i, i]) + excess[i, i] / 2
        excess[i, i] -= weight[0]
    by_factor = _product(_product(basis, whiten_t, False), excess, False)
    gradient = _product(_product(remaining, whiten_t, False), whiten, False)
    return total, gradient, by_factor


@kernel
def gaussian_rows(
    mean: Array, factor: Array, y: Array, weights: Array, basis: Array
) -> tuple[float, Array, Array]:
    """Return ``gaussian_full`` where each row has a mean of its own, which no cross-products can sum up."""
    parts = len(y)
    residuals = _minus(y, mean)
    weighted = np.empty(y.shape)
    rr = np.empty((parts, parts))
    weight = np.zeros(1)
    identity = np.zeros((parts, parts))
    zero = np.zeros((parts, parts))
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
    """Return the correction that a surrogate adds to the log-likelihood of a sample of the rows.

    It is a quadratic in C and in tanh(log(parameter / its centre)). That is bounded, and so adds no far mode.
    ``centre`` holds the cells of C, flat, and then the parameter.
    """
    size = len(centre)
    cells = transition.ravel()
    offset = np.empty(size)
    gradient = np.empty(size)
    total = 0.0
    for a in range(size - 1):
        offset[a] = cells[a] - centre[a]
    offset[-1] = math.tanh(math.log(parameter[0] / centre[-1]))
    for a in range(size):
        bend = dot(curvature[a], offset)
        total += offset[a] * (slope[a] + bend / 2)
        gradient[a] = slope[a] + bend
    by_parameter = np.full(1, gradient[-1] * (1 - offset[-1] * offset[-1]) / parameter[0])
    by_transition = gradient[:-1].copy().reshape(transition.shape)
    return total, by_transition, by_parameter
