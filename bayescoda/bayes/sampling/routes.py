"""The quickest way to a posterior's draws by nutpie: through a stand-in if it passes its check."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from bayescoda.bayes.model import pinning
from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling import stand_in
from bayescoda.bayes.sampling.diagnostics import Convergence, Diagnostics
from bayescoda.bayes.sampling.nuts import Run, Settings, run_nutpie
from bayescoda.bayes.sampling.retries import sample
from bayescoda.errors import InputError

Judged = tuple[Run, Convergence, Diagnostics]


def sample_quickly(
    problem: Problem, settings: Settings, fixed: set[str], cores: int, talk: bool, exact: bool
) -> Judged:
    if problem.estimates_mixture and len(problem.design.layout.predictors) == 2 and not problem.varies:
        problem = replace(problem, reference=pinning.centred(problem.reference), pinned=True)

    def draw(chosen: Problem, route: str | None = None) -> Judged:
        once = partial(run_nutpie, chosen, cores=cores, progressbar=talk)
        run, convergence, found = sample(chosen, settings, fixed, once, own_prior=True, talk=talk)
        return replace(run, route=route), convergence, found

    if exact or not stand_in.suits(problem):
        return draw(problem)
    held, evidence = problem.design.held is not None, "it could not be sampled"
    with suppress(*[InputError] * held):
        quick = stand_in.StandIn.of(problem, cores)
        run, convergence, found = draw(quick.sampled)
        passed, evidence = quick.check(run.draws)
        if not passed and not held:
            message = (
                "The stand-in for the likelihood failed its check, and the rows are too many to sample "
                "directly: "
                f"{evidence}. Pool rare parts, or fit a sample as a DataFrame."
            )
            found = replace(found, ok=False, messages=(*found.messages, message))
        if passed or not held:
            route = f"NUTS ran on a stand-in for the likelihood of all the rows: {evidence}."
            return replace(run, route=route), convergence, found
    return draw(problem, f"NUTS ran on every row, because a quicker stand-in failed its check: {evidence}.")
