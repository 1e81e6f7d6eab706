"""The forecaster, run forward through the history so that it never sees what it is asked to predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core import progress
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.measures import jsd
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method import candidates, uncertainty
from bayescoda.tasks.forecast.method.candidates import Candidate
from bayescoda.tasks.forecast.method.counts import Counts, Sampling, coming_totals
from bayescoda.tasks.forecast.method.stacking import MEMORY, Stack, has_lost, horizon_classes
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
_MOST_UNITS = 0.75  # the quantile of the units' last times at which the panel as a whole has ended
_SHOCK = 10  # times a unit's usual error: after such a miss, half the weight goes to no change
_SHOCK_LEFT = 0.7  # of that weight, after each further gap
_RECENT_ROWS = 24  # those whose median error is a unit's usual one
_FEWEST_ERRORS = 3  # that such a median needs


@dataclass(frozen=True, eq=False)
class Outcome:
    """The forecast, and what the backtest showed on the way to it."""

    levels: Array  # (units, parts): where it starts; the last shares, unless their count is thin
    expected: Array  # (steps, units, parts)
    draws: Array  # the same, after an axis of draws
    backtest: pd.DataFrame
    candidates: list[Candidate]
    weights: Array  # (steps, candidates)
    errors_alone: Array  # each candidate's loss in the backtest; only their ratios have a meaning
    shocked: Array  # for each unit, whether its latest value was far from what was expected
    latest_weights: Array  # for each unit, the weight of its latest row in its level; 1 unless that is thin
    fallen_back: Array  # for each step, whether the forecast is no change because the mixture lost to that
    weighs_counts: bool  # whether any row was thin
    far_ahead: Array  # for each unit, whether it was forecast apart from the rest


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


def _ages(times: Array, pace: float) -> Array:
    """Return each time's age from the latest, in usual gaps. No one gap counts for more than a half-life."""
    distinct, places = np.unique(times, return_inverse=True)
    clock = np.r_[0, np.minimum(np.diff(distinct) / pace, MEMORY).cumsum()]
    return np.asarray(clock[-1] - clock[places])


class _Forecaster:
    """What is learned as the origin moves forward: the candidates' errors, and the mixture's."""

    window: Window  # these four stand as ``move_to`` left them
    sampling: Sampling
    level_variances: Array  # the variance that thin counts add to each unit's level
    level_counts: Array  # and the count that the level rests on

    def __init__(self, history: History, starts: Array, targets: Array) -> None:
        self.history = history
        self.starts = starts
        self.targets = targets
        self.candidates = candidates.candidates_for(history)
        self.stack = Stack(candidates.prior_weights(self.candidates), history.pace)
        self.counts = Counts(history)
        self.trials = self.cases(starts, history.positions[targets] - history.positions[starts])
        self.scales = np.full(self.trials.last.shape, np.nan)
        self.effective_counts = history.totals[starts]  # the count behind each trial's starting level
        self.in_stack = np.zeros(len(starts))  # the weight that each has in the stack
        self.excess = np.zeros(len(starts))  # the mixture's error in each trial, less that of no change
        # Each row's error for each step, as it was forecast from the row before.
        self.surprises = np.full(len(history.units), np.nan)

    def cases(self, starts: Array, leads: Array) -> Forecasts:
        """Return forecasts of no change from these rows at these leads, for ``predict`` to fill in."""
        history = self.history
        last = history.shares[starts]
        return Forecasts(
            units=history.units[starts],
            leads=leads,
            sizes=history.totals[starts] / history.first_total,
            last=last,
            expected=last.copy(),
            shocks=np.zeros(len(leads)),
            noise=np.zeros(len(leads)),
        )

    def move_to(self, now: int) -> None:
        """Take in all that was known at the time ``now``."""
        window = self.history.window(now, candidates.rows_needed(self.history))
        self.sampling = self.counts.sampling(window)
        self.window, self.level_variances, self.level_counts = self.counts.weigh(window, self.sampling)
        self.stack.advance(now)
        if self.in_stack.any():  # counts that once seemed usual may look thin beside later ones
            made = self.in_stack > 0
            reliability = np.minimum(self.reliability(made), self.in_stack[made])
            self.stack.discount(float((reliability.sum() / self.in_stack.sum()) ** 2))
            self.in_stack[made] = reliability

    def reliability(self, trials: Array | slice) -> Array:
        """Return the weight that their counts give to these trials' errors."""
        counts = self.history.totals[self.targets[trials]]
        return self.sampling.reliability(self.trials.units[trials], self.effective_counts[trials], counts)

    def shocks(self, window: Window) -> Array:
        """Return how far each unit's latest value lay outside what the backtest has met, from 0 to 1."""
        errors = pd.DataFrame(np.where(window.is_real, self.surprises[window.rows], np.nan)[-_RECENT_ROWS:])
        usual = errors.median().where(errors.count() >= _FEWEST_ERRORS).to_numpy()
        if np.isnan(usual).all():
            return np.zeros(len(usual))
        ratios = np.nan_to_num(errors.to_numpy()[-1] / (usual + np.nanmedian(usual) / 2 + 1e-12))
        return ratios**2 / (ratios**2 + _SHOCK**2)

    def falls_back(self, leads: Array) -> Array:
        """Return, for each lead, whether the mixture has so far lost to no change at that horizon."""
        pace = self.history.pace
        times = self.history.positions[self.targets]
        known = np.flatnonzero(times <= self.window.now)
        excess = self.excess[known] * self.reliability(known)
        tested = horizon_classes(self.trials.leads[known] / pace)
        horizons = horizon_classes(leads / pace)
        lost = np.zeros(len(leads), dtype=bool)
        for horizon in np.intersect1d(horizons, tested):
            same = tested == horizon
            overlap = max(self.trials.leads[known[same]].mean() / pace, 1)
            lost[horizons == horizon] = has_lost(excess[same], times[known[same]], overlap)
        return lost

    def predict(self, cases: Forecasts) -> tuple[Array, Array]:
        """Fill in the cases. Return each candidate's forecasts, and their mixture before any fallback."""
        history = self.history
        units = np.searchsorted(self.window.units, cases.units)
        each = candidates.forecasts_of(self.candidates, self.window, history.season, units, cases.leads)
        coming_noise = self.sampling.noise(cases.units, coming_totals(history, self.window.rows[-1])[units])
        cases.noise[:] = self.level_variances[units] + coming_noise * self.sampling.variance
        cases.shocks[:] = self.shocks(self.window)[units]
        cases.last[:] = each[0]
        mixture = np.einsum("ck,kcd->cd", self.stack.weights(cases.leads), each)
        further_gaps = np.maximum(cases.leads / history.pace - 1, 0)
        on_no_change = (cases.shocks * _SHOCK_LEFT**further_gaps)[:, None]
        mixture = (1 - on_no_change) * mixture + on_no_change * cases.last
        cases.expected[:] = np.where(self.falls_back(cases.leads)[:, None], cases.last, mixture)
        return each, mixture

    def misses(self) -> Misses | None:
        """Return the errors that are known, less the noise of thin counts. Return None if none is."""
        times = self.history.positions[self.targets]
        known = np.flatnonzero(times <= self.window.now)
        if not len(known):
            return None
        ages = _ages(times[known], self.history.pace)
        known = known[ages <= _OLDEST_MISS]
        forecasts = self.trials.take(known)
        reliability = self.reliability(known)
        errors = to_logits(self.history.shares[self.targets[known]]) - to_logits(forecasts.expected)
        errors *= np.sqrt(reliability)[:, None]
        return Misses(forecasts, errors, self.scales[known], ages[ages <= _OLDEST_MISS], reliability)

    def learn(self, now: int, trials: slice) -> tuple[Misses, Spread] | None:
        """Make the forecasts of one origin, and file them until their times come.

        Returns the errors that were known then, and the spread that they gave; or None if none was known.
        """
        self.move_to(now)
        cases = self.trials.take(trials)
        targets = self.targets[trials]
        observed = self.history.shares[targets]
        past = self.misses()
        each, mixture = self.predict(cases)
        self.effective_counts[trials] = self.level_counts[np.searchsorted(self.window.units, cases.units)]
        reliability = self.reliability(trials)
        self.in_stack[trials] = reliability
        self.stack.record(now, cases.leads, each, observed, reliability)
        self.excess[trials] = jsd(observed, mixture) - jsd(observed, cases.last)
        first = np.unique(cases.units, return_index=True)[1]
        surprises = reliability * jsd(observed, cases.expected) / cases.leads
        self.surprises[targets[first]] = surprises[first]
        self.counts.expect(targets[first], cases.expected[first], self.effective_counts[trials][first])
        if past is None:
            return None
        spread = spread_of(past, cases, self.history.pace)
        self.scales[trials] = spread.scales
        return past, spread


def _scores(
    forecaster: _Forecaster, trials: slice, past: Misses, spread: Spread, rng: np.random.Generator
) -> pd.DataFrame:
    """Score one origin's trials: their errors, and how many of their ``shares`` the intervals ``covered``.

    The rival is the last value just as it was observed.
    """
    history = forecaster.history
    cases = forecaster.trials.take(trials)
    starts = forecaster.starts[trials]
    targets = forecaster.targets[trials]
    observed = history.shares[targets]
    some = rng.permutation(len(observed))[:_SCORED_CASES]
    draws = uncertainty.draw_cases(past, cases.take(some), spread.take(some), _SCORED_DRAWS, rng)
    lower, upper = interval(draws, LEVEL)
    visible = np.maximum(observed, cases.last)[some] >= VISIBLE
    inside = (lower - 1e-9 <= observed[some]) & (observed[some] <= upper + 1e-9)
    shares = np.zeros(len(observed))
    covered = np.zeros(len(observed))
    shares[some] = visible.sum(axis=1)
    covered[some] = (inside & visible).sum(axis=1)
    errors = {"error": jsd(observed, cases.expected), "no_change": jsd(observed, history.shares[starts])}
    counts = {"unit": cases.units, "first": history.totals[starts], "second": history.totals[targets]}
    return pd.DataFrame({"step": cases.leads, **errors, "shares": shares, "covered": covered, **counts})


def _sums(score: pd.DataFrame, sampling: Sampling) -> pd.DataFrame:
    """Add up one origin's scores at each step. Each trial has the weight that its two counts earn."""
    weights = sampling.reliability(*(score[name].to_numpy() for name in ("unit", "first", "second")))
    weighted = score[["error", "no_change", "shares", "covered"]].mul(weights, axis=0)
    return weighted.assign(weight=weights, forecasts=1).groupby(score["step"]).sum().assign(origins=1)


def _table(scores: list[pd.DataFrame], steps: int, sampling: Sampling) -> pd.DataFrame:
    """Add up the origins' scores into ``Forecast.backtest``. A step that was not tested is blank."""
    columns = ["error", "no_change", "shares", "covered", "weight", "forecasts", "origins"]
    each = [_sums(score, sampling) for score in scores]
    sums = pd.concat(each).groupby("step").sum() if each else pd.DataFrame(columns=columns, dtype=float)
    sums = sums.reindex(pd.Index(sorted({*range(1, steps + 1), *sums.index}), name="step"))
    table = sums[["error", "no_change"]].div(sums["weight"], axis=0)
    table["ratio"] = (table["error"] + 1e-14) / (table["no_change"] + 1e-14)
    table["coverage"] = sums["covered"] / sums["shares"]
    return table.join(sums[["forecasts", "origins"]].fillna(0).astype(int))


def _run_together(history: History, steps: int, draws: int, rng: np.random.Generator) -> Outcome:
    """Run the backtest from each origin in turn, and then forecast ``steps`` ahead from the latest time."""
    starts, targets = _trials(history, steps)
    forecaster = _Forecaster(history, starts, targets)
    scores = []
    weighs_counts = False
    origins, edges = np.unique(history.positions[starts], return_index=True)
    spans = list(map(slice, edges, [*edges[1:], len(starts)]))
    first_scored = max(len(origins) // _TRAINING_ONLY, len(origins) - _SCORED_ORIGINS - steps)
    for k in progress.track(range(len(origins)), len(origins), "Backtesting", None):
        learned = forecaster.learn(int(origins[k]), spans[k])
        weighs_counts |= bool(forecaster.window.noise.any())
        if learned is not None and k >= first_scored:
            scores.append(_scores(forecaster, spans[k], *learned, rng))

    leads = np.arange(1, steps + 1)
    units = len(history.last_rows)
    cases = forecaster.cases(np.tile(history.last_rows, steps), np.repeat(leads, units))
    forecaster.move_to(0)
    forecaster.predict(cases)
    past = forecaster.misses()
    assert past is not None
    spread = spread_of(past, cases, history.pace)
    return Outcome(
        levels=cases.last[:units],
        expected=cases.expected.reshape(steps, units, -1),
        draws=uncertainty.draw_paths(past, cases, spread, draws, rng),
        backtest=_table(scores, steps, forecaster.sampling),
        candidates=forecaster.candidates,
        weights=forecaster.stack.weights(leads),
        errors_alone=forecaster.stack.errors_alone(),
        shocked=cases.shocks[:units] > 0.5,
        latest_weights=forecaster.window.gains[-1],
        fallen_back=forecaster.falls_back(leads),
        weighs_counts=bool(weighs_counts or forecaster.window.noise.any()),
        far_ahead=np.zeros(units, dtype=bool),
    )


def run(history: History, steps: int, draws: int, rng: np.random.Generator) -> Outcome:
    """Backtest and forecast. If a few units run far ahead, the rest are forecast as of their own end.

    Otherwise the errors of those few would be the only recent ones, and would set every weight and interval.
    """
    ends = history.positions[history.last_rows]
    far_ahead = ends > np.quantile(ends, _MOST_UNITS, method="lower") + MEMORY * history.pace
    end = int(ends[~far_ahead].max())
    if not far_ahead.any() or history.positions[history.later_rows].min() > end:
        return _run_together(history, steps, draws, rng)
    rest = _run_together(history.until(end), steps, draws, rng)
    whole = _run_together(history, steps, draws, rng)
    had_begun = history.positions[history.first_rows] <= end
    return _spliced(rest, whole, far_ahead, ~far_ahead[had_begun])


def _spliced(rest: Outcome, whole: Outcome, far_ahead: Array, places: Array) -> Outcome:
    """Return the outcome of the ``rest``, with the units ``far_ahead`` as the ``whole`` panel forecast them.

    ``places`` marks the other units among those that ``rest`` has. The backtest and the weights are theirs.
    """

    def by_unit(name: str) -> Array:
        values: Array = getattr(whole, name).copy()
        if values.ndim == 1:
            values[~far_ahead] = getattr(rest, name)[places]
        else:
            values[..., ~far_ahead, :] = getattr(rest, name)[..., places, :]
        return values

    return replace(
        rest,
        levels=by_unit("levels"),
        expected=by_unit("expected"),
        draws=by_unit("draws"),
        shocked=by_unit("shocked"),
        latest_weights=by_unit("latest_weights"),
        weighs_counts=rest.weighs_counts or whole.weighs_counts,
        far_ahead=far_ahead,
    )
