"""Sampling a B that varies, whose posterior may have several modes. Each run goes on from the one before."""

import math
import sys
from dataclasses import dataclass, field, replace

import numpy as np

from bayescoda.inference import retries
from bayescoda.inference.diagnostics import MIN_ESS, Diagnostics
from bayescoda.inference.modes.bridges import deepest_valley
from bayescoda.inference.modes.runs import Plan, Visits, piloted, resumed, run_planned, strays
from bayescoda.inference.nuts import Run, Settings, smaller_steps, thinned
from bayescoda.model.problem import Problem
from bayescoda.point.yields.gain import describe_gain
from bayescoda.simplex.arrays import Array

_RETRIES = 4  # runs that work harder than the last
_RESTARTS = 3  # runs no longer than the last, which showed how to move or bridge its chains
_DEEP = 2.5  # in log density: a bridge gains more over such a valley than a longer run would
_MOST_DOUBLINGS = 10
_MOST_THINNING = 3  # nutpie holds every draw, so beyond this the paths grow instead
_WANTED_ESS = 1000  # at the least that passes, R-hat would fail half the time
_LEAST_GROWTH = 1.5  # of the work, from one run to the next
_MOST_GROWTH = 4
_RESUMED_TUNE = 250
# Twice the draws halve R-hat's excess over 1, and double the ESS, so that these would pass.
_NEARLY_RHAT = 1.02
_NEARLY_ESS = 300

_MOVED = "The posterior has several modes. Chains in one with next to no mass were moved to the main one."
_BRIDGED = (
    "The chains met valleys in the posterior, which suggests several modes. They were helped across, and the "
    "draws were reweighted to undo that help."
)


@dataclass(frozen=True)
class _Effort:
    """How much work a run does."""

    settings: Settings
    doublings: int | None = None  # as in Plan


@dataclass
class ResumedRuns:
    """A ``retries.Strategy``: restart chains that are in different modes, and otherwise work harder."""

    problem: Problem
    effort: _Effort
    fixed: set[str]
    cores: int
    progressbar: bool
    plan: Plan = field(default_factory=Plan)
    retried: int = 0
    restarted: int = 0
    moved_strays: bool = False
    # What the last run showed.
    visits: Visits = field(init=False)
    slow: bool = field(init=False)
    stray: Array = field(init=False)

    def attempt(self) -> retries.CheckedRun:
        is_first = not (self.retried or self.restarted)
        if not is_first:
            bridging = self.slow or self.plan.bridges is not None
            self.problem, plan = resumed(self.problem, self.plan, self.visits, self.stray, bridging)
            self.plan = replace(plan, doublings=self.effort.doublings)
        settings = self.effort.settings
        run, self.visits = run_planned(self.problem, settings, self.plan, self.cores, self.progressbar)
        run, convergence, found = retries.judged(self.problem, run, own_prior=True)
        quick_look = settings.draws < retries.USUAL_DRAWS or settings.chains == 1
        self.slow = not quick_look and retries.mixes_slowly(found)
        may_continue = is_first and not self.fixed & {"draws", "tune"}
        if self.slow and may_continue and _nearly_enough(run, found, self.visits):
            run, self.visits = _continued(self.problem, run, self.visits, self.cores, self.progressbar)
            run, convergence, found = retries.judged(self.problem, run, own_prior=True)
            self.slow = retries.mixes_slowly(found)
        return retries.CheckedRun(replace(run, remark=self._remark()), convergence, found)

    def revise(self, run: Run, found: Diagnostics) -> bool:
        may_restart = self.slow and self.restarted < _RESTARTS
        self.stray = strays(run) & may_restart
        if may_restart and (self.stray.any() or _in_different_modes(found, self.visits)):
            self.restarted += 1
            self.moved_strays |= bool(self.stray.any())
        else:
            harder = self._harder(run, found)
            out_of_reach = self.slow and self.retried >= 2 and found.min_ess * _MOST_GROWTH < MIN_ESS
            exhausted = harder == self.effort or self.retried == _RETRIES
            if exhausted or out_of_reach or retries.hopeless(run, found):
                return False
            self.effort = harder
            self.retried += 1
        if self.problem.yield_gain is not None and self.retried + self.restarted == 1:
            advice = describe_gain(self.problem.design, self.problem.yield_gain)
            print(
                f"bayescoda: this fit is slow, and will sample again. {advice} It would be quicker too.",
                file=sys.stderr,
            )
        return True

    def _harder(self, run: Run, found: Diagnostics) -> _Effort:
        """Return an effort that is likely to mend the run, or the present one if there is none."""
        harder = self._longer(run, found) if self.slow else self.effort
        if "target_accept" in self.fixed:
            return harder
        if found.divergences:
            return replace(harder, settings=smaller_steps(harder.settings, 4))
        if self.slow and self.effort.doublings is None:  # a longer run meets rarer places
            return replace(harder, settings=smaller_steps(harder.settings, 2))
        return harder

    def _longer(self, run: Run, found: Diagnostics) -> _Effort:
        """Return an effort with longer paths and more draws: at first, twice of each.

        Hundreds of effects that are easy make a U-turn long before the few slow directions have been crossed.
        """
        settings = self.effort.settings
        doublings = self.effort.doublings
        if doublings is None:
            if "tune" not in self.fixed:
                settings = replace(settings, tune=_RESUMED_TUNE)
            thin = 2.0
            doublings = min(round(math.log2(2 * run.statistics["n_steps"].mean())), _MOST_DOUBLINGS)
        else:
            growth = np.clip(_WANTED_ESS / max(found.min_ess, 1), _LEAST_GROWTH, _MOST_GROWTH)
            thin = settings.thin * float(growth)
        has_room = retries.fits_in_memory(self.problem, replace(settings, thin=_MOST_THINNING))
        most_thinning = _MOST_THINNING if has_room and "draws" not in self.fixed else 1
        while thin > most_thinning and doublings < _MOST_DOUBLINGS:
            thin /= 2
            doublings += 1
        return _Effort(replace(settings, thin=min(math.ceil(thin), most_thinning)), doublings)

    def _remark(self) -> str | None:
        """Return what to tell the user of the help that the chains have had."""
        sentences = []
        if self.moved_strays:
            sentences.append(_MOVED)
        if self.plan.bridges is not None:
            sentences.append(_BRIDGED)
        if self.plan.doublings:
            steps = 2**self.plan.doublings - 1
            sentences.append(f"The sampler mixed slowly, so each of its paths took {steps} steps.")
        return " ".join(sentences) or None


def _in_different_modes(found: Diagnostics, visits: Visits) -> bool:
    return found.max_rhat > retries.APART or deepest_valley(visits.points) > _DEEP


def _nearly_enough(run: Run, found: Diagnostics, visits: Visits) -> bool:
    """Whether as many draws again are likely to pass."""
    sound = not (found.divergences or strays(run).any() or _in_different_modes(found, visits))
    return sound and found.max_rhat < _NEARLY_RHAT and found.min_ess > _NEARLY_ESS


def _continued(problem: Problem, run: Run, visits: Visits, cores: int, talk: bool) -> tuple[Run, Visits]:
    """Let each chain go on for as long again, and keep every other draw of the two runs."""
    settings = replace(run.settings, random_seed=run.settings.random_seed + 1, tune=_RESUMED_TUNE)
    later, later_visits = run_planned(problem, settings, Plan(list(visits.points[:, -1])), cores, talk)
    points = np.concatenate([visits.points, later_visits.points], axis=1)[:, ::2]
    statistics = {name: np.hstack([each, later.statistics[name]]) for name, each in run.statistics.items()}
    both = Run(problem.constrain(points), thinned(statistics, 2), replace(run.settings, thin=2))
    return both, Visits(points, visits.weights)


def sample(
    problem: Problem, settings: Settings, fixed: set[str], cores: int, talk: bool
) -> retries.CheckedRun:
    """Sample a B that varies, after a pilot chain. ``fixed`` and ``talk`` are as in ``retries``."""
    return retries.sample_with(ResumedRuns(piloted(problem), _Effort(settings), fixed, cores, talk), talk)
