"""The parts of the priors that are compiled in, and the LKJ prior in NumPy. Nothing here can be set.

A learned prior has one concentration for every cell of B, which is estimated with B:

    concentration = FLOOR + excess,    excess ~ LogNormal

Without the floor, many cells at zero would drag small but real ones there too, and their intervals miss.

The LKJ prior is stated through the rows of the Cholesky factor. Divided by its diagonal entry, row i (from 0)
is an i-dimensional t vector with size + 2 eta - 1 - i degrees of freedom, independent of the other rows.
"""

import numpy as np
from scipy.special import gammaln

from bayescoda.simplex.arrays import Array, helmert

FLOOR = 0.2
SCALE_FRACTION_PRIOR = (1, 2)  # the shapes of the Beta prior on an effect's scale over its limit


def lkj_freedom(size: int, eta: float) -> Array:
    """Return the degrees of freedom of each row of the Cholesky factor."""
    return size + 2 * eta - 1 - np.arange(size)


def lkj_data(size: int, eta: float) -> dict[str, Array]:
    """Return the arrays that ``distributions.lkj_factor`` reads, for a size x size correlation matrix."""
    row = np.arange(size)
    freedom = lkj_freedom(size, eta)
    constant = gammaln((freedom + row) / 2) - gammaln(freedom / 2) - row / 2 * np.log(np.pi)
    return {
        "lkj_powers": freedom - 2,
        "lkj_jacobian_powers": row + 2.0,
        "lkj_identity": np.eye(size),
        "lkj_cells": np.flatnonzero(np.tri(size, k=-1)),
        "lkj_constant": np.array(constant.sum()),
    }


def correlation_factors(ratios: Array, size: int) -> Array:
    """Return Cholesky factors, (..., size, size), from each lower entry's ratio to its row's diagonal."""
    rows = np.tile(np.eye(size), (*ratios.shape[:-1], 1, 1))
    rows[..., *np.tril_indices(size, -1)] = ratios
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def draw_correlation_factors(rng: np.random.Generator, count: int, freedom: Array) -> Array:
    """Return Cholesky factors drawn from the LKJ prior that has this ``lkj_freedom``: (count, size, size)."""
    size = len(freedom)
    row_of_entry = np.tril_indices(size, -1)[0]
    chi = np.sqrt(rng.chisquare(freedom, (count, size)))
    ratios = rng.standard_normal((count, len(row_of_entry))) / chi[:, row_of_entry]
    return correlation_factors(ratios, size)


def sds_and_factors(covariance: Array) -> tuple[Array, Array]:
    """Return the sds of a covariance's Helmert contrasts, and the Cholesky factor of their correlations."""
    basis = helmert(covariance.shape[-1])
    factor = np.linalg.cholesky(basis @ covariance @ basis.T)
    sds = np.linalg.norm(factor, axis=-1)
    return sds, factor / sds[..., None]
