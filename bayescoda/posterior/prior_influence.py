"""How much of each row of B comes from the data, and how much from the prior."""

import numpy as np

from bayescoda.simplex.arrays import Array


def narrowing_of(prior: Array, draws: Array) -> Array:
    """For each row, one minus its total posterior variance over its total prior variance; at least 0.

    The variance grows where a strong prior and the data disagree.
    """
    mass = prior.sum(axis=1)
    before = (1 - ((prior / mass[:, None]) ** 2).sum(axis=1)) / (mass + 1)
    return np.maximum(1 - draws.var(axis=0).sum(axis=1) / np.where(before > 0, before, np.nan), 0)


def prior_pull(prior: Array, draws: Array) -> Array:
    """For each row, the most that halving its prior would move a cell's mean, in posterior sds.

    The slope of a posterior mean in the prior's scale is its covariance with sum(prior * log(B)).
    """
    score = (prior * np.log(np.maximum(draws, 1e-300))).sum(axis=2)
    slope = np.einsum("nj,njk->jk", score - score.mean(axis=0), draws) / len(draws)
    return (np.abs(slope) / 2 / np.maximum(draws.std(axis=0), 1e-12)).max(axis=1)
