"""Whether importance weights can be trusted."""

import numpy as np

from bayescoda.simplex.arrays import Array

HEAVY_TAIL = 0.7  # past this k, they cannot (Vehtari and others, 2024)


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' tail, by Zhang and Stephens (2009). ArviZ's would cost a second to import."""
    count = int(np.ceil(min(0.2 * len(log_weights), 3 * np.sqrt(len(log_weights)))))
    weights = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    tail, size = weights[1:] - weights[0] + 1e-300, 30 + int(np.sqrt(count))
    grid = 1 / tail[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * tail[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-grid[:, None] * tail).mean(axis=1)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    shape = np.log1p(-np.average(grid, weights=np.exp(profile - profile.max())) * tail).mean()
    return float((count * shape + 5) / (count + 10))
