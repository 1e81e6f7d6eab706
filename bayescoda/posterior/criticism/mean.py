"""Do the residuals follow a pattern?

The check looks for a trend, a curve, factors that interact, and a part of the wrong size.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.weighting import some_rows
from bayescoda.inference.diagnostics import MISFIT_LEVEL
from bayescoda.model.problem import Problem
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.posterior.criticism.trend import Trend
from bayescoda.posterior.notes import suggest_yields
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.bases import principal_axes, residuals_on, unit_columns

#: What it means if each test fails.
MEANINGS = {
    "curvature": "the mean of y is not linear in x",
    "interaction": "the factors interact",
    "bend": "the mean of y bends with a covariate as the fit does not",
}
# These bound the time that the test takes.
_FLIPS = 250
_MOST_ROWS = 5000
_CURVED_PARTS = 20  # of x: those that vary most
_MOST_CELLS = 60  # of crossed factors: the commonest
# A trend counts if it is significant at this level, and explains this share of a part's residuals.
_TREND_LEVEL = 0.002
_TREND_SHARE = 0.2
# A part has the wrong size if its fitted mean is off by this factor, and by this many standard errors.
_WRONG_FACTOR = 1.5
_WRONG_ERRORS = 4
_LARGEST_RELATIVE_ERROR = 0.4  # a part whose mean rests on a few rows has no size to be judged by


def _curves(x: Array, freedom: int) -> Array:
    """Return the squares and cubes of x's parts, which take at most half of the degrees of ``freedom``."""
    count = min(_CURVED_PARTS, freedom // 4)
    centred = (x - x.mean(axis=0))[:, np.argsort(-x.var(axis=0))[:count]]
    standard = centred / (np.linalg.norm(centred, axis=0) + 1e-12)
    return np.c_[standard**2, standard**3]


def _cells(factors: list[Array], x: Array, freedom: int) -> Array:
    """Return an indicator of each combination of the factors, whose parts of x the masks ``factors`` flag.

    Where most combinations have a single row, the factors are crossed only two at a time.
    """

    def crossed(levels: Sequence[Array]) -> Array:
        _, cell, sizes = np.unique(levels, axis=1, return_inverse=True, return_counts=True)
        return 1.0 * (cell.reshape(-1, 1) == np.argsort(-sizes, kind="stable")[: _MOST_CELLS + 1])

    levels = [x[:, parts].argmax(axis=1) for parts in factors]
    cells = crossed(levels)
    if 2 * cells.shape[1] > min(len(x), 2 * _MOST_CELLS):
        cells = np.hstack([crossed(pair) for pair in combinations(levels, 2)])
    return unit_columns(cells[:, np.argsort(-cells.sum(axis=0), kind="stable")[:_MOST_CELLS]])


def _flip_test(
    fitted: FittedRows, terms: Array, further: Callable[[Array, int], Array]
) -> tuple[float, float]:
    """Test whether ``further`` terms explain more of the residuals than when their signs are flipped.

    They are made from the fitted ``terms`` and the degrees of freedom that those leave.
    The statistic is a normal log-likelihood ratio, summed over the parts of y, so each is on its own scale.
    Return the p-value, and the largest share of a part's residual variance that they explain beyond chance.
    """
    rng = np.random.default_rng(fitted.posterior.run.settings.random_seed)
    numbered = fitted.design.with_rows(index=pd.RangeIndex(fitted.design.n_rows))
    rows = some_rows(numbered, _MOST_ROWS, rng).rows
    x = terms[rows.index]
    roots = np.sqrt(rows.row_weights / rows.row_weights.mean())[:, None]  # of any importance weights
    lines = principal_axes(roots * x)
    freedom = len(x) - lines.shape[1]
    curves = principal_axes(residuals_on(lines, roots * further(x, freedom)))
    if not 0 < curves.shape[1] < freedom:
        return 1.0, 0.0
    residuals = roots * fitted.residuals[rows.index]
    residuals = residuals_on(lines, residuals)
    residuals /= np.linalg.norm(residuals, axis=0) + 1e-12
    units = np.arange(len(x)) if rows.groups is None else rows.groups
    signs = rng.choice([-1.0, 1.0], (1 + _FLIPS, units.max() + 1))[:, units]
    signs[0] = 1  # the data themselves

    def explained(basis: Array) -> Array:
        terms = (basis[:, :, None] * residuals[:, None]).reshape(len(x), -1)
        return ((signs @ terms) ** 2).reshape(len(signs), basis.shape[1], -1).sum(axis=1)

    shares = explained(curves) / (1 + 1e-9 - explained(lines))
    statistics = -np.log1p(-shares).sum(axis=1)
    pvalue = (statistics >= statistics[0] - 1e-9).mean()
    chance = curves.shape[1] / freedom
    return float(pvalue), float((shares[0].max() - chance) / (1 - chance))


def curvature_test(fitted: FittedRows) -> tuple[float, float]:
    """Test for curves in x, or with yields in the shares that its parts give. Labels have no curve."""
    return _flip_test(fitted, fitted.shares, _curves)


def _on_interactions(fitted: FittedRows) -> Finding:
    """Say so if predictors that are columns of labels, whose effects the fit adds up, interact."""
    layout = fitted.design.layout
    factors = [m for m, block in enumerate(layout.predictors) if block.category is not None]
    if len(factors) < 2:
        return Finding()
    pvalue, share = _flip_test(fitted, fitted.shares, partial(_cells, [layout.rows_of([m]) for m in factors]))
    columns = [name for m in factors for name in layout.predictors[m].columns]
    text = (
        f"The factors {listing(columns)} interact, but this fit adds up their effects: their combinations "
        f"explain up to {max(share, 0.01):.0%} of a part's residual variance. For a row of B for each "
        f"combination, give them as one predictor: x={columns} (--x {','.join(columns)})."
    )
    return Finding([Note("mean_misfit", text)] if pvalue < MISFIT_LEVEL else [], {"interaction": pvalue})


def _on_bends(fitted: FittedRows) -> Finding:
    """Say so if the residuals of a fit without x follow a curve in its covariates."""
    rows = fitted.design.rows
    context = fitted.design.context
    assert context is not None and rows.z is not None
    pvalue, share = _flip_test(fitted, np.c_[rows.x, rows.z[:, : len(context.covariates)]], _curves)
    remedy = "" if context.surface is not None else ", or let smooth=True (--smooth) follow the curve"
    text = (
        f"The check finds that {MEANINGS['bend']}: a curve explains up to {max(share, 0.01):.0%} of a part's "
        f"residual variance. Transform the covariate, as by its logarithm{remedy}."
    )
    return Finding([Note("mean_misfit", text)] if pvalue < MISFIT_LEVEL else [], {"bend": pvalue})


def _describe_curve(problem: Problem, share: float) -> str:
    """Say what it means that a curve explains this share of the residuals' variance."""
    if problem.mean.depends_on_x:
        return (
            "The check finds a curve in the mean of y that the smooth surface does not follow. Do not "
            "carry the fit to other values of x."
        )
    remedy = "To predict, smooth='x' (--smooth x) follows the curve."
    if problem.mean.has_yields:
        return (
            "The check finds a curve in the mean of y that the yields do not explain. B and the yields "
            f"are then those that fit these rows best. Do not carry them to other values of x. {remedy}"
        )
    return (
        f"The check finds that {MEANINGS['curvature']}: a curve explains up to {max(share, 0.01):.0%} of a "
        "part's residual variance. B is then the linear map that fits these rows best. Do not carry it to "
        f"other values of x. {remedy}"
    )


def _looser_fit(problem: Problem) -> str:
    """Advise the options, of those not yet in use, that would let B follow a trend."""
    options = ["likelihood='robust'"] * problem.likelihood.has_density
    options += ["prior='learned'"] * (not problem.learned)
    if options:
        return f"Try {' with '.join(options)}."
    return "No one B may suit all the rows: look at bc.plot_residuals, or try smooth='x'."


def _on_trends(fitted: FittedRows) -> list[Note]:
    """Say so if the residuals are linear in x, which B would have followed if it had been free to."""
    trend = Trend.of(fitted)
    if trend is None:
        return []
    least = -stdtrit(trend.freedom, _TREND_LEVEL / 2 / trend.moves.size)
    scores = np.abs(trend.moves) / trend.errors * (trend.explained > _TREND_SHARE)
    if scores.max() <= least:
        return []
    problem = fitted.problem
    layout = fitted.design.layout
    j, k = np.unravel_index(scores.argmax(), layout.shape)
    b = fitted.posterior.coefficients[j, k]
    if not problem.constraints.free.all():
        remedy = "Check the cells in impossible=."
    elif layout.several and not problem.estimates_mixture:
        remedy = "Check the weights in mixture=, or let them be estimated."
    elif not 0 <= b + trend.moves[j, k] <= 1:
        remedy = "No B is so steep. yields=True or smooth='x' can follow y further."
        if layout.several:
            remedy += " So can a predictor that is given as covariates=: see bc.compare_predictors."
    else:
        remedy = _looser_fit(problem)
    text = (
        f"The residuals follow a trend in x. From {quote(layout.row_keys[j])} to "
        f"{quote(layout.response.parts[k])} the fit has {b:.2f}, where least squares without constraints has "
        f"{b + trend.moves[j, k]:.2f}. {remedy}"
    )
    return [Note("mean_misfit", text)]


def _on_wrong_sizes(fitted: FittedRows) -> list[Note]:
    """Name the part whose fitted mean is furthest from its observed one, as a ratio, if that is too far."""
    design = fitted.design
    observed = design.mean(design.target)
    expected = design.mean(fitted.mean)
    errors = np.array([design.standard_error(part) for part in design.target.T])
    judged = np.flatnonzero((observed > 0) & (errors < _LARGEST_RELATIVE_ERROR * observed))
    gaps = np.abs(np.log(expected[judged] / observed[judged]))
    allowed = np.maximum(np.log(_WRONG_FACTOR), _WRONG_ERRORS * errors[judged] / observed[judged])
    if not (gaps > allowed).any():
        return []
    k = judged[(gaps / allowed).argmax()]
    text = (
        f"The fit gives {quote(design.layout.response.parts[k])} a mean share of {expected[k]:.2g}, but in "
        f"the data it has {observed[k]:.2g}, so do not rely on its column of B. A part that is small beside "
        "the others' noise is lifted by the prior. power=0.25 (--power 0.25) fits it nearer its own scale, "
        "and bc.tflr gives its size without a prior."
    )
    return [Note("mean_misfit", text)]


def check(fitted: FittedRows) -> Finding:
    """Say which patterns the residuals follow, each with the option that would mend it."""
    if not fitted.design.layout.has_x:
        bends = _on_bends(fitted)
        return Finding([*bends.notes, *_on_wrong_sizes(fitted)], bends.pvalues)
    pvalue, share = curvature_test(fitted)
    curve = []
    if pvalue < MISFIT_LEVEL:
        curve = suggest_yields(fitted.problem) or [
            Note("mean_misfit", _describe_curve(fitted.problem, share))
        ]
    crossed = _on_interactions(fitted)
    notes = [*crossed.notes, *_on_trends(fitted), *curve, *_on_wrong_sizes(fitted)]
    return Finding(notes, {"curvature": pvalue, **crossed.pvalues})
