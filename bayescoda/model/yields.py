"""What is worked out before a fit with estimated yields is sampled.

That is where its chains start, the coordinates that they move in, and the robust likelihood's constants.
``mean.yields`` has the model, and ``varying.yields`` takes over where the yields vary.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.data.design import Design, Rows
from bayescoda.mean.limits import YIELD_SCALE_LIMIT
from bayescoda.mean.partial import free_values, mean_at
from bayescoda.mean.yields import log_basis
from bayescoda.model import sandwich
from bayescoda.model.varying.whitening import Whitening
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import fit_design
from bayescoda.point.methods import METHODS
from bayescoda.point.yields.mean import Yields, same_predictor, slopes
from bayescoda.point.yields.search import Found, Search
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.model.varying.laplace import Approximation

_ROUNDS = 2  # of finding the yields for a scale, and then the scale for those yields
_WILD = 4.0  # SCLS's log yields past this were not held by the data, and are no place to start


@dataclass(frozen=True, eq=False)
class YieldStart:
    """Where the chains of a fit with estimated yields start."""

    centre: PointEstimate  # SCLS at the shrunken yields
    scales: Array  # the common yields', and then each source's two
    whitening: Whitening  # the coordinates of the log yields, and of any tilts
    b: Array | None = None  # where B varies, the common one and its spread
    b_spread: Array | None = None
    b_varies: bool = False
    approximation: "Approximation | None" = None  # if anything varies


def _inverse_dispersion(found: Found, squared: bool, count: float) -> float:
    """Return the factor that turns the loss of ``count`` observations into a log-likelihood."""
    design = found.linear
    rows = design.layout.shape[0]
    freedom = max(count - rows, count / 4) * free_values(design)
    exact = sandwich.is_categorical(design) and not squared
    return 1.0 if exact else freedom / (2 * found.loss + 1e-12)


def _with_size_weights(correlation: float, rows: Rows) -> Rows:
    return replace(rows, weights=rows.row_weights * sandwich.size_weights(rows.totals, correlation))


def _weighted_by_totals(design: Design, reference: PointEstimate) -> Design:
    """Return the design with each row weighted by the effective size of its total."""
    correlation = sandwich.fit_correlation(design, reference.expected(design.rows.cases))
    weighted = design.with_rows(weights=_with_size_weights(correlation, design.rows).weights)
    return replace(weighted, weight_kind="importance") if correlation < 1 else design


def _likeliest_scale(information: Array, pull: Array, limit: float) -> float:
    """Return the posterior mean of the yields' scale on a grid, if each direction's likelihood is normal.

    ``information`` is that likelihood's precision, and ``pull`` its precision times its mean.
    """
    scales = np.linspace(0.005, 0.995, 100)[:, None] * limit
    precision = information + scales**-2
    log_likelihood = (pull**2 / precision - np.log(precision * scales**2)).sum(axis=1) / 2
    logs = log_likelihood + np.log(limit - scales[:, 0])  # the Beta(1, 2) prior
    return float(np.average(scales[:, 0], weights=np.exp(logs - logs.max())))


def with_one_b(reference: PointEstimate, squared: bool, limit: float = YIELD_SCALE_LIMIT) -> YieldStart:
    """Find the start of a fit with one B, under the ``squared`` loss or else TFLR's.

    ``limit`` bounds the yields' scale.
    The coordinates of the log yields are the axes of their profile likelihood's curvature.
    """
    assert reference.yields is not None
    whole = reference.design
    basis = log_basis(reference.constraints.block_of_row)
    design = whole.at_hand if squared else _weighted_by_totals(whole.at_hand, reference)
    search = Search(METHODS["scls" if squared else "tflr"], design, reference.constraints)
    logs = reference.yields.logs
    found = search.at(logs if np.abs(logs).max() < _WILD else np.zeros(len(logs)))
    scale = min(1.0, limit)
    for _ in range(_ROUNDS):
        factor = _inverse_dispersion(found, squared, whole.at_hand.n_observations)
        factor *= whole.moments.weight / whole.at_hand.moments.weight
        found = replace(search, ridge=1 / (factor * scale**2)).minimum(found.logs)
        gradient, curvature = search.profile(found, exact=False)
        information, axes = np.linalg.eigh(factor * basis @ curvature @ basis.T)
        information = np.maximum(information, 0)
        turned = axes.T @ basis
        pull = information * (turned @ found.logs) - factor * turned @ gradient
        scale = _likeliest_scale(information, pull, limit)
    count = len(turned)
    parts = whole.layout.shape[1]
    whitening = Whitening(
        facts=np.array([information, pull, np.arange(count)]),
        far=np.zeros((count, 0)),
        near=np.zeros((count, 0)),
        basis=np.hstack([np.zeros((count, parts)), turned]),
        term_of=np.zeros(count, int),
        scale_of=np.zeros(count, int),
        mode=reference.coefficients,
    )
    centre = fit_design("scls", whole, reference.constraints, Yields(found.logs, estimated=False))
    return YieldStart(centre, np.array([scale]), whitening)


def _slopes_by_yield(transition: Array, block_of_row: Array, shares: Array) -> Array:
    """Return how the mean changes with each direction of the log yields: (rows, y parts, directions)."""
    same = same_predictor(block_of_row)
    basis = log_basis(block_of_row)
    return np.stack([slopes(shares, column, same) @ basis.T for column in transition.T], axis=1)


def calibrate(centre: PointEstimate) -> dict[str, Array]:
    """Return the robust likelihood's constants for one B with estimated yields.

    They are those of ``sandwich``, but the anchor is C with the log yields as one more column. It is TFLR's,
    with the yields shrunk only enough to be finite. ``centre`` is any consistent estimate.
    """
    design = centre.design
    constraints = centre.constraints
    blocks = constraints.block_of_row
    logs = centre.typical_log_yields
    linear = centre.linearised.design.at_hand
    correlation = sandwich.fit_correlation(linear, mean_at(linear, centre.transition))
    weighted = design.changed(partial(_with_size_weights, correlation))
    loss = METHODS["tflr"].loss(weighted.at_hand.with_yields(logs), centre.transition)
    free_cells = design.at_hand.n_observations * free_values(design)
    dispersion = min(2 * loss / free_cells, 1e6)
    found = Search(METHODS["tflr"], weighted, constraints, dispersion / YIELD_SCALE_LIMIT**2).minimum(logs)
    further = sandwich.Further(partial(_slopes_by_yield, found.transition, blocks), log_basis(blocks))
    at_anchor = design.at_hand.with_yields(found.logs)
    tuning = sandwich.constants_at(at_anchor, constraints, found.transition, correlation, further)
    return tuning | {"anchor": np.c_[found.transition, found.logs]}
