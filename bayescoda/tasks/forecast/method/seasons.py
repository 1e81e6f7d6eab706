"""Seasonal yields: a factor on each part for each place in the cycle."""

import numpy as np

from bayescoda.simplex.arrays import Array
from bayescoda.tasks.forecast.history import Window
from bayescoda.tasks.forecast.method.growth import FLOOR

_MEMORY = 5  # in cycles
CYCLES_NEEDED = 2  # after one, a season cannot be told from noise
_SOFTENING = 0.1  # of its usual share is added to a part, so that its arrival is not taken for a season
_OUTLYING = 3  # sds: a larger residual counts as this large


def _believed(signal: Array, noise: Array) -> Array:
    """James and Stein's factor."""
    return (1 - noise / (signal + 1e-30)).clip(0, 1)


def _mean_square(values: Array, weights: Array) -> Array:
    return (weights * values**2).sum(axis=1) / (weights.sum(axis=1) + 1e-300)


def log_factors(window: Window, period: int) -> Array:
    """(units, places in the cycle, parts), from a regression of the changes in log shares, beside a drift.

    The units' common pattern is shrunk towards none, and each unit's own towards that.
    """
    usual = window.shares.mean(axis=0)
    logs = (1 + _SOFTENING) * np.log(window.shares + _SOFTENING * usual + FLOOR)
    changes = np.diff(logs - (logs * usual).sum(axis=-1, keepdims=True), axis=0).swapaxes(0, 1)
    alike = slice(
        1 if (window.positions == window.positions[:, :1]).all() else None
    )  # then one solve will do
    places = np.eye(period)[window.positions.T[alike] % period]
    lengths = window.lengths.T[alike, :, None]
    seasonal = np.diff(places, axis=1)
    design = np.concatenate([seasonal, lengths], axis=-1)
    weights = window.change_weights(_MEMORY * period / window.pace).T[alike, :, None] / np.maximum(lengths, 1)
    weighted = (design * weights).swapaxes(1, 2)
    solver = np.linalg.solve(weighted @ design + 1e-3 * np.eye(period + 1), weighted)

    fitted = design @ (solver @ changes)
    most = _OUTLYING * np.sqrt(_mean_square(changes - fitted, weights))[:, None]
    changes = fitted + (changes - fitted).clip(-most, most)
    effects = solver @ changes
    own = effects[:, :period]
    cycles = weights.sum(axis=1) ** 2 / ((weights**2).sum(axis=1) + 1e-300) / period
    noise = _mean_square(changes - design @ effects, weights) / np.maximum(cycles - 1, 0.1)

    is_long = (window.lengths > 0).sum(axis=0) >= CYCLES_NEEDED * period - 1
    pooling = np.sqrt(usual + 1e-12) * is_long[:, None]
    pooling /= pooling.sum(axis=0) + 1e-300
    common = np.einsum("ud,upd->pd", pooling, own)
    signal = (pooling * _mean_square(seasonal @ common, weights)).sum(axis=0)
    common *= _believed(signal, (pooling**1.5 * noise).sum(axis=0))  # as if the units were half independent
    believed = _believed(_mean_square(seasonal @ (own - common), weights), noise) * is_long[:, None]
    return common + believed[:, None] * (own - common)
