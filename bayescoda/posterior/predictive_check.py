"""The posterior predictive check: do the residuals look like those of data drawn from the fit?

Its four statistics are the ways in which a wrong likelihood spoils the intervals of B. The robust
likelihood assumes only a linear mean, so that is all that its check asks.
"""

from collections.abc import Mapping

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.data.weighting import some_rows
from bayescoda.inference.diagnostics import MISFIT_LEVEL
from bayescoda.mean import Draws
from bayescoda.model.problem import Problem
from bayescoda.point.yields.gain import describe_gain
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array

#: What it means if each statistic fails.
MEANINGS = {
    "spread": "some parts scatter more or less than the likelihood allows",
    "spread_by_predictor": "the scatter changes with the predictor in a way that the likelihood does not",
    "outliers": "some rows lie too far out",
    "mean": "the residuals follow a trend or sit off centre",
    "curvature": "the mean of y is not linear in x",
}
_REPLICATES = 250
# These bound the time that a check takes.
_CELLS = 6000  # of y, in the rows that are replicated
_FEWEST_ROWS = 100
_CURVATURE_ROWS = 5000
_CURVATURE_DRAWS = 50
_CURVED_PARTS = 20  # of x: those that vary most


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


def _curvature_pvalue(problem: Problem, draws: Draws, rng: np.random.Generator) -> float:
    """Test whether the residuals follow squares and cubes of the parts of x, by flipping their signs."""
    design = some_rows(problem.design, _CURVATURE_ROWS, rng)
    x = design.rows.x
    groups = design.rows.groups
    draws = thin(draws, _CURVATURE_DRAWS)
    fitted = problem.means(draws, design.rows.cases).mean(axis=0)
    shares = problem.mean.own_shares(x, draws, design.rows.cases)  # with yields, the mean is linear in these
    x = shares.reshape(-1, *x.shape).mean(axis=0)
    basis, singular, _ = np.linalg.svd(x, full_matrices=False)
    basis = basis[:, singular > 1e-9 * singular[0]]
    centred = (x - x.mean(axis=0))[:, np.argsort(-x.var(axis=0))[:_CURVED_PARTS]]

    def without_trend(values: Array) -> Array:
        return values - basis @ (basis.T @ values)

    curves = without_trend(np.c_[centred**2, centred**3])
    residuals = without_trend(design.target - fitted)
    curves = curves[:, np.abs(curves).max(axis=0) > 1e-7]  # labels have no curve
    terms = (curves[:, :, None] * residuals[:, None]).reshape(len(x), -1)
    if not terms.size:
        return 1.0
    if groups is not None:
        terms = np.array([np.bincount(groups, each) for each in terms.T]).T
    terms /= np.linalg.norm(terms, axis=0) + 1e-300
    flipped = np.abs(rng.choice([-1.0, 1.0], (_REPLICATES, len(terms))) @ terms).max(axis=1)
    observed = np.abs(terms.sum(axis=0)).max()
    return float((1 + (flipped >= observed - 1e-9).sum()) / (1 + _REPLICATES))


def predictive_check(problem: Problem, draws: Draws, seed: int) -> dict[str, float]:
    """Return a posterior predictive p-value for each statistic, or none if no rows were kept."""
    problem = problem.on_rows(problem.design.at_hand)
    if problem.design.held is None:
        return {}
    rng = np.random.default_rng(seed)
    design = problem.design
    if not problem.likelihood.has_density:
        return {"curvature": _curvature_pvalue(problem, thin(draws, _REPLICATES), rng)}
    design = some_rows(design, max(_CELLS // design.layout.shape[1], _FEWEST_ROWS), rng)
    chosen = thin(draws, _REPLICATES)
    x = design.rows.x
    totals = design.rows.totals
    mean = problem.means(chosen, design.rows.cases)
    variance = np.maximum(problem.likelihood.variance(mean, chosen, totals), 1e-12)
    observed = _statistics(design.target - mean, variance, x)
    replicated = _statistics(problem.likelihood.simulate(rng, mean, chosen, totals) - mean, variance, x)
    return {name: _pvalue(observed[name], replicated[name], name != "outliers") for name in observed}


def _describe_curve(problem: Problem) -> str:
    """Say what it means that the mean of y bends in a way that this fit does not."""
    if problem.mean.depends_on_x:
        return (
            "The check finds a curve in the mean of y that the smooth surface does not follow. Do not "
            "carry the fit to other values of x."
        )
    remedy = "To predict, smooth='x' (--smooth x) follows the curve."
    if problem.mean.has_yields:
        return (
            "The check finds a curve in the mean of y that the yields do not explain. B and the yields "
            f"are then those that fit these rows best. Do not carry them to other values of x. {remedy}"
        )
    if problem.yield_gain is not None:
        return describe_gain(problem.design, problem.yield_gain)
    return (
        f"The check finds that {MEANINGS['curvature']}. B is then the linear map that fits these rows best, "
        f"and its intervals are for that. Do not carry it to other values of x. {remedy}"
    )


def misfit_note(problem: Problem, pvalues: Mapping[str, float]) -> Note | None:
    """Say what the check found and what to do about it, if any of its p-values is too small."""
    failed = [MEANINGS[name] for name, pvalue in pvalues.items() if pvalue < MISFIT_LEVEL]
    if not failed:
        return None
    if not problem.likelihood.has_density:
        return Note("mean_misfit", _describe_curve(problem))
    remedy = "Use likelihood='robust'" if problem.choice else "Use likelihood='auto' (--likelihood auto)"
    return Note(
        "likelihood_misfit",
        f"The posterior predictive check finds that the {problem.likelihood.title} likelihood does not "
        f"describe these data: {'; '.join(failed)}. The intervals may be too narrow or off centre. "
        f"{remedy}, whose intervals do not rest on it.",
    )
