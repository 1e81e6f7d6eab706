"""How far a forecast is likely to miss, learned from how far the earlier ones did.

Errors are measured in logits that are softened near 0 and 1. Their size is a product of factors: for the
horizon, the share, the predicted change, the unit's size, the unit, the part, and the unit's latest errors.
The draws have Student's t errors of those sizes, whose parts, units and steps go together as before.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, stdtrit

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.method.stacking import MEMORY, horizon_classes

VISIBLE = 0.002  # any interval holds a share that stays under this, so it says nothing of tails or coverage
_SOFTENING = 0.01  # shares well under this err by amounts, and those well over it by ratios

# The size of an error.
_SHORT_MEMORY = 2  # the half-life of a unit's latest errors, in usual gaps
_PRIOR_ERRORS = 3  # every factor starts at one, with the weight of this many errors
_GROWTH = 0.7  # errors grow as this power of the horizon, until the backtest says otherwise
_LEAST_SIZE = 1e-6  # in logits, for a series that has never erred
_SHARE_BINS = (1e-5, 5e-4, 0.003, 0.01, 0.03, 0.1)  # by the distance from 0 or 1; each bin has a factor
_CHANGE_BINS = (0.01, 0.03, 0.1, 0.3, 1)  # by the predicted change, in logits
_LARGEST_LOG_TOTAL = 50  # a unit's total is binned by its logarithm, up to this either way

# Its tails.
_FREEDOMS = np.geomspace(30, 2.5, 20)  # the degrees of freedom that Student's t may have
_PRIOR_QUANTILES = np.array([0.75, 2.2])  # the median and the 90% point of an error, over its mean size
_PRIOR_WEIGHT = 8  # they count as this many independent errors
_FURTHEST_FROM_PRIOR = 4  # the factor by which the measured quantiles may differ from them
_WIDENING = (
    1.1  # the future strays from the past, so intervals that only just fit the backtest are too narrow
)

# The draws.
_TIMES_TO_TRUST = 4  # with this many tested times, half of a draw follows their correlations
_LARGEST_ERROR = 3  # in sds, so that no one time sets the correlations
_SIGNS_TO_TRUST = 4  # pairs of errors that neither agree nor disagree are added to those that were seen
_LEAST_LASTING = 0.1  # of an error's variance
_LARGEST_SAMPLE = 1e9  # a larger one is as good as exact
_CORRECTIONS = 2  # passes of each correction that scaling partly undoes
_RECENTRING = (0.8, 1.25)  # the least and the most by which one pass multiplies a share


def to_logits(shares: Array) -> Array:
    """Return the softened logits of shares, which are finite at 0 and 1."""
    return np.log((shares + _SOFTENING) / (1 - shares + _SOFTENING))


def _to_shares(logits: Array) -> Array:
    """Undo ``to_logits``."""
    return (expit(logits) * (1 + 2 * _SOFTENING) - _SOFTENING).clip(0, 1)


def _slopes(shares: Array) -> Array:
    """Return the derivative of each share with respect to its softened logit."""
    return (shares + _SOFTENING) * (1 - shares + _SOFTENING) / (1 + 2 * _SOFTENING)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Forecasts with a row for each case, which is one unit at one lead from one origin."""

    units: Array
    leads: Array  # in steps
    sizes: Array  # the unit's total at the origin, over that of the history's earliest row
    last: Array  # (cases, parts): its shares at the origin
    expected: Array  # (cases, parts)
    shocks: Array  # from 0 to 1: how far the last shares lay outside what the backtest has met
    noise: Array  # the variance that thin counts add, at the start and to come, as a multiple of p (1 - p)

    def take(self, cases: Array | slice) -> "Forecasts":
        """Return some of the cases. A slice gives views, so filling them in fills in these too."""
        return Forecasts(
            units=self.units[cases],
            leads=self.leads[cases],
            sizes=self.sizes[cases],
            last=self.last[cases],
            expected=self.expected[cases],
            shocks=self.shocks[cases],
            noise=self.noise[cases],
        )

    @property
    def is_visible(self) -> Array:
        """For each case and part, whether the share is, or has just been, clear of 0 and of 1."""
        return np.minimum(self.expected, 1 - self.expected) + np.abs(self.expected - self.last) > VISIBLE


@dataclass(frozen=True, eq=False)
class Misses:
    """Earlier forecasts whose time has come."""

    forecasts: Forecasts
    errors: Array  # (cases, parts), in logits
    scales: Array  # the sizes that were expected of them; NaN where nothing was known yet
    ages: Array  # in usual gaps
    reliability: Array  # from 0 to 1: what thin counts leave of each one's weight

    def weights(self, memory: float = MEMORY) -> Array:
        """Return each miss's weight, with a half-life of ``memory`` usual gaps."""
        return 0.5 ** (self.ages / memory) * self.reliability


@dataclass(frozen=True, eq=False)
class Spread:
    """The distribution of some forecasts' errors, in logits."""

    scales: Array  # (cases, parts): the expected size of the error
    factors: Array  # for each case, what turns that into the scale of Student's t
    freedom: float  # the degrees of freedom of that t

    def take(self, cases: Array) -> "Spread":
        return Spread(self.scales[cases], self.factors[cases], self.freedom)


def _groupings(cases: Forecasts) -> list[tuple[Array, float]]:
    """Return, for each factor, the number of the group of each case and part, and the factor's memory."""
    parts = np.arange(cases.expected.shape[1])
    units = cases.units[:, None]
    smaller = np.minimum(cases.expected, 1 - cases.expected)
    change = np.abs(to_logits(cases.expected) - to_logits(cases.last))
    log_totals = np.rint(np.log(cases.sizes)).clip(-_LARGEST_LOG_TOTAL, _LARGEST_LOG_TOTAL).astype(int)
    groups = [
        (np.digitize(smaller, _SHARE_BINS), MEMORY),
        (np.digitize(change, _CHANGE_BINS), MEMORY),
        (log_totals[:, None] + _LARGEST_LOG_TOTAL, MEMORY),
        (parts, MEMORY),
        (units, MEMORY),
        (units * len(parts) + parts, MEMORY),
        (units, _SHORT_MEMORY),
    ]
    return [(np.broadcast_to(group, cases.expected.shape), memory) for group, memory in groups]


def _prior_growth(gaps: Array) -> Array:
    """Return an error's size after so many usual gaps, over that after one."""
    return np.minimum(np.sqrt(gaps), 1) * np.maximum(gaps, 1) ** _GROWTH


def _by_horizon(past: Misses, new: Forecasts, pace: float) -> tuple[Array, Array]:
    """Return the mean size of an error at the lead of each past case, and of each new one: (cases, 1).

    A lead that was not tested follows the nearest that were.
    """
    old_growth = _prior_growth(past.forecasts.leads / pace)
    new_growth = _prior_growth(new.leads / pace)
    weights = past.weights()
    classes, places = np.unique(horizon_classes(past.forecasts.leads), return_inverse=True)
    counts = np.bincount(places, weights)
    sums = np.bincount(places, weights * np.abs(past.errors).mean(axis=1) / old_growth)
    sizes = sums / counts
    for k in range(1, len(classes)):  # a horizon with few tests leans on the one before
        lean = _PRIOR_ERRORS * counts[0] / (counts[0] + _PRIOR_ERRORS) if counts[k] < counts[0] / 2 else 0
        sizes[k] = (sums[k] + lean * sizes[k - 1]) / (counts[k] + lean)
    old_sizes = old_growth * sizes[places]
    new_sizes = new_growth * np.interp(horizon_classes(new.leads), classes, sizes)
    return old_sizes[:, None] + _LEAST_SIZE, new_sizes[:, None] + _LEAST_SIZE


def _scales(past: Misses, new: Forecasts, pace: float) -> Array:
    """Return the expected size of each new error. Each factor is fitted to what the ones before it leave."""
    sizes = np.abs(past.errors)
    old_scales, new_scales = _by_horizon(past, new, pace)
    overlap = np.maximum(past.forecasts.leads / pace, 1)  # so many forecasts share each shock
    groupings = zip(_groupings(past.forecasts), _groupings(new), strict=True)
    for (old_groups, memory), (new_groups, _) in groupings:
        case_weights = past.weights(memory) / overlap
        weights = np.broadcast_to(case_weights[:, None], sizes.shape).ravel()
        groups = old_groups.ravel()
        count = max(old_groups.max(), new_groups.max()) + 1
        ratios = np.bincount(groups, weights * (sizes / old_scales).ravel(), count) + _PRIOR_ERRORS
        factors = ratios / (np.bincount(groups, weights, count) + _PRIOR_ERRORS)
        old_scales = old_scales * factors[old_groups]
        new_scales = new_scales * factors[new_groups]
    return new_scales


def _quantiles(ratios: Array, weights: Array, n_independent: float, prior: Array) -> Array:
    """Return the weighted median and 90% point of the ratios, shrunk towards ``prior`` on the log scale."""
    if not len(ratios):
        return prior
    order = np.argsort(ratios)
    found = np.interp([0.5, 0.9], np.cumsum(weights[order]) / weights.sum(), ratios[order])
    found = np.clip(found, prior / _FURTHEST_FROM_PRIOR, prior * _FURTHEST_FROM_PRIOR)
    share = n_independent / (n_independent + _PRIOR_WEIGHT)
    return found**share * prior ** (1 - share)


def _calibration(past: Misses, leads: Array, pace: float) -> tuple[Array, float]:
    """Return the scale at each lead, and the degrees of freedom, of a Student's t for the errors.

    It has the quantiles that the past errors had, over the sizes that were expected of them beforehand.
    """
    cases, parts = np.nonzero(past.forecasts.is_visible & ~np.isnan(past.scales))
    ratios = np.abs(past.errors[cases, parts]) / past.scales[cases, parts]
    ages = past.ages[cases]
    weights = past.weights()[cases]
    classes = horizon_classes(past.forecasts.leads[cases])

    def n_independent(chosen: Array) -> float:
        """Return what these errors count for. Those of one time count as the root of their number."""
        times, places = np.unique(ages[chosen], return_inverse=True)
        overlap = np.maximum(past.forecasts.leads[cases[chosen]] / pace, 1)
        return float(
            np.sqrt(np.bincount(places, past.reliability[cases[chosen]] / overlap**2))
            @ 0.5 ** (times / MEMORY)
        )

    n_times = len(np.unique(past.ages))
    prior = _PRIOR_QUANTILES * [1, 1 + 1 / n_times]  # a size that rests on few times is itself unsure
    overall = _quantiles(ratios, weights, n_independent(classes > 0), prior)
    # The median and the 90% point of an absolute error are the 75% and 95% points of the signed one.
    tail_ratios = stdtrit(_FREEDOMS, 0.95) / stdtrit(_FREEDOMS, 0.75)
    freedom = float(np.interp(overall[1] / overall[0], tail_ratios, _FREEDOMS))
    wanted, places = np.unique(horizon_classes(leads), return_inverse=True)
    ends = []
    for each in wanted:
        chosen = classes == each
        ends.append(_quantiles(ratios[chosen], weights[chosen], n_independent(chosen), overall)[1])
    return _WIDENING * np.array(ends)[places] / stdtrit(freedom, 0.95), freedom


def spread_of(past: Misses, new: Forecasts, pace: float) -> Spread:
    """Return the distribution of the ``new`` forecasts' errors.

    After a shock, nothing says whether it will last, so the last shares must stay within reach.
    """
    way_back = new.shocks[:, None] * (to_logits(new.last) - to_logits(new.expected))
    factors, freedom = _calibration(past, new.leads, pace)
    return Spread(np.hypot(_scales(past, new, pace), way_back), factors, freedom)


def _next_misses(past: Misses, units: int) -> Array:
    """Return the standardised errors of the shortest forecasts, faded by age: (times, units, parts)."""
    times, places = np.unique(past.ages, return_inverse=True)
    order = np.argsort(past.forecasts.leads, kind="stable")
    time_and_unit = places * units + past.forecasts.units
    cases = order[np.unique(time_and_unit[order], return_index=True)[1]]
    table = np.zeros((len(times), units, past.errors.shape[1]))
    table[places[cases], past.forecasts.units[cases]] = past.errors[cases]
    typical = np.sqrt((table**2).mean(axis=0)) + 1e-12
    standardised = (table / typical).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    return standardised * np.sqrt(0.5 ** (times / MEMORY))[:, None, None]


def _correlated_normals(misses: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return standard normals, (*shape, units, parts): random sums of past errors, plus fresh noise."""
    lengths = np.sqrt((misses**2).sum(axis=0))
    seen = (misses != 0).sum(axis=0)
    share = seen / (seen + _TIMES_TO_TRUST)
    sums = np.tensordot(rng.standard_normal((*shape, len(misses))), misses / (lengths + 1e-300), 1)
    return np.sqrt(share) * sums + np.sqrt(1 - share) * rng.standard_normal(sums.shape)


def _lasting_share(past: Misses) -> float:
    """Return the share of an error's variance that lasts as in a random walk, from the shortest leads."""
    cases = past.forecasts
    first = np.flatnonzero((cases.units[1:] == cases.units[:-1]) & (cases.leads[1:] > cases.leads[:-1]))
    first = first[cases.leads[first] == cases.leads.min()]
    if not len(first):
        return 1.0
    signs = np.sign(past.errors[first] * past.errors[first + 1])
    agreement = signs.sum() / (signs.size + _SIGNS_TO_TRUST)
    correlation = np.sin(np.pi / 2 * agreement)  # as it is for normal errors
    # A random walk's first two errors have a correlation of 1 / sqrt(2).
    return float(np.clip(correlation * np.sqrt(2), _LEAST_LASTING, 1))


def _balanced(normals: Array, sds: Array) -> Array:
    """Return standard normals whose errors, with these ``sds``, add up to nearly zero over the parts."""
    directions = sds / np.linalg.norm(sds, axis=-1, keepdims=True)
    for _ in range(_CORRECTIONS):
        normals = normals - (normals * directions).sum(axis=-1, keepdims=True) * directions
        normals /= np.sqrt((normals**2).mean(axis=0)) + 1e-300
    return normals


def _recentred(draws: Array, expected: Array) -> Array:
    """Move the draws' mean back to ``expected``, since noise in logits moves it. A zero cannot be reached."""
    for _ in range(_CORRECTIONS):
        factors = (expected + 1e-12) / (draws.mean(axis=0) + 1e-12)
        draws = close(draws * factors.clip(*_RECENTRING))
    return draws


def _compositions(normals: Array, tails: Array, expected: Array, spread: Spread) -> Array:
    """Turn standard normals, (draws, cases, parts), into compositions around ``expected``."""
    scales = spread.scales * spread.factors[:, None]
    errors = _balanced(normals, scales * _slopes(expected)) * scales * tails[..., None]
    shares = _to_shares(to_logits(expected) + errors)
    return _recentred(close(shares + 1e-300), expected)


def _counted(draws: Array, noise: Array, rng: np.random.Generator) -> Array:
    """Return the draws, (draws, cases, parts), as seen through samples that have each case's ``noise``."""
    thin = noise > 0
    counts = np.rint(1 / noise[thin]).clip(1, _LARGEST_SAMPLE).astype(int)
    draws[:, thin] = rng.multinomial(counts, draws[:, thin]) / counts[:, None]
    return draws


def _tails(spread: Spread, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Return the random factors that turn normal errors into Student's t."""
    return np.sqrt(spread.freedom / rng.chisquare(spread.freedom, shape))


def draw_cases(past: Misses, new: Forecasts, spread: Spread, count: int, rng: np.random.Generator) -> Array:
    """Draw compositions for cases that are each judged alone: (draws, cases, parts)."""
    misses = _next_misses(past, max(past.forecasts.units.max(), new.units.max()) + 1)
    normals = _correlated_normals(misses[:, new.units], (count,), rng)
    shares = _compositions(normals, _tails(spread, normals.shape[:2], rng), new.expected, spread)
    return _counted(shares, new.noise, rng)


def draw_paths(past: Misses, new: Forecasts, spread: Spread, count: int, rng: np.random.Generator) -> Array:
    """Draw whole paths: (draws, steps, units, parts). The cases must run over all units for each step."""
    units = new.units.max() + 1
    lasting = _lasting_share(past)
    misses = _next_misses(past, units)
    tails = _tails(spread, (count, units), rng)
    draws = np.empty((count, new.leads.max(), *misses.shape[1:]), np.float32)
    walk = np.zeros((count, *misses.shape[1:]))
    for step in range(draws.shape[1]):
        staying, passing = _correlated_normals(misses, (2, count), rng)
        walk += staying
        normals = np.sqrt(lasting / (step + 1)) * walk + np.sqrt(1 - lasting) * passing
        cases = new.leads == step + 1
        shares = _compositions(normals, tails, new.expected[cases], spread.take(cases))
        draws[:, step] = _counted(shares, new.noise[cases], rng)
    return draws
