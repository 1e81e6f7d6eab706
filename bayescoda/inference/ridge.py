"""Metropolis moves along the ridge that several predictors leave in the posterior.

Moving one amount, in one column, from every row of one block of C to every row of another changes
no mean. NUTS crosses that ridge slowly, but along it the posterior is just the prior, so moves are
cheap. Each leaves the posterior invariant, and so can be applied to the finished draws.
"""

from itertools import combinations

import numpy as np

from bayescoda.model.problem import Problem
from bayescoda.point.constraints import open_columns
from bayescoda.simplex.arrays import Array

_SWEEPS = 12


def move_along_ridge(
    problem: Problem, posterior: dict[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    constraints = problem.constraints
    prior = problem.prior_in(posterior)
    transition = problem.transitions(posterior).reshape(-1, *problem.prior.shape)
    weights = constraints.mixture(transition)
    blocks = [np.flatnonzero(constraints.block_of_row == m) for m in range(weights.shape[1])]
    # In C the prior is prod(C ** (prior - 1)) times a_m to minus this power, the Jacobian included.
    powers = [(prior[..., rows, :].sum(axis=-1) - 1).sum(axis=-1) for rows in blocks]
    takers = open_columns(constraints)
    for _ in range(_SWEEPS):
        for first, second in combinations(range(len(blocks)), 2):
            for k in np.flatnonzero(takers[first] & takers[second]):
                lowest, highest = (transition[:, blocks[m], k].min(axis=1) for m in (first, second))
                # Uniform over the whole segment, which is the same from every point on it.
                shift = rng.uniform(-lowest, highest)
                log_ratio = np.zeros(len(weights))
                with np.errstate(divide="ignore", invalid="ignore"):
                    for m, change in ((first, shift), (second, -shift)):
                        log_ratio -= powers[m] * np.log1p(change / weights[:, m])
                        if (exponents := prior[..., blocks[m], k] - 1).any():
                            growth = np.log1p(change[:, None] / transition[:, blocks[m], k])
                            log_ratio += (growth * exponents).sum(axis=1)
                shift *= np.isfinite(log_ratio) & (rng.standard_exponential(len(shift)) > -log_ratio)
                for m, change in ((first, shift), (second, -shift)):
                    transition[:, blocks[m], k] += change[:, None]
                    weights[:, m] += change
    moved = {"B": constraints.coefficients(transition), "a": weights}
    return posterior | {name: values.reshape(posterior[name].shape) for name, values in moved.items()}
