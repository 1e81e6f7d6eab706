"""A departure from a null as least squares sees it, and whether the constraints or a single row decide it.

A departure's gain is how far it lowers the squared loss from the null's. It is found once by least squares
without constraints, and once within them. The constraints cut it if they cost most of the gain, and more than
chance would gain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeAlias

import numpy as np
from scipy.special import chdtri

from bayescoda.data.dependence import canonical
from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.nulls.adjustment import adjust
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import residuals_on, rows_by_group, shrinkage, span

#: Keeps the part that the null forbids of coordinates shaped (..., axes of x, response parts).
Projection: TypeAlias = Callable[[Array], Array]

_LEVEL = 0.01  # how often chance may gain as much as a cut costs
_MOST_KEPT = 0.5  # of the gain; with more, the constraints leave room
_OF_ONE_ROW = 0.5  # a row with this share of the gain outweighs all the others
_CLEARLY = 3  # times the gain of chance, since rows that do not scatter alike can exceed that
_ROUNDING = 1e-10  # of the loss, for each unit of weight; and of an eigenvalue on the correlation scale
# Rows or groups are pooled at random, which bounds the work.
_POOLS = 200
_FEWEST_POOLS = 20
_MOST_VALUES = 20_000_000  # in the scores of all the pools


@dataclass(frozen=True)
class Cut:
    """What the constraints leave of a gain that they cut."""

    share: float  # of the gain without constraints
    is_within_chance: bool  # so a test within the constraints may not see it


def _count_pools(score_size: int) -> int:
    """Return how many pools there is room for, when the score of each has so many values."""
    return int(np.clip(_MOST_VALUES // max(score_size, 1), _FEWEST_POOLS, _POOLS))


def _chance_gain(scores: Array, *, are_repeated: bool = False) -> float:
    """Return what the squared length of the scores' sum seldom exceeds when each gets a random sign.

    That is a quantile of the scaled chi-square with the same mean and variance. ``are_repeated`` says that
    each score, along the first axis, is itself a sum over observations with their own signs.
    """
    flat = scores.reshape(len(scores), -1)
    products = flat @ flat.T
    mean = np.trace(products)
    if not are_repeated:
        np.fill_diagonal(products, 0)  # a sign does not change a score's own square
    variance = 2 * (products**2).sum()
    if variance <= _ROUNDING * mean**2:
        return np.inf
    scale = variance / (2 * mean)
    return float(scale * chdtri(mean / scale, _LEVEL))


def _chance_gain_of_rows(design: Design, axes: Array, residuals: Array, forbidden: Projection) -> float:
    """Return the ``_chance_gain`` of the rows' or groups' scores on orthonormal ``axes``.

    The axes and the null's residuals are multiplied by the roots of the weights.
    """
    units = design.rows.groups
    are_repeated = units is None and design.has_frequencies
    if units is None:
        units = np.arange(design.n_rows)
        leverage = (axes**2).sum(axis=1) / design.frequencies
        residuals = residuals / (shrinkage(leverage) * np.sqrt(design.frequencies))[:, None]
    count = _count_pools(axes.shape[1] * residuals.shape[1])
    pools = np.random.default_rng(0).permutation(units.max() + 1)[units] % count
    scores = np.array([axes[rows].T @ residuals[rows] for rows in rows_by_group(pools)])
    return _chance_gain(forbidden(scores), are_repeated=are_repeated)


def _least_loss(gram: Array, linear: Array, constraints: Constraints) -> float:
    """Return the least squared loss within the constraints, less the sum of the squares of y."""
    return 2 * Programme(gram, constraints).minimum(linear) if constraints.free.any() else 0.0


def _null_loss(design: Design, null: Hypothesis) -> float:
    """Return the ``_least_loss`` under a hypothesis about rows or cells."""
    gram = design.moments.xx
    linear = design.moments.xy - gram @ null.fixed
    of_fixed = -float(np.vdot(null.fixed, design.moments.xy + linear))
    embedding = null.embedding
    return of_fixed + _least_loss(embedding.T @ gram @ embedding, embedding.T @ linear, null.constraints)


def _to_axes(gram: Array) -> Array:
    """Return the matrix that turns x into orthonormal axes, given x's weighted cross-products."""
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > _ROUNDING
    return vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]


def _differences(columns: Sequence[int], values: Array) -> Array:
    """Return how these columns differ from their mean, with zeros in the others."""
    differences = np.zeros(values.shape)
    differences[..., columns] = values[..., columns] - values[..., columns].mean(axis=-1, keepdims=True)
    return differences


@dataclass(frozen=True)
class Departure:
    """How least squares without constraints departs from a null. Coordinates are on orthonormal axes of x."""

    design: Design
    to_axes: Array  # x @ to_axes are the axes
    fitted: Array  # the coordinates of the fitted values: (axes, response parts)
    forbidden: Projection
    found: Array  # the part of them that the null forbids
    null_loss: float  # the ``_least_loss`` under the null

    @classmethod
    def from_null(cls, design: Design, null: Hypothesis) -> Self:
        """Return the departure from a hypothesis about rows or cells."""
        design = design.at_hand
        to_axes = _to_axes(design.moments.xx)
        on_axes = to_axes.T @ design.moments.xx  # on_axes @ C are the coordinates of x @ C
        # Columns of B with the same free cells may move in the same directions.
        patterns, pattern_of_column = np.unique(null.constraints.free.T, axis=0, return_inverse=True)
        allowed = [span(on_axes @ null.embedding[:, free]) for free in patterns]

        def forbidden(coordinates: Array) -> Array:
            left = np.empty(coordinates.shape)
            for k, basis in enumerate(allowed):
                columns = pattern_of_column.ravel() == k
                left[..., columns] = residuals_on(basis, coordinates[..., columns])
            return left

        fitted = to_axes.T @ design.moments.xy
        found = forbidden(fitted - on_axes @ null.fixed)
        return cls(design, to_axes, fitted, forbidden, found, _null_loss(design, null))

    @classmethod
    def between_columns(cls, design: Design, columns: Sequence[int]) -> Self:
        """Return the departure from the hypothesis that these columns of B are equal."""
        design = design.at_hand
        moments = design.moments
        to_axes = _to_axes(moments.xx)
        forbidden = partial(_differences, columns)
        levelled = moments.xy - forbidden(moments.xy)  # the null's best fit is that to these columns' mean
        null_loss = _least_loss(moments.xx, levelled, Constraints.of(design.layout))
        fitted = to_axes.T @ moments.xy
        return cls(design, to_axes, fitted, forbidden, forbidden(fitted), null_loss)

    @property
    def gain(self) -> float:
        """The gain without constraints, or 0 if it is rounding."""
        gain = float((self.found**2).sum())
        return gain if gain > _ROUNDING * self.design.moments.weight else 0.0

    def cut(self) -> Cut | None:
        """Return what the constraints leave of the gain, or None if they do not cut it."""
        moments = self.design.moments
        least = _least_loss(moments.xx, moments.xy, Constraints.of(self.design.layout))
        constrained = max(self.null_loss - least, 0.0)
        if constrained >= _MOST_KEPT * self.gain:
            return None
        if self.design.held is None:
            chance = self._chance_gain_if_alike()
        else:
            design = canonical(self.design)  # so that the table's order does not decide the pools
            chance = _chance_gain_of_rows(design, *self._axes_and_residuals(design), self.forbidden)
        if self.gain - constrained <= chance:
            return None
        return Cut(constrained / self.gain, is_within_chance=constrained < chance)

    def deciding_row(self) -> int | None:
        """Return the position of a row that gives most of a clear gain, if there is one."""
        if self.design.held is None or not self.gain:
            return None
        axes, residuals = self._axes_and_residuals(self.design)
        gains = (axes @ self.found * residuals).sum(axis=1)  # they add up to the gain
        gains /= np.maximum(self.design.frequencies, 1)
        if gains.max() < _OF_ONE_ROW * self.gain or self.gain < _CLEARLY * self._chance_gain_if_alike():
            return None
        return int(gains.argmax())

    def _axes_and_residuals(self, design: Design) -> tuple[Array, Array]:
        """Return the axes and the null's residuals at a design's rows, times the roots of their weights."""
        root = np.sqrt(design.rows.row_weights)[:, None]
        axes = root * design.rows.x @ self.to_axes
        return axes, root * design.target - axes @ (self.fitted - self.found)

    def _chance_gain_if_alike(self) -> float:
        """Return the ``_chance_gain`` if all rows scatter alike, for which the cross-products are enough."""
        moments = self.design.moments
        count = moments.weight if self.design.has_frequencies else moments.weight**2 / moments.weight_squares
        null_squares = moments.yy - self.fitted.T @ self.fitted + self.found.T @ self.found
        scatter = null_squares / max(count - len(self.found), 1)
        pools = _count_pools(self.found.size)
        scores = np.random.default_rng(0).multivariate_normal(
            np.zeros(len(scatter)), scatter / pools, (pools, len(self.found)), check_valid="ignore"
        )
        return _chance_gain(self.forbidden(scores))


def may_be_a_bend(design: Design, predictors: Sequence[int]) -> bool:
    """Whether these predictors gain no more than chance would, once the mean may bend in the others.

    That takes the rows. Without them the answer is False.
    """
    if design.at_hand.held is None:
        return False
    design = canonical(design.at_hand)
    adjusted = adjust(design, predictors)
    directions = adjusted.directions
    gain = ((directions.T @ adjusted.residuals) ** 2).sum()
    return bool(gain <= _chance_gain_of_rows(design, directions, adjusted.residuals, lambda scores: scores))
