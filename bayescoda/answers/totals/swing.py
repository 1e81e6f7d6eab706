"""What a fit leaves unexplained in the reported units, carried over to the waiting ones.

A fit weighs units nearly alike, but a total does not. So its residuals, and the logarithm of turnout, are
regressed on size, x, the covariates, a smooth surface and the groups. Each part has its own regression. The
residuals are taken afresh for each draw of B, so the uncertainty of B is counted once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescoda.answers.totals.regression import (
    SUSPECT,
    Effects,
    Regression,
    robust_sd,
    step_quantile,
    winsorised,
)
from bayescoda.answers.totals.spread import Spread, is_present, not_below_zero
from bayescoda.answers.totals.units import Basis, Units, bases, imbalance, strengths
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close

FEWEST = 8  # reported units: with fewer, their residuals teach too little
# Units that differ in what is seen may differ as much in what is not, within these sds of a unit's noise.
_LEAST_HIDDEN = 0.04
_MOST_HIDDEN = 0.25
_ERRORS = 0.0005  # of the units, rounded up: so many suspects besides the furthest are taken for errors
_FEW_DONORS = 20  # borrowed noise is blended with normal noise, which has the weight of this many units
_SPARE_DONORS = 1000  # the pool of noise has this many more entries than there are reported units
_MEDIAN = 0.5001  # just over half, so that rounding cannot choose between two units
_IGNORED = 0.999999  # of its weight, that a unit which says nothing loses; a little stays, so none is 0
_MOST_LOG_TURNOUT = 5  # a drawn log turnout stays within this of the median, so that no total explodes
_LEAST_TURNOUT_SD = 1e-3  # of log turnout, since it may be the same in all units
_MOST_WIDENING = 3  # of the residuals' sd, for the noise that the fit has followed
_JITTER = 1e-6  # added to the scores' variances, since two parts may mirror each other, or one be absent


def _noise_terms(sizes: Array, counted: Array, usual: float) -> Array:
    """Return the three terms of each unit's variance: (units, 3).

    They are the unit's own, that of counting few votes, and that of having counted only some of them.
    ``counted`` is the share counted, and ``usual`` the size at which the first two are equal.
    """
    with np.errstate(divide="ignore"):
        return np.c_[np.ones(len(sizes)), usual / (sizes * counted), (1 - counted) / counted]


def _overdispersion(regression: Regression, influence: Array) -> float:
    """Return how many times wider the noise is than the regression says, in its tails and in large units."""
    squares = winsorised(regression.scores) ** 2
    return float(np.sqrt(max(np.average(squares, weights=influence), 1)))


def _correlated_normals(
    scores: Array, weights: Array, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Draw standard normals, (parts, *shape), that are correlated as the (units, parts) ``scores`` are."""
    scores = winsorised(scores)
    products = (scores.T * close(weights)) @ scores + _JITTER * np.eye(scores.shape[1])
    root = np.linalg.cholesky(products) / np.sqrt(products.diagonal())[:, None]
    return np.tensordot(root, rng.standard_normal((len(root), *shape)), 1)


def _geometric_mean(sizes: Array, frequencies: Array) -> float:
    return float(np.exp(np.average(np.log(sizes), weights=frequencies)))


@dataclass(frozen=True, eq=False)
class Turnout:
    """The regression of log turnout, which is a unit's total over its base."""

    regression: Regression
    level: float  # the median log turnout
    sd: float  # its robust sd, which is the unit of the regression's target
    usual_base: float  # the geometric mean of the reported units' bases
    least_base: float

    @classmethod
    def of(cls, units: Units, basis: Basis, unfinished: Array) -> "Turnout":
        """Fit the reported units. ``unfinished`` marks those that say nothing of the others' turnout."""
        logs = np.log(units.turnout)
        frequencies = units.frequencies * (1 - _IGNORED * unfinished)
        level = step_quantile(logs, frequencies, _MEDIAN)
        sd = robust_sd(logs - level, frequencies)
        usual = _geometric_mean(units.base, frequencies)
        target = np.where(unfinished, 0, logs - level) / sd
        terms = _noise_terms(units.base, units.counted, usual)
        regression = Regression.fitted(basis, target, terms, frequencies)
        return cls(regression, level, sd, usual, float(units.base.min()))

    def effects(self, influence: Array, count: int, rng: np.random.Generator) -> Effects:
        """Return ``count`` draws of the effects. ``influence`` is each unit's weight in the noise."""
        regression = self.regression
        products = np.tile(np.concatenate(regression.sums.against(regression.target))[:, None], count)
        normals = rng.standard_normal(products.shape)
        return regression.draw(products, normals, rng, _overdispersion(regression, influence))

    def totals(self, effects: Effects, units: Units, basis: Basis, scores: Array) -> Array:
        """Draw the units' final totals, (draws, units), with these ``scores`` as their noise in sds."""
        base = np.maximum(units.base, self.least_base / 2)  # noise is not extrapolated without end
        final_terms = _noise_terms(base, np.ones(len(base)), self.usual_base)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(units.turnout)
        so_far = np.where(units.counted > 0, logs - self.level, 0) / self.sd
        so_far = winsorised(so_far)  # the share counted may be mistyped
        terms = _noise_terms(base, units.counted, self.usual_base)
        expected, sds = effects.at_the_end(basis, final_terms, so_far, terms)
        departures = np.clip(self.sd * (expected + sds * scores), -_MOST_LOG_TURNOUT, _MOST_LOG_TURNOUT)
        return units.base * np.exp(self.level + departures)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The reported units' shares, less the fit's, and the regression of each part's."""

    spread: Spread
    sds: Array  # (units, parts): the spread at the fit's mean, which is the unit of the regressions' targets
    present: Array  # (units, parts)
    regressions: list[Regression]
    usual_size: float

    @classmethod
    def of(cls, units: Units, basis: Basis, mean: Array, strength: Array) -> "Residuals":
        """Regress each part's residuals from ``mean``, in the units where the part is present."""
        sizes = units.totals / units.counted
        usual = _geometric_mean(sizes, units.frequencies)
        terms = _noise_terms(sizes, units.counted, usual)
        residuals = units.shares - mean
        present = is_present(units.shares, units.totals, mean, units.frequencies)
        frequencies = units.frequencies[:, None] * (1 - _IGNORED * ~present)
        at_usual_size = residuals / np.sqrt(terms.sum(axis=1) / 2)[:, None]
        spread = Spread.of(at_usual_size, mean, units.frequencies, present)
        sds = spread.at(mean)
        regressions = [
            Regression.fitted(basis.for_part(strong), target, terms, weights)
            for strong, target, weights in zip(strength, (residuals / sds).T, frequencies.T, strict=True)
        ]
        return cls(spread, sds, present, regressions, usual)

    @cached_property
    def scores(self) -> Array:
        """The leave-one-out errors in sds, (units, parts), and 0 where a part is absent."""
        return np.column_stack([each.scores for each in self.regressions]) * self.present

    def _products(self, units: Units, means: Iterator[tuple[slice, Array]]) -> tuple[list[Array], Array]:
        """Return each part's products for ``Regression.draw``, and its sum of squares in an average draw."""
        products: list[Array] = [np.zeros(1)] * len(self.regressions)
        squares = np.zeros(len(self.regressions))
        for rows, mean in means:
            targets = ((units.shares[rows] - mean) / self.sds[rows]).T
            for k, regression in enumerate(self.regressions):
                products[k] = products[k] + np.vstack(regression.sums.against(targets[k], rows))
                squares[k] += regression.sums.weights[rows] @ (targets[k] ** 2).mean(axis=1)
        return products, squares

    def effects(
        self,
        units: Units,
        influence: Array,
        means: Iterator[tuple[slice, Array]],
        hidden: float,
        rng: np.random.Generator,
    ) -> list[Effects]:
        """Draw each part's effects, once for each draw of the fit's means, and correlated as its errors are.

        ``means`` yields chunks of the reported units: their places, and their (draws, units, parts) means.
        The waiting units may differ from them in what is not seen, by ``hidden`` sds of a unit's noise.
        """
        products, squares = self._products(units, means)
        n_effects, count = products[0].shape
        normals = _correlated_normals(self.scores, influence, (1 + n_effects, count), rng)
        seed = rng.integers(2**32)  # one for all the parts, so that their sds are large in the same draws
        drawn = []
        for k, regression in enumerate(self.regressions):
            widen = 1.0
            if self.present[:, k].any():
                # The residuals of the mean are too small by as much as the fit has followed their noise.
                ratio = squares[k] / (regression.sum_of_squares + 1e-12)
                weights = influence * self.present[:, k] * self.sds[:, k] ** 2 + 1e-100
                widen = np.sqrt(np.clip(ratio, 1, _MOST_WIDENING**2)) * _overdispersion(regression, weights)
            each = regression.draw(products[k], normals[k, 1:], np.random.default_rng(seed), widen)
            hidden_difference = hidden * np.sqrt(each.noise) * normals[k, 0]
            drawn.append(each.shifted(regression.bias_correction + hidden_difference))
        return drawn

    def shares(
        self,
        effects: list[Effects],
        units: Units,
        basis: Basis,
        strength: Array,
        mean: Array,
        totals: Array,
        scores: Array,
    ) -> Array:
        """Draw the units' final shares, (draws, units, parts), with ``scores`` as their noise in sds."""
        typical = mean.mean(axis=0)
        sizes = np.maximum(totals.mean(axis=0), 1e-6 * self.usual_size)
        final_terms = _noise_terms(sizes, np.ones(len(sizes)), self.usual_size)
        terms = _noise_terms(sizes, units.counted, self.usual_size)
        counted_shares = units.shares
        shares = np.empty(mean.shape)
        for k, spread in enumerate(self.spread.at(typical).T):
            so_far = (counted_shares[:, k] - mean[..., k]) / spread
            expected, sds = effects[k].at_the_end(basis.for_part(strength[k]), final_terms, so_far, terms)
            shares[..., k] = not_below_zero(mean[..., k] + spread * expected, spread * sds, scores[..., k])
        return close(shares * (typical > 0) + 1e-12 * mean)


@dataclass(frozen=True, eq=False)
class Swing:
    """The regressions of the reported units' shares and turnout, and what they predict for the rest."""

    posterior: Posterior
    reported: Units
    waiting: Units  # among them, those that are partly counted
    unfinished: Array  # the reported units whose turnout is not to be learned from
    regressed: bool = True  # otherwise it gives only the ``totals``
    cleaned: bool = False  # the units that were taken for errors have been left out

    @cached_property
    def _bases(self) -> tuple[Basis, Basis]:
        return bases(self.reported, self.waiting)

    @cached_property
    def _strengths(self) -> list[Array]:
        """The ``strengths`` of the reported units, and those of the waiting ones, on one scale."""
        both = (self.reported, self.waiting)
        mean = np.vstack([self.posterior.expected(each.cases) for each in both if len(each)])
        frequencies = np.concatenate([each.frequencies for each in both])
        return np.split(strengths(mean, frequencies), [len(self.reported)], axis=1)

    @cached_property
    def turnout(self) -> Turnout:
        return Turnout.of(self.reported, self._bases[0], self.unfinished)

    @cached_property
    def residuals(self) -> Residuals:
        mean = self.posterior.expected(self.reported.cases)
        return Residuals.of(self.reported, self._bases[0], mean, self._strengths[0])

    @cached_property
    def _influence(self) -> Array:
        """Each reported unit's size, or 0 if it is taken for an error and so says nothing of the noise.

        The furthest few suspects may be typing errors. More are a sign that waiting units will surprise.
        """
        units = self.reported
        believed = np.ones(len(self.reported), dtype=bool)
        if self.regressed and not self.cleaned:
            distances = self.left_out[1]
            order = np.argsort(-distances, kind="stable")
            further_out = np.cumsum(units.frequencies[order]) - units.frequencies[order]
            most_errors = 1 + _ERRORS * units.frequencies.sum()
            believed[order] = (distances[order] < SUSPECT) | (further_out >= most_errors)
        return units.frequencies * units.base * believed

    def without_errors(self) -> "Swing":
        """Return the swing without the units that are taken for errors.

        A mistyped unit may be far out in only one regression, and still pull the others.
        """
        if (kept := self._influence > 0).all():
            return self
        return replace(
            self, reported=self.reported.take(kept), unfinished=self.unfinished[kept], cleaned=True
        )

    def _means(self, units: Units, count: int) -> Iterator[tuple[slice, Array]]:
        """Yield chunks of the units: their places, and the fit's (draws, units, parts) mean shares."""
        for rows, _, mean in self.posterior.by_rows(units.cases, count):
            yield rows, self.posterior.layout.to_shares(mean)

    def _noise(self, scores: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Draw standardised noise, (draws, units, columns of ``scores``), for a ``shape`` of (draws, units).

        Each unit borrows a reported one's scores, which keeps their tails and what the parts share.
        """
        frequencies = self._influence / self.reported.base
        scores = winsorised(scores)
        scores -= np.average(scores, axis=0, weights=frequencies)
        scores /= np.sqrt(np.average(scores**2, axis=0, weights=frequencies)) + 1e-6
        donors = rng.choice(len(scores), _SPARE_DONORS + len(scores), p=close(frequencies))
        normal = _FEW_DONORS / (_FEW_DONORS + frequencies.sum())
        pool = np.sqrt(1 - normal) * scores[donors]
        pool += np.sqrt(normal) * rng.standard_normal(pool.shape)
        return (pool - pool.mean(axis=0))[rng.integers(len(pool), size=shape)]

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each reported unit's votes as the others predict them, and how many sds it is from that."""
        units = self.reported
        residuals = self.residuals
        errors = np.column_stack([each.left_out.errors for each in residuals.regressions]) * residuals.sds
        shares = close(np.maximum(units.shares - errors, 1e-9))

        turnout = self.turnout
        left_out = turnout.regression.left_out
        predicted = turnout.sd * (turnout.regression.target - left_out.errors)
        missed = np.log(units.turnout) - turnout.level - predicted
        sds = turnout.sd * np.sqrt(left_out.mean_variance + left_out.noise_variance)
        turnout_scores = missed / np.maximum(sds, _LEAST_TURNOUT_SD)

        votes = shares * (units.totals / np.exp(missed))[:, None]
        scores = np.column_stack([residuals.scores, turnout_scores])
        return votes, np.abs(scores).max(axis=1)

    def totals(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the waiting units' final totals, without their shares: (draws or 1, units)."""
        final = self.waiting.final
        if not np.isnan(final).any():
            return final[None]
        scores = self._noise(self.turnout.regression.scores[:, None], (count, len(final)), rng)[..., 0]
        effects = self.turnout.effects(self._influence, count, rng)
        drawn = self.turnout.totals(effects, self.waiting, self._bases[1], scores)
        return np.where(np.isnan(final), drawn, final)

    def to_come(self, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Array]]:
        """Yield chunks of the waiting units: their places, and (draws, units, parts) votes still to count."""
        residuals = self.residuals
        predicted = np.isnan(self.waiting.final).any()
        hidden = min(max(imbalance(self.reported, self.waiting), _LEAST_HIDDEN), _MOST_HIDDEN)
        means = self._means(self.reported, count)
        effects = residuals.effects(self.reported, self._influence, means, hidden, rng)
        # A unit has no noise to lend for a part that it lacks.
        scores = [np.where(residuals.present, residuals.scores, rng.standard_normal(residuals.scores.shape))]
        if predicted:
            scores.append(self.turnout.regression.scores)
            turnout_effects = self.turnout.effects(self._influence, count, rng)
        for rows, mean in self._means(self.waiting, count):
            units = self.waiting.take(rows)
            basis = self._bases[1].take(rows)
            noise = self._noise(np.column_stack(scores), mean.shape[:2], rng)
            totals = units.final[None]
            if predicted:
                drawn = self.turnout.totals(turnout_effects, units, basis, noise[..., -1])
                totals = np.where(np.isnan(totals), drawn, totals)
            shares = residuals.shares(effects, units, basis, self._strengths[1][:, rows], mean, totals, noise)
            wanted = np.maximum(shares * totals[..., None] - units.votes, 0) + 1e-9 * mean
            yield rows, close(wanted) * np.maximum(totals - units.totals, 0)[..., None]
