"""The two maps behind a B that varies, each with its adjoint. ``op`` has the conventions."""

import math
from functools import partial

import numpy as np

from bayescoda.model.kernels.log_likelihoods import dot
from bayescoda.model.kernels.special import exp, inlined, kernel, widest_vectors
from bayescoda.simplex.arrays import Array

_BLOCK = 128
# These sums are short, so a call would cost more than they do. A caller must allow reordering.
short_dot = inlined(dot.py_func)


@inlined
def add_times(out: Array, factor: float, values: Array) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@inlined
def add_slopes(out: Array, slopes: Array, z: Array, start: int) -> None:
    """Add ``slopes @ z`` for a block of rows. Four at a time spare most of the loads and stores."""
    fours = len(z) // 4 * 4
    for q in range(0, fours, 4):
        a, b, c, d = slopes[q], slopes[q + 1], slopes[q + 2], slopes[q + 3]
        z0, z1, z2, z3 = z[q, start:], z[q + 1, start:], z[q + 2, start:], z[q + 3, start:]
        for i in range(len(out)):
            out[i] += (a * z0[i] + b * z1[i]) + (c * z2[i] + d * z3[i])
    for q in range(fours, len(z)):
        add_times(out, slopes[q], z[q, start:])


@inlined
def add_slopes_adjoint(by_slopes: Array, by_out: Array, z: Array, start: int) -> None:
    """A caller must allow reordering."""
    fours = len(z) // 4 * 4
    for q in range(0, fours, 4):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        z0, z1, z2, z3 = z[q, start:], z[q + 1, start:], z[q + 2, start:], z[q + 3, start:]
        for i in range(len(by_out)):
            a += by_out[i] * z0[i]
            b += by_out[i] * z1[i]
            c += by_out[i] * z2[i]
            d += by_out[i] * z3[i]
        by_slopes[q] += a
        by_slopes[q + 1] += b
        by_slopes[q + 2] += c
        by_slopes[q + 3] += d
    for q in range(fours, len(z)):
        by_slopes[q] += short_dot(by_out, z[q, start:])


@inlined
def end_of_run(terms: Array, first: int) -> int:
    """Where the term next changes. Rows come sorted by their groups, so runs are long."""
    end = first + 1
    while end < len(terms) and terms[end] == terms[first]:
        end += 1
    return end


@inlined
def add_levels(out: Array, offset: int, tilts: Array, terms: Array, start: int, size: int) -> None:
    """Add the tilts of a block of rows' groups to ``out``, from its column ``offset`` on."""
    for f in range(len(terms)):
        labels, first = terms[f, start : start + size], 0
        while first < size:
            end, tilt = end_of_run(labels, first), tilts[np.int64(labels[first])]
            for c in range(len(tilt)):
                run, value = out[c, offset + first : offset + end], tilt[c]
                for i in range(len(run)):
                    run[i] += value
            first = end


@inlined
def add_levels_adjoint(by_tilts: Array, by_out: Array, terms: Array, start: int, size: int) -> None:
    """A caller must allow reordering."""
    for f in range(len(terms)):
        labels, first = terms[f, start : start + size], 0
        while first < size:
            end, by_tilt = end_of_run(labels, first), by_tilts[np.int64(labels[first])]
            for c in range(len(by_tilt)):
                run, total = by_out[c, first:end], 0.0
                for i in range(len(run)):
                    total += run[i]
                by_tilt[c] += total
            first = end


@partial(kernel, reorder=True)
def effects(
    standard: Array, scale: Array, offsets: Array, far: Array, near: Array, facts: Array
) -> tuple[Array, Array]:
    """Each effect from its standardised coordinate, given those before it. ``model.whitening`` has the
    formula.
    """
    size, cells = len(standard), len(offsets)
    known, out, pulls = np.zeros(cells + size), np.empty(size), np.empty(size)
    add_times(known[:cells], 1.0, offsets)
    for j in range(size):
        reach, start = min(cells + j, far.shape[1]), cells + np.int64(facts[2, j])
        pulls[j] = (
            facts[1, j] - short_dot(far[j, :reach], known) - short_dot(known[start : cells + j], near[j])
        )
        variance = 1.0 / (facts[0, j] + 1.0 / (scale[j] * scale[j]))
        out[j] = known[cells + j] = pulls[j] * variance + standard[j] * math.sqrt(variance)
    return out, pulls


@kernel
def effects_adjoint(
    by_out: Array,
    out: Array,
    pulls: Array,
    standard: Array,
    scale: Array,
    offsets: Array,
    far: Array,
    near: Array,
    facts: Array,
) -> tuple[Array, Array, Array]:
    size, cells = len(standard), len(offsets)
    by_known, by_standard, by_scale = np.zeros(cells + size), np.empty(size), np.empty(size)
    for j in range(size - 1, -1, -1):
        slope, tau = by_out[j] + by_known[cells + j], scale[j]
        variance = 1.0 / (facts[0, j] + 1.0 / (tau * tau))
        sd = math.sqrt(variance)
        by_standard[j] = slope * sd
        by_scale[j] = slope * (2 * pulls[j] * variance + standard[j] * sd) * variance / (tau * tau * tau)
        add_times(by_known[: min(cells + j, far.shape[1])], -slope * variance, far[j])
        add_times(by_known[cells + np.int64(facts[2, j]) : cells + j], -slope * variance, near[j])
    by_offsets = np.zeros(cells)
    add_times(by_offsets, 1.0, by_known)
    return by_standard, by_scale, by_offsets


@kernel
def means(
    coefficients: Array,
    values: Array,
    row_weights: Array,
    basis: Array,
    term_of: Array,
    x: Array,
    terms: Array,
    z: Array,
) -> tuple[Array, Array]:
    """Each row's mean, (parts, rows), from the effects' ``values``; and its own B, (cells, rows)."""
    widest_vectors()
    (rows, parts), count = coefficients.shape, x.shape[1]
    tilts = np.zeros((len(basis) // (rows * (parts - 1)), rows * parts))
    for e in range(len(basis)):
        add_times(tilts[np.int64(term_of[e])], values[e], basis[e])
    # Only the differences within a row of B matter, so its last cell needs no slopes.
    for term in range(len(tilts)):
        for c in range(rows * parts):
            tilts[term, c] -= tilts[term, c // parts * parts + parts - 1]
    mean, own, logs = (
        np.zeros((parts, count)),
        np.empty((rows * parts, count)),
        np.empty((rows * parts, _BLOCK)),
    )
    sums = np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for c in range(rows * parts):
            line = logs[c]
            for i in range(_BLOCK):
                line[i] = 0.0
            if (c + 1) % parts:
                add_slopes(line[:size], tilts[:, c], z, start)
        add_levels(logs, 0, tilts, terms, start, size)
        for j in range(rows):
            for i in range(size):
                sums[i] = 0.0
            for k in range(parts):
                line, common = logs[j * parts + k], coefficients[j, k]
                for i in range(size):
                    line[i] = common * exp(line[i])
                    sums[i] += line[i]
            for i in range(size):
                sums[i] = 1.0 / sums[i]
            shares, weight = x[j, start : start + size], row_weights[j]
            for k in range(parts):
                line, b, mu = logs[j * parts + k], own[j * parts + k, start:], mean[k, start:]
                for i in range(size):
                    b[i] = line[i] * sums[i]
                    mu[i] += weight * shares[i] * b[i]
    return mean, own


@partial(kernel, reorder=True)
def means_adjoint(
    by_mean: Array,
    mean: Array,
    own: Array,
    coefficients: Array,
    values: Array,
    row_weights: Array,
    basis: Array,
    term_of: Array,
    x: Array,
    terms: Array,
    z: Array,
) -> tuple[Array, Array, Array]:
    widest_vectors()
    (rows, parts), count = coefficients.shape, x.shape[1]
    by_tilts = np.zeros((len(basis) // (rows * (parts - 1)), rows * parts))
    by_coefficients, by_weights = np.zeros((rows, parts)), np.zeros(rows)
    by_logs, average = np.empty((rows * parts, _BLOCK)), np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for j in range(rows):
            for i in range(size):
                average[i] = 0.0
            for k in range(parts):
                b, slope = own[j * parts + k, start:], by_mean[k, start:]
                for i in range(size):
                    average[i] += b[i] * slope[i]
            shares, weight = x[j, start : start + size], row_weights[j]
            by_weights[j] += short_dot(shares, average)
            for k in range(parts):
                c = j * parts + k
                line, b, slope = by_logs[c, :size], own[c, start:], by_mean[k, start:]
                total = 0.0
                for i in range(size):
                    line[i] = weight * shares[i] * b[i] * (slope[i] - average[i])
                    total += line[i]
                if coefficients[j, k] > 0:
                    by_coefficients[j, k] += total / coefficients[j, k]
                if k < parts - 1:
                    add_slopes_adjoint(by_tilts[:, c], line, z, start)
        add_levels_adjoint(by_tilts, by_logs, terms, start, size)
    for q in range(len(z)):
        for c in range(rows * parts):
            if (c + 1) % parts:
                by_tilts[q, c // parts * parts + parts - 1] -= by_tilts[q, c]
    by_values = np.empty(len(basis))
    for e in range(len(basis)):
        by_values[e] = short_dot(basis[e], by_tilts[np.int64(term_of[e])])
    return by_coefficients, by_values, by_weights
