"""The robust likelihood's constants for one B with estimated yields.

As in ``model.sandwich``, but its point is C with the log yields as one more column.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bayescoda.data.design import Design, Rows
from bayescoda.mean.yields import YIELD_SCALE_LIMIT, log_basis
from bayescoda.model import sandwich
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.point.yields.mean import same_predictor, slopes
from bayescoda.point.yields.search import Search
from bayescoda.simplex.arrays import Array


def _sized(correlation: float, rows: Rows) -> Rows:
    return replace(rows, weights=rows.row_weights * sandwich.size_weights(rows.totals, correlation))


def _by_yield(transition: Array, block_of_row: Array, shares: Array) -> Array:
    """How the mean changes with each direction of the log yields: (rows, response parts, directions)."""
    same = same_predictor(block_of_row)
    basis = log_basis(block_of_row)
    return np.stack([slopes(shares, column, same) @ basis.T for column in transition.T], axis=1)


def calibrate(centre: PointEstimate) -> dict[str, Array]:
    """``centre`` is any consistent estimate. The anchor is TFLR's, with yields shrunk only to be finite."""
    design = centre.design
    constraints = centre.constraints
    blocks = centre.constraints.block_of_row
    linear = centre.linearised.design
    correlation = sandwich.fit_correlation(linear.at_hand, linear.at_hand.rows.x @ centre.transition)
    sized: Design = design.changed(partial(_sized, correlation))
    loss = METHODS["tflr"].loss(sized.at_hand.with_yields(centre.typical_log_yields), centre.transition)
    dispersion = min(2 * loss / (design.at_hand.n_observations * (design.layout.shape[1] - 1)), 1e6)
    found = Search(METHODS["tflr"], sized, constraints, dispersion / YIELD_SCALE_LIMIT**2).minimum(
        centre.typical_log_yields
    )
    further = sandwich.Further(partial(_by_yield, found.transition, blocks), log_basis(blocks))
    tuning = sandwich.about(
        design.at_hand.with_yields(found.logs), constraints, found.transition, correlation, further
    )
    return tuning | {"anchor": np.c_[found.transition, found.logs]}
