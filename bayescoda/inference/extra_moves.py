"""Metropolis moves in the directions that change no row's mean.

NUTS is slow in those directions, but along them the posterior is just the prior, so moves are cheap. Each
leaves the posterior invariant, and so can be applied to the finished draws, to all of them at once. Draws
may be shaped by chain, and keep their shape.
"""

from itertools import combinations

import numpy as np

from bayescoda.mean import Draws
from bayescoda.mean.varying import tilt_basis
from bayescoda.model.problem import Problem
from bayescoda.point.constraints import open_columns
from bayescoda.simplex.arrays import Array

_RIDGE_SWEEPS = 12
_RECENTRING_SWEEPS = 4
_LARGEST_SHIFT = 30  # of a cell's logarithm; a larger one is refused


def apply(problem: Problem, posterior: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
    """Return the draws after the moves that hold for this model, if any do."""
    if problem.varies:  # tilts bend the ridge between predictors
        return posterior if problem.estimates_yields else recentre(problem, posterior, rng)
    if problem.design.has_offers:  # and so does closing B's rows
        return posterior
    return move_along_ridge(problem, posterior, rng) if problem.estimates_mixture else posterior


def _accepted(log_ratio: Array, rng: np.random.Generator) -> Array:
    """Return whether each proposal passes Metropolis's test."""
    return rng.standard_exponential(len(log_ratio)) > -log_ratio


def move_along_ridge(
    problem: Problem, posterior: dict[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    """Return the draws with B and a moved along the ridge that several predictors leave.

    C stacks a_m B^m, one block of rows for each predictor. Moving one amount, in one column, from every row
    of one block to every row of another changes no mean.
    """
    constraints = problem.constraints
    prior = problem.prior_in(posterior)
    transition = problem.transitions(posterior).reshape(-1, *problem.prior.shape)
    weights = constraints.mixture(transition)
    blocks = [np.flatnonzero(constraints.block_of_row == m) for m in range(weights.shape[1])]
    # In C the prior is prod(C ** (prior - 1)) times a_m to minus this power, the Jacobian included.
    of_rows = [(prior[..., rows, :].sum(axis=-1) - 1).sum(axis=-1) for rows in blocks]
    powers = [power - (own - 1) for power, own in zip(of_rows, problem.mixture_prior, strict=True)]

    def move(taker: int, giver: int, column: int) -> None:
        taker_least = transition[:, blocks[taker], column].min(axis=1)
        giver_least = transition[:, blocks[giver], column].min(axis=1)
        # Uniform over the whole segment, which is the same from every point on it.
        shift = rng.uniform(-taker_least, giver_least)
        log_ratio = np.zeros(len(weights))
        with np.errstate(divide="ignore", invalid="ignore"):
            for m, change in ((taker, shift), (giver, -shift)):
                log_ratio -= powers[m] * np.log1p(change / weights[:, m])
                exponents = prior[..., blocks[m], column] - 1
                if exponents.any():
                    growth = np.log1p(change[:, None] / transition[:, blocks[m], column])
                    log_ratio += (growth * exponents).sum(axis=1)
        shift *= np.isfinite(log_ratio) & _accepted(log_ratio, rng)
        for m, change in ((taker, shift), (giver, -shift)):
            transition[:, blocks[m], column] += change[:, None]
            weights[:, m] += change

    is_open = open_columns(constraints)
    for _ in range(_RIDGE_SWEEPS):
        for taker, giver in combinations(range(len(blocks)), 2):
            for column in np.flatnonzero(is_open[taker] & is_open[giver]):
                move(taker, giver, int(column))
    moved = {"B": constraints.coefficients(transition), "a": weights}
    return posterior | {name: values.reshape(posterior[name].shape) for name, values in moved.items()}


def _shift_common(
    b: Array, prior: Array, effects: Array, precision: Array, to_effects: Array, rng: np.random.Generator
) -> Array:
    """Trade each cell of the common B against the same cell of the tilts of all a factor's levels.

    ``b``, (draws, x parts, y parts), is changed in place. ``effects`` is the levels' mean effect, and
    ``precision`` that mean's under the prior; both are (draws, effects). ``to_effects`` is (cells, effects).
    Return what to take from each level's effects.
    """
    moved = np.zeros(effects.shape)
    for (j, k), direction in zip(np.ndindex(b.shape[1:]), to_effects, strict=True):
        # The proposal is the effects' own conditional, so only the Dirichlet prior can refuse it.
        shift_precision = precision @ direction**2
        shift_mean = (precision * (effects - moved)) @ direction / shift_precision
        shift = shift_mean + rng.standard_normal(len(b)) / np.sqrt(shift_precision)
        row_growth = np.log1p(b[:, j, k] * np.expm1(np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)))
        log_ratio = prior[..., j, k] * shift - prior[..., j, :].sum(axis=-1) * row_growth
        shift *= _accepted(log_ratio, rng) & (np.abs(shift) < _LARGEST_SHIFT)
        b[:, j, k] *= np.exp(shift)
        b[:, j] /= b[:, j].sum(axis=1, keepdims=True)
        moved += shift[:, None] * direction
    return moved


def _redraw_scales(
    scales: Array, limits: Array, squares: Array, counts: Array, rng: np.random.Generator
) -> Array:
    """Return new scales, (draws, kinds), given the sum of squares and the number of each kind's effects.

    The proposal is the conditional under a prior of 1 / scale, so the true prior decides the rest.
    A kind without effects, as where B has one row, proposes zero, and so keeps its scale.
    """
    proposed = np.sqrt(squares / rng.chisquare(np.maximum(counts, 1), squares.shape))
    before = scales * (limits - scales)
    after = proposed * (limits - proposed)
    return np.where(rng.random(scales.shape) * before < after, proposed, scales)


def recentre(problem: Problem, draws: Draws, rng: np.random.Generator) -> dict[str, Array]:
    """Return the draws of a B that varies, after two moves that change no row's own B.

    One trades the common B against a factor's tilts. The other redraws the scales given the tilts. NUTS makes
    both slowly where the tilts are large.
    """
    context = problem.design.context
    assert context is not None
    shape = problem.prior.shape
    basis, kind = tilt_basis(shape)
    to_effects = np.linalg.pinv(basis)
    by_kind = np.eye(2)[kind]
    prior = problem.prior_in(draws)
    limits = problem.mean.scale_limits.reshape(-1, 2)
    b = draws["B"].reshape(-1, *shape).copy()
    tilts = draws["tilt"].reshape(len(b), -1, len(to_effects)).copy()
    scales = draws["scale"].reshape(len(b), -1, 2).copy()
    for source in range(len(context.scaled_sources)):
        is_factor = len(context.numeric_sources) <= source < len(context.sources)
        terms = np.flatnonzero(context.source_of_term == source)
        counts = len(terms) * by_kind.sum(axis=0)
        own_tilts = tilts[:, terms[0] : terms[-1] + 1]  # a view
        effects = own_tilts @ to_effects
        mean = effects.mean(axis=1)
        squares_within = (effects.var(axis=1) * len(terms)) @ by_kind
        moved = np.zeros(mean.shape)
        for _ in range(_RECENTRING_SWEEPS):
            if is_factor and problem.evidence is None:  # this move knows only a Dirichlet prior
                precision = len(terms) / scales[:, source, kind] ** 2
                moved += _shift_common(b, prior, mean - moved, precision, to_effects, rng)
            squares = squares_within + len(terms) * (mean - moved) ** 2 @ by_kind
            scales[:, source] = _redraw_scales(scales[:, source], limits[source], squares, counts, rng)
        own_tilts -= (moved @ basis)[:, None]
    changed = {"B": b, "tilt": tilts, "scale": scales}
    return {**draws} | {name: values.reshape(draws[name].shape) for name, values in changed.items()}
