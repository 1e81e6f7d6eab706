"""Rows on the simplex from their coordinates, and their Dirichlet densities.

These are fused for the sake of compiling: each small operation of a PyTensor graph takes Numba as long as
a whole loop. ``model.coordinates`` has the NumPy twins, and says why the coordinates have these forms.
"""

import math

import numpy as np

from bayescoda.model.kernels import BEND
from bayescoda.model.kernels.special import kernel, lgamma_digamma, scalar
from bayescoda.simplex.arrays import Array

_PIVOT = -1  # in ``places``, the mark of a row's pivot


@scalar
def _softplus(w: float) -> tuple[float, float]:
    """Return log(1 + exp(w)) and its derivative, the logistic function."""
    return max(w, 0.0) + math.log1p(math.exp(-abs(w))), 1 / (1 + math.exp(-w))


@kernel
def pivoted(coordinates: Array, scales: Array, places: Array) -> tuple[Array, Array]:
    """Return rows on the simplex from their cells' ratios to a pivot, each sinh(scale softplus(coordinate)).

    ``places`` is shaped as the rows. It holds the index of each cell's coordinate, or -1 for a row's pivot,
    or -2 for an impossible cell.
    """
    rows = np.zeros(places.shape)
    for j in range(len(rows)):
        total = 0.0
        for k in range(places.shape[1]):
            c = np.int64(places[j, k])
            if c >= 0:
                rows[j, k] = math.sinh(scales[c] * _softplus(coordinates[c])[0])
            elif c == _PIVOT:
                rows[j, k] = 1.0
            total += rows[j, k]
        for k in range(places.shape[1]):
            rows[j, k] /= total
    return rows, np.zeros((1, 1))


@kernel
def pivoted_adjoint(
    by_rows: Array, rows: Array, _: Array, coordinates: Array, scales: Array, places: Array
) -> tuple[Array]:
    """Return the gradient in the coordinates of ``pivoted``."""
    by_coordinates = np.zeros(len(coordinates))
    for j in range(len(rows)):
        average = 0.0
        for k in range(places.shape[1]):
            average += rows[j, k] * by_rows[j, k]
        for k in range(places.shape[1]):
            c = np.int64(places[j, k])
            if c >= 0:
                soft, logistic = _softplus(coordinates[c])
                by_log_ratio = rows[j, k] * (by_rows[j, k] - average)
                by_coordinates[c] = by_log_ratio * scales[c] * logistic / math.tanh(scales[c] * soft)
    return (by_coordinates,)


@kernel
def log_ratio_jacobian(coordinates: Array, scales: Array) -> tuple[float, Array]:
    """Return the log Jacobian of the map from the coordinates of ``pivoted`` to the log ratios."""
    total = 0.0
    by_coordinates = np.zeros(len(coordinates))
    for c in range(len(coordinates)):
        soft, logistic = _softplus(coordinates[c])
        tanh = math.tanh(scales[c] * soft)
        total += math.log(scales[c] * logistic / tanh)
        by_coordinates[c] = 1 - logistic - scales[c] * logistic * (1 / tanh - tanh)
    return total, by_coordinates


@kernel
def log_shares(rows: Array, prior: Array, less: Array) -> tuple[float, Array]:
    """Return the sum of (prior - less) log(rows), over the cells whose prior is not zero."""
    total = 0.0
    by_rows = np.zeros(rows.shape)
    for j in range(len(rows)):
        for k in range(rows.shape[1]):
            if prior[j, k] > 0:
                total += (prior[j, k] - less[0]) * math.log(rows[j, k])
                by_rows[j, k] = (prior[j, k] - less[0]) / rows[j, k]
    return total, by_rows


@kernel
def symmetric_dirichlet(rows: Array, concentration: Array, possible: Array) -> tuple[float, Array, Array]:
    """Return the log density of Dirichlet rows with one concentration. ``possible`` holds 1 or 0 by cell."""
    logs, by_rows = log_shares(rows, possible, np.zeros(1))
    c = concentration[0]
    lgamma, digamma = lgamma_digamma(c)
    total = (c - 1) * logs
    by_concentration = np.zeros(1)
    by_concentration[0] = logs
    for j in range(len(rows)):
        cells = 0.0
        for k in range(rows.shape[1]):
            cells += possible[j, k]
            by_rows[j, k] *= c - 1
        whole_lgamma, whole_digamma = lgamma_digamma(cells * c)
        total += whole_lgamma - cells * lgamma
        by_concentration[0] += cells * (whole_digamma - digamma)
    return total, by_rows, by_concentration


@scalar
def _stick(t: float, concentration: float, scale: float) -> tuple[float, float, float, float, float]:
    """Return a stick's length, which is scale * softplus(w) at the coordinate t, and what its slopes need.

    Those are the logistic of w, the derivatives of w in t and in the concentration, and sqrt(t^2 + BEND).
    """
    slope = 1 / concentration
    root = math.sqrt(t * t + BEND)
    w = ((slope + 1) * t - (slope - 1) * root) / 2
    soft, logistic = _softplus(w)
    w_by_t = (slope + 1 - (slope - 1) * t / root) / 2
    w_by_c = (root - t) * slope * slope / 2
    return scale * soft, logistic, w_by_t, w_by_c, root


@kernel
def sticks(
    coordinates: Array, concentration: Array, order: Array, places: Array, scales: Array, knees: Array
) -> tuple[Array, Array]:
    """Return rows on the simplex that are broken off as sticks, and what is left after each stick.

    ``order`` lists each row's columns as they are broken off. ``places`` holds, in that order, the index of
    each stick's coordinate, or -1 if it has none.
    """
    rows = np.zeros(order.shape)
    left_after = np.zeros(order.shape)
    for j in range(len(rows)):
        left = 1.0
        for n in range(order.shape[1] - 1):
            if places[j, n] >= 0:
                c = np.int64(places[j, n])
                length = _stick(coordinates[c], concentration[0], scales[c])[0]
                hazard = knees[c] * math.sinh(length)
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
    """Return the gradients in the coordinates and the concentration of ``sticks``."""
    by_coordinates = np.zeros(len(coordinates))
    by_concentration = np.zeros(1)
    for j in range(len(rows)):
        later = 0.0  # the sum of share times gradient, over the cells broken off later
        for n in range(rows.shape[1] - 1, -1, -1):
            k = np.int64(order[j, n])
            if places[j, n] >= 0:
                c = np.int64(places[j, n])
                length, logistic, w_by_t, w_by_c, _ = _stick(coordinates[c], concentration[0], scales[c])
                by_length = (by_rows[j, k] * left_after[j, n] - later) * knees[c] * math.cosh(length)
                by_w = by_length * scales[c] * logistic
                by_coordinates[c] = by_w * w_by_t
                by_concentration[0] += by_w * w_by_c
            later += by_rows[j, k] * rows[j, k]
    return by_coordinates, by_concentration


@kernel
def sticks_jacobian(
    coordinates: Array, concentration: Array, scales: Array, knees: Array, remaining: Array
) -> tuple[float, Array, Array]:
    """Return the log Jacobian of ``sticks``. ``remaining`` counts each stick and its row's later ones."""
    total = 0.0
    by_coordinates = np.zeros(len(coordinates))
    by_concentration = np.zeros(1)
    slope = 1 / concentration[0]
    for c in range(len(coordinates)):
        t = coordinates[c]
        length, logistic, w_by_t, w_by_c, root = _stick(t, concentration[0], scales[c])
        hazard = knees[c] * math.sinh(length)
        hazard_slope = knees[c] * math.cosh(length)
        total += math.log(hazard_slope * scales[c] * logistic * w_by_t) - remaining[c] * hazard
        by_w = (math.tanh(length) - remaining[c] * hazard_slope) * scales[c] * logistic + 1 - logistic
        by_coordinates[c] = by_w * w_by_t - (slope - 1) * BEND / (2 * root * root * root * w_by_t)
        by_concentration[0] += by_w * w_by_c - (1 - t / root) * slope * slope / (2 * w_by_t)
    return total, by_coordinates, by_concentration
