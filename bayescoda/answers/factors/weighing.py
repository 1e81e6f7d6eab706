"""Whether the data favour a null about B, by the ratio of two marginal likelihoods."""

import numpy as np

from bayescoda.answers.departures import Null
from bayescoda.answers.factors.density import Density
from bayescoda.answers.factors.factor import QUASI_LIKELIHOOD, BayesFactor
from bayescoda.answers.factors.integration import Integral, integrate
from bayescoda.answers.factors.likelihoods import NO_DATA, LogLikelihood, log_likelihood_of, rules_out
from bayescoda.answers.factors.restrictions import Restriction
from bayescoda.core.errors import InputError
from bayescoda.core.notes import warn_of
from bayescoda.data.dependence import effective_groups
from bayescoda.model.likelihoods.base import Draws
from bayescoda.posterior.predictive import thin
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array

_MOST_DRAWS = 8000  # of the fit, which are plenty to shape a proposal
_PRIOR_DRAWS = 600  # of a prior from an earlier fit, whose draws are slow
_DRAWS_PER_DIFFERENCE = 5  # a rough factor estimates the differences' covariance, which needs spare draws
_NO_VARIANCE = 1e-12  # along a direction with less prior variance, the differences are fixed
_ENOUGH_GROUPS = 30  # the usual least for a cluster-robust variance, whose tails a Bayes factor reads
_WEAK_EVIDENCE = 3  # by convention, a Bayes factor under this is barely worth a mention
_DECISIVE = 1000  # and past this, its size no longer matters


def bayes_factor(posterior: Posterior, null: Null) -> BayesFactor:
    """Return the fit's marginal likelihood over the null's. Warn if that is a bound, rough or misleading."""
    posterior.refuse_unknown_prior()
    factor = _weighed(posterior, null)
    if not posterior.problem.likelihood.has_density:
        groups = effective_groups(posterior.design)
        if groups is not None and groups < _ENOUGH_GROUPS and factor.kind != "rough" and np.isfinite(factor):
            factor = factor.with_few_groups(groups)
        factor.notes += (QUASI_LIKELIHOOD,)
    factor.notes += tuple(null.hidden_in(posterior))
    warn_of(note for note in factor.notes if note.category is not None)
    return factor


def _weighed(posterior: Posterior, null: Null) -> BayesFactor:
    """Return the ratio of the two marginal likelihoods, or a normal approximation if they cannot be had."""
    problem = posterior.problem
    possible = problem.constraints.free
    free = Restriction.of(possible)
    restricted = Restriction.of(possible, *null.read(problem))
    assert free is not None
    if restricted is None or rules_out(problem, restricted.support):
        return BayesFactor(np.inf)
    if restricted.dimensions == free.dimensions:  # the null says no more than the impossible cells
        return BayesFactor(1.0)

    def roughly(reason: str) -> BayesFactor:
        return BayesFactor.rough(_normal_savage_dickey(posterior, null), reason)

    if problem.design.is_partial:
        return roughly("some rows lack parts of y")
    if not problem.is_linear:
        return roughly("B varies" if problem.varies else "the yields are estimated")
    log_likelihood = log_likelihood_of(problem)
    if log_likelihood is None:
        return roughly("the rows are too many, or were not kept")
    rng = posterior.generator()

    def integrals(of_data: LogLikelihood, draws: Draws) -> tuple[Integral, Integral]:
        of_free = integrate(Density(problem, free, of_data, draws), rng, was_sampled=True)
        return of_free, integrate(Density(problem, restricted, of_data, draws), rng, was_sampled=False)

    of_fit, of_null = integrals(log_likelihood, thin(posterior.draws, _MOST_DRAWS))
    if problem.evidence is not None and of_fit.is_known:  # each prior lacks its constant, which divides
        of_prior, of_null_prior = integrals(NO_DATA, problem.draw_prior(rng, _PRIOR_DRAWS))
        of_fit *= of_null_prior
        of_null *= of_prior
    if not (of_fit.is_known and of_null.is_known):
        return roughly("the model is too large to be integrated, or its draws too few")
    return BayesFactor.ratio(of_fit, of_null)


def _log_density_at_zero(draws: Array) -> float:
    """Return the log density at zero of a normal with the draws' mean and covariance, less a constant."""
    mean = draws.mean(axis=0)
    covariance = np.atleast_2d(np.cov(draws.T))
    return float(-(np.linalg.slogdet(covariance)[1] + mean @ np.linalg.solve(covariance, mean)) / 2)


def _normal_savage_dickey(posterior: Posterior, null: Null) -> float:
    """Return the log of the prior's density at the null over the posterior's, as if both were normal."""
    problem = posterior.problem
    count = len(posterior.transitions)

    def differences(draws: Draws) -> Array:
        return np.hstack([np.diff(each, axis=1).reshape(count, -1) for each in null.sets(problem, draws)])

    prior = differences(problem.draw_prior(posterior.generator(), count))
    fitted = differences(posterior.draws)
    if _DRAWS_PER_DIFFERENCE * prior.shape[1] > count:
        raise InputError(f"A Bayes factor of {prior.shape[1]:,} differences needs five times as many draws.")
    # Rows sum to one and impossible cells are zero, so the differences span fewer dimensions.
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(prior.T)))
    axes = axes[:, variances > _NO_VARIANCE]
    if not axes.size:
        return 0.0
    return _log_density_at_zero(prior @ axes) - _log_density_at_zero(fitted @ axes)


def describe_evidence(factor: BayesFactor) -> str:
    """Say what a Bayes factor against the null favours, how strongly, and how far it can be trusted."""
    ratio = max(factor, 1 / factor)
    if ratio < _WEAK_EVIDENCE:
        claim = "the data favour neither the null nor a departure"
        claim = claim if factor.kind == "estimate" else "that settles nothing"
        return " ".join([f"The Bayes factor is about {factor:.2g}: {claim}.", *factor.notes])
    # A bound favours a side for certain only if the truth lies further out on that side.
    is_certain = factor.kind in ("estimate", "lower bound" if factor > 1 else "upper bound")
    verb = "favours" if is_certain else "seems to favour"
    side = "a departure from the null" if factor > 1 else "the null"
    odds = "over 1,000" if ratio > _DECISIVE else f"about {float(f'{ratio:.2g}'):g}"
    return " ".join([f"The Bayes factor {verb} {side}, by {odds} to 1.", *factor.notes])
