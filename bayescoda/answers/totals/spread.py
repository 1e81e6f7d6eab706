"""How far each part's share strays from its mean, where a part is absent, and how a share stays above zero.

A small party's share hardly moves where it is weak, and moves a great deal in its few strongholds. So each
part has its own variance, as a function of its mean share m:

    a + b m (1 - m) + c min(m, 1 - m)^2

These are a floor, a binomial term and a swing in proportion to the share. The other parts' swings add to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayescoda.answers.totals.regression import robust_sd
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import were_counts

_FLOOR = 0.003  # a priori the floor is the largest term below about this share
_PROPORTIONAL = 0.1  # and the proportional term above about this one
_TERM_SD = 1.5  # of the logarithm of each term's weight, around the level of all the parts together
_LOG_BOUNDS = (-20, 10)  # of the same
_NU = 20  # Student's degrees of freedom: enough to limit a typing error's say, but not a stronghold's
_LEAST_REST = 1e-3  # of 1 - m, which is a divisor

# Where a part is absent.
_TRACE = 0.02  # of a part's usual share: a mean below this expects next to nothing
_LEAST_SHARE = 1e-3  # and so does one below this share of the unit
_SURE_VOTES = 5  # a part that would usually get so many has none by chance under once in 100

# The table of what clipping at zero adds to a mean.
_HEIGHTS = np.r_[0, np.geomspace(0.01, 100, 40)]  # of the mean above zero, in sds
_TABULATED = 2000  # scores, over which each entry is averaged


def is_present(shares: Array, totals: Array, mean: Array, frequencies: Array) -> Array:
    """Mark the (units, parts) that have votes, or were expected to. The others say nothing of a swing.

    A part that is tiny wherever it stands often has no votes by chance. Without those units, it would seem
    to be as strong everywhere as where it happened to have some.
    """
    larger = np.maximum(shares, mean)
    usual = (frequencies @ larger**2) / (frequencies @ larger + 1e-300)  # the share where its votes are
    has_votes = shares > 1e-9
    are_counts = were_counts(shares, totals)[:, None]
    by_chance = are_counts & (mean > 0) & has_votes.any(axis=0) & (totals[:, None] * usual < _SURE_VOTES)
    return has_votes | by_chance | (mean > np.maximum(_TRACE * usual, _LEAST_SHARE))


def not_below_zero(expected: Array, sds: Array, scores: Array) -> Array:
    """Return ``expected + sds * scores``, clipped at zero and then scaled to keep its mean.

    Clipping alone would give a small party votes in every unit where it is weak, and a total adds those up.
    """
    some = scores.ravel()[:_TABULATED]
    gains = np.maximum(-(_HEIGHTS[:, None] + some - some.mean()), 0).mean(axis=1)
    expected = np.maximum(expected, 0)
    gained = sds * np.interp(expected / np.maximum(sds, 1e-100), _HEIGHTS, gains)
    return np.maximum(expected + sds * scores, 0) * expected / (expected + gained + 1e-100)


def _terms(mean: Array) -> Array:
    """Return the three terms of each share's variance: (units, parts, 3)."""
    floor = np.full(mean.shape, _FLOOR)
    proportional = np.minimum(mean, 1 - mean) ** 2 / _PROPORTIONAL
    return np.stack([floor, mean * (1 - mean), proportional], axis=-1)


def _best_weights(residuals: Array, terms: Array, frequencies: Array) -> Array:
    """Return the posterior mode of the weights of one part's ``terms``, whose prior medians are 1."""

    def cost(logs: Array) -> tuple[float, Array]:
        """Return minus the log posterior of the log weights, and its exact gradient."""
        weighted = terms * np.exp(logs)
        variances = weighted.sum(axis=1)
        ratios = residuals**2 / (_NU * variances)
        away = logs / _TERM_SD
        misfit = frequencies @ ((_NU + 1) * np.log1p(ratios) + np.log(variances))
        slopes = (frequencies * (1 - (_NU + 1) * ratios / (1 + ratios)) / variances) @ weighted
        return float(misfit + away @ away) / 2, slopes / 2 + away / _TERM_SD

    return np.exp(minimize(cost, np.zeros(3), jac=True, method="L-BFGS-B", bounds=[_LOG_BOUNDS] * 3).x)


@dataclass(frozen=True, eq=False)
class Spread:
    """Each part's sd, as a function of a unit's mean shares."""

    weights: Array  # (parts, terms)

    @classmethod
    def of(cls, residuals: Array, mean: Array, frequencies: Array, present: Array) -> "Spread":
        """Fit the (units, parts) residuals, shrinking each part's weights towards one level for all.

        Only the ``present`` cells set that level, but the weights come from all where the part is on offer.
        """
        terms = _terms(mean)
        scores = residuals / np.sqrt(terms.sum(axis=-1))
        level = robust_sd(scores.ravel(), (frequencies[:, None] * present).ravel())
        parts = zip(residuals.T / level, terms.swapaxes(0, 1), frequencies * (mean.T > 0), strict=True)
        return cls(level**2 * np.array([_best_weights(*part) for part in parts]))

    def at(self, mean: Array) -> Array:
        """Return the sds at these (units, parts) means.

        What one part gains the others lose, in proportion to their shares. So a large party is less certain
        in a small one's strongholds.
        """
        own = (_terms(mean) * self.weights).sum(axis=-1)
        passed_on = own / np.maximum(1 - mean, _LEAST_REST) ** 2
        from_others = mean**2 * (passed_on.sum(axis=1, keepdims=True) - passed_on)
        return np.sqrt(own + np.maximum(from_others, 0))
