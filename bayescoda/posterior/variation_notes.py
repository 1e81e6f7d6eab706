"""How much B varies with each source, as a table and in words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.places import at_levels
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.context import Cases, Context
from bayescoda.mean import Draws
from bayescoda.model.problem import Problem
from bayescoda.point.summaries import describe_draws
from bayescoda.posterior.predictive import thin
from bayescoda.posterior.varying import tilted_mean
from bayescoda.simplex.arrays import Array, by_weight, interval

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


def _common(context: Context, count: int = 1) -> Cases:
    """Return cases that have the common B: no tilt of any source."""
    cases = cases_at(context, {}).take(np.zeros(count, int))
    assert cases.z is not None
    return replace(cases, z=np.zeros(cases.z.shape), beyond=None)


def _cases_of(problem: Problem, source: int) -> Cases:
    """Return cases where only this source acts: one sd either way, each group, or all over the surface."""
    context = tilted_mean(problem).context
    slopes = len(context.covariates)
    if slopes <= source < len(context.sources):
        terms = at_levels(context, problem.design, source - slopes, with_outer=False).terms
        return replace(_common(context, len(context.terms_of(source - slopes))), terms=terms)
    cases = _common(context, 2 if source < slopes else _ON_SURFACE)
    assert cases.z is not None
    if source < slopes:
        ends = np.array([context.shifted(cases_at(context, {}), source, sds).z for sds in (-1, 1)])[:, 0]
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
    """Summarise the share of y that each source sends through other cells than the common B does."""
    context = tilted_mean(problem).context
    draws = thin(draws, _DRAWS)
    usual = _b_and_flows(problem, draws, _common(context))[1]
    by_source = []
    for source in range(len(context.scaled_sources)):
        cases = _cases_of(problem, source)
        moved = np.zeros(len(usual))
        for k in range(len(cases.index)):
            _, flows = _b_and_flows(problem, draws, cases.take([k]))
            moved += np.abs(flows - usual).sum(axis=(1, 2)) / 2
        by_source.append(moved / len(cases.index))
    table = describe_draws(np.transpose(by_source), pd.Index(context.scaled_sources, name="source"), 0.95)
    # Without a real effect the scales reach down to zero, and so does the lower end.
    clear = (table["lower"] > table["upper"] / _CLEAR) & ~np.isin(np.arange(len(table)), problem.held)
    return table.assign(clear=clear)


def _largest_change(problem: Problem, draws: Draws, source: int) -> tuple[str, Array]:
    """Name the quantity that a source changes most, and return draws of that change in percentage points.

    For a covariate it is the change over one sd. For other sources it is the sd over the source's cases.
    """
    mean = tilted_mean(problem)
    cases = _cases_of(problem, source)
    names, weights = mean.summary_labels(problem.design.moments.mean_x)

    def values(k: int) -> Array:
        return 100 * mean.summary_values(*_b_and_flows(problem, draws, cases.take([k])))

    count = len(cases.index)
    if source < len(mean.context.covariates):
        changes = (values(1) - values(0)) / 2
    else:
        sums = sum(np.stack([each, each**2]) for each in map(values, range(count)))
        average, square = np.asarray(sums) / count
        changes = np.sqrt(np.maximum(square - average**2, 0) * count / (count - 1))
    largest = int(np.argmax(weights * np.abs(changes.mean(axis=0))))
    return names[largest], changes[:, largest]


def _points(changes: Array, sign: str = "") -> str:
    """Write draws of a change as their mean and interval, with digits to suit the interval's width."""
    lower, upper = interval(changes, 0.95)
    digits = int(np.clip(1 - np.floor(np.log10(upper - lower + 1e-9)), 1, 3))
    form = f"{sign}.{digits}f"
    return f"{changes.mean():{form}} percentage points (95% interval {lower:{form}} to {upper:{form}})"


def _surface_inputs(context: Context) -> str:
    """List what the smooth surface runs over."""
    assert context.surface is not None
    words = {"covariates": listing(each.name for each in context.covariates), "x": "x's shares"}
    *first, last = (words.get(name, "x's total") for name in context.surface.over)
    return f"{', '.join(first)} and {last}" if first else last


def _subject(context: Context, source: int) -> str:
    """Name a source, to follow the word "the"."""
    slopes = len(context.covariates)
    if source < slopes:
        what = "overall trend in" if context.is_smooth_in("covariates") else "effect of"
        return f"{what} {quote(context.sources[source])}"
    if source == len(context.sources):
        return f"smooth surface over {_surface_inputs(context)}"
    factor = context.factors[source - slopes]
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
            f"The {_subject(context, source)} was held at zero, because a quick check found that it would "
            "fit mostly noise, and predict left-out rows worse. That does not show that there are no "
            "differences. They are not estimated, and coef_at's intervals leave them out.",
        )
        for source in problem.held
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


def _describe_source(problem: Problem, draws: Draws, source: int, clear: bool) -> str:
    """Say whether a source has a clear effect, and how large it is."""
    context = tilted_mean(problem).context
    subject = _subject(context, source)
    what, changes = _largest_change(problem, draws, source)
    if source < len(context.covariates):
        covariate = context.covariates[source]
        unit = " years" if covariate.clock is not None and covariate.clock.counts_years else ""
        step = f"one sd more ({covariate.sd:.3g}{unit})"
        size = f"For {step}, the largest change is in {what}: {_points(changes, '+')}."
    else:
        among = "over the fitted rows" if source == len(context.sources) else "between groups"
        size = f"What varies most is {what}, with an sd {among} of {_points(changes)}."
    return (
        f"The {subject} is clear. {size}"
        if clear
        else f"The data cannot tell the {subject} from zero. {size}"
    )


def describe_variation(problem: Problem, draws: Draws, table: pd.DataFrame) -> list[Note]:
    """Say what varies, and how much with each source. ``table`` is the ``variation_table``."""
    mean = tilted_mean(problem)
    context = mean.context
    some = thin(draws, _DRAWS)
    free = [source for source in range(len(table)) if source not in mean.held]
    notes = [Note("variation", mean.description)]
    surface_is_free = len(context.sources) in free
    if mean.depends_on_x and surface_is_free and not problem.only_yields_vary:
        notes.append(_DEPENDS_ON_X)
    for source in free:
        notes.append(Note("variation", _describe_source(problem, some, source, table["clear"].iloc[source])))
    pressed = (draws["scale"].mean(axis=0) > _AT_LIMIT * mean.source_limits).any(axis=1)
    if subjects := [_subject(context, source) for source in free if pressed[source]]:
        notes.append(
            Note(
                "prior_sensitive",
                f"The prior's limit on the size of effects was reached by the {' and the '.join(subjects)}, "
                "so where the data are thin their intervals are too narrow.",
            )
        )
    return notes
