"""Permutation tests: of the rows of x, and of two response parts within rows.

Each gives the observed statistic, loss(null) - loss(free), and its null distribution.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayescoda.core import limits
from bayescoda.data.design import Design
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import METHODS
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array

_PAIRED_AXES = 12  # past this many directions of x, only their squares enter the variance


def _minimum_loss(method: str, design: Design, constraints: Constraints) -> float:
    return METHODS[method].loss(design, METHODS[method].solver.solve(design, constraints)[0])


def _crossed_products(sides: list[tuple[Array, Array]], count: int, rng: np.random.Generator) -> list[Array]:
    """X'Y of each pair of sides, under the same ``count`` random pairings of the rows.

    Each of a few shuffles of X meets each of a few shuffles of Y in one matrix product, which is far
    cheaper than a shuffle a pairing. The pairings are uniform, pairwise independent, and exchangeable
    with the observed one (no shuffle of either), so the p-value stays exact and as precise.
    """
    x, y = sides[0]
    limits.check_drawn("The permutations", count * x.shape[1] * y.shape[1], "Use fewer resamples.")
    across = int(np.ceil(np.sqrt((count + 1) * y.shape[1] / x.shape[1])))
    sizes = across, -(-(count + 1) // across)
    positions = np.arange(len(x), dtype=np.int32)
    orders = [np.array([positions] + [rng.permutation(positions) for _ in range(size - 1)]) for size in sizes]
    chosen = 1 + rng.permutation(sizes[0] * sizes[1] - 1)[:count]
    found = []
    for x, y in sides:
        products = np.zeros((sizes[0] * x.shape[1], sizes[1] * y.shape[1]))
        for start in range(0, len(x), 1024):
            left, right = (
                v.take(o[:, start : start + 1024].T, axis=0) for v, o in zip((x, y), orders, strict=True)
            )
            products += left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
        products = products.reshape(sizes[0], x.shape[1], sizes[1], y.shape[1]).swapaxes(1, 2)
        found.append(products.reshape(-1, x.shape[1], y.shape[1])[chosen])
    return found


def _minima(programme: Programme, products: Array) -> Array:
    return np.array([programme.minimum(each) for each in products])


@dataclass(frozen=True)
class _Scale:
    """The mean and variance that the statistic has under the null, given which rows are paired.

    With u the whitened x and r the centred y, the statistic is about |sum_i u_i r_i'|^2. Its mean is
    sum_i |u_i|^2 |r_i|^2, which is large where rows are noisy on both sides at once. Its variance is
    2 sum_(i != j) (u_i . u_j)^2 (r_i . r_j)^2, where each r_i is taken to point in a random direction.
    """

    of_x: Array  # |u|^4, |u|^2, and the products of u's entries
    of_y: Array  # |r|^4 and |r|^2
    alignment: float  # the mean squared cosine between two rows of r

    @classmethod
    def of(cls, method: str, design: Design) -> "_Scale":
        x = design.rows.x
        y = design.target
        u, singular, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
        u = u[:, singular > 1e-9 * np.sqrt(len(x))]
        r = (y - y.mean(axis=0)) / (1 if method == "scls" else np.sqrt(2 * y.mean(axis=0) + 1e-300))
        u /= np.maximum(1 - (u**2).sum(axis=1, keepdims=True), 0.25)  # HC3: rows that weigh most are few
        size = u.shape[1]
        first, second = np.triu_indices(size) if size <= _PAIRED_AXES else np.diag_indices(size)
        pairs = u[:, first] * u[:, second] * np.where(first == second, 1, np.sqrt(2))
        leverage = (u**2).sum(axis=1)
        length = (r**2).sum(axis=1)
        alignment = ((r.T @ r) ** 2).sum() / max(length.sum() ** 2, 1e-300)
        return cls(np.c_[leverage**2, leverage, pairs], np.c_[length**2, length], alignment)

    def studentise(self, null: Array, products: Array) -> Array:
        """Carry each permutation's statistic to the observed pairing's scale, at the same z-score.

        ``products`` are those of ``of_x`` and ``of_y`` under each permutation. The z-score is Wilson and
        Hilferty's, for a scaled chi-square with the mean and variance above.
        """
        products = np.concatenate([(self.of_x.T @ self.of_y)[None], products])
        mean = products[:, 1, 1] + 1e-300
        variance = 2 * self.alignment * ((products[:, 2:, 1] ** 2).sum(axis=1) - products[:, 0, 0])
        spread = np.clip(variance / mean / mean, 1e-4, 2) / 9  # the variance of the cube root
        z = (np.cbrt(null / mean[1:]) - 1 + spread[1:]) / np.sqrt(spread[1:])
        return mean[0] * np.maximum(1 - spread[0] + z * np.sqrt(spread[0]), 0) ** 3


def _permuted(design: Design, constraints: Constraints, scale: _Scale, rng: np.random.Generator) -> Array:
    order = rng.permutation(design.n_rows)
    loss = _minimum_loss("tflr", design.with_rows(x=design.rows.x[order]), constraints)
    return np.append(loss, scale.of_x[order].T @ scale.of_y)


def permute_rows(method: str, design: Design, resampler: Resampler, studentised: bool) -> tuple[float, Array]:
    constraints = Constraints.of(design.layout)
    x = design.rows.x
    y = design.target
    flat = constraints.barycentre.sum(axis=1, keepdims=True) * y.mean(axis=0)
    null_loss = METHODS[method].loss(design, flat)
    count = resampler.n_resamples
    statistic = null_loss - _minimum_loss(method, design, constraints)
    if method == "tflr":
        scale = _Scale.of(method, design)
        results = resampler.repeat(partial(_permuted, design, constraints, scale))
        null = null_loss - results[:, 0]
        moments = results[:, 1:].reshape(count, -1, 2)
        return statistic, scale.studentise(null, moments) if studentised else null
    rng = np.random.default_rng(resampler.seed)
    if studentised:
        scale = _Scale.of(method, design)
        products, moments = _crossed_products([(x, y), (scale.of_x, scale.of_y)], count, rng)
    else:
        (products,) = _crossed_products([(x, y)], count, rng)
    minima = resampler.apply(partial(_minima, Programme(design.moments.xx, constraints)), products)
    null = null_loss - np.trace(design.moments.yy) - 2 * minima
    return statistic, scale.studentise(null, moments) if studentised else null


def _swapped_loss(method: str, design: Design, columns: list[int], rng: np.random.Generator) -> float:
    y = design.rows.y.copy()
    groups = design.rows.groups
    orders = rng.permuted(np.tile(columns, (len(y) if groups is None else groups.max() + 1, 1)), axis=1)
    y[:, columns] = np.take_along_axis(y, orders if groups is None else orders[groups], axis=1)
    return _minimum_loss(method, design.with_rows(y=y), Constraints.of(design.layout))


def fit_equal_columns(method: str, design: Design, columns: list[int]) -> Array:
    """Both losses are convex and symmetric in the parts, so the fit to their average has equal columns."""
    y = design.rows.y.copy()
    y[:, columns] = y[:, columns].mean(axis=1, keepdims=True)
    return METHODS[method].solver.solve(design.with_rows(y=y), Constraints.of(design.layout))[0]


def swap_responses(
    method: str, design: Design, columns: list[int], resampler: Resampler
) -> tuple[float, Array]:
    """Swap two response parts within each row or group, which flips the sign of their difference."""
    null_loss = METHODS[method].loss(design, fit_equal_columns(method, design, columns))
    losses = resampler.repeat(partial(_swapped_loss, method, design, columns))
    return null_loss - _minimum_loss(method, design, Constraints.of(design.layout)), null_loss - losses
