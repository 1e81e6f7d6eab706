"""Tests that flip the signs of the null's residuals, a row or a whole group at a time.

A flipped response can be negative, where the KLD is undefined. For TFLR the loss is therefore its
quadratic form, sum((y - mu)^2 / (2 m)), for the data and the flips alike. Here m lies halfway
between the null's fit and the average response.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayescoda.data.design import Design
from bayescoda.evaluation.parallel import Resampler
from bayescoda.evaluation.permutations import fit_equal_columns
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.point.quadratic import Programme, times
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import span, unshrunk

_LEAST_USUAL_SHARE = 1e-3  # keeps the weights of a part that is nearly always zero finite
_JITTER = 1e-9  # of the largest curvature: a stack of Hessians must be positive definite


def cell_weights(method: Method, mean: Array, usual: Array) -> Array:
    """Return the weight of each squared residual in the method's loss: (rows, parts or 1).

    ``mean`` is the null's fit, (rows, parts), and ``usual`` is the average response, (parts,).
    """
    if method.is_quadratic:
        return np.ones((len(mean), 1))
    # At the null's fit itself, cells near zero have huge, skewed terms that no flip can match.
    return method.cell_weights((mean + np.maximum(usual, _LEAST_USUAL_SHARE)) / 2)


def hessians(x: Array, weights: Array) -> Array:
    """Return X'WX for each column of ``weights``: (columns, predictor parts, predictor parts)."""
    stack = np.array([(x.T * column) @ x for column in weights.T])
    return stack + _JITTER * stack.max() * np.eye(x.shape[1])


def _quadratic_loss(method: Method, design: Design, mean: Array, usual: Array) -> tuple[Array, Array]:
    """Return the ``cell_weights`` times the rows' own, and the Hessian of the weighted sum in C."""
    x = design.rows.x
    weights = design.rows.row_weights[:, None] * cell_weights(method, mean, usual)
    if method.is_quadratic:
        return weights, design.moments.xx
    return weights, hessians(x, weights)


def _unshrunk_rows(design: Design, fitted_parts: Array, residuals: Array) -> Array:
    """Return the null's residuals ``unshrunk``.

    Single rows take the free fit's leverage, which also guards against skew where few rows decide.
    """
    root = np.sqrt(design.rows.row_weights)[:, None]
    groups = design.rows.groups
    predictors = design.rows.x if groups is None else fitted_parts
    return unshrunk(span(root * predictors), root * residuals, groups) / root


def random_signs(rng: np.random.Generator, n_rows: int, groups: Array | None) -> Array:
    """Draw a sign for each row. The rows of a group share theirs."""
    signs = rng.choice([-1.0, 1.0], n_rows if groups is None else groups.max() + 1)
    return signs if groups is None else signs[groups]


def _flipped(
    gain: Callable[[Array], float], design: Design, residuals: Array, rng: np.random.Generator
) -> float:
    """Return the statistic after giving the residuals of each row, or group, a random sign."""
    return gain((design.rows.x.T * random_signs(rng, design.n_rows, design.rows.groups)) @ residuals)


@dataclass(frozen=True)
class _Gain:
    """The gain of the free fit over the null's in a quadratic loss, as a function of X' residuals."""

    null: Hypothesis
    null_programme: Programme
    null_linear: Array  # the linear term of each programme where the residuals are zero
    free_programme: Programme
    free_linear: Array
    offset: float  # what the null's fixed cells add to its loss

    def __call__(self, score: Array) -> float:
        null = self.null_programme.minimum(self.null_linear + self.null.embedding.T @ score)
        free = self.free_programme.minimum(self.free_linear + score)
        return 2 * (null + self.offset - float(np.vdot(self.null.fixed, score)) - free)


def flip_signs(method: Method, design: Design, null: Hypothesis, resampler: Resampler) -> tuple[float, Array]:
    """Test ``null``. Return the observed statistic, and its value under each flip of the residuals."""
    x = design.rows.x
    y = design.target
    embedding = null.embedding
    fitted = null.fit(method, design)
    mean = x @ fitted
    residuals = y - mean
    weights, hessian = _quadratic_loss(method, design, mean, design.mean(y))
    pull = times(hessian, fitted)
    fixed_pull = times(hessian, null.fixed)
    gain = _Gain(
        null=null,
        null_programme=Programme(embedding.T @ hessian @ embedding, null.constraints),
        null_linear=embedding.T @ (pull - fixed_pull),
        free_programme=Programme(hessian, Constraints.of(design.layout)),
        free_linear=pull,
        offset=float(np.vdot(null.fixed, fixed_pull / 2 - pull)),
    )
    fitted_parts = (x @ embedding)[:, null.constraints.free.any(axis=1)]
    flipped = partial(_flipped, gain, design, weights * _unshrunk_rows(design, fitted_parts, residuals))
    return gain(x.T @ (weights * residuals)), resampler.repeat(flipped)


def _gain_over(programme: Programme, linear: Array, null: float, score: Array) -> float:
    """Return how far a quadratic loss falls below the ``null``'s when X' residuals is ``score``."""
    return 2 * (null - programme.minimum(linear + score))


def flip_differences(
    method: Method, design: Design, columns: list[int], resampler: Resampler
) -> tuple[float, Array]:
    """Test that some columns of B are equal. Return the statistic, and its value under each flip.

    What is flipped is how those response parts differ from their mean. A shuffle would need equal spreads.
    """
    x = design.rows.x
    y = design.target
    level = y.copy()
    level[:, columns] = y[:, columns].mean(axis=1, keepdims=True)
    mean = x @ fit_equal_columns(method, design, columns)
    weights, hessian = _quadratic_loss(method, design, mean, design.mean(level))
    programme = Programme(hessian, Constraints.of(design.layout))
    linear = x.T @ (weights * level)
    gain = partial(_gain_over, programme, linear, programme.minimum(linear))
    differences = weights * (y - level)
    return gain(x.T @ differences), resampler.repeat(partial(_flipped, gain, design, differences))
