"""The maps behind a mean with estimated yields, each with its adjoint. ``tilts`` describes the arrays.

With t the tilts of B's columns in a row, zero where not on offer, and w its predictor as shares of y,

    mu_k = t_k sum_j (a_j w_j / Z_j) B_jk,    Z_j = sum_k B_jk t_k.

A term's tilts stand side by side: those of the columns, and then those of the log yields. The common log
yields are the last term's.
"""

import numpy as np

from bayescoda.model.kernels.special import (
    exp,
    inlined,
    kernel,
    reordering_kernel,
    widest_vectors,
    without_wrapper,
)
from bayescoda.model.kernels.tilts import (
    add_levels,
    add_levels_adjoint,
    add_slopes,
    add_slopes_adjoint,
    add_times,
    invert,
    scale_by,
    short_dot,
)
from bayescoda.simplex.arrays import Array

_BLOCK = 256  # rows at a time, so that the scratch space stays in the processor's cache


@inlined
def _fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@inlined
def _multiply(out: Array, first: Array, second: Array) -> None:
    for i in range(len(out)):
        out[i] = first[i] * second[i]


@without_wrapper
@kernel
def _factors(out: Array, tilts: Array, terms: Array, z: Array, start: int, size: int) -> None:
    """Fill a block of the columns of ``out`` with the exponentials of each observation's summed tilts."""
    widest_vectors()
    for c in range(tilts.shape[1]):
        line = out[c, start : start + size]
        _fill(line, tilts[-1, c])
        add_slopes(line, tilts[:, c], z, start)
    add_levels(out, start, tilts, terms, start, size)
    for c in range(tilts.shape[1]):
        line = out[c, start : start + size]
        for i in range(size):
            line[i] = exp(line[i])


@kernel
def yield_means(
    coefficients: Array,
    values: Array,
    row_weights: Array,
    basis: Array,
    term_of: Array,
    x: Array,
    terms: Array,
    z: Array,
    offered: Array,
    edges: Array,
) -> tuple[Array, Array]:
    """Return each observation's mean, (parts, rows), and its t, w and 1 / Z, stacked in that order.

    The arguments are those of ``tilts.means``. Predictor m has the rows of B from ``edges[m]`` up to
    ``edges[m + 1]``.
    """
    widest_vectors()
    rows, parts = coefficients.shape
    n_observations = x.shape[1]
    varies = len(terms) + len(z) + len(offered) > 0
    n_terms = np.int64(term_of[0]) + 1  # the first effect is of the common yields, the last term
    tilts = np.zeros((n_terms, parts + rows))
    for e in range(len(basis)):
        add_times(tilts[np.int64(term_of[e])], values[e], basis[e])
    mean = np.zeros((parts, n_observations))
    kept = np.empty((parts + 2 * rows, n_observations))
    sums = np.empty(_BLOCK)
    for start in range(0, n_observations, _BLOCK):
        end = min(start + _BLOCK, n_observations)
        line = sums[: end - start]
        if varies:
            _factors(kept, tilts, terms, z, start, end - start)
        for k in range(len(offered)):
            scale_by(kept[k, start:end], offered[k, start:end])
        # Weigh each predictor by its yields, and close it, to give w.
        for m in range(len(edges) - 1):
            _fill(line, 0.0)
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                w = kept[parts + j, start:end]
                if not varies:
                    _fill(w, exp(tilts[-1, parts + j]))
                shares = x[j, start:end]
                for i in range(len(w)):
                    w[i] *= shares[i]
                    line[i] += w[i]
            for i in range(len(line)):
                line[i] = 1.0 / line[i]
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                w = kept[parts + j, start:end]
                for i in range(len(w)):
                    w[i] *= line[i]
        # Send w / Z through each row of B, and then tilt the columns. Without tilts, Z and t are 1.
        for j in range(rows):
            flow = kept[parts + j, start:end]
            if varies:
                inverse = kept[parts + rows + j, start:end]
                _fill(inverse, 0.0)
                for k in range(parts):
                    add_times(inverse, coefficients[j, k], kept[k, start:end])
                invert(inverse)
                _multiply(line, flow, inverse)
                flow = line
            for k in range(parts):
                add_times(mean[k, start:end], row_weights[j] * coefficients[j, k], flow)
        for k in range(parts if varies else 0):
            scale_by(mean[k, start:end], kept[k, start:end])
    return mean, kept


@without_wrapper
@reordering_kernel
def _factors_adjoint(by_tilts: Array, by_logs: Array, terms: Array, z: Array, start: int, size: int) -> None:
    """Add a block's gradient in the summed tilts of ``_factors`` to ``by_tilts``."""
    widest_vectors()
    for c in range(by_tilts.shape[1]):
        line = by_logs[c, :size]
        total = 0.0
        for i in range(size):
            total += line[i]
        by_tilts[-1, c] += total
        add_slopes_adjoint(by_tilts[:, c], line, z, start)
    add_levels_adjoint(by_tilts, by_logs, terms, start, size)


@reordering_kernel
def yield_means_adjoint(
    by_mean: Array,
    mean: Array,
    kept: Array,
    coefficients: Array,
    values: Array,
    row_weights: Array,
    basis: Array,
    term_of: Array,
    x: Array,
    terms: Array,
    z: Array,
    offered: Array,
    edges: Array,
) -> tuple[Array, Array, Array]:
    """Return the gradients in B, the effects and the mixture weights of ``yield_means``."""
    widest_vectors()
    rows, parts = coefficients.shape
    n_observations = x.shape[1]
    varies = len(terms) + len(z) + len(offered) > 0
    n_terms = np.int64(term_of[0]) + 1
    by_tilts = np.zeros((n_terms, parts + rows))
    by_coefficients = np.zeros((rows, parts))
    by_weights = np.zeros(rows)
    by_logs = np.zeros((parts + rows, _BLOCK))
    scratch = np.empty((parts + 3, _BLOCK))
    for start in range(0, n_observations, _BLOCK):
        end = min(start + _BLOCK, n_observations)
        size = end - start
        average = scratch[parts, :size]
        flow = scratch[parts + 1, :size]
        total = scratch[parts + 2, :size]
        # The first rows of ``scratch`` take the gradient in the mean before its columns were tilted.
        for k in range(parts if varies else 0):
            _multiply(scratch[k, :size], by_mean[k, start:end], kept[k, start:end])
            _multiply(by_logs[k, :size], by_mean[k, start:end], mean[k, start:end])
        for j in range(rows):
            w = kept[parts + j, start:end]
            weight = row_weights[j]
            by_yield = by_logs[parts + j, :size]
            _fill(average, 0.0)
            for k in range(parts):
                by_untilted = scratch[k, :size] if varies else by_mean[k, start:end]
                add_times(average, coefficients[j, k], by_untilted)
            if varies:
                inverse = kept[parts + rows + j, start:end]
                for i in range(size):
                    average[i] *= inverse[i]
                    flow[i] = weight * w[i] * inverse[i]
                for k in range(parts):
                    slope = scratch[k, :size]
                    tilt = kept[k, start:end]
                    by_log = by_logs[k, :size]
                    cell = coefficients[j, k]
                    by_cell = 0.0
                    for i in range(size):
                        lost = flow[i] * average[i] * tilt[i]
                        by_cell += flow[i] * slope[i] - lost
                        by_log[i] -= cell * lost
                    by_coefficients[j, k] += by_cell
            else:
                for k in range(parts):
                    by_coefficients[j, k] += weight * short_dot(w, by_mean[k, start:end])
            by_weights[j] += short_dot(w, average)
            for i in range(size):
                by_yield[i] = weight * w[i] * average[i]
        # Closing a predictor takes from each log yield its share of the predictor's whole gradient.
        for m in range(len(edges) - 1):
            _fill(total, 0.0)
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                add_times(total, 1.0, by_logs[parts + j, :size])
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                w = kept[parts + j, start:end]
                by_yield = by_logs[parts + j, :size]
                for i in range(size):
                    by_yield[i] -= w[i] * total[i]
        _factors_adjoint(by_tilts, by_logs, terms, z, start, size)
    by_values = np.empty(len(basis))
    for e in range(len(basis)):
        by_values[e] = short_dot(basis[e], by_tilts[np.int64(term_of[e])])
    return by_coefficients, by_values, by_weights


@kernel
def with_log_yields(transition: Array, values: Array, common: Array) -> tuple[Array, Array]:
    """Return C with the common log yields as one more column.

    Their effects come first among the ``values``, and ``common`` holds the basis of those effects.
    """
    rows, parts = transition.shape
    point = np.zeros((rows, parts + 1))
    for j in range(rows):
        add_times(point[j, :parts], 1.0, transition[j])
        for e in range(len(common)):
            point[j, parts] += values[e] * common[e, j]
    return point, np.zeros((0, 0))


@kernel
def with_log_yields_adjoint(
    by_point: Array, point: Array, _: Array, transition: Array, values: Array, common: Array
) -> tuple[Array, Array]:
    """Return the gradients in C and the effects of ``with_log_yields``."""
    rows, parts = transition.shape
    by_transition = np.zeros((rows, parts))
    by_values = np.zeros(len(values))
    for j in range(rows):
        add_times(by_transition[j], 1.0, by_point[j])
        for e in range(len(common)):
            by_values[e] += by_point[j, parts] * common[e, j]
    return by_transition, by_values
