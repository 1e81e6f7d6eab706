"""The quickest way to a posterior's draws by nutpie: through a stand-in if it passes its check."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.inference import long_paths, surrogate
from bayescoda.inference.nuts import Settings, run_nutpie
from bayescoda.inference.retries import Judged, sample
from bayescoda.model import pinning
from bayescoda.model.problem import Problem

# The F statistic from which a predictor's effect is clear. In simulations, pinning cost effective draws where
# the weaker predictor's was under 3, and saved steps where it was 9.
_CLEAR_EFFECT = 4


def suits_pinning(problem: Problem) -> bool:
    """Whether there are two predictors with estimated weights, and each clearly adds to the other.

    Otherwise a weight may be near zero, where ``model.pinning``'s coordinates have a funnel.
    """
    if problem.varies or not problem.estimates_mixture or len(problem.design.layout.predictors) != 2:
        return False
    scls = problem.linear
    moments = scls.design.moments
    residual_df = moments.weight - (len(moments.xx) - 1)
    for block in (0, 1):
        own = problem.constraints.block_of_row == block
        across = moments.xx[own][:, ~own]
        shared = across @ np.linalg.pinv(moments.xx[~own][:, ~own], hermitian=True) @ across.T
        rows = scls.transition[own]
        explained = np.trace(rows.T @ (moments.xx[own][:, own] - shared) @ rows)
        if explained * residual_df <= _CLEAR_EFFECT * (own.sum() - 1) * scls.loss or residual_df <= 0:
            return False
    return True


def pinned(problem: Problem) -> Problem:
    """Return the same posterior in ``model.pinning``'s coordinates, with the chains starting at the pin."""
    start = problem.yield_start
    if start is not None:
        start = replace(start, centre=pinning.centred(start.centre))
    return replace(problem, reference=pinning.centred(problem.reference), yield_start=start, pinned=True)


def sample_quickly(
    problem: Problem, settings: Settings, fixed: set[str], cores: int, talk: bool, exact: bool
) -> Judged:
    if problem.varies and not problem.estimates_yields:
        from bayescoda.inference.modes import varying  # its imports would slow every other fit's start

        return varying.sample(problem, settings, fixed, cores, talk)
    if suits_pinning(problem):
        problem = pinned(problem)

    def draw(chosen: Problem, route: str | None = None) -> Judged:
        once = partial(run_nutpie, cores=cores, progressbar=talk)
        if chosen.estimates_yields:
            run, convergence, found = long_paths.sample(chosen, settings, fixed, once, talk)
        else:
            run, convergence, found = sample(chosen, settings, fixed, once, own_prior=True, talk=talk)
        return replace(run, route=route or run.route), convergence, found

    if exact or not surrogate.suits(problem):
        return draw(problem)
    last = None
    evidence = "it could not be sampled"
    for size in surrogate.sample_sizes(problem):
        try:
            quick = surrogate.StandIn.of(problem, size, cores)
            run, convergence, found = draw(quick.sampled)
        except InputError:
            if last is None and not problem.design.has_rows:
                raise
            break
        passed, evidence = quick.check(run.draws)
        route = f"NUTS ran on a stand-in for the likelihood of all the rows: {evidence}."
        last = replace(run, route=route), convergence, found
        if passed:
            return last
    if last is not None and not problem.design.has_rows:
        return _distrusted(last, evidence)
    route = f"NUTS ran on every row, because a quicker stand-in failed its check: {evidence}."
    return draw(problem, route)


def _distrusted(judged: Judged, evidence: str) -> Judged:
    run, convergence, found = judged
    message = Note(
        "not_converged",
        "The stand-in for the likelihood failed its check, and the rows are too many to sample directly: "
        f"{evidence}. Pool rare parts, or fit a sample as a DataFrame.",
    )
    return run, convergence, replace(found, ok=False, messages=(*found.messages, message))
