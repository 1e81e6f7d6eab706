"""A normal approximation to the posterior of a B that varies.

It is never reported. It shapes the coordinates that NUTS moves in, and its residuals set the robust scale.
Fisher scoring finds the mode, while the scales and the noise are estimated by MacKay's updates.

Each term has r effects, and so has the common log B. ``effects`` are shaped (1 + terms, r), with the common
ones first and the terms in the order of ``information.Terms``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import xlogy

from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.mean.limits import DEFAULT_LIMITS, Limits
from bayescoda.mean.partial import free_values, observable, through_closing
from bayescoda.mean.varying import HELD, Varying, tilt_basis
from bayescoda.model import sampled, sandwich, starts
from bayescoda.model.varying.information import Information, Inverse, Terms
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, close, close_over, spaced

LEFT_OUT_ROWS = 1000  # how many rows are predicted without themselves
LARGEST_LOG = 200  # of a tilt, so that its exponential cannot overflow
_PSEUDO_COUNT = 0.5  # the prior of each cell of the common B
_WEIGHT_NUDGE = 0.002  # moves a mixture weight off zero
_STEPS = 30  # the most of Fisher scoring
_LONGEST_STEP = 3  # in any logarithm
_BACKTRACKS = 8
_PROBES = 30  # vectors of random signs, to estimate a trace
_PILOT_DRAWS = 12  # at which the information is averaged
# The scales move only after the effects have had some steps, and the excess scatter after both.
_FIRST_RESCALING = 2
_FIRST_SANDWICH = 4
_FIRST_STOP = 7
# The search has settled once a step changes the log scales, and the dispersion, by less than these.
_SETTLED_SCALES = 0.1
_SETTLED_DISPERSION = 0.03


@dataclass(frozen=True, eq=False)
class Approximation:
    """The mode of the posterior, and its curvature there."""

    order: Array  # the term at each place after the common B
    b: Array  # the common one
    b_spread: Array  # its cells' sds
    common: Array  # its effects: (r,)
    effects: Array  # (terms by place, r)
    scales: Array  # (sources, kinds)
    information: Information  # the prior's included
    mean: Array  # (rows, parts)
    leverage: Array  # (rows,)
    correlation: float  # of any two counts in a row
    inverse_dispersion: float
    determined: float  # how many of the effects the data determine
    left_out: Array | None  # if it is robust: the means of LEFT_OUT_ROWS ``spaced`` rows, each without itself


def neighbours(design: Design, n_covariates: int) -> list[Array]:
    """Number blocks of rows for each covariate: about sqrt(n) of a group's n rows, adjacent in its order.

    A group that drifts in a way of its own leaves residuals that are alike from one year to the next.
    """
    rows = design.rows
    blocks = []
    assert rows.terms is not None and rows.z is not None
    if not rows.terms.size:
        return []
    group = np.unique(rows.terms, axis=0, return_inverse=True)[1].ravel()
    length = np.sqrt(np.bincount(group, design.frequencies)).round().clip(1)[group]
    for values in rows.z[:, :n_covariates].T:
        tied = pd.Series(design.frequencies).groupby([group, values]).sum()
        before = tied.groupby(level=0).cumsum() - tied
        places = before.reindex(pd.MultiIndex.from_arrays([group, values])).to_numpy()
        blocks.append(pd.MultiIndex.from_arrays([group, places // length]).factorize()[0])
    return blocks


class Scoring:
    """The objective of Fisher scoring, and its derivatives.

    The loss is TFLR's or, for the Gaussian, the squared one. ``weights`` hold each row's inverse dispersion.
    """

    # By the kind of effect.
    least_scales: Array = np.zeros(2)
    first_scales: Array = np.array([0.15, 0.3])

    def __init__(self, reference: PointEstimate, squared: bool, limits: Limits = DEFAULT_LIMITS) -> None:
        self.design = reference.design
        self.squared = squared
        self.free = reference.constraints.free
        assert self.design.context is not None
        self.most_scales = Varying(
            self.design.layout, context=self.design.context, limits=limits
        ).source_limits
        self.terms = Terms(self.design)
        self.start = starts.near_scls(reference)[0]
        self.basis, self.kind = tilt_basis(self.start.shape)
        self.source = self.design.context.source_of_term[self.terms.order]
        mixture = close(reference.constraints.mixture(reference.transition) + _WEIGHT_NUDGE)
        self.neighbours = neighbours(self.design, len(self.design.context.covariates))
        self.mixture = mixture[self.design.layout.block_of_row]

    def first_effects(self) -> Array:
        """Return the effects at which the search starts."""
        return np.zeros((len(self.source) + 1, len(self.kind)))

    def shares(self, effects: Array) -> Array:
        """Return what each row's B is multiplied by: (rows, x parts)."""
        return self.design.rows.x * self.mixture

    def common_prior(self, effects: Array) -> tuple[float, Array]:
        """Return the log prior of the common effects, and its gradient."""
        b = self.common(effects)
        gradient = _PSEUDO_COUNT * self.basis @ (self.free - self.free.sum(axis=1, keepdims=True) * b).ravel()
        return _PSEUDO_COUNT * np.log(b[self.free]).sum(), gradient

    def precision(self, scales: Array) -> Array:
        """Return each effect's prior precision."""
        common = _PSEUDO_COUNT * (self.basis**2).sum(axis=1)
        return np.vstack([common, scales[self.source][:, self.kind] ** -2])

    def common(self, effects: Array) -> Array:
        """Return the common B."""
        logs = np.clip(effects[0] @ self.basis, -LARGEST_LOG, LARGEST_LOG)
        return close(self.start * np.exp(logs).reshape(self.start.shape))

    def at(self, effects: Array) -> tuple[Array, Array, Array]:
        """Return each row's B, its mean, and its ``shares``."""
        logs = np.clip(self.terms.matrix @ (effects @ self.basis), -LARGEST_LOG, LARGEST_LOG)
        tilted = self.start * np.exp(logs).reshape(-1, *self.start.shape)
        cases = self.design.rows.cases
        own = close(tilted) if cases.offered is None else close_over(tilted, cases.offered[:, None])
        x = self.shares(effects)
        return own, close_over(np.einsum("ij,ijk->ik", x, own), cases.observable) + 1e-100, x

    def objective(self, effects: Array, weights: Array, precision: Array) -> float:
        """Return the log posterior, up to a constant."""
        y = self.design.target
        mean = self.at(effects)[1]
        cells = -((y - mean) ** 2) / 2 if self.squared else xlogy(y, mean)
        prior = self.common_prior(effects)[0] - (precision * effects**2)[1:].sum() / 2
        return float(weights @ cells.sum(axis=1) + prior)

    def slopes(self, own: Array, x: Array) -> Array:
        """Return how each row's mean, before it is closed, changes with each effect: (rows, parts, r)."""
        basis = self.basis.T.reshape(*self.start.shape, -1)
        flows = x[:, :, None] * own
        average = (own.swapaxes(0, 1) @ basis).swapaxes(0, 1)
        direct = (flows.transpose(2, 0, 1) @ basis.swapaxes(0, 1)).swapaxes(0, 1)
        return direct - flows.swapaxes(1, 2) @ average  # the second comes from closing the rows of B

    def reach(self, direction: Array) -> float:
        """Return the most that a step changes any logarithm."""
        return float(np.abs(direction @ self.basis).max())

    def linearised(self, own: Array, mean: Array, x: Array, weights: Array) -> tuple[Array, Array]:
        """Return the root of each row's information, (rows, parts, r), and each row's score."""
        root = np.sqrt(weights[:, None] / (1 if self.squared else mean))
        given = np.einsum("ij,ijk->ik", x, own)
        slopes = through_closing(given, self.design.rows.cases.observable, self.slopes(own, x))
        roots = root[:, :, None] * slopes
        return roots, np.einsum("ik,ikr->ir", root * (self.design.target - mean), roots)

    def step(self, effects: Array, direction: Array, weights: Array, precision: Array) -> Array:
        """Move along a direction, backtracking until the objective rises. If it never does, stay."""
        before = self.objective(effects, weights, precision)
        length = min(1, _LONGEST_STEP / max(self.reach(direction), 1e-9))
        for _ in range(_BACKTRACKS):
            if self.objective(effects + length * direction, weights, precision) > before:
                return effects + length * direction
            length /= 3
        return effects

    def excess_scatter(self, inverse: Inverse, scores: Array, fitted: float) -> float:
        """Estimate trace(inverse(H) J) over what the dispersion in use implies, by random signs.

        J takes each row alone or, if that gives more, with its neighbours. With groups, also the scatter of
        the common B alone, which bears most of what a group's rows removed.
        """
        r = len(self.basis)
        groups = self.design.rows.groups

        def probes(units: Array, values: Array) -> Array:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, units.max() + 1))
            sums = [self.terms.matrix.T @ (each[units, None] * values) for each in signs]
            return np.array([each.ravel() for each in sums]).T

        def trace(units: Array, values: Array) -> float:
            sums = probes(units, values)
            return float(np.vdot(sums, inverse.times(sums)) / sums.shape[1])

        alone = trace(np.arange(len(scores)), scores / np.sqrt(self.design.frequencies)[:, None])
        excess = max([alone, *(trace(blocks, scores) for blocks in self.neighbours)]) / fitted
        if groups is not None:
            common = inverse.times(probes(groups, scores))[:r]
            ratio = np.vdot(common, np.linalg.solve(inverse.narrow[:r, :r], common)) / common.size
            count = groups.max() + 1
            excess = max(excess, ratio * count / (count - 1) * sandwich.student_factor(count - 1))
        return float(excess)


def _left_out(scoring: Scoring, inverse: Inverse, roots: Array, mean: Array) -> Array:
    """Predict some rows, each without itself, by one step of Newton's method from the fit of them all."""
    design = scoring.design
    parts = mean.shape[1]
    rows = spaced(design.n_rows, LEFT_OUT_ROWS)
    frequencies = np.maximum(design.frequencies[rows], 1)
    hats = inverse.hats(scoring.terms, rows, roots[rows]) / frequencies[:, None, None]
    y = design.target[rows]
    spread = np.sqrt(mean[rows])
    misses = np.linalg.solve(np.eye(parts) - hats, ((y - mean[rows]) / spread)[..., None])[..., 0]
    return close(np.maximum(y - spread * misses, mean[rows] / 10))


def approximate(scoring: Scoring, robust: bool, held: Sequence[int] = ()) -> Approximation:
    """Find the mode, the scales and the dispersion together. The sources that are ``held`` have no effects.

    If it is ``robust``, the dispersion also follows the scatter of the rows' scores, as a sandwich would.
    """
    design = scoring.design
    squared = scoring.squared
    rows = design.rows
    kind = scoring.kind
    effects = scoring.first_effects()
    scales = np.minimum(scoring.first_scales, scoring.most_scales)
    scales[list(held)] = HELD
    observed = design.frequencies.sum() * free_values(design)
    exact = sandwich.is_categorical(design)
    needs_sandwich = robust and (not exact or rows.groups is not None or design.correction is not None)
    determined = 0.0  # the sum, over the effects, of the share of prior variance that the data remove
    excess = 1.0  # of the scores' scatter, over what Pearson's dispersion implies
    from_x = 0.0  # the dispersion that the correction of a sampled x adds
    inverse_dispersion = 0.0
    for iteration in range(_STEPS):
        own, mean, x = scoring.at(effects)
        correlation = 1.0 if squared else sandwich.fit_correlation(design, mean)
        weights = rows.row_weights * sandwich.size_weights(rows.totals, correlation)
        freedom = max(observed - determined, 0.05 * observed, 1)
        if squared:
            squares = (weights @ (design.target - mean) ** 2).sum()
        else:
            squares = sandwich.pearson_sum(design, mean, weights)
        dispersion = 1.0 if exact else max(squares / freedom, 1e-12)
        previous = inverse_dispersion
        inverse_dispersion = 1 / (dispersion * excess)

        precision = scoring.precision(scales)
        roots, scores = scoring.linearised(own, mean, x, inverse_dispersion * weights)
        information = scoring.terms.information(roots, precision)
        inverse = Inverse(information, scoring.most_scales.max(axis=0)[kind] > HELD)
        gradient = scoring.terms.matrix.T @ scores
        gradient[1:] -= (precision * effects)[1:]
        gradient[0] += scoring.common_prior(effects)[1]
        direction = inverse.times(gradient.reshape(-1, 1)).reshape(effects.shape)
        effects = scoring.step(effects, direction, inverse_dispersion * weights, precision)

        removed = np.clip(1 - precision * inverse.diagonal().reshape(effects.shape), 0, 1)
        determined = removed.sum()
        used = scales
        if iteration >= _FIRST_RESCALING:
            scales = _rescaled(scales, effects[1:], removed[1:], scoring)
        scales[list(held)] = HELD
        if needs_sandwich and iteration >= _FIRST_SANDWICH:
            scatter = scoring.excess_scatter(inverse, scores, max(determined, 1e-3) * freedom / observed)
            if iteration == _FIRST_SANDWICH:
                precisions = observable(design) * weights[:, None] / mean
                from_x = sampled.added_dispersion(design, x, own, precisions)
            scatter += from_x * inverse_dispersion
            excess = max(excess * np.sqrt(scatter), 1.0)
        settled = (
            np.abs(np.log(scales / used)).max() < _SETTLED_SCALES
            and abs(previous / inverse_dispersion - 1) < _SETTLED_DISPERSION
            and np.vdot(gradient, direction) < 1 + 0.02 * determined
        )
        if settled and iteration >= _FIRST_STOP:
            break

    b = scoring.common(effects)
    r = len(kind)
    slopes = scoring.basis.T.reshape(*b.shape, r)
    slopes = b[..., None] * (slopes - np.einsum("jk,jkr->jr", b, slopes)[:, None])
    spread = np.sqrt(((slopes @ inverse.narrow[:r, :r]) * slopes).sum(axis=2))
    squared_terms = scoring.terms.matrix.power(2)
    per_row_of_term = removed.sum(axis=1) / (squared_terms.T @ design.frequencies + 1e-9)
    return Approximation(
        order=scoring.terms.order,
        b=b,
        b_spread=spread,
        common=effects[0],
        effects=effects[1:],
        scales=used,
        information=information,
        mean=scoring.at(effects)[1],
        leverage=squared_terms @ per_row_of_term / free_values(design),
        correlation=correlation,
        inverse_dispersion=inverse_dispersion,
        determined=float(determined),
        left_out=_left_out(scoring, inverse, roots, mean) if robust else None,
    )


def refined(first: Approximation, reference: PointEstimate, squared: bool, draws: Draws) -> Approximation:
    """Remake the approximation from a pilot's draws. Far from normal, the mode is no guide to the bulk."""
    scoring = Scoring(reference, squared)
    rows = reference.design.rows
    to_effects = np.linalg.pinv(scoring.basis)
    b = draws["B"]
    effects = draws["tilt"][:, first.order].reshape(len(b), len(first.order), -1) @ to_effects
    common = np.log((b + 1e-60) / (scoring.start + 1e-60)).reshape(len(b), -1) @ to_effects
    scales = np.sqrt((draws["scale"] ** 2).mean(axis=0))
    weights = (
        first.inverse_dispersion * rows.row_weights * sandwich.size_weights(rows.totals, first.correlation)
    )
    chosen = spaced(len(b), _PILOT_DRAWS)
    precision = scoring.precision(scales)
    narrow = np.zeros_like(first.information.narrow)
    between = np.zeros_like(first.information.between)
    wide = np.zeros_like(first.information.wide)
    for k in chosen:
        roots = scoring.linearised(*scoring.at(np.vstack([common[k], effects[k]])), weights)[0]
        information = scoring.terms.information(roots, precision)
        narrow += information.narrow / len(chosen)
        between += information.between / len(chosen)
        wide += information.wide / len(chosen)
    middle, upper = np.quantile(b, [0.5, 0.85], axis=0)
    return replace(
        first,
        b=close(np.maximum(middle, 0.1 * upper)),
        b_spread=np.maximum(upper - middle, 1e-9),
        effects=effects.mean(axis=0),
        scales=scales,
        information=Information(narrow, between, wide),
    )


def _rescaled(scales: Array, effects: Array, removed: Array, scoring: Scoring) -> Array:
    """Update each scale from its effects' squares, over the number of them that the data determine."""
    cell = (scales.shape[1] * scoring.source[:, None] + scoring.kind).ravel()
    squares = np.bincount(cell, (effects**2).ravel()).reshape(scales.shape)
    determined = np.bincount(cell, removed.ravel()).reshape(scales.shape)
    # A scale too small to determine one effect is raised, since the posterior spreads up to there.
    return np.clip(
        np.sqrt((squares + 0.5 * scales**2) / np.maximum(determined, 1e-3)),
        np.maximum(scales / 2, scoring.least_scales),
        np.minimum(2 * scales, scoring.most_scales),
    )
