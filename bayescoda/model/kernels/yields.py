"""The maps behind a mean with estimated yields, each with its adjoint. ``op`` has the conventions.

With t the tilts of B's columns in a row, and w its predictor as shares of y,

    mu_k = t_k sum_j (a_j w_j / Z_j) B_jk,    Z_j = sum_k B_jk t_k.

A term's tilts stand side by side: those of the columns, and then those of the log yields. The common log
yields are the last term's.
"""

from functools import partial

import numpy as np

from bayescoda.model.kernels.special import exp, inlined, kernel, widest_vectors
from bayescoda.model.kernels.tilts import (
    add_levels,
    add_levels_adjoint,
    add_slopes,
    add_slopes_adjoint,
    add_times,
    short_dot,
)
from bayescoda.simplex.arrays import Array

_BLOCK = 256


@inlined
def _fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@inlined
def _multiply(out: Array, first: Array, second: Array) -> None:
    for i in range(len(out)):
        out[i] = first[i] * second[i]


@kernel
def _factors(out: Array, tilts: Array, terms: Array, z: Array, start: int, size: int) -> None:
    """The exponentials of the summed tilts, for a block of rows."""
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
    edges: Array,
) -> tuple[Array, Array]:
    """Each row's mean, (parts, rows); and its t, w and 1 / Z, stacked. ``edges`` part the predictors."""
    widest_vectors()
    (rows, parts), count, varies = coefficients.shape, x.shape[1], len(terms) + len(z) > 0
    tilts = np.zeros((np.int64(term_of[0]) + 1, parts + rows))
    for e in range(len(basis)):
        add_times(tilts[np.int64(term_of[e])], values[e], basis[e])
    mean, kept, sums = np.zeros((parts, count)), np.empty((parts + 2 * rows, count)), np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        line = sums[: end - start]
        if varies:
            _factors(kept, tilts, terms, z, start, end - start)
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
        for j in range(rows):
            flow = kept[parts + j, start:end]
            if varies:
                inverse = kept[parts + rows + j, start:end]
                _fill(line, 0.0)
                for k in range(parts):
                    add_times(line, coefficients[j, k], kept[k, start:end])
                for i in range(len(line)):
                    inverse[i] = 1.0 / line[i]
                _multiply(line, flow, inverse)
                flow = line
            for k in range(parts):
                add_times(mean[k, start:end], row_weights[j] * coefficients[j, k], flow)
        for k in range(parts if varies else 0):
            mu, tilt = mean[k, start:end], kept[k, start:end]
            for i in range(len(mu)):
                mu[i] *= tilt[i]
    return mean, kept


@partial(kernel, reorder=True)
def _gather(by_tilts: Array, by_logs: Array, terms: Array, z: Array, start: int, size: int) -> None:
    """The adjoint of the sums in ``_factors``."""
    widest_vectors()
    for c in range(by_tilts.shape[1]):
        line, total = by_logs[c, :size], 0.0
        for i in range(size):
            total += line[i]
        by_tilts[-1, c] += total
        add_slopes_adjoint(by_tilts[:, c], line, z, start)
    add_levels_adjoint(by_tilts, by_logs, terms, start, size)


@partial(kernel, reorder=True)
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
    edges: Array,
) -> tuple[Array, Array, Array]:
    widest_vectors()
    (rows, parts), count, varies = coefficients.shape, x.shape[1], len(terms) + len(z) > 0
    by_tilts = np.zeros((np.int64(term_of[0]) + 1, parts + rows))
    by_coefficients, by_weights = np.zeros((rows, parts)), np.zeros(rows)
    by_logs, scratch = np.zeros((parts + rows, _BLOCK)), np.empty((parts + 3, _BLOCK))
    for start in range(0, count, _BLOCK):
        end = min(start + _BLOCK, count)
        size = end - start
        average, flow, total = scratch[parts, :size], scratch[parts + 1, :size], scratch[parts + 2, :size]
        for k in range(parts if varies else 0):
            _multiply(scratch[k, :size], by_mean[k, start:end], kept[k, start:end])
            _multiply(by_logs[k, :size], by_mean[k, start:end], mean[k, start:end])
        for j in range(rows):
            w, weight, by_yield = kept[parts + j, start:end], row_weights[j], by_logs[parts + j, :size]
            _fill(average, 0.0)
            for k in range(parts):
                add_times(average, coefficients[j, k], scratch[k, :size] if varies else by_mean[k, start:end])
            if varies:
                inverse = kept[parts + rows + j, start:end]
                for i in range(size):
                    average[i] *= inverse[i]
                    flow[i] = weight * w[i] * inverse[i]
                for k in range(parts):
                    slope, tilt, by_log = scratch[k, :size], kept[k, start:end], by_logs[k, :size]
                    cell, by_cell = coefficients[j, k], 0.0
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
        for m in range(len(edges) - 1):
            _fill(total, 0.0)
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                add_times(total, 1.0, by_logs[parts + j, :size])
            for j in range(np.int64(edges[m]), np.int64(edges[m + 1])):
                w, by_yield = kept[parts + j, start:end], by_logs[parts + j, :size]
                for i in range(size):
                    by_yield[i] -= w[i] * total[i]
        _gather(by_tilts, by_logs, terms, z, start, size)
    by_values = np.empty(len(basis))
    for e in range(len(basis)):
        by_values[e] = short_dot(basis[e], by_tilts[np.int64(term_of[e])])
    return by_coefficients, by_values, by_weights


@kernel
def with_log_yields(transition: Array, values: Array, common: Array) -> tuple[Array, Array]:
    """C with the common log yields as one more column. Their effects come first among the ``values``."""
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
    rows, parts = transition.shape
    by_transition, by_values = np.zeros((rows, parts)), np.zeros(len(values))
    for j in range(rows):
        add_times(by_transition[j], 1.0, by_point[j])
        for e in range(len(common)):
            by_values[e] += by_point[j, parts] * common[e, j]
    return by_transition, by_values
