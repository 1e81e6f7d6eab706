"""Running an autoregressive fit forward in time."""

from collections.abc import Callable, Iterator

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.data.design import Layout
from bayescoda.simplex.arrays import Array, close

_TURNS = 300


def _unnamed(layout: Layout) -> tuple[str, ...]:
    return tuple(f"x{k + 1}" for k in range(len(layout.response.parts)))


def _lag_names(layout: Layout) -> list[str]:
    count = len(layout.predictors)
    return [f"lag{k + 1}" for k in range(count)] if layout.several else [layout.predictors[0].name]


def is_autoregressive(layout: Layout, by_position: bool = False) -> bool:
    """``by_position`` lets a predictor without names pass for the response's parts."""
    return {block.name for block in layout.predictors} == set(_lag_names(layout)) and all(
        set(block.parts) == set(layout.response.parts) or (by_position and block.parts == _unnamed(layout))
        for block in layout.predictors
    )


def lag_order(layout: Layout) -> Array:
    """The rows of C by lag, and within a lag in the order of the response: (lags, parts)."""
    response = layout.response.parts
    unnamed = _unnamed(layout)
    lags = _lag_names(layout)
    names = [block.name for block in layout.predictors]
    if not is_autoregressive(layout, by_position=True):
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
    layout: Layout, start: Array, steps: int, advance: Callable[[Array, int], Array]
) -> Iterator[Array]:
    """The states, (draws, rows, parts), at each step. ``advance`` takes predictors and a step from 0."""
    order = lag_order(layout)
    x = start
    for step in range(steps):
        state = advance(x, step)
        yield state
        earlier = x
        x = np.empty((*state.shape[:-1], order.size))
        x[..., order[0]] = state
        x[..., order[1:]] = earlier[..., order[:-1]]


def _resting_point(chain: Array, growth: Array | float = 1.0) -> Array:
    """The composition that each matrix maps to ``growth`` times itself."""
    shifted = np.swapaxes(chain, 1, 2) - np.reshape(growth, (-1, 1, 1)) * np.eye(chain.shape[1])
    _, singular, vectors = np.linalg.svd(shifted)
    if (singular[:, -2] < 1e-12).any():
        raise InputError(
            "There is no single stationary composition: B has separate groups of parts that never "
            "exchange, so the long run depends on the start. Use forecast."
        )
    return close(np.abs(vectors[:, -1]))


def stationary(layout: Layout, transitions: Array, logs: Array | None = None) -> Array:
    """For each draw, the composition that the process maps to itself. ``logs`` are those of any yields.

    With yields and one lag, it is the leading eigenvector of diag(r) B. With several, each lag's matrix is
    divided by its mean yield there, so that is found in turns with it.
    """
    if layout.power != 1:
        raise InputError("With a power the process is not linear. Use forecast with many steps instead.")
    order = lag_order(layout)
    if logs is None:
        return _resting_point(transitions[:, order].sum(axis=1))
    yields = np.exp(logs[:, order])
    state = np.full((len(transitions), order.shape[1]), 1 / order.shape[1])
    for _ in range(_TURNS):
        relative = yields / (yields * state[:, None]).sum(axis=2, keepdims=True)
        chain = (relative[..., None] * transitions[:, order]).sum(axis=1)
        found = _resting_point(chain, np.abs(np.linalg.eigvals(chain)).max(axis=1))
        if len(order) == 1 or np.abs(found - state).max() < 1e-10:
            return found
        state = (state + found) / 2
    raise InputError(
        "The lags' yields pull so far apart that no stationary composition was found. Use forecast."
    )
