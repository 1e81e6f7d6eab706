"""Intervals for the mean of a row, and for new observations one step ahead or several."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.answers import drawn
from bayescoda.answers.sampled import scatter_of
from bayescoda.core import limits
from bayescoda.core.aliases import Seed
from bayescoda.core.arguments import one_of, probability, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.inputs import Inputs
from bayescoda.model.likelihoods.base import Draws
from bayescoda.point import prediction
from bayescoda.point.prediction import expected_table, rows_to_predict
from bayescoda.posterior import predictive
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, interval, raise_to
from bayescoda.simplex.wholes import WHOLES_WITH_PER_MILLE, were_counts, whole_of

if TYPE_CHECKING:
    import xarray as xr

_PATHS = 4000  # the most that a forecast simulates for each unit
_UNEVEN = 4  # totals that differ by this factor have intervals that differ by two
_WORKING_ARRAYS = 5  # of a forecast's step, each with a value for every path, unit and part


def _observations(posterior: Posterior, cases: Cases, totals: Array, random_seed: Seed) -> Iterator[Array]:
    """Yield draws of new observations, a chunk of rows at a time: (draws, rows, parts)."""
    rng = posterior.generator(random_seed)
    scatter = scatter_of(posterior)
    for rows, draws, mean in posterior.by_rows(cases):
        shares = predictive.observe(posterior.problem, rng, mean, draws, totals[rows])
        if scatter is not None and cases.x_noise is not None:
            modelled = raise_to(shares, posterior.layout.power)
            shares = posterior.layout.to_shares(scatter.rescaled(modelled, mean, cases.x_noise[rows]))
        yield shares


def _ends(chunks: Iterator[Array], ci_prob: float) -> tuple[Array, Array]:
    """Return the lower and the upper ends of the intervals of these chunks of draws, each (rows, parts)."""
    ci_prob = probability("ci_prob", ci_prob)
    ends = [interval(each, ci_prob) for each in chunks]
    return np.vstack([lower for lower, _ in ends]), np.vstack([upper for _, upper in ends])


def bounds(posterior: Posterior, cases: Cases, totals: Array, ci_prob: float) -> tuple[Array, Array]:
    """Return the lower and the upper ends of the predictive intervals, each (rows, parts)."""
    return _ends(_observations(posterior, cases, totals, None), ci_prob)


def _with_own_totals(posterior: Posterior, cases: Cases) -> Cases:
    """Give each unit of a panel of counts the total that it had last time, if its x holds such counts."""
    design = posterior.design
    if cases.totals is not None or cases.sums is None or not posterior.problem.likelihood.uses_totals(design):
        return cases
    rows = design.at_hand.rows
    if not prediction.is_autoregressive(posterior.layout) or design.correction or rows.totals.max() == 1:
        return cases
    shares = cases.x[:, posterior.layout.block_of_row == 0]
    are_whole = were_counts(shares, cases.sums).all()
    are_like = (cases.sums >= rows.totals.min() / _UNEVEN) & (cases.sums <= rows.totals.max() * _UNEVEN)
    if are_whole and are_like.all() and cases.sums.max() > 1:
        return replace(cases, totals=np.rint(cases.sums))
    whole = whole_of(cases.sums, shares.shape[1], wholes=WHOLES_WITH_PER_MILLE)
    if rows.totals.max() > _UNEVEN * rows.totals.min() or whole is None:
        Note(
            "assumed_sizes",
            "x does not hold counts like the fitted ones, so every unit gets the intervals of the median "
            f"total, {design.typical_total:,.0f}. Give each unit's own as totals.",
        ).warn()
    return cases


def _rows_and_totals(posterior: Posterior, inputs: Inputs) -> tuple[Cases, Array]:
    """Return the rows to predict, and how many each is taken to count."""
    cases = rows_to_predict(posterior, inputs)
    fitted_rows = inputs.x is None and inputs.data is None
    sized = cases if fitted_rows else _with_own_totals(posterior, cases)
    return cases, predictive.totals_of(posterior.problem, sized, fitted_rows)


def _rows_and_draws(
    posterior: Posterior, inputs: Inputs, kind: str, random_seed: Seed
) -> tuple[Cases, Iterator[Array]]:
    """Return the rows to predict, and chunks of the draws of their ``"mean"`` or of ``"new"`` responses."""
    if one_of("kind", kind, ("new", "mean")) == "new":
        cases, totals = _rows_and_totals(posterior, inputs)
        return cases, _observations(posterior, cases, totals, random_seed)
    for name, given in (("totals", inputs.totals), ("random_seed", random_seed)):
        if given is not None:
            raise InputError(f"{name}: is for the noise of a new row, and the mean has none. Leave it out.")
    cases = rows_to_predict(posterior, inputs)
    return cases, (posterior.layout.to_shares(mean) for _, _, mean in posterior.by_rows(cases))


def predict_with_bounds(
    posterior: Posterior, inputs: Inputs, ci_prob: float, random_seed: Seed = None, kind: str = "new"
) -> pd.DataFrame:
    """Return the predictions, with the parts under ``"mean"``, ``"lower"`` and ``"upper"``."""
    cases, chunks = _rows_and_draws(posterior, inputs, kind, random_seed)
    ends = _ends(chunks, ci_prob)
    lower, upper = (pd.DataFrame(end, cases.index.copy(), posterior.layout.column_index) for end in ends)
    tables = {"mean": expected_table(posterior, cases), "lower": lower, "upper": upper}
    return pd.concat(tables, axis=1, names=["bound"])


def predicted_draws(posterior: Posterior, inputs: Inputs, random_seed: Seed, kind: str) -> "xr.DataArray":
    """Return labelled draws of new observations, or of their means: (draw, row, y_part)."""
    cases, chunks = _rows_and_draws(posterior, inputs, kind, random_seed)
    parts = posterior.layout.column_index
    drawn.check_size(posterior.count_draws() * len(cases.index) * len(parts))
    values = np.concatenate(list(chunks), axis=1)
    return drawn.labelled(values, {"row": cases.index, "y_part": parts})


def _paths(
    posterior: Posterior,
    start: Cases,
    totals: Array,
    steps: int,
    ci_prob: float | None,
    rng: np.random.Generator,
) -> Array:
    """Simulate the rows ``steps`` ahead, with each step's y as the next one's x.

    The result is (steps, rows, 3 * parts): the means, the lower ends and the upper ends. Without ``ci_prob``
    it is the paths themselves, (draws, steps, rows, parts).
    """
    problem = posterior.problem
    layout = posterior.layout

    def mean_after(x: Array, step: int) -> tuple[Array, Draws]:
        cases = problem.mean.moved(start, x, step)
        draws = posterior.draws_for(cases, _PATHS)
        return problem.means(draws, cases), draws

    def expect(x: Array, step: int) -> Array:
        return layout.to_shares(mean_after(x, step)[0])

    def observe(x: Array, step: int) -> Array:
        mean, draws = mean_after(x, step)
        return predictive.observe(problem, rng, mean, draws, totals)

    means, paths = (prediction.run_forward(layout, start.x, steps, advance) for advance in (expect, observe))
    if ci_prob is None:
        return np.stack(list(paths), axis=1)
    pairs = zip(means, paths, strict=True)
    return np.array([np.hstack([mean.mean(axis=0), *interval(path, ci_prob)]) for mean, path in pairs])


def forecast(
    posterior: Posterior, inputs: Inputs, steps: int, ci_prob: float | None, random_seed: Seed
) -> "pd.DataFrame | xr.DataArray":
    """Return a table of means and intervals for each step and row or, without ``ci_prob``, the draws."""
    problem = posterior.problem
    context = posterior.context
    posterior.design.require_exact_x(prediction.WHY_NO_SAMPLED_FORECAST)
    rng = posterior.generator(random_seed)
    steps = whole_number("steps", steps)
    ci_prob = None if ci_prob is None else probability("ci_prob", ci_prob)
    start, totals = _rows_and_totals(posterior, inputs)
    count = min(len(posterior.transitions), _PATHS)
    held = _WORKING_ARRAYS if ci_prob else _WORKING_ARRAYS + 2 * steps
    limits.check_drawn("The forecast", held * start.x.size * count, "Forecast fewer units at a time.")
    if context is not None and steps > 1:
        context.warn_of_extrapolation(replace(context.ahead(start, steps - 1), unseen=()))
    size = predictive.rows_at_a_time(problem, count, start) if len(start.unseen) > 1 else len(totals)
    chunks = posterior.in_chunks(start, size)
    parts = posterior.layout.column_index
    values = np.concatenate(
        [_paths(posterior, chunk, totals[rows], steps, ci_prob, rng) for rows, chunk in chunks], axis=-2
    )
    if ci_prob is None:
        return drawn.labelled(
            values, {"step": pd.Index(range(1, steps + 1)), "row": start.index, "y_part": parts}
        )
    columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], parts])
    frames = {step: pd.DataFrame(each, start.index, columns) for step, each in enumerate(values, 1)}
    return pd.concat(frames, names=["step"])
