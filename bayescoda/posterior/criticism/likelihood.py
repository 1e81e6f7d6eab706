"""The posterior predictive check: do the residuals look like those of data drawn from the fit?

Its four statistics are the ways in which a wrong likelihood spoils the intervals of B.
"""

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.data.weighting import some_rows
from bayescoda.inference.diagnostics import MISFIT_LEVEL
from bayescoda.mean import Draws
from bayescoda.model.problem import Problem
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array, close_over

#: What it means if each statistic fails.
MEANINGS = {
    "spread": "some parts scatter more or less than the likelihood allows",
    "spread_by_predictor": "the scatter changes with the predictor in a way that the likelihood does not",
    "outliers": "some rows lie too far out",
    "mean": "the residuals follow a trend or sit off centre",
}
_REPLICATES = 250
# These bound the time that a check takes.
_CELLS = 6000  # of y, in the rows that are replicated
_FEWEST_ROWS = 100


def _statistics(residuals: Array, variance: Array, x: Array) -> dict[str, Array]:
    """Return each statistic's values for each draw, from (draws, rows, parts) residuals and variances."""
    squares = residuals**2
    centred = x - x.mean(axis=0)
    leverage = (centred**2).T
    trend = np.c_[np.ones(len(x)), centred].T
    distance = squares.sum(axis=2) / variance.sum(axis=2)
    return {
        "spread": np.sqrt(squares.sum(axis=1) / variance.sum(axis=1)),
        "spread_by_predictor": np.sqrt((leverage @ squares) / (leverage @ variance + 1e-300)),
        "outliers": np.log((distance**2).mean(axis=1) / (distance.mean(axis=1) ** 2 + 1e-300) + 1e-300),
        "mean": (trend @ residuals) / np.sqrt(trend**2 @ variance + 1e-300),
    }


def _pvalue(observed: Array, replicated: Array, two_sided: bool) -> float:
    """Return how often a replicate's most extreme entry is as extreme as the data's."""
    observed = observed.reshape(len(observed), -1)
    replicated = replicated.reshape(len(observed), -1)
    centre = replicated.mean(axis=0)
    scale = replicated.std(axis=0) + 1e-9
    ours = (observed - centre) / scale
    theirs = (replicated - centre) / scale
    if two_sided:
        ours = np.abs(ours)
        theirs = np.abs(theirs)
    return float((1 + (theirs.max(axis=1) >= ours.max(axis=1)).sum()) / (1 + len(observed)))


def as_recorded(problem: Problem, design: Design, values: Array) -> Array:
    """Return simulated values of these rows' y as they would be recorded: zero under any detection limit."""
    if (log_limit := problem.likelihood.log_limit(design)) is None:
        return values
    return close_over(values, values >= np.exp(log_limit))


def predictive_check(problem: Problem, draws: Draws, seed: int) -> dict[str, float]:
    """Return a posterior predictive p-value for each statistic, or none if no rows were kept."""
    problem = problem.on_rows(problem.design.at_hand)
    if problem.design.held is None:
        return {}
    rng = np.random.default_rng(seed)
    design = problem.design
    design = some_rows(design, max(_CELLS // design.layout.shape[1], _FEWEST_ROWS), rng)
    chosen = thin(draws, _REPLICATES)
    x = design.rows.x
    totals = design.rows.totals
    mean = problem.means(chosen, design.rows.cases)
    variance = np.maximum(problem.likelihood.variance(mean, chosen, totals), 1e-12)
    observed = _statistics(design.target - mean, variance, x)
    simulated = as_recorded(problem, design, problem.likelihood.simulate(rng, mean, chosen, totals))
    replicated = _statistics(simulated - mean, variance, x)
    return {name: _pvalue(observed[name], replicated[name], name != "outliers") for name in observed}


def check(fitted: FittedRows) -> Finding:
    """Run the predictive check, and say what to do if it fails."""
    problem = fitted.problem
    pvalues = predictive_check(problem, fitted.posterior.draws, fitted.posterior.run.settings.random_seed)
    failed = [MEANINGS[name] for name, pvalue in pvalues.items() if pvalue < MISFIT_LEVEL]
    if not failed:
        return Finding(pvalues=pvalues)
    remedy = "Use likelihood='robust'" if problem.choice else "Use likelihood='auto' (--likelihood auto)"
    note = Note(
        "likelihood_misfit",
        f"The posterior predictive check finds that the {problem.likelihood.title} likelihood does not "
        f"describe these data: {'; '.join(failed)}. The intervals may be too narrow or off centre. "
        f"{remedy}, whose intervals do not rest on it.",
    )
    return Finding([note], pvalues)
