"""Draws from a normal approximation, which need no compiled code. "auto" rejects likelihoods by them.

With one B, they are normal in the cells, around the mode of their logarithms. That has the right mean and
variance both for a cell that the data hold away from zero, and for one that they press against it. Yields
and mixture weights stay at their starting values. Where B varies, the normal approximation gives the means.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import digamma, gammaln

from bayescoda.data.context import Cases
from bayescoda.mean import Draws
from bayescoda.model import starts
from bayescoda.model.prior.compiled import FLOOR
from bayescoda.model.prior.hyperparameters import LogNormal
from bayescoda.model.problem import Problem
from bayescoda.posterior.cell_normal import CellNormal, stepped
from bayescoda.simplex.arrays import Array, close

_DRAWS = 500
_STEPS = 60  # the most of Newton's method
_SETTLED_GAIN = 0.02  # it has converged if a step's gradient times its move is under this
_SETTLED_NOISE = 0.1  # and if the noise's logarithm moves less than this many sds
_MOST_LEVERAGE = 0.9
_NUDGE = 0.02  # of the noise's logarithm, for its derivatives
LEAST = 1e-100  # impossible cells can make a mean zero


@dataclass(frozen=True, eq=False)
class _OneB(Problem):
    """A problem that reads normal draws of one B. Their ``"B"`` is really C, and may be negative."""

    def means(self, draws: Draws, cases: Cases) -> Array:
        means = cases.x @ draws["B"]
        return close(np.maximum(means, np.abs(means.mean(axis=0)) / 10))


@dataclass(frozen=True, eq=False)
class _Varying(Problem):
    """A problem whose means scatter around those of its ``approximation``. Rows are indexed by position."""

    def means(self, draws: Draws, cases: Cases) -> Array:
        """Scale simulated noise by leverage: the variance of a row's mean over that of its response."""
        assert self.approximation is not None
        rows = cases.index.to_numpy()
        rng = np.random.default_rng(0)
        mean = np.broadcast_to(
            self.approximation.mean[rows], (len(draws["B"]), len(rows), self.prior.shape[1])
        )
        noise = self.likelihood.simulate(rng, mean, draws, self.design.rows.totals[rows]) - mean
        return mean + np.sqrt(self.approximation.leverage[rows, None].clip(0, _MOST_LEVERAGE)) * noise


def noise_at(problem: Problem, logs: Array) -> Draws:
    """Return the likelihood's one parameter by name, from draws of its logarithm."""
    return problem.likelihood.constrain([logs[:, None]])


def noise_step(problem: Problem, mean: Array, log_noise: float, determined: float) -> tuple[float, float]:
    """Return Newton's step for the noise's logarithm, and its posterior sd.

    ``determined`` counts the effects that the data determine. Each uses up a degree of freedom.
    """
    design = problem.design
    likelihood = problem.likelihood
    if not likelihood.dims:
        return 0.0, 0.0
    centre, sd = likelihood.noise_prior(problem.hyperparameters)
    logs = log_noise + _NUDGE * np.array([-1, 0, 1])
    means = mean[None].repeat(len(logs), 0)
    noise = noise_at(problem, logs)
    values = likelihood.pointwise(design, means, noise) @ design.rows.row_weights
    variances = design.mean(likelihood.variance(means, noise, design.rows.totals).mean(axis=2).T)
    values += determined / 2 * np.log(variances) - ((logs - centre) / sd) ** 2 / 2
    slope = (values[2] - values[0]) / (2 * _NUDGE)
    curvature = -np.diff(values, 2)[0] / _NUDGE**2
    curvature = max(curvature, sd**-2)
    return float(np.clip(slope / curvature, -1, 1)), float(curvature**-0.5)


def first_noise(problem: Problem) -> float:
    """Return the logarithm of the noise at SCLS, or 0 for a likelihood without such a parameter."""
    start = problem.likelihood.start(starts.working(problem.linear), problem.linear.transition)
    return float(start[0][0]) if start else 0.0


def _concentration(b: Array, variances: Array, free: Array, excess: LogNormal) -> float:
    """Return the posterior mean of the learned concentration, taking each cell for a gamma variable."""
    shapes = (b[free] ** 2 / (variances[free] + LEAST)).clip(FLOOR, 1e6)
    logs = (np.log(b[free] / shapes) + digamma(shapes)).sum()
    cells = free.sum(axis=1)[:, None]
    standard = np.linspace(-4, 4, 200)
    tried = FLOOR + excess.median * np.exp(excess.log_sd * standard)
    density = (gammaln(cells * tried) - cells * gammaln(tried)).sum(axis=0) + tried * logs - standard**2 / 2
    return float(np.average(tried, weights=np.exp(density - density.max())))


def _of_one_b(problem: Problem, rng: np.random.Generator) -> Draws | None:
    """Find the mode and draw around it, or return None if it is not found.

    This is the primal-dual interior-point method. The prior is its barrier, and ``pulls``, its dual
    variables, tend to prior / B.
    """
    design = problem.design
    constraints = problem.constraints
    free = problem.constraints.free
    shares = close(constraints.mixture(problem.reference.transition) + 1e-4)[constraints.block_of_row]
    x = design.rows.x * shares
    weights = design.rows.row_weights[:, None]
    b = starts.near_scls(problem.reference)[0]
    prior = problem.prior
    log_noise = first_noise(problem)
    pulls = prior / (b + ~free)
    for _ in range(_STEPS):
        mean = x @ b + LEAST
        cells = b + ~free
        noise = noise_at(problem, np.array([log_noise]))
        slopes, curvatures = problem.likelihood.derivatives(design, mean, noise)
        normal = CellNormal.of(x, weights * curvatures, pulls / cells, free)
        gradient = x.T @ (weights * slopes) + prior / cells
        gradient = (gradient - (gradient * b).sum(axis=1, keepdims=True)) * free
        move = normal.times(gradient)
        variances = normal.variances()
        pulls[free] = stepped(pulls[free], ((prior - pulls * move) / cells - pulls)[free])
        b = close(stepped(cells, move) * free)

        held = variances * pulls / cells  # the prior's share of each cell's precision
        determined = free.sum() - len(b) - (held * (3 - 2 * held)).sum()  # from Laplace's determinant
        step, sd = noise_step(problem, x @ b + LEAST, log_noise, determined)
        log_noise += step
        if problem.learned:
            prior = _concentration(b, variances, free, problem.hyperparameters.concentration) * problem.prior
        if np.vdot(gradient, move) < _SETTLED_GAIN and abs(step) <= _SETTLED_NOISE * sd:
            noise = noise_at(problem, rng.normal(log_noise, sd, _DRAWS))
            return {"B": shares[:, None] * (b + normal.draw(rng, _DRAWS)), **noise}
    return None


def with_one_b(problem: Problem) -> tuple[Problem, Draws] | None:
    """Return a problem with one B that can read the draws, and the draws; or None without a mode."""
    if problem.design.is_partial:  # the approximation is that of a linear mean
        return None
    linear = problem.linear
    design = replace(linear.design.with_rows(terms=None, z=None), context=None)
    plain = _OneB(linear.on_rows(design), problem.family, problem.prior, problem.learned, problem.tuning)
    plain = replace(plain, hyperparameters=problem.hyperparameters)
    try:
        with np.errstate(all="ignore"):
            draws = _of_one_b(plain, np.random.default_rng(0))
    except np.linalg.LinAlgError:
        return None
    return None if draws is None else (plain, draws)


def where_b_varies(problem: Problem) -> tuple[Problem, Draws]:
    """Return a problem that can read the draws, and draws of the noise around the approximate means."""
    found = problem.normal_approximation
    log_noise = first_noise(problem)
    sd = 0.0
    for _ in range(_STEPS):
        step, sd = noise_step(problem, found.mean, log_noise, found.determined)
        log_noise += step
        if abs(step) <= _SETTLED_NOISE * sd:
            break
    design = problem.design.with_rows(index=pd.RangeIndex(problem.design.n_rows))
    reader = _Varying(
        problem.reference.on_rows(design),
        problem.family,
        problem.prior,
        tuning=problem.tuning,
        approximation=found,
        hyperparameters=problem.hyperparameters,
    )
    noise = noise_at(problem, np.random.default_rng(0).normal(log_noise, sd, _DRAWS))
    return reader, {"B": np.broadcast_to(found.b, (_DRAWS, *found.b.shape)), **noise}
