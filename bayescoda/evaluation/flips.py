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
from bayescoda.point import divergence
from bayescoda.point.constraints import Constraints
from bayescoda.point.quadratic import Programme, times
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Hypothesis:
    """The transition matrices ``fixed + embedding @ U``, for U within ``constraints``."""

    embedding: Array
    constraints: Constraints
    fixed: Array

    def fit(self, method: str, design: Design) -> Array:
        x = design.rows.x
        y = design.target
        weights = design.rows.weights
        reduced = x @ self.embedding
        known = x @ self.fixed
        if not self.constraints.free.any():
            return self.fixed
        if method == "scls":
            weighted = reduced.T * design.rows.row_weights
            unknown = Programme(weighted @ reduced, self.constraints).solve(weighted @ (y - known))
        else:
            unknown = divergence.minimise(reduced, y, weights, self.constraints, known)[0]
        return self.fixed + self.embedding @ unknown


def _quadratic_loss(method: str, design: Design, mean: Array, usual: Array) -> tuple[Array, Array]:
    """The weight of each squared residual, and the Hessian. ``usual`` is the average response."""
    x = design.rows.x
    weights = design.rows.row_weights[:, None]
    if method == "scls":
        return weights, design.moments.xx
    # At the null's fit itself, cells near zero have huge, skewed terms that no flip can match.
    weights = weights / (mean + np.maximum(usual, 1e-3))
    hessian = np.array([(x.T * column) @ x for column in weights.T])
    return weights, hessian + 1e-9 * hessian.max() * np.eye(x.shape[1])  # a stack must be positive definite


def _unshrunk(design: Design, fitted_parts: Array, residuals: Array) -> Array:
    """Fitting the null shrank the residuals, which would make the flips too tame.

    This multiplies each row or group by (I - its block of the hat matrix)^(-1/2): HC2 and CR2.
    Single rows take the free fit's leverage, which also guards against skew where few rows decide.
    """
    root = np.sqrt(design.rows.row_weights)[:, None]
    groups = design.rows.groups
    basis, singular, _ = np.linalg.svd(
        root * (design.rows.x if groups is None else fitted_parts), full_matrices=False
    )
    basis = basis[:, singular > 1e-9 * singular.max(initial=0)]
    if groups is None:
        return residuals / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), 0.05))
    residuals = root * residuals
    for rows in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
        axes, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
        stretch = 1 / np.sqrt(np.maximum(1 - lengths**2, 0.05)) - 1
        residuals[rows] += axes * stretch @ (axes.T @ residuals[rows])
    return residuals / root


def _flipped(
    gain: Callable[[Array], float], design: Design, residuals: Array, rng: np.random.Generator
) -> float:
    groups = design.rows.groups
    signs = rng.choice([-1.0, 1.0], design.n_rows if groups is None else groups.max() + 1)
    return gain((design.rows.x.T * (signs if groups is None else signs[groups])) @ residuals)


@dataclass(frozen=True)
class _Gain:
    """The gain of the free fit over the null's in a quadratic loss, as a function of X' residuals."""

    null: Hypothesis
    programmes: tuple[Programme, Programme]
    linear: tuple[Array, Array]
    offset: float

    def __call__(self, score: Array) -> float:
        null = self.programmes[0].minimum(self.linear[0] + self.null.embedding.T @ score)
        free = self.programmes[1].minimum(self.linear[1] + score)
        return 2 * (null + self.offset - float(np.vdot(self.null.fixed, score)) - free)


def flip_signs(method: str, design: Design, null: Hypothesis, resampler: Resampler) -> tuple[float, Array]:
    x = design.rows.x
    y = design.target
    embedding = null.embedding
    fitted = null.fit(method, design)
    residuals = y - x @ fitted
    weights, hessian = _quadratic_loss(method, design, x @ fitted, np.average(y, 0, design.rows.weights))
    programmes = (
        Programme(embedding.T @ hessian @ embedding, null.constraints),
        Programme(hessian, Constraints.of(design.layout)),
    )
    pull = times(hessian, fitted)
    fixed_pull = times(hessian, null.fixed)
    offset = float(np.vdot(null.fixed, fixed_pull / 2 - pull))
    gain = _Gain(null, programmes, (embedding.T @ (pull - fixed_pull), pull), offset)
    unshrunk = _unshrunk(design, (x @ embedding)[:, null.constraints.free.any(axis=1)], residuals)
    flipped = partial(_flipped, gain, design, weights * unshrunk)
    return gain(x.T @ (weights * residuals)), resampler.repeat(flipped)


def _gain_over(programme: Programme, linear: Array, null: float, score: Array) -> float:
    return 2 * (null - programme.minimum(linear + score))


def flip_differences(
    method: str, design: Design, columns: list[int], resampler: Resampler
) -> tuple[float, Array]:
    """Flip how some response parts differ from their mean. A shuffle would need equal spreads."""
    x = design.rows.x
    y = design.target
    level = y.copy()
    level[:, columns] = y[:, columns].mean(axis=1, keepdims=True)
    mean = x @ fit_equal_columns(method, design, columns)
    weights, hessian = _quadratic_loss(method, design, mean, np.average(level, 0, design.rows.weights))
    programme = Programme(hessian, Constraints.of(design.layout))
    linear = x.T @ (weights * level)
    gain = partial(_gain_over, programme, linear, programme.minimum(linear))
    differences = weights * (y - level)
    return gain(x.T @ differences), resampler.repeat(partial(_flipped, gain, design, differences))
