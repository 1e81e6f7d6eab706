"""Draws of the odds ratios between individuals, and the tables that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.transfer_tables.raking import rake

_UNIT_SD = 0.4  # of a cell's own log factor in one unit
_SURVEY_SHARES = close(3.0 ** np.arange(7))  # of its weight: little at first, while the draws are far off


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

    def surveyed(self, rng: np.random.Generator) -> tuple["Ensemble", Array]:
        """The draws given the survey, and their powers: an ensemble smoother (Emerick and Reynolds, 2013).

        Only the survey's odds ratios are used. Its margins are known better from the count.
        """
        if self.survey is None:
            return self, self.powers
        seen, size, count = ~np.isnan(self.survey) & self.free, np.nansum(self.survey), len(self.powers)
        current, powers = self, self.powers
        for share in _SURVEY_SHARES:
            tables = current.tables() * seen
            tables *= size / tables.sum(axis=(1, 2), keepdims=True)
            mean = tables.mean(axis=0)
            seed = np.nan_to_num(self.survey) + mean / size
            observed = rake(seed[None], mean.sum(axis=1), mean.sum(axis=0))[0][0][seen]
            noise = ((mean[seen] + observed) / 2 + 0.25) / share
            misses = observed + np.sqrt(noise) * rng.standard_normal((count, len(noise))) - tables[:, seen]
            spread = tables[:, seen] - mean[seen]
            pulls = np.linalg.solve(spread.T @ spread + np.diag((count - 1) * noise), misses.T).T
            state = np.c_[powers, _odds_only(current.logs, mean / size)]
            moves = pulls @ (spread.T @ (state - state.mean(axis=0)))
            powers = powers + moves[:, 0]
            current = replace(current, shifts=current.shifts + moves[:, 1:].reshape(tables.shape))
        return current, powers


def _odds_only(logs: Array, shares: Array) -> Array:
    """Without the rows' and columns' own levels, which raking ignores and which would only add noise."""
    logs = logs - (logs @ shares.sum(axis=0))[..., None]
    return (logs - (shares.sum(axis=1) @ logs)[:, None]).reshape(len(logs), -1)
