"""What a B that varies is at a group or a value, and how much it varies with each column.

Columns are numbered as in ``Context.columns``, and a smooth surface counts as one more.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError, in_series, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.arguments.places import at_levels, read_places
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.context import Cases, Context
from bayescoda.data.time.scales import YEAR
from bayescoda.mean import Draws, Tilted
from bayescoda.model.problem import Problem
from bayescoda.point.prediction import check_share
from bayescoda.point.summaries import describe_draws, in_points
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array, by_weight

#: Labels and covariate values by name, each one value or several. None stands for the common B.
Place: TypeAlias = Mapping[str, object] | None

_SMALL_STEP = 0.02  # in sds, for a slope on a smooth surface or within a composition
_DRAWS = 400  # that these summaries use
_SQUEEZED = 0.5  # in sds: the span of the middle 90% of the values, which for normal ones is 3.3
_CLEAR = 4  # an effect is clear if its interval's upper end is under this many times its lower end
_AT_LIMIT = 0.9  # of a scale's limit
_ON_SURFACE = 40  # places that stand for the fitted rows
_DEPENDS_ON_X = Note(
    "variation",
    "B depends on x itself, so its cells are only a local description: other values of B would give the same "
    "curve. Trust the predictions, and do not read the cells as flows.",
)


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


def _falling_part(context: Context, rising: str, falling: Hashable, role: str) -> str:
    """Return the name of the part that falls, which must be another of the same composition."""
    composition = context.composition_of(rising)
    if composition is None:
        raise InputError(
            f"{role}: is for the parts of a composition, and the covariate {quote(rising)} is not one. "
            f"Use effect({quote(rising)}) alone."
        )
    others = [part for part in composition.parts if part != rising]
    if not matches(falling, others):
        raise InputError(
            f"{role}: must be another part of the composition that {quote(rising)} is in: {listing(others)}."
        )
    return others[find(falling, others, role, "part")]


def _ends(context: Context, cases: Cases, name: str, by: float, against: str | None) -> list[Cases]:
    """Return the cases before and after a step in a covariate, and warn if the data do not reach them."""
    composition = context.composition_of(name)
    if composition is not None and abs(by) > composition.whole:
        raise InputError(
            f"by: {quote(name)} is a part of {composition.whole}, so it cannot change by {by:g}. Write 10 "
            f"points as {composition.whole / 10:g}."
        )
    ends = context.ends_of_step(cases, name, by, against)
    for end in ends:
        context.warn_of_extrapolation(replace(end, unseen=(), sums=None))
    return ends


def effects(
    problem: Problem,
    draws: Draws,
    cases: Cases,
    name: Hashable,
    by: float | timedelta | None,
    against: Hashable | None,
    seed: int,
) -> Iterator[Array]:
    """Yield draws of B's slope in a covariate at each case or, with ``by``, its change over that step.

    The slope is per unit of the covariate, and the step is centred on the case. A part of a composition rises
    ``against`` another, or else against all the others in proportion.
    """
    context = tilted_mean(problem).context
    if name == "size" and context.is_smooth_in("size") and name not in context.columns:
        raise InputError("effect: is for covariates. For the size, compare coef_at(size=[...]).")
    q = context.covariate(name)
    covariate = context.covariates[q]
    falling = None if against is None else _falling_part(context, covariate.name, against, "against")
    if by is None and not context.is_smooth_in("covariates") and not context.composition_of(covariate.name):
        # The tilt is linear in the covariate, so the slope is that of a softmax.
        for b in (each["B"] for each in at_each(problem, draws, cases, seed)):
            slope = draws["tilt"][:, q].reshape(len(b), -1, b.shape[2]) / covariate.sd
            yield b * (slope - (b * slope).sum(axis=2, keepdims=True))
        return
    if isinstance(by, timedelta | np.timedelta64) and covariate.clock and covariate.clock.counts_years:
        by = float(pd.Timedelta(by) / YEAR)
    step = _SMALL_STEP * covariate.sd if by is None else finite_number("by", by)
    ends = _ends(context, cases, covariate.name, step, falling)
    for before, after in zip(*(at_each(problem, draws, end, seed) for end in ends), strict=True):
        yield (after["B"] - before["B"]) / (step if by is None else 1)


def names_a_covariate(problem: Problem, name: Hashable) -> bool:
    """Return whether a name is a covariate's, and not also that of a part of x."""
    layout = problem.design.layout
    context = problem.design.context
    if (
        context is None
        or isinstance(name, Mapping)
        or matches(name, [*layout.row_names, *(part for _, part in layout.row_pairs)])
    ):
        return False
    return bool(matches(name, [each.name for each in context.covariates]))


def covariate_contrast(
    problem: Problem, draws: Draws, increase: Hashable, decrease: Hashable, by: float, at: Place, seed: int
) -> Array:
    """Return the change in the mean, (draws, y parts), when a share moves between two parts of a covariate.

    ``by`` is a share of 1, even if the parts are percentages. x is the average one, unless ``at`` gives it.
    """
    context = tilted_mean(problem).context
    rising = context.covariates[context.covariate(increase)].name
    composition = context.composition_of(rising)
    falling = _falling_part(context, rising, decrease, "contrast" if composition is None else "decrease")
    assert composition is not None
    check_share(by)
    place = places(problem, at, several=False)[0]
    place = context.with_x(place, place.x if place.x.size else problem.design.moments.mean_x[None])
    draws = problem.mean.with_unseen(draws, place, seed)
    ends = _ends(context, place, rising, by * composition.whole, falling)
    before, after = (problem.means(draws, end)[:, 0] for end in ends)
    return after - before


def local_contrast(problem: Problem, draws: Draws, ends: Array, at: Place, seed: int) -> Array:
    """Return the change in the mean between two values of x, each under its own B: (draws, y parts)."""
    place = places(problem, at, several=False)[0]
    if place.x.size:
        raise InputError("at: a contrast starts from the average x, so it takes no other.")
    cases = problem.mean.moved(place.take([0, 0]), ends)
    means = problem.means(problem.mean.with_unseen(draws, cases, seed), cases)
    return means[:, 1] - means[:, 0]


def _common(context: Context, count: int = 1) -> Cases:
    """Return cases that have the common B: no tilt of any source."""
    cases = cases_at(context, {}).take(np.zeros(count, int))
    assert cases.z is not None
    return replace(cases, z=np.zeros(cases.z.shape), beyond=None)


def _names(context: Context) -> list[str]:
    """Return the names of the columns, and then of any surface."""
    return context.columns + context.scaled_sources[len(context.sources) :]


def _sources(context: Context) -> Array:
    """Return the source of each column, and then of any surface."""
    return np.r_[context.source_of_column, np.arange(len(context.sources), len(context.scaled_sources))]


def _held(problem: Problem) -> Array:
    """Return whether the effects of each column, and then of any surface, are held at zero."""
    return np.isin(_sources(tilted_mean(problem).context), problem.held)


def _cases_of(problem: Problem, column: int) -> Cases:
    """Return cases where only this column acts: one sd either way, each group, or all over the surface."""
    context = tilted_mean(problem).context
    slopes = len(context.covariates)
    if slopes <= column < len(context.columns):
        terms = at_levels(context, problem.design, column - slopes, with_outer=False).terms
        return replace(_common(context, len(context.terms_of(column - slopes))), terms=terms)
    cases = _common(context, 2 if column < slopes else _ON_SURFACE)
    assert cases.z is not None
    if column < slopes:
        covariate = context.covariates[column]
        moved = context.ends_of_step(cases_at(context, {}), covariate.name, 2 * covariate.sd)
        ends = np.array([end.z for end in moved])[:, 0]
        cases.z[:] = ends - ends.mean(axis=0)  # a surface carries some of the trend
    elif context.surface is not None:
        process = context.surface.process
        chosen = by_weight(process.shares, np.arange(_ON_SURFACE) + 1e-4, _ON_SURFACE)
        cases.z[:, slopes:] = process.at(process.knots[chosen])[0]
    return cases


def _b_and_flows(problem: Problem, draws: Draws, case: Cases) -> tuple[Array, Array]:
    """Return draws of one case's B, and of the share of y that each cell carries at the average x."""
    x = problem.design.moments.mean_x
    b = problem.mean.own_b(draws["B"], draws, case)[:, 0]
    shares = np.reshape(problem.mean.own_shares(x, draws, case), (-1, len(x)))
    return b, (shares * problem.transitions(draws).sum(axis=2))[:, :, None] * b


def variation_table(problem: Problem, draws: Draws) -> pd.DataFrame:
    """Summarise the share of y that each column sends through other cells than the common B does."""
    context = tilted_mean(problem).context
    draws = thin(draws, _DRAWS)
    usual = _b_and_flows(problem, draws, _common(context))[1]
    by_column = []
    for column in range(len(_names(context))):
        cases = _cases_of(problem, column)
        moved = np.zeros(len(usual))
        for k in range(len(cases.index)):
            _, flows = _b_and_flows(problem, draws, cases.take([k]))
            moved += np.abs(flows - usual).sum(axis=(1, 2)) / 2
        by_column.append(moved / len(cases.index))
    table = describe_draws(np.transpose(by_column), pd.Index(_names(context), name="source"), 0.95)
    # Without a real effect the scales reach down to zero, and so does the lower end.
    clear = (table["lower"] > table["upper"] / _CLEAR) & ~_held(problem)
    return table.assign(clear=clear)


def _largest_change(problem: Problem, draws: Draws, column: int) -> tuple[str, Array]:
    """Name the quantity that a column changes most, and return draws of that change in percentage points.

    For a covariate it is the change over one sd. For other columns it is the sd over their cases.
    """
    mean = tilted_mean(problem)
    cases = _cases_of(problem, column)
    names, weights = mean.summary_labels(problem.design.moments.mean_x)

    def values(k: int) -> Array:
        return 100 * mean.summary_values(*_b_and_flows(problem, draws, cases.take([k])))

    count = len(cases.index)
    if column < len(mean.context.covariates):
        changes = (values(1) - values(0)) / 2
    else:
        sums = sum(np.stack([each, each**2]) for each in map(values, range(count)))
        average, square = np.asarray(sums) / count
        changes = np.sqrt(np.maximum(square - average**2, 0) * count / (count - 1))
    largest = int(np.argmax(weights * np.abs(changes.mean(axis=0))))
    return names[largest], changes[:, largest]


def _surface_inputs(context: Context) -> str:
    """List what the smooth surface runs over."""
    assert context.surface is not None
    words = {"covariates": listing(each.name for each in context.covariates), "x": "x's shares"}
    return in_series([words.get(name, "x's total") for name in context.surface.over])


def _subject(context: Context, column: int) -> str:
    """Name a column, to follow the word "the"."""
    slopes = len(context.covariates)
    if column < slopes:
        what = "overall trend in" if context.is_smooth_in("covariates") else "effect of"
        name = context.columns[column]
        return f"{what} {quote(name)}" + (" against the other parts" if context.composition_of(name) else "")
    if column == len(context.columns):
        return f"smooth surface over {_surface_inputs(context)}"
    factor = context.factors[column - slopes]
    return f"random effect of {quote(factor.name)}" + (
        f" within {quote(factor.within)}" if factor.within else ""
    )


def _squeezed(problem: Problem) -> list[str]:
    """Name the covariates whose sd, which sets the surface's length, comes mostly from a few far values."""
    context = tilted_mean(problem).context
    design = problem.design
    assert design.rows.z is not None
    return [
        each.name
        for each, z in zip(context.covariates, design.rows.z.T, strict=False)
        if 0 < design.quantile(z, 0.95) - design.quantile(z, 0.05) < _SQUEEZED and len(np.unique(z)) > 2
    ]


def data_warnings(problem: Problem) -> list[Note]:
    """Warn of sources that were held at zero, and of covariates with wild values."""
    if (context := problem.design.context) is None:
        return []
    notes = [
        Note(
            "effect_held",
            f"The {_subject(context, column)} was held at zero, because a quick check found that it would "
            "fit mostly noise, and predict left-out rows worse. That does not show that there are no "
            "differences. They are not estimated, and coef_at's intervals leave them out.",
        )
        for column in np.flatnonzero(_held(problem)).tolist()
    ]
    if context.is_smooth_in("covariates") and (names := _squeezed(problem)):
        notes.append(
            Note(
                "suspect_value",
                f"A few values of {listing(names)} lie very far from the rest, so the smooth surface cannot "
                "bend among the others, and its intervals may miss the curve. Correct those values, or "
                "take logarithms.",
            )
        )
    return notes


def _describe_source(problem: Problem, draws: Draws, column: int, clear: bool) -> str:
    """Say whether a column has a clear effect, and how large it is."""
    context = tilted_mean(problem).context
    subject = _subject(context, column)
    what, changes = _largest_change(problem, draws, column)
    if column < len(context.covariates):
        covariate = context.covariates[column]
        unit = " years" if covariate.clock is not None and covariate.clock.counts_years else ""
        step = f"one sd more ({covariate.sd:.3g}{unit})"
        size = f"For {step}, the largest change is in {what}: {in_points(changes, '+')}."
    else:
        among = "over the fitted rows" if column == len(context.columns) else "between groups"
        size = f"What varies most is {what}, with an sd {among} of {in_points(changes)}."
    return (
        f"The {subject} is clear. {size}"
        if clear
        else f"The data cannot tell the {subject} from zero. {size}"
    )


def describe_variation(problem: Problem, draws: Draws, table: pd.DataFrame) -> list[Note]:
    """Say what varies, and how much with each column. ``table`` is the ``variation_table``."""
    mean = tilted_mean(problem)
    context = mean.context
    some = thin(draws, _DRAWS)
    free = np.flatnonzero(~_held(problem)).tolist()
    notes = [Note("variation", mean.description)]
    surface_is_free = len(context.columns) in free
    if mean.depends_on_x and surface_is_free and not problem.only_yields_vary:
        notes.append(_DEPENDS_ON_X)
    for column in free:
        notes.append(Note("variation", _describe_source(problem, some, column, table["clear"].iloc[column])))
    pressed = (draws["scale"].mean(axis=0) > _AT_LIMIT * mean.source_limits).any(axis=1)[_sources(context)]
    if subjects := [_subject(context, column) for column in free if pressed[column]]:
        notes.append(
            Note(
                "prior_sensitive",
                f"The prior's limit on the size of effects was reached by the {' and the '.join(subjects)}, "
                "so where the data are thin their intervals are too narrow.",
            )
        )
    return notes
