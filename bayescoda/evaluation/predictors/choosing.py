"""The stepwise choice of a use for each predictor, by held-out error."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from bayescoda.data.design import Design
from bayescoda.evaluation.folds import Split
from bayescoda.evaluation.parallel import Resampler, run_jobs
from bayescoda.evaluation.predictors import held_out
from bayescoda.evaluation.predictors.held_out import Candidate, Use
from bayescoda.point.yields.gain import CLEAR_GAIN
from bayescoda.simplex.arrays import Array

#: A predictor is kept if it lowers the error by this many standard errors,
_CLEAR_SES = 2
#: or if it lowers it at all, and its conditional test rejects at this level.
LEVEL = 0.01
_ROUNDING = 1e-6  # of the error: a smaller gain is a solver's, however steady it is from row to row
_NO_ERROR = 1e-12  # a JSD that is zero but for rounding


class Gain(NamedTuple):
    """By how much one model's held-out error is below another's."""

    size: float
    se: float

    def is_over(self, standard_errors: float) -> bool:
        """Return whether it is positive by more than so many standard errors. NaN is not."""
        return self.size > standard_errors * self.se


@dataclass(frozen=True)
class HeldOutErrors:
    """The held-out errors of models on shared splits. Each model is fitted once."""

    design: Design
    splits: list[Split]
    yields: bool
    resampler: Resampler
    by_row: dict[Candidate, Array] = field(default_factory=dict, init=False)  # each fitted model's errors

    @cached_property
    def test_rows(self) -> Design:
        """The held-out rows, in the order of their errors."""
        return self.design.take(np.concatenate([split.test for split in self.splits]))

    @cached_property
    def units(self) -> Array:
        """For each held-out row, the number of its group. Without two groups, each row is its own."""
        groups = self.test_rows.rows.groups
        if groups is None or not np.ptp(groups):
            return np.arange(self.test_rows.n_rows)
        return np.unique(groups, return_inverse=True)[1]

    def fit(self, models: Iterable[Candidate]) -> None:
        """Find the errors of those models that have none yet."""
        new = [uses for uses in dict.fromkeys(models) if uses not in self.by_row]
        work = partial(held_out.errors, self.design, self.yields)
        jobs = list(product(new, self.splits))
        done = iter(run_jobs(work, jobs, self.resampler.executor, "Comparing", self.resampler.progressbar))
        for uses in new:
            self.by_row[uses] = np.concatenate([next(done) for _ in self.splits])

    def error(self, uses: Candidate) -> float:
        """Return a model's mean held-out JSD, which is NaN if it cannot be fitted."""
        return float(self.test_rows.mean(self.by_row[uses]))

    def gain(self, uses: Candidate, over: Candidate) -> Gain:
        """Return one model's gain over another."""
        return self.paired(self.by_row[uses], self.by_row[over])

    def paired(self, errors: Array, rival: Array) -> Gain:
        """Return the gain of some rows' errors. Its standard error pairs the rows and allows for groups."""
        differences = rival - errors
        size = self.test_rows.mean(differences)
        se = self.test_rows.standard_error(differences, self.units)
        is_rounding = abs(size) < _ROUNDING * self.test_rows.mean(rival) + _NO_ERROR
        return Gain(0.0 if is_rounding else float(size), se)


def alternatives(uses: Candidate, predictor: int) -> dict[Use, Candidate]:
    """Return the models that differ from this one only in the use of one predictor, by that use.

    Covariates need a mixture to act on. So the mixture's only member cannot be one, and any covariates take
    its place when it is dropped.
    """
    models: dict[Use, Candidate] = {
        use: (*uses[:predictor], use, *uses[predictor + 1 :]) for use in ("drop", "mixture", "covariate")
    }
    if "mixture" not in models["drop"]:
        del models["covariate"]
        models["drop"] = tuple("drop" if use == "drop" else "mixture" for use in models["drop"])
    return models


def _best_use(scores: HeldOutErrors, models: dict[Use, Candidate], pvalue: float) -> Use:
    """Choose among one predictor's ``alternatives``. The mixture is simpler, so a covariate must beat it."""
    needed = 0 if pvalue <= LEVEL else _CLEAR_SES
    helpful = [use for use in models if scores.gain(models[use], over=models["drop"]).is_over(needed)]
    if len(helpful) < 2:
        return helpful[0] if helpful else "drop"
    return "covariate" if scores.gain(models["covariate"], over=models["mixture"]).is_over(1) else "mixture"


def choose(scores: HeldOutErrors, pvalues: list[float]) -> Candidate:
    """Start from no predictors, and make the best change of one use until no change is due.

    ``scores`` then holds all the ``alternatives`` to the model that is returned.
    """
    uses: Candidate = tuple("drop" for _ in pvalues)
    visited = set()
    while True:
        visited.add(uses)
        choices = [alternatives(uses, m) for m in range(len(uses))]
        scores.fit(model for models in choices for model in models.values())
        best = [models[_best_use(scores, models, p)] for models, p in zip(choices, pvalues, strict=True)]
        changed = [model for model in best if model not in visited]
        if not changed:
            return uses
        uses = min(changed, key=scores.error)


def choose_with_any_yields(equal: HeldOutErrors, pvalues: list[float]) -> tuple[HeldOutErrors, Candidate]:
    """Choose without yields, and choose again with them if they clearly improve that choice."""
    uses = choose(equal, pvalues)
    unequal = replace(equal, yields=True)
    unequal.fit([uses])
    gain = equal.paired(unequal.by_row[uses], equal.by_row[uses])
    if gain.is_over(_CLEAR_SES) and gain.size > CLEAR_GAIN * equal.error(uses):
        return unequal, choose(unequal, pvalues)
    return equal, uses
