"""Sampling estimated yields, which can trade against B along a curved ridge.

The many easy directions make a path turn back long before it has gone far along that one, so a run that
mixes slowly is repeated with paths of a set least length.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from bayescoda.inference import retries
from bayescoda.inference.nuts import Run, Settings
from bayescoda.model.problem import Problem

_RETRIES = 3
_MOST_DOUBLINGS = 8
_MOST_THINNING = 8
_WANTED_ESS = 700
_LONGER = 3  # than the paths that were too short


def _thinned(problem: Problem, settings: Settings, ess: float) -> Settings:
    """With as many more draws as the effective ones call for, if the memory allows."""
    wanted = math.ceil(settings.thin * max(_WANTED_ESS / max(ess, 1), 2))
    choices = (replace(settings, thin=thin) for thin in range(min(wanted, _MOST_THINNING), settings.thin, -1))
    return next((each for each in choices if retries.fits_in_memory(problem, each)), settings)


def sample(
    problem: Problem, settings: Settings, fixed: set[str], run_once: Callable[..., Run], talk: bool
) -> retries.Judged:
    doublings, patient = None, settings.draws >= retries.USUAL_DRAWS  # else a quick look was asked for
    for left in range(_RETRIES, -1, -1):
        run, convergence, found = retries.judged(
            problem, run_once(problem, settings, doublings=doublings), True
        )
        before = (settings, doublings)
        slow = patient and retries.mixes_slowly(found)
        if slow:
            longer = min(round(math.log2(_LONGER * run.statistics["n_steps"].mean())), _MOST_DOUBLINGS)
            may_thin = doublings is not None and "draws" not in fixed
            thinner = _thinned(problem, settings, found.min_ess) if may_thin else settings
            settings, doublings = (thinner, doublings) if thinner != settings else (settings, longer)
        if "target_accept" not in fixed and (slow or found.divergences):  # longer paths meet rarer places
            settings = retries.smaller_steps(settings, 4 if found.divergences else 2)
        # On short paths, chains that are far apart may only be at different places on the ridge.
        lengthened = before[1] is None and doublings is not None and settings.chains > 1
        if not left or (settings, doublings) == before or (retries.hopeless(run, found) and not lengthened):
            break
        if left == 1:  # a pin has kinks, where no step is small enough
            problem = replace(problem, pinned=False)
        if talk:
            retries.announce_retry(found)
    return run, convergence, found
