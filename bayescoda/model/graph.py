"""The PyMC model: the one definition of the posterior.

B^m_j ~ Dirichlet(prior)        each row j of each predictor m; the prior may be learned
a     ~ Dirichlet(1, ..., 1)    the mixture weights
B_i   = each row of B, tilted by the groups, covariates and surface of observation i if it has any, and closed
r_i   = the yields: 1, known, or estimated and tilted as B is
mu_i  = sum_m a_m close(x_i^m * r_i^m) B_i^m
y_i   ~ the likelihood around mu_i
"""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayescoda.model import pinning, priors
from bayescoda.model.distributions import dirichlet_rows, normal_effects, symmetric_rows
from bayescoda.model.kernels.op import mapped
from bayescoda.model.likelihoods.base import POINT
from bayescoda.model.problem import Problem

_OF_THE_ROWS = ("effects_basis", "effects_term_of", "row_x", "row_terms", "row_z")


def build_model(problem: Problem) -> tuple[Any, dict[str, Any]]:
    """The model, and the shared variables that hold every number that differs between data sets."""
    data = {name: pytensor.shared(values, name=name) for name, values in problem.data.items()}
    with pm.Model(coords=problem.coords) as model:
        if problem.learned:
            excess = pm.LogNormal("concentration_excess", *priors.EXCESS_PRIOR)
            concentration = pm.Deterministic("concentration", priors.FLOOR + excess)
            b = symmetric_rows("B", data, ("x_part", "y_part"), concentration)
        else:
            b = dirichlet_rows("B", data, dims=("x_part", "y_part"))
        if problem.estimates_mixture:
            row_weights = dirichlet_rows("a", data, dims=("predictor",))[data["block_of_row"]]
        else:
            row_weights = data["row_weights"]
        if problem.pinned:
            place = pm.Beta("place", 1, 1, shape=data["ridge_open"].shape)
            strength = concentration if problem.learned else 1.0
            pm.Potential("pin", pinning.log_ratio(row_weights[:, None] * b, place, strength, data))
        if problem.estimates_yields:
            means, point = _means_with_yields(b, row_weights, data, problem.varies)
            log_likelihood = problem.likelihood.log_likelihood_of_means(means, data | {POINT: point})
        elif problem.varies:
            log_likelihood = problem.likelihood.log_likelihood_of_means(
                _varying_means(b, row_weights, data), data
            )
        else:  # with the predictors side by side, mu = X @ transition
            log_likelihood = problem.likelihood.log_likelihood(row_weights[:, None] * b, data)
        pm.Potential("likelihood", log_likelihood + data["constant"])
    return model, data


def _effects(b: Any, data: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The scales, the normal effects, and each term's tilts as a row."""
    scales = data["scale_limits"] * pm.Beta("scale_fraction", 1, 2, shape=data["scale_limits"].shape)
    effects = normal_effects("effects", data, scales, b)
    basis, term_of = data["effects_basis"], data["effects_term_of"]
    tilts = pt.zeros((term_of.max().astype("int64") + 1, basis.shape[1]))
    return scales, effects, pt.inc_subtensor(tilts[term_of.astype("int64")], effects[:, None] * basis)


def _varying_means(b: Any, row_weights: Any, data: dict[str, Any]) -> Any:
    """Each row's mean under its own B. ``variation`` gives the formula."""
    scales, effects, tilts = _effects(b, data)
    pm.Deterministic("scale", scales.reshape((-1, 2)), dims=("source", "kind"))
    pm.Deterministic("tilt", tilts.reshape((-1, b.shape[0], b.shape[1])), dims=("term", "x_part", "y_part"))
    return mapped("means", b, effects, row_weights, *(data[name] for name in _OF_THE_ROWS))


def _means_with_yields(b: Any, row_weights: Any, data: dict[str, Any], varies: bool) -> tuple[Any, Any]:
    """Each row's mean, and C beside the common log yields. ``yields.prior`` gives the formula."""
    (scales, effects, tilts), parts = _effects(b, data), b.shape[1]
    pm.Deterministic("yield_scale", scales[0])
    pm.Deterministic("yields", pt.exp(tilts[-1, parts:]), dims="x_part")
    if varies:
        pm.Deterministic("scale", scales[1:].reshape((-1, 2)), dims=("source", "kind"))
        pm.Deterministic("tilt", tilts[:-1, :parts], dims=("term", "y_part"))
        pm.Deterministic("yield_tilt", tilts[:-1, parts:], dims=("term", "x_part"))
    rows = (data[name] for name in (*_OF_THE_ROWS, "predictor_edges"))
    point = mapped("with_log_yields", row_weights[:, None] * b, effects, data["common_yields"])
    return mapped("yield_means", b, effects, row_weights, *rows), point
