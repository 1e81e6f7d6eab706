"""How well a posterior, SCLS and the mean of y each predict a row that they did not see.

The error is squared, because the true mean minimises that however noisy y is. The JSD would reward a
prediction that is bolder than the true mean.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayescoda.core.errors import InputError, count_of, quote
from bayescoda.core.notes import Note
from bayescoda.data.dependence import count_groups, effective_groups
from bayescoda.data.design import Design
from bayescoda.evaluation.leave_one_out import EXACT_ROWS, FOLDS, Losses, loo_jsd
from bayescoda.mean.partial import exposures
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close_over

#: How the posterior's error stands to a rival's.
Outcome = Literal["better", "worse", "slight", "unclear", "unknown"]

_FEWEST_ROWS = 5
SLIGHT = 0.01  # of the rival's error. Folds, or the draws' own noise, can make a difference this small.


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The errors in a table, and what may be concluded from them."""

    table: pd.DataFrame  # see ``VersusScls.held_out``
    against_scls: Outcome
    against_mean: Outcome
    notes: list[Note]


def _mean_of_others(design: Design) -> Array:
    """Return, for each row, the weighted mean of y without one of its observations, over its own parts."""
    rows = design.rows
    lost = design.weight_of_one[:, None]
    exposed = exposures(design, rows.y)
    amounts = (rows.row_weights @ rows.y - lost * rows.y).clip(0)
    of_others = np.maximum(rows.row_weights @ exposed - lost * exposed, 1e-12 * lost)
    return close_over(amounts / of_others, rows.cases.observable)


def _is_series(design: Design) -> bool:
    return design.dependence is not None and design.dependence.series


def _standard_error(design: Design, values: Array) -> float:
    """Return that of the mean of one value a row: the larger of the rows' own and of any groups'."""
    if _is_series(design):
        return np.nan
    by_row = design.standard_error(values)
    groups = design.rows.groups
    return by_row if groups is None else max(by_row, design.standard_error(values, groups))


def _is_clear(design: Design, gains: Array) -> bool:
    """Whether the mean gain's 95% interval, by Student's t over the rows or groups, leaves out zero."""
    weights = design.rows.row_weights
    units = effective_groups(design) or weights.sum() ** 2 / (weights @ design.weight_of_one)
    return bool(abs(design.mean(gains)) > stdtrit(max(units - 1, 1), 0.975) * _standard_error(design, gains))


def _outcome(design: Design, ours: Array, theirs: Array, losses: Losses) -> Outcome:
    """Judge the posterior's errors against a rival's. ``losses`` says in which rows they may be too low."""
    if _is_series(design) or not losses.is_reliable:
        return "unknown"
    gains = theirs - ours
    gain = design.mean(gains)
    if not _is_clear(design, gains):
        return "unclear"
    if abs(gain) < SLIGHT * design.mean(theirs):
        return "slight"
    if gain < 0:
        return "worse"
    sure_gains = np.where(losses.unreliable, np.minimum(gains, 0), gains)
    return "better" if design.mean(sure_gains) > 0 and _is_clear(design, sure_gains) else "unknown"


def _notes(fit: Posterior) -> list[Note]:
    """Say how the rows were left out, where that bears on the comparison."""
    design = fit.design
    texts = []
    if design.n_rows > EXACT_ROWS:
        texts.append(f"SCLS was refitted on {FOLDS} folds, and not without each single row.")
    if _is_series(design):
        texts.append(
            "The rows are one time series, so the differences have no standard error. To score forecasts, "
            "give time to bc.cross_validate."
        )
    elif design.dependence is not None and (count := count_groups(design)):
        texts.append(
            f"The standard errors allow for the {count_of(count, 'group')} of "
            f"{quote(design.dependence.name)}, but each row is predicted with the rest of its group in the "
            "fit. To score new groups or later times, use bc.cross_validate."
        )
    if fit.problem.varies:
        texts.append("Only the Bayesian fit uses what B varies with, so any gain may come from that alone.")
    return [Note("scores", text) for text in texts]


def compare_errors(fit: Posterior) -> HeldOut:
    """Return the three held-out errors, or raise an InputError that says why there are none."""
    if fit.run.changed:
        raise InputError("The PyMC model was changed, so its draws cannot be reweighted to leave a row out.")
    design = fit.design
    y = design.rows.y
    if design.n_rows < 2 or design.n_observations < _FEWEST_ROWS:
        raise InputError(f"Leaving a row out needs at least {_FEWEST_ROWS} rows.")
    losses = loo_jsd(fit)
    predictions = {"bayes": losses.shares, "scls": loo_jsd(fit.point).shares, "mean": _mean_of_others(design)}
    errors = {name: ((y - shares) ** 2).sum(axis=1) for name, shares in predictions.items()}
    ours = errors["bayes"]
    rows = {
        name: [design.mean(theirs), design.mean(theirs - ours), _standard_error(design, theirs - ours)]
        for name, theirs in errors.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["error", "difference", "difference_se"])
    doubt = losses.reliability_note("the Bayesian fit")
    return HeldOut(
        table.rename_axis("fit"),
        _outcome(design, ours, errors["scls"], losses),
        _outcome(design, ours, errors["mean"], losses),
        [*_notes(fit), *([doubt] if doubt else [])],
    )
