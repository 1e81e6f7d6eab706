"""The door for forecasts: a table in, and a ``Forecast`` out."""

from typing import Any

import numpy as np

from bayescoda.core import limits, progress
from bayescoda.core.aliases import Seed, TableLike
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.notes import heard
from bayescoda.data.tables.lags import Series, read_panel
from bayescoda.tasks.forecast import messages, one_step, reading
from bayescoda.tasks.forecast.method import rolling
from bayescoda.tasks.forecast.record import Outlook
from bayescoda.tasks.forecast.result import Forecast

_FEWEST_DRAWS, _MOST_DRAWS, _VALUES = 500, 4000, 4_000_000  # between those, about this many values are drawn


def forecast(
    data: TableLike,
    *,
    parts: Any,
    time: str,
    unit: str | None = None,
    steps: int = 1,
    season: int | bool | None = None,
    time_format: str | None = None,
    missing: str = "raise",
    checks: bool = True,
    random_seed: Seed = None,
    progressbar: bool | None = None,
) -> Forecast:
    """Forecast one series or a panel of compositions, with a model that a rolling backtest chooses.

    The candidates are no change, smoothed levels, damped growth, a B that leans to the identity, and each of
    those with seasons. They are weighed by how they forecast the past, and those errors give the intervals.

    Parameters
    ----------
    data : DataFrame or path
        A row for each unit and time, in any order. Units may begin late, end early or miss times.
    parts, time, unit, time_format
        As for ``lagged``. The parts are shares or counts.
    steps : int
        How far ahead. A step is the longest time of which every gap is about a multiple: a year, if the
        gaps are of ten years and of one.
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
        panel = read_panel(data, Series(parts, time, unit, 1, time_format, within_unit=False))
        panel = reading.usable_rows(panel, missing, checks)
        timeline = panel.timeline()
    history = reading.history_of(panel, timeline, season)
    cells = steps * len(history.last_rows) * len(history.parts)
    draws = int(np.clip(_VALUES // cells, _FEWEST_DRAWS, _MOST_DRAWS))
    limits.check_drawn("The forecast", draws * cells, "Forecast fewer steps, or fewer units at a time.")
    index = reading.coming_index(panel, timeline, history.last_rows, steps)
    with progress.chosen(progressbar), progress.waiting("Forecasting"):
        outcome = rolling.run(history, steps, draws, np.random.default_rng(seed))
    notes = (*messages.assumptions(history, timeline, outcome), *panel.table.reading.notes, *warned)
    found = outcome.expected, outcome.draws, outcome.backtest
    return Forecast(
        Outlook(history, index, *found, *one_step.best_options(outcome), tuple(dict.fromkeys(notes)), seed)
    )
