"""Many small posteriors on the simplex at once: a population of particles for each row.

Tempering with resampling brings each population from its Dirichlet prior to its posterior. Metropolis steps
then settle each particle under its own draw of B. They move the roots of the shares, in which a posterior is
nearly normal even against the boundary, and a row's largest part takes up the rest.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from bayescoda.simplex.arrays import Array

KEPT_STEPS = 4  # the particles are kept after every other step, this many times
_MOST_STAGES = 60  # of tempering
_STAGE_DROP = 1.2  # a stage gives the median particle exp(-this) of the best one's weight
_ROOT_BOUNDS = (2, 20)  # a share moves as its square root, or as a higher root under a sparse prior
_WIDENING = 1.15  # of the particles' covariance, since a proposal should be wider than its target
_FRESH_CAP = 0.8  # caps the least weight of the new draw in a Crank-Nicolson proposal
_REACH = (0.2, 2)  # the range of a differential-evolution step, over the root of the number of parts
_LEAST = 1e-200  # no share is smaller, so that its logarithm is finite
_IMPOSSIBLE = -1e100  # stands for a log likelihood that is NaN or minus infinity


class TemperedSMC:
    """A sequential Monte Carlo sampler of many rows' compositions at once.

    ``log_likelihood`` takes x shaped (particles, rows, parts), and ``shape`` is (particles, rows). Parts with
    the same number in ``blocks`` sum to one. ``prior`` is a Dirichlet, or has a row for each of several that
    are equally likely.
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
        # In these roots, no prior has a pole at zero.
        self._powers = np.clip(1 / self._priors.min(axis=0), *_ROOT_BOUNDS)
        own = self._priors[rng.integers(len(self._priors), size=shape)]
        amounts = rng.standard_gamma(own + 1) * rng.random(own.shape) ** (1 / own) + _LEAST
        self._x = amounts / (amounts @ self._same_block)
        self._log_likelihoods = self._evaluate(self._x)
        self._heat = np.zeros(shape[1])  # each row's power of the likelihood, which rises to 1

    def _log_prior(self, logs: Array, free: Array) -> Array:
        """Return the log prior density of the free parts' roots, from the logs of the shares."""
        each = logs @ (self._priors - 1).T + self._constants
        log_jacobian = np.einsum("nik,ik->ni", logs, free * (1 - 1 / self._powers))
        return np.logaddexp.reduce(each, axis=-1) + log_jacobian

    def _evaluate(self, x: Array) -> Array:
        return np.nan_to_num(self._log_likelihood(x), nan=_IMPOSSIBLE, neginf=_IMPOSSIBLE)

    def _free_parts(self) -> Array:
        """Mark the parts that a step moves, (rows, parts): all but the largest of each block."""
        mean = self._x.mean(axis=0)
        free = np.ones(mean.shape, dtype=bool)
        for block in np.unique(self._blocks):
            free[np.arange(len(mean)), np.argmax(mean * (self._blocks == block), axis=1)] = False
        return free

    def _afresh(self, roots: Array, free: Array) -> tuple[Array, Array]:
        """Propose a Crank-Nicolson move, and return it with Hastings' correction.

        It goes part of the way to a new draw from a normal like the population.
        """
        count, _, size = roots.shape
        mean = roots.mean(axis=0)
        centred = (roots - mean).swapaxes(0, 1)
        scatter = _WIDENING * centred.swapaxes(1, 2) @ centred / count + 1e-14 * np.eye(size)
        root = np.linalg.cholesky(scatter + np.eye(size) * ~free[:, None])
        before = centred @ np.linalg.inv(root).swapaxes(1, 2)
        fresh = self._rng.uniform(min(2 / size, _FRESH_CAP), 1, (count, 1))
        normals = self._rng.standard_normal(centred.shape)
        after = np.sqrt(1 - fresh**2) * before + fresh * normals * free[:, None]
        proposed = mean + (after @ root.swapaxes(1, 2)).swapaxes(0, 1)
        return proposed, (after**2 - before**2).sum(axis=-1).T / 2

    def _along_others(self, roots: Array) -> Array:
        """Propose a differential-evolution move, along the line between two other particles."""
        count, _, size = roots.shape
        rng = self._rng
        reach = rng.uniform(*_REACH, (count, 1, 1)) / np.sqrt(size)
        return roots + reach * (roots[rng.permutation(count)] - roots[rng.permutation(count)])

    def _step(self, afresh: bool) -> None:
        """Take one Metropolis step with every particle, by one of the two proposals."""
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
        log_likelihoods = self._evaluate(x)
        gain = self._log_prior(np.log(x), free) - self._log_prior(logs, free)
        gain += self._heat * (log_likelihoods - self._log_likelihoods) + correction
        taken = inside & (self._rng.standard_exponential(gain.shape) > -gain)
        self._x[taken] = x[taken]
        self._log_likelihoods[taken] = log_likelihoods[taken]

    def _warm(self) -> None:
        """Raise each row's power of the likelihood as far as leaves it many particles, and resample them."""
        count, rows = self._log_likelihoods.shape
        behind = self._log_likelihoods.max(axis=0) - self._log_likelihoods
        rise = np.minimum(1 - self._heat, _STAGE_DROP / (np.median(behind, axis=0) + 1e-12))
        # Systematic resampling. Adding each row's number to its weights lets one search serve all rows.
        ends = np.cumsum(np.exp(-rise * behind), axis=0)
        marks = (np.arange(count)[:, None] + self._rng.random(rows)) / count
        found = np.searchsorted(
            (ends / ends[-1] + np.arange(rows)).T.ravel(), (marks + np.arange(rows)).T.ravel()
        )
        chosen = np.clip(found.reshape(rows, count).T - count * np.arange(rows), 0, count - 1)
        self._x = self._x[chosen, np.arange(rows)]
        self._log_likelihoods = self._evaluate(self._x)
        self._heat += rise

    def draw(self, steps: int) -> Array:
        """Temper to the posterior, take ``steps`` there, and return (kept steps, particles, rows, parts)."""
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
