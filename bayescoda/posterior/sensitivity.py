"""How the posterior of B would change if the prior, or the likelihood, were raised to a power.

This is power-scaling (Kallioinen, Paananen, Buerkner and Vehtari, 2024), and it needs no refit. A power p
weights each draw by that density to the p - 1. So the slope of a posterior mean in p, at 1, is its covariance
with the log density.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import rel_entr, softmax

from bayescoda.core.errors import InputError
from bayescoda.mean import Draws
from bayescoda.model.likelihoods.base import TINY
from bayescoda.model.problem import Problem
from bayescoda.posterior import predictive
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_POWER = 1.01  # it and its inverse give the gradient, as in ArviZ
_MOST_VALUES = 200_000_000  # draws times rows times parts, which take some seconds; past this, fewer draws
_FEWEST_THINNED = 400  # draws


def _distance(values: Array, weights: Array) -> float:
    """Return the cumulative Jensen-Shannon distance between sorted draws and the same draws, weighted."""
    widths = np.diff(values)
    plain = np.arange(1, len(values)) / len(values)
    weighted = np.cumsum(weights)[:-1]
    middle = (plain + weighted) / 2
    divergence = widths @ (rel_entr(plain, middle) + rel_entr(weighted, middle)) / np.log(2)
    return float(np.sqrt(max(divergence, 0) / (2 * widths @ middle + TINY)))


def _gradients(cells: Array, log_density: Array) -> Array:
    """Return, for each column of draws, the gradient of that distance in log2 of the density's power."""
    weightings = [softmax((power - 1) * log_density) for power in (1 / _POWER, _POWER)]
    distances = np.zeros(cells.shape[1])
    for k, values in enumerate(cells.T):
        order = np.argsort(values)
        for weights in weightings:
            from_below = _distance(values[order], weights[order])
            from_above = _distance(-values[order[::-1]], weights[order[::-1]])
            distances[k] += max(from_below, from_above)
    return distances / (2 * np.log2(_POWER))


def _shifts(cells: Array, log_density: Array) -> Array:
    """Return the slope of each column's mean, in its sds, in log2 of the density's power."""
    covariances = (log_density - log_density.mean()) @ (cells - cells.mean(axis=0)) / len(cells)
    return np.log(2) * covariances / (cells.std(axis=0) + TINY)


def _concentration_term(problem: Problem, draws: Draws) -> Array:
    """Return the log density, (draws,), whose power multiplies every concentration of B's prior.

    A learned concentration is to be held while it is multiplied, so what it explains of that is taken out.
    """
    term = (problem.prior_in(draws) * np.log(draws["B"] + TINY)).sum(axis=(1, 2))
    if not problem.learned:
        return term
    learned = draws["concentration"]
    curve = np.c_[np.ones(len(learned)), learned, np.log(learned)]
    return term - curve @ np.linalg.lstsq(curve, term, rcond=None)[0]


def _draws_for_likelihood(posterior: "Posterior") -> Draws:
    """Return as many draws as the likelihood of all the rows can be computed for, or refuse."""
    design = posterior.design
    most = _MOST_VALUES // (design.n_rows * design.layout.shape[1])
    if most < _FEWEST_THINNED:
        raise InputError(
            f"{design.n_rows:,} rows are too many for prior_sensitivity, which reads every row in every "
            "draw. Fit again with another prior, and compare the two."
        )
    return predictive.thin(posterior.draws, most)


def _cells(draws: Draws) -> Array:
    """Return the draws of B with a column for each cell."""
    return draws["B"].reshape(len(draws["B"]), -1)


def table(posterior: "Posterior") -> pd.DataFrame:
    """Return the sensitivity of each cell of B. A cell that the constraints fix has zeros.

    ``prior`` and ``likelihood`` are the gradients of ArviZ's ``psense``. The prior is that of all the
    top-level parameters, so a hierarchical one is scaled through the prior of its concentration or its scale.

    Each ``_shift`` is the slope of the cell's mean, in posterior sds, for a doubling: of the prior's power,
    of the likelihood's, or of every concentration in B's prior. A flat prior is the same at any power, so
    only the last shows how it pulls.
    """
    if posterior.run.changed:
        raise InputError(
            "The PyMC model was changed, so prior_sensitivity does not know its prior or its likelihood. "
            "Sample it again with another prior, and compare the two."
        )
    problem = posterior.problem
    draws = posterior.draws
    thinned = _draws_for_likelihood(posterior)
    log_likelihood = predictive.total_log_likelihood(problem, thinned)
    by_name = problem.log_prior(draws)
    log_prior = np.sum([by_name[name] for name in problem.top_level_priors], axis=0)
    cells = _cells(draws)
    columns = {
        "prior": _gradients(cells, log_prior),
        "likelihood": _gradients(_cells(thinned), log_likelihood),
        "prior_shift": _shifts(cells, log_prior),
        "likelihood_shift": _shifts(_cells(thinned), log_likelihood),
        "concentration_shift": _shifts(cells, _concentration_term(problem, draws)),
    }
    free = problem.constraints.free
    is_fixed = ~free | (free.sum(axis=1, keepdims=True) == 1)
    found = pd.DataFrame(columns, posterior.layout.cell_index)
    found.loc[is_fixed.ravel()] = 0.0
    return found
