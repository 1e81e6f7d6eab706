"""``forecast``: from a caller's table to a ``History``, and from that to a ``Forecast``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core import limits, progress
from bayescoda.core.aliases import Missing, Seed, TableLike
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import heard
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.values import ColumnNames
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import Request, read_rows
from bayescoda.data.tables.lags import Panel, Series, read_panel
from bayescoda.data.time.calendar import Calendar
from bayescoda.display.paper.fit_methods import preparation_sentences
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import all_whole
from bayescoda.tasks.forecast import messages, one_step
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.method import rolling
from bayescoda.tasks.forecast.method.ingredients import CYCLES_NEEDED
from bayescoda.tasks.forecast.record import Outlook
from bayescoda.tasks.forecast.result import Forecast

_LONGEST_SEASON = 366  # a year of days
_FEWEST_DRAWS = 500
_MOST_DRAWS = 4000
_SHARES_DRAWN = 4_000_000  # between those limits, the draws hold about this many shares


def _usable_rows(panel: Panel, missing: Missing, checks: bool) -> Panel:
    """Check the panel's compositions as a fit would, and return it without the rows that are dropped."""
    shape = panel.values.reading.shape
    if shape is not None and shape.levels:
        raise InputError(
            "parts: is one column of labels, and a forecast needs shares or counts. Count the labels at each "
            "time, or fit the sequences with bc.lagged and bc.fit."
        )
    inputs = Inputs(missing=missing, checks=checks, groups=False)
    screen = read_rows([Request("parts", panel.values)], inputs).screen
    screen.log.announce()
    panel = panel.take(screen.kept)
    if not (np.diff(panel.units) == 0).any():
        raise InputError("time: no series has two usable time points, so nothing is known of how it changes.")
    frame = pd.DataFrame(screen.sides[0].values, panel.index, screen.sides[0].parts)
    units = pd.factorize(panel.units)[0]
    return replace(panel, values=panel.values.holding(frame), units=units)


def _season(given: int | bool | None, calendar: Calendar, units: Array) -> int | None:
    """Return the number of steps in a cycle: the caller's, or the calendar's if a unit is long enough."""
    rows = np.bincount(units).max()
    if given is None:
        usual = calendar.step.season
        return usual if usual is not None and rows >= CYCLES_NEEDED * usual else None
    if given is False:
        return None
    if whole_number("season", given, 2) > _LONGEST_SEASON:
        raise InputError(f"season: can be at most {_LONGEST_SEASON} steps; got {given}.")
    if rows < CYCLES_NEEDED * given:
        raise InputError(
            f"season: a cycle of {given} steps needs {CYCLES_NEEDED * given} time points, "
            f"and there are {rows}."
        )
    return given


def _history(panel: Panel, season: int | bool | None) -> History:
    amounts = panel.values.frame.to_numpy(float)
    totals = amounts.sum(axis=1)
    return History(
        parts=tuple(panel.values.frame.columns),
        index=panel.index,
        shares=amounts / totals[:, None],
        totals=totals,
        counted=all_whole(amounts),
        units=panel.units,
        positions=panel.calendar.positions,
        step=panel.calendar.step.length(),
        season=_season(season, panel.calendar, panel.units),
    )


def _coming_index(panel: Panel, last_rows: Array, steps: int) -> pd.MultiIndex:
    """Return the labels of the forecast's rows: the step, the unit if any, and the time that is forecast."""
    ends = panel.calendar.ranks[last_rows]
    leads = range(1, steps + 1)
    labels = {(end, lead): panel.calendar.after(end, lead) for end in set(ends) for lead in leads}
    levels = [np.repeat(leads, len(ends)), [labels[end, lead] for lead in leads for end in ends]]
    if panel.index.nlevels > 1:
        levels.insert(1, panel.index.get_level_values(0)[np.tile(last_rows, steps)])
    first = "steps_ahead" if "step" in panel.index.names else "step"
    return pd.MultiIndex.from_arrays(levels, names=[first, *panel.index.names])


def forecast(
    data: TableLike,
    *,
    parts: ColumnNames | Parts,
    time: str,
    unit: str | None = None,
    steps: int = 1,
    season: int | bool | None = None,
    time_format: str | None = None,
    freq: str | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    random_seed: Seed = None,
    progressbar: bool | None = None,
) -> Forecast:
    """Forecast one series or a panel of compositions, with a model that a rolling backtest chooses.

    The candidates are no change, smoothed levels, damped growth, a B that leans to the identity, and each of
    those with seasons. They are weighed by how they forecast the past, and those errors give the intervals.
    A thin count has less weight. Where the candidates have lost to no change, the forecast falls back on it.

    Parameters
    ----------
    data : DataFrame or path
        A row for each unit and time, in any order. Units may begin late, end early or miss times.
    parts, time, unit, time_format, freq
        As for ``lagged``. The parts are shares or counts.
    steps : int
        How far ahead. Without ``freq``, a step is the longest time of which every gap is about a multiple:
        a year, if the gaps are of ten years and of one.
    season : int or False, optional
        How many steps make a cycle. By default it is a year for quarters, months and weeks, a week for
        days, and a day for hours. Times that are plain numbers have none.
    missing : {"raise", "drop", "zero"}
        What to do with blanks. For a part that did not exist yet, that is ``"zero"``.
    checks : bool
        False turns off the checks for totals, and for shares that do not add up.
    random_seed : int, optional
        For the draws, and so for the intervals. The means do not depend on it.
    progressbar : bool, optional
        By default, shown on a terminal or in a notebook.

    Examples
    --------
    >>> sales = bc.examples.market()
    >>> result = bc.forecast(sales, parts="sales_*", time="quarter", unit="region", steps=4, random_seed=1)
    >>> result.summary().index[0]
    (np.int64(1), 'R01', '2025 Q1')
    >>> bool((result.backtest["ratio"] < 1).all())
    True
    """
    steps = whole_number("steps", steps)
    seed = resolve_seed(random_seed)
    with heard() as warned:
        panel = read_panel(
            data, Series(parts, time, unit, 1, time_format, within_unit=False, freq=freq), needs_gaps=True
        )
        preparation = preparation_sentences([panel.values.reading.shape], missing, checks)
        panel = _usable_rows(panel, missing, checks)
    history = _history(panel, season)
    cells = steps * len(history.last_rows) * len(history.parts)
    draws = int(np.clip(_SHARES_DRAWN // cells, _FEWEST_DRAWS, _MOST_DRAWS))
    limits.check_drawn("The forecast", draws * cells, "Forecast fewer steps, or fewer units at a time.")
    index = _coming_index(panel, history.last_rows, steps)
    with progress.chosen(progressbar), progress.waiting("Forecasting"):
        outcome = rolling.run(history, steps, draws, np.random.default_rng(seed))
    notes = (*messages.assumptions(history, panel.calendar, outcome), *panel.table.reading.notes, *warned)
    has_growth, memory = one_step.best_options(outcome)
    outlook = Outlook(
        history=history,
        index=index,
        levels=outcome.levels,
        expected=outcome.expected,
        draws=outcome.draws,
        backtest=outcome.backtest,
        has_growth=has_growth,
        memory=memory,
        notes=tuple(dict.fromkeys(notes)),
        random_seed=seed,
        preparation=tuple(preparation),
        fallen_back=tuple(step for step, lost in enumerate(outcome.fallen_back, 1) if lost),
        weighs_counts=outcome.weighs_counts,
    )
    return Forecast(outlook)
