"""Predictions, contrasts and the long run, from the transition matrices of any fit."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.data import contrasts
from bayescoda.data.arguments.by_part import read_offered, with_offers
from bayescoda.data.arguments.values import Roster
from bayescoda.data.build import build_cases
from bayescoda.data.context import Cases
from bayescoda.data.contrasts import Levels
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import TOTALS
from bayescoda.data.screening.screen import Purpose
from bayescoda.data.tables.lags import lag_name
from bayescoda.mean import Draws, Mean
from bayescoda.point.constraints import MOVES, null_space
from bayescoda.point.estimate import Estimate
from bayescoda.point.partial.identifiability import newly_linked
from bayescoda.point.yields import identifiability
from bayescoda.simplex.arrays import Array, close

USUAL_MOVE = 0.1  # the share that a contrast moves between two parts, by default
WHY_NO_SAMPLED_FORECAST = (
    "forecast would take each step's y for an exact x. Use predict for one step, or bc.forecast."
)
_MOST_ITERATIONS = 300  # of the search for a stationary composition with yields and several lags
_SETTLED = 1e-10  # the largest change in a share that ends it
_SINGULAR = 1e-12


def _outside_the_data(estimate: Estimate, directions: Array) -> Array:
    """Flag the ``directions``, (any, predictor parts), that lie outside the span of the fitted x."""
    return np.abs(directions @ null_space(estimate.gram)).max(axis=1, initial=0) > MOVES


def warn_of_unidentified(estimate: Estimate, subject: str) -> None:
    rows = f" ({listing(estimate.unidentified)})" if estimate.unidentified else ""
    Note("undetermined", f"{subject} rests on rows of B that the data did not determine{rows}.").warn()


def _warn_of_unseen_mixtures(estimate: Estimate, x: Array, subject: str) -> None:
    """Warn if x mixes parts whose estimated yields the fitted rows never set against each other."""
    if estimate.estimates_yields and (unknown := identifiability.newly_mixed(estimate.design, x)).any():
        Note(
            "undetermined",
            f"{subject} mix {identifiability.names_of(estimate.design, unknown)} as no fitted rows do, so "
            "the answer rests on yields that the data did not determine.",
        ).warn()


def for_fitted_rows(design: Design, values: object, role: str) -> Array:
    """Read a number for each fitted row. Labelled ones may also cover the rows that the fit dropped."""
    roster = Roster(design.rows.index, screened=True)
    if isinstance(values, str):
        raise InputError(f"{role}: the fit keeps no other columns of its table. Give the values, not a name.")
    return roster.column(values, replace(TOTALS, name=role)).numbers(role)


def _fitted_rows(estimate: Estimate, inputs: Inputs) -> Cases:
    """Return the fitted rows, with any ``totals``, and with any parts that ``offered`` adds or withdraws."""
    design = estimate.design
    totals = None if inputs.totals is None else for_fitted_rows(design, inputs.totals, "totals")
    cases = replace(estimate.mean.fitted_cases(design.rows), totals=totals, measured=None)
    if inputs.offered is None:
        return cases
    flags = read_offered(inputs.offered, Roster(cases.index, screened=True), design.layout.response)
    return with_offers(cases, flags, design.layout.response.parts)


def _with_offers_checked(estimate: Estimate, cases: Cases) -> Cases:
    """Return the cases, after saying where the fit cannot tell how their parts on offer share the whole."""
    if (unknown := newly_linked(estimate.design, estimate.constraints.free, cases)).any():
        warn_of_unidentified(estimate, f"The prediction for {listing(cases.index[unknown], 5)}")
    if cases.offered is None or cases.offered.all():
        return cases
    layout = estimate.layout
    if layout.power < 0:
        raise InputError("offered: a fit with a negative power cannot give a part a share of zero.")
    if layout.several and not estimate.design.has_offers:
        Note(
            "undetermined",
            "What a withdrawn part's share does depends on the level of each predictor's B, which the data "
            "place only within a range.",
        ).warn()
    transition = estimate.transitions.mean(axis=0)
    gives = cases.x * transition.sum(axis=1) > 0
    stranded = gives & (cases.offered @ transition.T == 0)
    if (empty := (stranded == gives).all(axis=1)).any():
        raise InputError(
            f"offered: B sends nothing to the parts on offer in {listing(cases.index[empty], 5)}, so it "
            "cannot say how they would share the whole. Offer another part there."
        )
    if stranded.any():
        Note(
            "undetermined",
            f"B sends nothing from {identifiability.names_of(estimate.design, stranded.any(axis=0))} to the "
            f"parts on offer in {listing(cases.index[stranded.any(axis=1)], 5)}. There that share of x is "
            "left out, and the rest makes up the whole.",
        ).warn()
    return cases


def rows_to_predict(estimate: Estimate, inputs: Inputs, purpose: Purpose = Purpose.EACH) -> Cases:
    """Read new rows, and warn if the fit says little of them. Without any, return the fitted rows.

    Those keep what they had on offer, and stand for the whole composition, whatever was measured of it.
    """
    if inputs.x is None and inputs.data is None and (estimate.layout.has_x or not inputs.varies):
        if inputs.varies:
            raise InputError("vary_by and covariates describe new rows. Give those as x or data.")
        if inputs.sampled_x is not None:
            raise InputError("sampled_x: describes new rows. Give those as x or data.")
        return _with_offers_checked(estimate, _fitted_rows(estimate, inputs))
    cases = build_cases(inputs, estimate.to_match(purpose))
    if (unseen := _outside_the_data(estimate, estimate.as_in_gram(cases.x))).any():
        warn_of_unidentified(estimate, f"The prediction for {listing(cases.index[unseen], 5)}")
    _warn_of_unseen_mixtures(estimate, cases.x, "The new rows")
    return _with_offers_checked(estimate, cases)


def expected_table(estimate: Estimate, cases: Cases) -> pd.DataFrame:
    """Return the mean composition of each case, with labels."""
    return pd.DataFrame(estimate.expected(cases), cases.index.copy(), estimate.layout.column_index)


def _start_of_move(estimate: Estimate, gaining: int, losing: int, share: float) -> Array:
    """Return the average x, changed as little as it takes for the losing part to have that share."""
    x = estimate.design.moments.mean_x.copy()
    blocks = estimate.layout.block_of_row
    pair = x[gaining] + x[losing]
    if pair < share:
        x[blocks == blocks[gaining]] *= (1 - share) / (1 - pair)
    x[losing] = max(x[losing], share)
    x[gaining] = max(pair - x[losing], 0)
    return x


def check_share(by: float) -> None:
    """Refuse a contrast's ``by`` unless it is a share."""
    if abs(finite_number("by", by)) > 1:
        raise InputError(f"by: is a share, at most 1 in size; got {by!r}. Write 10 points as 0.1.")


def _moved_parts(estimate: Estimate, increase: Hashable, decrease: Hashable, by: float) -> tuple[int, int]:
    """Check a contrast's arguments, and return the rows of B of ``increase`` and ``decrease``."""
    layout = estimate.layout
    layout.require_x("A contrast between parts")
    up = layout.row(increase, "increase")
    down = layout.row(decrease, "decrease")
    if up == down or layout.block_of_row[up] != layout.block_of_row[down]:
        raise InputError("increase and decrease must be two different parts of one predictor.")
    check_share(by)
    direction = np.zeros((1, layout.shape[0]))
    direction[0, [up, down]] = 1, -1
    if _outside_the_data(estimate, direction).any():
        warn_of_unidentified(estimate, "This contrast")
    return up, down


def ends_of_move(estimate: Estimate, increase: Hashable, decrease: Hashable, by: float) -> Array:
    """Return x before and after a share ``by`` moves between two of its parts: (2, predictor parts)."""
    up, down = _moved_parts(estimate, increase, decrease, by)
    gaining, losing = (up, down) if by > 0 else (down, up)
    ends = np.tile(_start_of_move(estimate, gaining, losing, abs(by)), (2, 1))
    ends[1, [up, down]] += by, -by
    _warn_of_unseen_mixtures(estimate, ends, "The ends of this contrast")
    return ends


def moves_whole_rows(estimate: Estimate, part: Hashable) -> bool:
    """Return whether the part is a label, of which a row has all or none."""
    layout = estimate.layout
    if not layout.has_x or contrasts.names_levels(layout, part):
        return True
    return layout.predictors[layout.block_of_row[layout.row(part, "increase")]].category is not None


def contrast(
    estimate: Estimate,
    draws: Draws,
    increase: Hashable,
    decrease: Hashable,
    by: float | None,
    between: Sequence[Levels] | None = None,
) -> Array:
    """Return the change in y, (draws, parts), when a share ``by`` moves between two parts or levels of x.

    With yields, that depends on where the move starts. Without, it is a difference of two rows of C.
    """
    mean = estimate.mean
    transitions = estimate.transitions_in(draws)
    if between is not None or contrasts.names_levels(estimate.layout, increase):
        weights = contrasts.contrast_weights(estimate.layout, increase, decrease, between)
        by = 1.0 if by is None else by
        check_share(by)
        if _outside_the_data(estimate, weights[None]).any():
            warn_of_unidentified(estimate, "This contrast")
        return by * weights @ transitions
    by = USUAL_MOVE if by is None else by
    if not mean.has_yields or moves_whole_rows(estimate, increase):
        up, down = _moved_parts(estimate, increase, decrease, by)
        return by * (transitions[:, up] - transitions[:, down])
    before, after = (mean.common_shares(x, draws) for x in ends_of_move(estimate, increase, decrease, by))
    return ((after - before)[:, :, None] * transitions).sum(axis=1)


def _unnamed(layout: Layout) -> tuple[str, ...]:
    """Return the names that an array's columns would get as a predictor with the response's parts."""
    return tuple(f"x{k + 1}" for k in range(len(layout.response.parts)))


def _lag_names(layout: Layout) -> list[str]:
    count = len(layout.predictors)
    return [lag_name(k + 1) for k in range(count)] if layout.several else [layout.predictors[0].name]


def is_autoregressive(layout: Layout, by_position: bool = False) -> bool:
    """Return whether the predictors are lags of the response.

    ``by_position`` lets a predictor without names pass for the response's parts.
    """
    return {block.name for block in layout.predictors} == set(_lag_names(layout)) and all(
        set(block.parts) == set(layout.response.parts) or (by_position and block.parts == _unnamed(layout))
        for block in layout.predictors
    )


def lag_order(layout: Layout) -> Array:
    """Return the rows of C by lag, and within a lag in the order of the response: (lags, parts)."""
    layout.require_x("A step in time")
    response = layout.response.parts
    unnamed = _unnamed(layout)
    lags = _lag_names(layout)
    names = layout.predictor_names
    if not is_autoregressive(layout, by_position=True):
        raise InputError(
            "This needs an autoregressive fit: the predictor must have the response's own parts, and "
            "several predictors must be called lag1, lag2, ... bc.lagged builds such a design."
        )
    order = []
    for m in map(names.index, lags):
        parts = layout.predictors[m].parts
        within = range(len(parts)) if parts == unnamed else [parts.index(part) for part in response]
        order.append(np.flatnonzero(layout.block_of_row == m)[list(within)])
    return np.array(order)


def run_forward(
    layout: Layout, start: Array, steps: int, advance: Callable[[Array, int], Array]
) -> Iterator[Array]:
    """Yield the state, (draws, rows, parts), at each step, which then becomes the first lag.

    ``advance`` returns the next state from the predictors and the step's number, from 0.
    """
    order = lag_order(layout)
    x = start
    for step in range(steps):
        state = advance(x, step)
        yield state
        earlier = x
        x = np.empty((*state.shape[:-1], order.size))
        x[..., order[0]] = state
        x[..., order[1:]] = earlier[..., order[:-1]]


def _resting_point(chain: Array, growth: Array | float = 1.0) -> Array:
    """Return the composition that each matrix maps to ``growth`` times itself."""
    shifted = np.swapaxes(chain, 1, 2) - np.reshape(growth, (-1, 1, 1)) * np.eye(chain.shape[1])
    _, singular, vectors = np.linalg.svd(shifted)
    if (singular[:, -2] < _SINGULAR).any():
        raise InputError(
            "There is no single stationary composition: B has separate groups of parts that never "
            "exchange, so the long run depends on the start. Use forecast."
        )
    return close(np.abs(vectors[:, -1]))


def _stationary_states(mean: Mean, transitions: Array, draws: Draws) -> Array:
    """Return the composition that each draw's process maps to itself.

    With yields and one lag, it is the leading eigenvector of diag(r) B. With several, each lag's matrix is
    divided by its mean yield there, so the two are found by iterating.
    """
    layout = mean.layout
    if layout.power != 1:
        raise InputError("With a power the process is not linear. Use forecast with many steps instead.")
    order = lag_order(layout)
    if (logs := mean.common_log_yields(draws)) is None:
        return _resting_point(transitions[:, order].sum(axis=1))
    yields = np.exp(logs[:, order])
    state = np.full((len(transitions), order.shape[1]), 1 / order.shape[1])
    for _ in range(_MOST_ITERATIONS):
        relative = yields / (yields * state[:, None]).sum(axis=2, keepdims=True)
        chain = (relative[..., None] * transitions[:, order]).sum(axis=1)
        found = _resting_point(chain, np.abs(np.linalg.eigvals(chain)).max(axis=1))
        if len(order) == 1 or np.abs(found - state).max() < _SETTLED:
            return found
        state = (state + found) / 2
    raise InputError(
        "The lags' yields pull so far apart that no stationary composition was found. Use forecast."
    )


def stationary(estimate: Estimate, draws: Draws) -> Array:
    """Return the stationary composition, (draws, parts), and warn if it lies outside the data."""
    layout = estimate.layout
    values = _stationary_states(estimate.mean, estimate.transitions_in(draws), draws)
    state = np.empty((1, layout.shape[0]))
    state[0, lag_order(layout)] = values.mean(axis=0)
    if _outside_the_data(estimate, estimate.as_in_gram(state)).any():
        warn_of_unidentified(estimate, "The stationary composition")
    return values
