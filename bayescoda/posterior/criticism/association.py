"""Does y depend on x at all?

The check is an F test of plain least squares, with each part of y on its own scale. It needs only the
cross-products. Rows in groups count for as many independent ones as Moulton's design effect leaves.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import fdtrc, ndtri

from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.inference.diagnostics import MISFIT_LEVEL
from bayescoda.mean.partial import mean_without_x
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.posterior.criticism.mean import curvature_test
from bayescoda.posterior.notes import MOSTLY_PRIOR
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_LEVEL = 0.05
_POSTERIOR_LEVEL = 0.001  # stricter, since a wrong likelihood overstates what the posterior knows
_CONSTANT = 1e-10  # a variance under this share of the mean square is rounding
_DRAWS = 1000


def _design_effect(design: Design) -> float:
    """Return how many rows are worth one independent row, if they come in groups that share their x and y."""
    rows = design.held
    if rows is None:
        return 1.0
    groups = rows.groups
    if groups is None and rows.terms is not None and rows.terms.size:
        groups = rows.terms[:, 0]  # the first random effect's
    if groups is None:
        return 1.0
    sizes = np.bincount(groups, rows.row_weights)
    size = float(sizes @ sizes / sizes.sum())
    if size <= 1:
        return 1.0

    def correlation(values: Array) -> float:
        """That of two rows in one group, over all the parts."""
        centred = values - design.mean(values)
        sums = np.array([np.bincount(groups, rows.row_weights * part) for part in centred.T])
        inflation = (sums**2).sum() / ((rows.row_weights @ centred**2).sum() + 1e-300)
        return float(np.clip((inflation - 1) / (size - 1), 0, 1))

    return 1 + (size - 1) * correlation(rows.x) * correlation(design.target)


def _without_gaps(design: Design) -> Design:
    """Return the rows with what their missing parts alone explain taken out of y."""
    if not design.is_partial:
        return design
    return design.with_working_response(design.mean(design.target) + design.target - mean_without_x(design))


def _within(design: Design, groups: Array) -> Design:
    """Return the rows with the differences between their groups taken out of x and y."""
    weights = design.rows.row_weights

    def levelled(values: Array) -> Array:
        sums = np.array([np.bincount(groups, weights * part) for part in values.T]).T
        return values - sums[groups] / np.bincount(groups, weights)[groups, None] + design.mean(values)

    return design.with_rows(x=levelled(design.rows.x)).with_working_response(levelled(design.target))


def _differs_within_pairs(design: Design) -> bool:
    """Whether y depends on x within paired groups, whose own differences can hide that."""
    for f, factor in enumerate(() if design.context is None else design.context.factors):
        if factor.paired and (terms := design.rows.terms) is not None:
            pvalue = _pvalue(_within(design, terms[:, f]), means=len(factor.levels))
            if pvalue is not None and pvalue < _LEVEL:
                return True
    return False


def _pvalue(design: Design, means: int = 1) -> float | None:
    """Return the p-value of no association, or None if the rows are too few to test it.

    It is the smaller of two: that of all the parts together, and Bonferroni's for the best single part.
    ``means`` is how many were taken out of the rows, each at the cost of a degree of freedom.
    """
    moments = design.moments
    mean_y = moments.xy.sum(axis=0) / (moments.weight * len(design.layout.predictors))
    xx = moments.xx / moments.weight - np.outer(moments.mean_x, moments.mean_x)
    xy = moments.xy / moments.weight - np.outer(moments.mean_x, mean_y)
    yy = moments.yy / moments.weight - np.outer(mean_y, mean_y)
    varying = np.diag(yy) > _CONSTANT * np.diag(moments.yy) / moments.weight
    variances, axes = np.linalg.eigh(xx)
    kept = variances > _CONSTANT * np.trace(moments.xx) / moments.weight
    slopes = int(kept.sum())
    freedom = moments.weight / _design_effect(design) - slopes - means
    if not slopes or not varying.any() or freedom < 1:
        return None

    sds = np.sqrt(np.diag(yy)[varying])
    explained = (((axes[:, kept].T @ xy[:, varying]) ** 2).T @ (1 / variances[kept]) / sds**2).clip(
        0, 1 - 1e-12
    )
    correlations = yy[np.ix_(varying, varying)] / np.outer(sds, sds)
    independent_parts = len(sds) ** 2 / (correlations**2).sum()  # Satterthwaite's

    def tail(share: float, parts: float) -> float:
        return float(fdtrc(parts * slopes, parts * freedom, share / (1 - share) * freedom / slopes))

    return min(tail(explained.mean(), independent_parts), len(sds) * tail(explained.max(), 1))


def _rows_clearly_differ(posterior: "Posterior") -> bool:
    """Whether the posterior tells apart rows that the data determine.

    It can see what least squares cannot: a relation within groups, or among the largest counts.
    """
    is_determined = posterior.narrowing >= MOSTLY_PRIOR  # none is, if the user changed the prior
    blocks = posterior.layout.block_of_row
    transitions = thin({"B": posterior.transitions}, _DRAWS)["B"]
    for block in np.unique(blocks[is_determined]):
        rows = transitions[:, is_determined & (blocks == block)]
        departures = rows - rows.mean(axis=1, keepdims=True)
        scores = np.abs(departures.mean(axis=0)) / (departures.std(axis=0) + 1e-12)
        if scores.max() > -ndtri(_POSTERIOR_LEVEL / scores.size):
            return True
    return False


def check(fitted: FittedRows) -> Finding | None:
    """Say so if the data show no sign that y depends on x."""
    posterior = fitted.posterior
    design = _without_gaps(posterior.design)
    pvalue = _pvalue(design)
    if pvalue is None:
        return None
    if pvalue < _LEVEL or _differs_within_pairs(design):
        return Finding()
    if not posterior.problem.has_informative_prior and _rows_clearly_differ(posterior):
        return Finding()
    if posterior.mean.depends_on_x:  # a curve need have no linear trend
        return None
    if fitted.design.held is not None and curvature_test(fitted)[0] < MISFIT_LEVEL:
        return Finding()
    text = (
        "The data show no sign that y depends on x: a linear relation explains no more than chance would. "
        "The rows of B may all be the same, so do not read any of them on its own."
    )
    return Finding([Note("no_association", text)])
