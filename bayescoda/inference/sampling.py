"""The way into sampling: the default settings, and the quickest method that suits a posterior."""

import os
from dataclasses import replace
from functools import partial
from typing import cast, get_args

import numpy as np

from bayescoda.core import limits
from bayescoda.core.aliases import SamplerName, Seed
from bayescoda.core.arguments import one_of, probability, resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.inference import retries, surrogate
from bayescoda.inference.nuts import Settings, run_nutpie
from bayescoda.inference.retries import CheckedRun
from bayescoda.model import pinning
from bayescoda.model.problem import Problem
from bayescoda.point.estimate import PointEstimate

_NUTPIE_TUNE = 400
_PYMC_TUNE = 1000  # PyMC's own default
_LEAST_STEPS = 10  # of draws, and of tuning

# The F statistic from which a predictor's effect is clear. In simulations, pinning cost effective draws where
# the weaker predictor's was under 3, and saved steps where it was 9.
_CLEAR_EFFECT = 4
# The width of the pin, in log-odds, under which a ridge is too long for the plain coordinates. In simulations
# with one useless predictor, they were the quicker above this, about even at 0.35, and the slower at 0.25.
_NARROW_PIN = 0.4


def available_cores(cores: int | None, chains: int) -> int:
    """Return ``cores`` checked, or by default one for each chain as far as this process may use them."""
    if cores is not None:
        return whole_number("cores", cores)
    if hasattr(os, "sched_getaffinity"):
        return min(chains, len(os.sched_getaffinity(0)))
    return min(chains, os.cpu_count() or 1)


def lengths(
    design: Design, sampler: str, draws: int | None, tune: int | None, chains: int
) -> tuple[int, int, int]:
    """Return the first run's draws, tuning steps and chains. Refuse a run too large for the memory."""
    usual_tune = _NUTPIE_TUNE if sampler == "nutpie" else _PYMC_TUNE
    draws = retries.USUAL_DRAWS if draws is None else whole_number("draws", draws, _LEAST_STEPS)
    tune = usual_tune if tune is None else whole_number("tune", tune, _LEAST_STEPS)
    chains = whole_number("chains", chains)
    values = retries.stored_values(design, (draws + tune) * chains)
    limits.check_drawn("The posterior", values, "Ask for fewer draws or chains.")
    return draws, tune, chains


def first_settings(
    problem: Problem,
    sampler: str,
    draws: int | None,
    tune: int | None,
    chains: int,
    target_accept: float | None,
    random_seed: Seed,
) -> Settings:
    """Check the user's settings, and fill in the defaults for those that are None."""
    # The ends of a mixture's ridge, and cells that a learned prior puts near zero, need smaller steps.
    delicate = problem.design.layout.several or problem.learned or problem.varies or sampler == "pymc"
    usual_accept = 0.9 if delicate else 0.8
    return Settings(
        cast(SamplerName, one_of("sampler", sampler, get_args(SamplerName))),
        *lengths(problem.design, sampler, draws, tune, chains),
        usual_accept if target_accept is None else probability("target_accept", target_accept),
        resolve_seed(random_seed),
    )


def suits_pinning(problem: Problem) -> bool:
    """Whether to sample in ``model.pinning``'s coordinates, which are for two predictors' estimated weights.

    They have a funnel where a weight is near zero. So they are used only if each predictor clearly adds to
    the other, or if the ridge is so long, for its width, that it is the greater obstacle.
    """
    if problem.varies or not problem.estimates_mixture or len(problem.design.layout.predictors) != 2:
        return False
    if problem.design.is_partial:  # the pin needs a straight ridge
        return False
    scls = problem.linear
    pin = pinning.data(scls, problem.prior)
    is_long = (pin["ridge_width"][pin["ridge_open"] > 0] < _NARROW_PIN).any()
    return bool(is_long) or _both_have_clear_effects(scls)


def _both_have_clear_effects(scls: PointEstimate) -> bool:
    """Whether each of two predictors has a large F statistic, given the other."""
    moments = scls.design.moments
    residual_df = moments.weight - (len(moments.xx) - 1)
    if residual_df <= 0:
        return False
    for block in (0, 1):
        own = scls.constraints.block_of_row == block
        # The sum of squares of this predictor's share of the fit, after regressing it on the other predictor.
        across = moments.xx[own][:, ~own]
        shared = across @ np.linalg.pinv(moments.xx[~own][:, ~own], hermitian=True) @ across.T
        rows = scls.transition[own]
        explained = np.trace(rows.T @ (moments.xx[own][:, own] - shared) @ rows)
        if explained <= _CLEAR_EFFECT * (own.sum() - 1) * scls.loss / residual_df:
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
) -> CheckedRun:
    """Sample by nutpie, and retry as needed. ``fixed`` and ``talk`` are as in ``retries``.

    With many rows, and unless ``exact``, NUTS runs on a surrogate of the likelihood if one passes its check.
    """
    if problem.varies and not problem.estimates_yields:
        from bayescoda.inference.modes import varying  # its imports would slow every other fit's start

        return varying.sample(problem, settings, fixed, cores, talk)
    if suits_pinning(problem):
        problem = pinned(problem)

    def sample(target: Problem) -> CheckedRun:
        if target.estimates_yields:
            return retries.sample_with(retries.LongerPaths(target, settings, fixed, cores, talk), talk)
        run_once = partial(run_nutpie, cores=cores, progressbar=talk)
        return retries.sample_with(retries.LongerRuns(target, settings, fixed, run_once), talk)

    if exact or not surrogate.suits(problem):
        return sample(problem)
    outcome = None
    evidence = "it could not be sampled"
    for size in surrogate.sample_sizes(problem):
        try:
            quick = surrogate.Surrogate.of(problem, size, cores)
            outcome = sample(quick.sampled)
        except InputError:
            if outcome is None and not problem.design.has_rows:
                raise
            break
        passed, evidence = quick.check(outcome.run.draws)
        remark = f"NUTS ran on a surrogate for the likelihood of all the rows: {evidence}."
        outcome = _with_remark(outcome, remark)
        if passed:
            return outcome
    if outcome is not None and not problem.design.has_rows:
        return _distrusted(outcome, evidence)
    remark = f"NUTS ran on every row, because a quicker surrogate failed its check: {evidence}."
    return _with_remark(sample(problem), remark)


def _with_remark(outcome: CheckedRun, remark: str) -> CheckedRun:
    return outcome._replace(run=replace(outcome.run, remark=remark))


def _distrusted(outcome: CheckedRun, evidence: str) -> CheckedRun:
    """Mark the draws from a surrogate that failed its check as not converged."""
    note = Note(
        "not_converged",
        "The surrogate for the likelihood failed its check, and the rows are too many to sample directly: "
        f"{evidence}. Pool rare parts, or fit a sample as a DataFrame.",
    )
    found = outcome.diagnostics
    return outcome._replace(diagnostics=replace(found, ok=False, messages=(*found.messages, note)))
