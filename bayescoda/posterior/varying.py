"""What a B that varies is at a group or a value, and how it changes there."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.data.arguments.places import read_places
from bayescoda.data.context import Cases
from bayescoda.files.times import YEAR
from bayescoda.mean import Draws, Tilted
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

#: Labels and covariate values by name, each one value or several. None stands for the common B.
Place: TypeAlias = Mapping[str, object] | None

_SMALL_STEP = 0.02  # in sds, for a slope on a smooth surface


def tilted_mean(problem: Problem) -> Tilted:
    """Return the problem's mean, or refuse the question if nothing varies."""
    if not isinstance(problem.mean, Tilted):
        raise InputError(
            "This fit has one B. To let it vary, give vary_by=, covariates= or smooth= when fitting."
        )
    return problem.mean


def refuse_if_local(problem: Problem, subject: str) -> None:
    """Refuse a question about B itself if B depends on x. ``subject`` begins the message."""
    if problem.mean.depends_on_x:
        raise InputError(
            f"{subject} needs a B that is the same for every x, and this fit's is not. Use its predictions, "
            "or leave 'x' out of smooth."
        )


def places(problem: Problem, at: Place, several: bool) -> tuple[Cases, pd.DataFrame]:
    """Return the cases at some labels and values and, if those are ``several``, what tells them apart."""
    context = tilted_mean(problem).context
    cases, keys = read_places(context, problem.design, {} if at is None else at, several)
    context.warn_of_extrapolation(cases)
    return cases, keys


def at_each(problem: Problem, draws: Draws, cases: Cases, seed: int) -> Iterator[dict[str, Array]]:
    """Yield the draws of B and of any estimated yields, for one case at a time."""
    draws = problem.mean.with_unseen(draws, cases, seed)
    for k in range(len(cases.index)):
        yield problem.mean.parameters_at(draws, cases.take([k]))


def effects(
    problem: Problem, draws: Draws, cases: Cases, name: Hashable, by: float | timedelta | None, seed: int
) -> Iterator[Array]:
    """Yield draws of B's slope in a covariate at each case or, with ``by``, its change over that step.

    The slope is per unit of the covariate, and the step is centred on the case.
    """
    context = tilted_mean(problem).context
    if name == "size" and context.is_smooth_in("size") and name not in context.sources:
        raise InputError("effect: is for covariates. For the size, compare coef_at(size=[...]).")
    q = context.covariate(name)
    covariate = context.covariates[q]
    if by is None and not context.is_smooth_in("covariates"):
        # The tilt is linear in the covariate, so the slope is that of a softmax.
        for b in (each["B"] for each in at_each(problem, draws, cases, seed)):
            slope = draws["tilt"][:, q].reshape(len(b), -1, b.shape[2]) / covariate.sd
            yield b * (slope - (b * slope).sum(axis=2, keepdims=True))
        return
    if isinstance(by, timedelta | np.timedelta64) and covariate.clock and covariate.clock.counts_years:
        by = float(pd.Timedelta(by) / YEAR)
    step = _SMALL_STEP * covariate.sd if by is None else finite_number("by", by)
    ends = [context.shifted(cases, q, half / covariate.sd) for half in (-step / 2, step / 2)]
    for end in ends:
        context.warn_of_extrapolation(replace(end, unseen=(), sums=None))
    for before, after in zip(*(at_each(problem, draws, end, seed) for end in ends), strict=True):
        yield (after["B"] - before["B"]) / (step if by is None else 1)


def local_contrast(problem: Problem, draws: Draws, ends: Array, at: Place, seed: int) -> Array:
    """Return the change in the mean between two values of x, each under its own B: (draws, y parts)."""
    place = places(problem, at, several=False)[0]
    if place.x.size:
        raise InputError("at: a contrast starts from the average x, so it takes no other.")
    cases = problem.mean.moved(place.take([0, 0]), ends)
    means = problem.means(problem.mean.with_unseen(draws, cases, seed), cases)
    return means[:, 1] - means[:, 0]
