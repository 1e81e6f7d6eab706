"""The likelihood of y when a share of it comes from a source whose row of B is not known.

    y = (1 - u) x B + u q + noise

The unknown row q is integrated out. Each part of y has some of it with some chance, and then an exponential
amount. Those amounts must add up to u. So the unknown source shows as parts in excess of the known ones, and
what it shares with them can be told only roughly.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from bayescoda.simplex.arrays import Array

_CHANCES = (0.15, 0.97)  # that a part has any of it: a source with a few markers, or one with every part
_OWN_CHANCE = 0.8  # and for a source that has only parts of its own, that it has each of those
_OUTLYING, _WIDER = 0.03, 4  # this share of the noise is so many times wider


def _normal(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _exponential_and_normal(z: Array, rate: Array) -> Array:
    """The density of their sum, in sds of the normal. The bounds only keep it finite."""
    rate = np.minimum(rate, 20)
    z = np.maximum(z, -15)
    return rate * np.exp(rate * (rate / 2 - z)) * ndtr(z - rate)


def _profiles(foreign: Array) -> list[Array]:
    """For each kind of source, the chance that it has each part."""
    kinds = [np.where(foreign, _OWN_CHANCE, max(chance, 1 / foreign.shape[1])) for chance in _CHANCES]
    return kinds + [foreign * _OWN_CHANCE] * bool(foreign.any(axis=1).all())


def density(y: Array, variances: Array, foreign: Array) -> Callable[[Array, Array], Array]:
    """The log density of the rows ``y``, given the known sources' mean and the unknown share.

    Those are (draws, rows, parts) and (draws, rows). ``foreign`` marks the parts that no known source has.
    """
    sds = np.sqrt(variances)
    profiles = _profiles(foreign)

    def log_density(known: Array, share: Array) -> Array:
        z = (y - (1 - share[..., None]) * known) / sds
        found = []
        without = (1 - _OUTLYING) * _normal(z) + _OUTLYING / _WIDER * _normal(z / _WIDER)
        for chances in profiles:
            amount = share / chances.sum(axis=1) + 1e-300
            some = _exponential_and_normal(z, sds / amount[..., None])
            each = np.log(chances * some + (1 - chances) * without + 1e-300).sum(axis=-1)
            variance_of_sum = variances.sum(axis=1) + amount**2 * (chances * (2 - chances)).sum(axis=1)
            found.append(each + np.log(variance_of_sum) / 2)
        return np.logaddexp.reduce(found)

    return log_density
