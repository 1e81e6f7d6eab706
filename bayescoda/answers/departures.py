"""The posterior's counterparts of the tests: how far B is from a null, and whether the data favour it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from bayescoda.answers.factors.density import Density
from bayescoda.answers.factors.factor import QUASI_LIKELIHOOD, BayesFactor
from bayescoda.answers.factors.integration import Integral, integrate
from bayescoda.answers.factors.likelihoods import NO_DATA, LogLikelihood, log_likelihood_of, rules_out
from bayescoda.answers.factors.restrictions import Restriction
from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import warn_of
from bayescoda.data.arguments.matrices import read_b0
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.posterior.predictive import thin
from bayescoda.posterior.record import Posterior
from bayescoda.posterior.varying import refuse_if_local
from bayescoda.simplex.arrays import Array

_MOST_DRAWS = 8000  # of the fit, which are plenty to shape a proposal
_PRIOR_DRAWS = 600  # of a prior from an earlier fit, whose draws are slow
_DRAWS_PER_DIFFERENCE = 5  # a rough factor estimates the differences' covariance, which needs spare draws
_NO_VARIANCE = 1e-12  # along a direction with less prior variance, the differences are fixed
_WEAK_EVIDENCE = 3  # by convention, a Bayes factor under this is barely worth a mention
_DECISIVE = 1000  # and past this, its size no longer matters


def _listed(names: Iterable[Hashable]) -> list[Hashable]:
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True, eq=False)
class Null:
    """A hypothesis about B: equal rows (all, some, or one predictor's), equal columns, or fixed cells."""

    rows: Iterable[Hashable] | None = None
    predictor: str | None = None
    columns: Iterable[Hashable] | None = None
    b0: object = None

    def read(self, problem: Problem) -> tuple[list[Array], Array | None]:
        """Return the cells that the null ties, and the matrix of those that it fixes, if it fixes any.

        A tie holds flat positions in B, shaped (members, quantities), and makes its members equal.
        """
        layout = problem.design.layout
        options = {"rows": self.rows, "predictor": self.predictor, "columns": self.columns, "b0": self.b0}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")
        refuse_if_local(problem, "A hypothesis about B")
        if self.b0 is not None:
            return [], read_b0(self.b0, layout)
        cells = np.arange(problem.prior.size).reshape(layout.shape)
        if self.columns is not None:
            columns = {layout.column(part, "parts") for part in _listed(self.columns)}
            if len(columns) < 2:
                raise InputError("parts: give two or more different parts of the response.")
            return [cells[:, sorted(columns)].T], None
        blocks = layout.block_of_row
        if self.rows is None:
            chosen = np.unique(blocks) if self.predictor is None else [layout.predictor(self.predictor)]
            return [cells[blocks == m] for m in chosen], None
        rows = sorted({layout.row(row, "rows") for row in _listed(self.rows)})
        if len(rows) < 2 or len(set(blocks[rows])) > 1:
            raise InputError("rows: give two or more different parts of one predictor.")
        return [cells[rows]], None

    def sets(self, problem: Problem, draws: Draws) -> list[Array]:
        """Return arrays shaped (draws, members, quantities), whose members the null makes equal."""
        ties, b0 = self.read(problem)
        b = draws["B"]
        if b0 is not None:
            return [np.stack(np.broadcast_arrays(b, b0), axis=1)[:, :, ~np.isnan(b0)]]
        compared = problem.transitions(draws) if self.columns is None else b
        return [compared.reshape(len(b), -1)[:, cells] for cells in ties]


def probability_beyond(posterior: Posterior, null: Null, by: float) -> float:
    """Return the share of draws in which things that the null makes equal differ by more than ``by``."""
    if not 0 < finite_number("by", by) < 1:
        raise InputError(f"by: must be a share between 0 and 1; got {by!r}.")
    ranges = np.hstack([np.ptp(each, axis=1) for each in null.sets(posterior.problem, posterior.draws)])
    return float((ranges.max(axis=1) > by).mean())


def bayes_factor(posterior: Posterior, null: Null) -> BayesFactor:
    """Return the evidence of the fitted model over that of the null. Warn if it is a bound, or rough."""
    if posterior.run.changed:
        raise InputError(
            "The PyMC model was changed, so its prior, which a Bayes factor needs, is not known."
        )
    factor = _weighed(posterior, null)
    if not posterior.problem.likelihood.has_density:
        factor.notes += (QUASI_LIKELIHOOD,)
    warn_of(note for note in factor.notes if note.category is not None)
    return factor


def _weighed(posterior: Posterior, null: Null) -> BayesFactor:
    """Return the ratio of the two evidences, or a normal approximation if they cannot be had."""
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

    if not problem.mean.is_linear:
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


def describe_evidence(factor: float) -> str:
    """Say what a Bayes factor against the null favours, how strongly, and how far it can be trusted."""
    factor = factor if isinstance(factor, BayesFactor) else BayesFactor(factor)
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
