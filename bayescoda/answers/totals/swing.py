"""What a fit leaves unexplained in the reported units, carried over to the waiting ones.

A fit weighs units nearly alike, but a total does not. So its residuals, and the logarithm of turnout, are
regressed on size, x, the covariates, a smooth surface and the groups. The residuals are taken afresh for each
draw of B, so the uncertainty of B is counted once.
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
    trust_in,
)
from bayescoda.answers.totals.units import Basis, Units, bases, imbalance
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close

FEWEST = 8  # reported units: with fewer, their residuals teach too little
_OWN_SCALES = 3  # this many directions of the residuals learn their own sds, and the others share theirs
_FLOOR = 0.01  # added to a share's binomial variance, so that a part near zero can still surprise
# Units that differ in what is seen may differ as much in what is not, within these sds of a unit's noise.
_LEAST_HIDDEN = 0.04
_MOST_HIDDEN = 0.25
_ERRORS = 0.0005  # of the units: so many suspects besides the first are taken for errors
_FEW_DONORS = 20  # borrowed noise is blended with normal noise, which has the weight of this many units
_SPARE_DONORS = 1000  # the pool of noise has this many more entries than there are reported units
_MEDIAN = 0.5001  # just over half, so that rounding cannot choose between two units
_IGNORED = 0.999999  # of its weight, that an unfinished unit loses; a little stays, so that none is zero
_MOST_LOG_TURNOUT = 5  # a drawn log turnout stays within this of the median, so that no total explodes
_LEAST_TURNOUT_SD = 1e-3  # of log turnout, since it may be the same in all units
_MOST_WIDENING = 3  # of the residuals' sd, for the noise that the fit has followed


def _spread(mean: Array) -> Array:
    """Return the scale of each share's residual: its binomial sd, with a floor."""
    return np.sqrt(mean * (1 - mean) + _FLOOR)


def _noise_terms(sizes: Array, counted: Array, usual: float) -> Array:
    """Return the three terms of each unit's variance: (units, 3).

    They are the unit's own, that of counting few votes, and that of having counted only some of them.
    ``counted`` is the share counted, and ``usual`` the size at which the first two are equal.
    """
    with np.errstate(divide="ignore"):
        return np.c_[np.ones(len(sizes)), usual / (sizes * counted), (1 - counted) / counted]


def _tamed(scores: Array) -> Array:
    """Clip scores where they become suspect, so that no one unit decides a variance."""
    return scores.clip(-SUSPECT, SUSPECT)


def _excess(regression: Regression, influence: Array) -> float:
    """Return how many times wider the noise is than the regression says, in its tails and in large units."""
    squares = (_tamed(regression.scores) ** 2).mean(axis=1)
    return float(np.sqrt(max(np.average(squares, weights=influence), 1)))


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
        target = np.where(unfinished, 0, logs - level)[:, None] / sd
        terms = _noise_terms(units.base, units.counted, usual)
        regression = Regression.fitted(basis, target, terms, frequencies)
        return cls(regression, level, sd, usual, float(units.base.min()))

    def effects(self, influence: Array, count: int, rng: np.random.Generator) -> Effects:
        """Return ``count`` draws of the effects. ``influence`` weighs each unit's say in the noise."""
        products = self.regression.sums.against(self.regression.target)
        of_columns, of_groups = (np.repeat(each[:, None], count, axis=1) for each in products)
        return self.regression.draw(of_columns, of_groups, rng, _excess(self.regression, influence))

    def totals(self, effects: Effects, units: Units, basis: Basis, scores: Array) -> Array:
        """Draw the units' final totals, (draws, units), with these ``scores`` as their noise in sds."""
        base = np.maximum(units.base, self.least_base / 2)  # noise is not extrapolated without end
        final_terms = _noise_terms(base, np.ones(len(base)), self.usual_base)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(units.turnout)
        so_far = np.where(units.counted > 0, logs - self.level, 0)[:, None] / self.sd
        so_far = so_far.clip(-SUSPECT, SUSPECT)  # the share counted may be mistyped
        terms = _noise_terms(base, units.counted, self.usual_base)
        drawn = effects.at_the_end(basis, final_terms, scores, so_far, terms)[..., 0]
        departures = np.clip(self.sd * drawn, -_MOST_LOG_TURNOUT, _MOST_LOG_TURNOUT)
        return units.base * np.exp(self.level + departures)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The reported units' shares, less the fit's, along the principal axes of those differences."""

    mean: Array  # (units, parts): the fit's posterior mean
    axes: Array  # (parts, directions), each as long as its sd
    regressions: list[tuple[slice, Regression]]  # each with the directions that it covers
    usual_size: float

    @classmethod
    def of(cls, units: Units, basis: Basis, mean: Array) -> "Residuals":
        """Find the principal axes of the reported units' residuals from ``mean``, and regress along them."""
        residuals = (units.shares - mean) / _spread(mean)
        sizes = units.totals / units.counted
        usual = _geometric_mean(sizes, units.frequencies)
        terms = _noise_terms(sizes, units.counted, usual)
        scores = residuals / np.sqrt(terms.sum(axis=1) / 2)[:, None]
        weights = close(units.frequencies) * trust_in(scores, units.frequencies)
        variances, axes = np.linalg.eigh((scores.T * weights) @ scores)
        rank = max((variances > 1e-9 * variances[-1]).sum(), 1)
        axes = axes[:, ::-1][:, :rank]  # the longest first
        sds = np.array([robust_sd(each, units.frequencies) for each in (scores @ axes).T])
        target = residuals @ axes / sds
        own = min(_OWN_SCALES, len(sds))
        spans = [slice(k, k + 1) for k in range(own)]
        if len(sds) > own:
            spans.append(slice(own, len(sds)))
        regressions = [
            (span, Regression.fitted(basis, target[:, span], terms, units.frequencies)) for span in spans
        ]
        return cls(mean, axes * sds, regressions, usual)

    def along_axes(self, differences: Array, spread: Array) -> Array:
        """Turn differences of shares, (..., parts), into the regressions' targets, (..., directions)."""
        return (differences / spread) @ (self.axes / (self.axes**2).sum(axis=0))

    def effects(
        self, units: Units, influence: Array, means: Iterator[tuple[slice, Array]], rng: np.random.Generator
    ) -> list[Effects]:
        """Draw each regression's effects, once for each draw of the fit's means.

        ``means`` yields chunks of the reported units: their places, and their (draws, units, parts) means.
        """
        products: list[list[Array]] = [[np.zeros(1), np.zeros(1)] for _ in self.regressions]
        squares = np.zeros(len(self.regressions))
        for rows, mean in means:
            targets = self.along_axes(units.shares[rows] - mean, _spread(self.mean[rows])).swapaxes(0, 1)
            for k, (span, regression) in enumerate(self.regressions):
                flat = targets[..., span].reshape(len(targets), -1)
                found = regression.sums.against(flat, rows)
                products[k] = [before + more for before, more in zip(products[k], found, strict=True)]
                squares[k] += regression.sums.weights[rows] @ (flat**2).sum(axis=1) / len(mean)
        drawn = []
        for k, (_, regression) in enumerate(self.regressions):
            # The residuals of the mean are too small by as much as the fit has followed their noise.
            ratio = squares[k] / (regression.sum_of_squares + 1e-12)
            widen = float(np.sqrt(np.clip(ratio, 1, _MOST_WIDENING**2)))
            width = regression.target.shape[1]
            of_columns, of_groups = (each.reshape(len(each), -1, width) for each in products[k])
            drawn.append(regression.draw(of_columns, of_groups, rng, widen * _excess(regression, influence)))
        return drawn

    def shares(
        self, effects: list[Effects], units: Units, basis: Basis, mean: Array, totals: Array, scores: Array
    ) -> Array:
        """Draw the units' final shares, (draws, units, parts). They may be a little below zero."""
        typical = mean.mean(axis=0)
        sizes = np.maximum(totals.mean(axis=0), 1e-6 * self.usual_size)
        spread = _spread(typical)
        so_far = np.zeros(scores.shape[1:])
        if units.counted.any():
            so_far = self.along_axes(units.shares - mean, spread)
        final_terms = _noise_terms(sizes, np.ones(len(sizes)), self.usual_size)
        terms = _noise_terms(sizes, units.counted, self.usual_size)
        drawn = [
            each.at_the_end(basis, final_terms, scores[..., span], so_far[..., span], terms)
            for each, (span, _) in zip(effects, self.regressions, strict=True)
        ]
        return mean + (np.concatenate(drawn, axis=-1) @ self.axes.T) * (spread * (typical > 0))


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
    def turnout(self) -> Turnout:
        return Turnout.of(self.reported, self._bases[0], self.unfinished)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.reported, self._bases[0], self.posterior.expected(self.reported.cases))

    @cached_property
    def _influence(self) -> Array:
        """Each reported unit's size, or 0 if it is taken for an error and so says nothing of the noise.

        The first suspect or two may be typing errors. More are a sign that waiting units will surprise too.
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
        tame = _tamed(scores) - np.average(_tamed(scores), axis=0, weights=frequencies)
        tame /= np.sqrt(np.average(tame**2, axis=0, weights=frequencies)) + 1e-6
        donors = rng.choice(len(tame), _SPARE_DONORS + len(tame), p=close(frequencies))
        normal = _FEW_DONORS / (_FEW_DONORS + frequencies.sum())
        pool = np.sqrt(1 - normal) * tame[donors]
        pool += np.sqrt(normal) * rng.standard_normal(pool.shape)
        return (pool - pool.mean(axis=0))[rng.integers(len(pool), size=shape)]

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each reported unit's votes as the others predict them, and how many sds it is from that."""
        units = self.reported
        residuals = self.residuals
        regressions = [regression for _, regression in residuals.regressions]
        along_axes = np.hstack([each.left_out.errors for each in regressions])
        errors = along_axes @ residuals.axes.T * _spread(residuals.mean)
        shares = close(np.maximum(units.shares - errors, 1e-9))

        turnout = self.turnout
        left_out = turnout.regression.left_out
        predicted = turnout.sd * (turnout.regression.target - left_out.errors)[:, 0]
        missed = np.log(units.turnout) - turnout.level - predicted
        sds = turnout.sd * np.sqrt(left_out.mean_variance + left_out.noise_variance)
        turnout_scores = missed / np.maximum(sds, _LEAST_TURNOUT_SD)

        votes = shares * (units.totals / np.exp(missed))[:, None]
        scores = np.column_stack([*(each.scores for each in regressions), turnout_scores])
        return votes, np.abs(scores).max(axis=1)

    def totals(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the waiting units' final totals, without their shares: (draws or 1, units)."""
        final = self.waiting.final
        if not np.isnan(final).any():
            return final[None]
        scores = self._noise(self.turnout.regression.scores, (count, len(final)), rng)
        effects = self.turnout.effects(self._influence, count, rng)
        drawn = self.turnout.totals(effects, self.waiting, self._bases[1], scores)
        return np.where(np.isnan(final), drawn, final)

    def to_come(self, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Array]]:
        """Yield chunks of the waiting units: their places, and (draws, units, parts) votes still to count."""
        residuals = self.residuals
        predicted = np.isnan(self.waiting.final).any()
        effects = residuals.effects(self.reported, self._influence, self._means(self.reported, count), rng)
        hidden = min(max(imbalance(self.reported, self.waiting), _LEAST_HIDDEN), _MOST_HIDDEN)
        effects = [each.shifted(hidden, rng) for each in effects]
        scores = [regression.scores for _, regression in residuals.regressions]
        if predicted:
            scores.append(self.turnout.regression.scores)
            turnout_effects = self.turnout.effects(self._influence, count, rng)
        for rows, mean in self._means(self.waiting, count):
            units = self.waiting.take(rows)
            basis = self._bases[1].take(rows)
            noise = self._noise(np.hstack(scores), mean.shape[:2], rng)
            totals = units.final[None]
            if predicted:
                drawn = self.turnout.totals(turnout_effects, units, basis, noise[..., -1:])
                totals = np.where(np.isnan(totals), drawn, totals)
            shares = residuals.shares(effects, units, basis, mean, totals, noise)
            wanted = np.maximum(shares * totals[..., None] - units.votes, 0) + 1e-9 * mean
            yield rows, close(wanted) * np.maximum(totals - units.totals, 0)[..., None]
