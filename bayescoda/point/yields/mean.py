"""The mean with yields, and the derivatives of a loss of it.

    mu = w C,    w = close(x * r), each predictor by itself

r enters by its logarithms, which sum to zero within each predictor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescoda.data.design import Design
from bayescoda.mean.yields import log_basis
from bayescoda.point.constraints import Constraints
from bayescoda.simplex.arrays import Array, weigh

# From the response and the mean: the first and second derivative of each cell's loss in its mean.
Derivatives = Callable[[Array, Array], tuple[Array, Array]]

_FLAT = 1e-9  # of the largest curvature
_NO_SIZE = 1e-100  # keeps 0 / 0 out of the cells that do not move
_NOTHING = 1e-18  # for each row: the square of a rounding error


@dataclass(frozen=True, eq=False)
class Yields:
    """A point estimate's yields, or those that it is asked to use."""

    logs: Array  # (predictor parts,)
    estimated: bool = True  # before a fit, ``logs`` are then only where its search starts


def same_predictor(block_of_row: Array) -> Array:
    """Return a square matrix with 1 where two parts belong to one predictor. It is ``same`` below."""
    return (block_of_row[:, None] == block_of_row).astype(float)


def slopes(shares: Array, column: Array, same: Array) -> Array:
    """Return how one part of the mean changes with each log yield: (rows, predictor parts).

    ``shares`` is w, and ``column`` is that part's column of C.
    """
    flows = shares * column
    return flows - shares * (flows @ same)


def pull_back(shares: Array, transition: Array, by_mean: Array, same: Array) -> Array:
    """Return each row's gradient in the log yields, from its gradient in the mean."""
    return slopes(shares, by_mean @ transition.T, same)


class AtPoint:
    """The rows' means at C with the log yields as one more column. Means are shaped (parts, rows)."""

    def __init__(self, design: Design, point: Array) -> None:
        self._blocks = design.layout.block_of_row
        self._transition = point[:, :-1]
        self._shares = weigh(design.rows.x, point[:, -1], self._blocks)
        self.means = self._transition.T @ self._shares.T

    def gradient(self, by_means: Array) -> Array:
        """Return the gradient in the point, in its shape, from the gradient in the means."""
        by_cell = self._shares.T @ by_means.T
        flows = (self._shares * (by_means.T @ self._transition.T)) @ same_predictor(self._blocks)
        by_log_yield = (by_cell * self._transition).sum(axis=1) - np.einsum("ij,ij->j", self._shares, flows)
        return np.c_[by_cell, by_log_yield]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A loss to second order about C and the log yields u. No two columns of C interact."""

    gradient: Array  # in u
    of_yields: Array  # (u, u)
    across: Array  # (response parts, C's rows, u)
    of_columns: Array  # (response parts, C's rows, C's rows)

    def __add__(self, other: "Expansion") -> "Expansion":
        return Expansion(
            self.gradient + other.gradient,
            self.of_yields + other.of_yields,
            self.across + other.across,
            self.of_columns + other.of_columns,
        )

    def profiled(self, moving: Array, equations: Array | None) -> Array:
        """Return the curvature in u if C's ``moving`` cells follow it, under ``equations`` on the row sums.

        That is the Schur complement of C's block in the Hessian.
        """
        masked = self.of_columns * moving.T[:, :, None] * moving.T[:, None]
        # On the correlation scale, a rare part is not mistaken for an absent one.
        sizes = np.sqrt(np.diagonal(masked, axis1=1, axis2=2)) + _NO_SIZE
        outer = sizes[:, :, None] * sizes[:, None]
        curved = masked.any(axis=2)
        inverses = np.linalg.pinv(masked / outer, rcond=1e-11, hermitian=True) * curved[..., None]
        inverses *= curved[:, None] / outer
        carried = inverses @ self.across
        curvature = self.of_yields - np.einsum("kju,kjv->uv", self.across, carried)
        if equations is None:
            return curvature
        pushed = equations @ carried.sum(axis=0)
        yielding = equations @ inverses.sum(axis=0) @ equations.T
        return curvature + pushed.T @ np.linalg.pinv(yielding, rcond=1e-13, hermitian=True) @ pushed


def expand_rows(
    shares: Array, transition: Array, first: Array, second: Array, same: Array, exact: bool
) -> Expansion:
    """Return the expansion of a loss from each cell's weighted ``first`` and ``second`` derivative.

    Unless ``exact``, the mean's own curvature is left out, as in the Gauss-Newton method.
    """
    by_row = pull_back(shares, transition, first, same)
    parts = len(same)
    of_yields = np.zeros((parts, parts))
    across = []
    of_columns = []
    for k, column in enumerate(transition.T):
        changes = slopes(shares, column, same)
        weighted = shares.T * second[:, k]
        of_yields += (changes.T * second[:, k]) @ changes
        bend = np.diag(first[:, k] @ shares) - same * ((shares.T * first[:, k]) @ shares) if exact else 0
        across.append(weighted @ changes + bend)
        of_columns.append(weighted @ shares)
    if exact:
        of_yields += np.diag(by_row.sum(axis=0)) - same * (by_row.T @ shares + shares.T @ by_row)
    return Expansion(by_row.sum(axis=0), of_yields, np.array(across), np.array(of_columns))


def expand_chunk(derivatives: Derivatives, transition: Array, exact: bool, chunk: Design) -> Expansion:
    """Return the expansion of a loss for one chunk of rows, whose x is w already."""
    rows = chunk.rows
    same = same_predictor(chunk.layout.block_of_row)
    first, second = derivatives(chunk.target, rows.x @ transition)
    weights = rows.row_weights[:, None]
    return expand_rows(rows.x, transition, weights * first, weights * second, same, exact)


def open_directions(design: Design, constraints: Constraints, transition: Array, logs: Array) -> Array:
    """Return the changes of the log yields, (directions, parts), that B can make up for in every row."""
    rows = design.rows
    basis = log_basis(constraints.block_of_row)
    shares = weigh(rows.x, logs, constraints.block_of_row)
    same = same_predictor(constraints.block_of_row)
    ones = np.ones(rows.y.shape)
    found = expand_rows(shares, transition, ones, ones, same, exact=False)
    curvature = basis @ found.profiled(constraints.free, constraints.equations[0]) @ basis.T
    values, axes = np.linalg.eigh(curvature)
    flat = values <= _FLAT * np.abs(found.of_yields).max() + _NOTHING * len(ones)
    return axes[:, flat].T @ basis
