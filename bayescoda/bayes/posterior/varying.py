"""What a B that varies is at a group or a value, and how much it varies."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number
from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.model.varying import variation
from bayescoda.bayes.model.yields.prior import LIMIT, TILT_LIMIT, log_yields
from bayescoda.bayes.posterior.predictive import thin
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.context import Cases, Context, Variables
from bayescoda.errors import InputError, listing, quote
from bayescoda.files.times import YEAR
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array


def context_of(problem: Problem) -> Context:
    if problem.design.context is None:
        raise InputError("This fit has one B. To let it vary, give vary_by= or covariates= when fitting.")
    return problem.design.context


def at_place(problem: Problem, draws: Draws, at: Mapping[str, Any], seed: int) -> dict[str, Array]:
    """B, and any estimated yields."""
    context = context_of(problem)
    if not isinstance(at, Mapping | pd.Series) or any(np.ndim(at[name]) for name in dict(at)):
        raise InputError("at: give one label or value for each name, as in {'state': 'Iowa', 'year': 2000}.")
    cases = cases_at(context, dict(at), problem.design.reading.recipe.time_format)
    context.doubt(cases)
    draws = problem.with_unseen(draws, cases, seed)
    found = {"B": problem.own_b(draws["B"], draws, cases)[:, 0]}
    return found | ({"yields": np.exp(log_yields(draws, cases)[:, 0])} if problem.estimates_yields else {})


def effect(problem: Problem, draws: Draws, name: Any, by: float | timedelta | None) -> Array:
    """B's slope in a covariate at its mean or, with ``by``, its change over a step centred there."""
    context = context_of(problem)
    q = context.covariate(name)
    covariate, b = context.covariates[q], draws["B"]
    if by is None:
        slope = draws["tilt"][:, q].reshape(len(b), -1, b.shape[2]) / covariate.sd
        return b * (slope - (b * slope).sum(axis=2, keepdims=True))
    if isinstance(by, timedelta | np.timedelta64) and covariate.clock and covariate.clock.counts_years:
        by = float(pd.Timedelta(by) / YEAR)
    ends = cases_at(
        context, {covariate.name: covariate.mean + finite_number("by", by) * np.array([-0.5, 0.5])}
    )
    context.doubt(ends)
    return np.diff(problem.own_b(b, draws, ends), axis=1)[:, 0]


def variation_table(problem: Problem, draws: Draws) -> pd.DataFrame:
    """For each source, the share of the average predictor that it sends elsewhere than B does."""
    context, draws = context_of(problem), thin(draws, 400)
    x, mixture, found = problem.design.moments.mean_x, problem.transitions(draws).sum(axis=2), []

    def flows(case: Cases) -> Array:
        shares = np.reshape(problem.own_shares(x, draws, case), (-1, len(x)))
        return (shares * mixture)[:, :, None] * problem.own_b(draws["B"], draws, case)[:, 0]

    nowhere = Variables(pd.DataFrame(index=[0]), pd.DataFrame(index=[0]))
    usual = flows(context.place(x[None], nowhere.labels.index, nowhere))
    places: list[Any] = [[each.mean - each.sd, each.mean + each.sd] for each in context.covariates]
    for name, values in zip(context.sources, places + [each.levels for each in context.factors], strict=True):
        cases, moved = cases_at(context, {name: values}), np.zeros(len(mixture))
        for k in range(len(values)):
            moved += np.abs(flows(cases.take([k])) - usual).sum(axis=(1, 2)) / 2
        found.append(moved / len(values))
    table = describe_draws(np.transpose(found), pd.Index(context.sources, name="source"), 0.95)
    # Without a real effect the scales reach down to zero, and so does the lower end.
    return table.assign(clear=table["lower"] > table["upper"] / 4)


def describe_variation(problem: Problem, table: pd.DataFrame, scales: Array) -> list[str]:
    context = context_of(problem)
    where = ["a typical group"] * bool(context.factors) + ["the covariates' means"] * bool(context.covariates)
    notes = [f"B varies. coef is the common B, for {' at '.join(where)}; coef_at gives any other."]
    if problem.only_yields_vary:
        notes[0] = (
            "The yields vary, and yields_at gives them. B is held the same in all rows, since it sends "
            "nearly all of each part to one place."
        )
    elif problem.estimates_yields:
        notes[0] += " The yields vary too, and yields_at gives them."
    varies = "the yields vary" if problem.only_yields_vary else "B varies"
    for k, (name, row) in enumerate(table.iterrows()):
        what = f"one sd of {quote(name)}" if k < len(context.covariates) else f"the average {quote(name)}"
        if row["clear"]:
            ends = f"{row['lower']:.1%} to {row['upper']:.1%}"
            notes.append(
                f"Against it, {what} sends {row['mean']:.1%} of the whole elsewhere (95% interval {ends})."
            )
        else:
            notes.append(
                f"The data cannot tell whether {varies} with {quote(name)}: {what} sends at most "
                f"{row['upper']:.1%} of the whole elsewhere."
            )
    limits = np.array([TILT_LIMIT, LIMIT]) if problem.estimates_yields else variation.SCALE_LIMITS
    if (pressed := (scales.mean(axis=0) > 0.9 * limits).any(axis=1)).any():
        what = "B or the yields" if problem.estimates_yields else "Single cells"
        notes.append(
            f"{what} vary with {listing(np.array(context.sources)[pressed])} more than the prior "
            "allows, so where the data are thin their intervals are too narrow."
        )
    return notes
