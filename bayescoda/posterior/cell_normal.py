"""The normal approximation to the posterior of one B, which never forms a matrix over all of its cells."""

from dataclasses import dataclass

import numpy as np

from bayescoda.simplex.arrays import Array

_TO_BOUNDARY = 0.9  # the most of its way to zero that one step takes a cell


@dataclass(frozen=True, eq=False)
class CellNormal:
    """A normal law for the cells of B: independent columns, conditioned on the sum of each row."""

    columns: Array  # their covariances before that: (y parts, x parts, x parts)

    @classmethod
    def of(cls, x: Array, curvatures: Array, prior_curvatures: Array, free: Array) -> "CellNormal":
        """Build it from the loss's curvature in each mean, (rows, y parts), and the prior's in each cell."""
        both = free.T[:, :, None] & free.T[:, None]
        precision = np.array([(x.T * column) @ x for column in curvatures.T]) * both
        precision += np.where(free, prior_curvatures, 1).T[:, :, None] * np.eye(len(free))
        scales = np.diagonal(precision, axis1=1, axis2=2) ** -0.5
        scales = scales[:, :, None] * scales[:, None]
        return cls(np.linalg.inv(precision * scales + 1e-12 * np.eye(len(free))) * scales * both)

    def _gains(self) -> Array:
        """Return how much of an error in the rows' sums each column takes back."""
        return self.columns @ np.linalg.inv(self.columns.sum(axis=0))

    def _with_sums_held(self, moves: Array) -> Array:
        return moves - np.einsum("kjm,...m->...jk", self._gains(), moves.sum(axis=-1))

    def times(self, gradient: Array) -> Array:
        """Return the covariance times a gradient, which is Newton's step."""
        return self._with_sums_held(np.einsum("kjm,mk->jk", self.columns, gradient))

    def variances(self) -> Array:
        """Return each cell's variance: (x parts, y parts)."""
        removed = (self._gains() * self.columns).sum(axis=2)
        return (np.diagonal(self.columns, axis1=1, axis2=2) - removed).T.clip(0)

    def with_means(self, x: Array) -> Array:
        """Return the covariance of the cells with each row's mean: (rows, y parts, x parts, y parts)."""
        by_column = np.einsum("kjm,im->ikj", self.columns, x)
        own = by_column[..., None] * np.eye(len(self.columns))[:, None]
        return own - np.tensordot(by_column, self._gains().T, 1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw deviations from the mean, in antithetic pairs."""
        variances, axes = np.linalg.eigh(self.columns)
        standard = rng.standard_normal((*variances.shape, count // 2))
        moves = self._with_sums_held((axes @ (np.sqrt(variances.clip(0))[..., None] * standard)).T)
        return np.concatenate([moves, -moves])


def stepped(values: Array, move: Array) -> Array:
    """Take a step, shortened so that all the values stay positive."""
    shrinking = np.max(-move / values, initial=0)
    return values + move * min(1, _TO_BOUNDARY / (shrinking + 1e-100))
