"""The forecaster, run forward through the history so that it never sees what it is asked to predict."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.measures import jsd
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method import candidates, uncertainty
from bayescoda.tasks.forecast.method.candidates import Candidate
from bayescoda.tasks.forecast.method.stacking import Stack
from bayescoda.tasks.forecast.method.uncertainty import (
    VISIBLE,
    Forecasts,
    Misses,
    Spread,
    spread_of,
    to_logits,
)

LEVEL = 0.9  # of the intervals whose coverage is shown
_MOST_ORIGINS = 100
_FEWEST_ORIGINS = 12
_SHARES_FORECAST = 2_000_000  # a large panel has fewer origins, to keep its backtest to about this many
_SCORED_ORIGINS = 40  # about the most that the backtest's table shows at each horizon
_TRAINING_ONLY = 3  # one in so many origins, the earliest, has too little to go on and is not scored
_SCORED_CASES = 400  # the most whose coverage is measured at each origin
_SCORED_DRAWS = 200
_OLDEST_MISS = 50  # in usual gaps; an older error has little weight left
_SHOCK = 10  # times a unit's usual error: after such a miss, half the weight goes to no change
_SHOCK_LEFT = 0.7  # of that weight, after each further gap
_RECENT_ROWS = 24  # those whose median error is a unit's usual one
_FEWEST_ERRORS = 3  # that such a median needs


@dataclass(frozen=True, eq=False)
class Outcome:
    """The forecast, and what the backtest showed on the way to it."""

    expected: Array  # (steps, units, parts)
    draws: Array  # the same, after an axis of draws
    backtest: pd.DataFrame
    candidates: list[Candidate]
    weights: Array  # (steps, candidates)
    errors_alone: Array  # each candidate's loss in the backtest; only their ratios have a meaning
    shocked: Array  # for each unit, whether its latest value was far from what was expected


def _trials(history: History, steps: int) -> tuple[Array, Array]:
    """Return the row that each of the backtest's forecasts starts from, and the row that it predicts.

    They are in order of their origins. Each row predicts its unit's next, and any other within ``steps``.
    """
    starts = history.later_rows - 1
    rows_ahead = int(np.ceil(steps / history.gaps.min()))
    times = np.unique(history.positions[starts])
    ahead = np.arange(1, min(rows_ahead, len(times)) + 1)
    shares_each_origin = len(starts) / len(times) * len(ahead) * len(history.parts)
    fewest = _FEWEST_ORIGINS + min(rows_ahead, _FEWEST_ORIGINS)
    most = max(_MOST_ORIGINS, 2 * rows_ahead)
    n_origins = int(np.clip(_SHARES_FORECAST / shares_each_origin, fewest, most))
    starts = starts[history.positions[starts] >= times[-n_origins:][0]]
    starts = starts[np.argsort(history.positions[starts], kind="stable")]
    targets = starts[:, None] + ahead
    last = history.last_rows[history.units[starts], None]
    leads = history.positions[np.minimum(targets, last)] - history.positions[starts, None]
    wanted = (targets <= last) & ((leads <= steps) | (ahead == 1))
    return np.broadcast_to(starts[:, None], targets.shape)[wanted], targets[wanted]


class _Forecaster:
    """What is learned as the origin moves forward: the candidates' errors, and the mixture's."""

    def __init__(self, history: History, starts: Array, targets: Array) -> None:
        self.history = history
        self.targets = targets
        self.candidates = candidates.candidates_for(history)
        self.stack = Stack(candidates.prior_weights(self.candidates), history.pace)
        self.trials = self.cases(starts, history.positions[targets] - history.positions[starts])
        self.scales = np.full(self.trials.last.shape, np.nan)
        # Each row's error for each step, as it was forecast from the row before.
        self.surprises = np.full(len(history.units), np.nan)

    def cases(self, starts: Array, leads: Array) -> Forecasts:
        """Return forecasts of no change from these rows at these leads, for ``predict`` to fill in."""
        history = self.history
        last = history.shares[starts]
        return Forecasts(
            units=history.units[starts],
            leads=leads,
            sizes=history.totals[starts],
            last=last,
            expected=last.copy(),
            shocks=np.zeros(len(leads)),
        )

    def shocks(self, window: Window) -> Array:
        """Return how far each unit's latest value lay outside what the backtest has met, from 0 to 1."""
        errors = pd.DataFrame(np.where(window.is_real, self.surprises[window.rows], np.nan)[-_RECENT_ROWS:])
        usual = errors.median().where(errors.count() >= _FEWEST_ERRORS).to_numpy()
        if np.isnan(usual).all():
            return np.zeros(len(usual))
        ratios = np.nan_to_num(errors.to_numpy()[-1] / (usual + np.nanmedian(usual) / 2 + 1e-12))
        return ratios**2 / (ratios**2 + _SHOCK**2)

    def predict(self, now: int, cases: Forecasts) -> tuple[Array, Array]:
        """Fill in the cases as known ``now``. Return each candidate's forecasts, and the shocks."""
        history = self.history
        window = history.window(now, candidates.rows_needed(history))
        units = np.searchsorted(window.units, cases.units)
        shocks = self.shocks(window)
        each = candidates.forecasts_of(self.candidates, window, history.season, units, cases.leads)
        self.stack.advance(now)
        cases.shocks[:] = shocks[units]
        mixture = np.einsum("ck,kcd->cd", self.stack.weights(cases.leads), each)
        further_gaps = np.maximum(cases.leads / history.pace - 1, 0)
        on_no_change = (shocks[units] * _SHOCK_LEFT**further_gaps)[:, None]
        cases.expected[:] = (1 - on_no_change) * mixture + on_no_change * cases.last
        return each, shocks

    def misses(self, now: int) -> Misses | None:
        """Return the errors that were known ``now``, with ages from the latest. Return None if none was."""
        ages = (now - self.history.positions[self.targets]) / self.history.pace
        if not (ages >= 0).any():
            return None
        ages -= ages[ages >= 0].min()
        known = np.flatnonzero((self.history.positions[self.targets] <= now) & (ages <= _OLDEST_MISS))
        forecasts = self.trials.take(known)
        errors = to_logits(self.history.shares[self.targets[known]]) - to_logits(forecasts.expected)
        return Misses(forecasts, errors, self.scales[known], ages[known])

    def learn(self, now: int, trials: slice) -> tuple[Misses, Spread] | None:
        """Make the forecasts of one origin, and file them until their times come.

        Returns the errors that were known then, and the spread that they gave; or None if none was known.
        """
        cases = self.trials.take(trials)
        targets = self.targets[trials]
        observed = self.history.shares[targets]
        past = self.misses(now)
        each, _ = self.predict(now, cases)
        self.stack.record(now, cases.leads, each, observed)
        first = np.unique(cases.units, return_index=True)[1]
        self.surprises[targets[first]] = jsd(observed[first], cases.expected[first]) / cases.leads[first]
        if past is None:
            return None
        spread = spread_of(past, cases, self.history.pace)
        self.scales[trials] = spread.scales
        return past, spread


def _scores(
    cases: Forecasts, observed: Array, past: Misses, spread: Spread, rng: np.random.Generator
) -> pd.DataFrame:
    """Score one origin's cases: their errors, and how many of their ``shares`` the intervals ``covered``."""
    some = rng.permutation(len(observed))[:_SCORED_CASES]
    draws = uncertainty.draw_cases(past, cases.take(some), spread.take(some), _SCORED_DRAWS, rng)
    lower, upper = interval(draws, LEVEL)
    visible = np.maximum(observed, cases.last)[some] >= VISIBLE
    inside = (lower - 1e-9 <= observed[some]) & (observed[some] <= upper + 1e-9)
    shares = np.zeros(len(observed))
    covered = np.zeros(len(observed))
    shares[some] = visible.sum(axis=1)
    covered[some] = (inside & visible).sum(axis=1)
    errors = {"error": jsd(observed, cases.expected), "no_change": jsd(observed, cases.last)}
    return pd.DataFrame({"step": cases.leads, **errors, "shares": shares, "covered": covered, "forecasts": 1})


def _table(scores: list[pd.DataFrame], steps: int) -> pd.DataFrame:
    """Add up the origins' scores into ``Forecast.backtest``. A step that was not tested is blank."""
    columns = ["error", "no_change", "shares", "covered", "forecasts", "origins"]
    each = [score.groupby("step").sum().assign(origins=1) for score in scores]
    sums = pd.concat(each).groupby("step").sum() if each else pd.DataFrame(columns=columns, dtype=float)
    sums = sums.reindex(pd.Index(sorted({*range(1, steps + 1), *sums.index}), name="step"))
    table = sums[["error", "no_change"]].div(sums["forecasts"], axis=0)
    table["ratio"] = (table["error"] + 1e-14) / (table["no_change"] + 1e-14)
    table["coverage"] = sums["covered"] / sums["shares"]
    return table.join(sums[["forecasts", "origins"]].fillna(0).astype(int))


def run(history: History, steps: int, draws: int, rng: np.random.Generator) -> Outcome:
    """Run the backtest from each origin in turn, and then forecast ``steps`` ahead from the latest time."""
    starts, targets = _trials(history, steps)
    forecaster = _Forecaster(history, starts, targets)
    scores = []
    origins, edges = np.unique(history.positions[starts], return_index=True)
    spans = list(map(slice, edges, [*edges[1:], len(starts)]))
    first_scored = max(len(origins) // _TRAINING_ONLY, len(origins) - _SCORED_ORIGINS - steps)
    for k in progress.track(range(len(origins)), len(origins), "Backtesting", None):
        learned = forecaster.learn(int(origins[k]), spans[k])
        if learned is not None and k >= first_scored:
            cases = forecaster.trials.take(spans[k])
            scores.append(_scores(cases, history.shares[targets[spans[k]]], *learned, rng))

    leads = np.arange(1, steps + 1)
    units = len(history.last_rows)
    cases = forecaster.cases(np.tile(history.last_rows, steps), np.repeat(leads, units))
    _, shocks = forecaster.predict(0, cases)
    past = forecaster.misses(0)
    assert past is not None
    spread = spread_of(past, cases, history.pace)
    return Outcome(
        expected=cases.expected.reshape(steps, units, -1),
        draws=uncertainty.draw_paths(past, cases, spread, draws, rng),
        backtest=_table(scores, steps),
        candidates=forecaster.candidates,
        weights=forecaster.stack.weights(leads),
        errors_alone=forecaster.stack.errors_alone(),
        shocked=shocks > 0.5,
    )
