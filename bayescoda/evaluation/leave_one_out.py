"""Leave-one-out scores: the log density of a likelihood, and a loss that every kind of fit has."""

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

_EXACT_ROWS = 300  # past this, a point estimate is refitted on folds instead of without each row
_FOLDS = 30
_LOO_VALUES = 20_000_000
_FEW_UNRELIABLE = 0.05  # so few rows hardly move the mean


@dataclass(frozen=True)
class Loo:
    """PSIS leave-one-out, a value a row."""

    elpd: Array
    pareto_k: Array
    effective_parameters: float
    copies: Array  # how many observations each row stands for

    @property
    def total(self) -> float:
        return float(self.copies @ self.elpd)

    def standard_error(self, pointwise: Array) -> float:
        """That of the sum of ``pointwise`` over all observations."""
        return float(np.sqrt(self.copies @ (pointwise - np.average(pointwise, weights=self.copies)) ** 2))

    @property
    def unreliable(self) -> int:
        return int((~(self.pareto_k <= 0.7)).sum())


def leave_one_out(fit: "Posterior") -> Loo:
    from bayescoda.inference import importance
    from bayescoda.inference.nuts import pooled
    from bayescoda.posterior import predictive

    chains, draws = fit.run.posterior["B"].shape[:2]
    step = -(-chains * draws * fit.design.n_rows // _LOO_VALUES)
    if step > 1 and chains * draws // step < 400:
        raise InputError(f"{fit.design.n_rows:,} rows are too many for LOO. Use bc.cross_validate.")
    kept = {name: values[:, ::step] for name, values in fit.run.posterior.items()}
    values = predictive.log_likelihood(fit.problem, pooled(kept))
    copies = np.maximum(fit.design.frequencies, 1)
    values /= copies
    efficiency = min(float(np.nanmean(fit.convergence["B"]["ess_bulk"])) / len(values), 1.0)
    elpd, pareto_k = importance.loo(values, max(efficiency, 0.01))
    in_sample = logsumexp(values, axis=0) - np.log(len(values))
    return Loo(elpd, pareto_k, float(copies @ (in_sample - elpd)), copies)


@dataclass(frozen=True)
class Losses:
    """Each row's JSD from its prediction by a fit without it."""

    jsd: Array
    unreliable: float = 0.0  # the share of the rows for which importance sampling could not find that

    def doubt(self, name: str) -> Note | None:
        if self.unreliable <= _FEW_UNRELIABLE:
            return None
        return Note(
            "approximate",
            f"The left-out JSD of {name} is unreliable, and probably too low: {self.unreliable:.0%} of the "
            "rows pull on the fit too much for importance sampling to undo. Use bc.cross_validate.",
        )


def loo_jsd(fit: "PointEstimate | Posterior") -> Losses:
    design = fit.design
    if design.n_rows == 1:
        return Losses(np.full(design.n_rows, np.nan))
    if isinstance(fit, PointEstimate):
        folds = design.n_rows if design.n_rows <= _EXACT_ROWS else _FOLDS
        predicted = estimators.left_out(fit.method, design, fit.constraints, fit.yields, folds)
        return Losses(jsd(design.rows.y, predicted))
    from bayescoda.posterior import predictive

    found = predictive.left_out(fit.problem, fit.draws)
    return Losses(jsd(design.rows.y, found.shares), float(design.mean(found.unreliable)))
