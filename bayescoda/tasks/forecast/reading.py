"""From a caller's table to a ``History``."""

import numpy as np
import pandas as pd

from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import Request, read_rows
from bayescoda.data.tables.lags import Panel
from bayescoda.data.time.timeline import Timeline
from bayescoda.simplex.wholes import all_whole
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.method.seasons import CYCLES_NEEDED

_LONGEST_SEASON = 366


def usable_rows(panel: Panel, missing: str, checks: bool) -> Panel:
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
    return Panel(
        panel.values.holding(frame), pd.factorize(panel.units)[0], panel.steps, panel.table, panel.ranks
    )


def _season(given: int | bool | None, timeline: Timeline, units: np.ndarray) -> int | None:
    rows = np.bincount(units).max()
    if given is None:
        usual = timeline.step.season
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


def history_of(panel: Panel, timeline: Timeline, season: int | bool | None) -> History:
    amounts = panel.values.frame.to_numpy(float)
    totals = amounts.sum(axis=1)
    return History(
        tuple(panel.values.frame.columns),
        panel.index,
        amounts / totals[:, None],
        totals,
        all_whole(amounts),
        panel.units,
        timeline.positions,
        timeline.step.length(),
        _season(season, timeline, panel.units),
    )


def coming_index(panel: Panel, timeline: Timeline, last_rows: np.ndarray, steps: int) -> pd.MultiIndex:
    """(step, unit, time), with the time that is forecast."""
    ends = timeline.ranks[last_rows]
    leads = range(1, steps + 1)
    labels = {(end, lead): timeline.after(end, lead) for end in set(ends) for lead in leads}
    levels = [np.repeat(leads, len(ends)), [labels[end, lead] for lead in leads for end in ends]]
    if panel.index.nlevels > 1:
        levels.insert(1, panel.index.get_level_values(0)[np.tile(last_rows, steps)])
    first = "steps_ahead" if "step" in panel.index.names else "step"
    return pd.MultiIndex.from_arrays(levels, names=[first, *panel.index.names])
