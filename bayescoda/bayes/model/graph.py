"""The PyMC model: the one definition of the posterior.

B^m_j ~ Dirichlet(prior)        each row j of each predictor m; the prior may be learned
a     ~ Dirichlet(1, ..., 1)    the mixture weights
mu_i  = sum_m a_m x_i^m B^m
y_i   ~ the likelihood around mu_i
"""

from typing import Any

import pymc as pm
import pytensor

from bayescoda.bayes.model import priors
from bayescoda.bayes.model.distributions import dirichlet_rows, symmetric_rows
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
        # With the predictors side by side, mu = X @ transition.
        transition = row_weights[:, None] * b
        pm.Potential("likelihood", problem.likelihood.log_likelihood(transition, data) + data["constant"])
    return model, data
