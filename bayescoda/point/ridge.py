"""What several predictors leave open of their weights and of B, and intervals that allow for it.

C stacks a_m B^m, one block of rows for each predictor. A block can hand the least cell of a column to another
block, and no mean changes. So the data identify only a range for each weight, and for each cell of B.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescoda.point.constraints import Constraints, null_space, open_columns
from bayescoda.simplex.arrays import Array, interval

_MARGINS = np.linspace(0, 4, 9)  # in standard errors. Bounds are nearly linear between these
_ROUNDING = 1e-9  # of a weight


@dataclass(frozen=True, eq=False)
class IdentifiedSet:
    """The values of C that have the same fitted values, for predictors whose X'X is ``gram``.

    A ``transition`` is (..., predictor parts, response parts), and its leading axes are kept.
    """

    gram: Array
    constraints: Constraints

    @cached_property
    def _absent(self) -> Array:
        """Flag the parts that never occur, (predictor parts, 1). Their rows of C are arbitrary."""
        return (np.diag(self.gram) == 0)[:, None]

    @cached_property
    def _collinear(self) -> bool:
        """Whether collinear parts open more directions than the ridge, so that no bound can be claimed."""
        directions = len(self.constraints.first_rows) - 1
        return bool(directions and null_space(self.gram).shape[1] > self._absent.sum() + directions)

    @cached_property
    def _movable(self) -> Array:
        """Flag the columns in which a block can trade with another: (blocks, response parts)."""
        is_open = open_columns(replace(self.constraints, free=self.constraints.free | self._absent))
        return is_open & (is_open.sum(axis=0) > 1)

    def _trades(self, transition: Array) -> tuple[Array, Array]:
        """Return what each block could give away, and what it could take: (..., blocks, response parts)."""
        present = np.where(self._absent, np.inf, transition)
        gives = np.minimum.reduceat(present, self.constraints.first_rows, axis=-2) * self._movable
        takes = (gives.sum(axis=-2, keepdims=True) - gives) * self._movable
        return gives, takes

    def _ends(self, transition: Array, margin: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the ends of each weight's range, unclipped, if each cell could give ``margin`` more."""
        weights = self.constraints.mixture(transition)
        gives, takes = self._trades(transition + margin)
        return weights - gives.sum(axis=-1), weights + takes.sum(axis=-1)

    def weight_range(self, transition: Array) -> tuple[Array, Array]:
        """Return the least and the greatest weights that fit as ``transition`` does: (..., blocks)."""
        least, most = self._ends(transition)
        if self._collinear:
            return np.zeros_like(least), np.ones_like(most)
        return np.clip(least, 0, 1), np.clip(most, 0, 1)

    def coefficient_range(self, transition: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value of each cell of B that fits as ``transition`` does."""
        constraints = self.constraints
        gives, takes = (each[..., constraints.block_of_row, :] for each in self._trades(transition))
        others_give = gives.sum(axis=-1, keepdims=True) - gives
        others_take = takes.sum(axis=-1, keepdims=True) - takes
        if constraints.totals is not None:  # a fixed weight must get back in other columns what it gives
            gives = others_take = np.minimum(gives, others_take)
            takes = others_give = np.minimum(takes, others_give)
        weights = transition.sum(axis=-1, keepdims=True)
        is_only_cell = constraints.even_rows == 1
        least = self._share(transition - gives, weights - gives + others_take, is_only_cell)
        most = self._share(transition + takes, weights + takes - others_give, constraints.free)
        return least, most

    def _share(self, cells: Array, weights: Array, if_open: Array) -> Array:
        """Return cells of C as cells of B, with ``if_open`` where nothing bounds them."""
        is_open = (weights < _ROUNDING) | self._collinear
        return np.where(is_open, if_open, np.clip(cells / np.maximum(weights, _ROUNDING), 0, 1))

    def _standard_errors(self, draws: Array) -> Array:
        """Return the sd of each cell less its block's average row, which the ridge does not change."""
        blocks = self.constraints.block_of_row
        shares = (blocks[:, None] == blocks) * self.gram.sum(axis=0)
        averages = shares / shares.sum(axis=1, keepdims=True) @ draws
        return (draws - averages).std(axis=0)

    def weight_interval(
        self, draws: Array, ci_prob: float, second_centre: Array | None = None
    ) -> tuple[Array, Array]:
        """Return an interval for the whole range of each weight, from a posterior's or a bootstrap's C.

        The outer quantiles of the draws' own ranges are not enough. Noise lowers the least of several close
        cells, so each draw's range is too narrow, and none reaches a weight of 0. But for any margin,

            least(estimate, margin) <= least(truth) + least(error, margin),

        because the minimum of a sum is at least the sum of the minima. So each cell gets a margin of as
        many of its standard errors as make the last term negative in all but a tail of the draws. The
        greatest weight is bounded in the same way. The interval also holds these bounds about any
        ``second_centre``, another estimate of C that is taken to err as the draws do.
        """
        least, most = self.weight_range(draws)
        lower = interval(least, ci_prob)[0]
        upper = interval(most, ci_prob)[1]
        estimate = draws.mean(axis=0)
        errors = estimate - draws
        margins = _MARGINS[:, None, None] * self._standard_errors(draws)
        centres = np.array([estimate] if second_centre is None else [estimate, second_centre])
        lows, highs = self._ends(centres[:, None], margins)
        lows = lows.min(axis=0)
        highs = highs.max(axis=0)
        by_margin = [self._ends(errors, margin) for margin in margins]
        low_room = np.array([-interval(low, ci_prob)[1] for low, _ in by_margin])
        high_room = np.array([interval(high, ci_prob)[0] for _, high in by_margin])
        for block in range(len(lower)):
            lower[block] = min(lower[block], np.interp(0, low_room[:, block], lows[:, block]))
            upper[block] = max(upper[block], np.interp(0, high_room[:, block], highs[:, block]))
        return np.clip(lower, 0, 1), np.clip(upper, 0, 1)
