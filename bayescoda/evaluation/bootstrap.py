"""The non-parametric bootstrap of a point estimator."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.aliases import ColumnLike, PredictorsLike, Seed, SideLike, TableLike
from bayescoda.arguments import one_of, whole_number
from bayescoda.data.build import build_design
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.errors import ConvergenceWarning, IdentificationWarning, warn
from bayescoda.evaluation.parallel import Resampler
from bayescoda.evaluation.schemes import canonical
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import fit_and_warn
from bayescoda.point.methods import METHODS
from bayescoda.point.prediction import warn_of_unidentified
from bayescoda.point.result import PointFit, record_of
from bayescoda.point.summaries import describe_draws, row_draws
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.regions import EllipsoidRegion, Region


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """A point fit and its refits on resampled rows.

    Attributes
    ----------
    fit : PointFit
    draws : array
        B for each resample: (resamples, predictor parts, response parts).
    """

    fit: PointFit
    draws: Array

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: the estimate, and the resamples' mean, sd and percentile interval."""
        table = describe_draws(self.draws, record_of(self.fit).layout.cell_index, ci_prob)
        table.insert(0, "estimate", self.fit.coef.to_numpy().ravel())
        unidentified = self.fit.unidentified
        loose = [key in unidentified for key in record_of(self.fit).layout.row_keys]
        # Every resample puts an undetermined row at the barycentre, which would look like certainty.
        table.loc[np.repeat(loose, self.draws.shape[2]), ["sd", "lower", "upper"]] = np.nan
        return table

    def region(self, row: Any, *, ci_prob: float = 0.95, parts: Any = None) -> Region:
        """The minimum-volume-ellipsoid confidence region of one row of B, clipped to the simplex."""
        layout = record_of(self.fit).layout
        if layout.row_keys[layout.row(row, "row")] in self.fit.unidentified:
            warn_of_unidentified(record_of(self.fit), "This region")
        return EllipsoidRegion(*row_draws(layout, self.draws, row, parts), ci_prob)

    def __repr__(self) -> str:
        table = self.summary().round(4).to_string(max_rows=40)
        return "\n".join(
            [
                f"Bootstrap of {record_of(self.fit).heading}, {len(self.draws):,} resamples",
                table,
                *self.fit.notes,
            ]
        )


def _refit(method: str, design: Design, constraints: Constraints, rng: np.random.Generator) -> Array:
    counts = np.bincount(rng.integers(design.n_rows, size=design.n_rows), minlength=design.n_rows)
    rows = replace(design.rows, weights=design.rows.row_weights * counts).take(np.flatnonzero(counts))
    transition, converged = METHODS[method].estimate(Design(design.layout, rows), constraints)
    return np.append(constraints.coefficients(transition), converged)


def bootstrap_of(fit: PointEstimate, resampler: Resampler) -> Bootstrap:
    whole_number("n_resamples", resampler.n_resamples, 10)
    limits.check_drawn("The bootstrap", resampler.n_resamples * fit.transition.size, "Use fewer resamples.")
    if fit.layout.several:
        warn(
            "With several predictors, each refit picks one of many equally good answers, so the intervals "
            "are too narrow for the level of each predictor's B. bc.fit carries that doubt.",
            IdentificationWarning,
        )
    results = resampler.repeat(partial(_refit, fit.method, canonical(fit.design), fit.constraints))
    if failed := int((results[:, -1] == 0).sum()):
        warn(
            f"{failed} of the {len(results)} refits did not converge, and were kept as they stood.",
            ConvergenceWarning,
        )
    return Bootstrap(PointFit(fit), results[:, :-1].reshape(-1, *fit.layout.shape))


def bootstrap(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    method: str = "scls",
    mixture: Any = "estimated",
    weights: ColumnLike | None = None,
    impossible: Any = None,
    power: float | None = None,
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> Bootstrap:
    """Refit on rows drawn with replacement, each with its weight. It assumes independent rows.

    ``method`` is ``"scls"``, ``"tflr"`` or ``"median"``. The other arguments are those of ``scls``
    and ``independence_test``.

    Examples
    --------
    >>> result = bc.bootstrap(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> result.region("mother_low").contains(result.fit.coef.loc["mother_low"])
    True
    """
    resampler = Resampler.read(n_resamples, random_seed, executor, progressbar)
    design = build_design(Inputs.among(locals()))
    return bootstrap_of(
        record_of(fit_and_warn(one_of("method", method, METHODS), design, mixture, impossible)), resampler
    )
