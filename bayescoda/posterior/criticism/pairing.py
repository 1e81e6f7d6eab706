"""Does x vary within the groups, as it does with before and after in each donor?

``groups`` only ever widens the intervals, so the differences between the groups still count as noise. The
check sets two least-squares estimates side by side: that of all the rows, whose error is about the fit's, and
that within the groups, whose error is about what ``vary_by`` would give.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.errors import quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.model.sandwich import student_factor
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import ROUNDING, principal_axes, residuals_on, span

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_WIDER = 2  # a note needs intervals this many times as wide, so groups that hold 3/4 of the variance
_LEAST_FREEDOM = 2


def applies(posterior: "Posterior") -> bool:
    """Whether the caller named groups that have no random effect."""
    dependence = posterior.design.dependence
    factors = [] if posterior.context is None else [factor.name for factor in posterior.context.factors]
    return dependence is not None and not dependence.by_default and dependence.name not in factors


def _within(design: Design, groups: Array, values: Array) -> Array:
    """Return the values less their group's weighted mean, times the roots of the weights."""
    weights = design.rows.row_weights
    sums = np.array([np.bincount(groups, weights * column) for column in values.T]).T
    means = sums[groups] / np.bincount(groups, weights)[groups, None]
    return np.sqrt(weights)[:, None] * (values - means)


def _variances(groups: Array, pulls: Array, residuals: Array, freedom: float) -> Array:
    """Return the variance of each estimate ``pulls.T @ y``, summed over the parts of y.

    It is the usual one or the groups' sandwich, whichever is larger, and is widened as by Student's t.
    """
    count = len(np.unique(groups))
    usual = (pulls**2).sum(axis=0) * (residuals**2).sum() / freedom * student_factor(freedom)
    sums = np.array([[np.bincount(groups, pull * part) for part in residuals.T] for pull in pulls.T])
    return np.maximum(usual, (sums**2).sum(axis=(1, 2)) * count / (count - 1) * student_factor(count - 1))


def widening(fitted: FittedRows) -> float | None:
    """Return the most by which ignoring the pairs widens an interval, or None if the rows are too few."""
    design = fitted.design
    rows = design.rows
    groups = rows.groups
    assert groups is not None
    slopes = 0 if design.context is None else len(design.context.covariates)
    terms = fitted.shares if rows.z is None else np.c_[fitted.shares, rows.z[:, :slopes]]
    roots = np.sqrt(rows.row_weights)[:, None]
    pooled = principal_axes(residuals_on(span(roots), span(roots * terms)))  # all but the intercept
    within, lengths, axes = np.linalg.svd(_within(design, groups, pooled / roots), full_matrices=False)
    varies = lengths > ROUNDING
    if not varies.any():
        return 1.0
    within = within[:, varies]
    freedom = design.n_observations - len(np.unique(groups)) - varies.sum()
    if freedom < _LEAST_FREEDOM:
        return None
    all_residuals = residuals_on(pooled, roots * (fitted.residuals - design.mean(fitted.residuals)))
    all_freedom = design.n_observations - 1 - pooled.shape[1]
    unpaired = _variances(groups, pooled @ axes[varies].T, all_residuals, all_freedom)
    own_residuals = residuals_on(within, _within(design, groups, fitted.residuals))
    paired = _variances(groups, within / lengths[varies], own_residuals, freedom)
    return float(np.sqrt(unpaired / (paired + ROUNDING**2 * unpaired + 1e-300)).max())


def check(fitted: FittedRows) -> Finding | None:
    """Send the caller to ``vary_by``, if comparing rows within the groups would be far more precise."""
    ratio = widening(fitted)
    if ratio is None:
        return None
    if ratio < _WIDER:
        return Finding()
    assert fitted.design.dependence is not None
    name = fitted.design.dependence.name
    text = (
        f"The rows can be compared within each {quote(name)}, as in a paired design, but groups= counts the "
        f"differences between the groups as noise. That makes the interval of an effect up to about "
        f"{ratio:.0f} times as wide as a paired one. To use the pairing, give them as vary_by (--vary-by), "
        "in the place of groups."
    )
    return Finding([Note("pairing_unused", text)])
