"""counts ~ Dirichlet-multinomial(total, precision * mu), and its special case of one count a row."""

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.model.likelihoods.base import TINY, Draws, WithPrecision, trigamma
from bayescoda.simplex.arrays import Array, close, draw_dirichlet


def _log_arrangements(design: Design) -> Array:
    """Return the logarithm of each row's multinomial coefficient."""
    return gammaln(design.rows.totals + 1) - gammaln(design.rows.counts + 1).sum(axis=1)


class DirichletMultinomial(WithPrecision):
    """Counts drawn from shares that scatter as a Dirichlet around their mean."""

    name = "dirichlet_multinomial"
    title = "Dirichlet-multinomial"
    counts = True
    kernel = "dirichlet_multinomial"
    kernel_data = ("x", "counts", "totals", "weights")

    def _precision(self, draws: Draws) -> Array:
        """Return the draws of the precision, shaped to broadcast against a mean."""
        return draws["precision"][:, None, None]

    def check(self, design: Design, centre: Array) -> None:
        rows = design.rows
        if design.layout.power != 1:
            raise InputError("power: counts cannot be raised to a power. Use the Dirichlet or the Gaussian.")
        if not rows.counted:
            values = rows.y * rows.totals[:, None]
            row, column = np.unravel_index(np.abs(values - rows.counts).argmax(), values.shape)
            raise InputError(
                f"y: the count likelihood needs whole counts, but row {quote(rows.index[row])} has "
                f"{values[row, column]:.6g} in column {quote(design.layout.response.parts[column])}. Shares "
                "do not say how many were counted, which is what sets a row's weight. Give the counts, "
                "or use likelihood='dirichlet'."
            )
        if rows.may_be_percentages:
            Note(
                "shares_or_counts",
                "y: every row adds up to about 100. If these are percentages rather than counts of 100, "
                "the count likelihood is wrong for them: use likelihood='dirichlet'.",
            ).warn()

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        rows = design.rows
        return {
            "x": rows.x.T,
            "counts": rows.counts.T,
            "totals": rows.totals,
            "weights": rows.row_weights,
            "constant": np.array(rows.row_weights @ _log_arrangements(design)),
        }

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        precision = self._precision(draws)
        c = np.maximum(precision * mean, TINY)
        cells = (gammaln(c + design.rows.counts) - gammaln(c)).sum(axis=-1)
        whole = gammaln(precision[..., 0]) - gammaln(precision[..., 0] + design.rows.totals)
        return cells + whole + _log_arrangements(design)

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        precision = self._precision(noise)[0]
        before = precision * mean
        after = precision * mean + design.rows.counts
        slope = digamma(after) - digamma(before)
        curvature = trigamma(before) - trigamma(after)
        return precision * slope, precision**2 * curvature

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        chances = draw_dirichlet(rng, self._precision(draws) * mean)
        return close(rng.multinomial(totals.astype(np.int64), chances))

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        precision = self._precision(draws)
        return mean * (1 - mean) * (1 + precision / totals[:, None]) / (precision + 1)


class Categorical(DirichletMultinomial):
    """A single count has probability mu whatever the precision, so the precision is fixed, not estimated.

    The fitted rows are independent individuals, so a new row that counts many is a multinomial.
    """

    title = "categorical"
    parameter = None

    def _precision(self, draws: Draws) -> Array:
        return np.ones((1, 1, 1))

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        return xlogy(design.rows.counts, np.maximum(mean, TINY)).sum(axis=-1) + _log_arrangements(design)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        if (totals == 1).all():
            return super().simulate(rng, mean, draws, totals)
        return close(rng.multinomial(totals.astype(np.int64), close(mean)))

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / totals[:, None]

    def start(self, design: Design, centre: Array) -> list[Array]:
        return []
