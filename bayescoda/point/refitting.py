"""Each row's prediction by a point estimate that did not see it."""

import numpy as np

from bayescoda.data.dependence import canonical_order
from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import fit_design
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array


def left_out(
    method: str, design: Design, constraints: Constraints, yields: Yields | None, folds: int
) -> Array:
    rows = design.rows
    folds = min(folds, design.n_rows)
    fold_of = np.argsort(canonical_order(design)) % folds
    rest = rows.row_weights - design.weight_of_one
    predicted = np.empty(rows.y.shape)
    for fold in range(folds):
        weights = np.where(fold_of == fold, rest, rows.row_weights)
        others = design.with_rows(weights=weights).take(np.flatnonzero(weights))
        fit = fit_design(method, others, constraints, yields)
        predicted[fold_of == fold] = fit.weighed(rows.x[fold_of == fold]) @ fit.transition
    return design.layout.to_shares(predicted)
