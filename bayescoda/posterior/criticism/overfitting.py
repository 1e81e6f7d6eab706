"""Does letting B vary predict left-out rows worse than one B does?

Reweighting the draws cannot tell, because it fails for just those rows that their own effects have followed.
So the normal approximation is fitted again without each third of the rows, scales and all, beside TFLR.
"""

from dataclasses import replace

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.model.problem import Problem
from bayescoda.point import estimators
from bayescoda.point.yields.mean import Yields
from bayescoda.posterior.criticism.fitted import Finding, Fitted
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd

_FOLDS = 3
_HARM = 0.1  # of the left-out error; the approximation alone can be nearly this far behind the posterior
_FEW_EFFECTS = 0.02  # for each free value of y. So few cannot follow enough noise to do that harm
_KEPT_WEIGHT = 1e-9  # a row that is left out keeps its place, so that it still gets a mean


def _left_out(problem: Problem) -> Array:
    """Return each row's shares as the approximation predicts them without the row's fold."""
    from bayescoda.model.varying.laplace import Scoring, approximate
    from bayescoda.model.varying.yields import with_variation

    design = problem.design
    squared = problem.likelihood.name == "gaussian"
    robust = not problem.likelihood.has_density
    means = np.empty(design.rows.y.shape)
    for held_out, weights in estimators.folds_of(design, _FOLDS):
        others = problem.on_rows(design.with_rows(weights=weights + _KEPT_WEIGHT))
        if others.yield_start is None:
            found = approximate(Scoring(others.reference, squared), robust, problem.held)
        else:
            start = with_variation(others.yield_start, squared, robust, problem.held)
            found = replace(others, yield_start=start).normal_approximation
        means[held_out] = found.mean[held_out]
    return design.layout.to_shares(means)


def check(fitted: Fitted) -> Finding:
    """Say so if left-out rows are predicted clearly worse than by one B."""
    problem = fitted.problem.to_sample
    design = problem.design
    free_values = design.n_observations * (design.layout.shape[1] - 1)
    if problem.normal_approximation.determined < _FEW_EFFECTS * free_values:
        return Finding()
    start = problem.yield_start
    yields = None if start is None else Yields(start.centre.typical_log_yields, estimated=False)
    one_b = jsd(design.rows.y, estimators.left_out("tflr", design, problem.constraints, yields, _FOLDS))
    behind = jsd(design.rows.y, _left_out(problem)) - one_b
    if design.mean(behind) <= max(_HARM * design.mean(one_b), design.standard_error(behind)):
        return Finding()
    text = (
        f"Where B varies, left-out rows are predicted about {design.mean(behind) / design.mean(one_b):.0%} "
        "worse than by one B. The effects seem to follow noise, so none is called clear. Leave out vary_by, "
        "covariates and smooth, or compare the two with bc.cross_validate."
    )
    return Finding([Note("overfitted", text)])
