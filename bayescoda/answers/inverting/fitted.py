"""A posterior as an instrument."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.special import softmax

from bayescoda.answers.inverting import designs
from bayescoda.answers.inverting.calibration import Calibration, Features, calibrate
from bayescoda.answers.inverting.instrument import (
    Classes,
    Forward,
    Instrument,
    YieldUncertainty,
    confusions,
    root_distance,
)
from bayescoda.answers.sampled import residuals_at_true_x
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.data.screening.screen import Purpose
from bayescoda.data.weighting import resampled_weights, some_rows
from bayescoda.mean import Mean
from bayescoda.model import residuals, sandwich
from bayescoda.model.likelihoods.base import Draws
from bayescoda.posterior import predictive
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close

_CALIBRATING_ROWS = 5000  # a larger fit is calibrated on a sample of this many rows
_BEYOND = 1.2  # times the furthest that a simulated or a fitted row lies from its mean
_FEW_ROWS = 10  # with only this many fitted rows, that reach is doubled
_DIGITS = 5  # scores that agree to so many are the same
_CHUNK_VALUES = 2_000_000  # the most that a working array holds
_VARIANCE_DRAWS = 20  # of the posterior, averaged for the variance of the noise
_MEAN_DRAWS = 100  # and for each row's own B


def _usual_mixes(features: Features, slopes: Array, design: Design, rng: np.random.Generator) -> Array:
    """Return the mix of classes that each draw's probabilities assume: (draws, classes).

    Dividing by it leaves the likelihoods. It is the probabilities' mean over the fitted rows, which are a
    sample too, so each draw weighs them afresh, as in the Bayesian bootstrap.
    """
    mixes = []
    for some in np.array_split(slopes, len(slopes) * design.rows.x.size // _CHUNK_VALUES + 1):
        weights = resampled_weights(design.with_rows(groups=None), rng, len(some))
        mixes.append(np.einsum("dn,dnk->dk", close(weights), softmax(features.logits(some), axis=-1)))
    return np.vstack(mixes)


@dataclass(frozen=True)
class FittedInstrument(Instrument):
    """What ``invert`` needs to know of a Bayesian fit. ``Instrument`` describes each public method."""

    posterior: Posterior

    def __post_init__(self) -> None:
        layout = self.layout
        context = self.posterior.context
        self.posterior.design.require_every_part("the fit behind invert", "Fit the rows that have them all.")
        if layout.several and any(block.category is not None for block in layout.predictors):
            raise InputError("invert: cannot take a column of labels among several predictors. Fit it alone.")
        if context and context.surface and context.surface.needs_x:
            raise InputError(
                "invert: this fit's B varies with x's own shares or size, which are not known here. Fit with "
                "smooth='covariates', or without smooth."
            )

    @property
    def layout(self) -> Layout:
        return self.posterior.layout

    @property
    def _mean(self) -> Mean:
        return self.posterior.problem.mean

    @property
    def has_labels(self) -> bool:
        return sandwich.is_categorical(self.posterior.design)

    @property
    def has_classes(self) -> bool:
        return self.layout.predictors[0].category is not None

    @property
    def takes_batches(self) -> bool:
        return self.has_classes

    def to_match(self, purpose: Purpose) -> Fitted:
        return self.posterior.to_match(purpose)

    def totals(self, cases: Cases, whole: Array) -> Array:
        problem = self.posterior.problem
        totals = cases.sums
        assert totals is not None
        if problem.likelihood.uses_totals(problem.design) and not whole.all():
            raise InputError(
                "y: this is a fit of counts, whose noise depends on each row's total. Give counts."
            )
        if problem.family == "dirichlet" and "detection_limit" not in problem.tuning:
            # A zero is under half a count, so a row of shares takes the total of a typical fitted row.
            return np.where(whole & (totals > 1.5), totals, problem.design.typical_total)
        return totals

    def source_prior(self) -> Array:
        return designs.source_prior(self.posterior.design)

    def yield_uncertainty(self) -> YieldUncertainty:
        return designs.yield_uncertainty(self.posterior)

    def _draws(self, cases: Cases, count: int) -> Draws:
        """Return ``count`` evenly spaced draws for these cases, which repeat if the posterior has fewer."""
        chosen = np.linspace(0, self.posterior.count_draws() - 1, count).astype(int)
        return predictive.subset(self.posterior.draws_for(cases), chosen)

    def _matrices(self, draws: Draws, cases: Cases) -> Array:
        """Return C for each draw and row: (draws, rows or 1, x parts, y parts)."""
        return self._mean.own_transitions(self.posterior.problem.transitions(draws), draws, cases)

    @cached_property
    def _working_noise(self) -> residuals.WorkingNoise:
        return residuals.working_noise(residuals_at_true_x(self.posterior))

    def _density(self, new: Design, draws: Draws) -> Callable[[Array], Array]:
        """Return the log density of the new rows' y, as a function of their (draws, rows, parts) means."""
        problem = self.posterior.problem
        tuning = self.posterior.problem.tuning
        if "seen_y" in tuning:  # a robust fit has no density, so one is fitted to its residuals
            sizes = sandwich.size_weights(new.rows.totals, float(tuning["correlation"]))
            return partial(self._working_noise.log_density, new.target, sizes)
        if not problem.likelihood.has_density:  # a label's distribution is its mean
            return lambda mean: (new.rows.counts * np.log(mean + 1e-300)).sum(axis=-1)
        return lambda mean: problem.likelihood.pointwise(new, mean + 1e-100, draws)

    def _variance(self, new: Design, draws: Draws, mean: Array) -> Array:
        """Return the variance of each share around this mean, (rows, parts), averaged over a few draws."""
        means = np.broadcast_to(mean, (min(len(draws["B"]), _VARIANCE_DRAWS), *mean.shape))
        few = predictive.thin(draws, _VARIANCE_DRAWS)
        variances = self.posterior.problem.likelihood.variance(means, few, new.rows.totals)
        return np.broadcast_to(variances, means.shape).mean(axis=0)

    def _out_of_reach(self, new: Design, draws: Draws, rng: np.random.Generator, mean: Array) -> Array:
        """Mark the rows that lie further from their best means than any simulated row does from its own."""
        totals = np.maximum(np.rint(new.rows.totals), 1)
        simulated = self.posterior.problem.likelihood.simulate(rng, mean, draws, totals)
        nearest = root_distance(new.target, mean).min(axis=0)
        return nearest > _BEYOND * root_distance(simulated, mean).max(axis=0)

    def forwards(
        self, new: Design, cases: Cases, draws: int, rows: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Forward]]:
        if self._mean.varies:  # each row holds a matrix of its own
            rows = max(rows // min(self.layout.shape), 1)
        for span, some in self.posterior.in_chunks(cases, rows):
            chunk = new.take(np.arange(new.n_rows)[span])
            drawn = self._draws(some, draws)
            forward = Forward(
                matrices=self._matrices(drawn, some),
                log_yields=self._mean.own_log_yields(drawn, some),
                density=self._density(chunk, drawn),
                variance=partial(self._variance, chunk, drawn),
                out_of_reach=partial(self._out_of_reach, chunk, drawn, rng),
            )
            yield span, forward

    def _in_chunks(self, cases: Cases, draws: int) -> Iterator[tuple[slice, Cases]]:
        """Split the cases so that this many draws of each one's B fit in memory."""
        size = max(_CHUNK_VALUES // (draws * self.posterior.problem.prior.size), 1)
        return self.posterior.in_chunks(cases, size)

    def _class_means(self, cases: Cases) -> Array:
        """Return each row's B, at its posterior mean: (rows or 1, classes, parts)."""
        if not self._mean.varies:
            return self.posterior.transitions.mean(axis=0)[None]
        means = [
            self._matrices(self._draws(some, _MEAN_DRAWS), some).mean(axis=0)
            for _, some in self._in_chunks(cases, _MEAN_DRAWS)
        ]
        return np.concatenate(means)

    @lru_cache(maxsize=2)  # noqa: B019 (batch after batch is inverted with one fit)
    def _calibration(self) -> tuple[Calibration, Features, Design]:
        """Calibrate the scores. Return the calibration, with the features and the rows that it rests on."""
        design = self.posterior.design.at_hand
        if design.n_rows > _CALIBRATING_ROWS:
            design = some_rows(design, _CALIBRATING_ROWS, np.random.default_rng(0))
        rows = design.rows
        means = self._class_means(rows.cases)
        found = calibrate(design.target, rows.x, means, rows.row_weights)
        return found, found.features(design.target, means), design

    def _of_scores(self, new: Design, cases: Cases, draws: int, rng: np.random.Generator) -> Classes:
        """Return the classes where y is a classifier's scores, whose likelihoods come from a calibration."""
        found, features, design = self._calibration()
        slopes = found.draw(draws, rng)
        y = design.target
        members = design.rows.x * design.rows.row_weights[:, None]
        usual = _usual_mixes(features, slopes, design, rng)

        def likelihoods(rows: Array) -> Array:
            logits = found.features(new.target[rows], self._class_means(cases.take(rows))).logits(slopes)
            return softmax(logits, axis=-1) / usual[:, None]

        sizes = members.sum(axis=0) + 1e-9
        means = members.T @ y / sizes[:, None]
        seen = {row.tobytes() for row in y.round(_DIGITS)}
        variances = (members.T @ y**2 / sizes[:, None] - means**2).clip(0)
        reach = _BEYOND * (1 + _FEW_ROWS / len(y)) * root_distance(y, design.rows.x @ means).max()
        is_novel = np.array([row.tobytes() not in seen for row in new.target.round(_DIGITS)])
        varied = np.inf if self._mean.varies else 1  # then no one mean stands for a class
        return Classes(
            likelihoods,
            usual.mean(axis=0),
            means,
            (variances + 1e-12) * varied,
            sizes,
            reach * varied,
            is_novel,
        )

    def _of_labels(self, new: Design, cases: Cases, draws: int) -> Classes:
        """Return the classes where y is a label, whose likelihoods are the cells of B."""
        design = self.posterior.design

        def likelihoods(rows: Array) -> Array:
            found = []
            for span, some in self._in_chunks(cases.take(rows), draws):
                logs = np.log(self._matrices(self._draws(some, draws), some) + 1e-300)
                counts = new.rows.counts[rows[span], :, None]
                found.append(softmax((logs @ counts)[..., 0], axis=-1))
            return np.concatenate(found, axis=1)

        b = self.posterior.transitions.mean(axis=0)
        sizes = design.moments.mean_x * design.n_observations + 0.5
        behind_means = np.ones(len(b)) if self._mean.varies else sizes
        return Classes(likelihoods, close(sizes), b, b * (1 - b), behind_means)

    def classes(self, new: Design, cases: Cases, draws: int, rng: np.random.Generator) -> Classes:
        return (
            self._of_labels(new, cases, draws) if self.has_labels else self._of_scores(new, cases, draws, rng)
        )

    def limits(self, prior: Array, rows_behind: float) -> list[Note]:
        posterior = self.posterior
        c = self.posterior.transitions
        noise = posterior.point.loss / (posterior.design.moments.weight * (c.shape[2] - 1) * rows_behind)
        found = confusions(self.layout, c.mean(axis=0), c.var(axis=0).mean(axis=1), noise, prior)
        return found + posterior.undetermined_notes
