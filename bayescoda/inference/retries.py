"""From a problem to judged draws: the default settings, and trying harder when they fall short."""

import math
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayescoda.core import limits
from bayescoda.core.arguments import one_of, probability, resolve_seed, whole_number
from bayescoda.data.design import Design
from bayescoda.inference.diagnostics import MAX_RHAT, MIN_ESS, Convergence, Diagnostics, judge, measure
from bayescoda.inference.nuts import Run, Settings
from bayescoda.inference.recentring import recentre
from bayescoda.inference.ridge import move_along_ridge
from bayescoda.model.problem import Problem

_RETRIES = 2
APART = 1.5  # an R-hat that no longer run would mend
USUAL_DRAWS = 1000

Judged = tuple[Run, Convergence, Diagnostics]


def available_cores(cores: int | None, chains: int) -> int:
    if cores is not None:
        return whole_number("cores", cores)
    return min(
        chains, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def lengths(design: Design, sampler: str, draws: Any, tune: Any, chains: Any) -> tuple[int, int, int]:
    """The first run's draws, tuning steps and chains, if they can be held."""
    draws = USUAL_DRAWS if draws is None else whole_number("draws", draws, 10)
    tune = (400 if sampler == "nutpie" else 1000) if tune is None else whole_number("tune", tune, 10)
    chains = whole_number("chains", chains)
    limits.check_drawn(
        "The posterior", _stored(design, (draws + tune) * chains), "Ask for fewer draws or chains."
    )
    return draws, tune, chains


def first_settings(
    problem: Problem, sampler: str, draws: Any, tune: Any, chains: Any, target_accept: Any, random_seed: Any
) -> Settings:
    # The ends of a mixture's ridge, and cells that a learned prior puts near zero, need smaller steps.
    usual_accept = (
        0.9
        if problem.design.layout.several or problem.learned or problem.varies or sampler == "pymc"
        else 0.8
    )
    return Settings(
        one_of("sampler", sampler, ("nutpie", "pymc")),
        *lengths(problem.design, sampler, draws, tune, chains),
        usual_accept if target_accept is None else probability("target_accept", target_accept),
        resolve_seed(random_seed),
    )


def _stored(design: Design, steps: int) -> int:
    terms = 1 if design.context is None else 1 + len(design.context.source_of_term)
    return steps * (terms * math.prod(design.layout.shape) + 10)


def fits_in_memory(problem: Problem, settings: Settings) -> bool:
    """Whether a retry, which nobody asked for, may hold this many draws."""
    steps = (settings.draws * settings.thin + settings.tune) * settings.chains
    return _stored(problem.design, steps) <= limits.DRAWN_VALUES // 4


def mixes_slowly(found: Diagnostics) -> bool:
    return found.max_rhat > MAX_RHAT or found.min_ess < MIN_ESS


def hopeless(run: Run, found: Diagnostics) -> bool:
    cut_short = run.statistics["reached_max_treedepth"].mean() > 0.5
    return run.settings.chains == 1 or found.max_rhat > APART or bool(cut_short)


def smaller_steps(settings: Settings, by: float) -> Settings:
    return replace(settings, target_accept=round(1 - (1 - settings.target_accept) / by, 4))


def _harder(problem: Problem, run: Run, found: Diagnostics, fixed: set[str]) -> Settings | None:
    """Settings likely to mend the run, leaving alone those in ``fixed``; None if there are none."""
    settings = run.settings
    if found.divergences and "target_accept" not in fixed:
        settings = smaller_steps(settings, 4)
    if mixes_slowly(found) and "draws" not in fixed:
        settings = replace(settings, thin=3 * settings.thin)
    if hopeless(run, found) or settings == run.settings or not fits_in_memory(problem, settings):
        return None
    return settings if "tune" in fixed else replace(settings, tune=2 * settings.tune)


def judged(problem: Problem, run: Run, own_prior: bool) -> Judged:
    """The run after the moves that need only our own prior, and the verdict on it."""
    if own_prior and (not problem.estimates_yields if problem.varies else problem.estimates_mixture):
        move = recentre if problem.varies else move_along_ridge  # tilts bend the mixture's ridge
        rng = np.random.default_rng([run.settings.random_seed, 1])
        run = replace(run, posterior=move(problem, run.posterior, rng))
    convergence = measure(run, problem.constraints.free)
    return run, convergence, judge(run, convergence)


def announce_retry(found: Diagnostics) -> None:
    print(f"bayescoda: {found.headline} Sampling again with more care.", file=sys.stderr)


def sample(
    problem: Problem,
    settings: Settings,
    fixed: set[str],
    run_once: Callable[[Problem, Settings], Run],
    own_prior: bool,
    talk: bool,
) -> Judged:
    retries = _RETRIES
    while True:
        run, convergence, found = judged(problem, run_once(problem, settings), own_prior)
        harder = _harder(problem, run, found, fixed) if retries else None
        if harder is None:
            return run, convergence, found
        settings = harder
        retries = retries - 1
        if problem.pinned and not retries:  # the pin has kinks, where no step is small enough
            problem = replace(problem, pinned=False)
        if talk:
            announce_retry(found)
