"""Roughly where the posterior of B lies and how wide it is, to start the chains and to scale coordinates."""

import numpy as np

from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.mean.partial import mean_at, observable
from bayescoda.model.likelihoods.base import Likelihood
from bayescoda.point import divergence
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, close, spaced

_ROWS = 5000  # enough to scale the coordinates
_ROUNDS = 5  # of finding the cells' scales from the means, and the means from the scales
_LEAST_SEEN = 1e-3  # keeps a start above zero where no row has the cell's two parts
_WEIGHT_NUDGE = 0.05  # moves an estimated mixture weight off zero


def working(reference: PointEstimate) -> Design:
    """Return rows that have every part of y, and about the residuals that the estimate's own rows have.

    What takes the mean for x C is roughly right on them. Any yields must be built into x.
    """
    design = reference.design
    if not design.is_partial:
        return design
    residuals = design.target - mean_at(design, reference.transition)
    y = close(np.maximum(design.rows.x @ reference.transition + residuals, 0))
    return design.with_working_response(y)


def near_scls(reference: PointEstimate) -> tuple[Array, Array, Array]:
    """Return a B near SCLS's, the mixture weights, and a standard error for each row of B: (x parts, 1).

    SCLS has exact zeros, where no chain can start, so each cell moves in by half its error.
    """
    constraints = reference.constraints
    moments = reference.design.moments
    centre = reference.transition
    parts = centre.shape[1]
    weights = constraints.mixture(centre)
    if constraints.totals is None:
        weights = close(weights + _WEIGHT_NUDGE)
    noise = max(reference.loss / (moments.weight * (parts - 1)), 1e-12)
    if moments.n_rows <= len(centre):
        noise = max(noise, 1e-3)
    # One predictor at a time, since together they are singular; the prior bounds what is left.
    information = moments.xx * (constraints.block_of_row[:, None] == constraints.block_of_row) / noise
    row_weights = weights[constraints.block_of_row]
    information *= np.outer(row_weights, row_weights)
    ridge = parts**2 + 1e-10 * information.max()
    error = np.sqrt(np.diag(np.linalg.inv(information + ridge * np.eye(len(centre)))))
    error = np.where(np.diag(moments.xx) > 0, error, 1 / parts)[:, None]
    return close((constraints.coefficients(centre) + error / 2) * constraints.free), weights, error


def allowing_for_gaps(design: Design, b: Array, error: Array) -> tuple[Array, Array]:
    """Return a start and each cell's error, from a B and the ``error`` it would have if no row lacked a part.

    A cell is known only from the rows that have its part of y. If those are few, its estimate may be the
    largest in its row of B by chance, though its posterior lies near zero. The coordinates would then measure
    the whole row against a cell that is noise. So each cell starts lower, by the error that the gaps add.
    """
    if not design.is_partial:
        return b, error
    x = design.rows.x * design.rows.row_weights[:, None]
    seen = (x.T @ observable(design)) / (x.sum(axis=0)[:, None] + 1e-300)  # of each part of x, as a share
    seen = np.maximum(seen, _LEAST_SEEN)
    widened = error / seen
    return close(np.maximum(b - (widened - error), b * seen)), widened


def cell_by_cell(reference: PointEstimate, likelihood: Likelihood, noise: Draws) -> tuple[Array, Array]:
    """Return a B to start from, and each cell's own scale, under one draw of the likelihood's ``noise``.

    Where the noise vanishes with the mean, small cells are known more finely than the rest of their row.
    """
    b, mixture, error = near_scls(reference)
    design = reference.design
    constraints = reference.constraints
    scales = np.broadcast_to(error, b.shape)
    if not likelihood.needs_rows:
        return b, scales
    chosen = design.take(spaced(design.n_rows, _ROWS))
    kept = working(reference.on_rows(chosen))
    x = kept.rows.x
    y = kept.target
    totals = kept.rows.totals
    # Each row stands for the multinomial count that has its variance at a mean of one half.
    variance = likelihood.variance(np.full((1, len(y), 2), 0.5), noise, totals)[0, :, 0]
    counts = kept.rows.row_weights * design.n_rows / len(y) / (4 * variance)
    transition = divergence.minimise(x, y, counts, constraints)[0]
    x = x * mixture[constraints.block_of_row]
    centre = constraints.coefficients(transition)
    same_block = constraints.block_of_row[:, None] == constraints.block_of_row
    # How steeply the loss rises as a cell leaves zero.
    gradient = (x.T * counts) @ (y / (kept.rows.x @ transition + 1e-150))
    slack = np.maximum((gradient * centre).sum(axis=1, keepdims=True) - gradient, 0)
    for _ in range(_ROUNDS):
        mean = x @ (centre + scales)
        precisions = counts[:, None] * observable(chosen) / mean
        information = np.array([(x.T * column) @ x * same_block for column in precisions.T])
        ridge = b.shape[1] ** 2 + 1e-10 * information.max(axis=(1, 2), keepdims=True)
        covariances = np.linalg.inv(information + ridge * np.eye(len(b)))
        scales = 1 / (slack + np.diagonal(covariances, axis1=1, axis2=2).T ** -0.5)
    start = close((centre + scales / 2) * constraints.free)
    return allowing_for_gaps(design, start, error)[0], scales
