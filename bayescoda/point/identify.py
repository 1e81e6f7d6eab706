"""What the data cannot determine: rows of B, and how much of the mixture weights."""

from dataclasses import replace

import numpy as np

from bayescoda.point.constraints import Constraints
from bayescoda.simplex.arrays import Array


def null_space(gram: Array) -> Array:
    """An orthonormal basis of the changes to a column of C that leave X @ C as it is."""
    # On the correlation scale, a rare part is not mistaken for an absent one.
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    null = vectors[:, values <= 1e-12 * values[-1]]
    if not null.size:
        return null
    return np.linalg.qr(np.where(np.abs(null) > 1e-11, null, 0.0) / scale[:, None])[0]


def undetermined_rows(gram: Array, constraints: Constraints) -> Array:
    """Rows that can change without changing any fitted value.

    Several predictors always share a ridge on which a whole block moves together. That is reported
    with the weights, so here a row counts only if it can move apart from the bulk of its block.
    """
    null = null_space(gram)
    loose = np.abs(null).max(axis=1, initial=0) > 1e-6
    if len(constraints.first_rows) > 1:
        for block in range(len(constraints.first_rows)):
            rows = constraints.block_of_row == block
            together = np.array(
                [np.abs(null[rows] - row).max(axis=1, initial=0) < 1e-6 for row in null[rows]]
            )
            sizes = together.sum(axis=1)
            loose[rows] = ~together[sizes.argmax()] if sizes.max() > 1 else True
    return loose & (constraints.free.sum(axis=1) > 1)


def column_minima(transition: Array, constraints: Constraints) -> Array:
    """What each block could hand to another without changing the mean: (..., blocks, response parts)."""
    return np.minimum.reduceat(transition, constraints.first_rows, axis=-2)


def open_columns(constraints: Constraints) -> Array:
    """Where a block can take such mass: the columns in which it has no impossible cell."""
    return np.logical_and.reduceat(constraints.free, constraints.first_rows, axis=0)


def weight_range(transition: Array, gram: Array, constraints: Constraints) -> tuple[Array, Array]:
    """The least and greatest mixture weights that give the same fitted values as ``transition``."""
    # A part that never occurs has an arbitrary row, which must not hold its block in place.
    absent = (np.diag(gram) == 0)[:, None]
    if null_space(gram).shape[1] > absent.sum() + len(constraints.first_rows) - 1 > absent.sum():
        # Collinear parts open more directions than the ridge, and then no bound can be claimed.
        weights = constraints.mixture(transition)
        return np.zeros_like(weights), np.ones_like(weights)
    minima = column_minima(np.where(absent, np.inf, transition), constraints)
    floors = constraints.mixture(transition) - minima.sum(axis=-1)
    shared = minima.sum(axis=-2)
    takers = open_columns(replace(constraints, free=constraints.free | absent))
    sole = takers & (takers.sum(axis=0) == 1)
    return np.clip(floors + shared @ sole.T, 0, 1), np.clip(floors + shared @ takers.T, 0, 1)
