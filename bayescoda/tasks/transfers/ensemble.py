"""Draws of the odds ratios between individuals, and the tables that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array
from bayescoda.tasks.transfers.margins import unit_bounds
from bayescoda.tasks.transfers.raking import rake
from bayescoda.tasks.transfers.survey import Informed, asked, update

_UNIT_SD = 0.4  # of a cell's own log factor in one unit
_NOBODY = 0.01  # of a person; it keeps the logarithms of empty cells finite
_EMPTYING = -20.0  # a shift that leaves nobody in a cell
_REACHING_STEPS = 6


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A draw's log odds are ``power * (log_b + offsets) + factors + shifts``."""

    x: Array
    y: Array
    free: Array
    log_b: Array  # (draws, rows, columns), from the fits of aggregates
    sources: Array  # which fit each draw is from
    powers: Array
    factors: Array
    shifts: Array  # what a survey adds
    offsets: Array | None = None  # each unit's own, where B varies
    survey: Array | None = None  # in effective counts, with NaN in cells that it does not cover

    @property
    def logs(self) -> Array:
        return self.powers[:, None, None] * self.log_b + self.factors + self.shifts

    def unit_tables(self) -> Iterator[Array]:
        """For each unit in turn, its table in each draw."""
        common = np.exp(np.clip(self.logs, -40, 40)) * self.free
        for unit, (x, y) in enumerate(zip(self.x, self.y, strict=True)):
            own = 1 if self.offsets is None else np.exp(self.powers[:, None, None] * self.offsets[unit])
            yield rake(common * own, x, y)[0]

    def tables(self) -> Array:
        return sum(self.unit_tables(), np.zeros(self.log_b.shape))

    def scatter(self, unit: int, tables: Array, rng: np.random.Generator) -> Array:
        """A unit's tables with odds ratios of its own, and the chance that its few people bring."""
        shape = 1 / (_UNIT_SD**2 + 1 / (tables + 1e-12))
        seeds = tables * (rng.standard_gamma(shape) / shape + 1e-4)
        return rake(seeds, self.x[unit], self.y[unit])[0]

    def of_units(self, places: Array) -> "Ensemble":
        offsets = None if self.offsets is None else self.offsets[places]
        return replace(self, x=self.x[places], y=self.y[places], offsets=offsets)

    def thinned(self, step: int) -> "Ensemble":
        """Every ``step``-th pair of draws."""
        kept = np.arange(len(self.powers)) // 2 % step == 0
        names = ("log_b", "sources", "powers", "factors", "shifts")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def at_power(self, power: float) -> "Ensemble":
        """From the aggregates alone."""
        return replace(self, powers=np.full(len(self.powers), power), shifts=0 * self.shifts)

    def with_endless_data(self, rng: np.random.Generator) -> "Ensemble":
        """As if each fit knew its B exactly."""
        means = np.array([self.log_b[self.sources == k].mean(axis=0) for k in range(self.sources.max() + 1)])
        return replace(self, log_b=means[self.sources], shifts=0 * self.shifts).surveyed(rng)[0]

    def surveyed(self, rng: np.random.Generator) -> tuple["Ensemble", Informed | None]:
        """The draws given the survey, and what else it showed."""
        if self.survey is None:
            return self, None
        tables = self.tables()
        seen = asked(self.survey, tables.mean(axis=0) > _NOBODY)
        if not seen.any():
            return self, None
        found = update(np.log(tables + _NOBODY), self.powers, self.survey, seen, rng)
        can_be_empty = unit_bounds(self.x, self.y, self.free)[0].sum(axis=0) < 1
        emptying = _EMPTYING * (found.empty & can_be_empty)
        seeds = np.exp(found.logs.clip(-40, 60) + emptying) * (tables.mean(axis=0) > 0)
        targets = rake(seeds, self.x.sum(axis=0), self.y.sum(axis=0))[0]
        return replace(self, shifts=self.shifts + emptying).reaching(targets), found

    def reaching(self, targets: Array) -> "Ensemble":
        """With the shifts that take the draws' tables to the ``targets``, as far as the units' margins allow.

        Where units differ, the whole table's odds ratios follow theirs only in part. Each draw's last step
        shows how far, as in the secant method.
        """
        current = self
        tables = self.tables()
        weights = np.sqrt(targets + 1)
        gaps = np.log((targets + _NOBODY) / (tables + _NOBODY))
        lengths = np.ones((len(tables), 1, 1))
        for _ in range(_REACHING_STEPS):
            step = (lengths * gaps).clip(-3, 3)
            current = replace(current, shifts=current.shifts + step)
            before = gaps
            gaps = np.log((targets + _NOBODY) / (current.tables() + _NOBODY))
            closed = before - gaps
            along, squares = (
                (weights * closed * each).sum(axis=(1, 2), keepdims=True) for each in (step, closed)
            )
            lengths = (along / (squares + 1e-12)).clip(0.5, 6)
        return replace(current, shifts=current.shifts + (lengths * gaps).clip(-1, 1))
