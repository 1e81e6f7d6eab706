"""Rough draws under a likelihood, which need no machine code. "auto" rejects likelihoods by them.

With one B, they are normal in the cells, around the mode of their logarithms. That has the right mean and
variance both for a cell that the data hold away from zero, and for one that they press against it. Yields
and mixture weights stay at their starting values. Where B varies, the normal approximation gives the means.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln

from bayescoda.data.context import Cases
from bayescoda.model import priors, starts
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array, close

_DRAWS = 500
_STEPS = 60
_TO_BOUNDARY = 0.9  # the most of its way to zero that one step takes a cell
_NUDGE = 0.02  # of the noise's logarithm, for its derivatives
_LEAST = 1e-100  # impossible cells can make a mean zero


@dataclass(frozen=True, eq=False)
class _OneB(Problem):
    """Its draws of "B" are of C, and may be negative."""

    def means(self, draws: Draws, cases: Cases) -> Array:
        means = cases.x @ draws["B"]
        return close(np.maximum(means, np.abs(means.mean(axis=0)) / 10))


@dataclass(frozen=True, eq=False)
class _Varying(Problem):
    """Its rows are labelled by their places in the ``approximation``."""

    def means(self, draws: Draws, cases: Cases) -> Array:
        """A row's leverage is the variance of its mean, over that of its response."""
        assert self.approximation is not None
        rows = cases.index.to_numpy()
        rng = np.random.default_rng(0)
        mean = np.broadcast_to(
            self.approximation.mean[rows], (len(draws["B"]), len(rows), self.prior.shape[1])
        )
        noise = self.likelihood.simulate(rng, mean, draws, self.design.rows.totals[rows]) - mean
        return mean + np.sqrt(self.approximation.leverage[rows, None].clip(0, 0.9)) * noise


@dataclass(frozen=True, eq=False)
class _Normal:
    """The cells of B. Its columns are independent, until each row is held to its sum."""

    columns: Array  # their covariances before that: (y parts, x parts, x parts)

    @classmethod
    def of(cls, x: Array, bends: Array, prior_bends: Array, free: Array) -> "_Normal":
        both = free.T[:, :, None] & free.T[:, None]
        precision = np.array([(x.T * column) @ x for column in bends.T]) * both
        precision += np.where(free, prior_bends, 1).T[:, :, None] * np.eye(len(free))
        scales = np.diagonal(precision, axis1=1, axis2=2) ** -0.5
        scales = scales[:, :, None] * scales[:, None]
        return cls(np.linalg.inv(precision * scales + 1e-12 * np.eye(len(free))) * scales * both)

    def _gains(self) -> Array:
        return self.columns @ np.linalg.inv(self.columns.sum(axis=0))

    def _with_sums_held(self, moves: Array) -> Array:
        return moves - np.einsum("kjm,...m->...jk", self._gains(), moves.sum(axis=-1))

    def times(self, gradient: Array) -> Array:
        return self._with_sums_held(np.einsum("kjm,mk->jk", self.columns, gradient))

    def variances(self) -> Array:
        removed = (self._gains() * self.columns).sum(axis=2)
        return (np.diagonal(self.columns, axis1=1, axis2=2) - removed).T.clip(0)

    def draw(self, rng: np.random.Generator) -> Array:
        """Moves from the mean, in opposite pairs."""
        variances, axes = np.linalg.eigh(self.columns)
        standard = rng.standard_normal((*variances.shape, _DRAWS // 2))
        moves = self._with_sums_held((axes @ (np.sqrt(variances.clip(0))[..., None] * standard)).T)
        return np.concatenate([moves, -moves])


def _noise(problem: Problem, logs: Array) -> Draws:
    return problem.likelihood.constrain([logs[:, None]])


def _noise_step(problem: Problem, mean: Array, log: float, determined: float) -> tuple[float, float]:
    """Newton's step for the noise's logarithm, and its sd. Each ``determined`` effect uses up a cell."""
    design = problem.design
    likelihood = problem.likelihood
    if not likelihood.dims:
        return 0.0, 0.0
    (centre, sd) = likelihood.noise_prior
    logs = log + _NUDGE * np.array([-1, 0, 1])
    values = (
        likelihood.pointwise(design, mean[None].repeat(3, 0), _noise(problem, logs)) @ design.rows.row_weights
    )
    variances = likelihood.variance(mean[None].repeat(3, 0), _noise(problem, logs), design.rows.totals)
    values += determined / 2 * np.log(variances.mean(axis=(1, 2))) - ((logs - centre) / sd) ** 2 / 2
    slope = (values[2] - values[0]) / (2 * _NUDGE)
    bend = -np.diff(values, 2)[0] / _NUDGE**2
    bend = max(bend, sd**-2)
    return float(np.clip(slope / bend, -1, 1)), float(bend**-0.5)


def _first_noise(problem: Problem) -> float:
    start = problem.likelihood.start(problem.linear.design, problem.linear.transition)
    return float(start[0][0]) if start else 0.0


def _concentration(b: Array, variances: Array, free: Array) -> float:
    """The learned prior's mean, if each cell is a gamma variable."""
    shapes = (b[free] ** 2 / (variances[free] + _LEAST)).clip(priors.FLOOR, 1e6)
    logs = (np.log(b[free] / shapes) + digamma(shapes)).sum()
    cells = free.sum(axis=1)[:, None]
    standard = np.linspace(-4, 4, 200)
    tried = priors.FLOOR + np.exp(priors.EXCESS_PRIOR[0] + priors.EXCESS_PRIOR[1] * standard)
    density = (gammaln(cells * tried) - cells * gammaln(tried)).sum(axis=0) + tried * logs - standard**2 / 2
    return float(np.average(tried, weights=np.exp(density - density.max())))


def _stepped(values: Array, move: Array) -> Array:
    shrinking = np.max(-move / values, initial=0)
    return values + move * min(1, _TO_BOUNDARY / (shrinking + _LEAST))


def _of_one_b(problem: Problem, rng: np.random.Generator) -> Draws | None:
    """By the primal-dual interior-point method: the prior is its barrier, and ``pulls`` are prior / B."""
    design = problem.design
    constraints = problem.constraints
    free = problem.constraints.free
    shares = close(constraints.mixture(problem.reference.transition) + 1e-4)[constraints.block_of_row]
    x = design.rows.x * shares
    weights = design.rows.row_weights[:, None]
    b = starts.near_scls(problem.reference)[0]
    prior = problem.prior
    log = _first_noise(problem)
    pulls = prior / (b + ~free)
    for _ in range(_STEPS):
        mean = x @ b + _LEAST
        cells = b + ~free
        slopes, bends = problem.likelihood.derivatives(design, mean, _noise(problem, np.array([log])))
        normal = _Normal.of(x, weights * bends, pulls / cells, free)
        gradient = x.T @ (weights * slopes) + prior / cells
        gradient = (gradient - (gradient * b).sum(axis=1, keepdims=True)) * free
        move = normal.times(gradient)
        variances = normal.variances()
        pulls[free] = _stepped(pulls[free], ((prior - pulls * move) / cells - pulls)[free])
        b = close(_stepped(cells, move) * free)

        held = variances * pulls / cells  # the prior's share of each cell's precision
        determined = free.sum() - len(b) - (held * (3 - 2 * held)).sum()  # from Laplace's determinant
        step, sd = _noise_step(problem, x @ b + _LEAST, log, determined)
        log += step
        if problem.learned:
            prior = _concentration(b, variances, free) * problem.prior
        if np.vdot(gradient, move) < 0.02 and abs(step) <= 0.1 * sd:
            noise = _noise(problem, rng.normal(log, sd, _DRAWS))
            return {"B": shares[:, None] * (b + normal.draw(rng)), **noise}
    return None


def with_one_b(problem: Problem) -> tuple[Problem, Draws] | None:
    """A problem to read the draws with, and the draws; None if the mode was not found."""
    linear = problem.linear
    design = replace(linear.design.with_rows(terms=None, z=None), context=None)
    plain = _OneB(linear.on_rows(design), problem.family, problem.prior, problem.learned, problem.tuning)
    try:
        with np.errstate(all="ignore"):
            draws = _of_one_b(plain, np.random.default_rng(0))
    except np.linalg.LinAlgError:
        return None
    return None if draws is None else (plain, draws)


def where_b_varies(problem: Problem) -> tuple[Problem, Draws]:
    found = problem.approximation if problem.yield_start is None else problem.yield_start.approximation
    assert found is not None
    log = _first_noise(problem)
    sd = 0.0
    for _ in range(_STEPS):
        step, sd = _noise_step(problem, found.mean, log, found.determined)
        log += step
        if abs(step) <= 0.1 * sd:
            break
    design = problem.design.with_rows(index=pd.RangeIndex(problem.design.n_rows))
    reader = _Varying(
        problem.reference.on_rows(design),
        problem.family,
        problem.prior,
        tuning=problem.tuning,
        approximation=found,
    )
    noise = _noise(problem, np.random.default_rng(0).normal(log, sd, _DRAWS))
    return reader, {"B": np.broadcast_to(found.b, (_DRAWS, *found.b.shape)), **noise}
