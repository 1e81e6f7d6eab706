"""What a forecast is made of."""

from dataclasses import dataclass, field

import pandas as pd

from bayescoda._version import versions
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array
from bayescoda.tasks.forecast.history import History


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that a forecast keeps: the history, the coming shares and the backtest."""

    history: History
    index: pd.MultiIndex  # (step, unit, time) or (step, time)
    levels: Array  # (units, parts): where it starts; the last shares, unless their count is thin
    expected: Array  # (steps, units, parts)
    draws: Array  # (draws, steps, units, parts)
    backtest: pd.DataFrame
    has_growth: bool  # these two are the options of the one B that did best in the backtest
    memory: float | None
    notes: tuple[Note, ...]  # what was assumed, and then every warning
    random_seed: int
    preparation: tuple[str, ...] = ()  # sentences on what was done to the parts, for the methods
    fallen_back: tuple[int, ...] = ()  # the steps at which it is no change, because the mixture lost to that
    weighs_counts: bool = False  # whether thin counts were weighed down
    versions: dict[str, str] = field(default_factory=versions)  # of the software that made it

    @property
    def steps(self) -> int:
        return len(self.expected)

    @property
    def unit_names(self) -> pd.Index | None:
        """The label of each unit of a panel, or None for a single series."""
        index = self.history.index
        return index.get_level_values(0)[self.history.last_rows] if index.nlevels > 1 else None
