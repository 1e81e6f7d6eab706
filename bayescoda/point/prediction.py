"""Predictions, contrasts and the long run, from the transition matrices of any fit."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number
from bayescoda.data.context import Cases
from bayescoda.data.dependence import is_latest
from bayescoda.data.inputs import Inputs
from bayescoda.data.new_rows import new_rows
from bayescoda.data.replay import like_fitted
from bayescoda.errors import IdentificationWarning, InputError, listing, warn
from bayescoda.point import dynamics
from bayescoda.point.estimate import Estimate
from bayescoda.point.identify import null_space
from bayescoda.simplex.arrays import Array


def _outside_the_data(estimate: Estimate, directions: Array) -> Array:
    """Which combinations of the rows of C lie outside the span of the data."""
    return np.abs(directions @ null_space(estimate.design.moments.xx)).max(axis=1, initial=0) > 1e-6


def warn_of_unidentified(estimate: Estimate, subject: str) -> None:
    rows = f" ({listing(estimate.unidentified)})" if estimate.unidentified else ""
    warn(f"{subject} rests on rows of B that the data did not determine{rows}.", IdentificationWarning)


def rows_to_predict(estimate: Estimate, inputs: Inputs, totals: Any = None) -> Cases:
    """Validated predictors; without any, the fitted rows."""
    context = estimate.context
    if inputs.x is None and inputs.data is None:
        if inputs.varies:
            raise InputError("vary_by and covariates describe new rows. Give those as x or data.")
        return estimate.design.rows.cases
    cases = new_rows(estimate.layout, like_fitted(estimate.design, inputs), context, totals)
    if (unseen := _outside_the_data(estimate, cases.x)).any():
        warn_of_unidentified(estimate, f"The prediction for {listing(cases.index[unseen], 5)}")
    if context is not None:
        cases = context.ahead(cases, 1) if is_latest(inputs.x) else cases
        context.doubt(cases)
    return cases


def expected_table(estimate: Estimate, cases: Cases) -> pd.DataFrame:
    return pd.DataFrame(estimate.expected(cases), cases.index.copy(), estimate.layout.column_index)


def contrast(estimate: Estimate, transitions: Array, increase: Any, decrease: Any, by: float) -> Array:
    """For each draw, the change in the response when a share ``by`` moves between two predictor parts."""
    layout = estimate.layout
    up, down = layout.row(increase, "increase"), layout.row(decrease, "decrease")
    if up == down or layout.block_of_row[up] != layout.block_of_row[down]:
        raise InputError("increase and decrease must be two different parts of one predictor.")
    if abs(finite_number("by", by)) > 1:
        raise InputError(f"by: is a share, at most 1 in size; got {by!r}. Write 10 points as 0.1.")
    direction = np.zeros((1, layout.shape[0]))
    direction[0, [up, down]] = 1, -1
    if _outside_the_data(estimate, direction).any():
        warn_of_unidentified(estimate, "This contrast")
    return by * (transitions[:, up] - transitions[:, down])


def stationary(estimate: Estimate, transitions: Array) -> Array:
    layout = estimate.layout
    values = dynamics.stationary(layout, transitions)
    state = np.empty((1, layout.shape[0]))
    state[0, dynamics.lag_order(layout)] = values.mean(axis=0)
    if _outside_the_data(estimate, state).any():
        warn_of_unidentified(estimate, "The stationary composition")
    return values
