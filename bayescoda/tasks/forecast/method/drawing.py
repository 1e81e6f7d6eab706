"""Draws of future compositions, whose parts, units and steps err together as they have before."""

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.method import spread
from bayescoda.tasks.forecast.method.spread import Forecasts, Misses, Spread

_MEMORY = 12  # in usual gaps
_TIMES_TO_TRUST = 4  # with this many tested times, half of a draw follows their correlations
_TURNS = 2


def _next_misses(past: Misses, units: int) -> Array:
    """The standardised errors of the shortest forecasts for each time: (times, units, parts)."""
    times, places = np.unique(past.ages, return_inverse=True)
    order = np.argsort(past.forecasts.leads, kind="stable")
    cases = order[np.unique((places * units + past.forecasts.units)[order], return_index=True)[1]]
    table = np.zeros((len(times), units, past.errors.shape[1]))
    table[places[cases], past.forecasts.units[cases]] = past.errors[cases]
    typical = np.sqrt((table**2).mean(axis=0)) + 1e-12
    return (table / typical).clip(-3, 3) * np.sqrt(0.5 ** (times / _MEMORY))[:, None, None]


def _shocks(misses: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Standard normals, (*shape, units, parts): partly random sums of the past errors, and partly afresh."""
    lengths = np.sqrt((misses**2).sum(axis=0))
    seen = (misses != 0).sum(axis=0)
    share = seen / (seen + _TIMES_TO_TRUST)
    shocks = np.tensordot(rng.standard_normal((*shape, len(misses))), misses / (lengths + 1e-300), 1)
    return np.sqrt(share) * shocks + np.sqrt(1 - share) * rng.standard_normal(shocks.shape)


def _lasting_share(past: Misses) -> float:
    """How much of an error's variance stays on, as in a random walk, to judge by the two shortest leads."""
    cases = past.forecasts
    first = np.flatnonzero((cases.units[1:] == cases.units[:-1]) & (cases.leads[1:] > cases.leads[:-1]))
    first = first[cases.leads[first] == cases.leads.min()]
    if not len(first):
        return 1.0
    # For normal errors, this turns the agreement of signs into a correlation.
    agreement = np.sign(past.errors[first] * past.errors[first + 1]).sum() / (past.errors[first].size + 4)
    return float(np.clip(np.sin(np.pi / 2 * agreement) * np.sqrt(2), 0.1, 1))


def _balanced(normals: Array, sds: Array) -> Array:
    """With each part's variance still one, but the errors in shares adding up to nearly nothing."""
    directions = sds / np.linalg.norm(sds, axis=-1, keepdims=True)
    for _ in range(_TURNS):
        normals = normals - (normals * directions).sum(axis=-1, keepdims=True) * directions
        normals /= np.sqrt((normals**2).mean(axis=0)) + 1e-300
    return normals


def _recentred(draws: Array, expected: Array) -> Array:
    """Noise in logits moves the mean. This moves it back, except for shares that are expected to be zero."""
    for _ in range(_TURNS):
        draws = close(draws * ((expected + 1e-12) / (draws.mean(axis=0) + 1e-12)).clip(0.8, 1.25))
    return draws


def _compositions(normals: Array, tails: Array, expected: Array, found: Spread) -> Array:
    scales = found.scales * found.factors[:, None]
    errors = _balanced(normals, scales * spread.slopes(expected)) * scales * tails[..., None]
    return _recentred(close(spread.to_shares(spread.to_logits(expected) + errors) + 1e-300), expected)


def _tails(found: Spread, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    return np.sqrt(found.freedom / rng.chisquare(found.freedom, shape))


def each_alone(past: Misses, new: Forecasts, found: Spread, count: int, rng: np.random.Generator) -> Array:
    """(draws, cases, parts), where only the parts need to go together."""
    misses = _next_misses(past, max(past.forecasts.units.max(), new.units.max()) + 1)
    normals = _shocks(misses[:, new.units], (count,), rng)
    return _compositions(normals, _tails(found, normals.shape[:2], rng), new.expected, found)


def paths(past: Misses, new: Forecasts, found: Spread, count: int, rng: np.random.Generator) -> Array:
    """(draws, steps, units, parts), for cases that run over all units for each step in turn."""
    units = new.units.max() + 1
    lasting = _lasting_share(past)
    misses = _next_misses(past, units)
    tails = _tails(found, (count, units), rng)
    draws = np.empty((count, new.leads.max(), *misses.shape[1:]), np.float32)
    walk = np.zeros((count, *misses.shape[1:]))
    for step in range(draws.shape[1]):
        staying, passing = _shocks(misses, (2, count), rng)
        walk += staying
        normals = np.sqrt(lasting / (step + 1)) * walk + np.sqrt(1 - lasting) * passing
        cases = new.leads == step + 1
        own = Spread(found.scales[cases], found.factors[cases], found.freedom)
        draws[:, step] = _compositions(normals, tails, new.expected[cases], own)
    return draws
