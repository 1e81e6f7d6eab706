"""What is left of y, and of some predictors, once the other predictors have explained what they can.

If the mean of y bends in the other predictors, a predictor that follows the bend would seem to matter. So
both are regressed on the others' parts and on curves in them. A set of curves is taken if it explains either
y or the tested predictors, which is double selection. Data without a bend then lose few degrees of freedom,
and the curves grow finer as the rows grow many.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import ROUNDING, principal_axes, residuals_on, span, unit_columns

_LEVEL = 0.025  # of the product of two p-values, y's and the predictors', shared among the sets of curves
_CURVED_SHARE = 0.6  # the curves take at most this share of the degrees of freedom,
_TESTED_SHARE = 0.75  # and the tested predictors at most this share of the rest
_KNOTS = 0, 3, 7, 15  # of the cubic splines in a single part
_DEGREES = 2, 3, 4  # of the polynomials in several parts
# These bound the work.
_CURVED_PARTS = 20  # those that vary most get splines
_MOST_CURVES = 250
_TINY = 1e-300


@dataclass(frozen=True)
class Adjusted:
    """The response and the tested predictors, less their regressions on the other predictors.

    Each row of each array is multiplied by the root of its weight, where the weights average 1.
    """

    basis: Array  # orthonormal columns that span the other predictors and their curves
    residuals: Array  # of the response: (rows, parts)
    directions: Array  # orthonormal columns that span what is left of the tested predictors
    unexplained: float  # the largest share of a tested part's variance that is left


def _polynomials(parts: Array, most: int) -> Iterator[Array]:
    """Yield the products of the parts up to each degree, while there are at most ``most`` of them."""
    axes = np.sqrt(len(parts)) * span(parts - parts.mean(axis=0)).T
    products: list[Array] = []
    for degree in _DEGREES:
        if len(axes) < 2 or len(products) + comb(len(axes) + degree - 1, degree) > most:
            return
        products += [np.prod(factors, axis=0) for factors in combinations_with_replacement(axes, degree)]
        yield np.column_stack(products)


def _splines(part: Array) -> Iterator[Array]:
    """Yield ever finer cubic splines in one part, with knots at its quantiles."""
    centred = (part - part.mean())[:, None] / part.std()
    for count in _KNOTS:
        knots = np.quantile(centred, np.arange(1, count + 1) / (count + 1))
        past = np.maximum(centred - knots, 0)
        yield np.hstack([centred**2, centred**2 * centred, past**2 * past])


def _curves(others: list[Array], most: int) -> Iterator[Array]:
    """Yield the sets of curves to choose from, each (rows, curves). ``others`` has each predictor's parts."""
    for parts in others:
        yield from _polynomials(parts, most)
    every = np.hstack(others)
    if len(others) > 1:
        yield from _polynomials(every, most)
    spreads = every.std(axis=0)
    least = np.sort(spreads)[-_CURVED_PARTS:][0] * (1 - ROUNDING)
    is_label = np.isin(every, (0, 1)).all(axis=0)
    for part in every.T[(spreads >= least) & (spreads > ROUNDING) & ~is_label]:
        yield from _splines(part)


@dataclass(frozen=True)
class _Side:
    """The residuals of y or of the tested predictors, as the choice of curves sees them."""

    columns: Array  # each of length 1
    independent: float  # how many independent columns they are worth, by Satterthwaite's rule

    @classmethod
    def of(cls, residuals: Array) -> "_Side":
        """Keep the columns of which something is left."""
        columns = unit_columns(residuals[:, np.linalg.norm(residuals, axis=0) > ROUNDING])
        gram = columns.T @ columns if columns.shape[1] < len(columns) else columns @ columns.T
        return cls(columns, columns.shape[1] ** 2 / ((gram**2).sum() + _TINY))

    def log_pvalue(self, axes: Array, freedom: int) -> float:
        """Return the log p-value of the F test that these orthonormal axes explain nothing."""
        if not self.columns.size:
            return 0.0
        size = axes.shape[1]
        share = min(((axes.T @ self.columns) ** 2).sum() / self.columns.shape[1], 1 - ROUNDING**2)
        ratio = share / (1 - share) * (freedom - size) / size
        pvalue = fdtrc(self.independent * size, self.independent * (freedom - size), ratio)
        return float(np.log(pvalue)) if pvalue > _TINY else float(np.log(_TINY) - ratio)


def _quick_span(columns: Array) -> Array:
    """Do as ``principal_axes`` through the cross-products, which is quicker and less exact."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    kept = squares > ROUNDING**2
    return columns @ (axes[:, kept] / np.sqrt(squares[kept]))


def _with_curves(basis: Array, candidates: list[Array], sides: list[Array], count: int, most: int) -> Array:
    """Return the basis with the sets of curves that explain the ``sides``, the clearest first.

    The rows are worth ``count`` observations, and the basis may grow to ``most`` columns.
    """
    level = _LEVEL / max(len(candidates), 1)
    added = basis
    while True:
        candidates = [residuals_on(added, each) for each in candidates]
        left = [_Side.of(residuals_on(basis, side)) for side in sides]
        scores = np.zeros(len(candidates))
        for k, axes in enumerate(map(_quick_span, candidates)):
            if 0 < axes.shape[1] <= most - basis.shape[1]:
                scores[k] = sum(side.log_pvalue(axes, count - basis.shape[1]) for side in left)
        if scores.min(initial=0) > np.log(level):
            return basis
        added = principal_axes(residuals_on(basis, candidates.pop(scores.argmin())))
        basis = np.hstack([basis, added])


def _count_distinct(*arrays: Array) -> int:
    """Return the number of different rows in these arrays, set side by side."""
    return len(pd.DataFrame(np.column_stack(arrays).round(10)).drop_duplicates())


def adjust(design: Design, predictors: Sequence[int]) -> Adjusted:
    """Take what the other predictors explain out of the response, and out of these ``predictors``."""
    rows = design.rows
    blocks = design.layout.block_of_row
    root = np.sqrt(rows.row_weights / rows.row_weights.mean())[:, None]
    others = [rows.x[:, blocks == m] for m in np.unique(blocks) if m not in predictors]
    tested = unit_columns(root * rows.x[:, design.layout.rows_of(predictors)])
    response = root * design.target
    # Copies of a row within its group are no further observations.
    count = design.n_rows if rows.groups is None else _count_distinct(rows.x, rows.y, rows.groups)

    basis = span(np.hstack([root, *(root * parts for parts in others)]))
    freedom = min(count - basis.shape[1] - tested.shape[1], _count_distinct(rows.x))
    room = min(int(_CURVED_SHARE * freedom), _MOST_CURVES)
    if others and room > 0:
        candidates = [unit_columns(root * curves) for curves in _curves(others, room)]
        basis = _with_curves(
            basis, candidates, [unit_columns(response), tested], count, basis.shape[1] + room
        )

    left = residuals_on(basis, tested)
    most_directions = max(int(_TESTED_SHARE * (count - basis.shape[1])), 1)
    variances = (residuals_on(unit_columns(root), tested) ** 2).sum(axis=0)
    unexplained = (left**2).sum(axis=0) / np.maximum(variances, ROUNDING**2)
    return Adjusted(
        basis, residuals_on(basis, response), principal_axes(left, most_directions), float(unexplained.max())
    )
