"""Running an autoregressive fit forward in time."""

from collections.abc import Callable, Iterator

import numpy as np

from bayescoda.data.design import Layout
from bayescoda.errors import InputError
from bayescoda.simplex.arrays import Array, close


def lag_order(layout: Layout) -> Array:
    """The rows of C by lag, and within a lag in the order of the response: (lags, parts)."""
    response = layout.response.parts
    unnamed = tuple(f"x{k + 1}" for k in range(len(response)))
    names = [block.name for block in layout.predictors]
    lags = [f"lag{k + 1}" for k in range(len(names))] if layout.several else names
    if set(names) != set(lags) or any(
        set(block.parts) != set(response) and block.parts != unnamed for block in layout.predictors
    ):
        raise InputError(
            "This needs an autoregressive fit: the predictor must have the response's own parts, and "
            "several predictors must be called lag1, lag2, ... bc.lagged builds such a design."
        )
    order = []
    for m in map(names.index, lags):
        parts = layout.predictors[m].parts
        within = range(len(parts)) if parts == unnamed else [parts.index(part) for part in response]
        order.append(np.flatnonzero(layout.block_of_row == m)[list(within)])
    return np.array(order)


def run_forward(
    layout: Layout, transitions: Array, start: Array, steps: int, observe: Callable[[Array], Array]
) -> Iterator[Array]:
    """The states, (draws, rows, parts), at each step. ``observe`` turns a modelled mean into the next."""
    order = lag_order(layout)
    recent = [start[:, rows] for rows in order]
    for _ in range(steps):
        mean = sum(state @ transitions[:, rows] for state, rows in zip(recent, order, strict=True))
        recent = [observe(np.asarray(mean)), *recent[:-1]]
        yield recent[0]


def stationary(layout: Layout, transitions: Array) -> Array:
    """For each draw, the composition that the process maps to itself."""
    if layout.power != 1:
        raise InputError("With a power the process is not linear. Use forecast with many steps instead.")
    chain = transitions[:, lag_order(layout)].sum(axis=1)
    _, singular, vectors = np.linalg.svd(np.swapaxes(chain, 1, 2) - np.eye(chain.shape[1]))
    if (singular[:, -2] < 1e-12).any():
        raise InputError(
            "There is no single stationary composition: B has separate groups of parts that never "
            "exchange, so the long run depends on the start. Use forecast."
        )
    return close(np.abs(vectors[:, -1]))
