"""The test that some predictors tell nothing of y, given the others.

The score is the cross-product of what the others leave of y and of the tested predictors. Flipping the signs
of y's residuals gives its null distribution. The statistic is the larger of two falls in the method's
quadratic loss: that of a mixture, which is the more powerful where a mixture is the truth, and a share of
that without constraints, which no corner of B can hide.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.evaluation import flips
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.point.nulls.adjustment import Adjusted
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import residuals_on, span, unshrunk

# The share of the gain without constraints is at least this. At 0.4, a mixture at a corner loses much power.
_LEAST_FREE_SHARE = 0.25
_FREE_REACH = 0.65  # it is raised until that gain's critical value is this share of the mixture's
_CRITICAL = 0.95  # the quantile that is compared
_DETERMINED = 1e-4  # a predictor with a smaller share of its variance left is one that the others determine


@dataclass(frozen=True)
class _Mixture:
    """What a score gains within the constraints, with the fit to the other predictors held as it is."""

    programme: Programme
    linear: Array  # the programme's linear term where the score is zero
    loadings: Array  # of the rows of C on the score: (response parts or 1, predictor parts, directions)
    null: float  # the programme's minimum without the tested predictors

    @classmethod
    def of(cls, design: Design, tested: Array, mean: Array, cell_weights: Array, directions: Array) -> Self:
        """Set up the loss around the null's ``mean``. ``tested`` marks the tested predictors' rows of C."""
        x = design.rows.x
        row_weights = design.rows.row_weights[:, None]
        weights = row_weights * cell_weights
        hessian = flips.hessians(x, weights)
        hessian = hessian[0] if len(hessian) == 1 else hessian
        linear = x.T @ (weights * mean)
        loadings = (directions @ (np.sqrt(row_weights) * x * tested)).swapaxes(1, 2)
        null = Hypothesis.without_rows(design.layout, np.flatnonzero(tested))
        without = Programme(null.embedding.T @ hessian @ null.embedding, null.constraints)
        programme = Programme(hessian, Constraints.of(design.layout))
        return cls(programme, linear, loadings, without.minimum(linear[~tested]))

    def gain(self, score: Array) -> float:
        """Return the fall in the loss for a score shaped (response parts, directions, 1)."""
        pull = (self.loadings @ score)[..., 0].T
        return 2 * (self.null - self.programme.minimum(self.linear + pull))


@dataclass(frozen=True)
class _Gains:
    """Turns residuals into the two gains. Their rows are multiplied by the roots of their weights."""

    directions: Array  # times the residuals, they give the score: (response parts or 1, directions, rows)
    mixture: _Mixture | None  # None if every predictor is tested

    def __call__(self, residuals: Array) -> Array:
        """Return the gain of the mixture, and that without constraints."""
        score = self.directions @ residuals.T[..., None]
        free = float((score**2).sum())
        return np.array([free if self.mixture is None else self.mixture.gain(score), free])


@dataclass(frozen=True)
class _Flip:
    """Draws the gains after giving the residuals of each row, or group, a random sign."""

    gains: _Gains
    residuals: Array
    groups: Array | None

    def __call__(self, rng: np.random.Generator) -> Array:
        signs = flips.random_signs(rng, len(self.residuals), self.groups)
        return self.gains(signs[:, None] * self.residuals)


def _linear_mean(design: Design, tested: Array) -> Array:
    """Return least squares' fit to the predictor parts that are not ``tested``: (rows, response parts)."""
    root = np.sqrt(design.rows.row_weights)[:, None]
    basis = span(np.hstack([root, root * design.rows.x[:, ~tested]]))
    return design.target - residuals_on(basis, root * design.target) / root


def _weighted_directions(adjusted: Adjusted, cell_weights: Array) -> Array:
    """Return the directions of the score of weighted least squares, for each column of ``cell_weights``.

    They too are orthogonal to the other predictors and their curves.
    """
    size = adjusted.directions.size * cell_weights.shape[1]
    limits.check_drawn("The test's scores", size, "Use method='scls', or fewer parts.")
    every = np.hstack([adjusted.basis, adjusted.directions])
    directions = []
    for weights in cell_weights.T:
        weighted = every.T * weights
        # This is Gram-Schmidt in the weights' inner product, with the tested predictors last.
        whitening = np.linalg.inv(np.linalg.cholesky(weighted @ every))
        directions.append(whitening[adjusted.basis.shape[1] :] @ weighted)
    return np.array(directions)


def _larger_gain(gains: Array) -> Array:
    """Return the statistic for each row of ``gains``, which are those of the data and of every flip alike.

    Where the other predictors press against the constraints, any new one gives the mixture room, and so a
    large gain by chance. The share of the free gain then grows, so that this does not drown it.
    """
    of_mixture, free = gains.T
    critical_of_mixture, critical_free = np.quantile(gains, _CRITICAL, axis=0)
    share = _FREE_REACH * critical_of_mixture / critical_free if critical_free > 0 else 0.0
    return np.maximum(of_mixture, max(share, _LEAST_FREE_SHARE) * free)


def determined_notes(design: Design, predictors: Sequence[int], adjusted: Adjusted) -> list[Note]:
    """Return a note if the other predictors leave next to nothing of the tested ones."""
    if adjusted.unexplained > _DETERMINED:
        return []
    names = listing(design.layout.predictor_names[m] for m in predictors)
    text = (
        f"Next to no variation is left in {names} once the other predictors are known: they determine it, it "
        "is constant, or the rows are too few for so many parts. So the data cannot say whether it matters, "
        "and the p-value is no evidence. Test such predictors jointly, or use fewer parts."
    )
    return [Note("undetermined", text)]


def flip_scores(
    method: Method, design: Design, predictors: Sequence[int], adjusted: Adjusted, resampler: Resampler
) -> tuple[float, Array]:
    """Test that ``predictors`` add nothing. Return the statistic, and its value under each flip.

    ``adjusted`` is what the other predictors leave. The design's weights must average 1.
    """
    if not adjusted.directions.size:
        return 0.0, np.zeros(resampler.n_resamples)
    tested = design.layout.rows_of(predictors)
    mean = _linear_mean(design, tested)
    cell_weights = flips.cell_weights(method, np.maximum(mean, 0), design.mean(design.target))
    directions = _weighted_directions(adjusted, cell_weights)
    mixture = None if tested.all() else _Mixture.of(design, tested, mean, cell_weights, directions)
    gains = _Gains(directions, mixture)
    groups = design.rows.groups
    flip = _Flip(gains, unshrunk(adjusted.basis, adjusted.residuals, groups), groups)
    statistics = _larger_gain(np.vstack([gains(adjusted.residuals), resampler.repeat(flip)]))
    return float(statistics[0]), statistics[1:]
