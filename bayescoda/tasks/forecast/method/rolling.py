"""The forecaster, run forward through the history so that it never sees what it is asked to predict."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.measures import jsd
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method import candidates, drawing
from bayescoda.tasks.forecast.method.candidates import Candidate
from bayescoda.tasks.forecast.method.spread import Forecasts, Misses, Spread, spread_of, to_logits
from bayescoda.tasks.forecast.method.stacking import Stack, mixed

LEVEL = 0.9  # of the intervals whose coverage is shown
_ORIGINS, _SCORED = 100, 40  # the most that are run, and of those, that are shown
_FEWEST_ORIGINS, _VALUES = 12, 2_000_000  # a large panel has fewer, to keep to about this many forecasts
_OLDEST_MISS = 50  # in usual gaps
_SCORED_CASES, _SCORED_DRAWS = 400, 200  # for the coverage, at each origin
_VISIBLE = 0.002  # coverage leaves out shares that stay under this, since any interval holds those
_SHOCK = 10  # times a unit's usual error: after such a miss, half the weight goes to no change
_SHOCK_LEFT = 0.7  # of that weight, after each further gap
_RECENT_ROWS = 24


@dataclass(frozen=True, eq=False)
class Outcome:
    expected: Array  # (steps, units, parts)
    draws: Array  # the same, after an axis of draws
    backtest: pd.DataFrame
    candidates: list[Candidate]
    weights: Array  # (steps, candidates)
    errors_alone: Array  # each candidate's in the backtest, on a scale of their own
    shocked: Array  # for each unit, whether its latest value was far from what was expected


def _trials(history: History, steps: int) -> tuple[Array, Array]:
    """The rows to forecast from, in order of time, and those to forecast: at least each one's next."""
    starts = history.later_rows - 1
    reach = int(np.ceil(steps / history.gaps.min()))
    times = np.unique(history.positions[starts])
    values = len(starts) / len(times) * min(reach, len(times)) * len(history.parts)
    count = int(
        np.clip(_VALUES / values, _FEWEST_ORIGINS + min(reach, _FEWEST_ORIGINS), max(_ORIGINS, 2 * reach))
    )
    starts = starts[history.positions[starts] >= times[-count:][0]]
    starts = starts[np.argsort(history.positions[starts], kind="stable")]
    ahead = np.arange(1, min(reach, len(times)) + 1)
    targets = starts[:, None] + ahead
    last = history.last_rows[history.units[starts], None]
    leads = history.positions[np.minimum(targets, last)] - history.positions[starts, None]
    wanted = (targets <= last) & ((leads <= steps) | (ahead == 1))
    return np.broadcast_to(starts[:, None], targets.shape)[wanted], targets[wanted]


class _Forecaster:
    def __init__(self, history: History, starts: Array, targets: Array) -> None:
        self.history = history
        self.targets = targets
        self.candidates = candidates.candidates_for(history)
        self.stack = Stack(candidates.prior_weights(self.candidates), history.pace)
        self.trials = self.cases(starts, history.positions[targets] - history.positions[starts])
        self.scales = np.full(self.trials.last.shape, np.nan)
        self.surprises = np.full(
            len(history.units), np.nan
        )  # each row's error, as forecast from the one before

    def cases(self, starts: Array, leads: Array) -> Forecasts:
        history = self.history
        last = self.history.shares[starts]
        return Forecasts(
            history.units[starts], leads, history.totals[starts], last, last.copy(), np.zeros(len(leads))
        )

    def shocks(self, window: Window) -> Array:
        """For each unit, from 0 to 1: how far its latest value lay outside what the backtest has met."""
        errors = pd.DataFrame(np.where(window.is_real, self.surprises[window.rows], np.nan)[-_RECENT_ROWS:])
        usual = errors.median().where(errors.count() >= 3).to_numpy()
        if np.isnan(usual).all():
            return np.zeros(len(usual))
        ratios = np.nan_to_num(errors.to_numpy()[-1] / (usual + np.nanmedian(usual) / 2 + 1e-12))
        return ratios**2 / (ratios**2 + _SHOCK**2)

    def predict(self, now: int, cases: Forecasts) -> tuple[Array, Array]:
        """Fill in what is expected. Returns the candidates' own forecasts, and the units' shocks."""
        history = self.history
        window = history.window(now, candidates.rows_needed(history))
        units = np.searchsorted(window.units, cases.units)
        shocks = self.shocks(window)
        each = candidates.forecasts_of(self.candidates, window, history.season, units, cases.leads)
        self.stack.advance(now)
        cases.shocks[:] = shocks[units]
        doubt = (shocks[units] * _SHOCK_LEFT ** np.maximum(cases.leads / history.pace - 1, 0))[:, None]
        cases.expected[:] = (1 - doubt) * mixed(self.stack.weights(cases.leads), each) + doubt * cases.last
        return each, shocks

    def misses(self, now: int) -> Misses | None:
        ages = (now - self.history.positions[self.targets]) / self.history.pace
        if not (ages >= 0).any():
            return None
        ages -= ages[ages >= 0].min()
        known = np.flatnonzero((self.history.positions[self.targets] <= now) & (ages <= _OLDEST_MISS))
        forecasts = self.trials.take(known)
        errors = to_logits(self.history.shares[self.targets[known]]) - to_logits(forecasts.expected)
        return Misses(forecasts, errors, self.scales[known], ages[known])

    def learn(self, now: int, trials: slice) -> tuple[Misses, Spread] | None:
        """Make the forecasts of one origin, and file them until their times come."""
        cases = self.trials.take(trials)
        targets = self.targets[trials]
        observed = self.history.shares[targets]
        past = self.misses(now)
        self.stack.record(now, cases.leads, self.predict(now, cases)[0], observed)
        first = np.unique(cases.units, return_index=True)[1]
        self.surprises[targets[first]] = jsd(observed[first], cases.expected[first]) / cases.leads[first]
        if past is None:
            return None
        found = spread_of(past, cases, self.history.pace)
        self.scales[trials] = found.scales
        return past, found


def _scores(
    cases: Forecasts, observed: Array, past: Misses, found: Spread, rng: np.random.Generator
) -> pd.DataFrame:
    some = rng.permutation(len(observed))[:_SCORED_CASES]
    own = Spread(found.scales[some], found.factors[some], found.freedom)
    lower, upper = interval(drawing.each_alone(past, cases.take(some), own, _SCORED_DRAWS, rng), LEVEL)
    visible = np.maximum(observed, cases.last)[some] >= _VISIBLE
    inside = (lower - 1e-9 <= observed[some]) & (observed[some] <= upper + 1e-9)
    shares, covered = np.zeros((2, len(observed)))
    shares[some] = visible.sum(axis=1)
    covered[some] = (inside & visible).sum(axis=1)
    errors = {"error": jsd(observed, cases.expected), "no_change": jsd(observed, cases.last)}
    return pd.DataFrame({"step": cases.leads, **errors, "shares": shares, "covered": covered, "forecasts": 1})


def _table(scores: list[pd.DataFrame], steps: int) -> pd.DataFrame:
    columns = ["error", "no_change", "shares", "covered", "forecasts", "origins"]
    each = [score.groupby("step").sum().assign(origins=1) for score in scores]
    sums = pd.concat(each).groupby("step").sum() if each else pd.DataFrame(columns=columns, dtype=float)
    sums = sums.reindex(pd.Index(sorted({*range(1, steps + 1), *sums.index}), name="step"))
    table = sums[["error", "no_change"]].div(sums["forecasts"], axis=0)
    table["ratio"] = (table["error"] + 1e-14) / (table["no_change"] + 1e-14)
    table["coverage"] = sums["covered"] / sums["shares"]
    return table.join(sums[["forecasts", "origins"]].fillna(0).astype(int))


def run(history: History, steps: int, draws: int, rng: np.random.Generator) -> Outcome:
    starts, targets = _trials(history, steps)
    forecaster = _Forecaster(history, starts, targets)
    scores = []
    origins, edges = np.unique(history.positions[starts], return_index=True)
    spans = list(map(slice, edges, [*edges[1:], len(starts)]))
    first_scored = max(len(origins) // 3, len(origins) - _SCORED - steps)  # the first have little to go on
    for k in progress.track(range(len(origins)), len(origins), "Backtesting", None):
        learned = forecaster.learn(int(origins[k]), spans[k])
        if learned is not None and k >= first_scored:
            cases = forecaster.trials.take(spans[k])
            scores.append(_scores(cases, history.shares[targets[spans[k]]], *learned, rng))

    leads = np.arange(1, steps + 1)
    units = len(history.last_rows)
    cases = forecaster.cases(np.tile(history.last_rows, steps), np.repeat(leads, units))
    shocks = forecaster.predict(0, cases)[1]
    past = forecaster.misses(0)
    assert past is not None
    return Outcome(
        cases.expected.reshape(steps, units, -1),
        drawing.paths(past, cases, spread_of(past, cases, history.pace), draws, rng),
        _table(scores, steps),
        forecaster.candidates,
        forecaster.stack.weights(leads),
        forecaster.stack.errors_alone(),
        shocks > 0.5,
    )
