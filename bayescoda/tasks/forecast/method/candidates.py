"""The candidate forecasts: no change, and the ingredients in their combinations."""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method import flows, growth, seasons

# Half-lives, in usual gaps. Each is about three times the last, and the weights interpolate.
_SMOOTHING = (0, 1, 6)
_DAMPING = {1: 0.8, 3: 0.9, 10: 0.98}  # for each memory of growth, what is left of a rate after a usual gap
_DOUBT = 0.3  # the prior weight that no change has besides that of its family
FLOW_MEMORIES = (4, 100)
_ROWS, _CYCLES = 80, 12  # older rows than these have hardly any weight
STILL = "a steady level"
OWN = "growth"
COMMON = "the units' common growth"
FLOWS = "flows between parts"


@dataclass(frozen=True)
class Candidate:
    motion: str = STILL
    memory: float = 0  # of the motion
    smoothing: float = 0  # the memory of the level that it starts from; 0 is the last value
    seasonal: bool = False


NO_CHANGE = Candidate()


def candidates_for(history: History) -> list[Candidate]:
    """No change comes first."""
    kinds = (OWN, COMMON) if history.units[-1] else (OWN,)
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
    """No change has a share of its own. Each family has the same, however many members it has."""
    families = [(each.motion, each.smoothing > 0, each.seasonal) for each in candidates]
    weights = (1 - _DOUBT) * close(np.array([1 / families.count(family) for family in families]))
    weights[0] += _DOUBT
    return weights


def rows_needed(history: History) -> int:
    return max(_ROWS, _CYCLES * (history.season or 0))


def _level(window: Window, smoothing: float) -> tuple[Array, Array]:
    """A weighted mean of each unit's rows, and how many steps it lags behind the latest."""
    if not smoothing:
        return window.shares[-1], np.zeros(len(window.units))
    weights = window.fading(window.ages, smoothing) * window.is_real
    weights /= weights.sum(axis=0)
    return np.einsum("tu,tud->ud", weights, window.shares), (weights * window.ages).sum(axis=0)


def _damped(leads: Array, pace: float, damping: float) -> Array:
    """How many steps of full growth these leads come to."""
    each_step = damping ** (1 / pace)
    return each_step * (1 - each_step**leads) / (1 - each_step)


def _without_seasons(window: Window, candidates: list[Candidate], units: Array, leads: Array) -> Array:
    recent = {name: getattr(window, name)[-_ROWS:] for name in ("rows", "shares", "positions")}
    window = replace(window, **recent)
    levels = {smoothing: _level(window, smoothing) for smoothing in _SMOOTHING}
    rates = growth.rates(window, tuple(_DAMPING))
    forecasts = []
    for each in candidates:
        level, lag = (values[units] for values in levels[int(each.smoothing)])
        if each.motion == FLOWS:
            level = flows.advanced(level, flows.transition(window, each.memory), leads)
        elif each.motion != STILL:
            steps = lag + _damped(leads, window.pace, _DAMPING[int(each.memory)])
            level = growth.grown(level, steps[:, None] * rates[each.memory][each.motion == OWN][units])
        forecasts.append(level)
    return np.array(forecasts)


def forecasts_of(
    candidates: list[Candidate], window: Window, season: int | None, units: Array, leads: Array
) -> Array:
    """(candidates, cases, parts). A case is a place among the window's units, and a lead in steps."""
    plain = [each for each in candidates if not each.seasonal]
    found = _without_seasons(window, plain, units, leads)
    if season is None:
        return found
    factors = np.exp(seasons.log_factors(window, season))
    past = factors[np.arange(len(window.units)), window.positions % season]
    adjusted = _without_seasons(replace(window, shares=close(window.shares / past)), plain, units, leads)
    coming = factors[units, (window.positions[-1, units] + leads) % season]
    return np.concatenate([found, close(adjusted * coming)])
