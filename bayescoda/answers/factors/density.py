"""The prior times the likelihood of a restricted B, in coordinates in which it is nearly normal.

Shares that sum to one are broken off a stick, from the smallest up. A break that takes the fraction v has the
hazard -log(1 - v), and its coordinate is a root of that. Against the boundary a hazard is like a gamma
variable, whose root is nearly normal. Scales have their logarithms as coordinates. A learned concentration is
summed out over a grid, since with it the density is a funnel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel, gammaln, log_softmax, logsumexp

from bayescoda.answers.factors.likelihoods import LogLikelihood
from bayescoda.answers.factors.restrictions import Restriction
from bayescoda.mean import Draws
from bayescoda.model.prior.compiled import FLOOR, correlation_factors, sds_and_factors
from bayescoda.model.prior.hyperparameters import of_logarithm
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

# A hazard's power is at most about a third, which suits a flat prior. It stays under the share's
# concentration, so that the density has no pole at zero.
_MOST_POWER = 0.3
_POWER_PER_CONCENTRATION = 0.7
_TINY = np.finfo(float).tiny
_FARTHEST = 300  # no coordinate goes further, so that no variance overflows
_GRID_SDS = 6  # the concentration's grid reaches so many sds of its prior each way
_GRID_POINTS = 200  # so that a step is about the posterior sd that 400 cells leave
_CHUNK_COST = 200_000  # so much work at a time keeps the arrays small
_CELL_COST = 5  # of the coordinates and the prior, for each cell of B, in log-gamma functions


@dataclass(frozen=True, eq=False)
class _Stick:
    """The coordinates of shares that sum to one."""

    order: Array  # the shares' numbers, from the smallest share to the largest
    powers: Array  # of each hazard

    @classmethod
    def of(cls, numbers: Array, sizes: Array, concentrations: Array) -> "_Stick":
        """Return that of the shares with these ``numbers``, which index the other two arguments."""
        order = numbers[np.argsort(sizes[numbers])]
        return cls(order, np.minimum(_POWER_PER_CONCENTRATION * concentrations[order[:-1]], _MOST_POWER))

    def roots(self, amounts: Array) -> Array:
        """Return the coordinates, from amounts that are shaped (draws, all shares) and need not be closed."""
        ordered = np.maximum(amounts[:, self.order], _TINY)
        later = np.cumsum(ordered[:, :0:-1], axis=1)[:, ::-1]
        return np.log1p(ordered[:, :-1] / later) ** self.powers

    def log_shares(self, roots: Array) -> tuple[Array, Array]:
        """Return the logarithms of the shares, in ``order``, and of the Jacobian."""
        log_hazards = np.log(roots) / self.powers
        hazards = np.exp(log_hazards)
        logs = np.zeros((len(roots), len(self.order)))
        logs[:, 1:] = -np.cumsum(hazards, axis=1)
        log_jacobian = (logs[:, 1:] + log_hazards - np.log(self.powers * roots)).sum(axis=1)
        logs[:, :-1] += log_hazards + np.log(exprel(-hazards))
        return logs, log_jacobian


@dataclass(frozen=True, eq=False)
class Density:
    """An unnormalised posterior, whose integral is the evidence.

    A point holds the roots of B's shares and of any mixture weights, and then the coordinates of the noise.
    The fit's ``draws`` guide the choice of coordinates.
    """

    problem: Problem
    restriction: Restriction
    log_likelihood: LogLikelihood
    draws: Draws
    holds_concentration: bool = False  # whether a learned one stands at its median in the draws

    @property
    def cost(self) -> float:
        """Roughly the work for one point, in evaluations of the log-gamma function."""
        return self.log_likelihood.cost + _CELL_COST * self.problem.prior.size + len(self._dirichlets[1])

    @cached_property
    def _median(self) -> dict[str, Array]:
        """The median of a learned concentration, as a single draw."""
        if not self.problem.learned:
            return {}
        return {"concentration": np.median(self.draws["concentration"], keepdims=True)}

    def _grid(self) -> tuple[Draws, Array]:
        """Return the values of a learned concentration to sum over, and the log prior probability of each."""
        if self.holds_concentration or not self.problem.learned:
            return self._median, np.zeros(1)
        centre, sd = of_logarithm(self.problem.hyperparameters.concentration)
        seen = (np.log(np.maximum(self.draws["concentration"] - FLOOR, 1e-12)) - centre) / sd
        ends = min(seen.min() - 1, -_GRID_SDS), max(seen.max() + 1, _GRID_SDS)
        scores = np.linspace(*ends, _GRID_POINTS)
        return {"concentration": FLOOR + np.exp(centre + sd * scores)}, log_softmax(-(scores**2) / 2)

    @cached_property
    def _dirichlets(self) -> tuple[Array, Array]:
        """The shares' prior as a mixture: concentrations, (grid, shares), and each term's log constant."""
        grid, constants = self._grid()
        concentrations = self.restriction.concentrations(self.problem.prior_in(grid))
        for numbers in self.restriction.simplices:
            constants += gammaln(concentrations[:, numbers].sum(axis=1))
        return concentrations, constants - gammaln(concentrations).sum(axis=1)

    @cached_property
    def _rows(self) -> list[_Stick]:
        sizes = self.restriction.totals(self.draws["B"]).mean(axis=0)
        concentrations = self.restriction.concentrations(self.problem.prior_in(self._median))[0]
        return [_Stick.of(numbers, sizes, concentrations) for numbers in self.restriction.simplices]

    @cached_property
    def _mixture(self) -> _Stick:
        """The stick of the mixture weights. If they are fixed, it has one share and so no coordinate."""
        sizes = self.draws["a"].mean(axis=0) if self.problem.estimates_mixture else np.ones(1)
        return _Stick.of(np.arange(len(sizes)), sizes, self.problem.mixture_prior)

    @cached_property
    def _edges(self) -> Array:
        """Where each stick's coordinates end."""
        return np.cumsum([len(stick.powers) for stick in [*self._rows, self._mixture]])

    @property
    def n_roots(self) -> int:
        """How many of the first coordinates are roots, and so must be positive."""
        return int(self._edges[-1])

    def nearest_points(self) -> Array:
        """Return a point for each of the fit's draws, with its B made to obey the restriction."""
        draws = self.draws
        totals = self.restriction.totals(draws["B"])
        columns = [np.empty((len(totals), 0)), *(stick.roots(totals) for stick in self._rows)]
        if self.problem.estimates_mixture:
            columns.append(self._mixture.roots(draws["a"]))
        if self.problem.likelihood.parameter is not None:
            columns.append(np.log(draws[self.problem.likelihood.parameter]))
        if "covariance" in draws:
            columns += _covariance_coordinates(draws["covariance"])
        return np.column_stack(columns)

    @np.errstate(all="ignore")  # a point that overflows has no density
    def __call__(self, points: Array) -> Array:
        """Return the log density at each point. It is minus infinity outside the parameters' range."""
        logs = np.full(len(points), -np.inf)
        is_positive = (points[:, : self.n_roots] > 0).all(axis=1)
        inside = np.flatnonzero(is_positive & (np.abs(points) < _FARTHEST).all(axis=1))
        size = max(int(_CHUNK_COST / self.cost), 1)
        for start in range(0, len(inside), size):
            chunk = inside[start : start + size]
            logs[chunk] = self._inside(points[chunk])
        return np.where(np.isfinite(logs), logs, -np.inf)

    def b_at(self, points: Array) -> Array:
        """Return B at points that have a density: (points, x parts, y parts)."""
        *row_roots, _mixture, _noise = np.split(points, self._edges, axis=1)
        return self._b(row_roots, len(points))[0]

    def _inside(self, points: Array) -> Array:
        problem = self.problem
        *row_roots, mixture_roots, noise_points = np.split(points, self._edges, axis=1)
        b, of_b = self._b(row_roots, len(points))
        log_weights, of_mixture = self._mixture.log_shares(mixture_roots)
        noise, of_noise = self._noise(noise_points)
        draws = {"B": b, "a": np.exp(log_weights[:, np.argsort(self._mixture.order)]), **noise}
        log_priors = problem.log_prior(draws | self._median)
        of_others = sum(logs for name, logs in log_priors.items() if name not in ("B", "concentration"))
        log_likelihood = self.log_likelihood.at(problem.transitions(draws), noise)
        return of_b + of_mixture + of_noise + of_others + log_likelihood

    def _b(self, roots: list[Array], count: int) -> tuple[Array, Array]:
        """Return ``count`` draws of B, and the log prior density of their coordinates, from each stick's."""
        concentrations, constants = self._dirichlets
        logs = np.empty((count, concentrations.shape[1]))
        total = np.zeros(count)
        for stick, own_roots in zip(self._rows, roots, strict=True):
            logs[:, stick.order], log_jacobian = stick.log_shares(own_roots)
            total += log_jacobian
        total += logsumexp(logs @ (concentrations - 1).T + constants, axis=1)
        b = self.restriction.matrices(np.exp(logs))
        if self.problem.evidence is not None:
            total += self.problem.evidence.log_factor(b)[0]
        return b, total

    def _noise(self, points: Array) -> tuple[dict[str, Array], Array]:
        """Return the likelihood's parameters, and the log Jacobian to the measure of ``log_prior``."""
        likelihood = self.problem.likelihood
        if "covariance" not in likelihood.dims:
            return likelihood.constrain([points]), points.sum(axis=1)
        size = self.problem.prior.shape[1] - 1
        log_sds, ratios = np.split(points, [size], axis=1)
        diagonals = np.diagonal(correlation_factors(ratios, size), axis1=1, axis2=2)
        log_jacobian = log_sds.sum(axis=1) + (size + 1) * np.log(diagonals).sum(axis=1)
        return likelihood.constrain([log_sds, ratios]), log_jacobian


def _covariance_coordinates(covariance: Array) -> list[Array]:
    """Return the log sds, and each lower entry of the Cholesky factor over its row's diagonal."""
    sds, factor = sds_and_factors(covariance)
    ratios = factor / np.diagonal(factor, axis1=1, axis2=2)[:, :, None]
    return [np.log(sds), ratios[:, *np.tril_indices(sds.shape[1], -1)]]
