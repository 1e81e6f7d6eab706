"""Pareto-smoothed importance sampling (Vehtari and others, 2024). ArviZ's would cost a second to import."""

import numpy as np
from scipy.special import boxcox1p

from bayescoda.simplex.arrays import Array

HEAVY_TAIL = 0.7  # past this k, the weights cannot be trusted
_SHORTEST_TAIL = 5  # draws; no distribution is fitted to fewer
_UNDERFLOW = -700  # a weight with a smaller logarithm is as good as zero


def _tail_length(draws: int, efficiency: float) -> int:
    """Return how many of the largest weights make the tail. ``efficiency`` is the ESS over the draws."""
    return int(np.ceil(min(0.2 * draws, 3 * np.sqrt(draws / efficiency))))


def _pareto(tail: Array) -> tuple[float, float]:
    """Fit a generalised Pareto to sorted excesses (Zhang and Stephens, 2009). Return its shape and scale.

    A prior with the weight of 10 draws pulls the shape towards 0.5.
    """
    count = len(tail)
    size = 30 + int(np.sqrt(count))
    quartile = tail[int(count / 4 + 0.5) - 1]
    grid = 1 / tail[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * tail).mean(axis=1)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    best = (grid * np.exp(profile - np.logaddexp.reduce(profile))).sum()
    shape = np.log1p(-best * tail).mean()
    return float((count * shape + 5) / (count + 10)), float(-shape / best)


def pareto_k(log_weights: Array) -> float:
    """Return the shape k of the tail of these importance weights, which are from independent draws."""
    length = _tail_length(len(log_weights), 1)
    weights = np.exp(np.sort(log_weights)[-length - 1 :] - log_weights.max())
    shape, _scale = _pareto(weights[1:] - weights[0] + 1e-300)
    return shape


def _smoothed(log_weights: Array, length: int) -> tuple[Array, float]:
    """Replace the largest of sorted log weights by the quantiles of a fitted tail. Also return its shape."""
    logs = log_weights - log_weights[-1]
    # Draws that repeat may tie at the cut. They stay in the tail, or rounding would decide its length.
    start = max(len(logs) - length, int(np.searchsorted(logs, _UNDERFLOW)))
    count = len(logs) - start
    cut = np.exp(max(logs[-length - 1], _UNDERFLOW))
    if count < _SHORTEST_TAIL:
        return logs, np.inf
    shape, scale = _pareto(np.exp(logs[start:]) - cut + 1e-300)
    if np.isfinite(shape):
        quantiles = -scale * boxcox1p(-(np.arange(count) + 0.5) / count, -shape)
        logs[start:] = np.minimum(np.log(cut + quantiles), 0)
    return logs, shape


@np.errstate(all="ignore")  # the caller reports a high k itself
def loo(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Return each row's leave-one-out elpd and Pareto k, from log-likelihoods shaped (draws, rows)."""
    length = _tail_length(len(log_likelihood), efficiency)
    found = []
    for log_weights in np.sort(-log_likelihood.T):
        logs, shape = _smoothed(log_weights, length)
        row_elpd = np.logaddexp.reduce(logs - log_weights) - np.logaddexp.reduce(logs)
        found.append([row_elpd, shape])
    elpd, shapes = np.transpose(found)
    return elpd, shapes
