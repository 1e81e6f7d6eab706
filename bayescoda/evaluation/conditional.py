"""The test that some predictors tell nothing of y, given the others.

The score is the cross-product of what the others leave of y and of the tested predictors, and its null
distribution comes from flipping the signs of the residuals. The statistic is what a score gains in the
method's quadratic loss: without constraints, so that no corner of B can hide it, and within a mixture, which
is the more powerful where a mixture is the truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.evaluation import flips
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.point.nulls.adjustment import Adjusted, adjust, beyond, span
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array

_BEYOND_MIXTURE = 0.25  # a gain without constraints counts for this much, beside one within a mixture
_JITTER = 1e-9  # of the largest curvature: the ridge of the weights would take several programmes
_DETERMINED = 1e-4  # a predictor with a smaller share of its variance left is one that the others determine
_TINY = 1e-300


@dataclass(frozen=True)
class _Mixture:
    """What a score gains within the constraints, with the fit to the other predictors held as it is."""

    programme: Programme
    linear: Array  # the programme's linear term where the score is zero
    loadings: Array  # of the rows of C on the score: (response parts or 1, predictor parts, directions)
    null: float  # the programme's minimum without the tested predictors

    @classmethod
    def of(cls, design: Design, tested: Array, mean: Array, weights: Array, loadings: Array) -> "_Mixture":
        """Set up the loss with these cell ``weights``, around the null's ``mean``."""
        x = design.rows.x
        hessian = np.array([(x.T * column) @ x for column in weights.T])
        hessian += _JITTER * hessian.max() * np.eye(x.shape[1])
        hessian = hessian[0] if len(hessian) == 1 else hessian
        linear = x.T @ (weights * mean)
        null = Hypothesis.without_rows(design.layout, np.flatnonzero(tested))
        without = Programme(null.embedding.T @ hessian @ null.embedding, null.constraints)
        programme = Programme(hessian, Constraints.of(design.layout))
        return cls(programme, linear, loadings, without.minimum(linear[~tested]))

    def gain(self, score: Array) -> float:
        return 2 * (self.null - self.programme.minimum(self.linear + (self.loadings @ score)[..., 0].T))


@dataclass(frozen=True)
class _Scores:
    """Turns residuals into the statistic. Rows are multiplied by the roots of their weights."""

    directions: (
        Array  # the score is their product with the residuals: (response parts or 1, directions, rows)
    )
    leverages: Array  # the sums of their squares: (rows, response parts or 1)
    fitted: Array  # an orthonormal basis of all the predictors and curves
    groups: Array | None
    mixture: _Mixture | None

    def variance(self, residuals: Array) -> float:
        """Return the sandwich estimate of the score's variance, summed over its entries."""
        noise = beyond(self.fitted, residuals)
        if self.groups is None:
            return float((self.leverages * noise**2).sum()) + _TINY
        terms = (self.directions * noise.T[:, None]).reshape(-1, len(noise))
        return float(sum((np.bincount(self.groups, term) ** 2).sum() for term in terms)) + _TINY

    def statistic(self, residuals: Array) -> float:
        score = self.directions @ residuals.T[..., None]
        free = float((score**2).sum())
        return free if self.mixture is None else max(self.mixture.gain(score), _BEYOND_MIXTURE * free)


@dataclass(frozen=True)
class _Flip:
    """Draws the statistic of flipped residuals, which are scaled to give the score its observed variance."""

    scores: _Scores
    residuals: Array
    variance: float

    def __call__(self, rng: np.random.Generator) -> float:
        flipped = flips.random_signs(rng, len(self.residuals), self.scores.groups)[:, None] * self.residuals
        return self.scores.statistic(
            flipped * np.sqrt(self.variance) / np.sqrt(self.scores.variance(flipped))
        )


def _weighted_directions(left: Adjusted, cell_weights: Array) -> Array:
    """Return the directions of the score of weighted least squares, for each column of ``cell_weights``.

    They too are orthogonal to the other predictors and their curves.
    """
    size = left.directions.size * cell_weights.shape[1]
    limits.check_drawn("The test's scores", size, "Use method='scls', or fewer parts.")
    every = np.hstack([left.basis, left.directions])
    directions = []
    for weights in cell_weights.T:
        weighted = every.T * weights
        directions.append(
            np.linalg.inv(np.linalg.cholesky(weighted @ every))[left.basis.shape[1] :] @ weighted
        )
    return np.array(directions)


def _on_determined(design: Design, predictors: Sequence[int], left: Adjusted) -> list[Note]:
    """Return a note if the other predictors leave next to nothing of the tested ones."""
    if left.unexplained > _DETERMINED:
        return []
    names = listing(design.layout.predictors[m].name for m in predictors)
    text = (
        f"Next to no variation is left in {names} once the other predictors are known: they determine it, it "
        "is constant, or the rows are too few for so many parts. So the data cannot say whether it matters, "
        "and the p-value is no evidence. Test such predictors jointly, or use fewer parts."
    )
    return [Note("undetermined", text)]


def flip_scores(
    method: Method, design: Design, predictors: Sequence[int], resampler: Resampler
) -> tuple[tuple[float, Array], list[Note]]:
    """Test that ``predictors`` add nothing. Return the statistic with its value under each flip, and doubts.

    The design's weights must average 1.
    """
    left = adjust(design, predictors)
    doubts = _on_determined(design, predictors, left)
    if not left.directions.size:
        return (0.0, np.zeros(resampler.n_resamples)), doubts
    x = design.rows.x
    root = np.sqrt(design.rows.row_weights)[:, None]
    tested = np.isin(design.layout.block_of_row, predictors)
    lines = span(root * np.c_[np.ones(len(x)), x[:, ~tested]])
    mean = design.target - beyond(lines, root * design.target) / root
    cell_weights = flips.cell_weights(method, np.maximum(mean, 0), design.mean(design.target))
    directions = _weighted_directions(left, cell_weights)
    mixture = None
    if not tested.all():
        loadings = (directions @ (root * x * tested)).swapaxes(1, 2)
        mixture = _Mixture.of(design, tested, mean, root**2 * cell_weights, loadings)
    fitted = np.hstack([left.basis, left.directions])
    scores = _Scores(directions, (directions**2).sum(axis=1).T, fitted, design.rows.groups, mixture)
    unshrunk = flips.unshrunk(left.basis, left.residuals, design.rows.groups)
    flip = _Flip(scores, unshrunk, scores.variance(left.residuals))
    return (scores.statistic(left.residuals), resampler.repeat(flip)), doubts
