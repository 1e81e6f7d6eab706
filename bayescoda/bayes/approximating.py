"""What the normal approximation settles before a B that varies is sampled.

The robust likelihood gives every row and part one worth. Where some are far noisier than the rest, and groups
have few rows, the groups' tilts take that noise for effects. The residuals then shrink, the worth grows, and
new rows are predicted worse than by one B. Rows left out in turn show it, and such a source is held at zero.
"""

from dataclasses import replace

import numpy as np

from bayescoda.data.design import Design
from bayescoda.model import residuals, sandwich
from bayescoda.model.problem import Problem
from bayescoda.model.varying.laplace import LEFT_OUT_ROWS, Approximation, Scoring, approximate
from bayescoda.model.yields.start import with_one_b
from bayescoda.model.yields.varying import with_variation
from bayescoda.point import estimators
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array, spaced
from bayescoda.simplex.measures import jsd

_HARM = 0.1  # of the left-out error; the approximation alone can be nearly this far behind the posterior


def _robust_tuning(design: Design, found: Approximation) -> dict[str, Array]:
    """Where B varies, all directions share one worth."""
    tuning = {
        "correlation": np.array(found.correlation),
        "worth": np.array(found.worth),
        "worths": np.empty(0),
    }
    if sandwich.is_categorical(design):
        return tuning
    sizes = sandwich.size_weights(design.rows.totals, found.correlation)
    return tuning | residuals.keep(design, found.mean, sizes, found.leverage)


def _holding(problem: Problem, held: tuple[int, ...]) -> tuple[Problem, Approximation]:
    squared = problem.likelihood.name == "gaussian"
    robust = problem.family == "robust"
    if problem.yield_start is None:
        found = approximate(Scoring(problem.reference, squared), robust, held)
        return replace(problem, approximation=found, held=held), found
    start, found = with_variation(problem.yield_start, squared, robust, held)
    return replace(problem, yield_start=start, only_yields_vary=not start.b_varies, held=held), found


def _is_worse(scored: Design, first: Array, second: Array) -> bool:
    """Whether the first rows' errors exceed the second's clearly, and by more than their standard error."""
    behind = first - second
    return bool(scored.mean(behind) > max(_HARM * scored.mean(second), scored.standard_error(behind)))


def _without_harm(problem: Problem) -> tuple[Problem, Approximation]:
    design = problem.design
    context = problem.design.context
    assert context is not None
    (best, found) = _holding(problem, ())
    sizes = np.bincount(context.source_of_term)
    if sizes.max() == 1:
        return best, found
    rows = spaced(design.n_rows, LEFT_OUT_ROWS)
    start = problem.yield_start
    scored = design.take(rows)
    yields = None if start is None else Yields(start.centre.typical_log_yields, estimated=False)

    def errors(approximation: Approximation) -> Array:
        assert approximation.left_out is not None
        return jsd(scored.rows.y, design.layout.to_shares(approximation.left_out))

    one_b = jsd(scored.rows.y, estimators.left_out("tflr", design, problem.constraints, yields, 10)[rows])
    for source in np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]:
        if scored.mean(errors(found) - one_b) <= 0:
            break
        fewer, simpler = _holding(problem, (*best.held, int(source)))
        if _is_worse(scored, errors(found), errors(simpler)):
            best = fewer
            found = simpler
    return best, found


def approximated(problem: Problem) -> Problem:
    if problem.family != "robust":
        return _holding(problem, ())[0]
    problem, found = _without_harm(problem)
    return replace(problem, tuning=_robust_tuning(problem.design, found))


def _out_of_sample(design: Design, found: Approximation) -> float:
    """The mean JSD of new rows, by generalised cross-validation."""
    used = found.determined / (design.n_observations * (design.layout.shape[1] - 1))
    return float(design.mean(jsd(design.target, found.mean)) / max(1 - used, 0.05) ** 2)


def gain_beside_tilts(problem: Problem) -> float:
    """The share of the error that yields would remove from a fit whose B varies."""
    design = problem.design
    squared = problem.likelihood.name == "gaussian"
    assert problem.approximation is not None
    equal = replace(problem.reference, yields=Yields(np.zeros(len(problem.prior))))
    unequal = with_variation(with_one_b(equal, squared), squared, problem.family == "robust", problem.held)[1]
    return 1 - _out_of_sample(design, unequal) / _out_of_sample(design, problem.approximation)
