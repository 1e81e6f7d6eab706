"""The integral of a density, by adaptive importance sampling from a multivariate t.

The estimate is unbiased, so by Markov's inequality it is seldom much too high. If few draws carry its weight,
it may be far too low. A poor estimate is therefore a lower bound.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp, softmax

from bayescoda.answers.factors.density import Density
from bayescoda.simplex.arrays import Array

_ROUNDS = (250, 1000, 2000, 4000)  # draws; each round improves the proposal for the next
_PILOT = 50  # draws, to choose between two proposals
_AMPLE = 100  # effective draws, which leave an error under a tenth
_AMPLE_FOR_MEAN = 400  # effective draws, which leave a mean an error of a twentieth of its sd
_FEWEST = 50  # effective draws; with fewer, the error itself cannot be estimated
_MOST_WORK = 30_000_000  # log-gamma functions for the search, and as many for the rounds: a second or so
_MOST_COORDINATES = 800  # past this, the algebra of the proposal takes several seconds
_DRAWS_PER_COORDINATE = 3  # of the fit, to estimate their covariance
_LEAST_FREEDOM = 6  # of the t. It gains one for each coordinate, or few draws would have a typical length.
_SEARCH_STEPS = (25, 150)  # the least and the most gradients in the search for a mode
# These three are in units of the fit's sds.
_SLOPE_STEP = 1e-5
_CURVATURE_STEP = 1e-2
_LEAST_CURVATURE = 1e-6
_WALL = 1e15  # stands for an infinite loss, from which a line search could not come back
_JITTER = 1e-18  # a variance for coordinates in which the draws did not move


@dataclass(frozen=True)
class Integral:
    """The logarithm of an integral, its Monte Carlo error, and the effective number of draws behind it."""

    log: float
    error: float
    effective_draws: float
    sample: tuple[Array, Array] | None = None  # the points, and their normalised weights

    @property
    def is_known(self) -> bool:
        """Whether there is any estimate."""
        return bool(np.isfinite(self.log))

    @property
    def is_reliable(self) -> bool:
        """Whether ``error`` can be believed. If not, ``log`` is a lower bound."""
        return self.effective_draws >= _FEWEST

    def __mul__(self, other: "Integral") -> "Integral":
        error = float(np.hypot(self.error, other.error))
        return Integral(self.log + other.log, error, min(self.effective_draws, other.effective_draws))


_UNKNOWN = Integral(-np.inf, np.inf, 0)


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A multivariate t."""

    centre: Array
    factor: Array  # its scale matrix is factor @ factor.T

    @classmethod
    def of(cls, centre: Array, covariance: Array) -> "_Proposal":
        variances, axes = np.linalg.eigh(covariance)
        return cls(centre, axes * np.sqrt(np.maximum(variances, _JITTER)) @ axes.T)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return points, and the log density at each."""
        size = len(self.centre)
        freedom = _LEAST_FREEDOM + size
        white = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
        constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        logs = constant - (freedom + size) / 2 * np.log1p((white**2).sum(axis=1) / freedom)
        return self.centre + white @ self.factor.T, logs - np.linalg.slogdet(self.factor)[1]

    def towards(self, points: Array, weights: Array) -> "_Proposal":
        """Move towards the moments of weighted points, as far as their effective number can estimate them."""
        size = len(self.centre)
        effective = 1 / (weights @ weights)
        offsets = points - self.centre
        shift = effective / (effective + 2 * size) * (weights @ offsets)
        scatter = (offsets - shift).T * weights @ (offsets - shift)
        trust = effective / (effective + 2 * size + size**2 / 4)
        return self.of(self.centre + shift, trust * scatter + (1 - trust) * self.factor @ self.factor.T)


def _laplace(density: Density, start: _Proposal, steps: int) -> _Proposal:
    """Return the proposal at the density's mode, with its curvature. Derivatives are finite differences."""
    size = len(start.centre)
    units = np.eye(size)

    def points_at(white: Array) -> Array:
        points = start.centre + white @ start.factor.T
        points[:, : density.n_roots] = np.abs(points[:, : density.n_roots])  # a step past zero comes back
        return points

    def losses(white: Array) -> Array:
        return np.minimum(-density(points_at(white)), _WALL)

    def loss_and_slope(white: Array) -> tuple[float, Array]:
        values = losses(np.vstack([white, white + _SLOPE_STEP * units]))
        return values[0], (values[1:] - values[0]) / _SLOPE_STEP

    options = {"maxfun": steps, "maxcor": 30, "gtol": 1e-3, "ftol": 0}
    found = minimize(loss_and_slope, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    mode = points_at(found.x[None])[0]
    white = np.linalg.solve(start.factor, mode - start.centre)

    first, second = np.tril_indices(size)
    moves = _CURVATURE_STEP * (units[first] + units[second])
    bends = np.empty((size, size))  # the second derivative along the sum of two axes
    bends[first, second] = (
        losses(white + moves) + losses(white - moves) - 2 * found.fun
    ) / _CURVATURE_STEP**2
    bends[second, first] = bends[first, second]
    along_axes = np.diag(bends) / 4
    curvatures, axes = np.linalg.eigh((bends - along_axes - along_axes[:, None]) / 2)
    factor = start.factor @ axes / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
    return _Proposal.of(mode, factor @ factor.T)


def _typical_log_weight(density: Density, proposal: _Proposal, rng: np.random.Generator) -> float:
    """Return the median log weight. It falls short of the log integral by about the proposal's divergence."""
    points, log_proposal = proposal.draw(rng, _PILOT)
    return float(np.median(density(points) - log_proposal))


def _sampled(density: Density, proposal: _Proposal, rng: np.random.Generator, ample: int) -> Integral:
    """Take ever larger rounds of draws until one has ``ample`` effective ones, or the work is spent."""
    affordable = int(_MOST_WORK / density.cost)
    integral = _UNKNOWN
    for wanted in _ROUNDS:
        if affordable < wanted / 2:
            break
        count = min(wanted, affordable)
        affordable -= count
        points, log_proposal = proposal.draw(rng, count)
        log_weights = density(points) - log_proposal
        if np.isneginf(log_weights).all():
            break
        weights = softmax(log_weights)
        effective = 1 / (weights @ weights)
        error = np.sqrt(max(1 / effective - 1 / count, 0))
        log = logsumexp(log_weights) - np.log(count)
        integral = Integral(float(log), float(error), float(effective), (points, weights))
        if effective >= ample:
            break
        proposal = proposal.towards(points, weights)
    return integral


def integrate(
    density: Density, rng: np.random.Generator, *, was_sampled: bool, ample: int = _AMPLE
) -> Integral:
    """Return the density's integral, which is not known if it would take too long.

    The first proposal has the moments of the density's draws. Unless they are from that very density
    (``was_sampled``), one at its mode is tried too, which serves a null that lies far from the fit.
    """
    points = density.nearest_points()
    count, size = points.shape
    if not size:
        return Integral(float(density(points[:1])[0]), 0, np.inf)
    if size > min(_MOST_COORDINATES, count / _DRAWS_PER_COORDINATE):
        return _UNKNOWN
    proposal = _Proposal.of(points.mean(axis=0), np.atleast_2d(np.cov(points.T)))
    least, most = _SEARCH_STEPS
    steps = int(_MOST_WORK / density.cost / (size + 1)) - size  # the curvature costs ``size`` gradients
    if not was_sampled and steps >= least:
        # Over a learned concentration, the mode would be a spike of even rows that holds no mass.
        at_mode = _laplace(replace(density, holds_concentration=True), proposal, min(steps, most))
        proposal = max(proposal, at_mode, key=lambda each: _typical_log_weight(density, each, rng))
    return _sampled(density, proposal, rng, ample)


def mean_of_b(density: Density, rng: np.random.Generator) -> Array | None:
    """Return the mean of B under a density that was not sampled, or None if too few draws would carry it."""
    integral = integrate(density, rng, was_sampled=False, ample=_AMPLE_FOR_MEAN)
    if integral.sample is None or not integral.is_reliable:
        return None
    points, weights = integral.sample
    return np.tensordot(weights[weights > 0], density.b_at(points[weights > 0]), 1)
