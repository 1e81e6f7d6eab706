"""Array types and the unchecked numerics that the other layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_SAFE_CONCENTRATION = 0.1  # below this, gamma draws may underflow to zero


def close(values: Array) -> Array:
    """Scale the last axis to sum to one."""
    return values / values.sum(axis=-1, keepdims=True)


def close_over(values: Array, kept: Array | None) -> Array:
    """Close the last axis over the parts that are ``kept``, and set the others to zero. The axes broadcast.

    None keeps all, and changes nothing. Where the kept parts are all zero, they stay so.
    """
    if kept is None:
        return values
    values = values * kept
    sums = values.sum(axis=-1, keepdims=True)
    return values / np.where(sums > 0, sums, 1)


def weigh(x: Array, log_yields: Array, block_of_row: Array) -> Array:
    """Return close(x * r) for each predictor, from the logarithms of the yields r. Leading axes broadcast.

    ``block_of_row`` numbers the predictor that each part of x belongs to.
    """
    amounts = x * np.exp(log_yields)
    sums = np.add.reduceat(amounts, np.flatnonzero(np.diff(block_of_row, prepend=-1)), axis=-1)
    return amounts / (sums if sums.shape[-1] == 1 else sums[..., block_of_row])


def helmert(parts: int) -> Array:
    """Return the (parts - 1) x parts Helmert sub-matrix: orthonormal rows that each sum to zero."""
    size = np.arange(1, parts)[:, None]
    column = np.arange(parts)
    contrasts = np.where(column < size, 1.0, np.where(column == size, -size, 0.0))
    return contrasts / np.sqrt(size * (size + 1))


def raise_to(values: Array, power: float) -> Array:
    """Close ``values ** power``. Under a negative power, zero parts share the whole, as in the limit."""
    if power == 1:
        return values
    # Ratios to the part that ends up largest cannot overflow.
    if power > 0:
        return close((values / values.max(axis=-1, keepdims=True)) ** power)
    least = values.min(axis=-1, keepdims=True)
    ratios = np.divide(least, values, out=np.ones(values.shape), where=values > 0)
    return close(ratios**-power)


def project(values: Array, totals: Array) -> Array:
    """Return the nearest non-negative rows with the given sums. A cell at minus infinity stays zero."""
    ordered = np.sort(values, axis=1)[:, ::-1]
    shifts = (np.cumsum(ordered, axis=1) - totals[:, None]) / np.arange(1, values.shape[1] + 1)
    return np.maximum(values - shifts.max(axis=1, keepdims=True), 0.0)


def interval(draws: Array, ci_prob: float) -> tuple[Array, Array]:
    """Return the ends of the equal-tailed interval over the first axis."""
    lower, upper = np.quantile(draws, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    return lower, upper


def largest(sizes: Array, most: int) -> list[int]:
    """Return the positions of the ``most`` largest sizes, in their own order. A tie goes to the first."""
    return sorted(np.argsort(-sizes, kind="stable")[:most].tolist())


def spaced(size: int, most: int) -> Array:
    """Return at most ``most`` positions, evenly spread over ``range(size)``."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def by_weight(weights: Array, slots: Array, count: int) -> Array:
    """Return positions spread evenly by weight, as in systematic sampling.

    The total weight is cut into ``count`` equal slots. For each of the numbers in ``slots``, the result is
    the position whose weight covers the middle of that slot.
    """
    ends = np.cumsum(weights)
    return np.searchsorted(ends, (slots + 0.5) * ends[-1] / count)


def draw_dirichlet(rng: np.random.Generator, concentration: Array) -> Array:
    """Return Dirichlet draws over the last axis. A zero concentration gives an exact zero."""
    if concentration.min() > _SAFE_CONCENTRATION:
        return close(rng.standard_gamma(concentration))
    # Gamma(c) = Gamma(c + 1) * U ** (1 / c), kept in logs so that a whole row cannot underflow.
    with np.errstate(divide="ignore", over="ignore"):
        decay = rng.standard_exponential(concentration.shape) / concentration
    logs = np.log(rng.standard_gamma(concentration + 1)) - decay
    return close(np.exp(logs - logs.max(axis=-1, keepdims=True)))
