"""Leave-one-out scores: the log density of a likelihood, and a loss that every kind of fit has."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.point import estimators
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

EXACT_ROWS = 300  # past this, a point estimate is refitted on folds instead of without each row
FOLDS = 30
_MOST_VALUES = 20_000_000  # draws times rows; past this the draws are thinned, to bound the memory
_FEWEST_THINNED = 400  # draws
_LEAST_EFFICIENCY = 0.01  # effective draws for each draw
_FEW_UNRELIABLE = 0.05  # so few rows hardly move the mean
HIGH_PARETO_K = 0.7  # the usual limit, past which importance sampling is unreliable


@dataclass(frozen=True)
class Loo:
    """PSIS leave-one-out. Each array has a value for each row.

    For a robust fit, ``elpd`` holds the score of ``posterior.quasi``, which is not comparable with a density.
    """

    elpd: Array
    pareto_k: Array
    effective_parameters: float
    frequencies: Array  # how many observations each row stands for

    @property
    def total(self) -> float:
        """The elpd of all observations."""
        return float(self.frequencies @ self.elpd)

    def standard_error(self, pointwise: Array) -> float:
        """Return the standard error of the sum of ``pointwise`` over all observations."""
        deviations = pointwise - np.average(pointwise, weights=self.frequencies)
        return float(np.sqrt(self.frequencies @ deviations**2))

    @property
    def unreliable(self) -> int:
        """How many rows have a Pareto k that is high, or is not a number."""
        return int((~(self.pareto_k <= HIGH_PARETO_K)).sum())


def leave_one_out(fit: "Posterior") -> Loo:
    """Return the PSIS-LOO of a posterior, leaving out one observation of a row at a time."""
    from bayescoda.inference import importance
    from bayescoda.inference.nuts import pooled
    from bayescoda.posterior import predictive

    chains, draws = fit.run.posterior["B"].shape[:2]
    step = math.ceil(chains * draws * fit.design.n_rows / _MOST_VALUES)
    if step > 1 and chains * draws // step < _FEWEST_THINNED:
        raise InputError(f"{fit.design.n_rows:,} rows are too many for LOO. Use bc.cross_validate.")
    kept = {name: values[:, ::step] for name, values in fit.run.posterior.items()}
    values = predictive.log_likelihood(fit.problem, pooled(kept))
    frequencies = np.maximum(fit.design.frequencies, 1)
    values /= frequencies
    efficiency = min(float(np.nanmean(fit.convergence["B"]["ess_bulk"])) / len(values), 1.0)
    elpd, pareto_k = importance.loo(values, max(efficiency, _LEAST_EFFICIENCY))
    in_sample = logsumexp(values, axis=0) - np.log(len(values))
    return Loo(elpd, pareto_k, float(frequencies @ (in_sample - elpd)), frequencies)


@dataclass(frozen=True)
class Losses:
    """Each row's JSD from its prediction by a fit without it."""

    jsd: Array
    shares: Array  # those predictions: (rows, response parts)
    unreliable: Array | bool = False  # the rows for which importance sampling could not find them
    unreliable_share: float = 0.0  # the weighted share of such rows

    @property
    def is_reliable(self) -> bool:
        """Whether so few rows are unreliable that they hardly move the mean."""
        return self.unreliable_share <= _FEW_UNRELIABLE

    def reliability_note(self, name: str) -> Note | None:
        """Return a note if too many rows are unreliable. ``name`` is what it calls the fit."""
        if self.is_reliable:
            return None
        return Note(
            "approximate",
            f"The left-out error of {name} is unreliable, and probably too low: "
            f"{self.unreliable_share:.0%} of the rows pull on the fit too much for importance sampling to "
            "undo. Use bc.cross_validate.",
        )


def loo_jsd(fit: "PointEstimate | Posterior") -> Losses:
    """Return each row's left-out JSD. A point estimate is refitted, and a posterior's draws reweighted."""
    design = fit.design
    if design.n_rows == 1:
        return Losses(np.full(design.n_rows, np.nan), np.full(design.rows.y.shape, np.nan))
    if isinstance(fit, PointEstimate):
        folds = design.n_rows if design.n_rows <= EXACT_ROWS else FOLDS
        predicted = estimators.left_out(fit.method, design, fit.constraints, fit.yields, folds)
        return Losses(jsd(design.rows.y, predicted), predicted)
    from bayescoda.posterior import predictive

    found = predictive.left_out(fit.problem, fit.draws)
    share = float(design.mean(found.unreliable))
    return Losses(jsd(design.rows.y, found.shares), found.shares, found.unreliable, share)
