"""The posterior of one B for one step, which says where shares go. The forecast does not need it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.files.reading import Reading, Recipe
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.method import candidates, ingredients
from bayescoda.tasks.forecast.method.counts import Counts
from bayescoda.tasks.forecast.method.rolling import Outcome
from bayescoda.tasks.forecast.record import Outlook

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit

_CLEARLY = 0.9  # an option must cut the backtest's error to this share
# The Dirichlet prior of a row of B leans to the identity.
_LEAVING = 0.5  # the weight of each cell off the diagonal
_STAYING = 4  # the diagonal's weight, over the sum of the others
_ITERATIONS = 20  # of the point fit across long gaps; it is made only once, and so can take many
_STAGGERED = 1.5  # with this many times the time points of the longest unit, units have times of their own


def best_options(outcome: Outcome) -> tuple[bool, float | None]:
    """Return whether B needs yields, and its memory, from the candidates that are like one B."""
    errors = {
        (each.motion, each.memory): error
        for each, error in zip(outcome.candidates, outcome.errors_alone, strict=True)
        if not each.smoothing and not each.seasonal
    }
    has_common = any(motion == candidates.COMMON for motion, _ in errors)
    growing = candidates.COMMON if has_common else candidates.OWN
    growth = {memory: error for (motion, memory), error in errors.items() if motion == growing and memory > 1}
    short, long = (errors[candidates.FLOWS, memory] for memory in candidates.FLOW_MEMORIES)
    if min(growth.values()) < _CLEARLY * min(short, long, errors[candidates.STILL, 0]):
        return True, float(min(growth, key=growth.__getitem__))
    if short < _CLEARLY * long:
        return False, float(candidates.FLOW_MEMORIES[0])
    return False, None


def _index(history: History) -> pd.Index:
    """Return the labels of the later rows, with times that know their order however they are spelled."""
    rows = history.later_rows
    levels = [history.index.get_level_values(k)[rows] for k in range(history.index.nlevels)]
    if levels[-1].dtype.kind not in "fiuMm":
        in_order = levels[-1][np.argsort(history.positions[rows], kind="stable")].unique()
        levels[-1] = pd.CategoricalIndex(list(levels[-1]), list(in_order), True, name=levels[-1].name)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _sides(history: History, memory: float | None) -> list[Table]:
    """Return x and y. A gap of several steps is one row, of its mean states before and after a step."""
    rows = history.later_rows
    index = _index(history)
    x = history.shares[rows - 1]
    y = history.shares[rows]
    if history.gaps.max() > 1:
        b = ingredients.transition(history.window(0, len(history.units)), memory or np.inf, _ITERATIONS)
        x, y = ingredients.as_single_steps(x, y, history.gaps, b)
    elif history.counted:
        x = np.rint(x * history.totals[rows - 1, None])
        y = np.rint(y * history.totals[rows, None])
    staggered = index.get_level_values(-1).nunique() > _STAGGERED * np.bincount(history.units).max()
    reading = Reading(Recipe(within_unit=bool(staggered)), time=index.names[-1], parts=history.parts)
    return [Table(pd.DataFrame(side, index, history.parts), reading) for side in (x, y)]


def _weights(outlook: Outlook) -> Array | None:
    """Return each change's weight: its steps, times what thin counts leave. Return None if all are one."""
    history = outlook.history
    weights = history.gaps
    if outlook.weighs_counts:
        rows = history.later_rows
        sampling = Counts(history).sampling(history.window(0, len(history.units)))
        weights = weights * sampling.reliability(
            history.units[rows], history.totals[rows - 1], history.totals[rows]
        )
    return None if (weights == 1).all() else weights


def sample(outlook: Outlook) -> "BayesFit":
    """Sample the robust posterior of B for one step."""
    from bayescoda.bayes.fitting import fit

    history = outlook.history
    parts = len(history.parts)
    if len(history.later_rows) <= parts:
        raise InputError(
            f"fit: B has {parts} rows, and needs more changes from one time to the next than that; there are "
            f"{len(history.later_rows)}. The forecast does not depend on it."
        )
    x, y = _sides(history, outlook.memory)
    prior = np.where(np.eye(parts), _STAYING * _LEAVING * (parts - 1), _LEAVING)
    weights = _weights(outlook)
    return fit(
        y=y,
        x=x,
        checks=False,
        likelihood="robust",
        prior=prior,
        yields=outlook.has_growth,
        memory=outlook.memory,
        weights=weights,
        weight_kind=None if weights is None else "importance",
        random_seed=outlook.random_seed,
    )
