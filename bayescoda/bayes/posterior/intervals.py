"""Intervals for new observations, one step ahead or several."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.aliases import Seed
from bayescoda.arguments import probability, whole_number
from bayescoda.bayes.posterior import predictive
from bayescoda.bayes.posterior.record import Posterior
from bayescoda.data.inputs import Inputs
from bayescoda.point import dynamics
from bayescoda.point.prediction import expected_table, rows_to_predict
from bayescoda.simplex.arrays import Array, interval


def bounds(
    posterior: Posterior, x: Array, totals: Array, ci_prob: float, random_seed: Seed = None
) -> tuple[Array, Array]:
    ci_prob, rng = probability("ci_prob", ci_prob), posterior.generator(random_seed)
    return predictive.predictive_interval(posterior.problem, posterior.draws, x, totals, ci_prob, rng)


def predict_with_bounds(
    posterior: Posterior, inputs: Inputs, ci_prob: float, totals: Any, random_seed: Seed = None
) -> pd.DataFrame:
    """The parts under ``"mean"``, ``"lower"`` and ``"upper"``."""
    x, index = rows_to_predict(posterior, inputs)
    totals = predictive.read_totals(
        posterior.problem, totals, len(x), inputs.x is None and inputs.data is None
    )
    ends = bounds(posterior, x, totals, ci_prob, random_seed)
    lower, upper = (pd.DataFrame(end, index, posterior.layout.column_index) for end in ends)
    tables = {"mean": expected_table(posterior, x, index), "lower": lower, "upper": upper}
    return pd.concat(tables, axis=1, names=["bound"])


def forecast(
    posterior: Posterior, inputs: Inputs, steps: int, ci_prob: float, totals: Any, random_seed: Seed
) -> pd.DataFrame:
    start, index = rows_to_predict(posterior, inputs)
    problem, layout, rng = posterior.problem, posterior.layout, posterior.generator(random_seed)
    steps, ci_prob = whole_number("steps", steps), probability("ci_prob", ci_prob)
    draws = predictive.thin(posterior.draws, 4000)
    limits.check_drawn("The forecast", 5 * start.size * len(draws["B"]), "Forecast fewer units at a time.")
    totals = predictive.read_totals(problem, totals, len(start), False)
    transitions = problem.transitions(draws)

    def observe(mean: Array) -> Array:
        return predictive.observe(problem, rng, mean, draws, totals)

    means = dynamics.run_forward(layout, transitions, start, steps, layout.to_shares)
    paths = dynamics.run_forward(layout, transitions, start, steps, observe)
    columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], layout.column_index])
    frames = {
        step: pd.DataFrame(np.hstack([mean.mean(axis=0), *interval(path, ci_prob)]), index, columns)
        for step, (mean, path) in enumerate(zip(means, paths, strict=True), 1)
    }
    return pd.concat(frames, names=["step"])
