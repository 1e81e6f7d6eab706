"""The resampling schemes behind the tests. Each gives the observed statistic and its null distribution.

Every statistic is loss(null) - loss(free), so large values speak against the null.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescoda import limits
from bayescoda.data.design import Design
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point import divergence
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import METHODS
from bayescoda.point.quadratic import Programme
from bayescoda.point.structured import times
from bayescoda.simplex.arrays import Array


def minimum_loss(method: str, design: Design, constraints: Constraints) -> float:
    return METHODS[method].loss(design, METHODS[method].solve(design, constraints)[0])


def canonical(design: Design) -> Design:
    return design.take(canonical_order(design))


def canonical_order(design: Design) -> Array:
    """An order of the rows that their own order, their scale and the order of parts do not affect.

    A seed then gives one p-value, however the table was sorted.
    """
    y, x = design.rows.y, design.rows.x
    # Sums of powers are symmetric in the parts. The second key separates rows such as indicators.
    key = np.einsum("ij,ij->i", y, y) + np.pi * np.einsum("ij,ij->i", x, x)
    key += np.sqrt(2) * (y @ y.mean(axis=0)) + np.e * (x @ x.mean(axis=0))
    return np.argsort(key.round(11), kind="stable")


def _crossed_products(x: Array, y: Array, count: int, rng: np.random.Generator) -> Array:
    """X'Y under ``count`` random pairings of the rows.

    Each of a few shuffles of X meets each of a few shuffles of Y in one matrix product, which is far
    cheaper than a shuffle a pairing. The pairings are uniform, pairwise independent, and exchangeable
    with the observed one (no shuffle of either), so the p-value stays exact and as precise.
    """
    limits.check_drawn("The permutations", count * x.shape[1] * y.shape[1], "Use fewer resamples.")
    across = int(np.ceil(np.sqrt((count + 1) * y.shape[1] / x.shape[1])))
    sizes = across, -(-(count + 1) // across)
    positions = np.arange(len(x), dtype=np.int32)
    orders = [np.array([positions] + [rng.permutation(positions) for _ in range(size - 1)]) for size in sizes]
    products = np.zeros((sizes[0] * x.shape[1], sizes[1] * y.shape[1]))
    for start in range(0, len(x), 1024):
        left, right = (
            v.take(o[:, start : start + 1024].T, axis=0) for v, o in zip((x, y), orders, strict=True)
        )
        products += left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
    products = products.reshape(sizes[0], x.shape[1], sizes[1], y.shape[1]).swapaxes(1, 2)
    return products.reshape(-1, x.shape[1], y.shape[1])[1 + rng.permutation(sizes[0] * sizes[1] - 1)[:count]]


def _minima(programme: Programme, products: Array) -> Array:
    return np.array([programme.minimum(each) for each in products])


def _permuted_loss(design: Design, constraints: Constraints, rng: np.random.Generator) -> float:
    rows = replace(design.rows, x=rng.permutation(design.rows.x))
    return minimum_loss("tflr", Design(design.layout, rows), constraints)


def permute_rows(method: str, design: Design, resampler: Resampler) -> tuple[float, Array]:
    constraints, y = Constraints.of(design.layout), design.target
    flat = constraints.barycentre.sum(axis=1, keepdims=True) * y.mean(axis=0)
    null_loss = METHODS[method].loss(design, flat)
    if method == "tflr":
        losses = resampler.repeat(partial(_permuted_loss, design, constraints))
    else:
        products = _crossed_products(
            design.rows.x, y, resampler.n_resamples, np.random.default_rng(resampler.seed)
        )
        minima = resampler.apply(partial(_minima, Programme(design.moments.xx, constraints)), products)
        losses = np.trace(design.moments.yy) + 2 * minima
    return null_loss - minimum_loss(method, design, constraints), null_loss - losses


def _swapped_loss(method: str, design: Design, columns: Sequence[int], rng: np.random.Generator) -> float:
    y = design.rows.y.copy()
    y[:, columns] = rng.permuted(y[:, columns], axis=1)
    return minimum_loss(
        method, Design(design.layout, replace(design.rows, y=y)), Constraints.of(design.layout)
    )


def swap_responses(
    method: str, design: Design, columns: list[int], resampler: Resampler
) -> tuple[float, Array]:
    """Shuffle some response parts within each row. The null's own loss does not change."""
    constraints, y = Constraints.of(design.layout), design.rows.y.copy()
    # Both losses are convex and symmetric in the parts, so the fit to their average has equal columns.
    y[:, columns] = y[:, columns].mean(axis=1, keepdims=True)
    null_fit = METHODS[method].solve(Design(design.layout, replace(design.rows, y=y)), constraints)[0]
    null_loss = METHODS[method].loss(design, null_fit)
    losses = resampler.repeat(partial(_swapped_loss, method, design, columns))
    return null_loss - minimum_loss(method, design, constraints), null_loss - losses


@dataclass(frozen=True)
class Hypothesis:
    """The transition matrices ``fixed + embedding @ U``, for U within ``constraints``."""

    embedding: Array
    constraints: Constraints
    fixed: Array

    def fit(self, method: str, x: Array, y: Array) -> Array:
        reduced, known = x @ self.embedding, x @ self.fixed
        if not self.constraints.free.any():
            return self.fixed
        if method == "scls":
            unknown = Programme(reduced.T @ reduced, self.constraints).solve(reduced.T @ (y - known))
        else:
            unknown = divergence.minimise(reduced, y, None, self.constraints, known)[0]
        return self.fixed + self.embedding @ unknown


@dataclass(frozen=True)
class _Flips:
    """The gain of the free fit over the null's in a quadratic loss, as a function of the residuals."""

    x: Array
    residuals: Array
    null: Hypothesis
    programmes: tuple[Programme, Programme]
    linear: tuple[Array, Array]
    offset: float

    def gain(self, score: Array) -> float:
        null = self.programmes[0].minimum(self.linear[0] + self.null.embedding.T @ score)
        free = self.programmes[1].minimum(self.linear[1] + score)
        return 2 * (null + self.offset - float(np.vdot(self.null.fixed, score)) - free)

    def __call__(self, rng: np.random.Generator) -> float:
        return self.gain((self.x.T * rng.choice([-1.0, 1.0], len(self.x))) @ self.residuals)


def flip_signs(method: str, design: Design, null: Hypothesis, resampler: Resampler) -> tuple[float, Array]:
    """Flip the signs of whole rows of the null's residuals.

    A flipped response can be negative, where the KLD is undefined. For TFLR the loss is therefore its
    quadratic form, sum((y - mu)^2 / (2 m)), for the data and the flips alike. Here m lies halfway
    between the null's fit and the average response.
    """
    x, y, embedding = design.rows.x, design.target, null.embedding
    fitted = null.fit(method, x, y)
    mean = x @ fitted
    if method == "scls":
        weights: Array = np.ones((len(x), 1))
        hessian = x.T @ x
    else:
        # At the null's fit itself, cells near zero have huge, skewed terms that no flip can match.
        weights = 1 / (mean + np.maximum(y.mean(axis=0), 1e-3))
        hessian = np.array([(x.T * column) @ x for column in weights.T])
        hessian += 1e-9 * hessian.max() * np.eye(x.shape[1])  # a stack must be positive definite
    residuals = (y - mean) * weights
    # Fitting the null shrank the residuals, which would make the flips too tame.
    fitted_parts = (x @ embedding)[:, null.constraints.free.any(axis=1)]
    leverage = (fitted_parts * np.linalg.pinv(fitted_parts, rcond=1e-9).T).sum(axis=1, keepdims=True)
    programmes = (
        Programme(embedding.T @ hessian @ embedding, null.constraints),
        Programme(hessian, Constraints.of(design.layout)),
    )
    pull, fixed_pull = times(hessian, fitted), times(hessian, null.fixed)
    flips = _Flips(
        x,
        residuals / np.sqrt(np.maximum(1 - leverage, 0.05)),
        null,
        programmes,
        (embedding.T @ (pull - fixed_pull), pull),
        float(np.vdot(null.fixed, fixed_pull / 2 - pull)),
    )
    return flips.gain(x.T @ residuals), resampler.repeat(flips)
