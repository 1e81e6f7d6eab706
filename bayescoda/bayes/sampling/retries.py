"""From a problem to judged draws: the default settings, and trying harder when they fall short."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayescoda import limits
from bayescoda.arguments import one_of, probability, resolve_seed, whole_number
from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling.diagnostics import MAX_RHAT, MIN_ESS, Convergence, Diagnostics, judge, measure
from bayescoda.bayes.sampling.nuts import Run, Settings
from bayescoda.bayes.sampling.pilots import resumed, strays
from bayescoda.bayes.sampling.recentring import recentre
from bayescoda.bayes.sampling.ridge import move_along_ridge

_RETRIES = 2
_APART = 1.1  # an R-hat that suggests separate modes, and not only slow mixing
_MOVED = "The posterior has several modes. Chains in one with next to no mass were moved to the main one."


def available_cores(cores: int | None, chains: int) -> int:
    if cores is not None:
        return whole_number("cores", cores)
    return min(
        chains, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def first_settings(
    problem: Problem, sampler: str, draws: Any, tune: Any, chains: Any, target_accept: Any, random_seed: Any
) -> Settings:
    # The ends of a mixture's ridge, and cells that a learned prior puts near zero, need smaller steps.
    usual_accept = (
        0.9
        if problem.design.layout.several or problem.learned or problem.varies or sampler == "pymc"
        else 0.8
    )
    settings = Settings(
        one_of("sampler", sampler, ("nutpie", "pymc")),
        1000 if draws is None else whole_number("draws", draws, 10),
        (400 if sampler == "nutpie" else 1000) if tune is None else whole_number("tune", tune, 10),
        whole_number("chains", chains),
        usual_accept if target_accept is None else probability("target_accept", target_accept),
        resolve_seed(random_seed),
    )
    limits.check_drawn("The posterior", _stored(problem, settings), "Ask for fewer draws or chains.")
    return settings


def _stored(problem: Problem, settings: Settings) -> int:
    terms = 1 + len(problem.coords.get("term", ()))
    return (
        (settings.draws * settings.thin + settings.tune) * settings.chains * (terms * problem.prior.size + 10)
    )


def _harder(problem: Problem, run: Run, found: Diagnostics, fixed: set[str]) -> Settings | None:
    """Settings likely to mend the run, leaving alone those in ``fixed``; None if there are none."""
    settings = run.settings
    hopeless = found.max_rhat > 1.5 or run.statistics["reached_max_treedepth"].mean() > 0.5
    if settings.chains == 1 or hopeless:
        return None
    if found.divergences and "target_accept" not in fixed:
        settings = replace(settings, target_accept=round(1 - (1 - settings.target_accept) / 4, 4))
    if (found.max_rhat > MAX_RHAT or found.min_ess < MIN_ESS) and "draws" not in fixed:
        settings = replace(settings, thin=3 * settings.thin)
    if settings == run.settings or _stored(problem, settings) > limits.DRAWN_VALUES // 4:
        return None
    return settings if "tune" in fixed else replace(settings, tune=2 * settings.tune)


def sample(
    problem: Problem,
    settings: Settings,
    fixed: set[str],
    run_once: Callable[[Problem, Settings], Run],
    own_prior: bool,
    talk: bool,
) -> tuple[Run, Convergence, Diagnostics]:
    # Where B varies, a run that is long enough may still need smaller steps.
    retries, moves, route = _RETRIES + problem.varies, _RETRIES, None
    resumes = problem.varies and settings.sampler == "nutpie"
    while True:
        run = replace(run_once(problem, settings), route=route)
        if own_prior and (problem.varies or problem.estimates_mixture):
            move = recentre if problem.varies else move_along_ridge  # tilts bend the mixture's ridge
            run = replace(
                run, posterior=move(problem, run.posterior, np.random.default_rng([settings.random_seed, 1]))
            )
        convergence = measure(run, problem.constraints.free)
        found = judge(run, convergence)
        stray = np.zeros(settings.chains, dtype=bool)
        if resumes and moves and found.max_rhat > _APART and "draws" not in fixed:
            stray = strays(run)
        if stray.any():
            moves, route = moves - 1, _MOVED
        elif retries and (harder := _harder(problem, run, found, fixed)):
            settings, retries = harder, retries - 1
        else:
            return run, convergence, found
        if resumes:
            problem = resumed(problem, run, stray)
        if problem.pinned and not retries:  # the pin has kinks, where no step is small enough
            problem = replace(problem, pinned=False)
        if talk:
            print(f"bayescoda: {found.headline} Sampling again with more care.", file=sys.stderr)
