"""The yields that minimise a point estimator's loss.

At any yields the model is the linear one in w, so its own solver gives C exactly. Newton's method then moves
the yields along the loss that is left, whose curvature allows for C following them.
"""

import operator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from bayescoda.data.design import Design
from bayescoda.mean.yields import log_basis
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.point.partial import solving
from bayescoda.point.yields.mean import Expansion, expand_chunk
from bayescoda.simplex.arrays import Array

REACH = float(np.log(1000))  # a log yield past this is held back, since it may have no minimum
_HELD_BACK = 1e-3  # the curvature of that, for each unit of weight
_STEPS = 100
_LONGEST_STEP = 1.0  # in log yields, along any one direction
_SETTLED = 1e-7  # in log yields
_BACKTRACKS = 8  # each quarters the step
# For each unit of weight:
_FLAT = 1e-12  # a smaller slope or curvature is rounding
_NO_FALL = 1e-16  # so is a smaller fall in the loss
_NO_FALL_IF_PARTIAL = 1e-10  # where rows lack parts, C itself is found less finely
_HIDDEN_FALL = 1e-7  # the tolerance of the solver for C can hide a fall this large


@dataclass(frozen=True, eq=False)
class Found:
    """The best C at some log yields, and its loss without any penalty."""

    logs: Array
    linear: Design  # with w for x
    transition: Array
    loss: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    """One method's loss on one data set, as a function of the log yields."""

    method: Method
    design: Design
    constraints: Constraints
    ridge: float = 0.0  # the loss gains half this times the squares of the log yields

    def at(self, logs: Array, near: Array | None = None) -> Found:
        """Fit C with the log yields held at ``logs``. ``near`` is as for ``Method.estimate``."""
        linear = self.design.with_yields(logs)
        transition, converged = self.method.estimate(linear, self.constraints, near)
        return Found(logs, linear, transition, self.method.loss(linear, transition), converged)

    def _penalty(self, logs: Array) -> tuple[float, Array, Array]:
        """Return the value, gradient and curvature of the ridge and of the wall past ``REACH``."""
        past = logs - logs.clip(-REACH, REACH)
        wall = _HELD_BACK * self.design.moments.weight
        value = (self.ridge * logs @ logs + wall * past @ past) / 2
        return value, self.ridge * logs + wall * past, np.diag(self.ridge + wall * (past != 0))

    def _objective(self, found: Found) -> float:
        return found.loss + self._penalty(found.logs)[0]

    def expansion(self, found: Found, exact: bool) -> Expansion:
        """Return the loss to second order about this fit, in one pass over the rows."""
        work = partial(expand_chunk, self.method.solver.derivatives, found.transition, exact)
        return reduce(operator.add, found.linear.over_chunks(work))

    def profile(self, found: Found, exact: bool) -> tuple[Array, Array]:
        """Return the gradient and curvature in the log yields, without the penalty."""
        if self.design.is_partial:
            return solving.profile(self.method, found.linear, self.constraints, found.transition)
        expansion = self.expansion(found, exact)
        return expansion.gradient, expansion.profiled(found.transition > 0, self.constraints.equations[0])

    def _newton(self, found: Found) -> tuple[Array, float]:
        """Return a step downhill, and the fall that it promises. A flat direction takes none."""
        basis = log_basis(self.constraints.block_of_row)
        _, pull, stiffness = self._penalty(found.logs)
        gradient, curvature = self.profile(found, exact=True)
        values, axes = np.linalg.eigh(basis @ (curvature + stiffness) @ basis.T)
        along = axes.T @ basis @ (gradient + pull)
        floor = _FLAT * self.design.moments.weight
        lengths = np.where(np.abs(along) > floor, -along / np.maximum(np.abs(values), floor), 0.0)
        lengths = lengths.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return lengths @ axes.T @ basis, float(-along @ lengths / 2)

    def minimum(self, start: Array) -> Found:
        """Minimise the penalised loss by Newton's method, from the log yields ``start``."""
        weight = self.design.moments.weight
        if self.design.sample is not None:  # on the sample, most of the way costs no pass over the rows
            sample = self.design.at_hand
            share = sample.moments.weight / weight
            start = replace(self, design=sample, ridge=share * self.ridge).minimum(start).logs
        found = self.at(start)
        no_fall = _NO_FALL_IF_PARTIAL if self.design.is_partial else _NO_FALL
        for _ in range(_STEPS):
            step, fall = self._newton(found)
            if np.abs(step).max() < _SETTLED or fall < no_fall * weight:
                return found
            trials = (self.at(found.logs + step / 4**k, found.transition) for k in range(_BACKTRACKS))
            better = next((each for each in trials if self._objective(each) < self._objective(found)), None)
            if better is None:
                return replace(found, converged=found.converged and fall < _HIDDEN_FALL * weight)
            found = better
        return replace(found, converged=False)
