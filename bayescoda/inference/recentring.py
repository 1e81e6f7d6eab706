"""Moves that change no row's own B, and so need only the prior.

One trades a cell of the common B against the same cell of all a factor's tilts. The other redraws the scales
given the tilts. NUTS makes both slowly where the tilts are large. Each leaves the posterior invariant, and
so can be applied to the finished draws.
"""

import numpy as np

from bayescoda.mean.varying import tilt_basis
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

_SWEEPS = 4


def _shift_common(
    b: Array, prior: Array, effects: Array, precision: Array, to_effects: Array, rng: np.random.Generator
) -> Array:
    """Change ``b`` in place, and return what to take from each level's effects, whose mean is ``effects``."""
    moved = np.zeros(effects.shape)
    for (j, k), direction in zip(np.ndindex(b.shape[1:]), to_effects, strict=True):
        # The proposal is the effects' own conditional, so only the Dirichlet prior can refuse it.
        strength = precision @ direction**2
        shift = (precision * (effects - moved)) @ direction / strength + rng.standard_normal(
            len(b)
        ) / np.sqrt(strength)
        growth = np.log1p(b[:, j, k] * np.expm1(np.clip(shift, -30, 30)))
        log_ratio = prior[..., j, k] * shift - prior[..., j, :].sum(axis=-1) * growth
        accepted = (rng.standard_exponential(len(b)) > -log_ratio) & (np.abs(shift) < 30)
        b[:, j, k] *= np.exp(shift * accepted)
        b[:, j] /= b[:, j].sum(axis=1, keepdims=True)
        moved += (shift * accepted)[:, None] * direction
    return moved


def _redraw_scales(
    scales: Array, limits: Array, squares: Array, counts: Array, rng: np.random.Generator
) -> Array:
    """The proposal is the conditional under a prior of 1 / scale, so the true prior decides the rest."""
    proposed = np.sqrt(squares / rng.chisquare(counts, squares.shape))
    before, after = (each * (limits - each) for each in (scales, proposed))
    return np.where(rng.random(scales.shape) * before < after, proposed, scales)


def recentre(problem: Problem, draws: Draws, rng: np.random.Generator) -> dict[str, Array]:
    """``draws`` may be shaped by chain."""
    context = problem.design.context
    shape = problem.prior.shape
    assert context is not None
    (basis, kind) = tilt_basis(shape)
    prior = problem.prior_in(draws)
    b = draws["B"].reshape(-1, *shape).copy()
    to_effects = np.linalg.pinv(basis)
    tilts = draws["tilt"].reshape(len(b), -1, len(to_effects)).copy()
    scales = draws["scale"].reshape(len(b), -1, 2).copy()
    by_kind = np.eye(2)[kind]
    for source in range(len(context.scaled_sources)):
        terms = np.flatnonzero(context.source_of_term == source)
        own = tilts[:, terms[0] : terms[-1] + 1]
        effects = own @ to_effects
        mean = effects.mean(axis=1)
        within = (effects.var(axis=1) * len(terms)) @ by_kind
        moved = np.zeros(mean.shape)
        for _ in range(_SWEEPS):
            if len(context.covariates) <= source < len(context.sources):  # a factor
                precision = len(terms) / scales[:, source, kind] ** 2
                moved += _shift_common(b, prior, mean - moved, precision, to_effects, rng)
            squares = within + len(terms) * (mean - moved) ** 2 @ by_kind
            scales[:, source] = _redraw_scales(
                scales[:, source],
                problem.mean.scale_limits.reshape(-1, 2)[source],
                squares,
                len(terms) * by_kind.sum(axis=0),
                rng,
            )
        own -= (moved @ basis)[:, None]
    changed = {"B": b, "tilt": tilts, "scale": scales}
    return {**draws} | {name: values.reshape(draws[name].shape) for name, values in changed.items()}
