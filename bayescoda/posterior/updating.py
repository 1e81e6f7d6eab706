"""A posterior as the prior of the next fit."""

import numpy as np

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.model.prior.earlier import EarlierFit
from bayescoda.model.prior.evidence import Evidence
from bayescoda.model.prior.hyperparameters import DEFAULTS, LogNormal
from bayescoda.posterior.record import Posterior

# For each free cell. A covariance from this many draws overstates a precision by a ninth on average.
_DRAWS_PER_CELL = 10


def _refuse_unfit(posterior: Posterior) -> None:
    """Refuse a posterior that one factor in B cannot stand for."""
    problem = posterior.problem
    free_cells = int(problem.constraints.free.sum()) - len(problem.prior)
    together = "Fit the old and the new rows together"
    if problem.varies:
        raise InputError(
            "prior: the earlier fit's B varies. Its common B depends on that fit's groups and covariates, "
            f"whose effects cannot be carried over. {together}."
        )
    if problem.estimates_mixture:
        raise InputError(
            "prior: the earlier fit estimated its predictors' weights, without which its B means nothing. "
            f"{together}, or fix the weights in both fits with mixture=."
        )
    posterior.refuse_unknown_prior()
    if not posterior.converged:
        raise InputError("prior: the earlier fit did not converge. Fit it again, with more draws.")
    if len(posterior.draws["B"]) < _DRAWS_PER_CELL * free_cells:
        raise InputError(
            f"prior: the earlier fit has too few draws to relate its {free_cells:,} free cells. "
            f"Fit it again with {_DRAWS_PER_CELL * free_cells:,} or more in all."
        )


def _noise(posterior: Posterior, weight: float) -> dict[str, LogNormal]:
    """Return the log-normal like the posterior of the precision or sigma, raised to the power ``weight``."""
    name = posterior.problem.likelihood.parameter
    if name is None:
        return {}
    logs = np.log(posterior.draws[name])
    widest = max(logs.std(), getattr(DEFAULTS, name).log_sd)
    return {name: LogNormal(median=np.exp(logs.mean()), log_sd=min(logs.std() / np.sqrt(weight), widest))}


def as_earlier_fit(posterior: Posterior, weight: float = 1.0) -> EarlierFit:
    """Return what this posterior hands to the next fit, with each of its rows given this weight."""
    if not 0 < finite_number("weight", weight) <= 1:
        raise InputError(f"weight must be over 0 and at most 1; got {weight!r}.")
    _refuse_unfit(posterior)
    problem = posterior.problem
    n_rows = posterior.design.moments.weight + (0 if problem.evidence is None else problem.evidence.n_rows)
    concentrations = problem.prior * (posterior.concentration or 1.0)
    evidence = Evidence.of(posterior.draws["B"], concentrations, float(n_rows))
    return EarlierFit(
        posterior.layout, concentrations, evidence.discounted(weight), _noise(posterior, weight)
    )
