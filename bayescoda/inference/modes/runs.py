"""Single runs of NUTS where B varies, and what each one teaches the next."""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.extra_moves import recentre
from bayescoda.inference.modes.bridges import Bridges, bridge, evenly_by_weight
from bayescoda.inference.nuts import (
    PILOT,
    Run,
    Settings,
    pooled,
    run_nutpie,
    scattered_starts,
    statistics_at,
    thinned,
    trace_nutpie,
)
from bayescoda.mean import Draws
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

# A group can explain its rows by any of several small cells, and warm-up may leave a chain in a poor one of
# these modes. A wider mode can make up 10 in mean log density, so the gap that rules one out is far larger.
_NEGLIGIBLE = 30.0


@dataclass(frozen=True, eq=False)
class Plan:
    """Where a run's chains start, which bridges they cross, and how long their paths are."""

    starts: list[Array] | None = None  # an unconstrained point for each chain; by default they are scattered
    bridges: Bridges | None = None
    doublings: int | None = None  # the tree depth of every path; by default a path ends at its first U-turn


@dataclass(frozen=True, eq=False)
class Visits:
    """Where the chains went, bridges included."""

    points: Array  # unconstrained: (chain, draw, coordinate)
    weights: Array  # the importance weights that undo the bridges: (chain, draw)


def run_planned(
    problem: Problem, settings: Settings, plan: Plan, cores: int, progressbar: bool
) -> tuple[Run, Visits]:
    """Sample once. With bridges, the run's draws are resampled by weight to undo them."""
    from bayescoda.inference.compiled.c_density import bridged, density

    target = density(problem)
    thin = settings.thin
    if plan.bridges is not None:
        target = bridged(target, plan.bridges)
        thin = 1  # the weights decide which points to keep
    options: nutpie_link.Options = {"cores": cores, "progress_bar": progressbar}
    if plan.doublings:
        options |= {"maxdepth": plan.doublings, "check_turning": False}
    starts = plan.starts or scattered_starts(problem)
    points, statistics = trace_nutpie(target, starts, settings, thin, options)
    nutpie_link.release_memory()
    if plan.doublings:  # no path was cut short
        statistics["reached_max_treedepth"][:] = False

    if plan.bridges is None:
        run = Run(problem.constrain(points), thinned(statistics, settings.thin), settings)
        return run, Visits(points, np.ones(points.shape[:2]))
    lift = plan.bridges.lift(points)
    weights = np.exp(-lift)
    places = evenly_by_weight(weights, settings.draws)
    statistics |= {"lp": statistics["lp"] - lift, "energy": statistics["energy"] + lift}
    kept = points[np.arange(settings.chains)[:, None], places]
    run = Run(problem.constrain(kept), statistics_at(statistics, places), settings)
    return run, Visits(points[:, :: settings.thin].copy(), weights[:, :: settings.thin])


def _rewhitened(problem: Problem, draws: Draws) -> Problem:
    """Return the same posterior, in coordinates that suit these draws."""
    from bayescoda.model.varying.laplace import refined

    assert problem.approximation is not None
    squared = problem.likelihood.name == "gaussian"
    return replace(problem, approximation=refined(problem.approximation, problem.reference, squared, draws))


def piloted(problem: Problem) -> Problem:
    """Return the same posterior, in coordinates that suit the draws of a short pilot chain."""
    run = run_nutpie(problem, replace(PILOT, draws=100, target_accept=0.9), cores=1, progressbar=False)
    return _rewhitened(problem, recentre(problem, run.draws, np.random.default_rng(0)))


def strays(run: Run) -> Array:
    """Return, for each chain, whether it is in a mode that holds next to none of the posterior."""
    levels = run.statistics["lp"].mean(axis=1)
    return levels < levels.max() - _NEGLIGIBLE


def _points_at(problem: Problem, draws: Draws) -> Array:
    """Return the unconstrained points of these draws: (draws, coordinates)."""
    one_by_one = (dict(zip(draws, values, strict=True)) for values in zip(*draws.values(), strict=True))
    points = np.array([problem.point_at(draw) for draw in one_by_one])
    # A cell that has underflowed to zero has no coordinate.
    return np.where(np.isfinite(points), points, np.concatenate(problem.first_point(0)))


def resumed(
    problem: Problem, plan: Plan, visits: Visits, stray: Array, bridging: bool
) -> tuple[Problem, Plan]:
    """Return new coordinates and a plan for the run after the one that followed ``plan``.

    Each chain goes on from where it stopped, and a ``stray`` one from where another did. With ``bridging``,
    any valleys that the visits show are bridged.
    """
    points = visits.points[~stray]
    weights = visits.weights[~stray]
    known_sides = [] if plan.bridges is None else plan.bridges.sides(points)
    by_chain = problem.constrain(points)
    problem = _rewhitened(problem, pooled(by_chain))
    ends = _points_at(problem, {name: values[:, -1] for name, values in by_chain.items()})
    starts = [ends[chain % len(ends)] for chain in range(len(stray))]
    if not bridging:
        return problem, Plan(starts)
    points = _points_at(problem, pooled(by_chain)).reshape(points.shape)
    return problem, Plan(starts, bridge(points, weights, known_sides))
