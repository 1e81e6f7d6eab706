"""Predictions, contrasts and the long run, from the transition matrices of any fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.data.arguments.values import Roster
from bayescoda.data.build import build_cases
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, weigh
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import TOTALS
from bayescoda.data.screening.screen import Purpose
from bayescoda.point import dynamics
from bayescoda.point.estimate import Estimate
from bayescoda.point.identify import null_space
from bayescoda.point.yields import identifiability
from bayescoda.simplex.arrays import Array


def _outside_the_data(estimate: Estimate, directions: Array) -> Array:
    """Which combinations of the rows of C lie outside the span of the data."""
    return np.abs(directions @ null_space(estimate.gram)).max(axis=1, initial=0) > 1e-6


def warn_of_unidentified(estimate: Estimate, subject: str) -> None:
    rows = f" ({listing(estimate.unidentified)})" if estimate.unidentified else ""
    Note("undetermined", f"{subject} rests on rows of B that the data did not determine{rows}.").warn()


def _doubt_unseen_mixtures(estimate: Estimate, x: Array, subject: str) -> None:
    if estimate.estimates_yields and (unknown := identifiability.newly_mixed(estimate.design, x)).any():
        Note(
            "undetermined",
            f"{subject} mix {identifiability.names_of(estimate.design, unknown)} as no fitted rows do, so "
            "the answer rests on yields that the data did not determine.",
        ).warn()


def for_fitted_rows(design: Design, values: Any, role: str) -> Array:
    """A number for each fitted row. Labelled ones may also cover the rows that the fit dropped."""
    roster = Roster(design.rows.index, screened=True)
    if isinstance(values, str):
        raise InputError(f"{role}: the fit keeps no other columns of its table. Give the values, not a name.")
    return roster.column(values, replace(TOTALS, name=role)).numbers(role)


def rows_to_predict(estimate: Estimate, inputs: Inputs, purpose: Purpose = Purpose.EACH) -> Cases:
    """Validated predictors; without any, the fitted rows."""
    if inputs.x is None and inputs.data is None:
        if inputs.varies:
            raise InputError("vary_by and covariates describe new rows. Give those as x or data.")
        totals = None if inputs.totals is None else for_fitted_rows(estimate.design, inputs.totals, "totals")
        rows = estimate.design.rows
        context = estimate.context
        cases = replace(rows.cases, totals=totals)
        return cases if context is None else context.with_x(replace(cases, sums=rows.x_totals), rows.x)
    cases = build_cases(inputs, estimate.to_match(purpose))
    if (unseen := _outside_the_data(estimate, estimate.as_in_gram(cases.x))).any():
        warn_of_unidentified(estimate, f"The prediction for {listing(cases.index[unseen], 5)}")
    _doubt_unseen_mixtures(estimate, cases.x, "The new rows")
    return cases


def expected_table(estimate: Estimate, cases: Cases) -> pd.DataFrame:
    return pd.DataFrame(estimate.expected(cases), cases.index.copy(), estimate.layout.column_index)


def _start_of_move(estimate: Estimate, gaining: int, losing: int, share: float) -> Array:
    """The average predictor, changed as little as it takes for the losing part to have that share."""
    x = estimate.design.moments.mean_x.copy()
    blocks = estimate.layout.block_of_row
    pair = x[gaining] + x[losing]
    if pair < share:
        x[blocks == blocks[gaining]] *= (1 - share) / (1 - pair)
    x[losing] = max(x[losing], share)
    x[gaining] = max(pair - x[losing], 0)
    return x


def _moved_parts(estimate: Estimate, increase: Any, decrease: Any, by: float) -> tuple[int, int]:
    layout = estimate.layout
    up = layout.row(increase, "increase")
    down = layout.row(decrease, "decrease")
    if up == down or layout.block_of_row[up] != layout.block_of_row[down]:
        raise InputError("increase and decrease must be two different parts of one predictor.")
    if abs(finite_number("by", by)) > 1:
        raise InputError(f"by: is a share, at most 1 in size; got {by!r}. Write 10 points as 0.1.")
    direction = np.zeros((1, layout.shape[0]))
    direction[0, [up, down]] = 1, -1
    if _outside_the_data(estimate, direction).any():
        warn_of_unidentified(estimate, "This contrast")
    return up, down


def ends_of_move(estimate: Estimate, increase: Any, decrease: Any, by: float) -> Array:
    """x before and after a share ``by`` moves between two of its parts."""
    up, down = _moved_parts(estimate, increase, decrease, by)
    ends = np.tile(_start_of_move(estimate, *((up, down) if by > 0 else (down, up)), abs(by)), (2, 1))
    ends[1, [up, down]] += by, -by
    _doubt_unseen_mixtures(estimate, ends, "The ends of this contrast")
    return ends


def moves_whole_rows(estimate: Estimate, part: Any) -> bool:
    """Whether the part is a label, of which a row has all or none."""
    layout = estimate.layout
    return layout.predictors[layout.block_of_row[layout.row(part, "increase")]].category is not None


def contrast(
    estimate: Estimate, transitions: Array, logs: Array | None, increase: Any, decrease: Any, by: float
) -> Array:
    """For each draw, the change in the response when a share ``by`` moves between two predictor parts.

    With yields, whose ``logs`` are given, that depends on where the move starts.
    """
    if logs is None or moves_whole_rows(estimate, increase):
        up, down = _moved_parts(estimate, increase, decrease, by)
        return by * (transitions[:, up] - transitions[:, down])
    ends = ends_of_move(estimate, increase, decrease, by)
    blocks = estimate.layout.block_of_row
    before, after = (weigh(x, logs, blocks) for x in ends)
    return ((after - before)[:, :, None] * transitions).sum(axis=1)


def stationary(estimate: Estimate, transitions: Array, logs: Array | None) -> Array:
    layout = estimate.layout
    values = dynamics.stationary(layout, transitions, logs)
    state = np.empty((1, layout.shape[0]))
    state[0, dynamics.lag_order(layout)] = values.mean(axis=0)
    if _outside_the_data(estimate, estimate.as_in_gram(state)).any():
        warn_of_unidentified(estimate, "The stationary composition")
    return values
