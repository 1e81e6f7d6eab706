"""The PyMC model: the one definition of the posterior.

B^m_j ~ Dirichlet(prior)        each row j of each predictor m; the prior may be learned
a     ~ Dirichlet(1, ..., 1)    the mixture weights
B_i   = each row of B, tilted by the groups and covariates of observation i if there are any, and closed
mu_i  = sum_m a_m x_i^m B_i^m
y_i   ~ the likelihood around mu_i
"""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayescoda.bayes.kernels.op import mapped
from bayescoda.bayes.model import pinning, priors
from bayescoda.bayes.model.distributions import dirichlet_rows, normal_effects, symmetric_rows
from bayescoda.bayes.model.problem import Problem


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
        if problem.varies:
            log_likelihood = problem.likelihood.log_likelihood_of_means(
                _varying_means(b, row_weights, data), data
            )
        else:  # with the predictors side by side, mu = X @ transition
            log_likelihood = problem.likelihood.log_likelihood(row_weights[:, None] * b, data)
        pm.Potential("likelihood", log_likelihood + data["constant"])
    return model, data


def _varying_means(b: Any, row_weights: Any, data: dict[str, Any]) -> Any:
    """Each row's mean under its own B. ``variation`` gives the formula."""
    scales = data["scale_limits"] * pm.Beta("scale_fraction", 1, 2, shape=data["scale_limits"].shape)
    effects = normal_effects("effects", data, scales, b)
    basis, term_of = data["effects_basis"], data["effects_term_of"]
    tilts = pt.zeros((term_of.max().astype("int64") + 1, basis.shape[1]))
    tilts = pt.inc_subtensor(tilts[term_of.astype("int64")], effects[:, None] * basis)
    pm.Deterministic("scale", scales.reshape((-1, 2)), dims=("source", "kind"))
    pm.Deterministic("tilt", tilts.reshape((-1, b.shape[0], b.shape[1])), dims=("term", "x_part", "y_part"))
    return mapped(
        "means", b, effects, row_weights, basis, term_of, data["row_x"], data["row_terms"], data["row_z"]
    )
