"""Sampling a B that varies, whose posterior may have several modes. Each run goes on from the one before."""

import math
import sys
from dataclasses import dataclass, replace

import numpy as np

from bayescoda.inference import retries
from bayescoda.inference.diagnostics import MIN_ESS, Diagnostics
from bayescoda.inference.modes.bridges import deepest_valley
from bayescoda.inference.modes.courses import Course, Visits, run_course
from bayescoda.inference.modes.pilots import piloted, resumed, strays
from bayescoda.inference.nuts import Run, Settings, thinned
from bayescoda.model.problem import Problem
from bayescoda.point.yields.gain import describe_gain

_RETRIES = 4
_FRESH_STARTS = 3  # runs no longer than the last, which showed how to move or bridge its chains
_DEEP = 2.5  # in log density: a bridge gains more over such a valley than a longer run would
_MOST_DOUBLINGS = 10
_MOST_THINNING = 3  # nutpie holds every draw, so beyond this the paths grow instead
_WANTED_ESS = 1000  # at the least that passes, R-hat would fail half the time
_MOST_GROWTH = 4  # of the work, from one run to the next
_RESUMED_TUNE = 250
_NEARLY_RHAT, _NEARLY_ESS = 1.02, 300  # twice the draws halve R-hat's excess over 1, and double the ESS

_MOVED = "The posterior has several modes. Chains in one with next to no mass were moved to the main one."
_BRIDGED = (
    "The chains met valleys in the posterior, which suggests several modes. They were helped across, and the "
    "draws were reweighted to undo that help."
)


@dataclass(frozen=True)
class _Effort:
    settings: Settings
    doublings: int | None = None  # as in Course


def _longer(effort: _Effort, problem: Problem, run: Run, found: Diagnostics, fixed: set[str]) -> _Effort:
    """Longer paths and more draws: at first, twice of each.

    Hundreds of effects that are easy make a U-turn long before the few slow directions have been crossed.
    """
    settings = effort.settings
    doublings = effort.doublings
    if doublings is None:
        settings = settings if "tune" in fixed else replace(settings, tune=_RESUMED_TUNE)
        thin = 2.0
        doublings = min(round(math.log2(2 * run.statistics["n_steps"].mean())), _MOST_DOUBLINGS)
    else:
        thin = settings.thin * float(np.clip(_WANTED_ESS / max(found.min_ess, 1), 1.5, _MOST_GROWTH))
    roomy = "draws" not in fixed and retries.fits_in_memory(problem, replace(settings, thin=_MOST_THINNING))
    most = _MOST_THINNING if roomy else 1
    while thin > most and doublings < _MOST_DOUBLINGS:
        thin = thin / 2
        doublings = doublings + 1
    return _Effort(replace(settings, thin=min(math.ceil(thin), most)), doublings)


def _harder(
    effort: _Effort, problem: Problem, run: Run, found: Diagnostics, slow: bool, fixed: set[str]
) -> _Effort:
    harder = _longer(effort, problem, run, found, fixed) if slow else effort
    if "target_accept" in fixed:
        return harder
    if found.divergences:
        return replace(harder, settings=retries.smaller_steps(harder.settings, 4))
    if slow and effort.doublings is None:  # a longer run meets rarer places
        return replace(harder, settings=retries.smaller_steps(harder.settings, 2))
    return harder


def _parted(found: Diagnostics, visits: Visits) -> bool:
    return found.max_rhat > retries.APART or deepest_valley(visits.points) > _DEEP


def _worth_retrying(run: Run, found: Diagnostics, slow: bool, retried: int) -> bool:
    out_of_reach = slow and retried >= 2 and found.min_ess * _MOST_GROWTH < MIN_ESS
    return retried < _RETRIES and not out_of_reach and not retries.hopeless(run, found)


def _nearly_enough(run: Run, found: Diagnostics, visits: Visits) -> bool:
    """Whether as many draws again are likely to do."""
    sound = not (found.divergences or strays(run).any() or _parted(found, visits))
    return sound and found.max_rhat < _NEARLY_RHAT and found.min_ess > _NEARLY_ESS


def _continued(problem: Problem, run: Run, visits: Visits, cores: int, talk: bool) -> tuple[Run, Visits]:
    """Each chain goes on for as long again, and every other draw of the two runs is kept."""
    settings = replace(run.settings, random_seed=run.settings.random_seed + 1, tune=_RESUMED_TUNE)
    later, more = run_course(problem, settings, Course(list(visits.points[:, -1])), cores, talk)
    points = np.concatenate([visits.points, more.points], axis=1)[:, ::2]
    statistics = {name: np.hstack([each, later.statistics[name]]) for name, each in run.statistics.items()}
    both = Run(problem.constrain(points), thinned(statistics, 2), replace(run.settings, thin=2))
    return both, Visits(points, visits.weights)


def _in_words(moved: bool, course: Course) -> str | None:
    said = [_MOVED] * moved + [_BRIDGED] * (course.bridges is not None)
    if course.doublings:
        said.append(f"The sampler mixed slowly, so each of its paths took {2**course.doublings - 1} steps.")
    return " ".join(said) or None


def sample(problem: Problem, settings: Settings, fixed: set[str], cores: int, talk: bool) -> retries.Judged:
    problem = piloted(problem)
    course = Course()
    effort = _Effort(settings)
    retried = 0
    fresh_starts = _FRESH_STARTS
    moved = False
    patient = settings.draws >= retries.USUAL_DRAWS and settings.chains > 1  # else a quick look was asked for
    while True:
        run, visits = run_course(problem, effort.settings, course, cores, talk)
        run, convergence, found = retries.judged(problem, run, own_prior=True)
        slow = patient and retries.mixes_slowly(found)
        first_run = not retried and fresh_starts == _FRESH_STARTS
        if slow and first_run and not fixed & {"draws", "tune"} and _nearly_enough(run, found, visits):
            run, visits = _continued(problem, run, visits, cores, talk)
            run, convergence, found = retries.judged(problem, run, own_prior=True)
            slow = retries.mixes_slowly(found)
        may_start_afresh = slow and fresh_starts > 0
        stray = strays(run) & may_start_afresh
        if may_start_afresh and (stray.any() or _parted(found, visits)):
            fresh_starts = fresh_starts - 1
            moved = moved or bool(stray.any())
        else:
            harder = _harder(effort, problem, run, found, slow, fixed)
            if harder == effort or not _worth_retrying(run, found, slow, retried):
                return replace(run, route=_in_words(moved, course)), convergence, found
            effort = harder
            retried = retried + 1
        if problem.yield_gain is not None and retried + _FRESH_STARTS - fresh_starts == 1:
            advice = describe_gain(problem.design, problem.yield_gain)
            print(
                f"bayescoda: this fit is slow, and will sample again. {advice} It would be quicker too.",
                file=sys.stderr,
            )
        if talk:
            retries.announce_retry(found)
        del run  # before the next one fills the memory
        bridging = slow or course.bridges is not None
        problem, course = resumed(problem, course, visits, stray, bridging)
        course = replace(course, doublings=effort.doublings)
