"""y ~ Dirichlet(precision * mu), with a zero read as a share below a detection limit L.

With c = precision * mu, a censored part's factor y^(c - 1) / Gamma(c) becomes
P(c, precision * L) / precision^c, where P is the regularised lower incomplete gamma function.
This treats the parts as independent gamma variables, so it is an approximation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1

from bayescoda.arguments import probability
from bayescoda.bayes.model.likelihoods.base import (
    PRECISION_PRIOR,
    Draws,
    WithPrecision,
    refuse_perfect_fit,
    refuse_single_counts,
    sum_over_rows,
)
from bayescoda.data.design import Design
from bayescoda.errors import DataWarning, quiet, warn
from bayescoda.simplex.arrays import Array, draw_dirichlet


def log_detection_limit(design: Design, detection_limit: float | None) -> Array | None:
    """Each row's log L on the modelled scale, or None if the response has no zero."""
    rows, power = design.rows, design.layout.power
    if detection_limit is not None:
        probability("detection_limit (a share: write 0.5% as 0.005)", detection_limit)
    if design.target.all():
        return None
    positive = rows.y[rows.y > 0]
    if detection_limit is not None:
        logs = np.full(len(rows.y), np.log(detection_limit))
        if (below := (positive < 0.9 * detection_limit).mean()) > 0.1:
            warn(
                f"{below:.0%} of the positive shares lie below the detection limit of {detection_limit:g}. "
                "The limit is a share of the whole: write 0.5% as 0.005.",
                DataWarning,
            )
    elif rows.counted:
        logs = np.log(0.5 / rows.totals)
    else:
        logs = np.full(len(rows.y), np.log(positive.min()) - np.log(2))
    return power * logs - np.log((rows.y**power).sum(axis=1))


@dataclass(frozen=True)
class SharedLimit:
    """A fit's detection limit, for other rows: a piece of its table, a sample of it, or new ones."""

    needed: bool  # only the Dirichlet has one
    share: float | None  # None stands for half a count

    def for_rows(self, design: Design) -> Array | None:
        with quiet():
            return log_detection_limit(design, self.share) if self.needed else None


def _log_shares(design: Design, log_limit: Array | None) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.log(design.target)
    return logs if log_limit is None else np.where(design.target > 0, logs, log_limit[:, None])


class Dirichlet(WithPrecision):
    name = "dirichlet"
    title = "Dirichlet"
    kernel = ("dirichlet", "x", "log_y", "censored", "limit", "weights")

    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        import pymc as pm

        return sum_over_rows(self.kernel, transition, pm.LogNormal("precision", *PRECISION_PRIOR), data)

    def check(self, design: Design, centre: Array) -> None:
        refuse_single_counts(design, self.title)
        refuse_perfect_fit(design, centre)

    def data(self, design: Design, centre: Array, log_limit: Array | None) -> dict[str, Array]:
        logs, censored, weights = _log_shares(design, log_limit), design.target == 0, design.rows.row_weights
        return {
            "x": design.rows.x.T,
            "log_y": logs.T,
            "censored": censored.T.astype(float),
            "limit": np.empty(0) if log_limit is None else np.exp(log_limit),
            "weights": weights,
            "constant": np.array(-(weights @ (logs * ~censored)).sum()),
        }

    def pointwise(self, design: Design, log_limit: Array | None, mean: Array, draws: Draws) -> Array:
        precision = draws["precision"][:, None]
        c, logs, censored = precision[..., None] * mean, _log_shares(design, log_limit), design.target == 0
        cells = (c - ~censored) * logs - gammaln(c + censored)
        if log_limit is not None:
            shape, log_t = c[:, censored], np.log(precision) + logs[censored]
            t = np.exp(log_t)
            near = t < shape + 30  # here P may underflow, and its series cannot overflow
            tail = np.empty(shape.shape)
            tail[near] = np.log(hyp1f1(1, shape[near] + 1, t[near])) - t[near]
            far, t, log_t = np.maximum(shape[~near], 1e-300), t[~near], log_t[~near]
            tail[~near] = np.log(gammainc(far, t)) - far * log_t + gammaln(far + 1)
            cells[:, censored] += tail
        return gammaln(precision) + cells.sum(axis=-1)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        return draw_dirichlet(rng, draws["precision"][:, None, None] * mean)

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / (draws["precision"][:, None, None] + 1)
