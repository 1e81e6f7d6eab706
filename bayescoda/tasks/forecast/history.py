"""The observed panel, and the part of it that was known at some time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import WHOLES_WITH_PER_MILLE, whole_of


@dataclass(frozen=True, eq=False)
class Window:
    """Each unit's latest rows as they stood at one time, oldest first. A short history repeats its first."""

    units: Array  # the numbers of those that had begun
    rows: Array  # (rows, units): positions in the ``History``
    shares: Array  # (rows, units, parts)
    positions: Array  # (rows, units): the times, in steps
    now: int  # the time at which it stands, in steps
    pace: float  # the usual gap, in steps
    noise: Array  # (rows, units): the variance that a thin count adds, over that of a usual error
    gains: Array  # (rows, units): how far each row moves the level towards itself; 1 unless it is thin

    def latest(self, length: int) -> "Window":
        """Return the window of the latest ``length`` rows."""
        fields = ("rows", "shares", "positions", "noise", "gains")
        return replace(self, **{name: getattr(self, name)[-length:] for name in fields})

    @property
    def reliability(self) -> Array:
        """The weight that thin counts leave to each change from one row to the next: (rows - 1, units)."""
        return 1 / (1 + self.noise[1:] + self.noise[:-1])

    def filtered(self, values: Array) -> Array:
        """Return ``values``, (rows, units, any), with each thin row drawn towards what came before it."""
        values = values.astype(float)
        for row in np.flatnonzero((self.gains[1:] < 1).any(axis=1)) + 1:
            values[row] += (1 - self.gains[row, :, None]) * (values[row - 1] - values[row])
        return values

    @property
    def lengths(self) -> Array:
        """The gap from each row to the next, in steps: (rows - 1, units). Between repeats it is zero."""
        return np.diff(self.positions, axis=0)

    @property
    def is_real(self) -> Array:
        """Whether each row is an observation of its own, and no repeat: (rows, units)."""
        return np.vstack([np.ones((1, len(self.units)), dtype=bool), self.lengths > 0])

    @property
    def ages(self) -> Array:
        """How many steps each row lies before its own unit's latest: (rows, units)."""
        return self.positions[-1] - self.positions

    def fading(self, ages: Array, memory: float) -> Array:
        """Return the weights at these ``ages`` in steps. ``memory`` is a half-life in usual gaps."""
        return 0.5 ** (ages / (memory * self.pace))

    def change_weights(self, memory: float) -> Array:
        """Return the weight of each change from one row to the next: (rows - 1, units).

        A long change is as old as its middle. Each unit's latest has a weight of one, if it is well counted.
        """
        middles = self.ages[1:] + self.lengths / 2
        return self.fading(middles - middles[-1:], memory) * (self.lengths > 0) * self.reliability

    def unit_weights(self, memory: float) -> Array:
        """Return each unit's weight when units are pooled. One that has been silent counts for less."""
        return self.fading(self.now - self.positions[-1], memory)


@dataclass(frozen=True, eq=False)
class History:
    """The observed compositions, in the order of their units, and then of their times."""

    parts: tuple[str, ...]
    index: pd.Index  # (unit, time), or time alone
    shares: Array  # (rows, parts)
    totals: Array  # what each row added up to, as given
    counted: bool  # whether the rows were whole numbers
    units: Array  # each row's unit, numbered from zero
    positions: Array  # each row's time in steps: 0 for the latest, and negative before it
    step: str  # its length, in words
    season: int | None  # the steps in a cycle

    @cached_property
    def has_counts(self) -> bool:
        """Whether the rows are counts, rather than amounts or rounded shares."""
        return self.counted and whole_of(self.totals, len(self.parts), wholes=WHOLES_WITH_PER_MILLE) is None

    @cached_property
    def first_total(self) -> float:
        """The earliest row's total. Sizes are measured against it, so that their scale does not matter."""
        return float(self.totals[self.positions == self.positions.min()].max())

    @cached_property
    def first_rows(self) -> Array:
        """The position of each unit's first row."""
        return np.flatnonzero(np.diff(self.units, prepend=-1))

    @cached_property
    def last_rows(self) -> Array:
        """The position of each unit's last row."""
        return np.r_[self.first_rows[1:], len(self.units)] - 1

    @cached_property
    def later_rows(self) -> Array:
        """The positions of the rows that follow another of their unit."""
        return np.flatnonzero(np.diff(self.units) == 0) + 1

    @cached_property
    def gaps(self) -> Array:
        """The gap before each of the ``later_rows``, in steps."""
        return np.diff(self.positions)[self.later_rows - 1]

    @cached_property
    def pace(self) -> float:
        """The usual gap, in steps."""
        return float(np.quantile(self.gaps, 0.5, method="lower"))

    def _key(self, units: Array, positions: Array | int) -> Array:
        """Return one number for each unit and time, which rises in the order of the rows."""
        return units * (1 - self.positions.min()) + positions

    @cached_property
    def _row_keys(self) -> Array:
        return self._key(self.units, self.positions)

    def window(self, now: int, length: int) -> Window:
        """Return what was known at the time ``now``: up to ``length`` rows of each unit that had begun."""
        units = np.flatnonzero(self.positions[self.first_rows] <= now)
        first = self.first_rows[units]
        last = np.searchsorted(self._row_keys, self._key(units, now), side="right") - 1
        back = np.arange(min(length, int((last - first).max()) + 1))[::-1]
        rows = np.maximum(last - back[:, None], first)
        noise = np.zeros(rows.shape)
        gains = np.ones(rows.shape)
        return Window(units, rows, self.shares[rows], self.positions[rows], now, self.pace, noise, gains)

    def until(self, now: int) -> "History":
        """Return the history as it stood at the time ``now``. Units that had begun are numbered anew."""
        known = self.positions <= now
        return replace(
            self,
            index=self.index[known],
            shares=self.shares[known],
            totals=self.totals[known],
            units=pd.factorize(self.units[known])[0],
            positions=self.positions[known] - now,
        )
