"""The posterior's counterparts of the tests: how far B is from a null, and whether the data favour it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.data.arguments.matrices import read_b0
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.posterior.record import Posterior
from bayescoda.posterior.varying import refuse_if_local
from bayescoda.simplex.arrays import Array

_DRAWS_PER_DIFFERENCE = 5  # a Bayes factor estimates the differences' covariance, which needs spare draws
_NO_VARIANCE = 1e-12  # along a direction with less prior variance, the differences are fixed
_OFF_THE_NULL = 1e-5  # and they rule the null out if they are fixed further than this from zero
_LARGEST_LOG = 700  # so that its exponential cannot overflow
_WEAK_EVIDENCE = 3  # by convention, a Bayes factor under this is barely worth a mention


def _listed(names: Iterable[Hashable]) -> list[Hashable]:
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True, eq=False)
class Null:
    """A hypothesis about B: equal rows (all, some, or one predictor's), equal columns, or fixed cells."""

    rows: Iterable[Hashable] | None = None
    predictor: str | None = None
    columns: Iterable[Hashable] | None = None
    b0: object = None

    def sets(self, problem: Problem, draws: Draws) -> list[Array]:
        """Return arrays shaped (draws, members, quantities), whose members the null makes equal."""
        layout = problem.design.layout
        b = draws["B"]
        options = {"rows": self.rows, "predictor": self.predictor, "columns": self.columns, "b0": self.b0}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")
        refuse_if_local(problem, "A hypothesis about B")
        if self.b0 is not None:
            fixed = read_b0(self.b0, layout)
            return [np.stack(np.broadcast_arrays(b, fixed), axis=1)[:, :, ~np.isnan(fixed)]]
        if self.columns is not None:
            columns = {layout.column(part, "parts") for part in _listed(self.columns)}
            if len(columns) < 2:
                raise InputError("parts: give two or more different parts of the response.")
            return [b[..., sorted(columns)].swapaxes(1, 2)]
        blocks = layout.block_of_row
        transitions = problem.transitions(draws)
        if self.rows is None:
            chosen = np.unique(blocks) if self.predictor is None else [layout.predictor(self.predictor)]
            return [transitions[:, blocks == m] for m in chosen]
        rows = [layout.row(row, "rows") for row in _listed(self.rows)]
        if len(set(rows)) < 2 or len(set(blocks[rows])) > 1:
            raise InputError("rows: give two or more different parts of one predictor.")
        return [transitions[:, rows]]


def probability_beyond(posterior: Posterior, null: Null, by: float) -> float:
    """Return the share of draws in which things that the null makes equal differ by more than ``by``."""
    if not 0 < finite_number("by", by) < 1:
        raise InputError(f"by: must be a share between 0 and 1; got {by!r}.")
    ranges = np.hstack([np.ptp(each, axis=1) for each in null.sets(posterior.problem, posterior.draws)])
    return float((ranges.max(axis=1) > by).mean())


def _log_density_at_zero(draws: Array) -> float:
    """Return the log density at zero of a normal with the draws' mean and covariance, less a constant."""
    mean = draws.mean(axis=0)
    covariance = np.atleast_2d(np.cov(draws.T))
    return float(-(np.linalg.slogdet(covariance)[1] + mean @ np.linalg.solve(covariance, mean)) / 2)


def bayes_factor(posterior: Posterior, null: Null) -> float:
    """Return the Savage-Dickey ratio against the null: the prior's density there, over the posterior's."""
    problem = posterior.problem
    count = len(posterior.transitions)
    if posterior.run.changed:
        raise InputError(
            "The PyMC model was changed, so its prior, which a Bayes factor needs, is not known."
        )

    def differences(draws: Draws) -> Array:
        return np.hstack([np.diff(each, axis=1).reshape(count, -1) for each in null.sets(problem, draws)])

    prior = differences(problem.draw_prior(posterior.generator(), count))
    fitted = differences(posterior.draws)
    if _DRAWS_PER_DIFFERENCE * prior.shape[1] > count:
        raise InputError(f"A Bayes factor of {prior.shape[1]:,} differences needs five times as many draws.")
    # Rows sum to one and impossible cells are zero, so the differences span fewer dimensions.
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(prior.T)))
    varies = variances > _NO_VARIANCE
    if np.abs(prior.mean(axis=0) @ axes[:, ~varies]).max(initial=0) > _OFF_THE_NULL:
        return np.inf  # the impossible cells rule the null out
    axes = axes[:, varies]
    if not axes.size:
        return 1.0
    log_factor = _log_density_at_zero(prior @ axes) - _log_density_at_zero(fitted @ axes)
    return float(np.exp(np.clip(log_factor, -_LARGEST_LOG, _LARGEST_LOG)))


def describe_evidence(factor: float) -> str:
    """Return a sentence that says what a Bayes factor against the null favours, and how strongly."""
    ratio = max(factor, 1 / factor)
    if ratio < _WEAK_EVIDENCE:
        return f"The Bayes factor is about {factor:.2g}: the data favour neither the null nor a departure."
    odds = "over 1,000" if ratio > 1000 else f"about {float(f'{ratio:.2g}'):g}"
    return f"The Bayes factor favours {'a departure from ' if factor > 1 else ''}the null, by {odds} to 1."
