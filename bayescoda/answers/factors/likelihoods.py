"""The log-likelihood that a fit sampled, less a constant, at many draws of one B at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.model.likelihoods.base import TINY, Likelihood
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array, helmert

_MOST_SHARES = 5_000_000  # of y; more take too long even to search for repeated rows
# What one share of y costs, in units of a log-gamma function.
_LOGARITHM_COST = 0.25
_CENSORED_COST = 10


@dataclass(frozen=True)
class LogLikelihood:
    """A function from the draws of C and of the noise to a value for each, and what one draw costs."""

    at: Callable[[Array, Draws], Array]
    cost: float  # roughly, in evaluations of the log-gamma function


NO_DATA = LogLikelihood(lambda transitions, _noise: np.zeros(len(transitions)), 0)


def log_likelihood_of(problem: Problem) -> LogLikelihood | None:
    """Return that of a problem with a linear mean, or None if it needs rows that are too many or not kept."""
    likelihood = problem.likelihood
    design = problem.design
    if not likelihood.needs_rows:
        linear = problem.to_sample
        data = likelihood.data(linear.design, linear.reference.transition)
        return LogLikelihood(partial(_gaussian, data), problem.prior.size)
    if design.n_rows * design.layout.shape[1] > _MOST_SHARES or design.fetched.held is None:
        return None
    design = _merged(problem.on_rows(design.fetched).to_sample.design)
    y = design.target
    if not likelihood.has_density:
        data = likelihood.data(design, problem.reference.transition)
        return LogLikelihood(partial(_quasi, data), _LOGARITHM_COST * y.size)
    censored = 0 if likelihood.log_limit(design) is None else int((y == 0).sum())
    return LogLikelihood(partial(_summed, likelihood, design), y.size + _CENSORED_COST * censored)


def rules_out(problem: Problem, support: Array) -> bool:
    """Whether a part was seen whose mean is zero, if B is zero outside ``support``."""
    if not problem.likelihood.needs_rows:  # Gaussian errors can reach any y
        return False
    rows = problem.design.at_hand.held
    if rows is None:
        return False
    totals = problem.constraints.totals
    can_give = support if totals is None else support & (totals[:, None] > 0)
    is_unexplained = (rows.y > 0) & (rows.x @ can_give == 0)
    return bool(is_unexplained[rows.row_weights > 0].any())


def _merged(design: Design) -> Design:
    """Return the design with each repeated row once, and its weights summed. Labels leave few rows."""
    rows = design.rows
    table = pd.DataFrame(np.c_[rows.x, rows.y, rows.totals])
    hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
    _, firsts, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    return design.take(firsts).with_rows(weights=np.bincount(kinds, rows.row_weights))


def _summed(likelihood: Likelihood, design: Design, transitions: Array, noise: Draws) -> Array:
    """Return the weighted sum of the rows' log densities."""
    return likelihood.pointwise(design, design.rows.x @ transitions, noise) @ design.rows.row_weights


def _gaussian(data: Mapping[str, Array], transitions: Array, noise: Draws) -> Array:
    """Return the Gaussian log-likelihood from the cross-products, as the kernel ``gaussian_full`` does."""
    basis = helmert(transitions.shape[-1])
    offsets = transitions - data["centre"]
    across = offsets.swapaxes(1, 2) @ data["xr"]
    squares = offsets.swapaxes(1, 2) @ data["xx"] @ offsets
    scatter = basis @ (data["rr"] - across - across.swapaxes(1, 2) + squares) @ basis.T
    if "sigma" in noise:
        variances = np.repeat(noise["sigma"][:, None] ** 2, len(basis), axis=1)
    else:
        variances, axes = np.linalg.eigh(basis @ noise["covariance"] @ basis.T)
        scatter = axes.swapaxes(1, 2) @ scatter @ axes
    along_axes = np.diagonal(scatter, axis1=1, axis2=2)
    return -(data["weight"] * np.log(variances) + along_axes / variances).sum(axis=1) / 2


def _quasi(data: Mapping[str, Array], transitions: Array, _noise: Draws) -> Array:
    """Return the robust likelihood's adjusted loss, as the kernels ``quasi`` and ``adjusted`` do."""
    count = len(transitions)
    typical, peak = data["worth_and_peak"]
    log_means = np.log(transitions.swapaxes(1, 2) @ data["x"] + TINY)
    loss = log_means.reshape(count, -1) @ data["weighted_y"].ravel()
    steps = (transitions - data["anchor"]).reshape(count, -1)
    linear = steps @ data["slope"].ravel()
    squares = (steps @ data["axes"].T) ** 2
    along_step = (squares @ data["worths"] + TINY * typical) / (squares.sum(axis=1) + TINY)
    return typical * linear + along_step * (loss - peak - linear)
