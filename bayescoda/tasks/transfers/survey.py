"""What a survey of individuals says of their table.

A cell's respondents are Poisson, with the mean a_j b_k T_jk. The factors a and b are free, so only the odds
ratios of the table T are learned, each with the noise of the people who were really asked.

Each draw of log T moves to the mode of its own posterior, with the draws' covariance as a prior around it,
and with gamma noise added to the counts. This is known as randomised maximum likelihood. Where the survey
says nothing, a draw stays as it was.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayescoda.simplex.arrays import Array

_LEVEL_SD = 10.0  # of the logarithms of a and b, which is as good as flat
# A survey can show that the draws are too sure. Each cell then gets a log factor with one of these sds.
_STRAYS = np.array([0.0, 0.15, 0.3, 0.6, 1.2, 2.4])
_STRAY_PRIOR = 0.5 ** np.arange(len(_STRAYS))
_EMPTY_PRIOR = 0.05  # the chance that nobody at all is in a cell, as when the rules forbid it
_SEVERAL = 5


def asked(survey: Array, occupied: Array) -> Array:
    """The cells that the survey speaks of. A row or column without respondents was not sampled."""
    counts = np.nan_to_num(survey) * occupied
    return ~np.isnan(survey) & occupied & np.outer(counts.any(axis=1), counts.any(axis=0))


@dataclass(frozen=True, eq=False)
class _Poisson:
    """Counts whose log means are ``start + standard @ axes``, with a normal prior on ``standard``."""

    counts: Array
    start: Array
    axes: Array

    def mode(self) -> tuple[Array, Array, float]:
        """The mode, the Cholesky factor of the curvature there, and Laplace's log marginal likelihood."""
        gaps = np.log(self.counts + 0.5) - self.start
        weights = self.counts + 0.5
        standard = np.linalg.solve(self._curvature(weights), self.axes @ (weights * gaps))
        for _ in range(50):
            means = np.exp(self.start + standard @ self.axes)
            step = np.linalg.solve(self._curvature(means), self.axes @ (self.counts - means) - standard)
            reach = np.abs(step @ self.axes).max()
            standard = standard + step / max(reach / 2, 1)
            if reach < 1e-4:
                break
        factor = np.linalg.cholesky(self._curvature(means))
        logs = self.start + standard @ self.axes
        fit = self.counts @ logs - np.exp(logs).sum() - standard @ standard / 2
        return standard, factor, float(fit - np.log(np.diag(factor)).sum())

    def _curvature(self, weights: Array) -> Array:
        return (self.axes * weights) @ self.axes.T + np.eye(len(self.axes))

    def moves(self, starts: Array, rng: np.random.Generator) -> Array:
        """``standard`` for each draw, from its own log means and its own noise on the counts."""
        mode, factor, _ = self.mode()
        whiten = np.linalg.inv(factor)
        means = np.exp(self.start + mode @ self.axes)
        # A small count says less than its own variance would have it. The half is that of Jeffreys's prior.
        variances = np.maximum(self.counts, means) + np.minimum(means, 0.5)
        counts = self.counts + rng.standard_gamma(variances, starts.shape) - variances
        first = (
            mode + ((counts - self.counts - means * (starts - self.start)) @ self.axes.T) @ whiten.T @ whiten
        )

        def loss(flat: Array) -> tuple[float, Array]:
            standard = first + flat.reshape(first.shape) @ whiten
            logs = starts + standard @ self.axes
            capped = np.minimum(
                logs, np.log(counts.clip(0) + means) + 3
            )  # above this the means grow linearly
            expected = np.exp(capped)
            value = (expected * (1 + logs - capped) - counts * logs).sum() + (standard**2).sum() / 2
            return value, (((expected - counts) @ self.axes.T + standard) @ whiten.T).ravel()

        stops = {"maxiter": 200, "gtol": 0.02, "ftol": 0}
        found = minimize(loss, np.zeros(first.size), jac=True, method="L-BFGS-B", options=stops)
        return first + found.x.reshape(first.shape) @ whiten


def _strikingly_empty(survey: Array, seen: Array) -> Array:
    """The cells without respondents that would have had several, if the two sides were unrelated."""
    counts = np.where(seen, survey, 0)
    unrelated = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return seen & (counts == 0) & (unrelated >= _SEVERAL)


def _chance_of_being_empty(expected: Array) -> Array:
    """For cells without respondents, from draws of how many they should have had.

    It is what the survey adds to the prior's chance, so it is zero for a cell that was out of reach.
    """
    unseen = np.exp(-expected).mean(axis=0)
    return 1 - unseen / (_EMPTY_PRIOR + (1 - _EMPTY_PRIOR) * unseen)


@dataclass(frozen=True, eq=False)
class Informed:
    """The draws, given the survey."""

    logs: Array  # of the table: (draws, rows, columns)
    powers: Array
    empty: Array  # the cells that hold nobody, whatever ``logs`` say
    stray: float  # the posterior mean among ``_STRAYS``


def update(logs: Array, powers: Array, survey: Array, seen: Array, rng: np.random.Generator) -> Informed:
    count, rows, columns = logs.shape
    flat = logs.reshape(count, -1)
    cells = seen.ravel()
    scores, sizes, axes = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)
    spread = sizes[:, None] * axes / np.sqrt(count)
    levels = _LEVEL_SD * np.vstack([np.eye(rows).repeat(columns, axis=1), np.tile(np.eye(columns), rows)])
    counts = survey.ravel()[cells]
    centre = flat.mean(axis=0)[cells]
    offset = np.log(counts.sum() / np.exp(centre).sum())

    def model(stray: float) -> tuple[_Poisson, Array]:
        own = np.vstack([spread, stray * np.eye(len(cells))[cells]])
        return _Poisson(counts, centre + offset, np.vstack([own, levels])[:, cells]), own

    evidence = np.array([model(stray)[0].mode()[2] for stray in _STRAYS])
    chances = np.cumsum(_STRAY_PRIOR * np.exp(evidence - evidence.max()))
    chosen = np.searchsorted(chances, rng.permutation(count) / count * chances[-1], side="right")
    moved = flat.copy()
    powers = powers.copy()
    rates = np.empty(flat.shape)  # the logarithm of a_j b_k
    by_axis = (powers - powers.mean()) @ scores / np.sqrt(count)
    for k in np.unique(chosen):
        (poisson, own) = model(_STRAYS[k])
        draws = chosen == k
        moved[draws] += _STRAYS[k] * rng.standard_normal(moved[draws].shape) * cells
        standard = poisson.moves(moved[draws][:, cells] + offset, rng)
        moved[draws] += standard[:, : len(own)] @ own
        rates[draws] = offset + standard[:, len(own) :] @ levels
        powers[draws] += standard[:, : len(spread)] @ by_axis
    empty = _chance_of_being_empty(np.exp(flat + rates)) * _strikingly_empty(survey, seen).ravel()
    is_empty = (rng.random((count, 1)) < empty).reshape(logs.shape)
    return Informed(moved.reshape(logs.shape), powers, is_empty, float(_STRAYS[chosen].mean()))
