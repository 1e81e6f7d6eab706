"""The maps behind a B that varies or is closed over the parts on offer, each with its adjoint.

A *term* is a covariate, a basis function of a surface, or a group, and adds a *tilt* to log B. The arrays
of the data are ``x`` (predictor parts, rows), ``z`` (numeric terms, rows), and ``terms`` (factors, rows),
which numbers each row's groups among all the terms. Effect e adds its value times ``basis[e]`` to the tilt
of the term ``term_of[e]``. ``offered`` (parts, rows) is 1 for the parts of y on offer, or empty if all are.
The helpers that sum vectorise only in a ``reordering_kernel``.
"""

import math

import numpy as np

from bayescoda.model.kernels.log_likelihoods import dot
from bayescoda.model.kernels.special import exp, inlined, kernel, reordering_kernel, widest_vectors
from bayescoda.simplex.arrays import Array

_BLOCK = 128  # rows at a time, so that the scratch space stays in the processor's cache
_INFORMATION, _PULL, _FIRST_NEAR = range(3)  # the rows of ``Whitening.facts``
# These sums are short, so a call would cost more than they do.
short_dot = inlined(dot.py_func)


@inlined
def add_times(out: Array, factor: float, values: Array) -> None:
    """Add ``factor * values`` to ``out``."""
    for i in range(len(out)):
        out[i] += factor * values[i]


@inlined
def scale_by(out: Array, factors: Array) -> None:
    """Multiply ``out`` by ``factors``."""
    for i in range(len(out)):
        out[i] *= factors[i]


@inlined
def invert(sums: Array) -> None:
    """Replace each sum by one over it. A row of B with nothing on offer sums to zero, and keeps that."""
    for i in range(len(sums)):
        sums[i] = 0.0 if sums[i] == 0 else 1.0 / sums[i]


@inlined
def add_slopes(out: Array, slopes: Array, z: Array, start: int) -> None:
    """Add ``slopes @ z`` for a block of rows. Four at a time spare most of the loads and stores."""
    fours = len(z) // 4 * 4
    for q in range(0, fours, 4):
        a = slopes[q]
        b = slopes[q + 1]
        c = slopes[q + 2]
        d = slopes[q + 3]
        z0 = z[q, start:]
        z1 = z[q + 1, start:]
        z2 = z[q + 2, start:]
        z3 = z[q + 3, start:]
        for i in range(len(out)):
            out[i] += (a * z0[i] + b * z1[i]) + (c * z2[i] + d * z3[i])
    for q in range(fours, len(z)):
        add_times(out, slopes[q], z[q, start:])


@inlined
def add_slopes_adjoint(by_slopes: Array, by_out: Array, z: Array, start: int) -> None:
    """Add a block's gradient in the slopes of ``add_slopes`` to ``by_slopes``."""
    fours = len(z) // 4 * 4
    for q in range(0, fours, 4):
        a = b = c = d = 0.0
        z0 = z[q, start:]
        z1 = z[q + 1, start:]
        z2 = z[q + 2, start:]
        z3 = z[q + 3, start:]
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
def _end_of_run(terms: Array, first: int) -> int:
    """Return where the term next changes. Rows come sorted by their groups, so runs are long."""
    end = first + 1
    while end < len(terms) and terms[end] == terms[first]:
        end += 1
    return end


@inlined
def add_levels(out: Array, offset: int, tilts: Array, terms: Array, start: int, size: int) -> None:
    """Add the tilts of a block of rows' groups to ``out``, from its column ``offset`` on."""
    for f in range(len(terms)):
        labels = terms[f, start : start + size]
        first = 0
        while first < size:
            end = _end_of_run(labels, first)
            tilt = tilts[np.int64(labels[first])]
            for c in range(len(tilt)):
                run = out[c, offset + first : offset + end]
                value = tilt[c]
                for i in range(len(run)):
                    run[i] += value
            first = end


@inlined
def add_levels_adjoint(by_tilts: Array, by_out: Array, terms: Array, start: int, size: int) -> None:
    """Add a block's gradient in the tilts of ``add_levels`` to ``by_tilts``."""
    for f in range(len(terms)):
        labels = terms[f, start : start + size]
        first = 0
        while first < size:
            end = _end_of_run(labels, first)
            by_tilt = by_tilts[np.int64(labels[first])]
            for c in range(len(by_tilt)):
                run = by_out[c, first:end]
                total = 0.0
                for i in range(len(run)):
                    total += run[i]
                by_tilt[c] += total
            first = end


@reordering_kernel
def effects(
    standard: Array, scale: Array, offsets: Array, far: Array, near: Array, facts: Array
) -> tuple[Array, Array]:
    """Return the effects from their standardised coordinates, and the pull on each from the data.

    Each effect is found given those before it. ``Whitening`` has the formula, and describes the arrays.
    """
    size = len(standard)
    cells = len(offsets)
    known = np.zeros(cells + size)  # the offsets, and then the effects found so far
    out = np.empty(size)
    pulls = np.empty(size)
    add_times(known[:cells], 1.0, offsets)
    for j in range(size):
        reach = min(cells + j, far.shape[1])
        start = cells + np.int64(facts[_FIRST_NEAR, j])
        from_far = short_dot(far[j, :reach], known)
        from_near = short_dot(known[start : cells + j], near[j])
        pulls[j] = facts[_PULL, j] - from_far - from_near
        variance = 1.0 / (facts[_INFORMATION, j] + 1.0 / (scale[j] * scale[j]))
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
    """Return the gradients in the coordinates, the scales and the offsets of ``effects``."""
    size = len(standard)
    cells = len(offsets)
    by_known = np.zeros(cells + size)
    by_standard = np.empty(size)
    by_scale = np.empty(size)
    for j in range(size - 1, -1, -1):
        slope = by_out[j] + by_known[cells + j]
        tau = scale[j]
        variance = 1.0 / (facts[_INFORMATION, j] + 1.0 / (tau * tau))
        sd = math.sqrt(variance)
        by_standard[j] = slope * sd
        by_scale[j] = slope * (2 * pulls[j] * variance + standard[j] * sd) * variance / (tau * tau * tau)
        reach = min(cells + j, far.shape[1])
        start = cells + np.int64(facts[_FIRST_NEAR, j])
        add_times(by_known[:reach], -slope * variance, far[j])
        add_times(by_known[start : cells + j], -slope * variance, near[j])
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
    offered: Array,
) -> tuple[Array, Array]:
    """Return each observation's mean, (parts, rows), and its own B, (cells, rows).

    ``coefficients`` is the common B, and ``values`` are the effects. ``row_weights`` holds the mixture weight
    of each row of B. With no effects at all, the rows differ only in what is on offer.
    """
    widest_vectors()
    rows, parts = coefficients.shape
    n_observations = x.shape[1]
    n_terms = len(basis) // (rows * (parts - 1))
    tilts = np.zeros((n_terms, rows * parts))
    for e in range(len(basis)):
        add_times(tilts[np.int64(term_of[e])], values[e], basis[e])
    # Only the differences within a row of B matter, so its last cell needs no slopes.
    for term in range(len(tilts)):
        for c in range(rows * parts):
            last = c // parts * parts + parts - 1
            tilts[term, c] -= tilts[term, last]
    mean = np.zeros((parts, n_observations))
    own = np.empty((rows * parts, n_observations))
    logs = np.empty((rows * parts, _BLOCK))
    sums = np.empty(_BLOCK)
    for start in range(0, n_observations, _BLOCK):
        size = min(_BLOCK, n_observations - start)
        # Sum each observation's tilts.
        for c in range(rows * parts):
            line = logs[c]
            for i in range(_BLOCK):
                line[i] = 0.0
            if (c + 1) % parts:
                add_slopes(line[:size], tilts[:, c], z, start)
        add_levels(logs, 0, tilts, terms, start, size)
        # Tilt each row of B, close it, and add what it gives to the mean.
        for j in range(rows):
            for i in range(size):
                sums[i] = 0.0
            for k in range(parts):
                line = logs[j * parts + k]
                common = coefficients[j, k]
                if n_terms:
                    for i in range(size):
                        line[i] = common * exp(line[i])
                else:
                    for i in range(size):
                        line[i] = common
                if len(offered):
                    scale_by(line[:size], offered[k, start:])
                add_times(sums[:size], 1.0, line)
            invert(sums[:size])
            shares = x[j, start : start + size]
            weight = row_weights[j]
            for k in range(parts):
                line = logs[j * parts + k]
                b = own[j * parts + k, start:]
                mu = mean[k, start:]
                for i in range(size):
                    b[i] = line[i] * sums[i]
                    mu[i] += weight * shares[i] * b[i]
    return mean, own


@reordering_kernel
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
    offered: Array,
) -> tuple[Array, Array, Array]:
    """Return the gradients in B, the effects and the mixture weights of ``means``."""
    widest_vectors()
    rows, parts = coefficients.shape
    n_observations = x.shape[1]
    n_terms = len(basis) // (rows * (parts - 1))
    by_tilts = np.zeros((n_terms, rows * parts))
    by_coefficients = np.zeros((rows, parts))
    by_weights = np.zeros(rows)
    by_logs = np.empty((rows * parts, _BLOCK))
    average = np.empty(_BLOCK)  # of ``by_mean``, weighted by one row of each observation's B
    for start in range(0, n_observations, _BLOCK):
        size = min(_BLOCK, n_observations - start)
        for j in range(rows):
            for i in range(size):
                average[i] = 0.0
            for k in range(parts):
                b = own[j * parts + k, start:]
                slope = by_mean[k, start:]
                for i in range(size):
                    average[i] += b[i] * slope[i]
            shares = x[j, start : start + size]
            weight = row_weights[j]
            by_weights[j] += short_dot(shares, average)
            for k in range(parts):
                c = j * parts + k
                line = by_logs[c, :size]
                b = own[c, start:]
                slope = by_mean[k, start:]
                total = 0.0
                for i in range(size):
                    line[i] = weight * shares[i] * b[i] * (slope[i] - average[i])
                    total += line[i]
                if coefficients[j, k] > 0:
                    by_coefficients[j, k] += total / coefficients[j, k]
                if k < parts - 1:
                    add_slopes_adjoint(by_tilts[:, c], line, z, start)
        add_levels_adjoint(by_tilts, by_logs, terms, start, size)
    # A row's last cell took no slopes above. Its gradient is minus the sum of the others'.
    for q in range(len(z)):
        for c in range(rows * parts):
            if (c + 1) % parts:
                last = c // parts * parts + parts - 1
                by_tilts[q, last] -= by_tilts[q, c]
    by_values = np.empty(len(basis))
    for e in range(len(basis)):
        by_values[e] = short_dot(basis[e], by_tilts[np.int64(term_of[e])])
    return by_coefficients, by_values, by_weights


@kernel
def closed_over(means: Array, kept: Array) -> tuple[Array, Array]:
    """Return the means, (parts, rows), closed over the parts that are ``kept``, and one over their sums."""
    out = np.zeros(means.shape)
    inverse = np.zeros((1, means.shape[1]))
    for k in range(len(means)):
        add_times(out[k], 1.0, means[k])
        scale_by(out[k], kept[k])
        add_times(inverse[0], 1.0, out[k])
    invert(inverse[0])
    for k in range(len(means)):
        scale_by(out[k], inverse[0])
    return out, inverse


@kernel
def closed_over_adjoint(by_out: Array, out: Array, inverse: Array, means: Array, kept: Array) -> tuple[Array]:
    """Return the gradient in the means of ``closed_over``."""
    parts, count = means.shape
    average = np.zeros(count)
    by_means = np.empty(means.shape)
    for k in range(parts):
        for i in range(count):
            average[i] += out[k, i] * by_out[k, i]
    for k in range(parts):
        for i in range(count):
            by_means[k, i] = kept[k, i] * inverse[0, i] * (by_out[k, i] - average[i])
    return (by_means,)
