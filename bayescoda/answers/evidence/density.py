"""The prior times the likelihood of a restricted B, in coordinates in which it is nearly normal.

Shares that sum to one are broken off a stick, from the smallest up. A break that takes the fraction v has the
hazard -log(1 - v), and its coordinate is a root of that. Against the boundary a hazard is like a gamma
variable, whose root is nearly normal. Scales have their logarithms as coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel, gammaln

from bayescoda.answers.evidence.likelihoods import LogLikelihood
from bayescoda.answers.evidence.restrictions import Restriction
from bayescoda.mean import Draws
from bayescoda.model import priors
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array, helmert

# A hazard's power is at most about a third, which suits a flat prior. It stays under the share's
# concentration, so that the density has no pole at zero.
_MOST_POWER = 0.3
_POWER_PER_CONCENTRATION = 0.7
_TINY = np.finfo(float).tiny
_FARTHEST = 50  # no coordinate of the noise or the concentration goes further, so that none overflows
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

    A point holds the roots of B's shares and of any mixture weights, and then the coordinates of the noise
    and of any learned concentration. The fit's ``draws`` only say which shares are small.
    """

    problem: Problem
    restriction: Restriction
    log_likelihood: LogLikelihood
    draws: Draws

    @property
    def cost(self) -> float:
        """Roughly the work for one point, in evaluations of the log-gamma function."""
        return self.log_likelihood.cost + _CELL_COST * self.problem.prior.size

    @cached_property
    def _rows(self) -> list[_Stick]:
        sizes = self.restriction.totals(self.draws["B"]).mean(axis=0)
        sparsest = self.problem.prior_in({"concentration": np.array(priors.FLOOR)})
        concentrations = self.restriction.concentrations(sparsest)[0]
        return [_Stick.of(numbers, sizes, concentrations) for numbers in self.restriction.simplices]

    @cached_property
    def _mixture(self) -> _Stick:
        """The stick of the mixture weights. If they are fixed, it has one share and so no coordinate."""
        sizes = self.draws["a"].mean(axis=0) if self.problem.estimates_mixture else np.ones(1)
        return _Stick.of(np.arange(len(sizes)), sizes, np.ones(len(sizes)))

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
        if self.problem.learned:
            columns.append(np.log(np.maximum(draws["concentration"] - priors.FLOOR, _TINY)))
        return np.column_stack(columns)

    @np.errstate(all="ignore")  # a point that overflows has no density
    def __call__(self, points: Array) -> Array:
        """Return the log density at each point. It is minus infinity outside the parameters' range."""
        logs = np.full(len(points), -np.inf)
        is_positive = (points[:, : self.n_roots] > 0).all(axis=1)
        is_near = (np.abs(points) < _FARTHEST).all(axis=1)
        inside = np.flatnonzero(is_positive & is_near)
        size = max(int(_CHUNK_COST / self.cost), 1)
        for start in range(0, len(inside), size):
            chunk = inside[start : start + size]
            logs[chunk] = self._inside(points[chunk])
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _inside(self, points: Array) -> Array:
        *of_rows, of_mixture, of_scales = np.split(points, self._edges, axis=1)
        draws, total = self._scales(of_scales)
        log_weights, log_jacobian = self._mixture.log_shares(of_mixture)
        draws["a"] = np.exp(log_weights[:, np.argsort(self._mixture.order)])
        draws["B"], of_b = self._b(of_rows, draws)
        others = sum(logs for name, logs in self.problem.log_prior(draws).items() if name != "B")
        log_likelihood = self.log_likelihood.at(self.problem.transitions(draws), draws)
        return total + log_jacobian + of_b + others + log_likelihood

    def _b(self, roots: list[Array], draws: Draws) -> tuple[Array, Array]:
        """Return B, and the log prior density of its coordinates, from each stick's roots."""
        concentrations = self.restriction.concentrations(self.problem.prior_in(draws))
        shares = np.empty((len(draws["a"]), concentrations.shape[1]))
        total = np.zeros(len(shares))
        for stick, own_roots in zip(self._rows, roots, strict=True):
            logs, log_jacobian = stick.log_shares(own_roots)
            own = concentrations[:, stick.order]
            total += log_jacobian + ((own - 1) * logs - gammaln(own)).sum(axis=1) + gammaln(own.sum(axis=1))
            shares[:, stick.order] = np.exp(logs)
        return self.restriction.matrices(shares), total

    def _scales(self, points: Array) -> tuple[dict[str, Array], Array]:
        """Return the noise and any concentration, and the log Jacobian to the measure of ``log_prior``."""
        draws = {}
        log_jacobian = np.zeros(len(points))
        if self.problem.learned:
            draws["concentration"] = priors.FLOOR + np.exp(points[:, -1])
            log_jacobian += points[:, -1]
            points = points[:, :-1]
        likelihood = self.problem.likelihood
        if "covariance" not in likelihood.dims:
            return draws | likelihood.constrain([points]), log_jacobian + points.sum(axis=1)
        size = self.problem.prior.shape[1] - 1
        log_sds, ratios = np.split(points, [size], axis=1)
        diagonals = np.diagonal(priors.correlation_factors(ratios, size), axis1=1, axis2=2)
        log_jacobian += log_sds.sum(axis=1) + (size + 1) * np.log(diagonals).sum(axis=1)
        return draws | likelihood.constrain([log_sds, ratios]), log_jacobian


def _covariance_coordinates(covariance: Array) -> list[Array]:
    """Return the log sds, and each lower entry of the Cholesky factor over its row's diagonal."""
    basis = helmert(covariance.shape[-1])
    factor = np.linalg.cholesky(basis @ covariance @ basis.T)
    ratios = factor / np.diagonal(factor, axis1=1, axis2=2)[:, :, None]
    return [np.log(np.linalg.norm(factor, axis=2)), ratios[:, *np.tril_indices(len(basis), -1)]]
