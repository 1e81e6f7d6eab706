"""Roughly where the posterior of B lies and how wide it is, to start the chains and to scale coordinates."""

import numpy as np

from bayescoda.model.likelihoods.base import Draws, Likelihood
from bayescoda.point import divergence
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, close, spaced

_ROWS = 5000


def near_scls(reference: PointEstimate) -> tuple[Array, Array, Array]:
    """B, the mixture weights, and each row's standard error. SCLS has exact zeros, so cells move in."""
    constraints = reference.constraints
    moments = reference.design.moments
    centre = reference.transition
    parts = centre.shape[1]
    weights = constraints.mixture(centre)
    if constraints.totals is None:
        weights = close(weights + 0.05)
    noise = max(reference.loss / (moments.weight * (parts - 1)), 1e-12)
    if moments.n_rows <= len(centre):
        noise = max(noise, 1e-3)
    # One predictor at a time, since together they are singular; the prior bounds what is left.
    information = moments.xx * (constraints.block_of_row[:, None] == constraints.block_of_row) / noise
    information *= np.outer(*2 * [weights[constraints.block_of_row]])
    ridge = parts**2 + 1e-10 * information.max()
    error = np.sqrt(np.diag(np.linalg.inv(information + ridge * np.eye(len(centre)))))
    error = np.where(np.diag(moments.xx) > 0, error, 1 / parts)[:, None]
    return close((constraints.coefficients(centre) + error / 2) * constraints.free), weights, error


def cell_by_cell(reference: PointEstimate, likelihood: Likelihood, noise: Draws) -> tuple[Array, Array]:
    """B, and each cell's own scale. Where the noise vanishes with the mean, small cells are known finely."""
    b, mixture, error = near_scls(reference)
    design = reference.design
    constraints = reference.constraints
    scales = np.broadcast_to(error, b.shape)
    if not likelihood.needs_rows:
        return b, scales
    kept = design.take(spaced(design.n_rows, _ROWS))
    x = kept.rows.x
    y = kept.target
    totals = kept.rows.totals
    half = np.full((1, len(y), 2), 0.5)
    counts = (
        kept.rows.row_weights
        * design.n_rows
        / len(y)
        / (4 * likelihood.variance(half, noise, totals)[0, :, 0])
    )
    transition = divergence.minimise(x, y, counts, constraints)[0]
    x = x * mixture[constraints.block_of_row]
    centre = constraints.coefficients(transition)
    same_block = constraints.block_of_row[:, None] == constraints.block_of_row
    # How steeply the loss rises as a cell leaves zero.
    gradient = (x.T * counts) @ (y / (kept.rows.x @ transition + 1e-150))
    slack = np.maximum((gradient * centre).sum(axis=1, keepdims=True) - gradient, 0)
    for _ in range(5):
        mean = x @ (centre + scales)
        information = np.array([(x.T * column) @ x * same_block for column in (counts[:, None] / mean).T])
        information += (b.shape[1] ** 2 + 1e-10 * information.max(axis=(1, 2), keepdims=True)) * np.eye(
            len(b)
        )
        scales = 1 / (slack + np.diagonal(np.linalg.inv(information), axis1=1, axis2=2).T ** -0.5)
    return close((centre + scales / 2) * constraints.free), scales
