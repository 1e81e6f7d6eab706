"""Predictions, contrasts and the long run, from the transition matrices of any fit."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number
from bayescoda.data.inputs import Inputs
from bayescoda.data.new_rows import new_rows
from bayescoda.errors import IdentificationWarning, InputError, listing, warn
from bayescoda.point import dynamics
from bayescoda.point.estimate import Estimate
from bayescoda.point.identify import null_space
from bayescoda.simplex.arrays import Array, spaced


def _outside_the_data(estimate: Estimate, directions: Array) -> Array:
    """Which combinations of the rows of C lie outside the span of the data."""
    return np.abs(directions @ null_space(estimate.design.moments.xx)).max(axis=1, initial=0) > 1e-6


def warn_of_unidentified(estimate: Estimate, subject: str) -> None:
    rows = f" ({listing(estimate.unidentified)})" if estimate.unidentified else ""
    warn(f"{subject} rests on rows of B that the data did not determine{rows}.", IdentificationWarning)


def rows_to_predict(estimate: Estimate, inputs: Inputs) -> tuple[Array, pd.Index]:
    """Validated predictors and their labels; without any, the fitted rows."""
    if inputs.x is None and inputs.data is None:
        return estimate.design.rows.x, estimate.design.rows.index.copy()
    values, index = new_rows(estimate.layout, inputs)
    if (unseen := _outside_the_data(estimate, values)).any():
        warn_of_unidentified(estimate, f"The prediction for {listing(index[unseen], 5)}")
    return values, index


def expected(estimate: Estimate, x: Array) -> Array:
    transitions = estimate.transitions
    if estimate.layout.power == 1:
        return x @ transitions.mean(axis=0)
    chosen = transitions[spaced(len(transitions), 1000)]
    return np.asarray(sum(estimate.layout.to_shares(x @ each) for each in chosen)) / len(chosen)


def expected_table(estimate: Estimate, x: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(expected(estimate, x), index=index, columns=estimate.layout.column_index)


def contrast(estimate: Estimate, increase: Any, decrease: Any, by: float) -> Array:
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
    return by * (estimate.transitions[:, up] - estimate.transitions[:, down])


def stationary(estimate: Estimate) -> Array:
    layout = estimate.layout
    values = dynamics.stationary(layout, estimate.transitions)
    state = np.empty((1, layout.shape[0]))
    state[0, dynamics.lag_order(layout)] = values.mean(axis=0)
    if _outside_the_data(estimate, state).any():
        warn_of_unidentified(estimate, "The stationary composition")
    return values
