"""The directions in which chains move slowly, and those that best tell two modes apart.

Points are shaped (chain, draw, coordinate).
"""

import numpy as np
from scipy import linalg
from scipy.special import softmax

from bayescoda.simplex.arrays import Array, close

_AXES = 4  # the slowest ones, which are searched for valleys
_COORDINATES = 50  # the most telling ones; with all of them, an axis would be fitted to noise
_BLOCK = 10  # consecutive draws that are averaged, so that quick movement cancels
_RIDGE = 0.01  # added to the diagonal of a standardised covariance, which may be singular
_ROUNDS = 8  # of finding the discriminant, and then the sides again


def _spread(points: Array) -> Array:
    """Return each coordinate's sd: infinite for a constant one, so that it counts for nothing."""
    return np.where(np.ptp(points, axis=(0, 1)) > 0, points.std(axis=(0, 1)), np.inf)


def _block_means(values: Array) -> Array:
    """Return the mean of each block of draws: (chain, block, ...). The last block may be short."""
    edges = np.arange(0, values.shape[1], _BLOCK)
    sizes = np.diff(edges, append=values.shape[1])
    sums = np.add.reduceat(values, edges, axis=1)
    return (sums.swapaxes(1, -1) / sizes).swapaxes(1, -1)


def slow_axes(points: Array) -> Array:
    """Return the directions that vary most between blocks of draws, and least within: (axes, coordinates)."""
    size = points.shape[2]
    spread = _spread(points)
    means = _block_means(points).reshape(-1, size) / spread
    slow = np.argsort(means.std(axis=0))[-_COORDINATES:]
    between = np.cov(means[:, slow], rowvar=False)
    total = np.cov(points[..., slow].reshape(-1, len(slow)) / spread[slow], rowvar=False)
    _, eigenvectors = linalg.eigh(between, total + _RIDGE * np.eye(len(slow)))
    combinations = eigenvectors.T[::-1][:_AXES]
    axes = np.zeros((len(combinations), size))
    axes[:, slow] = combinations / spread[slow]
    return axes


def lasting_side(positions: Array) -> Array:
    """Guess at two modes: return whether each draw's block lies in the upper half of the blocks' range."""
    means = _block_means(positions)
    upper = means > (means.min() + means.max()) / 2
    return np.repeat(upper, _BLOCK, axis=1)[:, : positions.shape[1]]


def _chance_of_side(positions: Array, weights: Array, side: Array) -> Array:
    """Return each draw's chance of the upper mode, after one step of EM for a mixture of two normals."""
    logs = []
    for share in (weights * side + 1e-12, weights * (1 - side) + 1e-12):
        squares = (positions - np.average(positions, weights=share)) ** 2
        variance = np.average(squares, weights=share) + 1e-12
        logs.append(np.log(share.sum()) - np.log(variance) / 2 - squares / (2 * variance))
    return softmax(logs, axis=0)[0]


def dividing_axis(points: Array, weights: Array, side: Array) -> Array:
    """Return Fisher's discriminant of two modes, starting from a guess at each draw's ``side``.

    The slowest axis will not do. Once a bridge works, that axis is blurred by whatever else is slow, and the
    valley along it looks shallower than it is.
    """
    flat = points.reshape(-1, points.shape[2])
    spread = _spread(points)
    weights = weights.ravel() / weights.sum()
    side = side.ravel().astype(float)
    for _ in range(_ROUNDS):
        # The modes count alike. Otherwise noise alone would carry the lesser one's draws into the valley.
        upper, lower = close(np.array([weights * side, weights * (1 - side)]) + 1e-12)
        both = (upper + lower) / 2
        contrast = (upper - lower) @ flat / spread
        telling = np.argsort(np.abs(contrast))[-_COORDINATES:]
        standard = (flat[:, telling] - both @ flat[:, telling]) / spread[telling]
        covariance = (standard.T * both) @ standard + _RIDGE * np.eye(len(telling))
        slopes = np.linalg.solve(covariance, contrast[telling])
        side = _chance_of_side(standard @ slopes, weights, side)
    axis = np.zeros(len(spread))
    axis[telling] = slopes / spread[telling]
    return axis


def crossings(side: Array) -> int:
    """Return how often the chains changed sides for most of a block."""
    return int(np.diff(_block_means(side.astype(float)) > 0.5, axis=1).sum())
