"""The candidate forecasts: no change, and the ingredients in their combinations."""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method import ingredients

# Half-lives, in usual gaps. Each is about three times the last, and the weights interpolate.
_SMOOTHING = (0, 1, 6)
_DAMPING = {1: 0.8, 3: 0.9, 10: 0.98}  # for each memory of growth, what is left of a rate after a usual gap
FLOW_MEMORIES = (4, 100)
_NO_CHANGE_WEIGHT = 0.3  # no change is hard to beat, so it has this prior weight besides that of its family
_ROWS = 80  # older rows have hardly any weight
_CYCLES = 12  # nor have older cycles

# The kinds of motion, in the words that the notes use.
STILL = "a steady level"
OWN = "growth"
COMMON = "the units' common growth"
FLOWS = "flows between parts"


@dataclass(frozen=True)
class Candidate:
    """One way to forecast: a level to start from, a motion from there, and perhaps seasons."""

    motion: str = STILL
    memory: float = 0  # of the motion
    smoothing: float = 0  # the memory of the level that it starts from; 0 is the last value
    seasonal: bool = False


def candidates_for(history: History) -> list[Candidate]:
    """Return the candidates that suit this history. No change comes first, and the seasonal ones last."""
    has_several_units = history.units[-1] > 0
    kinds = (OWN, COMMON) if has_several_units else (OWN,)
    plain = [Candidate(smoothing=smoothing) for smoothing in _SMOOTHING]
    plain += [
        Candidate(kind, memory, smoothing)
        for kind in kinds
        for memory in _DAMPING
        for smoothing in _SMOOTHING
        if memory > smoothing
    ]
    plain += [Candidate(FLOWS, memory) for memory in FLOW_MEMORIES]
    return plain + [replace(each, seasonal=True) for each in plain if history.season]


def prior_weights(candidates: list[Candidate]) -> Array:
    """Return the weights before any backtest. Each family has the same, however many members it has."""
    families = [(each.motion, each.smoothing > 0, each.seasonal) for each in candidates]
    weights = (1 - _NO_CHANGE_WEIGHT) * close(np.array([1 / families.count(family) for family in families]))
    weights[0] += _NO_CHANGE_WEIGHT
    return weights


def rows_needed(history: History) -> int:
    """Return how many of each unit's latest rows the candidates read."""
    return max(_ROWS, _CYCLES * (history.season or 0))


def _level(window: Window, smoothing: float) -> tuple[Array, Array]:
    """Return a weighted mean of each unit's rows, and how many steps it lags behind the latest."""
    shares = window.filtered(window.shares)
    ages = window.filtered(window.ages[..., None])[..., 0]
    if not smoothing:
        return shares[-1], ages[-1]
    weights = window.fading(window.ages, smoothing) * window.is_real / (1 + window.noise)
    weights /= weights.sum(axis=0)
    return np.einsum("tu,tud->ud", weights, shares), (weights * ages).sum(axis=0)


def _damped(leads: Array, pace: float, damping: float) -> Array:
    """Return how many steps of full growth these leads come to, if the rate dies away by ``damping``."""
    each_step = damping ** (1 / pace)
    return each_step * (1 - each_step**leads) / (1 - each_step)


def _without_seasons(window: Window, candidates: list[Candidate], units: Array, leads: Array) -> Array:
    """Return the forecasts of candidates that have no seasons, as ``forecasts_of`` does."""
    window = window.latest(_ROWS)
    levels = {smoothing: _level(window, smoothing) for smoothing in _SMOOTHING}
    rates = ingredients.growth_rates(window, tuple(_DAMPING))
    forecasts = []
    for each in candidates:
        level, lag = (values[units] for values in levels[int(each.smoothing)])
        if each.motion == FLOWS:
            level = ingredients.advanced(
                level, ingredients.transition(window, each.memory), leads + lag.round()
            )
        elif each.motion != STILL:
            common, own = rates[each.memory]
            rate = own if each.motion == OWN else common
            steps = lag + _damped(leads, window.pace, _DAMPING[int(each.memory)])
            level = ingredients.grown(level, steps[:, None] * rate[units])
        forecasts.append(level)
    return np.array(forecasts)


def forecasts_of(
    candidates: list[Candidate], window: Window, season: int | None, units: Array, leads: Array
) -> Array:
    """Return each candidate's forecast of each case: (candidates, cases, parts).

    A case is one of ``units``, as a position among the window's, with one of ``leads``, in steps. A seasonal
    candidate forecasts the shares without their seasons, and then puts the coming season back.
    """
    plain = [each for each in candidates if not each.seasonal]
    found = _without_seasons(window, plain, units, leads)
    if season is None:
        return found
    factors = np.exp(ingredients.seasonal_logs(window, season))
    past = factors[np.arange(len(window.units)), window.positions % season]
    adjusted = _without_seasons(replace(window, shares=close(window.shares / past)), plain, units, leads)
    coming = factors[units, (window.positions[-1, units] + leads) % season]
    return np.concatenate([found, close(adjusted * coming)])
