"""What stands in for the log-likelihood of a robust fit, which has only a loss.

Importance weights need the density that was sampled (see ``likelihoods.robust``), and each row's part in it.
Those are on the scale of the fit's own dispersion, on which a bad fit does about as well as a good one.

So the leave-one-out score is the extended quasi-likelihood of the left-out predictions. With d_i the KLD of
row i from its prediction by a fit without it, D the mean of those, and K the number of parts of y, a row has

    -(K - 1) / 2 * (log D + d_i / D - 1).

The sum is -n (K - 1) / 2 * log D, so fits of the same rows rank as their mean left-out KLD does. Its
differences are roughly on the scale of an elpd's, but it is no density.
"""

import numpy as np
from scipy.special import rel_entr

from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.mean.partial import free_values, mean_at
from bayescoda.model.likelihoods.base import TINY
from bayescoda.model.problem import Problem
from bayescoda.model.sandwich import is_categorical, size_weights
from bayescoda.point.yields.mean import pull_back, same_predictor
from bayescoda.simplex.arrays import Array, weigh


def _has_axes(problem: Problem) -> bool:
    """Whether the inverse dispersion differs by direction. If not, ``pointwise`` is what was sampled."""
    return len(problem.tuning.get("worths", ())) > 0


def _steps(problem: Problem, draws: Draws) -> Array:
    """Return each draw less the anchor, flat. Estimated log yields stand beside C as one more column."""
    points = problem.transitions(draws)
    if problem.estimates_yields:
        points = np.dstack([points, np.log(draws["yields"])])
    return (points - problem.tuning["anchor"]).reshape(len(points), -1)


def _terms(problem: Problem, design: Design, mean: Array, steps: Array, scaled_steps: Array) -> Array:
    """Return each row's quasi-likelihood, expanded about the anchor: (draws, rows).

    Its linear term is taken along ``scaled_steps``, and the rest has the inverse dispersion along ``steps``.
    """
    tuning = problem.tuning
    anchor = tuning["anchor"]
    blocks = design.layout.block_of_row
    parts = design.layout.shape[1]
    x = design.rows.x
    shares = weigh(x, anchor[:, -1], blocks) if problem.estimates_yields else problem.mean.weighed(x)
    at_anchor = mean_at(design.with_rows(x=shares), anchor[:, :parts]) + TINY
    gains = np.einsum("dik,ik->di", np.log((mean + TINY) / at_anchor), design.target)

    squares = (steps @ tuning["axes"].T) ** 2 + TINY
    inverse_dispersion = (squares @ tuning["worths"] / squares.sum(axis=1))[:, None]
    sizes = size_weights(design.rows.totals, float(tuning["correlation"]))
    if design.is_partial:  # their likelihood has no linear term
        return sizes * inverse_dispersion * gains
    extra = (scaled_steps - inverse_dispersion * steps).reshape(-1, *anchor.shape)  # what the gains lack
    by_mean = design.target / at_anchor
    linear = np.einsum("dik,ik->di", shares @ extra[..., :parts], by_mean)
    if problem.estimates_yields:
        linear += extra[..., -1] @ pull_back(shares, anchor[:, :parts], by_mean, same_predictor(blocks)).T
    return sizes * (inverse_dispersion * gains + linear)


def as_sampled(problem: Problem, design: Design, mean: Array, draws: Draws) -> Array:
    """Return unweighted terms, (draws, rows), whose weighted sum is the sampled log-likelihood.

    That holds up to a constant, and for every likelihood.
    ``mean`` is shaped (draws, rows, parts), for the rows of ``design``.
    """
    if not _has_axes(problem):
        return problem.likelihood.pointwise(design, mean, draws)
    steps = _steps(problem, draws)
    return _terms(problem, design, mean, steps, problem.tuning["worth"] * steps)


def pulls(problem: Problem, design: Design, mean: Array, draws: Draws) -> Array:
    """Do as ``as_sampled``, but return what the log density would lose without each row.

    A row moves the anchor by its slope over the curvature. For importance weights to undo that, its slope
    along each axis must have that axis's inverse dispersion, as the curvature has.
    """
    if not _has_axes(problem):
        return problem.likelihood.pointwise(design, mean, draws)
    steps = _steps(problem, draws)
    axes = problem.tuning["axes"]
    scaled_steps = (steps @ axes.T * problem.tuning["worths"]) @ np.linalg.pinv(axes).T
    return _terms(problem, design, mean, steps, scaled_steps)


def scores(design: Design, predicted: Array) -> Array:
    """Return the score of one observation of each row, given the shares predicted without it."""
    divergences = rel_entr(design.rows.y, predicted + TINY).sum(axis=1)
    if is_categorical(design):  # a label has no dispersion to estimate
        return -divergences * design.weight_of_one
    typical = design.mean(divergences)
    return -free_values(design) / 2 * (np.log(typical) + divergences / typical - 1) * design.weight_of_one
