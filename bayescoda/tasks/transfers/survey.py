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
# A survey can show that the draws are too sure. Each cell then gets a log factor with one of these sds,
# as far as the survey's marginal likelihood supports. Each has half the prior chance of the one before.
_EXTRA_SDS = np.array([0.0, 0.15, 0.3, 0.6, 1.2, 2.4])
_EXTRA_SD_PRIOR = 0.5 ** np.arange(len(_EXTRA_SDS))
_EMPTY_PRIOR = 0.05  # the chance that nobody at all is in a cell, as when the rules forbid it
_SEVERAL = 5  # a cell without respondents may be empty if unrelated sides would have given it this many
_JEFFREYS = 0.5  # what Jeffreys's prior adds to a Poisson count
_MOST_NEWTON_STEPS = 50
_LONGEST_STEP = 2  # in a log mean
_LINEAR_ABOVE = 3  # this far above a cell's log count, its mean grows linearly, so that it cannot overflow


def asked(survey: Array, occupied: Array) -> Array:
    """Mark the ``occupied`` cells that the survey covers. A row or column without respondents has none."""
    counts = np.nan_to_num(survey) * occupied
    return ~np.isnan(survey) & occupied & np.outer(counts.any(axis=1), counts.any(axis=0))


@dataclass(frozen=True, eq=False)
class _Poisson:
    """Counts whose log means are ``start + standard @ axes``, with a normal prior on ``standard``."""

    counts: Array  # (cells,)
    start: Array  # (cells,)
    axes: Array  # (axes, cells)

    def mode(self) -> tuple[Array, Array, float]:
        """Return the mode, the Hessian's Cholesky factor there, and Laplace's log marginal likelihood."""
        weights = self.counts + _JEFFREYS
        gaps = np.log(weights) - self.start
        standard = np.linalg.solve(self._curvature(weights), self.axes @ (weights * gaps))
        for _ in range(_MOST_NEWTON_STEPS):
            means = np.exp(self.start + standard @ self.axes)
            gradient = self.axes @ (self.counts - means) - standard
            step = np.linalg.solve(self._curvature(means), gradient)
            length = np.abs(step @ self.axes).max()
            standard = standard + step / max(length / _LONGEST_STEP, 1)
            if length < 1e-4:
                break
        factor = np.linalg.cholesky(self._curvature(means))
        logs = self.start + standard @ self.axes
        log_posterior = self.counts @ logs - np.exp(logs).sum() - standard @ standard / 2
        return standard, factor, float(log_posterior - np.log(np.diag(factor)).sum())

    def _curvature(self, means: Array) -> Array:
        """Return the Hessian of minus the log posterior, where the counts have these means."""
        return (self.axes * means) @ self.axes.T + np.eye(len(self.axes))

    def moves(self, starts: Array, rng: np.random.Generator) -> Array:
        """Return each draw's mode, (draws, axes), from its own ``starts`` and its own noise on the counts."""
        mode, factor, _ = self.mode()
        whiten = np.linalg.inv(factor)
        means = np.exp(self.start + mode @ self.axes)
        # A small count says less than its own variance would have it.
        variances = np.maximum(self.counts, means) + np.minimum(means, _JEFFREYS)
        counts = self.counts + rng.standard_gamma(variances, starts.shape) - variances
        # The search starts one Newton step from the common mode.
        residuals = counts - self.counts - means * (starts - self.start)
        first = mode + (residuals @ self.axes.T) @ whiten.T @ whiten
        ceiling = np.log(counts.clip(0) + means) + _LINEAR_ABOVE

        def loss(flat: Array) -> tuple[float, Array]:
            standard = first + flat.reshape(first.shape) @ whiten
            logs = starts + standard @ self.axes
            capped = np.minimum(logs, ceiling)
            expected = np.exp(capped)
            value = (expected * (1 + logs - capped) - counts * logs).sum() + (standard**2).sum() / 2
            return value, (((expected - counts) @ self.axes.T + standard) @ whiten.T).ravel()

        stops = {"maxiter": 200, "gtol": 0.02, "ftol": 0}
        found = minimize(loss, np.zeros(first.size), jac=True, method="L-BFGS-B", options=stops)
        return first + found.x.reshape(first.shape) @ whiten


def _strikingly_empty(survey: Array, seen: Array) -> Array:
    """Mark the cells without respondents that would have had several, if the two sides were unrelated."""
    counts = np.where(seen, survey, 0)
    unrelated = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return seen & (counts == 0) & (unrelated >= _SEVERAL)


def _chance_of_being_empty(expected: Array) -> Array:
    """Return the chance that a cell without respondents is empty, from draws of how many it should have had.

    It is what the survey adds to the prior's chance, so it is zero for a cell that was out of reach.
    """
    unseen = np.exp(-expected).mean(axis=0)
    return 1 - unseen / (_EMPTY_PRIOR + (1 - _EMPTY_PRIOR) * unseen)


@dataclass(frozen=True, eq=False)
class Informed:
    """The draws, given the survey."""

    logs: Array  # of the table: (draws, rows, columns)
    powers: Array  # (draws,)
    empty: Array  # (draws, rows, columns): the cells that hold nobody, whatever ``logs`` say
    extra_sd: float  # the posterior mean among ``_EXTRA_SDS``; it is large if the survey is in conflict


def update(logs: Array, powers: Array, survey: Array, seen: Array, rng: np.random.Generator) -> Informed:
    """Condition draws of the log table, (draws, rows, columns), on the survey's counts in the cells ``seen``.

    The draws' ``powers`` move with them, by their regression on the tables.
    """
    count, rows, columns = logs.shape
    flat = logs.reshape(count, -1)
    cells = seen.ravel()
    scores, singular_values, directions = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)
    draw_axes = singular_values[:, None] * directions / np.sqrt(count)
    in_row = np.eye(rows).repeat(columns, axis=1)
    in_column = np.tile(np.eye(columns), rows)
    level_axes = _LEVEL_SD * np.vstack([in_row, in_column])
    counts = survey.ravel()[cells]
    centre = flat.mean(axis=0)[cells]
    log_fraction = np.log(counts.sum() / np.exp(centre).sum())  # of the people, who were asked

    def model(extra_sd: float) -> tuple[_Poisson, Array]:
        """Return the model of the counts, and those of its axes that move the table itself."""
        table_axes = np.vstack([draw_axes, extra_sd * np.eye(len(cells))[cells]])
        axes = np.vstack([table_axes, level_axes])[:, cells]
        return _Poisson(counts, centre + log_fraction, axes), table_axes

    # Each draw takes one of the extra sds, in proportion to their posterior.
    log_evidence = np.array([model(sd)[0].mode()[2] for sd in _EXTRA_SDS])
    cumulative = np.cumsum(_EXTRA_SD_PRIOR * np.exp(log_evidence - log_evidence.max()))
    chosen = np.searchsorted(cumulative, rng.permutation(count) / count * cumulative[-1], side="right")

    moved = flat.copy()
    powers = powers.copy()
    log_rates = np.empty(flat.shape)  # the logarithm of a_j b_k
    power_slopes = (powers - powers.mean()) @ scores / np.sqrt(count)
    for k in np.unique(chosen):
        poisson, table_axes = model(_EXTRA_SDS[k])
        draws = chosen == k
        moved[draws] += _EXTRA_SDS[k] * rng.standard_normal(moved[draws].shape) * cells
        standard = poisson.moves(moved[draws][:, cells] + log_fraction, rng)
        moved[draws] += standard[:, : len(table_axes)] @ table_axes
        log_rates[draws] = log_fraction + standard[:, len(table_axes) :] @ level_axes
        powers[draws] += standard[:, : len(draw_axes)] @ power_slopes
    chances = _chance_of_being_empty(np.exp(flat + log_rates)) * _strikingly_empty(survey, seen).ravel()
    is_empty = (rng.random((count, 1)) < chances).reshape(logs.shape)
    return Informed(moved.reshape(logs.shape), powers, is_empty, float(_EXTRA_SDS[chosen].mean()))
