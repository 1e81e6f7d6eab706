"""How far a forecast is likely to miss, learned from how far the earlier ones did.

Errors are measured in logits that are softened near 0 and 1. Their size is a product of factors: for the
horizon, the share, the predicted change, the unit's size, the unit, the part, and lately.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, stdtrit

from bayescoda.simplex.arrays import Array
from bayescoda.tasks.forecast.method.stacking import horizon_classes

_SOFTENING = 0.01  # shares well under this err by amounts, and those well over it by ratios
_MEMORY, _SHORT_MEMORY = 12, 2  # in usual gaps
_STRENGTH = 3  # every factor starts at one, with the weight of this many errors
_GROWTH = 0.7  # errors grow as this power of the horizon, until the backtest says otherwise
_VISIBLE = 0.002  # shares under this do not count when the tails are measured
_LEAST = 1e-6
_FREEDOMS = np.geomspace(30, 2.5, 20)
_USUAL = np.array([0.75, 2.2])  # the median and the 90% point of an error, over its mean size
_USUAL_WORTH = 8
_WIDENING = (
    1.1  # the future strays from the past, so intervals that only just fit the backtest are too narrow
)


def to_logits(shares: Array) -> Array:
    return np.log((shares + _SOFTENING) / (1 - shares + _SOFTENING))


def to_shares(logits: Array) -> Array:
    return (expit(logits) * (1 + 2 * _SOFTENING) - _SOFTENING).clip(0, 1)


def slopes(shares: Array) -> Array:
    """Of ``to_shares``."""
    return (shares + _SOFTENING) * (1 - shares + _SOFTENING) / (1 + 2 * _SOFTENING)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A row for each case."""

    units: Array
    leads: Array
    sizes: Array  # the unit's total at the origin
    last: Array  # and its shares
    expected: Array
    shocks: Array  # from 0 to 1: how far the last shares lay outside what the backtest has met

    def take(self, cases: Array | slice) -> "Forecasts":
        return Forecasts(**{name: values[cases] for name, values in vars(self).items()})

    @property
    def is_visible(self) -> Array:
        return np.minimum(self.expected, 1 - self.expected) + np.abs(self.expected - self.last) > _VISIBLE


@dataclass(frozen=True, eq=False)
class Misses:
    """Earlier forecasts whose time has come."""

    forecasts: Forecasts
    errors: Array  # in logits
    scales: Array  # the sizes that were expected of them; NaN where nothing was known yet
    ages: Array  # in usual gaps


@dataclass(frozen=True, eq=False)
class Spread:
    scales: Array  # (cases, parts): the expected size of the error
    factors: Array  # for each case, what turns that into the scale of Student's t
    freedom: float


def _groupings(cases: Forecasts) -> list[tuple[Array, float]]:
    """For each factor, a number for the group of each case and part, and the factor's memory."""
    parts = np.arange(cases.expected.shape[1])
    units = cases.units[:, None]
    smaller = np.minimum(cases.expected, 1 - cases.expected)
    change = np.abs(to_logits(cases.expected) - to_logits(cases.last))
    groups = [
        (np.digitize(smaller, [1e-5, 5e-4, 0.003, 0.01, 0.03, 0.1]), _MEMORY),
        (np.digitize(change, [0.01, 0.03, 0.1, 0.3, 1]), _MEMORY),
        (np.rint(np.log(cases.sizes)).clip(-50, 50).astype(int)[:, None] + 50, _MEMORY),
        (parts, _MEMORY),
        (units, _MEMORY),
        (units * len(parts) + parts, _MEMORY),
        (units, _SHORT_MEMORY),
    ]
    return [(np.broadcast_to(group, cases.expected.shape), memory) for group, memory in groups]


def _by_horizon(past: Misses, new: Forecasts, pace: float, weights: Array) -> tuple[Array, Array]:
    """The mean size of the errors at each lead. One that was not tested follows the nearest that was."""
    old = past.forecasts
    shapes = [
        np.minimum(np.sqrt(each.leads / pace), 1) * np.maximum(each.leads / pace, 1) ** _GROWTH
        for each in (old, new)
    ]
    classes, places = np.unique(horizon_classes(old.leads), return_inverse=True)
    counts = np.bincount(places, weights)
    sums = np.bincount(places, weights * np.abs(past.errors).mean(axis=1) / shapes[0])
    sizes = sums / counts
    for k in range(1, len(classes)):  # a horizon with few tests leans on the one before
        lean = _STRENGTH * counts[0] / (counts[0] + _STRENGTH) if counts[k] < counts[0] / 2 else 0
        sizes[k] = (sums[k] + lean * sizes[k - 1]) / (counts[k] + lean)
    later = np.interp(horizon_classes(new.leads), classes, sizes)
    return (shapes[0] * sizes[places])[:, None] + _LEAST, (shapes[1] * later)[:, None] + _LEAST


def _scales(past: Misses, new: Forecasts, pace: float) -> Array:
    sizes = np.abs(past.errors)
    old_scales, new_scales = _by_horizon(past, new, pace, 0.5 ** (past.ages / _MEMORY))
    overlap = np.maximum(past.forecasts.leads / pace, 1)  # so many forecasts share each shock
    for (old_groups, memory), (new_groups, _) in zip(
        _groupings(past.forecasts), _groupings(new), strict=True
    ):
        weights = np.broadcast_to((0.5 ** (past.ages / memory) / overlap)[:, None], sizes.shape).ravel()
        groups = old_groups.ravel()
        count = max(old_groups.max(), new_groups.max()) + 1
        ratios = np.bincount(groups, weights * (sizes / old_scales).ravel(), count) + _STRENGTH
        factors = ratios / (np.bincount(groups, weights, count) + _STRENGTH)
        old_scales = old_scales * factors[old_groups]
        new_scales = new_scales * factors[new_groups]
    return new_scales


def _quantiles(ratios: Array, weights: Array, worth: float, usual: Array) -> Array:
    if not len(ratios):
        return usual
    order = np.argsort(ratios)
    found = np.interp([0.5, 0.9], np.cumsum(weights[order]) / weights.sum(), ratios[order])
    share = worth / (worth + _USUAL_WORTH)
    return np.clip(found, usual / 4, usual * 4) ** share * usual ** (1 - share)


def _calibration(past: Misses, leads: Array, pace: float) -> tuple[Array, float]:
    """Student's t with the quantiles that the errors had, over the sizes that were expected beforehand."""
    cases, parts = np.nonzero(past.forecasts.is_visible & ~np.isnan(past.scales))
    ratios = np.abs(past.errors[cases, parts]) / past.scales[cases, parts]
    ages = past.ages[cases]
    weights = 0.5 ** (ages / _MEMORY)
    classes = horizon_classes(past.forecasts.leads[cases])

    def worth(chosen: Array) -> float:
        """The errors of one time are far from independent."""
        times, places = np.unique(ages[chosen], return_inverse=True)
        overlap = np.maximum(past.forecasts.leads[cases[chosen]] / pace, 1)
        return float(np.sqrt(np.bincount(places, 1 / overlap**2)) @ 0.5 ** (times / _MEMORY))

    times = len(np.unique(past.ages))
    usual = _USUAL * [1, 1 + 1 / times]  # a size that rests on few times is itself unsure
    overall = _quantiles(ratios, weights, worth(classes > 0), usual)
    tails = stdtrit(_FREEDOMS, 0.95) / stdtrit(_FREEDOMS, 0.75)
    freedom = float(np.interp(overall[1] / overall[0], tails, _FREEDOMS))
    wanted, places = np.unique(horizon_classes(leads), return_inverse=True)
    ends = []
    for chosen in (classes == each for each in wanted):
        ends.append(_quantiles(ratios[chosen], weights[chosen], worth(chosen), overall)[1])
    return _WIDENING * np.array(ends)[places] / stdtrit(freedom, 0.95), freedom


def spread_of(past: Misses, new: Forecasts, pace: float) -> Spread:
    """After a shock, nothing says whether it will last, so the last shares must stay within reach."""
    way_back = new.shocks[:, None] * (to_logits(new.last) - to_logits(new.expected))
    return Spread(np.hypot(_scales(past, new, pace), way_back), *_calibration(past, new.leads, pace))
