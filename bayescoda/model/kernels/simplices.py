"""Rows on the simplex from their coordinates, and their Dirichlet densities.

These are fused for the sake of compiling: each small operation of a PyTensor graph takes Numba as long as
a whole loop. ``model.coordinates`` has the NumPy twins, and ``op`` the conventions.
"""

import math

import numpy as np

from bayescoda.model.kernels import BEND
from bayescoda.model.kernels.special import kernel, lgamma_digamma, scalar
from bayescoda.simplex.arrays import Array


@scalar
def _softplus(w: float) -> tuple[float, float]:
    """And its slope."""
    return max(w, 0.0) + math.log1p(math.exp(-abs(w))), 1 / (1 + math.exp(-w))


@kernel
def pivoted(coordinates: Array, scales: Array, places: Array) -> tuple[Array, Array]:
    """``places`` holds each cell's coordinate, or -1 for a row's pivot, or -2 for an impossible cell."""
    rows = np.zeros(places.shape)
    for j in range(len(rows)):
        total = 0.0
        for k in range(places.shape[1]):
            c = np.int64(places[j, k])
            rows[j, k] = math.sinh(scales[c] * _softplus(coordinates[c])[0]) if c >= 0 else c + 2.0
            total += rows[j, k]
        for k in range(places.shape[1]):
            rows[j, k] /= total
    return rows, np.zeros((1, 1))


@kernel
def pivoted_adjoint(
    by_rows: Array, rows: Array, _: Array, coordinates: Array, scales: Array, places: Array
) -> tuple[Array]:
    slopes = np.zeros(len(coordinates))
    for j in range(len(rows)):
        average = 0.0
        for k in range(places.shape[1]):
            average += rows[j, k] * by_rows[j, k]
        for k in range(places.shape[1]):
            c = np.int64(places[j, k])
            if c >= 0:
                soft, logistic = _softplus(coordinates[c])
                by_log_ratio = rows[j, k] * (by_rows[j, k] - average)
                slopes[c] = by_log_ratio * scales[c] * logistic / math.tanh(scales[c] * soft)
    return (slopes,)


@kernel
def log_ratio_jacobian(coordinates: Array, scales: Array) -> tuple[float, Array]:
    """That of the map from the coordinates to the logarithms of the ratios."""
    total, slopes = 0.0, np.zeros(len(coordinates))
    for c in range(len(coordinates)):
        soft, logistic = _softplus(coordinates[c])
        tanh = math.tanh(scales[c] * soft)
        total += math.log(scales[c] * logistic / tanh)
        slopes[c] = 1 - logistic - scales[c] * logistic * (1 / tanh - tanh)
    return total, slopes


@kernel
def log_shares(rows: Array, prior: Array, less: Array) -> tuple[float, Array]:
    """The sum of (prior - less) log(rows), over the cells whose prior is not zero."""
    total, slopes = 0.0, np.zeros(rows.shape)
    for j in range(len(rows)):
        for k in range(rows.shape[1]):
            if prior[j, k] > 0:
                total += (prior[j, k] - less[0]) * math.log(rows[j, k])
                slopes[j, k] = (prior[j, k] - less[0]) / rows[j, k]
    return total, slopes


@kernel
def symmetric_dirichlet(rows: Array, concentration: Array, possible: Array) -> tuple[float, Array, Array]:
    logs, slopes = log_shares(rows, possible, np.zeros(1))
    c = concentration[0]
    lgamma, digamma = lgamma_digamma(c)
    total, by_concentration = (c - 1) * logs, np.zeros(1)
    by_concentration[0] = logs
    for j in range(len(rows)):
        cells = 0.0
        for k in range(rows.shape[1]):
            cells += possible[j, k]
            slopes[j, k] *= c - 1
        whole, whole_slope = lgamma_digamma(cells * c)
        total += whole - cells * lgamma
        by_concentration[0] += cells * (whole_slope - digamma)
    return total, slopes, by_concentration


@scalar
def _stick(t: float, concentration: float, scale: float) -> tuple[float, float, float, float, float]:
    """A stick's length, the logistic of w, w's slopes in t and in the concentration, and the root."""
    slope, root = 1 / concentration, math.sqrt(t * t + BEND)
    w = ((slope + 1) * t - (slope - 1) * root) / 2
    soft, logistic = _softplus(w)
    return (
        scale * soft,
        logistic,
        (slope + 1 - (slope - 1) * t / root) / 2,
        (root - t) * slope * slope / 2,
        root,
    )


@kernel
def sticks(
    coordinates: Array, concentration: Array, order: Array, places: Array, scales: Array, knees: Array
) -> tuple[Array, Array]:
    """``order`` lists each row's columns as they are broken off, and ``places`` their coordinates or -1."""
    rows, left_after = np.zeros(order.shape), np.zeros(order.shape)
    for j in range(len(rows)):
        left = 1.0
        for n in range(order.shape[1] - 1):
            if places[j, n] >= 0:
                c = np.int64(places[j, n])
                hazard = knees[c] * math.sinh(_stick(coordinates[c], concentration[0], scales[c])[0])
                rows[j, np.int64(order[j, n])] = -left * math.expm1(-hazard)
                left *= math.exp(-hazard)
            left_after[j, n] = left
        rows[j, np.int64(order[j, -1])] = left
    return rows, left_after


@kernel
def sticks_adjoint(
    by_rows: Array,
    rows: Array,
    left_after: Array,
    coordinates: Array,
    concentration: Array,
    order: Array,
    places: Array,
    scales: Array,
    knees: Array,
) -> tuple[Array, Array]:
    slopes, by_concentration = np.zeros(len(coordinates)), np.zeros(1)
    for j in range(len(rows)):
        later = 0.0
        for n in range(rows.shape[1] - 1, -1, -1):
            k = np.int64(order[j, n])
            if places[j, n] >= 0:
                c = np.int64(places[j, n])
                length, logistic, by_t, by_c, _ = _stick(coordinates[c], concentration[0], scales[c])
                by_length = (by_rows[j, k] * left_after[j, n] - later) * knees[c] * math.cosh(length)
                by_w = by_length * scales[c] * logistic
                slopes[c] = by_w * by_t
                by_concentration[0] += by_w * by_c
            later += by_rows[j, k] * rows[j, k]
    return slopes, by_concentration


@kernel
def sticks_jacobian(
    coordinates: Array, concentration: Array, scales: Array, knees: Array, remaining: Array
) -> tuple[float, Array, Array]:
    """``remaining`` counts, for each stick, itself and the later ones of its row."""
    total, slopes, by_concentration = 0.0, np.zeros(len(coordinates)), np.zeros(1)
    slope = 1 / concentration[0]
    for c in range(len(coordinates)):
        t = coordinates[c]
        length, logistic, by_t, by_c, root = _stick(t, concentration[0], scales[c])
        hazard, by_length = knees[c] * math.sinh(length), knees[c] * math.cosh(length)
        total += math.log(by_length * scales[c] * logistic * by_t) - remaining[c] * hazard
        by_w = (math.tanh(length) - remaining[c] * by_length) * scales[c] * logistic + 1 - logistic
        slopes[c] = by_w * by_t - (slope - 1) * BEND / (2 * root * root * root * by_t)
        by_concentration[0] += by_w * by_c - (1 - t / root) * slope * slope / (2 * by_t)
    return total, slopes, by_concentration
