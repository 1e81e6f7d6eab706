"""Sampling estimated yields, which can trade against B along a curved ridge.

The many easy directions make a path turn back long before it has gone far along that one, so a run that
mixes slowly is repeated with paths of a set least length.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling import retries
from bayescoda.bayes.sampling.nuts import Run, Settings

_RETRIES = 3
_MOST_DOUBLINGS = 8
_LONGER = 3  # than the paths that were too short


def sample(
    problem: Problem, settings: Settings, fixed: set[str], run_once: Callable[..., Run], talk: bool
) -> retries.Judged:
    doublings, patient = None, settings.draws >= retries.USUAL_DRAWS  # else a quick look was asked for
    for left in range(_RETRIES, -1, -1):
        run, convergence, found = retries.judged(
            problem, run_once(problem, settings, doublings=doublings), True
        )
        before, slow = (settings, doublings), patient and retries.mixes_slowly(found)
        if slow:
            longer = min(round(math.log2(_LONGER * run.statistics["n_steps"].mean())), _MOST_DOUBLINGS)
            thinner = replace(settings, thin=2 * settings.thin)
            may_thin = (
                doublings is not None and "draws" not in fixed and retries.fits_in_memory(problem, thinner)
            )
            settings, doublings = (thinner, doublings) if may_thin else (settings, longer)
        if "target_accept" not in fixed and (slow or found.divergences):  # longer paths meet rarer places
            settings = retries.smaller_steps(settings, 4 if found.divergences else 2)
        if not left or (settings, doublings) == before or retries.hopeless(run, found):
            break
        if left == 1:  # a pin has kinks, where no step is small enough
            problem = replace(problem, pinned=False)
        if talk:
            retries.announce_retry(found)
    return run, convergence, found
