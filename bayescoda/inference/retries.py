"""Sampling again when a run falls short.

``sample_with`` is the one loop. A ``Strategy`` makes each run and chooses the next:

- ``LongerRuns``, for one B without estimated yields, and for any model that PyMC samples;
- ``LongerPaths``, for estimated yields, whether or not B varies;
- ``modes.varying.ResumedRuns``, for a B that varies without estimated yields. Only it bridges modes.

``fixed`` always names those of ``"draws"``, ``"tune"`` and ``"target_accept"`` that the user gave. No retry
changes them.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from bayescoda.core import limits
from bayescoda.data.design import Design
from bayescoda.inference import extra_moves
from bayescoda.inference.diagnostics import MAX_RHAT, MIN_ESS, Convergence, Diagnostics, judge, measure
from bayescoda.inference.nuts import Run, Settings, run_nutpie, smaller_steps
from bayescoda.model.problem import Problem

APART = 1.5  # above this R-hat, the chains are too far apart for more draws to help
USUAL_DRAWS = 1000  # the default. With fewer, the user is taken to want a quick look

_OTHER_VALUES = 10  # allowed for each step's statistics and small parameters

# For ``LongerPaths``.
_MOST_DOUBLINGS = 8
_MOST_THINNING = 8
_WANTED_ESS = 700  # aimed well above the least that passes
_PATH_GROWTH = 3  # times the mean length of the paths that were too short


class CheckedRun(NamedTuple):
    """A run, the R-hat and ESS of each of its quantities, and the verdict on them."""

    run: Run
    convergence: Convergence
    diagnostics: Diagnostics


class Strategy(Protocol):
    """How to sample one kind of posterior, and what to change when a run falls short."""

    def attempt(self) -> CheckedRun:
        """Sample once, as things stand."""

    def revise(self, run: Run, found: Diagnostics) -> bool:
        """Prepare a better attempt than ``run``. Return False if none is needed, or none would help."""


def sample_with(strategy: Strategy, talk: bool) -> CheckedRun:
    """Sample until the strategy is content or gives up. With ``talk``, announce each retry."""
    while True:
        outcome = strategy.attempt()
        if not strategy.revise(outcome.run, outcome.diagnostics):
            return outcome
        if talk:
            print(
                f"bayescoda: {outcome.diagnostics.headline} Sampling again with more care.", file=sys.stderr
            )
        del outcome  # before the next run fills the memory


def judged(problem: Problem, run: Run, own_prior: bool) -> CheckedRun:
    """Apply any extra moves to a run, and then measure its convergence.

    The moves rest on the problem's prior, so ``own_prior`` must be False if the user changed the model.
    """
    if own_prior:
        rng = np.random.default_rng([run.settings.random_seed, 1])
        run = replace(run, posterior=extra_moves.apply(problem, run.posterior, rng))
    convergence = measure(run, problem.constraints.free)
    return CheckedRun(run, convergence, judge(run, convergence))


def stored_values(design: Design, steps: int) -> int:
    """Return roughly how many numbers the sampler holds after this many steps of all its chains."""
    matrices = 1 if design.context is None else 1 + len(design.context.source_of_term)
    return steps * (matrices * math.prod(design.layout.shape) + _OTHER_VALUES)


def fits_in_memory(problem: Problem, settings: Settings) -> bool:
    """Whether a retry may hold this many draws. Nobody asked for it, so it gets a quarter of the limit."""
    steps = (settings.draws * settings.thin + settings.tune) * settings.chains
    return stored_values(problem.design, steps) <= limits.DRAWN_VALUES // 4


def mixes_slowly(found: Diagnostics) -> bool:
    """Whether R-hat or the ESS falls short."""
    return found.max_rhat > MAX_RHAT or found.min_ess < MIN_ESS


def hopeless(run: Run, found: Diagnostics) -> bool:
    """Whether more of the same cannot pass: one chain, chains far apart, or most paths at the depth limit."""
    cut_short = run.statistics["reached_max_treedepth"].mean() > 0.5
    return run.settings.chains == 1 or found.max_rhat > APART or bool(cut_short)


def _unpinned(problem: Problem) -> Problem:
    """Return the problem for a last retry. The pin has kinks, where no step is small enough."""
    return replace(problem, pinned=False) if problem.pinned else problem


@dataclass
class LongerRuns:
    """Take smaller steps after divergences, and three times the draws after slow mixing."""

    problem: Problem
    settings: Settings
    fixed: set[str]
    run_once: Callable[[Problem, Settings], Run]
    own_prior: bool = True  # as for ``judged``
    retries_left: int = 2

    def attempt(self) -> CheckedRun:
        return judged(self.problem, self.run_once(self.problem, self.settings), self.own_prior)

    def revise(self, run: Run, found: Diagnostics) -> bool:
        if not self.retries_left or hopeless(run, found):
            return False
        settings = self.settings
        if found.divergences and "target_accept" not in self.fixed:
            settings = smaller_steps(settings, 4)
        if mixes_slowly(found) and "draws" not in self.fixed:
            settings = replace(settings, thin=3 * settings.thin)
        if settings == self.settings or not fits_in_memory(self.problem, settings):
            return False
        self.settings = settings if "tune" in self.fixed else replace(settings, tune=2 * settings.tune)
        self.retries_left -= 1
        if not self.retries_left:
            self.problem = _unpinned(self.problem)
        return True


@dataclass
class LongerPaths:
    """After slow mixing, give every path a least length, and after that take more draws.

    Estimated yields can trade against B along a curved ridge. The many easy directions make a path turn back
    long before it has gone far along that one.
    """

    problem: Problem
    settings: Settings
    fixed: set[str]
    cores: int
    progressbar: bool
    doublings: int | None = None  # the least tree depth
    retries_left: int = 3

    def attempt(self) -> CheckedRun:
        run = run_nutpie(self.problem, self.settings, self.cores, self.progressbar, self.doublings)
        return judged(self.problem, run, own_prior=True)

    def revise(self, run: Run, found: Diagnostics) -> bool:
        settings = self.settings
        doublings = self.doublings
        slow = settings.draws >= USUAL_DRAWS and mixes_slowly(found)
        if slow and doublings is not None and "draws" not in self.fixed:
            settings = self._with_more_draws(found.min_ess)
        if slow and settings == self.settings:
            steps = _PATH_GROWTH * run.statistics["n_steps"].mean()
            doublings = min(round(math.log2(steps)), _MOST_DOUBLINGS)
        if "target_accept" not in self.fixed and (slow or found.divergences):  # long paths meet rarer places
            settings = smaller_steps(settings, 4 if found.divergences else 2)

        if not self.retries_left or (settings == self.settings and doublings == self.doublings):
            return False
        # On short paths, chains that are far apart may only be at different places on the ridge.
        first_lengthening = self.doublings is None and doublings is not None and settings.chains > 1
        if hopeless(run, found) and not first_lengthening:
            return False
        self.settings = settings
        self.doublings = doublings
        self.retries_left -= 1
        if not self.retries_left:
            self.problem = _unpinned(self.problem)
        return True

    def _with_more_draws(self, ess: float) -> Settings:
        """Return the settings with as many more draws as this ESS calls for, as far as the memory allows."""
        growth = max(_WANTED_ESS / max(ess, 1), 2)
        wanted = min(math.ceil(self.settings.thin * growth), _MOST_THINNING)
        for thin in range(wanted, self.settings.thin, -1):
            settings = replace(self.settings, thin=thin)
            if fits_in_memory(self.problem, settings):
                return settings
        return self.settings
