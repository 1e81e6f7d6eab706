"""The mean with yields, and the derivatives of a loss of it.

    mu = w C,    w = close(x * r), each predictor by itself

r enters by its logarithms, which sum to zero within each predictor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescoda.data.design import Design, weigh
from bayescoda.mean.yields import log_basis
from bayescoda.point.constraints import Constraints
from bayescoda.simplex.arrays import Array

# From the response and the mean: the first and second derivative of each cell's loss in its mean.
Derivatives = Callable[[Array, Array], tuple[Array, Array]]

_FLAT = 1e-9  # of the largest curvature
_NOTHING = 1e-18  # a row: the square of a rounding error


@dataclass(frozen=True, eq=False)
class Yields:
    logs: Array
    estimated: bool = True  # before a fit, ``logs`` are then only where its search starts


def same_predictor(block_of_row: Array) -> Array:
    return (block_of_row[:, None] == block_of_row).astype(float)


def slopes(shares: Array, column: Array, same: Array) -> Array:
    """How one part of the mean changes with each log yield, from w and that column of C: (rows, parts)."""
    flows = shares * column
    return flows - shares * (flows @ same)


def pull_back(shares: Array, transition: Array, by_mean: Array, same: Array) -> Array:
    """Each row's gradient in the log yields, from its gradient in the mean."""
    return slopes(shares, by_mean @ transition.T, same)


class AtPoint:
    """The rows' means at C with the log yields as one more column. Means are shaped (parts, rows)."""

    def __init__(self, design: Design, point: Array) -> None:
        self._blocks = design.layout.block_of_row
        self._transition = point[:, :-1]
        self._shares = weigh(design.rows.x, point[:, -1], self._blocks)
        self.means = self._transition.T @ self._shares.T

    def gradient(self, by_means: Array) -> Array:
        """That in the point, from that in the means."""
        by_cell = self._shares.T @ by_means.T
        flows = (self._shares * (by_means.T @ self._transition.T)) @ same_predictor(self._blocks)
        return np.c_[
            by_cell, (by_cell * self._transition).sum(axis=1) - np.einsum("ij,ij->j", self._shares, flows)
        ]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A loss to second order about C and the log yields u. No two columns of C interact."""

    gradient: Array  # in u
    of_yields: Array  # (u, u)
    across: Array  # (response parts, C's rows, u)
    of_columns: Array  # (response parts, C's rows, C's rows)

    def __add__(self, other: "Expansion") -> "Expansion":
        return Expansion(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def profiled(self, moving: Array, equations: Array | None) -> Array:
        """The curvature in u if the ``moving`` cells of C follow it, under ``equations`` on the row sums."""
        masked = self.of_columns * moving.T[:, :, None] * moving.T[:, None]
        sizes = np.sqrt(np.diagonal(masked, axis1=1, axis2=2)) + 1e-100  # a rare part is not an absent one
        outer = sizes[:, :, None] * sizes[:, None]
        inverses = (
            np.linalg.pinv(masked / outer, rcond=1e-11, hermitian=True) * (masked.any(axis=2))[..., None]
        )
        inverses *= masked.any(axis=2)[:, None] / outer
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
    """``first`` and ``second`` are the weighted derivatives. Unless ``exact``, it is Gauss and Newton's."""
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


def expand_piece(derivatives: Derivatives, transition: Array, exact: bool, piece: Design) -> Expansion:
    """Of a design whose x is w already."""
    rows = piece.rows
    same = same_predictor(piece.layout.block_of_row)
    first, second = (
        rows.row_weights[:, None] * each for each in derivatives(piece.target, rows.x @ transition)
    )
    return expand_rows(rows.x, transition, first, second, same, exact)


def open_directions(design: Design, constraints: Constraints, transition: Array, logs: Array) -> Array:
    """The changes of the log yields that no fitted value would show, once B has made up for them."""
    rows = design.rows
    basis = log_basis(constraints.block_of_row)
    shares = weigh(rows.x, logs, constraints.block_of_row)
    same = same_predictor(constraints.block_of_row)
    ones = np.ones(rows.y.shape)
    found = expand_rows(shares, transition, ones, ones, same, exact=False)
    curvature = basis @ found.profiled(constraints.free, constraints.equations[0]) @ basis.T
    values, axes = np.linalg.eigh(curvature)
    return axes[:, values <= _FLAT * np.abs(found.of_yields).max() + _NOTHING * len(ones)].T @ basis
