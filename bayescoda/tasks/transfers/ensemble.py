"""Draws of the odds ratios between individuals: their prior, and the tables that they give.

People resemble their neighbours, so aggregates overstate the association between individuals, and more so
where one B explains less of them. ``AssociationPrior`` says by how much, and ``Ensemble`` holds the draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.transfers.margins import unit_bounds
from bayescoda.tasks.transfers.raking import rake
from bayescoda.tasks.transfers.survey import Informed, asked, update

LIKELIHOODS = 3  # in each direction; the fits of y on x come first
_UNIT_SD = 0.4  # of a cell's own log factor in one unit, beside the chance variation of few people
_NOBODY = 0.01  # of a person; it keeps the logarithms of empty cells finite
_EMPTYING = -20.0  # a shift in log odds that leaves nobody in a cell
_LARGEST_LOG = 40  # keeps the ratios of a table's cells finite
_LARGEST_LOG_COUNT = 60  # the same, for cells that are in people

# The secant method of ``Ensemble.reaching``. Its steps are in log odds.
_SECANT_STEPS = 6
_LONGEST_STEP = 3
_LONGEST_LAST_STEP = 1  # shorter, since no later step corrects it
_GAINS = (0.5, 6)  # the least and the most by which a gap is multiplied to give a step


def unexplained(x: Array, y: Array, b: Array) -> float:
    """Return the share of the variation in y's shares that neither B nor sampling noise explains.

    ``x`` and ``y`` are counts with a row for each unit, and ``b`` is one matrix or one for each unit.
    """
    sizes = y.sum(axis=1)
    shares = close(y)
    mix = close(x)[:, None]
    squared_errors = ((shares - (mix @ b)[:, 0]) ** 2).sum(axis=1)
    sampling_noise = (mix @ (b * (1 - b)))[:, 0].sum(axis=1) / sizes
    variation = sizes @ ((shares - close(y.sum(axis=0))) ** 2).sum(axis=1)
    return float(np.clip(sizes @ (squared_errors - sampling_noise) / max(variation, 1e-12), 0, 1))


def _antithetic_normals(rng: np.random.Generator, count: int, *shape: int) -> Array:
    """Return standard normal draws in opposite pairs, so that their mean is exactly zero."""
    half = rng.standard_normal((count // 2, *shape))
    return np.stack([half, -half], axis=1).reshape(count, *shape)


@dataclass(frozen=True)
class AssociationPrior:
    """How the odds ratios of individuals follow from those of aggregates, given the unexplained share u.

    They are raised to a power from Normal(max(top - fall u^2, floor), power_sd). Each cell then gets a
    log-normal factor with a log-sd of cell_sd + cell_rise u. The units' totals cannot inform these numbers.
    ``tests.studies.tables`` scores them on known tables of individuals, with each source of data left out.
    """

    top: float = 1.0
    fall: float = 1.5
    floor: float = 0.2
    power_sd: float = 0.15
    cell_sd: float = 0.4
    cell_rise: float = 0.7

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], u: float, mean: float | None, sd: float | None
    ) -> tuple[Array, Array]:
        """Return each draw's power, and log factors of the ``shape`` (draws, rows, columns).

        ``mean`` and ``sd`` replace those of the power. A smaller ``sd`` narrows the factors too.
        """
        if mean is None:
            mean = max(self.top - self.fall * u**2, self.floor)
        if sd is None:
            sd = self.power_sd
        cell_sd = (self.cell_sd + self.cell_rise * u) * min(sd / self.power_sd, 1)
        powers = mean + sd * _antithetic_normals(rng, shape[0])
        return powers.clip(0), cell_sd * _antithetic_normals(rng, *shape)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The units' margins, and draws of the odds ratios that fill in their tables.

    A draw's log odds are ``power * (log_b + offsets) + factors + shifts``.
    """

    x: Array  # (units, rows), in people
    y: Array  # (units, columns), in people
    free: Array  # (rows, columns): the cells that may hold people
    log_b: Array  # (draws, rows, columns), from the fits of aggregates
    sources: Array  # (draws,): the number of the fit that each is from
    powers: Array  # (draws,), from the prior
    factors: Array  # (draws, rows, columns): each cell's log factor, from the prior
    shifts: Array  # (draws, rows, columns): what a survey adds
    offsets: Array | None = None  # (units, rows, columns): each unit's log tilt, where B varies
    survey: Array | None = None  # (rows, columns), in effective counts; NaN in cells that it does not cover

    def unit_tables(self) -> Iterator[Array]:
        """Yield, for each unit in turn, its table of people in each draw: (draws, rows, columns)."""
        powers = self.powers[:, None, None]
        log_odds = powers * self.log_b + self.factors + self.shifts
        common = np.exp(np.clip(log_odds, -_LARGEST_LOG, _LARGEST_LOG)) * self.free
        for unit, (x, y) in enumerate(zip(self.x, self.y, strict=True)):
            own = 1 if self.offsets is None else np.exp(powers * self.offsets[unit])
            yield rake(common * own, x, y)[0]

    def tables(self) -> Array:
        """Return the sum of the units' tables in each draw: (draws, rows, columns)."""
        return sum(self.unit_tables(), np.zeros(self.log_b.shape))

    def scatter(self, unit: int, tables: Array, rng: np.random.Generator) -> Array:
        """Return one unit's ``tables`` with odds ratios of its own, and the noise of small counts."""
        gamma_shape = 1 / (_UNIT_SD**2 + 1 / (tables + 1e-12))
        factors = rng.standard_gamma(gamma_shape) / gamma_shape + 1e-4
        return rake(tables * factors, self.x[unit], self.y[unit])[0]

    def of_units(self, places: Array) -> "Ensemble":
        """Return the same draws for the units at these positions."""
        offsets = None if self.offsets is None else self.offsets[places]
        return replace(self, x=self.x[places], y=self.y[places], offsets=offsets)

    def thinned(self, step: int) -> "Ensemble":
        """Keep every ``step``-th pair of draws, so that antithetic ones stay together."""
        return self._of_draws(np.arange(len(self.powers)) // 2 % step == 0)

    def literal(self) -> "Ensemble":
        """Return the draws that take B at its word: those of y on x alone, with no prior and no survey."""
        forward = self._of_draws(self.sources < LIKELIHOODS).at_power(1)
        return replace(forward, factors=0 * forward.factors, survey=None)

    def _of_draws(self, kept: Array) -> "Ensemble":
        return replace(
            self,
            log_b=self.log_b[kept],
            sources=self.sources[kept],
            powers=self.powers[kept],
            factors=self.factors[kept],
            shifts=self.shifts[kept],
        )

    def at_power(self, power: float) -> "Ensemble":
        """Return the draws with this one power, and without what a survey added."""
        return replace(self, powers=np.full(len(self.powers), power), shifts=0 * self.shifts)

    def with_endless_data(self, rng: np.random.Generator) -> "Ensemble":
        """Return the draws as they would be if each fit of aggregates knew its B exactly."""
        means = np.array([self.log_b[self.sources == k].mean(axis=0) for k in range(self.sources.max() + 1)])
        return replace(self, log_b=means[self.sources], shifts=0 * self.shifts).surveyed(rng)[0]

    def surveyed(self, rng: np.random.Generator) -> tuple["Ensemble", Informed | None]:
        """Return the draws given the survey, and what else it showed: None if there is no usable survey."""
        if self.survey is None:
            return self, None
        tables = self.tables()
        expected = tables.mean(axis=0)
        seen = asked(self.survey, expected > _NOBODY)
        if not seen.any():
            return self, None
        informed = update(np.log(tables + _NOBODY), self.powers, self.survey, seen, rng)
        fewest_people = unit_bounds(self.x, self.y, self.free)[0].sum(axis=0)
        emptying = _EMPTYING * (informed.empty & (fewest_people < 1))
        seeds = np.exp(informed.logs.clip(-_LARGEST_LOG, _LARGEST_LOG_COUNT) + emptying) * (expected > 0)
        targets = rake(seeds, self.x.sum(axis=0), self.y.sum(axis=0))[0]
        return replace(self, shifts=self.shifts + emptying).reaching(targets), informed

    def reaching(self, targets: Array) -> "Ensemble":
        """Shift the draws so that their tables reach the ``targets``, as far as the units' margins allow.

        Where units differ, the whole table's odds ratios follow theirs only in part. Each draw's last step
        shows how far, as in the secant method.
        """

        def gaps_of(ensemble: Ensemble) -> Array:
            return np.log((targets + _NOBODY) / (ensemble.tables() + _NOBODY))

        current = self
        weights = np.sqrt(targets + 1)
        gaps = gaps_of(current)
        gains = np.ones((len(targets), 1, 1))
        for _ in range(_SECANT_STEPS):
            step = (gains * gaps).clip(-_LONGEST_STEP, _LONGEST_STEP)
            current = replace(current, shifts=current.shifts + step)
            before = gaps
            gaps = gaps_of(current)
            closed = before - gaps
            # The gain is the weighted regression of the step on how much of the gap it closed.
            products = (weights * closed * step).sum(axis=(1, 2), keepdims=True)
            squares = (weights * closed * closed).sum(axis=(1, 2), keepdims=True)
            gains = (products / (squares + 1e-12)).clip(*_GAINS)
        last_step = (gains * gaps).clip(-_LONGEST_LAST_STEP, _LONGEST_LAST_STEP)
        return replace(current, shifts=current.shifts + last_step)
