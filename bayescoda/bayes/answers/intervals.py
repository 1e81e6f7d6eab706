"""Intervals for new observations, one step ahead or several."""

from dataclasses import replace
from typing import Any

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
from bayescoda.point import dynamics
from bayescoda.point.prediction import expected_table, rows_to_predict
from bayescoda.simplex.arrays import Array, interval


def bounds(
    posterior: Posterior, cases: Cases, totals: Array, ci_prob: float, random_seed: Seed = None
) -> tuple[Array, Array]:
    ci_prob, rng = probability("ci_prob", ci_prob), posterior.generator(random_seed)
    return predictive.predictive_interval(
        posterior.problem, posterior.draws_for(cases), cases, totals, ci_prob, rng
    )


def predict_with_bounds(
    posterior: Posterior, inputs: Inputs, ci_prob: float, totals: Any, random_seed: Seed = None
) -> pd.DataFrame:
    """The parts under ``"mean"``, ``"lower"`` and ``"upper"``."""
    cases = rows_to_predict(posterior, inputs)
    index = cases.index.copy()
    totals = predictive.read_totals(
        posterior.problem, totals, len(index), inputs.x is None and inputs.data is None
    )
    ends = bounds(posterior, cases, totals, ci_prob, random_seed)
    lower, upper = (pd.DataFrame(end, index, posterior.layout.column_index) for end in ends)
    tables = {"mean": expected_table(posterior, cases), "lower": lower, "upper": upper}
    return pd.concat(tables, axis=1, names=["bound"])


def forecast(
    posterior: Posterior, inputs: Inputs, steps: int, ci_prob: float, totals: Any, random_seed: Seed
) -> pd.DataFrame:
    problem, layout, rng = posterior.problem, posterior.layout, posterior.generator(random_seed)
    steps, ci_prob = whole_number("steps", steps), probability("ci_prob", ci_prob)
    start, context = rows_to_predict(posterior, inputs), posterior.context
    index, count = start.index, min(len(posterior.transitions), 4000)
    limits.check_drawn("The forecast", 5 * start.x.size * count, "Forecast fewer units at a time.")
    totals = predictive.read_totals(problem, totals, len(index), False)

    def at(step: int) -> Cases:
        return context.ahead(start, step) if context is not None and step else start

    def mean_after(x: Array, step: int) -> tuple[Array, Draws]:
        cases = replace(at(step), x=x)
        draws = predictive.thin(posterior.draws_for(cases), count)
        return problem.means(draws, cases), draws

    def observe(x: Array, step: int) -> Array:
        mean, draws = mean_after(x, step)
        return predictive.observe(problem, rng, mean, draws, totals)

    if context is not None and steps > 1:
        context.doubt(replace(at(steps - 1), unseen=()))
    means = dynamics.run_forward(
        layout, start.x, steps, lambda x, step: layout.to_shares(mean_after(x, step)[0])
    )
    paths = dynamics.run_forward(layout, start.x, steps, observe)
    columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], layout.column_index])
    frames = {
        step: pd.DataFrame(np.hstack([mean.mean(axis=0), *interval(path, ci_prob)]), index, columns)
        for step, (mean, path) in enumerate(zip(means, paths, strict=True), 1)
    }
    return pd.concat(frames, names=["step"])
