"""What a fit leaves unexplained in the reported units, carried over to the waiting ones.

A fit weighs units nearly alike, but a total does not. So its residuals, and the logarithm of turnout, are
regressed on size, x, the covariates, a smooth surface and the groups. The residuals are taken afresh for each
draw of B, so the doubt about B is counted once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescoda.answers.totals.regression import SUSPECT, Effects, Regression, robust_sd, trust_in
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
_FEW_DONORS = 20  # borrowed noise is blended with this many units' worth of normal noise


def _spread(mean: Array) -> Array:
    return np.sqrt(mean * (1 - mean) + _FLOOR)


def _noise_terms(sizes: Array, counted: Array, usual: float) -> Array:
    """A unit's own, that of counting few votes, and that of having counted only some of them."""
    with np.errstate(divide="ignore"):
        return np.c_[np.ones(len(sizes)), usual / (sizes * counted), (1 - counted) / counted]


def _tamed(scores: Array) -> Array:
    return scores.clip(-SUSPECT, SUSPECT)


def _excess(regression: Regression, influence: Array) -> float:
    """How much wider the noise is than the regression says, in its tails and in the large units."""
    return float(
        np.sqrt(max(np.average((_tamed(regression.scores) ** 2).mean(axis=1), weights=influence), 1))
    )


def _usual(sizes: Array, copies: Array) -> float:
    return float(np.exp(np.average(np.log(sizes), weights=copies)))


@dataclass(frozen=True, eq=False)
class Turnout:
    regression: Regression
    level: float
    sd: float
    usual_base: float
    least_base: float

    @classmethod
    def of(cls, units: Units, basis: Basis, unfinished: Array) -> "Turnout":
        """``unfinished`` marks units that say nothing of the others' turnout."""
        logs = np.log(units.turnout)
        copies = units.copies * (1 - 0.999999 * unfinished)
        order = np.argsort(logs)
        level = float(logs[order][np.searchsorted(np.cumsum(copies[order]), 0.5001 * copies.sum())])
        sd = robust_sd(logs - level, copies)
        usual = _usual(units.base, copies)
        target = np.where(unfinished, 0, logs - level)[:, None] / sd
        regression = Regression.fitted(basis, target, _noise_terms(units.base, units.counted, usual), copies)
        return cls(regression, level, sd, usual, float(units.base.min()))

    def effects(self, influence: Array, count: int, rng: np.random.Generator) -> Effects:
        products = self.regression.sums.against(self.regression.target)
        of_columns, of_groups = (np.repeat(each[:, None], count, axis=1) for each in products)
        return self.regression.draw(of_columns, of_groups, rng, _excess(self.regression, influence))

    def totals(self, effects: Effects, units: Units, basis: Basis, scores: Array) -> Array:
        """Draws of the units' final totals."""
        base = np.maximum(units.base, self.least_base / 2)  # noise is not extrapolated without end
        final_terms = _noise_terms(base, np.ones(len(base)), self.usual_base)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(units.turnout)
        so_far = np.where(units.counted > 0, logs - self.level, 0)[:, None] / self.sd
        so_far = so_far.clip(-SUSPECT, SUSPECT)  # the share counted may be mistyped
        terms = _noise_terms(base, units.counted, self.usual_base)
        drawn = effects.at_the_end(basis, final_terms, scores, so_far, terms)[..., 0]
        return units.base * np.exp(self.level + np.clip(self.sd * drawn, -5, 5))


@dataclass(frozen=True, eq=False)
class Residuals:
    """The reported units' shares, less the fit's, along the principal axes of those differences."""

    mean: Array
    axes: Array  # (parts, directions), each as long as its sd
    regressions: list[tuple[slice, Regression]]
    usual_size: float

    @classmethod
    def of(cls, units: Units, basis: Basis, mean: Array) -> "Residuals":
        residuals = (units.shares - mean) / _spread(mean)
        sizes = units.totals / units.counted
        usual = _usual(sizes, units.copies)
        terms = _noise_terms(sizes, units.counted, usual)
        scores = residuals / np.sqrt(terms.sum(axis=1) / 2)[:, None]
        weights = close(units.copies) * trust_in(scores, units.copies)
        variances, axes = (each[..., ::-1] for each in np.linalg.eigh((scores.T * weights) @ scores))
        axes = axes[:, : max((variances > 1e-9 * variances[0]).sum(), 1)]
        sds = np.array([robust_sd(each, units.copies) for each in (scores @ axes).T])
        target = residuals @ axes / sds
        own = min(_OWN_SCALES, len(sds))
        spans = [slice(k, k + 1) for k in range(own)] + [slice(own, len(sds))] * (len(sds) > own)
        regressions = [
            (span, Regression.fitted(basis, target[:, span], terms, units.copies)) for span in spans
        ]
        return cls(mean, axes * sds, regressions, usual)

    def along_axes(self, differences: Array, spread: Array) -> Array:
        return (differences / spread) @ (self.axes / (self.axes**2).sum(axis=0))

    def effects(
        self, units: Units, influence: Array, means: Iterator[tuple[slice, Array]], rng: np.random.Generator
    ) -> list[Effects]:
        """One draw for each draw of the fit's means."""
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
            of_mean = regression.sums.weights @ (regression.target**2).sum(axis=1)
            widen = float(np.sqrt(np.clip(squares[k] / (of_mean + 1e-12), 1, 9)))
            width = regression.target.shape[1]
            of_columns, of_groups = (each.reshape(len(each), -1, width) for each in products[k])
            drawn.append(regression.draw(of_columns, of_groups, rng, widen * _excess(regression, influence)))
        return drawn

    def shares(
        self, effects: list[Effects], units: Units, basis: Basis, mean: Array, totals: Array, scores: Array
    ) -> Array:
        """Draws of the units' final shares. They may be a little below zero."""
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
            further_out = np.cumsum(units.copies[order]) - units.copies[order]
            believed[order] = (distances[order] < SUSPECT) | (further_out >= 1 + _ERRORS * units.copies.sum())
        return units.copies * units.base * believed

    def without_errors(self) -> "Swing":
        """A mistyped unit may be far out in only one regression, and still pull the others."""
        if (kept := self._influence > 0).all():
            return self
        return replace(
            self, reported=self.reported.take(kept), unfinished=self.unfinished[kept], cleaned=True
        )

    def _means(self, units: Units, count: int) -> Iterator[tuple[slice, Array]]:
        for rows, _, mean in self.posterior.by_rows(units.cases, count):
            yield rows, self.posterior.layout.to_shares(mean)

    def _noise(self, scores: Array, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """Each unit borrows a reported one's scores, which keeps their tails and what the parts share."""
        copies = self._influence / self.reported.base
        tame = _tamed(scores) - np.average(_tamed(scores), axis=0, weights=copies)
        tame /= np.sqrt(np.average(tame**2, axis=0, weights=copies)) + 1e-6
        donors = rng.choice(len(tame), 50 * _FEW_DONORS + len(tame), p=close(copies))
        normal = _FEW_DONORS / (_FEW_DONORS + copies.sum())
        pool = np.sqrt(1 - normal) * tame[donors]
        pool += np.sqrt(normal) * rng.standard_normal(pool.shape)
        return (pool - pool.mean(axis=0))[rng.integers(len(pool), size=shape)]

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each reported unit's votes as the others predict them, and how many sds it is from that."""
        units = self.reported
        residuals = self.residuals
        turnout = self.turnout
        regressions = [regression for _, regression in residuals.regressions]
        errors = (
            np.hstack([each.left_out[0] for each in regressions]) @ residuals.axes.T * _spread(residuals.mean)
        )
        logs = np.log(units.turnout) - turnout.level
        missed = logs - turnout.sd * (turnout.regression.target - turnout.regression.left_out[0])[:, 0]
        turnout_sds = turnout.sd * np.sqrt(np.sum(turnout.regression.left_out[1:], axis=0))
        scores = np.c_[
            np.hstack([each.scores for each in regressions]), missed / np.maximum(turnout_sds, 1e-3)
        ]
        shares = close(np.maximum(units.shares - errors, 1e-9))
        return shares * (units.totals / np.exp(missed))[:, None], np.abs(scores).max(axis=1)

    def totals(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the waiting units' final totals, without their shares."""
        final = self.waiting.final
        if not np.isnan(final).any():
            return final[None]
        scores = self._noise(self.turnout.regression.scores, (count, len(final)), rng)
        drawn = self.turnout.totals(
            self.turnout.effects(self._influence, count, rng), self.waiting, self._bases[1], scores
        )
        return np.where(np.isnan(final), drawn, final)

    def to_come(self, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Array]]:
        """A few waiting units at a time, the votes that each has still to count: (draws, units, parts)."""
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
