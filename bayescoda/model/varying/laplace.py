"""A normal approximation to the posterior of a B that varies.

It is never reported. It shapes the coordinates that NUTS moves in, and its residuals set the robust scale.
Fisher scoring finds the mode, while the scales and the noise are estimated by MacKay's updates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from bayescoda.data.design import Design
from bayescoda.mean.varying import HELD, Varying, tilt_basis
from bayescoda.model import sandwich, starts
from bayescoda.model.varying.information import Information, Inverse, Terms
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, close, spaced

_PSEUDO_COUNT = 0.5
_STEPS = 30
LEFT_OUT_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Approximation:
    order: Array  # the term at each place after the common B
    b: Array
    b_spread: Array
    common: Array  # its effects
    effects: Array  # (terms by place, r)
    scales: Array  # (sources, kinds)
    information: Information  # the prior's included
    mean: Array
    leverage: Array
    correlation: float
    worth: float
    determined: float  # how many of the effects the data determine
    left_out: Array | None  # if it is robust: the means of LEFT_OUT_ROWS ``spaced`` rows, each without itself


def neighbours(design: Design, n_covariates: int) -> list[Array]:
    """For each covariate, a block for each row: about sqrt(n) of a group's n observations, adjacent in order.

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
    """The loss is TFLR's or, for the Gaussian, the squared one; either times the worth of a row."""

    least_scales, first_scales = np.zeros(2), np.array([0.15, 0.3])  # by kind

    def __init__(self, reference: PointEstimate, squared: bool) -> None:
        self.design = reference.design
        self.squared = squared
        self.free = reference.constraints.free
        assert self.design.context is not None
        self.most_scales = Varying(self.design.layout, context=self.design.context).source_limits
        self.terms = Terms(self.design)
        self.start = starts.near_scls(reference)[0]
        self.basis, self.kind = tilt_basis(self.start.shape)
        self.source = self.design.context.source_of_term[self.terms.order]
        mixture = close(reference.constraints.mixture(reference.transition) + 0.002)
        self.neighbours = neighbours(self.design, len(self.design.context.covariates))
        self.mixture = mixture[self.design.layout.block_of_row]

    def first_effects(self) -> Array:
        return np.zeros((len(self.source) + 1, len(self.kind)))

    def shares(self, effects: Array) -> Array:
        """What each row's B is multiplied by."""
        return self.design.rows.x * self.mixture

    def common_prior(self, effects: Array) -> tuple[float, Array]:
        """The log prior of the common effects, and its gradient."""
        b = self.common(effects)
        gradient = _PSEUDO_COUNT * self.basis @ (self.free - self.free.sum(axis=1, keepdims=True) * b).ravel()
        return _PSEUDO_COUNT * np.log(b[self.free]).sum(), gradient

    def precision(self, scales: Array) -> Array:
        """The prior's, for each effect."""
        return np.vstack(
            [_PSEUDO_COUNT * (self.basis**2).sum(axis=1), scales[self.source][:, self.kind] ** -2]
        )

    def common(self, effects: Array) -> Array:
        return close(
            self.start * np.exp(np.clip(effects[0] @ self.basis, -200, 200)).reshape(self.start.shape)
        )

    def at(self, effects: Array) -> tuple[Array, Array, Array]:
        """Each row's B, its mean, and its ``shares``."""
        logs = np.clip(self.terms.matrix @ (effects @ self.basis), -200, 200)
        own = close(self.start * np.exp(logs).reshape(-1, *self.start.shape))
        x = self.shares(effects)
        return own, np.einsum("ij,ijk->ik", x, own) + 1e-100, x

    def objective(self, effects: Array, weights: Array, precision: Array) -> float:
        y = self.design.target
        mean = self.at(effects)[1]
        cells = -((y - mean) ** 2) / 2 if self.squared else xlogy(y, mean)
        prior = self.common_prior(effects)[0] - (precision * effects**2)[1:].sum() / 2
        return float(weights @ cells.sum(axis=1) + prior)

    def slopes(self, own: Array, x: Array) -> Array:
        """How each row's mean changes with each effect: (rows, parts, r)."""
        basis = self.basis.T.reshape(*self.start.shape, -1)
        flows = x[:, :, None] * own
        average = (own.swapaxes(0, 1) @ basis).swapaxes(0, 1)
        return (flows.transpose(2, 0, 1) @ basis.swapaxes(0, 1)).swapaxes(0, 1) - flows.swapaxes(
            1, 2
        ) @ average

    def reach(self, direction: Array) -> float:
        """The most that a step changes any logarithm."""
        return float(np.abs(direction @ self.basis).max())

    def linearised(self, own: Array, mean: Array, x: Array, weights: Array) -> tuple[Array, Array]:
        """The root of each row's information, (rows, parts, r), and each row's score."""
        root = np.sqrt(weights[:, None] / (1 if self.squared else mean))
        roots = root[:, :, None] * self.slopes(own, x)
        return roots, np.einsum("ik,ikr->ir", root * (self.design.target - mean), roots)

    def step(self, effects: Array, direction: Array, weights: Array, precision: Array) -> Array:
        before = self.objective(effects, weights, precision)
        length = min(1, 3 / max(self.reach(direction), 1e-9))
        for _ in range(8):
            if self.objective(effects + length * direction, weights, precision) > before:
                return effects + length * direction
            length /= 3
        return effects

    def excess_scatter(self, inverse: Inverse, scores: Array, fitted: float) -> float:
        """trace(inverse(H) J) over what the worth in use implies, by random signs.

        J takes each row alone or, if that gives more, with its neighbours. With groups, also the scatter of
        the common B alone, which bears most of what a group's rows share.
        """
        r = len(self.basis)
        groups = self.design.rows.groups

        def probes(units: Array, values: Array) -> Array:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (30, units.max() + 1))
            return np.array(
                [(self.terms.matrix.T @ (each[units, None] * values)).ravel() for each in signs]
            ).T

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


def _left_out(problem: Scoring, inverse: Inverse, roots: Array, mean: Array) -> Array:
    """By one step of Newton's method, from the fit of all the rows."""
    design = problem.design
    parts = mean.shape[1]
    rows = spaced(design.n_rows, LEFT_OUT_ROWS)
    hats = (
        inverse.hats(problem.terms, rows, roots[rows])
        / np.maximum(design.frequencies[rows], 1)[:, None, None]
    )
    y = design.target[rows]
    spread = np.sqrt(mean[rows])
    misses = np.linalg.solve(np.eye(parts) - hats, ((y - mean[rows]) / spread)[..., None])[..., 0]
    return close(np.maximum(y - spread * misses, mean[rows] / 10))


def approximate(problem: Scoring, robust: bool, held: Sequence[int] = ()) -> Approximation:
    """The sources that are ``held`` have no effects."""
    design = problem.design
    squared = problem.squared
    rows = design.rows
    kind = problem.kind
    parts = design.layout.shape[1]
    effects = problem.first_effects()
    scales = np.minimum(problem.first_scales, problem.most_scales)
    scales[list(held)] = HELD
    observed = design.frequencies.sum() * (parts - 1)
    exact = sandwich.is_categorical(design)
    share = np.zeros(effects.shape)  # of each effect's prior variance, how much the data remove
    excess = 1.0
    worth = 0.0
    for iteration in range(_STEPS):
        own, mean, x = problem.at(effects)
        correlation = 1.0 if squared else sandwich.fit_correlation(design, mean)
        weights = rows.row_weights * sandwich.size_weights(rows.totals, correlation)
        freedom = max(observed - share.sum(), 0.05 * observed, 1)
        squares = (
            (weights @ (design.target - mean) ** 2).sum()
            if squared
            else sandwich.pearson_sum(design, mean, weights)
        )
        dispersion = 1.0 if exact else max(squares / freedom, 1e-12)
        previous = worth
        worth = 1 / (dispersion * excess)

        precision = problem.precision(scales)
        roots, scores = problem.linearised(own, mean, x, worth * weights)
        information = problem.terms.information(roots, precision)
        inverse = Inverse(information, problem.most_scales.max(axis=0)[kind] > HELD)
        gradient = problem.terms.matrix.T @ scores
        gradient[1:] -= (precision * effects)[1:]
        gradient[0] += problem.common_prior(effects)[1]
        direction = inverse.times(gradient.reshape(-1, 1)).reshape(effects.shape)
        effects = problem.step(effects, direction, worth * weights, precision)

        share = np.clip(1 - precision * inverse.diagonal().reshape(effects.shape), 0, 1)
        used = scales
        scales = _rescaled(scales, effects[1:], share[1:], problem) if iteration > 1 else scales
        scales[list(held)] = HELD
        if robust and iteration > 3 and not (exact and rows.groups is None):
            scatter = problem.excess_scatter(inverse, scores, max(share.sum(), 1e-3) * freedom / observed)
            excess = max(excess * np.sqrt(scatter), 1.0)
        settled = np.abs(np.log(scales / used)).max() < 0.1 and abs(previous / worth - 1) < 0.03
        if iteration > 6 and settled and np.vdot(gradient, direction) < 1 + 0.02 * share.sum():
            break

    b = problem.common(effects)
    r = len(kind)
    slopes = problem.basis.T.reshape(*b.shape, r)
    slopes = b[..., None] * (slopes - np.einsum("jk,jkr->jr", b, slopes)[:, None])
    spread = np.sqrt(((slopes @ inverse.narrow[:r, :r]) * slopes).sum(axis=2))
    squared_terms = problem.terms.matrix.power(2)
    leverage = (
        squared_terms @ (share.sum(axis=1) / (squared_terms.T @ design.frequencies + 1e-9)) / (parts - 1)
    )
    return Approximation(
        problem.terms.order,
        b,
        spread,
        effects[0],
        effects[1:],
        used,
        information,
        problem.at(effects)[1],
        leverage,
        correlation,
        worth,
        float(share.sum()),
        _left_out(problem, inverse, roots, mean) if robust else None,
    )


def refined(
    rough: Approximation, reference: PointEstimate, squared: bool, draws: Mapping[str, Array]
) -> Approximation:
    """The approximation again, from a pilot's draws. Far from normal, the mode is no guide to the bulk."""
    problem = Scoring(reference, squared)
    rows = reference.design.rows
    to_effects = np.linalg.pinv(problem.basis)
    b = draws["B"]
    effects = draws["tilt"][:, rough.order].reshape(len(b), len(rough.order), -1) @ to_effects
    common = np.log((b + 1e-60) / (problem.start + 1e-60)).reshape(len(b), -1) @ to_effects
    scales = np.sqrt((draws["scale"] ** 2).mean(axis=0))
    weights = rough.worth * rows.row_weights * sandwich.size_weights(rows.totals, rough.correlation)
    chosen = spaced(len(b), 12)
    precision = problem.precision(scales)
    total: list[Any] = [0, 0, 0]
    for k in chosen:
        roots = problem.linearised(*problem.at(np.vstack([common[k], effects[k]])), weights)[0]
        parts = vars(problem.terms.information(roots, precision)).values()
        total = [so_far + part / len(chosen) for so_far, part in zip(total, parts, strict=True)]
    middle, upper = np.quantile(b, [0.5, 0.85], axis=0)
    return replace(
        rough,
        b=close(np.maximum(middle, 0.1 * upper)),
        b_spread=np.maximum(upper - middle, 1e-9),
        effects=effects.mean(axis=0),
        scales=scales,
        information=Information(*total),
    )


def _rescaled(scales: Array, effects: Array, share: Array, problem: Scoring) -> Array:
    """Each scale from its effects' squares, over the number of them that the data determine."""
    cell = (scales.shape[1] * problem.source[:, None] + problem.kind).ravel()
    squares, determined = (
        np.bincount(cell, each.ravel()).reshape(scales.shape) for each in (effects**2, share)
    )
    # A scale too small to determine one effect is raised, since the posterior spreads up to there.
    return np.clip(
        np.sqrt((squares + 0.5 * scales**2) / np.maximum(determined, 1e-3)),
        np.maximum(scales / 2, problem.least_scales),
        np.minimum(2 * scales, problem.most_scales),
    )
