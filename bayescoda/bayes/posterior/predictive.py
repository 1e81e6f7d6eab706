"""Quantities with a value for every draw and row. They are large, so they are made in pieces."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from bayescoda import limits
from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.bayes.model.problem import Problem
from bayescoda.data.context import Cases
from bayescoda.data.weighting import copies_of
from bayescoda.errors import InputError
from bayescoda.simplex.arrays import Array, close, interval, spaced

_PIECE = 2_000_000


def subset(draws: Draws, chosen: Any) -> dict[str, Array]:
    return {name: values[chosen] for name, values in draws.items()}


def thin(draws: Draws, most: int) -> dict[str, Array]:
    """At most ``most`` draws, evenly spread over the chains."""
    return subset(draws, spaced(len(draws["B"]), most))


def _pieces(problem: Problem, draws: Draws) -> Iterator[tuple[Array, Draws]]:
    cases = problem.design.rows.cases
    size = max(_PIECE // (len(cases.x) * problem.prior.shape[1]), 1)
    for start in range(0, len(draws["B"]), size):
        piece = subset(draws, slice(start, start + size))
        yield problem.means(piece, cases), piece


def log_likelihood(problem: Problem, draws: Draws) -> Array:
    """Each row's weighted log-likelihood: (draws, rows)."""
    problem = problem.fetched
    design, likelihood = problem.design, problem.likelihood
    limits.check_drawn(
        "The log-likelihood", len(draws["B"]) * design.n_rows, "Use bc.cross_validate instead."
    )
    values = np.concatenate(
        [likelihood.pointwise(design, problem.log_limit, *each) for each in _pieces(problem, draws)]
    )
    y, power = design.rows.y, design.layout.power
    if power != 1 and y.all():  # the density of the shares themselves, so that powers can be compared
        values += (y.shape[1] - 1) * np.log(abs(power)) + np.log(design.target / y).sum(axis=1)
    return values * design.rows.row_weights


def replicate(problem: Problem, draws: Draws, seed: Any) -> Array:
    """New responses at the fitted rows, on the modelled scale: (draws, rows, parts)."""
    rows, likelihood, rng = problem.design.rows, problem.likelihood, np.random.default_rng(seed)
    limits.check_drawn("The predictive draws", len(draws["B"]) * rows.y.size, "Use predict_interval instead.")
    shares = np.concatenate(
        [likelihood.simulate(rng, *each, rows.totals) for each in _pieces(problem, draws)]
    )
    return np.rint(shares * rows.totals[:, None]).astype(np.int64) if likelihood.counts else shares


def read_totals(problem: Problem, totals: Any, size: int, fitted_rows: bool) -> Array:
    """How many are counted in each new row. It matters only to fits of counts."""
    if not problem.likelihood.uses_totals(problem.design):
        if totals is not None:
            raise InputError("totals: applies only to the count likelihood, and to a robust fit of counts.")
        return np.ones(size)
    if totals is None:
        known = problem.design.at_hand.rows.totals
        return known if fitted_rows else np.full(size, np.rint(np.median(known)))
    values = np.asarray(totals)
    if (
        values.shape not in ((), (size,))
        or values.dtype.kind not in "iuf"
        or not ((values >= 1) & (values % 1 == 0)).all()
    ):
        raise InputError(f"totals: needs one whole number, 1 or more, or one for each of the {size} rows.")
    return np.broadcast_to(values.astype(float), size)


def observe(problem: Problem, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
    """New responses as compositions. Gaussian noise can leave the simplex, and is clipped back."""
    shares = problem.likelihood.simulate(rng, mean, draws, totals)
    return problem.design.layout.to_shares(close(np.maximum(shares, 0.0)))


def by_rows(problem: Problem, draws: Draws, cases: Cases) -> Iterator[tuple[slice, Array]]:
    """A few rows at a time, with their means: (draws, rows, parts)."""
    size = max(_PIECE // (len(draws["B"]) * problem.prior.shape[1]), 1)
    for start in range(0, len(cases.x), size):
        rows = slice(start, start + size)
        yield rows, problem.means(draws, cases.take(rows))


def predictive_interval(
    problem: Problem, draws: Draws, cases: Cases, totals: Array, ci_prob: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    bounds = [
        interval(observe(problem, rng, mean, draws, totals[rows]), ci_prob)
        for rows, mean in by_rows(problem, draws, cases)
    ]
    return np.vstack([lower for lower, _ in bounds]), np.vstack([upper for _, upper in bounds])


def left_out(problem: Problem, draws: Draws) -> Array:
    """Each row's prediction with its own pull undone, by truncated importance sampling (Ionides, 2008)."""
    problem = problem.fetched
    draws, design = thin(draws, 1000), problem.design
    size, predicted = max(2000 // design.layout.shape[1], 1), []
    for start in range(0, design.n_rows, size):
        chosen = np.arange(start, min(start + size, design.n_rows))
        piece = design.take(chosen)
        mean = problem.means(draws, piece.rows.cases)
        log_limit = None if problem.log_limit is None else problem.log_limit[chosen]
        pull = problem.likelihood.pointwise(piece, log_limit, mean, draws) * piece.rows.row_weights
        weights = np.minimum(softmax(-pull / copies_of(piece), axis=0), len(mean) ** -0.5)
        predicted.append(
            np.einsum("di,dik->ik", weights / weights.sum(axis=0), design.layout.to_shares(mean))
        )
    return np.vstack(predicted)
