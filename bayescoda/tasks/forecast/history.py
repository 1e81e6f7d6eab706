"""The observed panel, and the part of it that was known at some time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False)
class Window:
    """Each unit's latest rows, oldest first: (rows, units). A short history repeats its first row."""

    units: Array  # the numbers of those that had begun
    rows: Array
    shares: Array  # with a last axis of parts
    positions: Array
    now: int
    pace: float

    @property
    def lengths(self) -> Array:
        """Of the changes from each row to the next, in steps. Between repeats it is zero."""
        return np.diff(self.positions, axis=0)

    @property
    def is_real(self) -> Array:
        return np.vstack([np.ones((1, len(self.units)), dtype=bool), self.lengths > 0])

    @property
    def ages(self) -> Array:
        """In steps before the unit's own latest row."""
        return self.positions[-1] - self.positions

    def fading(self, ages: Array, memory: float) -> Array:
        """What is left of a weight. The half-life counts usual gaps."""
        return 0.5 ** (ages / (memory * self.pace))

    def change_weights(self, memory: float) -> Array:
        """A long change is as old as its middle. The latest change of each unit has a weight of one."""
        middles = self.ages[1:] + self.lengths / 2
        return self.fading(middles - middles[-1:], memory) * (self.lengths > 0)

    def unit_weights(self, memory: float) -> Array:
        """When units are pooled, one that has been silent counts for less."""
        return self.fading(self.now - self.positions[-1], memory)


@dataclass(frozen=True, eq=False)
class History:
    """Rows in the order of their units, and then of their times."""

    parts: tuple[str, ...]
    index: pd.Index  # (unit, time), or time alone
    shares: Array
    totals: Array
    counted: bool
    units: Array  # numbered from zero
    positions: Array  # in steps after the latest time
    step: str  # its length, in words
    season: int | None

    @cached_property
    def first_rows(self) -> Array:
        return np.flatnonzero(np.diff(self.units, prepend=-1))

    @cached_property
    def last_rows(self) -> Array:
        return np.r_[self.first_rows[1:], len(self.units)] - 1

    @cached_property
    def later_rows(self) -> Array:
        """Those that follow another of their unit."""
        return np.flatnonzero(np.diff(self.units) == 0) + 1

    @cached_property
    def gaps(self) -> Array:
        """Before each of the ``later_rows``."""
        return np.diff(self.positions)[self.later_rows - 1]

    @cached_property
    def pace(self) -> float:
        """The usual gap, in steps."""
        return float(np.quantile(self.gaps, 0.5, method="lower"))

    @cached_property
    def _keys(self) -> Array:
        return self.units * (1 - self.positions.min()) + self.positions

    def window(self, now: int, length: int) -> Window:
        units = np.flatnonzero(self.positions[self.first_rows] <= now)
        first = self.first_rows[units]
        last = np.searchsorted(self._keys, units * (1 - self.positions.min()) + now, side="right") - 1
        back = np.arange(min(length, (last - first).max() + 1))[::-1]
        rows = np.maximum(last - back[:, None], first)
        return Window(units, rows, self.shares[rows], self.positions[rows], now, self.pace)
