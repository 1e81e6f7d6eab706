"""Yields as growth rates: each step, the next shares are close(shares * exp(rates))."""

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.history import Window

FLOOR = 1e-4  # added to every share, so that a part can grow from nothing
_RIDGE = 3e-3  # a part must have held about this share for one step before its rate is half believed
_MOST_LOG = 30


def _logarithmic_means(shares: Array) -> Array:
    """Of each share and the next. A change in logarithms, times this, is the change in shares."""
    rise = np.diff(shares, axis=0)
    log_rise = np.diff(np.log(shares), axis=0)
    moved = np.abs(log_rise) > 1e-9
    return np.where(moved, rise / np.where(moved, log_rise, 1), shares[1:])


def rates(window: Window, memories: tuple[float, ...]) -> dict[float, tuple[Array, Array]]:
    """For each memory, the rates of all units together, and each unit's own, shrunk towards those.

    They are weighted least squares of the changes in log shares, with a multinomial's information as the
    weight. So a rate compares a part with those beside it, and a change from or to zero says nothing.
    """
    shares = close(window.shares + FLOOR)
    present = (window.shares[1:] > 0) & (window.shares[:-1] > 0)
    sizes = _logarithmic_means(shares) * present + 1e-12
    changes = np.diff(np.log(shares), axis=0)
    relative = close(sizes)
    identity = np.eye(shares.shape[-1])
    scores = sizes * (changes - (relative * changes).sum(axis=-1, keepdims=True))
    ridge = _RIDGE * window.pace
    found = {}
    for memory in memories:
        weights = window.change_weights(memory)
        pooling = window.unit_weights(memory)
        amounts = sizes * (weights * window.lengths)[..., None]
        information = amounts.sum(axis=0)[:, None] * identity
        information -= amounts.transpose(1, 2, 0) @ relative.swapaxes(0, 1)
        score = np.einsum("tu,tud->ud", weights, scores)
        common = np.linalg.solve(np.tensordot(pooling, information, 1) + ridge * identity, pooling @ score)
        own = np.linalg.solve(information + ridge * identity, (score + ridge * common)[..., None])[..., 0]
        found[memory] = np.broadcast_to(common, own.shape), own
    return found


def grown(shares: Array, logs: Array) -> Array:
    raised = close((shares + FLOOR) * np.exp(logs.clip(-_MOST_LOG, _MOST_LOG)))
    return close((raised * (1 + shares.shape[-1] * FLOOR) - FLOOR).clip(0))
