"""The likelihood of y when a share of it comes from a source whose row of B is not known.

    y = (1 - u) x B + u q + noise

The unknown row q is integrated out. Each part of y has some of it with some chance, and then an exponential
amount. Those amounts must add up to u. So the unknown source shows as parts in excess of the known ones, and
what it shares with them can be told only roughly.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayescoda.simplex.arrays import Array

_CHANCES = (0.1, 0.4, 1.0)  # that a part has any: from a few markers, to a source that has them all
_OUTLYING, _WIDER = 0.03, 4  # this share of the noise is so many times wider


def _log_normal(errors: Array, sds: Array) -> Array:
    return -((errors / sds) ** 2) / 2 - np.log(sds * np.sqrt(2 * np.pi))


def _log_exponential_and_normal(errors: Array, sds: Array, mean: Array) -> Array:
    ratio = np.minimum(sds / mean, 1e3)
    return ratio**2 / 2 - errors / sds * ratio + log_ndtr(errors / sds - ratio) + np.log(ratio / sds)


def density(y: Array, variances: Array) -> Callable[[Array, Array], Array]:
    """Of the rows ``y``, given the known sources' mean (draws, rows, parts) and the unknown share (draws, rows)."""
    parts, sds = y.shape[1], np.sqrt(variances)

    def log_density(known: Array, share: Array) -> Array:
        errors = y - (1 - share[..., None]) * known
        usual, wide = _log_normal(errors, sds), _log_normal(errors, _WIDER * sds)
        without, found = np.logaddexp(usual + np.log1p(-_OUTLYING), wide + np.log(_OUTLYING)), []
        for chance in _CHANCES:
            chance = max(chance, 1 / parts)
            some = _log_exponential_and_normal(errors, sds, share[..., None] / (chance * parts) + 1e-300)
            with_some = min(chance, 1 - _OUTLYING)
            each = np.logaddexp(some + np.log(with_some), without + np.log1p(-with_some))
            of_sum = variances.sum(axis=1) + share**2 * (2 - chance) / (chance * parts)
            found.append(each.sum(axis=-1) + np.log(of_sum) / 2)
        return np.asarray(logsumexp(found, axis=0))

    return log_density
