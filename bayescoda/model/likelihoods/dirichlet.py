"""y ~ Dirichlet(precision * mu), with a zero read as a share below a detection limit L.

With c = precision * mu, a censored part's factor y^(c - 1) / Gamma(c) becomes
P(c, precision * L) / precision^c, where P is the regularised lower incomplete gamma function.
This treats the parts as independent gamma variables, so it is an approximation.

Where parts were not measured, y and mu are closed over the others, and the precision is that of any row.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammainc, gammaln, hyp1f1

from bayescoda.core.arguments import probability
from bayescoda.core.errors import count_of
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.data.rows import Rows
from bayescoda.mean.partial import observable
from bayescoda.model.likelihoods.base import (
    TINY,
    Draws,
    WithPrecision,
    refuse_perfect_fit,
    refuse_single_counts,
    trigamma,
)
from bayescoda.simplex.arrays import Array, draw_dirichlet

# A given limit is suspect if more than a tenth of the positive shares lie clearly below it.
_CLEARLY_BELOW = 0.9
_MOST_BELOW = 0.1


def _half_the_least(design: Design) -> float:
    """Return half the least positive share of the whole table."""
    y = design.at_hand.rows.y
    least = design.least_share or y.min(where=y > 0, initial=1)
    return float(np.exp(np.log(least) - np.log(2)))


def _warn_if_too_high(y: Array, limits: Array | float) -> None:
    """Warn of given limits that many positive shares lie below. Those of each part are judged apart."""
    below = (y > 0) & (y < _CLEARLY_BELOW * limits)
    axis = 0 if np.ndim(limits) else None
    share = np.max(below.sum(axis) / np.maximum((y > 0).sum(axis), 1))
    if share > _MOST_BELOW and not y.all():
        which = (
            "of one part lie below its limit"
            if np.ndim(limits)
            else f"lie below the detection limit of {limits:g}"
        )
        Note(
            "suspect_value",
            f"{share:.0%} of the positive shares {which}. A detection limit is a share of the whole: write "
            "0.5% as 0.005.",
        ).warn()


def _warn_if_beside_blanks(rows: Rows) -> None:
    """Warn that a limit which is the same in every row is no share of the whole where a part is blank."""
    if rows.measured is None or rows.cases.observable is None:
        return
    if rows.limits is not None and len(np.unique(np.nan_to_num(rows.limits), axis=0)) > 1:
        return
    censored = ((rows.y == 0) & rows.cases.observable).any(axis=1)
    if count := int((censored & ~rows.measured.all(axis=1)).sum()):
        Note(
            "suspect_value",
            f"detection_limit was taken as a share of the measured parts alone in {count_of(count, 'row')} "
            "with both a zero and a blank. If it is a share of the whole, give a table by row: each limit in "
            "the units of y, over the sum of its row.",
        ).warn()


def settle_limit(design: Design, detection_limit: object) -> dict[str, Array]:
    """Return the tuning that gives chunks, samples and new rows the whole table's detection limit.

    Where the rows carry their own limits, it is each part's median. With no limit given, it is half the least
    positive share. For counts that is half a count, which needs no tuning.
    """
    rows = design.at_hand.rows
    if rows.limits is not None or detection_limit is not None:
        _warn_if_beside_blanks(rows)
    if rows.limits is not None:
        _warn_if_too_high(rows.y, rows.limits)
        medians = np.ma.median(np.ma.masked_invalid(rows.limits), axis=0)
        return {"detection_limit": np.ma.filled(medians, _half_the_least(design))}
    if detection_limit is None:
        return {} if rows.counted else {"detection_limit": np.array(_half_the_least(design))}
    limit = probability("detection_limit (a share: write 0.5% as 0.005)", detection_limit)
    _warn_if_too_high(rows.y, limit)
    return {"detection_limit": np.array(limit)}


def _log_shares(design: Design, log_limit: Array | None) -> Array:
    """Return log y, (rows, parts), with its log limit in the place of each zero.

    A part that the row lacks has no concentration, so it is certain to be under any limit.
    """
    with np.errstate(divide="ignore"):
        logs = np.log(design.target)
    return np.where(design.target > 0, logs, np.log(TINY) if log_limit is None else log_limit)


def _log_tail(shape: Array, log_t: Array) -> Array:
    """Return log(P(shape, t) Gamma(shape + 1) / t^shape)."""
    t = np.exp(log_t)
    tail = np.empty(shape.shape)
    near = t < shape + 30  # here P may underflow, and its series cannot overflow
    tail[near] = np.log(hyp1f1(1, shape[near] + 1, t[near])) - t[near]
    far = np.maximum(shape[~near], TINY)
    tail[~near] = np.log(gammainc(far, t[~near])) - far * log_t[~near] + gammaln(far + 1)
    return tail


@dataclass(frozen=True)
class Dirichlet(WithPrecision):
    """Shares that scatter as a Dirichlet around their mean, with zeros censored."""

    limit: tuple[float, ...] | None = None  # one share, or one for each part; None stands for half a count

    name = "dirichlet"
    title = "Dirichlet"
    kernel = "dirichlet"
    kernel_data = ("x", "log_y", "censored", "zeros", "weights")

    def tuned(self, tuning: Mapping[str, Array]) -> "Dirichlet":
        limit = tuning.get("detection_limit")
        return Dirichlet(None if limit is None else tuple(limit.ravel().tolist()))

    def log_limit(self, design: Design) -> Array | None:
        if ((design.target > 0) | ~observable(design)).all():
            return None
        rows = design.rows
        power = design.layout.power
        limits = 0.5 / rows.totals[:, None] if self.limit is None else np.array(self.limit)
        if rows.limits is not None:
            limits = np.where(np.isnan(rows.limits), limits, rows.limits)
        logs = power * np.log(limits) - np.log((rows.y**power).sum(axis=1, keepdims=True))
        return np.broadcast_to(logs, rows.y.shape)

    def check(self, design: Design, centre: Array) -> None:
        refuse_single_counts(design, self.title)
        refuse_perfect_fit(design, centre)

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        logs = _log_shares(design, self.log_limit(design))
        censored = design.target == 0
        weights = design.rows.row_weights
        return {
            "x": design.rows.x.T,
            "log_y": logs.T,
            "censored": censored.T.astype(float),
            "zeros": censored.sum(axis=0, dtype=float),
            "weights": weights,
            "constant": np.array(-(weights @ (logs * ~censored)).sum()),
        }

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        precision = draws["precision"][:, None]
        log_limit = self.log_limit(design)
        c = precision[..., None] * mean
        logs = _log_shares(design, log_limit)
        censored = design.target == 0
        cells = (c - ~censored) * logs - gammaln(c + censored)
        if log_limit is not None:
            cells[:, censored] += _log_tail(c[:, censored], np.log(precision) + logs[censored])
        return gammaln(precision) + cells.sum(axis=-1)

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        precision = noise["precision"][0]
        censored = design.target == 0
        c = precision * mean
        logs = _log_shares(design, self.log_limit(design))
        slope = logs - digamma(c + censored)
        curvature = trigamma(c + censored)
        if censored.any():  # SciPy has no derivatives of the tail, so take forward differences
            shape = c[censored]
            log_t = np.log(precision) + logs[censored]
            step = 1e-3 * np.sqrt(1 + shape)
            here, near, far = (_log_tail(shape + k * step, log_t) for k in range(3))
            slope[censored] += (4 * near - 3 * here - far) / (2 * step)
            curvature[censored] -= (here - 2 * near + far) / step**2
        return precision * slope, precision**2 * curvature.clip(0)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        return draw_dirichlet(rng, draws["precision"][:, None, None] * mean)

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / (draws["precision"][:, None, None] + 1)
