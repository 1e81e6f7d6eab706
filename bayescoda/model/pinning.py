"""Coordinates for two predictors in which their ridge is no obstacle to NUTS.

Moving one amount, in one column, from every row of one block of C to every row of the other changes no mean.
So the data identify a segment for each column, and not the place on it. NUTS samples a matrix F that is
pinned near the middle of each segment and stands only for the segments, and beside it the true place u, which
only the prior sees. The density of (F, u) is

    likelihood(F) * prior(C(F, u)) * pin(F's own place).

The pin integrates to one along a segment, and the segment's length cancels, so C has exactly its posterior.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescoda.model import starts
from bayescoda.point.constraints import open_columns
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array


def _layout(reference: PointEstimate) -> dict[str, Array]:
    constraints = reference.constraints
    return {
        "ridge_second": constraints.block_of_row[:, None] * np.ones(constraints.free.shape),
        "ridge_open": open_columns(constraints).all(axis=0).astype(float),
    }


def along_ridge(library: Any, transition: Any, place: Any, data: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The matrix at ``place`` on each segment, and each block's column minima. For NumPy or PyTensor."""
    second, movable = data["ridge_second"], data["ridge_open"]
    low, high = (
        library.min(transition + 2 * others, axis=-2, keepdims=True) for others in (second, 1 - second)
    )
    place = place[..., None, :]
    above = transition - movable * ((1 - second) * low + second * high)
    return above + movable * (low + high) * ((1 - second) * place + second * (1 - place)), low, high


def centred(reference: PointEstimate) -> PointEstimate:
    """SCLS, moved to the middle of its segments."""
    middle = np.full(reference.transition.shape[1], 0.5)
    return replace(reference, transition=along_ridge(np, reference.transition, middle, _layout(reference))[0])


def data(reference: PointEstimate, prior: Array) -> dict[str, Array]:
    """The pin is normal in the log-odds of the place, and about as tight as the data hold a cell."""
    arrays, (_, weights, error) = _layout(reference), starts.near_scls(reference)
    _, low, high = along_ridge(np, reference.transition, np.zeros(prior.shape[1]), arrays)
    noise = np.median(error[:, 0] * weights[reference.constraints.block_of_row])
    return arrays | {"ridge_width": np.minimum(4 * noise / (low + high + noise)[0], 1), "ridge_prior": prior}


def log_ratio(transition: Any, place: Any, concentration: Any, data: Mapping[str, Any]) -> Any:
    """What turns the model's own density at F into that of (F, u)."""
    import pytensor.tensor as pt

    prior, movable = concentration * data["ridge_prior"], data["ridge_open"]
    moved, low, high = along_ridge(pt, transition, place, data)

    def log_prior(c: Any) -> Any:
        cells = movable * (prior - 1) * pt.log(c + 1 - movable)
        return cells.sum() - ((prior.sum(axis=1) - 1) * pt.log(c.sum(axis=1))).sum()

    low, high = low[0] + 1 - movable, high[0] + 1 - movable
    pin = (
        2 * pt.log(low + high)
        - pt.log(low)
        - pt.log(high)
        - (pt.log(low / high) / data["ridge_width"]) ** 2 / 2
    )
    return log_prior(moved) - log_prior(transition) + (movable * pin).sum()
