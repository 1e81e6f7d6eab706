"""What the normal approximation settles before a B that varies is sampled.

The robust likelihood gives every row and part one dispersion. Where some are far noisier than the rest, and
groups have few rows, the groups' tilts take that noise for effects. The residuals then shrink, and so does
the dispersion, and new rows are predicted worse than by one B. Rows left out in turn show it, and such a
source is held at zero.
"""

from dataclasses import replace

import numpy as np

from bayescoda.data.design import Design
from bayescoda.data.weighting import written_out
from bayescoda.mean.limits import DEFAULT_LIMITS
from bayescoda.model import residuals, sandwich
from bayescoda.model.problem import Problem
from bayescoda.model.varying.laplace import LEFT_OUT_ROWS, Approximation, Scoring, approximate
from bayescoda.model.varying.yields import with_variation
from bayescoda.model.yields import with_one_b
from bayescoda.point import estimators
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array, spaced
from bayescoda.simplex.measures import jsd
from bayescoda.simplex.wholes import all_whole

_HARM = 0.1  # of the left-out error; the approximation alone can be nearly this far behind the posterior
_FEW_EFFECTS = 0.02  # for each free value of y. So few cannot follow enough noise to do that harm
_CONFLICT = 0.25  # of that error; a user's limits that cost less are a matter of taste
_FOLDS = 3
_KEPT_WEIGHT = 1e-9  # a row that is left out keeps its place, so that it still gets a mean


def _widening_for_pairs(design: Design) -> float:
    """Return Student's factor on the dispersion of paired rows, which only their differences measure."""
    assert design.context is not None
    groups = max((len(each.levels) for each in design.context.factors if each.paired), default=0)
    freedom = design.n_observations - groups - design.layout.shape[0] + 1
    return float(sandwich.student_factor(freedom)) if groups else 1.0


def _robust_tuning(design: Design, found: Approximation) -> dict[str, Array]:
    """Return the robust likelihood's constants. Where B varies, all directions share one dispersion."""
    tuning = {
        "correlation": np.array(found.correlation),
        "worth": np.array(found.inverse_dispersion / _widening_for_pairs(design)),
        "worths": np.empty(0),
    }
    if sandwich.is_categorical(design):
        return tuning
    sizes = sandwich.size_weights(design.rows.totals, found.correlation)
    return tuning | residuals.keep(design, found.mean, sizes, found.leverage)


def _holding(problem: Problem, held: tuple[int, ...]) -> Problem:
    """Return the problem with its approximation, in which the ``held`` sources have no effects."""
    squared = problem.likelihood.name == "gaussian"
    robust = not problem.likelihood.has_density
    limits = problem.hyperparameters.limits
    if problem.yield_start is None:
        found = approximate(Scoring(problem.reference, squared, limits), robust, held)
        return replace(problem, approximation=found, held=held)
    start = with_variation(problem.yield_start, squared, robust, held, limits)
    return replace(problem, yield_start=start, only_yields_vary=not start.b_varies, held=held)


def _is_worse(scored: Design, first: Array, second: Array) -> bool:
    """Whether the first rows' errors exceed the second's clearly, and by more than their standard error."""
    behind = first - second
    return bool(scored.mean(behind) > max(_HARM * scored.mean(second), scored.standard_error(behind)))


def _errors_of_one_b(problem: Problem, folds: int) -> Array:
    """Return each row's JSD from TFLR without its fold. Any yields stay at their starting values."""
    design = problem.design
    start = problem.yield_start
    yields = None if start is None else Yields(start.centre.typical_log_yields, estimated=False)
    return jsd(design.rows.y, estimators.left_out("tflr", design, problem.constraints, yields, folds))


def _without_harm(problem: Problem) -> Problem:
    """Hold at zero each source of several terms that makes left-out rows clearly worse, largest first."""
    design = problem.design
    assert design.context is not None
    best = _holding(problem, ())
    sizes = np.bincount(design.context.source_of_term)
    if sizes.max() == 1:
        return best
    rows = spaced(design.n_rows, LEFT_OUT_ROWS)
    scored = design.take(rows)

    def errors(candidate: Problem) -> Array:
        left_out = candidate.normal_approximation.left_out
        assert left_out is not None
        return jsd(scored.rows.y, design.layout.to_shares(left_out))

    one_b = _errors_of_one_b(problem, folds=10)[rows]
    for source in np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]:
        if scored.mean(errors(best) - one_b) <= 0:
            break
        simpler = _holding(problem, (*best.held, int(source)))
        if _is_worse(scored, errors(best), errors(simpler)):
            best = simpler
    return best


def approximated(problem: Problem) -> Problem:
    """Return the problem with its normal approximation and, if it is robust, with its constants."""
    if problem.likelihood.has_density:
        return _holding(problem, ())
    problem = _without_harm(problem)
    return replace(problem, tuning=_robust_tuning(problem.design, problem.normal_approximation))


def _errors_by_folds(problem: Problem) -> Array:
    """Return each row's JSD from the approximation, fitted again without the row's fold, scales and all.

    Reweighting would not do, because it fails for just those rows that their own effects have followed.
    """
    design = problem.design
    means = np.empty(design.rows.y.shape)
    for held_out, weights in estimators.folds_of(design, _FOLDS):
        others = problem.on_rows(design.with_rows(weights=weights + _KEPT_WEIGHT))
        means[held_out] = _holding(others, problem.held).normal_approximation.mean[held_out]
    return jsd(design.rows.y, design.layout.to_shares(means))


def _loss_beside(problem: Problem, rival: Array) -> float | None:
    """Return by what share left-out rows' errors exceed the ``rival`` ones, or None if that is unclear."""
    design = problem.design
    errors = _errors_by_folds(problem)
    return float(design.mean(errors) / design.mean(rival) - 1) if _is_worse(design, errors, rival) else None


def loss_by_varying(problem: Problem) -> float | None:
    """Return how much worse left-out rows are predicted than by one B, if they clearly are."""
    design = problem.design
    free_values = design.n_observations * (design.layout.shape[1] - 1)
    if problem.normal_approximation.determined < _FEW_EFFECTS * free_values:
        return None
    if design.has_frequencies and all_whole(
        design.frequencies
    ):  # so that the folds are those of repeated rows
        problem = problem.on_rows(written_out(design))
    return _loss_beside(problem, _errors_of_one_b(problem, _FOLDS))


def loss_by_limits(problem: Problem) -> float | None:
    """Return how much worse left-out rows are predicted than under the default limits, if clearly so."""
    usual = replace(problem, hyperparameters=replace(problem.hyperparameters, limits=DEFAULT_LIMITS))
    loss = _loss_beside(problem, _errors_by_folds(usual))
    return loss if loss is not None and loss > _CONFLICT else None


def _out_of_sample(design: Design, found: Approximation) -> float:
    """Estimate the mean JSD of new rows, by generalised cross-validation."""
    used = found.determined / (design.n_observations * (design.layout.shape[1] - 1))
    return float(design.mean(jsd(design.target, found.mean)) / max(1 - used, 0.05) ** 2)


def gain_beside_tilts(problem: Problem) -> float:
    """Return the share of the error that yields would remove from a fit whose B varies."""
    design = problem.design
    squared = problem.likelihood.name == "gaussian"
    equal = replace(problem.reference, yields=Yields(np.zeros(len(problem.prior))))
    robust = not problem.likelihood.has_density
    # The user's limits are for a fit without yields, so this trial takes the defaults.
    start = with_variation(with_one_b(equal, squared), squared, robust, problem.held)
    assert start.approximation is not None
    with_yields = _out_of_sample(design, start.approximation)
    return 1 - with_yields / _out_of_sample(design, problem.normal_approximation)
