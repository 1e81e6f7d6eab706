"""How far each row moves B: the change without it, under a quadratic approximation to the likelihood.

The approximation uses the likelihood's own slopes and curvature at the posterior mean. Yields, mixture
weights and the effects of groups or covariates are held at their fitted values.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.model.sandwich import is_categorical
from bayescoda.posterior.cell_normal import CellNormal, stepped
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.simplex.arrays import Array, close

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

# A row decides a row of B if it moves a cell by more than this many sds, and by more than this share.
_DECIDING_SDS = 3.0
_LEAST_MOVE = 0.02
_LEAST_SD = 0.1  # an sd without a row is at least this share of the fit's
_FAR = 0.5  # past this leverage, or share of the scatter, one step of Newton's method falls short
_STEPS = 8
_CHUNK_VALUES = 2_000_000
_SUSPECT_VALUES = 10_000  # cells of B times the rows that the check looks at closely
_FEWEST_SUSPECTS = 100
_HARMLESS = 0.005  # of leverage times a squared residual, which moves a cell by roughly a tenth of an sd
_NAMED = 3  # rows in a note


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """Each row's log-likelihood as a quadratic in its mean, beside the Dirichlet prior of B.

    B's posterior mean stands for the mode of its logarithms, where the prior's term is ``prior * log(B)``.
    """

    fitted: FittedRows
    x: Array  # each part's share of y, times its predictor's weight
    slopes: Array  # (rows, y parts), before the rows' weights
    curvatures: Array

    @classmethod
    def of(cls, fitted: FittedRows) -> "_Quadratic":
        posterior = fitted.posterior
        x = fitted.shares * posterior.transitions.mean(axis=0).sum(axis=1)
        slopes, curvatures = fitted.problem.likelihood.derivatives(fitted.design, fitted.mean, fitted.noise)
        slopes = slopes - (slopes * fitted.mean).sum(axis=1, keepdims=True)
        stretch = fitted.mean / (x @ posterior.coefficients + 1e-100)  # what any tilts make of a change in B
        return cls(fitted, x, stretch * slopes, stretch**2 * curvatures).balanced()

    def balanced(self) -> "_Quadratic":
        """Take the slopes at the mode. A row that B follows closely has a slope that is otherwise noise."""
        weights = self.fitted.design.rows.row_weights
        free = self.fitted.problem.constraints.free
        gradient = self.x.T @ (weights[:, None] * self.slopes) + self.fitted.posterior.prior / (
            self._b + ~free
        )
        to_mode = self.normal.times(gradient)
        return replace(self, slopes=self.slopes - self.curvatures * (self.x @ to_mode))

    @cached_property
    def _b(self) -> Array:
        return self.fitted.posterior.coefficients

    def _normal(self, b: Array, weights: Array) -> CellNormal:
        """Return the normal approximation at ``b``, when the rows have these weights."""
        free = self.fitted.problem.constraints.free
        of_prior = self.fitted.posterior.prior / (b + ~free) ** 2
        return CellNormal.of(self.x, weights[:, None] * self.curvatures, of_prior, free)

    @cached_property
    def normal(self) -> CellNormal:
        """The normal approximation of the fit itself."""
        return self._normal(self._b, self.fitted.design.rows.row_weights)

    def scatter_left(self, chosen: Array, moves: Array) -> Array:
        """Return the share of the squared Pearson residuals that is left without each chosen row."""
        fitted = self.fitted
        if is_categorical(fitted.design):  # labels have no scatter to estimate
            return np.ones(len(chosen))
        x = self.x
        weighted = fitted.design.rows.row_weights[:, None] / fitted.variance
        scatter = (weighted * fitted.residuals**2).sum() + 1e-300
        slopes = x.T @ (weighted * fitted.residuals)
        curvatures = np.array([(x.T * column) @ x for column in weighted.T])
        rise = 2 * (slopes * moves).sum(axis=(1, 2)) + (moves.T * (curvatures @ moves.T)).sum(axis=(0, 1))
        missed_by = fitted.residuals[chosen] + np.einsum("ij,ijk->ik", x[chosen], moves)
        own = fitted.design.weight_of_one[chosen] * (missed_by**2 / fitted.variance[chosen]).sum(axis=1)
        return np.clip(1 + (rise - own) / scatter, _LEAST_SD**2, 1)

    def _iterated(self, row: int) -> Array:
        """Return the move of one row by several steps, in which the prior and the noise adapt."""
        design = self.fitted.design
        prior = self.fitted.posterior.prior
        free = self.fitted.problem.constraints.free
        lost = design.weight_of_one[row]
        weights = design.rows.row_weights - lost * (np.arange(design.n_rows) == row)
        # At the fit's own B, the other rows' gradient balances this row's and the prior's.
        of_others = -lost * np.outer(self.x[row], self.slopes[row]) - prior / (self._b + ~free)
        b = self._b
        for _ in range(_STEPS):
            sharper = 1 / self.scatter_left(np.array([row]), (self._b - b)[None])[0]
            bend = self.x.T @ (weights[:, None] * self.curvatures * (self.x @ (b - self._b)))
            gradient = sharper * (of_others - bend) + prior / (b + ~free)
            b = close(stepped(b + ~free, self._normal(b, sharper * weights).times(gradient)) * free)
        return self._b - b

    def moves(self, chosen: Array) -> Array:
        """Return B less what it would be without one observation of each row: (rows, x parts, y parts)."""
        design = self.fitted.design
        parts = self._b.shape[1]
        lost = design.weight_of_one[:, None]
        found = []
        for rows in np.array_split(chosen, len(chosen) * self._b.size * parts // _CHUNK_VALUES + 1):
            with_means = self.normal.with_means(self.x[rows])
            among_means = np.einsum("ij,ikjl->ikl", self.x[rows], with_means)
            leverages = (lost[rows] * self.curvatures[rows])[..., None] * among_means
            # One step of Newton's method. Woodbury's identity takes the row out of the curvature.
            left = (1 + 1e-9) * np.eye(parts) - leverages
            pulls = np.linalg.solve(left, (lost[rows] * self.slopes[rows])[..., None])[..., 0]
            without = close(np.maximum(self._b - np.einsum("ik,ikjl->ijl", pulls, with_means), 0))
            moves = self._b - without
            leverage = np.trace(leverages, axis1=1, axis2=2) / (parts - 1)
            for k in np.flatnonzero((leverage > _FAR) | (1 - self.scatter_left(rows, moves) > _FAR)):
                moves[k] = self._iterated(rows[k])
            found.append(moves)
        return np.concatenate(found)


def _sds_without(quadratic: _Quadratic, chosen: Array, moves: Array, sds: Array) -> Array:
    """Return the sds of B without each chosen row's share of the scatter, shaped as ``moves``."""
    fitted = quadratic.fitted
    likelihood = fitted.problem.likelihood
    left = quadratic.scatter_left(chosen, moves)[:, None, None]
    variances = sds**2 * left
    if (
        not likelihood.has_density
    ):  # a cell's sandwich variance is the sum of its squared moves, or the usual one
        own_share = moves**2 / (np.tensordot(fitted.design.frequencies[chosen], moves**2, 1) + 1e-300)
        variances = np.maximum(sds**2 * (1 - own_share), quadratic.normal.variances() * left)
    return np.sqrt(np.clip(variances, (_LEAST_SD * sds) ** 2, sds**2))


@dataclass(frozen=True, eq=False)
class Influence:
    """The moves of B by some rows of the data. Its arrays are shaped (rows, x parts, y parts)."""

    index: pd.Index
    moves: Array
    in_sds: Array  # their sizes, in the posterior's sds
    decisive: Array  # true where a move decides its cell

    @classmethod
    def of(cls, fitted: FittedRows, chosen: Array) -> "Influence":
        """Judge each chosen row without its own scatter, since a wild one would hide in wide intervals."""
        quadratic = _Quadratic.of(fitted)
        moves = quadratic.moves(chosen)
        sds = fitted.posterior.draws["B"].std(axis=0)
        least = np.maximum(_DECIDING_SDS * _sds_without(quadratic, chosen, moves, sds), _LEAST_MOVE)
        in_sds = np.abs(moves) / np.maximum(sds, 1e-12)
        decisive = np.abs(moves) > least
        return cls(fitted.design.rows.index[chosen], moves, in_sds, decisive)

    @classmethod
    def of_all_rows(cls, posterior: "Posterior") -> "Influence":
        design = posterior.design.fetched
        count = len(design.rows.y)
        limits.check_drawn("The influence", 4 * count * posterior.prior.size, "Fit a sample of the rows.")
        return cls.of(FittedRows(posterior.on_rows(design)), np.arange(count))


def influence_table(posterior: "Posterior") -> pd.DataFrame:
    """Return, for each row of the data and each row of B, the largest move of a cell in sds."""
    found = Influence.of_all_rows(posterior)
    return pd.DataFrame(found.in_sds.max(axis=2), found.index, posterior.layout.row_index)


def _suspects(fitted: FittedRows) -> Array:
    """Return the rows that could have most influence, by their leverage in x and their residuals.

    There are none if every row is harmless, as is usual in a large table.
    """
    design = fitted.design
    count = max(_SUSPECT_VALUES // fitted.problem.prior.size, _FEWEST_SUSPECTS)
    if design.n_rows <= count:
        return np.arange(design.n_rows)
    x = fitted.shares
    inverse = np.linalg.pinv((x.T * design.rows.row_weights) @ x, hermitian=True)
    leverage = design.weight_of_one * np.einsum("ij,ij->i", x @ inverse, x)
    squares = (fitted.pearson**2).mean(axis=1)
    reach = leverage * (1 + squares / (squares.mean() + 1e-300))
    chosen = np.argpartition(-reach, count)[:count]
    return chosen if reach.max() > _HARMLESS else chosen[:0]


def check(fitted: FittedRows) -> Finding:
    """Name the rows that decide a row of B, and say what the worst of them does."""
    layout = fitted.design.layout
    suspects = _suspects(fitted)
    if not len(suspects):
        return Finding()
    found = Influence.of(fitted, suspects)
    sizes = np.abs(found.moves) * found.decisive
    largest = sizes.max(axis=(1, 2))
    deciding = np.argsort(-largest, kind="stable")[: np.count_nonzero(largest)]
    if not len(deciding):
        return Finding()
    names = found.index[deciding]
    j, k = np.unravel_index(sizes[deciding[0]].argmax(), layout.shape)
    now = fitted.posterior.coefficients[j, k]
    text = (
        f"Row {quote(names[0])} of the data decides the row of B for {quote(layout.row_keys[j])}: without "
        f"it, the share that goes to {quote(layout.response.parts[k])} would be about "
        f"{now - found.moves[deciding[0], j, k]:.2f} instead of {now:.2f}."
    )
    if len(names) > 1:
        text += f" The fit leans as well on {listing(names[1:], _NAMED)}."
    advice = "Check the data, and report the fit with and without such rows."
    return Finding([Note("influential_rows", f"{text} {advice}")])
