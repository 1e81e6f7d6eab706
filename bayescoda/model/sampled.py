"""What the correction of a sampled x adds to the scatter of the robust loss's gradient.

The correction rests on a fitted distribution of the true x. An error in its parameters moves every row's x,
and so the summed gradient. By the delta method, that adds D V D' to the sandwich's J, where V is the variance
of those parameters and D the gradient's slope in them. The two are uncorrelated, since the parameters are
found from the counts alone, and the residuals have a mean of zero given the counts.
"""

from collections.abc import Callable

import numpy as np

from bayescoda.data.design import Design
from bayescoda.data.sampled import rows_behind, sampled_predictors
from bayescoda.mean.partial import Jacobian, mean_at
from bayescoda.simplex.arrays import Array, close, close_over
from bayescoda.simplex.dirichlet_mixture import DirichletMixture, Samples

_STEP = 1e-5  # of a finite difference


def _errors(design: Design, mixture: DirichletMixture, samples: Samples, weights: Array) -> Array:
    """Return a root of V, the sandwich variance of the mixture's parameters, with any groups summed first."""
    scores = mixture.scores(samples)[1] * weights[:, None]
    scatter = (scores.T / design.frequencies) @ scores
    if (groups := design.rows.groups) is not None:
        sums = np.array([np.bincount(groups, each) for each in scores.T])
        count = len(np.unique(groups))
        scatter = sums @ sums.T * count / max(count - 1, 1)
    variances, axes = np.linalg.eigh(scatter)
    return np.linalg.solve(mixture.information(samples, weights), axes * np.sqrt(variances.clip(0)))


def _means(design: Design, x: Array, transition: Array) -> Array:
    """Return the rows' means at this x, under one C or under each row's own."""
    if transition.ndim == 2:
        return mean_at(design.with_rows(x=x), transition)
    return close_over(np.einsum("ij,ijk->ik", x, transition), design.rows.cases.observable)


def _gradient_errors(
    design: Design, transition: Array, precisions: Array, scores: Callable[[Design, Array], Array]
) -> Array:
    """Return a root of D V D': (the gradient's entries, independent errors).

    ``scores`` turns some rows, and the loss's slopes in their means, into each one's gradient.
    """
    chosen, weights = rows_behind(design)
    some = design.take(chosen)
    x = some.rows.x
    transition = transition if transition.ndim == 2 else transition[chosen]
    precisions = precisions[chosen] * design.rows.row_weights.sum() / some.rows.row_weights.sum()
    means = _means(some, x, transition)
    roots = []
    for columns, mixture, samples in sampled_predictors(some):
        slope = 0.0
        for part, column in enumerate(columns):
            moved = x.copy()
            moved[:, column] *= 1 + _STEP
            moved[:, columns] = close(moved[:, columns]) * x[:, columns].sum(axis=1, keepdims=True)
            change = (_means(some, moved, transition) - means) / _STEP  # with the log of this part
            slope += scores(some, precisions * change).T @ mixture.slopes_of_log_mean(samples, part)
        roots.append(slope @ _errors(some, mixture, samples, weights))
    return np.hstack(roots)


def added_scatter(design: Design, transition: Array, precisions: Array, yield_basis: Array | None) -> Array:
    """Return D V D' over the cells of C, and then over any directions of the log yields.

    ``precisions`` is the loss's curvature in each row's mean, (rows, y parts). Any yields are built into x.
    """

    def scores(some: Design, slopes: Array) -> Array:
        return Jacobian(some, transition, yield_basis).scores(slopes)

    errors = _gradient_errors(design, transition, precisions, scores)
    return errors @ errors.T


def added_dispersion(design: Design, x: Array, transition: Array, precisions: Array) -> float:
    """Return trace(inverse(H) D V D') over the number of directions, for a fit with one dispersion.

    The means are ``x`` times ``transition``, which is one C or one for each row.
    """
    if design.correction is None:
        return 0.0

    def by_column(some: Design, slopes: Array) -> Array:
        return (slopes[:, :, None] * some.rows.x[:, None]).reshape(len(slopes), -1)

    parts = precisions.shape[1]
    errors = _gradient_errors(design.with_rows(x=x), transition, precisions, by_column)
    trace = 0.0
    for column, error in zip(precisions.T, np.split(errors, parts), strict=True):
        inverse = np.linalg.pinv((x.T * column) @ x, rcond=1e-12, hermitian=True)
        trace += float(np.vdot(error, inverse @ error))
    return trace / (x.shape[1] * (parts - 1))
