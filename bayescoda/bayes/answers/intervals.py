"""Intervals for new observations, one step ahead or several."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.aliases import Seed
from bayescoda.arguments import probability, whole_number
from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.bayes.posterior import predictive
from bayescoda.bayes.posterior.record import Posterior
from bayescoda.data.context import Cases
from bayescoda.data.inputs import Inputs
from bayescoda.errors import DataWarning, warn
from bayescoda.point import dynamics
from bayescoda.point.prediction import expected_table, rows_to_predict
from bayescoda.simplex.arrays import Array, interval

_PATHS = 4000
_UNEVEN = 4  # totals that differ by this factor have intervals that differ by two


def bounds(
    posterior: Posterior, cases: Cases, totals: Array, ci_prob: float, random_seed: Seed = None
) -> tuple[Array, Array]:
    ci_prob, rng = probability("ci_prob", ci_prob), posterior.generator(random_seed)
    ends = [
        interval(predictive.observe(posterior.problem, rng, mean, draws, totals[rows]), ci_prob)
        for rows, draws, mean in posterior.by_rows(cases)
    ]
    return np.vstack([lower for lower, _ in ends]), np.vstack([upper for _, upper in ends])


def _with_own_totals(posterior: Posterior, cases: Cases) -> Cases:
    """In a panel of counts, a unit is taken to count as many as it did last time."""
    design = posterior.design
    if cases.totals is not None or cases.sums is None or not posterior.problem.likelihood.uses_totals(design):
        return cases
    rows = design.at_hand.rows
    if not dynamics.is_autoregressive(posterior.layout) or rows.totals.max() == 1:
        return cases
    if np.allclose(cases.sums, np.rint(cases.sums), rtol=0, atol=1e-6) and not _are_shares(
        cases.sums, rows.totals
    ):
        return replace(cases, totals=np.rint(cases.sums))
    if rows.totals.max() > _UNEVEN * rows.totals.min():
        warn(
            "x holds shares, so every unit gets the intervals of the median total, "
            f"{design.typical_total:,.0f}. Give its counts, or totals.",
            DataWarning,
        )
    return cases


def _are_shares(sums: Array, fitted: Array) -> bool:
    """Whole percentages look like counts, but not like those of a panel that has no such totals."""
    return bool(
        np.allclose(sums, 1)
        or (np.allclose(sums, 100, atol=2) and not np.isclose(fitted, 100, rtol=0.3).any())
    )


def predict_with_bounds(
    posterior: Posterior, inputs: Inputs, ci_prob: float, random_seed: Seed = None
) -> pd.DataFrame:
    """The parts under ``"mean"``, ``"lower"`` and ``"upper"``."""
    cases = rows_to_predict(posterior, inputs)
    index, fitted_rows = cases.index.copy(), inputs.x is None and inputs.data is None
    cases = cases if fitted_rows else _with_own_totals(posterior, cases)
    ends = bounds(
        posterior, cases, predictive.totals_of(posterior.problem, cases, fitted_rows), ci_prob, random_seed
    )
    lower, upper = (pd.DataFrame(end, index, posterior.layout.column_index) for end in ends)
    tables = {"mean": expected_table(posterior, cases), "lower": lower, "upper": upper}
    return pd.concat(tables, axis=1, names=["bound"])


def _paths(
    posterior: Posterior, start: Cases, totals: Array, steps: int, ci_prob: float, rng: np.random.Generator
) -> Array:
    """For each step and row, the parts' means and then the two ends of their intervals."""
    problem, layout, context = posterior.problem, posterior.layout, posterior.context

    def mean_after(x: Array, step: int) -> tuple[Array, Draws]:
        cases = context.ahead(start, step) if context is not None and step else start
        cases = replace(cases, x=x) if context is None else context.with_x(cases, x)
        draws = posterior.draws_for(cases, _PATHS)
        return problem.means(draws, cases), draws

    def expect(x: Array, step: int) -> Array:
        return layout.to_shares(mean_after(x, step)[0])

    def observe(x: Array, step: int) -> Array:
        mean, draws = mean_after(x, step)
        return predictive.observe(problem, rng, mean, draws, totals)

    means, paths = (dynamics.run_forward(layout, start.x, steps, advance) for advance in (expect, observe))
    pairs = zip(means, paths, strict=True)
    return np.array([np.hstack([mean.mean(axis=0), *interval(path, ci_prob)]) for mean, path in pairs])


def forecast(
    posterior: Posterior, inputs: Inputs, steps: int, ci_prob: float, random_seed: Seed
) -> pd.DataFrame:
    problem, context, rng = posterior.problem, posterior.context, posterior.generator(random_seed)
    steps, ci_prob = whole_number("steps", steps), probability("ci_prob", ci_prob)
    start, count = rows_to_predict(posterior, inputs), min(len(posterior.transitions), _PATHS)
    limits.check_drawn("The forecast", 5 * start.x.size * count, "Forecast fewer units at a time.")
    totals = predictive.totals_of(problem, _with_own_totals(posterior, start))
    if context is not None and steps > 1:
        context.doubt(replace(context.ahead(start, steps - 1), unseen=()))
    size = predictive.rows_at_a_time(problem, count, start) if len(start.unseen) > 1 else len(totals)
    pieces = posterior.in_pieces(start, size)
    values = np.hstack(
        [_paths(posterior, piece, totals[rows], steps, ci_prob, rng) for rows, piece in pieces]
    )
    columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], posterior.layout.column_index])
    frames = {step: pd.DataFrame(each, start.index, columns) for step, each in enumerate(values, 1)}
    return pd.concat(frames, names=["step"])
