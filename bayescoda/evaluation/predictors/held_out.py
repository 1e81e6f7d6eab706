"""The held-out errors of a model that takes some predictors as a mixture, and others as covariates.

Nothing is sampled. A mixture is fitted by TFLR, and covariates by the mode of their posterior under the
same loss.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.data.build import with_context
from bayescoda.data.context import Variables
from bayescoda.data.design import Design
from bayescoda.evaluation.folds import Split
from bayescoda.model.varying.laplace import Scoring, approximate
from bayescoda.model.varying.yields import with_variation
from bayescoda.model.yields import with_one_b
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import fit_design
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd

Use: TypeAlias = Literal["mixture", "covariate", "drop"]
#: A model: the use of each predictor, in the order of ``Layout.predictors``.
Candidate: TypeAlias = tuple[Use, ...]

#: The most cells of B times parts of covariates. The time of a fit grows as the cube of that.
MOST_EFFECTS = 1000
_KEPT_WEIGHT = 1e-9  # a row that is held out keeps its place, so that it still gets a mean


def used_as(use: Use, uses: Candidate) -> list[int]:
    """Return the numbers of the predictors that have this use."""
    return [m for m, each in enumerate(uses) if each == use]


def with_predictors(design: Design, predictors: Sequence[int]) -> Design:
    """Return the design with only these predictors, which are numbered in rising order."""
    layout = design.layout
    kept = design.with_rows(x=design.rows.x[:, layout.rows_of(predictors)])
    return replace(kept, layout=replace(layout, predictors=tuple(layout.predictors[m] for m in predictors)))


def _with_covariates(design: Design, uses: Candidate) -> Design | None:
    """Return the design of a model with covariates, or None if they are collinear or too many."""
    layout = design.layout
    shares = pd.DataFrame(design.rows.x, columns=layout.row_names)
    is_covariate = layout.rows_of(used_as("covariate", uses))
    chosen = shares.loc[:, is_covariate & (np.ptp(design.rows.x, axis=0) > 0)]
    model = with_predictors(design, used_as("mixture", uses))
    if not 0 < chosen.shape[1] * np.prod(model.layout.shape) <= MOST_EFFECTS:
        return None
    with suppress(InputError), quiet():
        return with_context(model, Variables(labels=chosen[[]], numbers=chosen), time=None, smooth=None)
    return None


def fit_mixture(design: Design, yields: bool) -> PointEstimate:
    """Return TFLR's fit. Any yields are first shrunk towards equal, as the posterior's are."""
    constraints = Constraints.of(design.layout)
    equal = Yields(np.zeros(design.layout.shape[0]))
    fit = fit_design("tflr", design, constraints)
    if not yields:
        return fit
    shrunk = with_one_b(replace(fit, yields=equal), squared=False).centre.yields
    return fit_design("tflr", design, constraints, shrunk)


def _means_with_covariates(design: Design, yields: bool) -> Array:
    """Return each row's mean, at the mode of the posterior of a B that varies with the covariates."""
    start = fit_design("tflr", design, Constraints.of(design.layout))
    if not yields:
        return approximate(Scoring(start, squared=False), robust=False).mean
    equal = Yields(np.zeros(design.layout.shape[0]))
    one_b = with_one_b(replace(start, yields=equal), squared=False)
    found = with_variation(one_b, squared=False, robust=False).approximation
    assert found is not None
    return found.mean


def _predictions(design: Design, uses: Candidate, yields: bool, split: Split) -> Array | None:
    """Return the means of the split's test rows. A model without predictors predicts the mean of y."""
    if "mixture" not in uses:
        train = design.take(split.train)
        return np.tile(train.mean(train.rows.y), (len(split.test), 1))
    if "covariate" not in uses:
        mixture = with_predictors(design, used_as("mixture", uses))
        return fit_mixture(mixture.take(split.train), yields).expected(mixture.rows.take(split.test).cases)
    if (model := _with_covariates(design, uses)) is None:
        return None
    weights = np.r_[design.rows.row_weights[split.train], np.full(len(split.test), _KEPT_WEIGHT)]
    both = model.take(np.r_[split.train, split.test]).with_rows(weights=weights)
    return _means_with_covariates(both, yields)[len(split.train) :]


def errors(design: Design, yields: bool, job: tuple[Candidate, Split]) -> Array:
    """Return the JSD of each of a split's test rows, or NaN if the model cannot be fitted."""
    uses, split = job
    predicted = _predictions(design, uses, yields, split)
    return (
        np.full(len(split.test), np.nan) if predicted is None else jsd(design.rows.y[split.test], predicted)
    )


def ready_to_fit(design: Design) -> Design:
    """Return the design with weights that average one, and with y as shares whose totals weigh nothing.

    Every model then counts the rows alike.
    """
    weights = design.rows.row_weights
    shares = design.with_rows(weights=weights / weights.mean(), totals=np.ones(design.n_rows), counted=False)
    return replace(shares, weight_kind="frequency")
