"""One run of NUTS where B varies: from given starts, over bridges, and with paths of a set length."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.modes.bridges import Bridges, evenly_by_weight
from bayescoda.inference.nuts import Run, Settings, scattered_starts, statistics_at, thinned, trace_nutpie
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False)
class Course:
    """What earlier runs taught about the next."""

    starts: list[Array] | None = None  # a point for each chain
    bridges: Bridges | None = None
    doublings: int | None = None  # of every path; by default a path ends at its first U-turn


@dataclass(frozen=True, eq=False)
class Visits:
    """Where the chains went, bridges included: unconstrained points and their weights, shaped by chain."""

    points: Array
    weights: Array


def _trace(
    problem: Problem, settings: Settings, course: Course, cores: int, progressbar: bool
) -> nutpie_link.Trace:
    """With bridges every point is returned, since the weights decide which to keep."""
    from bayescoda.inference.compiled.c_density import bridged, density

    target = density(problem)
    thin = settings.thin
    if course.bridges is not None:
        target = bridged(target, course.bridges)
        thin = 1
    options: dict[str, Any] = {"cores": cores, "progress_bar": progressbar}
    if course.doublings:
        options |= {"maxdepth": course.doublings, "check_turning": False}
    starts = course.starts or scattered_starts(problem)
    points, statistics = trace_nutpie(target, starts, settings, thin, **options)
    nutpie_link.release_memory()
    if course.doublings:  # no path was cut short
        statistics["reached_max_treedepth"][:] = False
    return points, statistics


def run_course(
    problem: Problem, settings: Settings, course: Course, cores: int, progressbar: bool
) -> tuple[Run, Visits]:
    points, statistics = _trace(problem, settings, course, cores, progressbar)
    if course.bridges is None:
        run = Run(problem.constrain(points), thinned(statistics, settings.thin), settings)
        return run, Visits(points, np.ones(points.shape[:2]))
    lift = course.bridges.lift(points)
    weights = np.exp(-lift)
    places = evenly_by_weight(weights, settings.draws)
    statistics |= {"lp": statistics["lp"] - lift, "energy": statistics["energy"] + lift}
    kept = points[np.arange(settings.chains)[:, None], places]
    run = Run(problem.constrain(kept), statistics_at(statistics, places), settings)
    return run, Visits(points[:, :: settings.thin].copy(), weights[:, :: settings.thin])
