"""Many small posteriors on the simplex at once: a population of particles for each row.

Tempering with resampling brings each population from its Dirichlet prior to its posterior. Metropolis steps
then settle each particle under its own draw of B. They move the roots of the shares, in which a posterior is
nearly normal even against the boundary, and a row's largest part takes up the rest.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from bayescoda.simplex.arrays import Array

_MOST_STAGES = 60
KEPT_STEPS = 4
_LEAST = 1e-200


class Population:
    """``log_likelihood`` takes x shaped (particles, rows, parts). Each block of parts sums to one.

    ``prior`` is a Dirichlet, or has a row for each of several that are equally likely.
    """

    def __init__(
        self,
        log_likelihood: Callable[[Array], Array],
        prior: Array,
        blocks: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        self._log_likelihood = log_likelihood
        self._priors = np.atleast_2d(prior)
        self._rng = rng
        self._blocks = blocks
        self._same_block = (blocks[:, None] == blocks).astype(float)
        sums = self._priors @ (blocks[:, None] == np.unique(blocks))
        self._constants = gammaln(sums).sum(axis=1) - gammaln(self._priors).sum(axis=1)
        self._powers = np.clip(
            1 / self._priors.min(axis=0), 2, 20
        )  # in these roots, no prior has a pole at zero
        own = self._priors[rng.integers(len(self._priors), size=shape)]
        amounts = rng.standard_gamma(own + 1) * rng.random(own.shape) ** (1 / own) + _LEAST
        self._x = amounts / (amounts @ self._same_block)
        self._fits = self._fit(self._x)
        self._heat = np.zeros(shape[1])

    def _log_prior(self, logs: Array, free: Array) -> Array:
        """With the roots' Jacobian."""
        each = logs @ (self._priors - 1).T + self._constants
        return np.logaddexp.reduce(each, axis=-1) + np.einsum(
            "nik,ik->ni", logs, free * (1 - 1 / self._powers)
        )

    def _fit(self, x: Array) -> Array:
        return np.nan_to_num(self._log_likelihood(x), nan=-1e100, neginf=-1e100)

    def _free_parts(self) -> Array:
        """For each row, all but the largest of each block."""
        mean = self._x.mean(axis=0)
        free = np.ones(mean.shape, dtype=bool)
        for block in np.unique(self._blocks):
            free[np.arange(len(mean)), np.argmax(mean * (self._blocks == block), axis=1)] = False
        return free

    def _afresh(self, roots: Array, free: Array) -> tuple[Array, Array]:
        """Part of the way to a new draw from a normal like the population, and Hastings' correction."""
        count, _, size = roots.shape
        mean = roots.mean(axis=0)
        centred = (roots - mean).swapaxes(0, 1)
        scatter = 1.15 * centred.swapaxes(1, 2) @ centred / count + 1e-14 * np.eye(size)
        root = np.linalg.cholesky(scatter + np.eye(size) * ~free[:, None])
        before = centred @ np.linalg.inv(root).swapaxes(1, 2)
        fresh = self._rng.uniform(min(2 / size, 0.8), 1, (count, 1))
        after = (
            np.sqrt(1 - fresh**2) * before + fresh * self._rng.standard_normal(centred.shape) * free[:, None]
        )
        return mean + (after @ root.swapaxes(1, 2)).swapaxes(0, 1), (after**2 - before**2).sum(axis=-1).T / 2

    def _along_others(self, roots: Array) -> Array:
        """A move along the line between two other particles."""
        (count, _, size) = roots.shape
        rng = self._rng
        reach = rng.uniform(0.2, 2, (count, 1, 1)) / np.sqrt(size)
        return roots + reach * (roots[rng.permutation(count)] - roots[rng.permutation(count)])

    def _step(self, afresh: bool) -> None:
        free = self._free_parts()
        logs = np.log(self._x)
        roots = np.exp(logs / self._powers) * free
        proposed, correction = (
            self._afresh(roots, free) if afresh else (self._along_others(roots), np.zeros(1))
        )
        x = np.clip(proposed, 0, 1) ** self._powers * free
        x += ~free * (1 - x @ self._same_block)
        inside = x.min(axis=-1) > _LEAST
        x = np.where(inside[..., None], x, self._x)
        fits = self._fit(x)
        gain = self._log_prior(np.log(x), free) - self._log_prior(logs, free)
        gain += self._heat * (fits - self._fits) + correction
        taken = inside & (self._rng.standard_exponential(gain.shape) > -gain)
        self._x[taken], self._fits[taken] = x[taken], fits[taken]

    def _warm(self) -> None:
        """Raise each row's power of the likelihood as far as leaves it many distinct particles."""
        (count, rows) = self._fits.shape
        behind = self._fits.max(axis=0) - self._fits
        rise = np.minimum(1 - self._heat, 1.2 / (np.median(behind, axis=0) + 1e-12))
        ends = np.cumsum(np.exp(-rise * behind), axis=0)
        marks = (np.arange(count)[:, None] + self._rng.random(rows)) / count
        found = np.searchsorted(
            (ends / ends[-1] + np.arange(rows)).T.ravel(), (marks + np.arange(rows)).T.ravel()
        )
        chosen = np.clip(found.reshape(rows, count).T - count * np.arange(rows), 0, count - 1)
        self._x = self._x[chosen, np.arange(rows)]
        self._fits = self._fit(self._x)
        self._heat += rise

    def draw(self, steps: int) -> Array:
        """Compositions shaped (kept steps, particles, rows, parts), after ``steps`` at the posterior."""
        for _ in range(_MOST_STAGES):
            if self._heat.min() > 1 - 1e-9:
                break
            self._warm()
            self._step(afresh=True)
            self._step(afresh=False)
        self._heat[:] = 1
        kept = []
        for step in range(steps):
            self._step(afresh=step % 2 == 0)
            if (steps - 1 - step) % 2 == 0 and steps - step < 2 * KEPT_STEPS:
                kept.append(self._x.copy())
        return np.array(kept)
