"""Least squares on orthonormal bases: finding one, and the residuals that it leaves."""

import numpy as np

from bayescoda.simplex.arrays import Array

#: What is left of a column of length 1 is rounding if it is shorter than this.
ROUNDING = 1e-6
_LEAST_KEPT = 0.05  # of a residual's variance: a leverage near 1 would stretch it without bound


def unit_columns(columns: Array) -> Array:
    """Return the columns at length 1. One that is zero but for rounding becomes zero."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > ROUNDING**2, lengths, np.inf)


def principal_axes(columns: Array, most: int | None = None) -> Array:
    """Return an orthonormal basis of columns that had a length near 1, or their ``most`` principal axes."""
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    kept = lengths > ROUNDING
    if most is not None and most < kept.sum():
        kept &= lengths > lengths[most - 1] - ROUNDING  # axes that tie have no order, so they stay together
    return axes[:, kept]


def span(columns: Array) -> Array:
    """Return an orthonormal basis of the columns, whatever their lengths."""
    return principal_axes(unit_columns(columns))


def residuals_on(basis: Array, columns: Array) -> Array:
    """Return the residuals of the columns on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def shrinkage(leverage: Array) -> Array:
    """Return the factor by which a fit shrinks the sd of a residual with this leverage."""
    return np.sqrt(np.maximum(1 - leverage, _LEAST_KEPT))


def rows_by_group(groups: Array) -> list[Array]:
    """Return the positions of each group's rows, for groups that are numbered from 0."""
    return np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1])


def unshrunk(basis: Array, residuals: Array, groups: Array | None) -> Array:
    """Return residuals on an orthonormal basis without their shrinkage, which would make flips too tame.

    This multiplies each row or group by (I - its block of the hat matrix)^(-1/2): HC2 and CR2.
    """
    if groups is None:
        return residuals / shrinkage((basis**2).sum(axis=1, keepdims=True))
    residuals = residuals.copy()
    for rows in rows_by_group(groups):
        axes, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
        stretch = 1 / shrinkage(lengths**2) - 1
        residuals[rows] += axes * stretch @ (axes.T @ residuals[rows])
    return residuals
