"""Permutation tests: of the rows of x, and of two response parts within rows.

Each gives the observed statistic, loss(null) - loss(free), and its null distribution.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayescoda.core import limits
from bayescoda.data.design import Design
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array

_PAIRED_AXES = 12  # past this many directions of x, only their squares enter the variance
_CHUNK_ROWS = 1024  # the shuffled copies of the data are made this many rows at a time, to bound the memory
_RANK_TOLERANCE = 1e-9  # a direction of x with a smaller root mean square is rounding
_LEAST_KEPT = 0.25  # the floor of 1 - leverage
_RELATIVE_VARIANCES = 1e-4, 2  # the range allowed for variance / mean^2; a chi-square with 1 df has 2
_TINY = 1e-300  # keeps 0 / 0 out where y is constant


def _minimum_loss(method: Method, design: Design, constraints: Constraints) -> float:
    return method.loss(design, method.solver.solve(design, constraints)[0])


def _crossed_products(sides: list[tuple[Array, Array]], count: int, rng: np.random.Generator) -> list[Array]:
    """Return X'Y for each (X, Y) of ``sides`` under the same random pairings of the rows: (count, p, q).

    Each of a few shuffles of X meets each of a few shuffles of Y in one matrix product, which is far
    cheaper than a shuffle a pairing. The pairings are uniform, pairwise independent, and exchangeable
    with the observed one (no shuffle of either), so the p-value stays exact and as precise.
    """
    x, y = sides[0]
    limits.check_drawn("The permutations", count * x.shape[1] * y.shape[1], "Use fewer resamples.")
    x_shuffles = math.ceil(math.sqrt((count + 1) * y.shape[1] / x.shape[1]))
    y_shuffles = math.ceil((count + 1) / x_shuffles)
    positions = np.arange(len(x), dtype=np.int32)
    x_orders = np.array([positions] + [rng.permutation(positions) for _ in range(x_shuffles - 1)])
    y_orders = np.array([positions] + [rng.permutation(positions) for _ in range(y_shuffles - 1)])
    chosen = 1 + rng.permutation(x_shuffles * y_shuffles - 1)[:count]  # pairing 0 is the observed one
    found = []
    for x, y in sides:
        products = np.zeros((x_shuffles * x.shape[1], y_shuffles * y.shape[1]))
        for start in range(0, len(x), _CHUNK_ROWS):
            chunk = slice(start, start + _CHUNK_ROWS)
            left = x.take(x_orders[:, chunk].T, axis=0)
            right = y.take(y_orders[:, chunk].T, axis=0)
            products += left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
        by_pairing = products.reshape(x_shuffles, x.shape[1], y_shuffles, y.shape[1]).swapaxes(1, 2)
        found.append(by_pairing.reshape(-1, x.shape[1], y.shape[1])[chosen])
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
    def of(cls, method: Method, design: Design) -> "_Scale":
        x = design.rows.x
        y = design.target
        u, singular, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
        u = u[:, singular > _RANK_TOLERANCE * np.sqrt(len(x))]
        r = (y - y.mean(axis=0)) * np.sqrt(method.cell_weights(y.mean(axis=0)))
        u /= np.maximum(1 - (u**2).sum(axis=1, keepdims=True), _LEAST_KEPT)  # HC3: few rows weigh most
        size = u.shape[1]
        first, second = np.triu_indices(size) if size <= _PAIRED_AXES else np.diag_indices(size)
        pairs = u[:, first] * u[:, second] * np.where(first == second, 1, np.sqrt(2))
        leverage = (u**2).sum(axis=1)
        length = (r**2).sum(axis=1)
        alignment = ((r.T @ r) ** 2).sum() / max(length.sum() ** 2, _TINY)
        return cls(np.c_[leverage**2, leverage, pairs], np.c_[length**2, length], alignment)

    def studentise(self, null: Array, products: Array) -> Array:
        """Carry each permutation's statistic to the observed pairing's scale, at the same z-score.

        ``products`` are those of ``of_x`` and ``of_y`` under each permutation. The z-score is Wilson and
        Hilferty's, for a scaled chi-square with the mean and variance above.
        """
        products = np.concatenate([(self.of_x.T @ self.of_y)[None], products])
        mean = products[:, 1, 1] + _TINY
        variance = 2 * self.alignment * ((products[:, 2:, 1] ** 2).sum(axis=1) - products[:, 0, 0])
        spread = np.clip(variance / mean / mean, *_RELATIVE_VARIANCES) / 9  # the variance of the cube root
        z = (np.cbrt(null / mean[1:]) - 1 + spread[1:]) / np.sqrt(spread[1:])
        return mean[0] * np.maximum(1 - spread[0] + z * np.sqrt(spread[0]), 0) ** 3


def _permuted(
    method: Method, design: Design, constraints: Constraints, scale: _Scale, rng: np.random.Generator
) -> Array:
    """Refit with the rows of x permuted. Return the loss, and then the flat products that ``scale`` needs."""
    order = rng.permutation(design.n_rows)
    loss = _minimum_loss(method, design.with_rows(x=design.rows.x[order]), constraints)
    return np.append(loss, scale.of_x[order].T @ scale.of_y)


def permute_rows(
    method: Method, design: Design, resampler: Resampler, studentised: bool
) -> tuple[float, Array]:
    """Test that y does not depend on x. Return the statistic, and its value under each permutation."""
    constraints = Constraints.of(design.layout)
    x = design.rows.x
    y = design.target
    equal_rows = constraints.barycentre.sum(axis=1, keepdims=True) * y.mean(axis=0)
    null_loss = method.loss(design, equal_rows)
    count = resampler.n_resamples
    statistic = null_loss - _minimum_loss(method, design, constraints)
    if not method.is_quadratic:
        scale = _Scale.of(method, design)
        results = resampler.repeat(partial(_permuted, method, design, constraints, scale))
        null = null_loss - results[:, 0]
        moments = results[:, 1:].reshape(count, -1, 2)
        return statistic, scale.studentise(null, moments) if studentised else null
    # A permutation changes only X'Y, so a quadratic loss needs no more than that of each one.
    rng = np.random.default_rng(resampler.seed)
    if studentised:
        scale = _Scale.of(method, design)
        products, moments = _crossed_products([(x, y), (scale.of_x, scale.of_y)], count, rng)
    else:
        (products,) = _crossed_products([(x, y)], count, rng)
    minima = resampler.apply(partial(_minima, Programme(design.moments.xx, constraints)), products)
    null = null_loss - np.trace(design.moments.yy) - 2 * minima
    return statistic, scale.studentise(null, moments) if studentised else null


def _swapped_loss(method: Method, design: Design, columns: list[int], rng: np.random.Generator) -> float:
    """Return the least loss after shuffling these columns of y within each row or group."""
    y = design.rows.y.copy()
    groups = design.rows.groups
    units = len(y) if groups is None else groups.max() + 1
    orders = rng.permuted(np.tile(columns, (units, 1)), axis=1)
    y[:, columns] = np.take_along_axis(y, orders if groups is None else orders[groups], axis=1)
    return _minimum_loss(method, design.with_rows(y=y), Constraints.of(design.layout))


def fit_equal_columns(method: Method, design: Design, columns: list[int]) -> Array:
    """Return the best C in which these columns are equal.

    The loss is convex and symmetric in the parts, so that is the fit to their average.
    """
    y = design.rows.y.copy()
    y[:, columns] = y[:, columns].mean(axis=1, keepdims=True)
    return method.solver.solve(design.with_rows(y=y), Constraints.of(design.layout))[0]


def swap_responses(
    method: Method, design: Design, columns: list[int], resampler: Resampler
) -> tuple[float, Array]:
    """Test that two columns of B are equal. Return the statistic, and its value under each resample.

    The two response parts are swapped at random in each row or group, which flips their difference.
    """
    null_loss = method.loss(design, fit_equal_columns(method, design, columns))
    losses = resampler.repeat(partial(_swapped_loss, method, design, columns))
    return null_loss - _minimum_loss(method, design, Constraints.of(design.layout)), null_loss - losses
