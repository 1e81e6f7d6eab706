"""Where B varies, what one run of the sampler teaches the next."""

from dataclasses import replace

import numpy as np

from bayescoda.inference.modes.bridges import bridge
from bayescoda.inference.modes.courses import Course, Visits
from bayescoda.inference.nuts import PILOT, Run, pooled, run_nutpie
from bayescoda.inference.recentring import recentre
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

# A group can explain its rows by any of several small cells, and warm-up may leave a chain in a poor one of
# these modes. A wider mode can make up 10 in mean log density, so the gap that rules one out is far larger.
_NEGLIGIBLE = 30.0


def _reshaped(problem: Problem, draws: Draws) -> Problem:
    """The same posterior, in coordinates that suit these draws."""
    from bayescoda.model.varying.laplace import refined

    assert problem.approximation is not None
    squared = problem.likelihood.name == "gaussian"
    return replace(problem, approximation=refined(problem.approximation, problem.reference, squared, draws))


def piloted(problem: Problem) -> Problem:
    run = run_nutpie(problem, replace(PILOT, draws=100, target_accept=0.9), cores=1, progressbar=False)
    return _reshaped(problem, recentre(problem, run.draws, np.random.default_rng(0)))


def strays(run: Run) -> Array:
    """Which chains are in a mode that holds next to none of the posterior."""
    levels = run.statistics["lp"].mean(axis=1)
    return levels < levels.max() - _NEGLIGIBLE


def _points_at(problem: Problem, draws: Draws) -> Array:
    points = np.array(
        [problem.point_at(dict(zip(draws, draw, strict=True))) for draw in zip(*draws.values(), strict=True)]
    )
    # A cell that has underflowed to zero has no coordinate.
    return np.where(np.isfinite(points), points, np.concatenate(problem.first_point(0)))


def resumed(
    problem: Problem, course: Course, visits: Visits, stray: Array, bridging: bool
) -> tuple[Problem, Course]:
    """Each chain goes on from where it stopped; a stray one, from where another did."""
    points = visits.points[~stray]
    weights = visits.weights[~stray]
    known = [] if course.bridges is None else course.bridges.sides(points)
    chains = problem.constrain(points)
    problem = _reshaped(problem, pooled(chains))
    ends = _points_at(problem, {name: values[:, -1] for name, values in chains.items()})
    course = Course([ends[k % len(ends)] for k in range(len(stray))])
    if not bridging:
        return problem, course
    points = _points_at(problem, pooled(chains)).reshape(points.shape)
    return problem, replace(course, bridges=bridge(points, weights, known))
