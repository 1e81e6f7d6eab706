"""The robust likelihood's constants: the inverse dispersion of a row, in each direction of B.

TFLR's variance is the sandwich inverse(H) J inverse(H), where H is the curvature of its loss and J the
scatter of its gradient over rows. Along an axis that makes both diagonal, the inverse dispersion is H / J.
A row then tells as much as that many multinomial counts.

J is least sure where it is smallest, since what was seldom seen has not shown its scatter. So no direction
is trusted more than a typical one, and one that rests on few rows is widened as by Student's t.

The constants are saved with a fit, under these keys:

``anchor``       TFLR's C
``correlation``  of any two counts in one row, which sets the effective size of each total
``worth``        the usual inverse dispersion
``axes``         the map from a change in C to its coordinates along each axis: (directions, cells)
``worths``       the inverse dispersion along each axis
``seen_...``     rows whose residuals stand for new ones; see ``residuals``
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from bayescoda.core.errors import InputError
from bayescoda.data.dependence import effective_groups
from bayescoda.data.design import Design
from bayescoda.mean.partial import Jacobian, free_values, mean_at, observable
from bayescoda.model import residuals, sampled
from bayescoda.point import divergence
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array

_MOST_CELLS = 400  # past this, all directions share one dispersion
_SAMPLE = 20_000  # rows enough to measure the scatter
_LEAST_UNLEVERED = 0.25  # of 1 - leverage, so that no residual is inflated more than fourfold
_FEWEST_ROWS_BEHIND = 4  # the least degrees of freedom of one direction's scatter


def is_categorical(design: Design) -> bool:
    """Whether each row of y is a single label."""
    rows = design.at_hand.held
    return rows is not None and rows.are_labels


def size_weights(totals: Array, correlation: float) -> Array:
    """Return the effective size of each total, if any two of its counts have this correlation."""
    return totals / (1 + (totals - 1) * correlation) if correlation < 1 else np.ones(len(totals))


def fit_correlation(design: Design, mean: Array) -> float:
    """Return the correlation whose weights best explain how the residuals shrink as the totals grow."""
    rows = design.rows
    if not rows.counted or rows.totals.max() < 1.1 * rows.totals.min():
        return 1.0
    spread = 1 - (mean**2).sum(axis=1)
    squares = ((design.target - mean) ** 2).sum(axis=1) / (spread + 0.1 * spread.mean() + 1e-12)
    share = design.frequencies / design.frequencies.sum()

    def loss(correlation: float) -> float:
        sizes = size_weights(rows.totals, correlation)
        return np.log(share @ (squares * sizes) + 1e-300) - share @ np.log(sizes)

    return float(min(np.geomspace(1, 0.3 / rows.totals.max(), 30), key=loss))


def student_factor(freedom: float | Array) -> Array:
    """Return the factor on a variance that makes a normal 90% interval as wide as Student's."""
    return (stdtrit(np.maximum(freedom, 1), 0.95) / ndtri(0.95)) ** 2


def free_directions(constraints: Constraints) -> Array:
    """Return an orthonormal basis of the changes to C that keep its sums: (cells, directions)."""
    rows, columns = constraints.cells
    matrix = constraints.equations[0][:, rows]
    basis = np.zeros((constraints.free.size, len(rows) - len(matrix)))
    basis[rows * constraints.free.shape[1] + columns] = np.linalg.svd(matrix)[2][len(matrix) :].T
    return basis


def _slopes(design: Design, mean: Array, weights: Array) -> Array:
    """Return minus the slope of each row's weighted loss in its mean: (rows, parts)."""
    return weights[:, None] * (design.target - mean) / mean


def pearson_sum(design: Design, mean: Array, weights: Array) -> float:
    """Return Pearson's statistic, with each row weighted as its weight enters the scatter of the loss."""
    squares = ((design.target - mean) ** 2 / mean).sum(axis=1)
    return float((weights**2 / design.frequencies) @ squares / weights.sum() * design.frequencies.sum())


@dataclass(frozen=True)
class Further:
    """Parameters of the mean besides C, which stand beside it as one more column."""

    # From rows of x, the mean's slope in each direction: (rows, y parts, directions).
    slopes: Callable[[Array], Array]
    basis: Array  # (directions, C's rows)

    def in_place(self, axes: Array, parts: int) -> Array:
        """Turn vectors over C's cells and the directions into ones over the cells of the wider matrix."""
        cells = axes[:, : -len(self.basis)]
        column = axes[:, -len(self.basis) :] @ self.basis
        return np.dstack([cells.reshape(len(axes), -1, parts), column]).reshape(len(axes), -1)


@dataclass(frozen=True, eq=False)
class _Expansion:
    """The loss's derivatives at one C, for rows whose mean is x C: in C's cells, and then any ``further``."""

    design: Design
    constraints: Constraints
    transition: Array
    mean: Array
    weights: Array
    further: Further | None

    @property
    def precisions(self) -> Array:
        """The curvature of the loss in each cell's mean: (rows, parts)."""
        return self.weights[:, None] * observable(self.design) / self.mean

    def leverage(self) -> Array:
        """Return how closely the fit follows each row."""
        x = self.design.rows.x
        inverse = np.linalg.pinv((x.T * self.weights) @ x, rcond=1e-12, hermitian=True)
        leverage = self.weights * ((x @ inverse) * x).sum(axis=1)
        if self.further is not None:  # its directions are spread over the rows as C's are
            leverage *= 1 + len(self.further.basis) / (leverage.sum() * free_values(self.design))
        return leverage

    def hessian(self) -> Array:
        """Return H, the curvature of the loss."""
        x = self.design.rows.x
        precisions = self.precisions
        curvature = np.array([(x.T * column) @ x for column in precisions.T])
        cells = self.transition.size
        hessian = np.einsum("kij,kl->ikjl", curvature, np.eye(len(curvature))).reshape(cells, -1)
        if self.further is None:
            return hessian
        slopes = self.further.slopes(x)
        weighted = precisions[:, :, None] * slopes
        across = (x.T @ weighted.reshape(len(x), -1)).reshape(cells, -1)
        return np.block([[hessian, across], [across.T, np.tensordot(slopes, weighted, ([0, 1], [0, 1]))]])

    def scores(self) -> Array:
        """Return each row's gradient: (rows, parameters)."""
        x = self.design.rows.x
        slopes = _slopes(self.design, self.mean, self.weights)
        scores = (x[:, :, None] * slopes[:, None]).reshape(len(x), -1)
        if self.further is None:
            return scores
        return np.c_[scores, np.einsum("ik,ikd->id", slopes, self.further.slopes(x))]

    def group_scatter(self) -> Array:
        """Return J with each group's rows summed first."""
        groups = self.design.rows.groups
        assert groups is not None
        sums = sum(
            np.array(
                [np.bincount(groups[some], each, groups.max() + 1) for each in self.take(some).scores().T]
            )
            for some in np.array_split(np.arange(len(groups)), len(groups) // _SAMPLE + 1)
        )
        return np.inner(sums, sums)

    def take(self, rows: Array) -> Self:
        """Return the expansion of the rows at some positions."""
        return replace(self, design=self.design.take(rows), mean=self.mean[rows], weights=self.weights[rows])


class _PartialExpansion(_Expansion):
    """The derivatives for rows that lack parts of y, which need the mean's whole Jacobian.

    The further parameters are the log yields.
    """

    @property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.design, self.transition, None if self.further is None else self.further.basis)

    def leverage(self) -> Array:
        """A row that has a part which few others have is followed closely, whatever its x."""
        directions = _whitening(self.hessian(), self.constraints)[0]
        values = np.maximum(observable(self.design).sum(axis=1) - 1, 1)
        return self._jacobian.information(self.precisions, directions) / values

    def hessian(self) -> Array:
        return self._jacobian.expansion(np.zeros(self.mean.shape), self.precisions)[1]

    def scores(self) -> Array:
        return self._jacobian.scores(_slopes(self.design, self.mean, self.weights))


def _whitening(hessian: Array, constraints: Constraints) -> tuple[Array, Array]:
    """Return directions of unit curvature, and the map from a change in C to its coordinates along them."""
    basis = free_directions(constraints)
    if more := len(hessian) - len(basis):
        basis = np.block(
            [[basis, np.zeros((len(basis), more))], [np.zeros((more, basis.shape[1])), np.eye(more)]]
        )
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    known = values > 1e-11 * values[-1]  # the data say nothing along the rest
    directions = basis @ vectors[:, known]
    return directions / np.sqrt(values[known]), (directions * np.sqrt(values[known])).T


def _widened(scatter: Array, by_group: Array, count: float) -> Array:
    """Return, in every direction, the larger of the rows' scatter and that of ``count`` groups."""
    root = np.linalg.cholesky(scatter)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, by_group).T))
    ratios = np.maximum(ratios * count / (count - 1) * student_factor(count - 1), 1)
    return (root @ axes * ratios) @ (root @ axes).T


def _inside(design: Design, anchor: Array, constraints: Constraints, weights: Array) -> Array:
    """Return TFLR's C moved off the boundary by half a count a cell, so that no mean is zero."""
    mean = mean_at(design, anchor)
    squares = (weights @ (design.target - mean) ** 2).sum()
    dispersion = squares / max(weights @ (1 - (mean**2).sum(axis=1)), 1e-300)
    usual_weight = weights.sum() / design.frequencies.sum()  # of one observation
    counts = weights @ design.rows.x / np.clip(dispersion * usual_weight, 1e-12, None)
    cells = constraints.free.sum(axis=1)
    pull = (cells / (2 * counts + cells))[:, None]
    return (1 - pull) * anchor + pull * constraints.even_rows * anchor.sum(axis=1, keepdims=True)


def _weights(correlation: float, design: Design) -> Array:
    """Return each row's own weight times the effective size of its total."""
    return design.rows.row_weights * size_weights(design.rows.totals, correlation)


def calibrate(design: Design, constraints: Constraints, start: Array) -> dict[str, Array]:
    """Return the robust likelihood's constants. ``start`` is any consistent estimate of C."""
    if design.sample is not None:  # a sample shows the dispersion; only the anchor needs all the rows
        tuning = calibrate(design.at_hand, constraints, start)
        weights_of = partial(_weights, float(tuning["correlation"]))
        return tuning | {"anchor": divergence.minimise_in_passes(design, weights_of, constraints)[0]}
    correlation = fit_correlation(design, mean_at(design, start))
    weighted = design.with_rows(weights=_weights(correlation, design))
    solve = METHODS["tflr"].estimate if design.is_partial else divergence.solve
    anchor = solve(weighted, constraints)[0]
    return constants_at(design, constraints, anchor, correlation)


def constants_at(
    design: Design,
    constraints: Constraints,
    anchor: Array,
    correlation: float,
    further: Further | None = None,
) -> dict[str, Array]:
    """Return the constants, given TFLR's C under the weights that this correlation gives the rows."""
    rows = design.rows
    parts = design.layout.shape[1]
    frequencies = design.frequencies
    sizes = size_weights(rows.totals, correlation)
    weights = rows.row_weights * sizes
    tuning = {"correlation": np.array(correlation), "anchor": anchor, "worth": np.array(1.0)}
    tuning |= {"axes": np.empty((0, anchor.size)), "worths": np.empty(0)}
    n_groups = effective_groups(design)
    needs_sandwich = n_groups is not None or design.weight_kind == "importance" or design.correction
    if is_categorical(design) and not needs_sandwich:
        return tuning  # the mean of a label fixes its distribution, so TFLR's loss is its likelihood

    inside = _inside(design, anchor, constraints, weights)
    mean = mean_at(design, inside) + 1e-100
    kind = _PartialExpansion if design.is_partial else _Expansion
    expansion = kind(design, constraints, inside, mean, weights, further)
    leverage = expansion.leverage()
    freedom = frequencies.sum() - leverage.sum()
    if freedom < 0.5:
        raise InputError(
            "likelihood: 'robust' learns its scale from the residuals, so it needs more rows than predictor "
            "parts. Use 'dirichlet'."
        )
    leverage /= np.maximum(frequencies, 1)
    if not is_categorical(design):
        tuning |= residuals.keep(design, mean_at(design, anchor), sizes, leverage)
    pearson = pearson_sum(design, mean, weights) / (freedom * free_values(design))
    if anchor.size > _MOST_CELLS and not design.is_partial:
        dispersion = _average_dispersion(design, mean, weights, leverage, pearson)
        dispersion += sampled.added_dispersion(design, rows.x, inside, expansion.precisions)
        return tuning | {"worth": np.array(1 / dispersion)}

    chosen = np.sort(np.random.default_rng(0).permutation(len(mean))[:_SAMPLE])
    sample = expansion.take(chosen)
    directions, coordinates = _whitening(sample.hessian(), constraints)
    coordinates = coordinates if further is None else further.in_place(coordinates, parts)
    scores = sample.scores() @ directions
    dispersions, axes, usual = _dispersions(scores, frequencies[chosen], leverage[chosen], pearson, freedom)
    if n_groups is not None:
        by_group = directions.T @ expansion.group_scatter() @ directions
        by_group *= weights[chosen].sum() / weights.sum()
        dispersions, axes = np.linalg.eigh(_widened((axes * dispersions) @ axes.T, by_group, n_groups))
        usual = max(usual, float(np.median(dispersions)))
    if design.correction is not None:
        yield_basis = None if further is None else further.basis
        added = sampled.added_scatter(design, inside, expansion.precisions, yield_basis)
        added = directions.T @ added @ directions * weights[chosen].sum() / weights.sum()
        dispersions, axes = np.linalg.eigh((axes * dispersions) @ axes.T + added)
    return tuning | {"worth": np.array(1 / usual), "axes": axes.T @ coordinates, "worths": 1 / dispersions}


def _dispersions(
    scores: Array, frequencies: Array, leverage: Array, pearson: float, freedom: float
) -> tuple[Array, Array, float]:
    """Return J along its axes, the axes, and the usual dispersion, from each row's whitened ``scores``."""
    scores = scores / np.sqrt(frequencies)[:, None]
    plain = np.linalg.eigvalsh(scores.T @ scores)
    usual = max(plain.mean(), pearson)
    # With few rows for the directions, the smallest and the largest of these are mostly noise.
    noise = len(plain) / (len(plain) + frequencies.sum())
    plain = (1 - noise) * plain + noise * usual
    typical = plain @ plain / plain.sum()  # the mean, weighted by how much each direction scatters

    scores = scores / np.maximum(1 - leverage, _LEAST_UNLEVERED)[:, None]  # HC3
    dispersions, axes = np.linalg.eigh(scores.T @ scores)
    squares = (scores @ axes) ** 2
    rows_behind = squares.sum(axis=0) ** 2 / ((1 / frequencies) @ squares**2 + 1e-300)
    dispersions = ((1 - noise) * dispersions + noise * usual) * student_factor(
        np.maximum(rows_behind, _FEWEST_ROWS_BEHIND)
    )
    return np.maximum(dispersions, typical * student_factor(freedom)), axes, usual


def _average_dispersion(
    design: Design, mean: Array, weights: Array, leverage: Array, pearson: float
) -> float:
    """Return trace(inverse(H) J) over the number of directions, or Pearson's estimate if that is larger."""
    x = design.rows.x
    slopes = _slopes(design, mean, weights)
    groups = design.rows.groups
    inflation = 1 / np.maximum(1 - leverage, _LEAST_UNLEVERED) / design.frequencies
    by_row = by_group = directions = 0.0
    for slope, column in zip(slopes.T, mean.T, strict=True):
        curvature = (x.T * (weights / column)) @ x
        inverse = np.linalg.pinv(curvature, rcond=1e-12, hermitian=True)
        scores = x * slope[:, None]
        directions += np.vdot(inverse, curvature) * (1 - 1 / mean.shape[1])
        by_row += ((scores @ inverse) * scores).sum(axis=1) @ inflation
        if groups is not None:
            sums = np.array([np.bincount(groups, each) for each in scores.T])
            count = (design.memory and effective_groups(design)) or sums.shape[1]
            by_group += np.vdot(inverse @ sums, sums) * count / (count - 1) * student_factor(count - 1)
    return max(pearson, by_row / directions, by_group / directions)
