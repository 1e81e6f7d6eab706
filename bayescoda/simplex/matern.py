"""A Gaussian process with a Matérn 3/2 covariance of length 1, as a few basis functions.

The functions are the leading eigenfunctions of the covariance over the fitted points, by Nyström's method.
The process is measured from its mean over those points, so it leaves the overall level to others.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, by_weight

WAVES = 16  # the columns of ``Process.beyond``
_KNOTS = 200  # at most; the eigenvectors of a matrix of this size are needed
_LEFT_OUT = 1e-3  # of the variance: functions that carry less than this between them are not kept
_CHUNK_POINTS = 5000  # points whose covariances with the knots are held at once


def covariance(first: Array, second: Array) -> Array:
    """Return the Matérn 3/2 covariance of each row of ``first`` with each row of ``second``."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    distances = np.sqrt(3 * np.maximum(squares, 0))
    return (1 + distances) * np.exp(-distances)


def _knots(points: Array, weights: Array) -> tuple[Array, Array]:
    """Return at most ``_KNOTS`` points that represent them all, and each one's share of the weight.

    The result does not depend on the order of the rows or the columns, nor on whether a row is repeated or
    weighted.
    """
    distinct, which = np.unique(points.round(9), axis=0, return_inverse=True)
    order = np.argsort(distinct.sum(axis=1).round(7), kind="stable")
    distinct = distinct[order]
    shares = np.bincount(which.ravel(), weights)[order] / weights.sum()
    if len(distinct) <= _KNOTS:
        return distinct, shares
    # The offset keeps a slot's middle from falling just between two rows of equal weight.
    slots = np.arange(_KNOTS) + 1e-4
    chosen, counts = np.unique(by_weight(shares, slots, _KNOTS), return_counts=True)
    return distinct[chosen], counts / _KNOTS


@dataclass(frozen=True, eq=False)
class Process:
    """The basis functions of the process, which can be evaluated at any point."""

    knots: Array  # (knots, inputs)
    shares: Array  # of the fitted rows, for each knot
    loadings: Array  # (knots, functions)
    usual_rest: float = 0.0  # the variance that the functions leave out at a typical fitted point

    @classmethod
    def over(cls, points: Array, weights: Array, most: int) -> "Process":
        """Return at most ``most`` functions for these weighted points, of shape (points, inputs)."""
        knots, shares = _knots(points, weights)
        centring = np.eye(len(knots)) - shares
        roots = np.sqrt(shares)[:, None]
        centred = centring @ covariance(knots, knots) @ centring.T
        variances, axes = np.linalg.eigh(roots * centred * roots.T)
        variances = variances[::-1]
        axes = axes[:, ::-1]
        needed = int(np.searchsorted(np.cumsum(variances), (1 - _LEFT_OUT) * variances.sum())) + 1
        count = min(needed, most)
        # An eigenvector's sign is arbitrary, so each is made to agree with one irregular vector.
        reference = np.cos(np.arange(len(knots)) ** 2)
        axes = axes[:, :count] * np.sign(reference @ axes[:, :count])
        loadings = centring.T @ (roots * axes) / np.sqrt(variances[:count])
        process = cls(knots, shares, loadings)
        _, rest = process.at(points)
        return replace(process, usual_rest=float(np.average(rest, weights=weights)))

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.loadings.shape[1]

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the functions' values, (points, functions), and the variance that they omit at each."""
        to_mean = covariance(self.knots, self.knots) @ self.shares
        values = np.empty((len(points), self.size))
        rest = np.empty(len(points))
        for start in range(0, len(points), _CHUNK_POINTS):
            chunk = slice(start, start + _CHUNK_POINTS)
            to_knots = covariance(points[chunk], self.knots)
            values[chunk] = (to_knots - to_mean) @ self.loadings
            variance = 1 - 2 * to_knots @ self.shares + to_mean @ self.shares
            rest[chunk] = variance - (values[chunk] ** 2).sum(axis=1)
        return values, np.maximum(rest, 0)

    def beyond(self, points: Array, rest: Array) -> Array:
        """Return further functions, (points, WAVES), that carry the variance ``rest`` which ``at`` omits.

        The data say nothing of their coefficients. The ``usual_rest`` is already part of a fit's noise, so
        they carry only the excess; far from every fitted point, that is all of it. They are random Fourier
        features of the covariance, so that the errors of near points are correlated.
        """
        rng = np.random.default_rng(0)
        frequencies = rng.standard_normal((points.shape[1], WAVES // 2))
        # Each input takes its frequencies by a rank of its own, so that the inputs' order does not matter.
        ranks = np.argsort(np.argsort(self.shares @ np.exp(self.knots)))
        frequencies = frequencies[ranks]
        # The spectrum of a Matérn 3/2 covariance is Student's t with 3 degrees of freedom.
        angles = points @ (frequencies / np.sqrt(rng.chisquare(3, WAVES // 2) / 3))
        excess = np.maximum(rest - self.usual_rest, 0) / (1 - min(self.usual_rest, 0.9))
        variances = np.minimum(excess**2 / (rest + 1e-12), rest)
        return np.sqrt(2 * variances / WAVES)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
