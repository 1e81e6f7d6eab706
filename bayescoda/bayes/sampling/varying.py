"""Sampling a B that varies, whose posterior may have several modes. Each run goes on from the one before."""

import math
from dataclasses import replace

import numpy as np

from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling import retries
from bayescoda.bayes.sampling.bridges import deepest_valley
from bayescoda.bayes.sampling.diagnostics import Diagnostics
from bayescoda.bayes.sampling.nuts import Course, Run, Settings, run_course
from bayescoda.bayes.sampling.pilots import piloted, resumed, strays

_RETRIES = 4
_FRESH_STARTS = 3  # runs no longer than the last, which showed how to move or bridge its chains
_DEEP = 2.5  # in log density: a bridge gains more over such a valley than a longer run would
_MOST_DOUBLINGS = 10
_MOST_THINNING = 3  # nutpie holds every draw, so beyond this the paths grow instead
_WANTED_ESS = 1000  # at the least that passes, R-hat would fail half the time
_RESUMED_TUNE = 200

_MOVED = "The posterior has several modes. Chains in one with next to no mass were moved to the main one."
_BRIDGED = (
    "The chains met valleys in the posterior, which suggests several modes. They were helped across, and the "
    "draws were reweighted to undo that help."
)

Effort = tuple[Settings, int | None]  # and the doublings of every path


def _longer(problem: Problem, run: Run, doublings: int | None, found: Diagnostics, fixed: set[str]) -> Effort:
    """Longer paths and then more draws.

    Hundreds of effects that are easy make a U-turn long before the few slow directions have been crossed.
    """
    settings = run.settings
    if doublings is None:
        settings = settings if "tune" in fixed else replace(settings, tune=_RESUMED_TUNE)
        return settings, min(round(math.log2(4 * run.statistics["n_steps"].mean())), _MOST_DOUBLINGS)
    thin = settings.thin * float(np.clip(_WANTED_ESS / max(found.min_ess, 1), 2, 4))
    roomy = "draws" not in fixed and retries.fits_in_memory(problem, replace(settings, thin=_MOST_THINNING))
    most = _MOST_THINNING if roomy else 1
    while thin > most and doublings < _MOST_DOUBLINGS:
        thin, doublings = thin / 2, doublings + 1
    return replace(settings, thin=min(math.ceil(thin), most)), doublings


def _harder(
    problem: Problem, run: Run, doublings: int | None, found: Diagnostics, slow: bool, fixed: set[str]
) -> Effort:
    settings, longer = _longer(problem, run, doublings, found, fixed) if slow else (run.settings, doublings)
    if "target_accept" not in fixed and found.divergences:
        settings = retries.smaller_steps(settings, 4)
    elif "target_accept" not in fixed and slow and doublings is None:  # a longer run meets rarer places
        settings = retries.smaller_steps(settings, 2)
    return settings, longer


def _in_words(moved: bool, course: Course) -> str | None:
    said = [_MOVED] * moved + [_BRIDGED] * (course.bridges is not None)
    if course.doublings:
        said.append(f"The sampler mixed slowly, so each of its paths took {2**course.doublings - 1} steps.")
    return " ".join(said) or None


def sample(problem: Problem, settings: Settings, fixed: set[str], cores: int, talk: bool) -> retries.Judged:
    problem, course, moved = piloted(problem), Course(), False
    retries_left, fresh_starts = _RETRIES, _FRESH_STARTS
    patient = settings.draws >= retries.USUAL_DRAWS and settings.chains > 1  # else a quick look was asked for
    while True:
        run, visits = run_course(problem, settings, course, cores, talk)
        run, convergence, found = retries.judged(problem, run, own_prior=True)
        slow = patient and retries.mixes_slowly(found)
        stray = strays(run) & (slow and fresh_starts > 0)
        effort: Effort = settings, course.doublings
        parted = slow and (found.max_rhat > retries.APART or deepest_valley(visits.points) > _DEEP)
        if stray.any() or (parted and fresh_starts):
            fresh_starts, moved = fresh_starts - 1, moved or bool(stray.any())
        else:
            if retries_left and not retries.hopeless(run, found):
                effort = _harder(problem, run, course.doublings, found, slow, fixed)
            if effort == (settings, course.doublings):
                return replace(run, route=_in_words(moved, course)), convergence, found
            retries_left -= 1
        if talk:
            retries.announce_retry(found)
        del run
        bridging = slow or course.bridges is not None
        problem, course = resumed(problem, course, visits, stray, bridging)
        settings, course = effort[0], replace(course, doublings=effort[1])
