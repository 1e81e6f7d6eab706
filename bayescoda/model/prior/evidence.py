"""What earlier rows said of B: their likelihood, as a Gaussian factor that multiplies the rows' Dirichlets.

    prior(B) is proportional to Dirichlet(B) exp(slope'd + d' curvature d / 2),    d = B - centre, flat

Independent Dirichlets alone cannot stand for a posterior. Where the parts of x move together, the data fix
some sums of B's rows far better than any one row, and the factor keeps that. Factors multiply as likelihoods
do, and a factor to a power under 1 is a power prior.
"""

from dataclasses import dataclass

import numpy as np

from bayescoda.simplex.arrays import Array, close

# Hamiltonian Monte Carlo draws from this prior, with one short chain for each draw.
_FEWEST_CHAINS = 200  # their scatter sets the step in each direction
_ITERATIONS = 60
_LEAPS = 8
_ACCEPTANCE = 0.75
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Evidence:
    """A concave quadratic in the cells of B, which stands for the log-likelihood of earlier rows."""

    centre: Array  # the earlier posterior mean, shaped as B
    slope: Array  # (cells,)
    curvature: Array  # (cells, cells), negative semidefinite
    n_rows: float  # how many rows it stands for, after any discount

    @classmethod
    def of(cls, draws: Array, prior: Array, n_rows: float) -> "Evidence":
        """Return the factor that turns the Dirichlet ``prior`` into the posterior behind these draws of B.

        This is score matching. Let cell c grow at the cost of its row's largest cell p, and w = B_c B_p. For
        any f, integration by parts gives E[(w f)' + w f (log density)'] = 0, since w vanishes at both ends.
        The factor's part of (log density)' is linear in B. So with f = 1 and f = each cell, these equations
        are a weighted regression for c's slope and its row of the curvature.
        """
        centre = draws.mean(axis=0)
        cells, pivots = _free_cells(centre, prior)
        flat = draws.reshape(len(draws), -1)
        sds = flat[:, cells].std(axis=0)
        offsets = (flat - centre.ravel())[:, cells] / sds
        weights = flat[:, cells] * flat[:, pivots] / sds
        known = (
            prior.flat[cells] * flat[:, pivots] - prior.flat[pivots] * flat[:, cells]
        )  # w' and the prior's
        features = np.c_[np.ones(len(draws)), offsets]
        targets = -features.T @ known
        targets[1:] -= np.diag(weights.sum(axis=0))
        grams = ((features.T * each) @ features for each in weights.T)
        fitted = np.array([np.linalg.solve(*pair) for pair in zip(grams, targets.T, strict=True)])
        bend = _concave(fitted[:, 1:])
        slope = -(known + weights * (offsets @ bend)).sum(axis=0) / weights.sum(axis=0)  # by f = 1 again
        to_offsets = np.eye(prior.size)[cells] / sds[:, None]
        return cls(centre, slope @ to_offsets, to_offsets.T @ bend @ to_offsets, n_rows)

    def discounted(self, weight: float) -> "Evidence":
        """Return the factor to this power, as if each earlier row had this weight."""
        return Evidence(self.centre, weight * self.slope, weight * self.curvature, weight * self.n_rows)

    def reordered(self, places: Array) -> "Evidence":
        """Return the factor for a B whose cells stand at these flat ``places`` in the present one."""
        flat = places.ravel()
        curvature = self.curvature[np.ix_(flat, flat)]
        return Evidence(self.centre.ravel()[places], self.slope[flat], curvature, self.n_rows)

    def log_factor(self, b: Array) -> tuple[Array, Array]:
        """Return the factor's logarithm at draws of B, and its gradient in their shape."""
        offsets = (b - self.centre).reshape(len(b), -1)
        bends = offsets @ self.curvature
        return (offsets * (self.slope + bends / 2)).sum(axis=1), (self.slope + bends).reshape(b.shape)

    def data(self) -> dict[str, Array]:
        """Return the arrays of the kernel ``quadratic``, whose last place is for a parameter: here none."""
        return {
            "evidence_centre": np.append(self.centre, 1),
            "evidence_slope": np.append(self.slope, 0),
            "evidence_curvature": np.pad(self.curvature, (0, 1)),
        }

    def draw(self, rng: np.random.Generator, prior: Array, count: int) -> Array:
        """Return ``count`` draws of B from the Dirichlet ``prior`` times this factor."""
        target = _LogRatios(self, prior)
        chains = max(count, _FEWEST_CHAINS, 4 * prior.size)
        points = target.scattered(rng, chains)
        step = 0.3
        for _ in range(_ITERATIONS):
            points, accepted = _transition(target, points, step, rng)
            step *= np.exp(accepted - _ACCEPTANCE)
        return target.shares(points[:count])


def _free_cells(centre: Array, prior: Array) -> tuple[Array, Array]:
    """Return the flat places of the possible cells but each row's largest, and of that one for each."""
    rows, parts = prior.shape
    largest = np.arange(rows) * parts + np.where(prior > 0, centre, -1).argmax(axis=1)
    cells = np.setdiff1d(np.flatnonzero(prior), largest)
    return cells, largest[cells // parts]


def _concave(matrix: Array) -> Array:
    """Return the nearest symmetric matrix that has no positive eigenvalue."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.minimum(values, 0)) @ vectors.T


class _LogRatios:
    """Dirichlet rows times a factor, in the logarithm of each free cell over its row's largest."""

    def __init__(self, evidence: Evidence, prior: Array) -> None:
        self.evidence = evidence
        self.prior = prior
        self.cells, self.pivots = _free_cells(evidence.centre, prior)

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


def _transition(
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
