"""A Gaussian process with a Matérn 3/2 covariance of length 1, as a few basis functions.

The functions are the leading eigenfunctions of the covariance over the fitted points, by Nyström's method.
The process is measured from its mean over those points, so it leaves the overall level to others.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, by_weight

WAVES = 16  # the columns of ``Process.beyond``
_KNOTS = 200
_LEFT_OUT = 1e-3  # of the variance: functions that carry less than this between them are not kept
_PIECE = 5000


def covariance(first: Array, second: Array) -> Array:
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    distances = np.sqrt(3 * np.maximum(squares, 0))
    return (1 + distances) * np.exp(-distances)


def _knots(points: Array, weights: Array) -> tuple[Array, Array]:
    """Points that stand for them all, and their shares. Neither order nor repetition matters."""
    distinct, which = np.unique(points.round(9), axis=0, return_inverse=True)
    order = np.argsort(distinct.sum(axis=1).round(7), kind="stable")  # nor does that of the columns
    distinct = distinct[order]
    shares = np.bincount(which.ravel(), weights)[order] / weights.sum()
    if len(distinct) <= _KNOTS:
        return distinct, shares
    # The offset keeps a slot's middle from falling just between two rows of equal weight.
    chosen, counts = np.unique(by_weight(shares, np.arange(_KNOTS) + 1e-4, _KNOTS), return_counts=True)
    return distinct[chosen], counts / _KNOTS


@dataclass(frozen=True, eq=False)
class Process:
    knots: Array
    shares: Array  # of the fitted rows, for each knot
    loadings: Array  # (knots, functions)
    usual_rest: float = 0.0  # the variance that the functions leave out at a typical fitted point

    @classmethod
    def over(cls, points: Array, weights: Array, most: int) -> "Process":
        knots, shares = _knots(points, weights)
        centring = np.eye(len(knots)) - shares
        roots = np.sqrt(shares)[:, None]
        centred = centring @ covariance(knots, knots) @ centring.T
        variances, axes = (each[..., ::-1] for each in np.linalg.eigh(roots * centred * roots.T))
        count = min(int(np.searchsorted(np.cumsum(variances), (1 - _LEFT_OUT) * variances.sum())) + 1, most)
        axes = axes[:, :count] * np.sign(np.cos(np.arange(len(knots)) ** 2) @ axes[:, :count])
        process = cls(knots, shares, centring.T @ (roots * axes) / np.sqrt(variances[:count]))
        return replace(process, usual_rest=float(np.average(process.at(points)[1], weights=weights)))

    @property
    def size(self) -> int:
        return self.loadings.shape[1]

    def at(self, points: Array) -> tuple[Array, Array]:
        """The functions' values, (points, functions), and the variance that they leave out."""
        to_mean = covariance(self.knots, self.knots) @ self.shares
        values = np.empty((len(points), self.size))
        rest = np.empty(len(points))
        for some in (slice(start, start + _PIECE) for start in range(0, len(points), _PIECE)):
            to_knots = covariance(points[some], self.knots)
            values[some] = (to_knots - to_mean) @ self.loadings
            whole = 1 - 2 * to_knots @ self.shares + to_mean @ self.shares
            rest[some] = whole - (values[some] ** 2).sum(axis=1)
        return values, np.maximum(rest, 0)

    def beyond(self, points: Array, rest: Array) -> Array:
        """Further functions, of which the data say nothing, to carry what the others leave out.

        The ``usual_rest`` is already part of a fit's noise, so they carry only what is more; far from every
        fitted point, that is all of it. They are waves from the covariance's spectrum, so that near points
        share their doubt.
        """
        rng = np.random.default_rng(0)
        frequencies = rng.standard_normal((points.shape[1], WAVES // 2))
        frequencies = frequencies[
            np.argsort(np.argsort(self.shares @ np.exp(self.knots)))
        ]  # in any order of inputs
        angles = points @ (frequencies / np.sqrt(rng.chisquare(3, WAVES // 2) / 3))
        excess = np.maximum(rest - self.usual_rest, 0) / (1 - min(self.usual_rest, 0.9))
        variances = np.minimum(excess**2 / (rest + 1e-12), rest)
        return np.sqrt(2 * variances / WAVES)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
