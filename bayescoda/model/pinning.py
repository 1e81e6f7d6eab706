"""Coordinates for two predictors in which their ridge is no obstacle to NUTS.

C stacks a_m B^m, one block of rows for each predictor. Moving one amount, in one column, from every row of
one block to every row of the other changes no mean. So the data identify a segment for each column, and not
the place on it. NUTS samples a matrix F that is pinned near the middle of each segment and stands only for
the segments, and beside it the true place u, which only the prior sees. The density of (F, u) is

    likelihood(F) * prior(C(F, u)) * pin(F's own place).

The pin integrates to one along a segment, and the segment's length cancels, so C has exactly its posterior.

These coordinates suit only predictors that both have a clear effect. As a_m nears zero, the rows of that
block of F must agree to within a_m, which is a funnel. ``inference.sampling`` decides whether to use them.
"""

from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bayescoda.model import starts
from bayescoda.point.constraints import open_columns
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_Tensor = TypeVar("_Tensor", Array, "TensorVariable")


def _masks(reference: PointEstimate) -> dict[str, Array]:
    """Return ones for the cells of the second block, and for the columns that have no impossible cell."""
    constraints = reference.constraints
    return {
        "ridge_second": constraints.block_of_row[:, None] * np.ones(constraints.free.shape),
        "ridge_open": open_columns(constraints).all(axis=0).astype(float),
    }


def along_ridge(
    library: ModuleType, transition: _Tensor, place: _Tensor, data: Mapping[str, _Tensor]
) -> tuple[_Tensor, _Tensor, _Tensor]:
    """Return the matrix at ``place`` on each segment, and the column minima of each block of ``transition``.

    ``library`` is NumPy or ``pytensor.tensor``. ``transition`` is (..., x parts, y parts), and the minima are
    (..., 1, y parts). ``place``, (..., y parts), is the first block's share of the sum of the two minima.
    """
    second = data["ridge_second"]
    first = 1 - second
    movable = data["ridge_open"]
    # No cell is over 1, so adding 2 hides the other block from the minimum.
    first_least = library.min(transition + 2 * second, axis=-2, keepdims=True)
    second_least = library.min(transition + 2 * first, axis=-2, keepdims=True)
    place = place[..., None, :]
    above_minima = transition - movable * (first * first_least + second * second_least)
    shares = first * place + second * (1 - place)
    return above_minima + movable * (first_least + second_least) * shares, first_least, second_least


def centred(reference: PointEstimate) -> PointEstimate:
    """Return the estimate moved to the middle of its segments."""
    middle = np.full(reference.transition.shape[1], 0.5)
    moved, _, _ = along_ridge(np, reference.transition, middle, _masks(reference))
    return replace(reference, transition=moved)


def data(reference: PointEstimate, prior: Array) -> dict[str, Array]:
    """Return the arrays that ``log_ratio`` reads, besides ``mixture_data``.

    The pin is normal in the log-odds of the place, and about as tight as the data hold a cell. At the middle
    of a segment, the log-odds change 4 times as fast as the place.
    """
    masks = _masks(reference)
    _, weights, error = starts.near_scls(reference)
    cell_error = np.median(error[:, 0] * weights[reference.constraints.block_of_row])
    _, first_least, second_least = along_ridge(np, reference.transition, np.zeros(prior.shape[1]), masks)
    length = (first_least + second_least)[0]
    width = np.minimum(4 * cell_error / (length + cell_error), 1)
    return masks | {"ridge_width": width, "ridge_prior": prior}


def mixture_data(block_of_row: Array, prior: Array) -> dict[str, Array]:
    """Return the power of each a_m in the weights' Dirichlet ``prior``, shared out among its block's rows."""
    return {"ridge_mixture": ((prior - 1) / np.bincount(block_of_row))[block_of_row]}


def log_ratio(
    transition: "TensorVariable",
    place: "TensorVariable",
    concentration: "TensorVariable | float",
    data: Mapping[str, "TensorVariable"],
) -> "TensorVariable":
    """Return what to add to the model's log density at F = ``transition`` to get that of (F, u)."""
    import pytensor.tensor as pt

    prior = concentration * data["ridge_prior"]
    movable = data["ridge_open"]
    moved, first_least, second_least = along_ridge(pt, transition, place, data)

    def log_prior(c: "TensorVariable") -> "TensorVariable":
        """Return the terms of C's log prior that change along the ridge. A row of C adds up to its a_m."""
        cells = movable * (prior - 1) * pt.log(c + 1 - movable)
        return cells.sum() + ((data["ridge_mixture"] + 1 - prior.sum(axis=1)) * pt.log(c.sum(axis=1))).sum()

    # Adding 1 keeps the logarithms finite in the columns that cannot move.
    first = first_least[0] + 1 - movable
    second = second_least[0] + 1 - movable
    log_jacobian = 2 * pt.log(first + second) - pt.log(first) - pt.log(second)
    pin = log_jacobian - (pt.log(first / second) / data["ridge_width"]) ** 2 / 2
    return log_prior(moved) - log_prior(transition) + (movable * pin).sum()
