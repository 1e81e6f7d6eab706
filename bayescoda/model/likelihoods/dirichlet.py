"""y ~ Dirichlet(precision * mu), with a zero read as a share below a detection limit L.

With c = precision * mu, a censored part's factor y^(c - 1) / Gamma(c) becomes
P(c, precision * L) / precision^c, where P is the regularised lower incomplete gamma function.
This treats the parts as independent gamma variables, so it is an approximation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, gammainc, gammaln, hyp1f1

from bayescoda.core.arguments import probability
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.model.likelihoods.base import (
    PRECISION_PRIOR,
    Draws,
    WithPrecision,
    refuse_perfect_fit,
    refuse_single_counts,
    sum_over_rows,
    trigamma,
)
from bayescoda.simplex.arrays import Array, draw_dirichlet


def settle_limit(design: Design, detection_limit: float | None) -> dict[str, Array]:
    """The tuning that gives pieces, samples and new rows the whole table's limit. None is half a count."""
    rows = design.at_hand.rows
    if detection_limit is None:
        if rows.counted:
            return {}
        least = design.least_share or rows.y.min(where=rows.y > 0, initial=1)
        return {"detection_limit": np.array(np.exp(np.log(least) - np.log(2)))}
    probability("detection_limit (a share: write 0.5% as 0.005)", detection_limit)
    below = (rows.y[rows.y > 0] < 0.9 * detection_limit).mean()
    if below > 0.1 and not rows.y.all():
        Note(
            "suspect_value",
            f"{below:.0%} of the positive shares lie below the detection limit of {detection_limit:g}. "
            "The limit is a share of the whole: write 0.5% as 0.005.",
        ).warn()
    return {"detection_limit": np.array(detection_limit)}


def _log_shares(design: Design, log_limit: Array | None) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.log(design.target)
    return logs if log_limit is None else np.where(design.target > 0, logs, log_limit[:, None])


def _log_tail(shape: Array, log_t: Array) -> Array:
    """log(P(shape, t) Gamma(shape + 1) / t^shape)."""
    t, tail = np.exp(log_t), np.empty(shape.shape)
    near = t < shape + 30  # here P may underflow, and its series cannot overflow
    tail[near] = np.log(hyp1f1(1, shape[near] + 1, t[near])) - t[near]
    far, t, log_t = np.maximum(shape[~near], 1e-300), t[~near], log_t[~near]
    tail[~near] = np.log(gammainc(far, t)) - far * log_t + gammaln(far + 1)
    return tail


@dataclass(frozen=True)
class Dirichlet(WithPrecision):
    limit: float | None = None  # as a share; None stands for half a count

    name = "dirichlet"
    title = "Dirichlet"
    kernel = ("dirichlet", "x", "log_y", "censored", "limit", "weights")

    def tuned(self, tuning: Mapping[str, Array]) -> "Dirichlet":
        return Dirichlet(float(tuning["detection_limit"]) if "detection_limit" in tuning else None)

    def log_limit(self, design: Design) -> Array | None:
        if design.target.all():
            return None
        rows, power = design.rows, design.layout.power
        logs = np.log(0.5 / rows.totals) if self.limit is None else np.log(self.limit)
        return power * logs - np.log((rows.y**power).sum(axis=1))

    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        import pymc as pm

        return sum_over_rows(self.kernel, transition, pm.LogNormal("precision", *PRECISION_PRIOR), data)

    def check(self, design: Design, centre: Array) -> None:
        refuse_single_counts(design, self.title)
        refuse_perfect_fit(design, centre)

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        log_limit = self.log_limit(design)
        logs, censored, weights = _log_shares(design, log_limit), design.target == 0, design.rows.row_weights
        return {
            "x": design.rows.x.T,
            "log_y": logs.T,
            "censored": censored.T.astype(float),
            "limit": np.empty(0) if log_limit is None else np.exp(log_limit),
            "weights": weights,
            "constant": np.array(-(weights @ (logs * ~censored)).sum()),
        }

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        precision, log_limit = draws["precision"][:, None], self.log_limit(design)
        c, logs, censored = precision[..., None] * mean, _log_shares(design, log_limit), design.target == 0
        cells = (c - ~censored) * logs - gammaln(c + censored)
        if log_limit is not None:
            cells[:, censored] += _log_tail(c[:, censored], np.log(precision) + logs[censored])
        return gammaln(precision) + cells.sum(axis=-1)

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        precision, censored = noise["precision"][0], design.target == 0
        c, logs = precision * mean, _log_shares(design, self.log_limit(design))
        slope, bend = logs - digamma(c + censored), trigamma(c + censored)
        if censored.any():  # SciPy has no derivatives of the tail
            shape, log_t = c[censored], np.log(precision) + logs[censored]
            step = 1e-3 * np.sqrt(1 + shape)
            here, near, far = (_log_tail(shape + k * step, log_t) for k in range(3))
            slope[censored] += (4 * near - 3 * here - far) / (2 * step)
            bend[censored] -= (here - 2 * near + far) / step**2
        return precision * slope, precision**2 * bend.clip(0)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        return draw_dirichlet(rng, draws["precision"][:, None, None] * mean)

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / (draws["precision"][:, None, None] + 1)
