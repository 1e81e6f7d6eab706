"""A ready matrix as an instrument. Each new row's noise is learned from its own residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from bayescoda.answers.inverting.instrument import (
    MIXING_SD,
    UNKNOWN_YIELD_SD,
    Classes,
    Forward,
    Instrument,
    YieldUncertainty,
    confusions,
    open_prior,
    root_distance,
)
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.data.screening.screen import Purpose
from bayescoda.files.reading import Reading
from bayescoda.simplex.arrays import Array, draw_dirichlet
from bayescoda.tasks.matrix.record import Matrix

_USUAL_COUNT = 2500  # a row of shares is first taken to be as precise as a count of so many
# The prior of a row's noise has the weight of so many residuals.
_PRIOR_FREEDOM = 2  # for that first guess, so that the row's own residuals soon overrule it
_PRIOR_FREEDOM_OF_CASES = 200  # for a count of cases, whose noise is known to be multinomial
_YIELD_SD_OF_SUMS = 0.2  # of the log yields, where they are the sums of a signature's rows
_FAR = 0.15  # a sum of squared errors in the roots: about two fifths of y is then unexplained
_TAIL_MARGIN = 12  # added to the number of parts, to allow for the tail of a chi-squared with few of them


@dataclass(frozen=True)
class ReadyInstrument(Instrument):
    """What ``invert`` needs to know of a matrix that the caller supplied. ``Instrument`` describes each."""

    matrix: Matrix
    column: str | None  # the name of y, if it is a column of labels
    batch: bool  # whether y counts the labels of a whole batch

    @property
    def layout(self) -> Layout:
        layout = self.matrix.layout
        return replace(layout, response=replace(layout.response, category=self.column, were_numbers=True))

    @property
    def has_labels(self) -> bool:
        return self.batch or self.column is not None

    @property
    def has_classes(self) -> bool:
        return self.column is not None

    @property
    def takes_batches(self) -> bool:
        return True

    def to_match(self, purpose: Purpose) -> Fitted:
        return Fitted(self.layout, None, Reading(), purpose)

    def totals(self, cases: Cases, whole: Array) -> Array:
        assert cases.sums is not None
        return np.where(whole, cases.sums, _USUAL_COUNT)

    def source_prior(self) -> Array:
        return open_prior(len(self.matrix.b))

    def yield_uncertainty(self) -> YieldUncertainty:
        matrix = self.matrix
        sets = np.arange(len(self.matrix.b))
        if matrix.of_cases:
            note = Note(
                "inversion",
                "With so few parts, y cannot show its own noise. Counts are taken as a random sample of "
                f"cases, and shares as one of about {_USUAL_COUNT:,}.",
            )
            return YieldUncertainty(sets, notes=(note,))
        between = {"unknown": UNKNOWN_YIELD_SD, "sums": _YIELD_SD_OF_SUMS, "given": 0.0}[matrix.yields_from]
        text = (
            "No mixture of known shares has tested this matrix. The intervals allow each source to stray "
            f"by about {MIXING_SD:.0%}"
            + (f", and for yields that are off by about {np.expm1(between):.0%}." if between else ".")
        )
        return YieldUncertainty(sets, between, MIXING_SD, (Note("inversion", text),))

    def _draws(self, count: int, rng: np.random.Generator) -> Array:
        """Draw B, given the sizes of its rows: (draws, rows, parts). Without any, B is exact."""
        b = self.matrix.b
        sizes = self.matrix.sizes
        if sizes is None:
            return np.broadcast_to(b, (count, *b.shape))
        concentration = sizes[:, None] * b + 1 / b.shape[1]
        return draw_dirichlet(rng, np.broadcast_to(concentration, (count, *b.shape)))

    def _density(self, new: Design, mean: Array) -> Array:
        """Return the log density of y: normal in the shares' roots, with the variance integrated out."""
        counts_cases = self.matrix.of_cases and new.rows.counted
        freedom = _PRIOR_FREEDOM_OF_CASES if counts_cases else _PRIOR_FREEDOM
        y = new.target
        squares = freedom / (4 * new.rows.totals) + root_distance(y, mean)
        return -(freedom + y.shape[1] - 1) / 2 * np.log(squares)

    def _variance(self, new: Design, mean: Array) -> Array:
        """Return the Poisson variance of each share around this mean."""
        return mean / new.rows.totals[:, None]

    def forwards(
        self, new: Design, cases: Cases, draws: int, rows: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Forward]]:
        matrices = self._draws(draws, rng)[:, None]
        known = self.matrix.log_yields
        logs = np.zeros((1, 1, len(self.matrix.b))) + (0 if known is None else known)
        for start in range(0, new.n_rows, rows):
            span = slice(start, start + rows)
            chunk = new.take(np.arange(new.n_rows)[span])
            density = partial(self._density, chunk)
            variance = partial(self._variance, chunk)
            yield span, Forward(matrices, logs, density, variance, partial(self._out_of_reach, chunk))

    def _out_of_reach(self, new: Design, mean: Array) -> Array:
        """Mark the rows that lie further from every draw of their best mean than noise can explain."""
        sampling_noise = (new.target.shape[1] + _TAIL_MARGIN) / (2 * new.rows.totals)
        allowed_misfit = 0 if self.matrix.of_cases else _FAR
        return root_distance(new.target, mean).min(axis=0) > sampling_noise + allowed_misfit

    def classes(self, new: Design, cases: Cases, draws: int, rng: np.random.Generator) -> Classes:
        b = self.matrix.b
        sizes = self.matrix.sizes
        logs = np.log(self._draws(draws, rng) + 1e-300)

        def likelihoods(rows: Array) -> Array:
            return softmax(new.rows.counts[rows] @ logs.swapaxes(1, 2), axis=-1)

        n_cases = np.full(len(b), np.inf) if sizes is None else sizes
        return Classes(likelihoods, np.ones(len(b)), b, b * (1 - b), n_cases)

    def limits(self, prior: Array, rows_behind: float) -> list[Note]:
        b = self.matrix.b
        sizes = self.matrix.sizes
        scatter = (b * (1 - b)).mean(axis=1)
        noise = scatter.mean() / (rows_behind if self.has_labels else _USUAL_COUNT)
        variance_of_b = np.zeros(len(b)) if sizes is None else scatter / sizes
        return confusions(self.layout, b, variance_of_b, noise, prior)
