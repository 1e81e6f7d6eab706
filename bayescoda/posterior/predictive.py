"""Quantities with a value for every draw and row. They are large, so they are made in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing
from bayescoda.data.context import Cases
from bayescoda.inference.importance import HEAVY_TAIL, loo, pareto_k
from bayescoda.mean import Draws
from bayescoda.mean.varying import VARYING_DRAWS
from bayescoda.model.problem import Problem
from bayescoda.posterior import quasi
from bayescoda.simplex.arrays import Array, close, spaced
from bayescoda.simplex.wholes import is_whole

_CHUNK_VALUES = 2_000_000
_LOO_DRAWS = 1000
_STANDS_OUT = 20  # times the mean weight: where none does, the shape of their tail is noise


def subset(draws: Draws, chosen: slice | Array) -> dict[str, Array]:
    """Return the draws at these positions."""
    return {name: values[chosen] for name, values in draws.items()}


def thin(draws: Draws, most: int) -> dict[str, Array]:
    """Return at most ``most`` draws, evenly spread over the chains."""
    return subset(draws, spaced(len(draws["B"]), most))


def means_by_chunk(problem: Problem, draws: Draws) -> Iterator[tuple[Array, Draws]]:
    """Yield the fitted rows' means for a few draws at a time, beside those draws."""
    cases = problem.design.rows.cases
    size = max(_CHUNK_VALUES // (len(cases.x) * problem.prior.shape[1]), 1)
    for start in range(0, len(draws["B"]), size):
        chunk = subset(draws, slice(start, start + size))
        yield problem.means(chunk, cases), chunk


def log_likelihood(problem: Problem, draws: Draws) -> Array:
    """Return each row's weighted log-likelihood: (draws, rows).

    A robust fit has none. It gets values on which PSIS-LOO gives the score that ``quasi`` defines. They hold
    a constant for each row that is found from ``draws``, so those must be a sample of the whole posterior.
    """
    design = problem.design
    likelihood = problem.likelihood
    limits.check_drawn(
        "The log-likelihood", len(draws["B"]) * design.n_rows, "Use bc.cross_validate instead."
    )
    if not likelihood.has_density:
        return _quasi_log_likelihood(problem, draws)
    values = np.concatenate([likelihood.pointwise(design, *each) for each in means_by_chunk(problem, draws)])
    y = design.rows.y
    power = design.layout.power
    if power != 1 and y.all():  # the density of the shares themselves, so that powers can be compared
        values += (y.shape[1] - 1) * np.log(abs(power)) + np.log(design.target / y).sum(axis=1)
    return values * design.rows.row_weights


def total_log_likelihood(problem: Problem, draws: Draws) -> Array:
    """Return the log-likelihood that was sampled, (draws,), up to a constant."""
    design = problem.design
    chunks = means_by_chunk(problem, draws)
    return np.concatenate(
        [quasi.as_sampled(problem, design, *each) @ design.rows.row_weights for each in chunks]
    )


def _quasi_log_likelihood(problem: Problem, draws: Draws) -> Array:
    """Return each row's pull on a robust fit, (draws, rows), with two additions that ArviZ needs.

    The rows share what their sum lacks of the sampled density, so that power-scaling is right. Then each gets
    the constant that makes its PSIS-LOO its score. A constant changes no importance weight.
    """
    design = problem.design
    weights = design.rows.row_weights
    values = np.concatenate([quasi.pulls(problem, design, *each) for each in means_by_chunk(problem, draws)])
    lacking = total_log_likelihood(problem, draws) - values @ weights
    values += lacking[:, None] / weights.sum()
    values *= design.weight_of_one
    on_own_scale, _ = loo(values, efficiency=1)
    values += quasi.scores(design, left_out(problem, draws).shares) - on_own_scale
    return values * np.maximum(design.frequencies, 1)


def replicate(problem: Problem, draws: Draws, seed: int | Sequence[int]) -> Array:
    """Draw new responses at the fitted rows, on the modelled scale: (draws, rows, parts)."""
    rows = problem.design.rows
    likelihood = problem.likelihood
    rng = np.random.default_rng(seed)
    limits.check_drawn("The predictive draws", len(draws["B"]) * rows.y.size, "Use predict_interval instead.")
    shares = np.concatenate(
        [likelihood.simulate(rng, *each, rows.totals) for each in means_by_chunk(problem, draws)]
    )
    return np.rint(shares * rows.totals[:, None]).astype(np.int64) if likelihood.counts else shares


def totals_of(problem: Problem, cases: Cases, fitted_rows: bool = False) -> Array:
    """Return how many are counted in each new row, which matters only to fits of counts."""
    design = problem.design
    totals = cases.totals
    if not problem.likelihood.uses_totals(design):
        if totals is not None:
            raise InputError("totals: applies only to the count likelihood, and to a robust fit of counts.")
        return np.ones(len(cases.index))
    if totals is None:
        return design.rows.totals if fitted_rows else np.full(len(cases.index), np.rint(design.typical_total))
    if (wrong := ~(np.isfinite(totals) & (totals >= 1) & is_whole(totals))).any():
        raise InputError(
            f"totals: needs a whole number, 1 or more, and has none for {listing(cases.index[wrong], 5)}."
        )
    return totals


def observe(problem: Problem, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
    """Draw new responses as compositions. Gaussian noise can leave the simplex, and is clipped back.

    A part whose mean is zero, such as one that is not on offer, stays zero.
    """
    shares = problem.likelihood.simulate(rng, mean, draws, totals)
    return problem.design.layout.to_shares(close(np.maximum(shares, 0.0) * (mean > 0)))


def rows_at_a_time(problem: Problem, n_draws: int, cases: Cases) -> int:
    """Return how many rows fit in a chunk. An unseen group needs a whole B for every draw."""
    if cases.unseen:
        return max(_CHUNK_VALUES // (max(n_draws, VARYING_DRAWS) * problem.prior.size), 1)
    return max(_CHUNK_VALUES // (n_draws * problem.prior.shape[1]), 1)


@dataclass(frozen=True)
class LeftOut:
    """Leave-one-out predictions of the fitted rows."""

    shares: Array  # each row's prediction by a fit without it
    unreliable: Array  # whether that rests on too few of the draws


def _alone_in_group(problem: Problem) -> Array:
    """Return, for each row and factor, whether leaving out one observation leaves its group unseen."""
    design = problem.design
    terms = np.empty((len(design.rows.y), 0), dtype=int) if design.rows.terms is None else design.rows.terms
    sizes = [np.bincount(each, np.maximum(design.frequencies, 1))[each] for each in terms.T]
    return np.array(sizes).T.reshape(terms.shape) <= 1


def _as_unseen(problem: Problem, draws: Draws, cases: Cases, alone: Array) -> Array:
    """Return the means with a tilt from the population in the place of each group that is ``alone``."""
    context = problem.design.context
    assert context is not None and cases.terms is not None
    terms = cases.terms.copy()
    rows, factors = np.nonzero(alone)
    unseen = tuple((int(f), str(term)) for f, term in zip(factors, terms[rows, factors], strict=True))
    terms[rows, factors] = len(context.source_of_term) + np.arange(len(rows))
    cases = replace(cases, terms=terms, unseen=unseen)
    return problem.means(problem.mean.with_unseen(draws, cases, seed=0), cases)


@np.errstate(all="ignore")
def _heavy_tailed(weights: Array) -> Array:
    """Return, for each column of normalised importance weights, whether its Pareto k is too large."""
    suspects = np.flatnonzero(weights.max(axis=0) * len(weights) > _STANDS_OUT)
    heavy = np.zeros(weights.shape[1], dtype=bool)
    heavy[suspects] = [not pareto_k(np.log(weights[:, k] + 1e-300)) <= HEAVY_TAIL for k in suspects]
    return heavy


def left_out(problem: Problem, draws: Draws) -> LeftOut:
    """Predict each row with its own pull undone, by truncated importance sampling (Ionides, 2008).

    No weights could undo the tilt of a group that has only that row, so it is drawn afresh instead.
    """
    draws = thin(draws, _LOO_DRAWS)
    design = problem.design
    alone = _alone_in_group(problem)
    values_per_row = problem.prior.size if alone.any() else design.layout.shape[1]
    size = max(_CHUNK_VALUES // (_LOO_DRAWS * values_per_row), 1)
    predicted = []
    unreliable = []
    for start in range(0, design.n_rows, size):
        chosen = np.arange(start, min(start + size, design.n_rows))
        chunk = design.take(chosen)
        lone = alone[chosen].any(axis=1)
        mean = problem.means(draws, chunk.rows.cases)
        weights = softmax(-quasi.pulls(problem, chunk, mean, draws) * chunk.weight_of_one, axis=0)
        if lone.any():
            mean = _as_unseen(problem, draws, chunk.rows.cases, alone[chosen])
            weights[:, lone] = 1 / len(mean)
        unreliable.append(_heavy_tailed(weights))
        weights = np.minimum(weights, len(mean) ** -0.5)
        weights /= weights.sum(axis=0)
        predicted.append(np.einsum("di,dik->ik", weights, design.layout.to_shares(mean)))
    return LeftOut(np.vstack(predicted), np.concatenate(unreliable))
