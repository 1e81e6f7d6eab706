"""Many small posteriors on the simplex at once: a population of particles for each row.

Tempering with resampling brings each population from its Dirichlet prior to its posterior. Metropolis steps
then settle each particle under its own draw of B.
"""

from collections.abc import Callable

import numpy as np

from bayescoda.simplex.arrays import Array

_MOST_STAGES = 60
_KEPT_STEPS = 4


class Population:
    """``log_likelihood`` takes x shaped (particles, rows, parts). Each block of parts sums to one."""

    def __init__(
        self,
        log_likelihood: Callable[[Array], Array],
        prior: Array,
        blocks: Array,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        self._log_likelihood, self._prior, self._rng = log_likelihood, prior, rng
        self._same_block = (blocks[:, None] == blocks).astype(float)
        pivots = np.argmax(self._same_block * prior, axis=1)
        self._free = np.flatnonzero(pivots != np.arange(len(prior)))
        size = (*shape, len(prior))
        logs = np.log(rng.standard_gamma(prior + 1, size)) - rng.standard_exponential(size) / prior
        self._points = (logs - logs[..., pivots])[..., self._free]  # log-ratios
        self._x, self._priors, self._fits = self._at(self._points)
        self._heat = np.zeros(shape[1])

    def _at(self, points: Array) -> tuple[Array, Array, Array]:
        logs = np.zeros((*points.shape[:2], len(self._prior)))
        logs[..., self._free] = points
        ratios = np.exp(np.clip(logs, -300, 300))
        sums = ratios @ self._same_block
        x = ratios / sums
        priors = np.where(logs.max(axis=-1) < 300, (logs - np.log(sums)) @ self._prior, -np.inf)
        return x, priors, np.nan_to_num(self._log_likelihood(x), nan=-1e100, neginf=-1e100)

    def _step(self, afresh: bool) -> None:
        """Propose from a normal like the population, or move along the line between two other particles."""
        points, rng = self._points, self._rng
        count, _, size = points.shape
        if afresh:
            mean = points.mean(axis=0)
            centred = (points - mean).swapaxes(0, 1)
            root = np.linalg.cholesky(1.3 * centred.swapaxes(1, 2) @ centred / count + 1e-9 * np.eye(size))
            before, after = centred @ np.linalg.inv(root).swapaxes(1, 2), rng.standard_normal(centred.shape)
            proposed = mean + (after @ root.swapaxes(1, 2)).swapaxes(0, 1)
            correction = ((after**2).sum(axis=-1) - (before**2).sum(axis=-1)).T / 2
        else:
            reach = rng.uniform(0.2, 2, (count, 1, 1)) / np.sqrt(size)
            proposed = points + reach * (points[rng.permutation(count)] - points[rng.permutation(count)])
            correction = np.zeros(1)
        x, priors, fits = self._at(proposed)
        gain = priors - self._priors + self._heat * (fits - self._fits) + correction
        taken = rng.standard_exponential(gain.shape) > -gain
        for ours, theirs in ((points, proposed), (self._x, x), (self._priors, priors), (self._fits, fits)):
            ours[taken] = theirs[taken]

    def _warm(self) -> None:
        """Raise each row's power of the likelihood as far as leaves it many distinct particles."""
        (count, rows), behind = self._fits.shape, self._fits.max(axis=0) - self._fits
        rise = np.minimum(1 - self._heat, 1.2 / (np.median(behind, axis=0) + 1e-12))
        ends = np.cumsum(np.exp(-rise * behind), axis=0)
        marks = (np.arange(count)[:, None] + self._rng.random(rows)) / count
        found = np.searchsorted(
            (ends / ends[-1] + np.arange(rows)).T.ravel(), (marks + np.arange(rows)).T.ravel()
        )
        chosen = np.clip(found.reshape(rows, count).T - count * np.arange(rows), 0, count - 1)
        self._points = self._points[chosen, np.arange(rows)]
        self._x, self._priors, self._fits = self._at(self._points)
        self._heat += rise

    def draw(self, steps: int) -> Array:
        """Compositions shaped (kept steps, particles, rows, parts), after ``steps`` at the posterior."""
        for _ in range(_MOST_STAGES):
            if self._heat.min() > 1 - 1e-9:
                break
            self._warm()
            self._step(afresh=True)
            self._step(afresh=False)
        self._heat[:], kept = 1, []
        for step in range(steps):
            self._step(afresh=step % 2 == 0)
            if (steps - 1 - step) % 2 == 0 and steps - step < 2 * _KEPT_STEPS:
                kept.append(self._x.copy())
        return np.array(kept)
