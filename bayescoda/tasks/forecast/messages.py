"""A forecast in words, and its tables as people read them."""

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.errors import count_of, in_series, listing
from bayescoda.core.notes import Note
from bayescoda.data.time.calendar import UNEVEN, Calendar
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.method import candidates
from bayescoda.tasks.forecast.method.counts import RECENT_TIMES, coming_totals
from bayescoda.tasks.forecast.method.rolling import LEVEL, Outcome
from bayescoda.tasks.forecast.record import Outlook

_NO_GAIN = 0.98  # from this ratio of errors up, the forecast does not beat no change
_FEW_ORIGINS = 5  # a backtest from fewer proves little
_ROUNDING = 0.1  # of a step: gaps that were rounded by more get a note. Months differ in length by less
_LOW_COVERAGE = 0.75  # of the backtest's 90% intervals
_LEAST_NAMED = 0.05  # of the weight: a kind of candidate with less is left out of the note
_SMALL_TOTAL = 0.05  # of a unit's median total: real totals seldom fall so far in one step
_THIN_WEIGHT = 0.5  # a latest row with less weight than this in its level is named
_TIMES_FOR_SEASONS = 8  # two years of quarters; a shorter history gets no hint about seasons


def _steps(index: pd.Index) -> str:
    """Name some rows of the backtest, as in "1 to 4 steps". The pooled row has its name as its label."""
    steps = list(index)
    if isinstance(steps[0], str):
        return steps[0]
    if len(steps) > 2 and steps[-1] - steps[0] == len(steps) - 1:
        return f"{steps[0]} to {steps[-1]} steps"
    if len(steps) == 1:
        return count_of(steps[0], "step")
    return f"{in_series(list(map(str, steps)))} steps"


def _tested(outlook: Outlook) -> pd.DataFrame:
    """Return the backtest's rows for the steps asked for, or one pooled row if uneven gaps left few tests."""
    tested = outlook.backtest[outlook.backtest["forecasts"] > 0]
    asked = tested[tested.index <= outlook.steps]
    if len(asked) == len(tested) or len(tested) == 1 or (asked["origins"] >= _FEW_ORIGINS).any():
        return asked if len(asked) else tested
    sums = tested[["error", "no_change", "coverage"]].mul(tested["forecasts"], axis=0).sum()
    pooled = {
        "ratio": (sums["error"] + 1e-14) / (sums["no_change"] + 1e-14),
        "origins": tested["origins"].sum(),
        "coverage": sums["coverage"] / tested["forecasts"].sum(),
    }
    return pd.DataFrame(pooled, [f"the history's own gaps of {tested.index[0]} to {tested.index[-1]} steps"])


def _span(ratios: pd.Series) -> str:
    """Give the range of some ratios, as in "0.23 to 0.87"."""
    return " to ".join(dict.fromkeys(f"{ratio:.2f}" for ratio in (ratios.min(), ratios.max())))


def _against_no_change(ratios: pd.Series, subject: str) -> Note:
    """Say whether ``subject`` beat no change at the steps that have these ratios of errors."""
    behind = ratios[ratios >= _NO_GAIN]
    shown = ratios if behind.empty else behind
    outcome = "beats" if behind.empty else "does not beat"
    return Note(
        "forecast" if behind.empty else "no_skill",
        f"{subject} {outcome} no change at {_steps(shown.index)}: in the backtest, its error there "
        f"was {_span(shown)} times that of repeating the last value.",
    )


def skill(outlook: Outlook) -> Note:
    """Say whether the forecast beat no change in its backtest, and where it falls back on that."""
    ratios = _tested(outlook)["ratio"]
    if outlook.fallen_back:
        return _fallback(outlook, ratios)
    if ratios.empty:
        return Note(
            "no_skill",
            "The history is too short for a backtest, so it is not known whether this beats no change.",
        )
    return _against_no_change(ratios, "This forecast")


def _fallback(outlook: Outlook, ratios: pd.Series) -> Note:
    """Say at which steps the forecast is no change, and what the backtest scored there and elsewhere."""
    level = "the latest level, in which thin counts weigh less" if outlook.weighs_counts else "the last value"
    text = (
        f"This forecast falls back on no change at {_steps(pd.Index(outlook.fallen_back))}, where the "
        f"weighted candidates had erred more than that from earlier origins. It repeats {level}."
    )
    there = ratios.index.isin(outlook.fallen_back)
    if there.any():
        text += (
            " The backtest made that choice anew at each origin, and its error there was "
            f"{_span(ratios[there])} times that of repeating the last value."
        )
    if not there.all():
        text += " " + _against_no_change(ratios[~there], "It")
    return Note("no_skill", text)


def backtest_limits(outlook: Outlook) -> list[Note]:
    """Return notes on the backtest's weaknesses: untested steps, few origins, and low coverage."""
    table = outlook.backtest
    tested = _tested(outlook)
    untested = table.index[table["forecasts"] == 0]
    texts = []
    if len(untested):
        texts.append(
            f"The history could not test {_steps(untested)} ahead, so those intervals are extrapolated."
        )
    if len(tested) and (origins := tested["origins"].max()) < _FEW_ORIGINS:
        texts.append(f"The backtest rests on only {count_of(origins, 'origin')}, so it proves little.")
    if (low := tested["coverage"] < _LOW_COVERAGE).any():
        texts.append(
            f"At {_steps(tested.index[low])}, the backtest's {LEVEL:.0%} intervals covered as little as "
            f"{tested['coverage'].min():.0%}."
        )
    return [Note("weak_backtest", text) for text in texts]


def heading(outlook: Outlook) -> str:
    """Say what is forecast, how far ahead, and from how many rows."""
    history = outlook.history
    names = outlook.unit_names
    subject = "one series" if names is None else count_of(len(names), "unit")
    return (
        f"Forecast of {len(history.parts)} parts in {subject}, {count_of(outlook.steps, 'step')} of "
        f"{history.step} ahead, from {count_of(len(history.units), 'row')}"
    )


def _mixture(outcome: Outcome, step: int) -> Note:
    """Say how the weight at one step is shared among the kinds of candidate."""
    shares: dict[str, float] = {}
    for each, weight in zip(outcome.candidates, outcome.weights[step - 1], strict=True):
        is_still = each.motion == candidates.STILL and not each.smoothing
        name = "the last value" if is_still else each.motion
        shares[name] = shares.get(name, 0) + weight
    largest = sorted(shares, key=shares.__getitem__, reverse=True)
    text = ", ".join(f"{shares[name]:.0%} on {name}" for name in largest if shares[name] >= _LEAST_NAMED)
    seasonal = outcome.weights[step - 1] @ [each.seasonal for each in outcome.candidates]
    seasons = f"; {seasonal:.0%} of it has seasons" if outcome.candidates[-1].seasonal else ""
    return Note("forecast", f"At {count_of(step, 'step')}, the weight is {text}{seasons}.")


def _times(history: History, calendar: Calendar) -> list[Note]:
    """Return notes on how the times were read: their calendar, their spacing, and their seasons."""
    texts = []
    if not calendar.is_even:
        texts.append(
            f"{UNEVEN}, {calendar.spacing}. Each gap counts at its length, in whole steps of {history.step}."
        )
    elif calendar.rounding > _ROUNDING:
        texts.append(
            f"The gaps were rounded to steps of {history.step}, so the coming times are approximate."
        )
    if history.season is not None:
        texts.append(f"Seasons are tried with a cycle of {history.season} steps.")
    elif calendar.step.time_unit is None and len(calendar.scale.values) >= _TIMES_FOR_SEASONS:
        texts.append(
            "The times show no calendar, so no seasons are tried. If they have a cycle, give it as season."
        )
    return [calendar.note, *(Note("forecast", text) for text in texts)]


def _thin_counts(history: History, outcome: Outcome) -> list[Note]:
    """Return a note that names the thin latest counts, if there are any."""
    thin = outcome.latest_weights < _THIN_WEIGHT
    if not thin.any():
        return []
    rows = history.last_rows[thin]
    weights = outcome.latest_weights[thin]
    if history.index.nlevels == 1:
        text = (
            f"The latest count is only {history.totals[rows[0]]:,.0f}, so that time has {weights[0]:.1%} "
            "of the weight in the starting level, and earlier times have the rest. The intervals are for "
            f"coming counts of about {coming_totals(history, rows)[0]:,.0f}."
        )
    else:
        names = history.index.get_level_values(0)[rows]
        which = [f"{name} ({count:,.0f})" for name, count in zip(names, history.totals[rows], strict=True)]
        text = (
            f"The latest count is thin for {listing(which, 5)}, so earlier times have most of the weight "
            f"in the starting level. The intervals are for the median of each unit's last {RECENT_TIMES} "
            "counts."
        )
    return [Note("thin_count", text)]


def _small_totals(history: History, outcome: Outcome) -> list[Note]:
    """Return a note on latest totals that are far below the usual, where the forecast starts from them.

    That happens with amounts, with a row that has moved beyond chance, and with a unit that has no past.
    """
    usual = pd.Series(history.totals).groupby(history.units).median().to_numpy()
    if history.has_counts:
        usual = np.where(history.first_rows == history.last_rows, np.median(history.totals), usual)
    latest = history.totals[history.last_rows]
    small = (latest < _SMALL_TOTAL * usual) & (outcome.latest_weights >= _THIN_WEIGHT)
    if not small.any():
        return []
    names = history.index.get_level_values(0)[history.last_rows][small]
    whose = f" of {listing(names, 5)}" if history.index.nlevels > 1 else ""
    why = "" if history.has_counts else " Only whole numbers are weighed as counts."
    text = (
        f"The latest total{whose} is under {_SMALL_TOTAL:.0%} of the usual one, yet the forecast starts "
        f"mostly from its shares. If it is incomplete, leave it out.{why}"
    )
    return [Note("thin_count", text)]


def assumptions(history: History, calendar: Calendar, outcome: Outcome) -> tuple[Note, ...]:
    """Return notes on the times, on the candidates' weights, and on units and parts that stand out."""
    notes = _times(history, calendar)
    names = history.index.get_level_values(0)[history.last_rows]
    ends = sorted({1, len(outcome.weights)})
    notes += [_mixture(outcome, step) for step in ends if not outcome.fallen_back[step - 1]]
    notes += _thin_counts(history, outcome) + _small_totals(history, outcome)
    if outcome.far_ahead.any():
        text = (
            f"The times of {listing(names[outcome.far_ahead], 5)} run far beyond the rest. The others are "
            "forecast without those later rows, and the first note, the backtest and the weights are theirs."
        )
        notes.append(Note("forecast", text))
    if (behind := calendar.ranks[history.last_rows] < calendar.ranks.max()).any():
        which = listing(names[behind], 5)
        text = f"Each unit is forecast from its own last time, which is earlier for {which}."
        notes.append(Note("forecast", text))
    if outcome.shocked.any():
        whose = f" of {listing(names[outcome.shocked], 5)}" if history.index.nlevels > 1 else ""
        text = (
            f"The latest value{whose} lies far from what was expected, so the first steps lean to no "
            "change. Check that it is complete and right."
        )
        notes.append(Note("suspect_value", text))
    if (absent := ~history.shares.any(axis=0)).any():
        which = listing(np.array(history.parts)[absent])
        notes.append(Note("forecast", f"The history says nothing of {which}, which is always zero."))
    return tuple(notes)


def backtest_lines(outlook: Outlook) -> pd.DataFrame:
    """Return the rows of ``Forecast.backtest`` as text."""
    table = outlook.backtest
    forms = {
        "error": ("error (JSD)", "{:.2g}"),
        "no_change": ("of no change", "{:.2g}"),
        "ratio": ("ratio", "{:.2f}"),
        "coverage": (f"{LEVEL:.0%} intervals covered", "{:.0%}"),
        "origins": ("origins", "{:,}"),
    }
    lines = {title: table[name].map(form.format, na_action="ignore") for name, (title, form) in forms.items()}
    return pd.DataFrame(lines).astype(object).fillna("–")


def _percentages(mean: float, lower: float, upper: float) -> str:
    return rounding.cell(rounding.percentages(mean, lower, upper))


def forecast_lines(summary: pd.DataFrame) -> pd.DataFrame:
    """Return ``Forecast.summary`` as rounded percentages with intervals, with each unit's steps together."""
    ends = (summary[name].to_numpy() for name in ("mean", "lower", "upper"))
    cells = np.vectorize(_percentages, otypes=[object])(*ends)
    lines = pd.DataFrame(cells, summary.index.droplevel(0), Naming.of(list(summary["mean"].columns)).columns)
    return lines.iloc[by_unit(summary.index)]


def by_unit(index: pd.Index) -> Array:
    """Return the order of the rows of ``Forecast.summary`` that brings each unit's steps together."""
    if index.nlevels == 2:  # the step and the time of one series
        return np.arange(len(index))
    return np.argsort(pd.factorize(index.get_level_values(1))[0], kind="stable")
