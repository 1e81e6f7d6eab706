"""Draws from the prior that an earlier fit gives, by Hamiltonian Monte Carlo with a short chain for each."""

import numpy as np

from bayescoda.model.prior.evidence import Evidence, free_cells
from bayescoda.simplex.arrays import Array, close

_FEWEST_CHAINS = 200  # their scatter sets the step in each direction
_ITERATIONS = 60
_LEAPS = 8
_ACCEPTANCE = 0.75
_TINY = np.finfo(float).tiny


class _LogRatios:
    """Dirichlet rows times a factor, in the logarithm of each free cell over its row's largest."""

    def __init__(self, evidence: Evidence, prior: Array) -> None:
        self.evidence = evidence
        self.prior = prior
        self.cells, self.pivots = free_cells(evidence.centre, prior)

    def shares(self, points: Array) -> Array:
        """Return B at each point."""
        logs = np.tile(np.where(self.prior > 0, 0, -np.inf), (len(points), 1, 1))
        logs.reshape(len(points), -1)[:, self.cells] = points
        return close(np.exp(logs - logs.max(axis=2, keepdims=True)))

    def density(self, points: Array) -> tuple[Array, Array]:
        """Return the log density of each point, up to a constant, and its gradient."""
        b = self.shares(points)
        value, by_cell = self.evidence.log_factor(b)
        by_log = self.prior + b * by_cell
        gradient = by_log - b * by_log.sum(axis=2, keepdims=True)
        value += (self.prior * np.log(np.maximum(b, _TINY))).sum(axis=(1, 2))
        return value, gradient.reshape(len(b), -1)[:, self.cells]

    def scattered(self, rng: np.random.Generator, count: int) -> Array:
        """Return points around the centre, roughly as far apart as the curvature there implies."""
        b = close(np.maximum(self.evidence.centre, 1e-6) * (self.prior > 0))
        flat = b.ravel()
        row = np.arange(b.size) // b.shape[1]
        slopes = (np.diag(flat) - np.outer(flat, flat) * (row[:, None] == row))[self.cells]  # of B, by point
        of_prior = slopes[:, self.cells] * self.prior.sum(axis=1)[row[self.cells]]
        information = of_prior - slopes @ self.evidence.curvature @ slopes.T + np.eye(len(self.cells))
        noise = rng.standard_normal((count, len(self.cells))) @ np.linalg.inv(np.linalg.cholesky(information))
        return np.log(flat[self.cells] / flat[self.pivots]) + noise / 2


def _hmc_step(
    target: _LogRatios, points: Array, step: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """Move every chain once, in coordinates that whiten them. Return the points, and the share that moved."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    steps = step * rng.uniform(0.2, 1.8, (len(points), 1))
    momenta = rng.standard_normal(points.shape)
    value, gradient = target.density(points)
    before = value - (momenta**2).sum(axis=1) / 2
    moved = points
    for _ in range(_LEAPS):
        momenta += steps / 2 * (gradient @ root)
        moved = moved + steps * (momenta @ root.T)
        value, gradient = target.density(moved)
        momenta += steps / 2 * (gradient @ root)
    after = value - (momenta**2).sum(axis=1) / 2
    accepted = rng.standard_exponential(len(points)) > before - after
    return np.where(accepted[:, None], moved, points), float(accepted.mean())


def draw_rows(rng: np.random.Generator, prior: Array, evidence: Evidence, count: int) -> Array:
    """Return ``count`` draws of B from the Dirichlet ``prior`` times an earlier fit's factor."""
    target = _LogRatios(evidence, prior)
    points = target.scattered(rng, max(count, _FEWEST_CHAINS, 4 * prior.size))
    step = 0.3
    for _ in range(_ITERATIONS):
        points, accepted = _hmc_step(target, points, step, rng)
        step *= np.exp(accepted - _ACCEPTANCE)
    return target.shares(points[:count])
