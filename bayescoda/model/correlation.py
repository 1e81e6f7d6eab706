"""The LKJ prior on a correlation matrix, through the rows of its Cholesky factor.

Divided by its diagonal entry, row i (from 0) is an i-dimensional t vector with size + 2 ETA - 1 - i
degrees of freedom, independent of the other rows.
"""

import numpy as np
from scipy.special import gammaln

from bayescoda.simplex.arrays import Array

ETA = 2.0


def _freedom(size: int) -> Array:
    return size + 2 * ETA - 1 - np.arange(size)


def lkj_data(size: int) -> dict[str, Array]:
    row, freedom = np.arange(size), _freedom(size)
    constant = gammaln((freedom + row) / 2) - gammaln(freedom / 2) - row / 2 * np.log(np.pi)
    return {
        "lkj_powers": freedom - 2,
        "lkj_jacobian_powers": row + 2.0,
        "lkj_identity": np.eye(size),
        "lkj_cells": np.flatnonzero(np.tri(size, k=-1)),
        "lkj_constant": np.array(constant.sum()),
    }


def factors_from(ratios: Array, size: int) -> Array:
    """Cholesky factors from their below-diagonal entries over their diagonal: (..., size, size)."""
    rows = np.tile(np.eye(size), (*ratios.shape[:-1], 1, 1))
    rows[..., *np.tril_indices(size, -1)] = ratios
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def draw_factors(rng: np.random.Generator, count: int, size: int) -> Array:
    rows = np.tril_indices(size, -1)[0]
    chi = np.sqrt(rng.chisquare(_freedom(size), (count, size)))
    return factors_from(rng.standard_normal((count, len(rows))) / chi[:, rows], size)
