"""The log density of each prior at given draws, in NumPy. ``Problem.log_prior`` says what is returned."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaln

from bayescoda.mean import Draws
from bayescoda.model.prior.compiled import FLOOR, lkj_data, sds_and_factors
from bayescoda.model.prior.hyperparameters import Hyperparameters, LogNormal, of_logarithm
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.model.problem import Problem

_TINY = np.finfo(float).tiny  # stands for a value that underflowed to zero


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, _TINY))


def _log_normal(values: Array, prior: LogNormal) -> Array:
    """Return the log density of a log-normal distribution at each value."""
    log_median, log_sd = of_logarithm(prior)
    logs = _log(values)
    return -(((logs - log_median) / log_sd) ** 2) / 2 - logs - np.log(log_sd * np.sqrt(2 * np.pi))


def _dirichlet(shares: Array, concentrations: Array) -> Array:
    """Return the log density of Dirichlets along the last axis, over the cells with a concentration."""
    possible = np.where(concentrations > 0, concentrations, 1)
    cells = (possible - 1) * _log(shares) - gammaln(possible)
    return cells.sum(axis=-1) + gammaln(concentrations.sum(axis=-1))


def _covariance(covariance: Array, given: Hyperparameters) -> Array:
    """Return the log density of a covariance's sds and of its correlation matrix, in Helmert coordinates."""
    sds, factor = sds_and_factors(covariance)
    size = sds.shape[-1]
    log_determinant = 2 * _log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
    eta = given.correlation
    of_correlation = (eta - 1) * log_determinant + lkj_data(size, eta)["lkj_constant"]
    return _log_normal(sds, given.sigma).sum(axis=-1) + of_correlation


def log_densities(problem: "Problem", draws: Draws) -> dict[str, Array]:
    """Return the log density of each of the problem's priors, one number for each draw."""
    given = problem.hyperparameters
    logs = {"B": _dirichlet(draws["B"], problem.prior_in(draws)).sum(axis=-1)}
    if given.evidence is not None:
        logs["B"] += given.evidence.log_factor(draws["B"])[0]
    if problem.estimates_mixture:
        logs["a"] = _dirichlet(draws["a"], problem.mixture_prior)
    if problem.learned:
        logs["concentration"] = _log_normal(draws["concentration"] - FLOOR, given.concentration)
    logs |= problem.mean.log_prior(draws)
    likelihood = problem.likelihood
    if likelihood.parameter is not None:
        logs[likelihood.parameter] = _log_normal(
            draws[likelihood.parameter], getattr(given, likelihood.parameter)
        )
    if "covariance" in likelihood.dims:
        logs["covariance"] = _covariance(draws["covariance"], given)
    return logs
