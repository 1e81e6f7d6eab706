"""Where the chains of a fit with yields start, and the coordinates that they move in."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.data.design import Design
from bayescoda.mean.yields import YIELD_SCALE_LIMIT, log_basis
from bayescoda.model import sandwich
from bayescoda.model.varying.whitening import Whitening
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import fit_design
from bayescoda.point.methods import METHODS
from bayescoda.point.yields.mean import Yields
from bayescoda.point.yields.search import Found, Search
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.model.varying.laplace import Approximation

_ROUNDS = 2
_WILD = 4.0  # SCLS's log yields past this were not held by the data, and are no place to start


@dataclass(frozen=True, eq=False)
class YieldStart:
    centre: PointEstimate  # SCLS at the shrunken yields
    scales: Array  # the common yields', and then each source's two
    whitening: Whitening
    b: Array | None = None  # where B varies, the common one and its spread
    b_spread: Array | None = None
    b_varies: bool = False
    approximation: "Approximation | None" = None  # if anything varies


def first_logs(reference: PointEstimate) -> Array:
    assert reference.yields is not None
    logs = reference.yields.logs
    return logs if np.abs(logs).max() < _WILD else np.zeros(len(logs))


def scls_at(reference: PointEstimate, logs: Array) -> PointEstimate:
    return fit_design("scls", reference.design, reference.constraints, Yields(logs, estimated=False))


def _worth(found: Found, squared: bool) -> float:
    """What turns the loss into a log-likelihood."""
    design = found.linear
    (rows, parts) = design.layout.shape
    count = design.frequencies.sum()
    freedom = max(count - rows, count / 4) * (parts - 1)
    exact = sandwich.is_categorical(design) and not squared
    return 1.0 if exact else freedom / (2 * found.loss + 1e-12)


def _sized(design: Design, reference: PointEstimate) -> Design:
    """Each row weighed by what its total is worth."""
    correlation = sandwich.fit_correlation(design, reference.expected(design.rows.cases))
    sized = design.with_rows(
        weights=design.rows.row_weights * sandwich.size_weights(design.rows.totals, correlation)
    )
    return replace(sized, weight_kind="importance") if correlation < 1 else design


def _likeliest_scale(information: Array, pull: Array) -> float:
    """Roughly the posterior mean, if each direction's likelihood is normal."""
    scales = np.linspace(0.005, 0.995, 100)[:, None] * YIELD_SCALE_LIMIT
    precision = information + scales**-2
    logs = (pull**2 / precision - np.log(precision * scales**2)).sum(axis=1) / 2 + np.log(
        YIELD_SCALE_LIMIT - scales[:, 0]
    )
    return float(np.average(scales[:, 0], weights=np.exp(logs - logs.max())))


def with_one_b(reference: PointEstimate, squared: bool) -> YieldStart:
    """The log yields move along the axes of what the data say of them, once B has followed."""
    whole = reference.design
    basis = log_basis(reference.constraints.block_of_row)
    design = whole.at_hand if squared else _sized(whole.at_hand, reference)
    search = Search(METHODS["scls" if squared else "tflr"], design, reference.constraints)
    found = search.at(first_logs(reference))
    scale = 1.0
    for _ in range(_ROUNDS):
        worth = _worth(found, squared) * whole.moments.weight / whole.at_hand.moments.weight
        found = replace(search, ridge=1 / (worth * scale**2)).minimum(found.logs)
        gradient, curvature = search.profile(found, exact=False)
        information, axes = np.linalg.eigh(worth * basis @ curvature @ basis.T)
        information = np.maximum(information, 0)
        turned = axes.T @ basis
        pull = information * (turned @ found.logs) - worth * turned @ gradient
        scale = _likeliest_scale(information, pull)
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
    return YieldStart(scls_at(reference, found.logs), np.array([scale]), whitening)
