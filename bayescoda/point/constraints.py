"""The set over which every point estimator minimises, and what the data leave undetermined within it.

The unknown is the transition matrix C: the blocks a_m B^m, stacked. In C the model is linear and
the set is a polytope, even when the mixture weights are estimated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescoda.data.arguments.matrices import read_allowed, read_mixture, refuse_contradiction
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.simplex.arrays import Array

_SLACK = -1e-14  # with unknown weights a whole block can vanish; this keeps that vertex non-degenerate
_NO_WEIGHT = 1e-10  # a smaller mixture weight is a solver's rounding
_ZERO_EIGENVALUE = 1e-12  # of the largest, on the correlation scale
_ZERO_ENTRY = 1e-11  # of an eigenvector
MOVES = 1e-6  # a smaller component along the null space is rounding


@dataclass(frozen=True, eq=False)
class Constraints:
    """C >= 0, zero outside ``free``, with each row summing to its predictor's weight.

    ``totals`` holds the row sums. If it is None they are unknown: equal within a block, and adding
    up to one over the blocks.
    """

    free: Array  # true or false, (predictor parts, response parts)
    block_of_row: Array  # the predictor that each row of C belongs to
    totals: Array | None

    @classmethod
    def of(cls, layout: Layout, allowed: Array | None = None, mixture: Array | None = None) -> "Constraints":
        """Return the set with these free cells (all, by default) and fixed weights (None if unknown)."""
        mixture = mixture if layout.several else np.ones(1)
        free = np.ones(layout.shape, dtype=bool) if allowed is None else allowed
        return cls(free, layout.block_of_row, None if mixture is None else mixture[layout.block_of_row])

    @classmethod
    def read(cls, design: Design, mixture: object, impossible: object) -> "Constraints":
        """Check a caller's ``mixture`` and ``impossible`` against the data."""
        allowed = read_allowed(impossible, design.layout)
        refuse_contradiction(design, allowed)
        return cls.of(design.layout, allowed, read_mixture(mixture, design.layout))

    @cached_property
    def first_rows(self) -> Array:
        """The position of each predictor's first row."""
        return np.flatnonzero(np.diff(self.block_of_row, prepend=-1))

    @cached_property
    def equations(self) -> tuple[Array, Array]:
        """E and e in E @ row_sums = e."""
        identity = np.eye(len(self.free))
        if self.totals is not None:
            open_rows = self.free.any(axis=1)
            return identity[open_rows], self.totals[open_rows]
        equal_within = (identity[1:] - identity[:-1])[np.diff(self.block_of_row) == 0]
        sum_of_weights = identity[self.first_rows].sum(axis=0)
        return np.vstack([equal_within, sum_of_weights]), np.r_[np.zeros(len(equal_within)), 1.0]

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The row and column of each free cell."""
        rows, columns = np.nonzero(self.free)
        return rows, columns

    @cached_property
    def dense_system(self) -> tuple[Array, Array]:
        """quadprog's constraints on the free cells: the equations, then the bounds."""
        matrix, values = self.equations
        rows = self.cells[0]
        bounds = np.full(len(rows), 0.0 if self.totals is not None else _SLACK)
        return np.hstack([matrix[:, rows].T, np.eye(len(rows))]), np.r_[values, bounds]

    @cached_property
    def even_rows(self) -> Array:
        """The B that shares each row equally among its free cells."""
        return self.free / np.maximum(self.free.sum(axis=1, keepdims=True), 1)

    @cached_property
    def barycentre(self) -> Array:
        """The C of ``even_rows``, with equal weights if they are unknown."""
        return self.even_rows * (1 / len(self.first_rows) if self.totals is None else self.totals[:, None])

    def mixture(self, transition: Array) -> Array:
        """Return each predictor's weight in C. Leading axes, such as draws, are kept."""
        return transition[..., self.first_rows, :].sum(axis=-1)

    def coefficients(self, transition: Array) -> Array:
        """Return B from C. A block with no weight has no coefficients, and gets the barycentre."""
        sums = transition.sum(axis=-1, keepdims=True)
        return np.where(sums > 0, transition / np.where(sums > 0, sums, 1), self.even_rows)

    def settle(self, transition: Array, zero: float = 0.0) -> Array:
        """Remove a solver's rounding: cells up to ``zero`` become 0, and the rows get their exact sums."""
        transition = np.where(self.free & (transition > zero), transition, 0.0)
        totals = self.totals
        if totals is None:
            weights = self.mixture(transition)
            weights = np.where(weights > _NO_WEIGHT, weights, 0.0)
            totals = (weights / weights.sum())[self.block_of_row]
        return self.coefficients(transition) * totals[:, None]

    def gap(self, transition: Array, gradient: Array) -> float:
        """Return the Frank-Wolfe gap, which is zero just at a minimum, and bounds a convex loss's excess."""
        steepest = np.where(self.free, gradient, np.inf).min(axis=1)
        if self.totals is None:
            return float(np.vdot(transition, gradient) - np.bincount(self.block_of_row, steepest).min())
        return float(np.vdot(transition, gradient) - np.where(self.totals > 0, steepest, 0.0) @ self.totals)


def null_space(gram: Array) -> Array:
    """Return an orthonormal basis of the changes to a column of C that leave X @ C as it is.

    ``gram`` is X'X, and the result is (predictor parts, directions).
    """
    # On the correlation scale, a rare part is not mistaken for an absent one.
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    null = vectors[:, values <= _ZERO_EIGENVALUE * values[-1]]
    if not null.size:
        return null
    cleaned = np.where(np.abs(null) > _ZERO_ENTRY, null, 0.0)
    return np.linalg.qr(cleaned / scale[:, None])[0]


def undetermined_rows(gram: Array, constraints: Constraints) -> Array:
    """Flag the rows of B that can change without changing any fitted value.

    Several predictors always share a ridge on which a whole block moves together. That is reported
    with the weights, so here a row counts only if it can move apart from the bulk of its block.
    """
    null = null_space(gram)
    loose = np.abs(null).max(axis=1, initial=0) > MOVES
    if len(constraints.first_rows) > 1:
        for block in range(len(constraints.first_rows)):
            rows = constraints.block_of_row == block
            together = np.array(
                [np.abs(null[rows] - row).max(axis=1, initial=0) < MOVES for row in null[rows]]
            )
            sizes = together.sum(axis=1)
            loose[rows] = ~together[sizes.argmax()] if sizes.max() > 1 else True
    return loose & (constraints.free.sum(axis=1) > 1)


def open_columns(constraints: Constraints) -> Array:
    """Flag where a block has no impossible cell, and can take mass from another: (blocks, response parts)."""
    return np.logical_and.reduceat(constraints.free, constraints.first_rows, axis=0)
