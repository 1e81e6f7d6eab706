"""The two kinds of row weight, and the weights that let the older rows of a panel count for less.

``"frequency"``: a weight of 20 is 20 identical rows, so the scale says how much data there is.
``"importance"``: each row is one observation, and only the ratios matter (survey weights, unit sizes).
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.aliases import WeightKind
from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, keeps_cautions, warn_of
from bayescoda.data.design import Design
from bayescoda.data.rows import Rows
from bayescoda.data.time.calendar import calendar_of_index
from bayescoda.data.time.reading import guess_notes
from bayescoda.data.time.scales import Scale
from bayescoda.simplex.arrays import Array, by_weight

_LEAST_DISCOUNT = 1e-12  # the oldest rows keep a weight, and so their place in the fit
_SMALL_TOTAL = 10  # rows of labels, or of counts that add up to no more, are often identical
_LARGE_FREQUENCY = 10  # other rows are seldom repeated so often on average
_LARGE_COUNT = 100  # totals are uneven if their lowest decile is under this,
_UNEVEN_RATIO = 20  # and their highest is this many times larger
_USE_IMPORTANCE = "For survey weights or unit sizes, use weight_kind='importance' (--weight-kind importance)."


@keeps_cautions
def settle_kind(design: Design, default: WeightKind) -> Design:
    """Return the design with the caller's kind of weight, or else the function's ``default``."""
    if not design.weighted:
        return design
    kind = design.weight_kind or default
    if kind == "frequency" and _look_like_sizes(design):
        Note(
            "suspect_weights",
            "weights: these look like the sizes of units, but are taken as counts of identical rows, as if "
            f"there were {design.moments.weight:,.0f} rows instead of {design.n_rows:,}. Intervals are then "
            f"far too narrow. {_USE_IMPORTANCE}",
        ).warn()
    return replace(design, weight_kind=kind)


def _look_like_sizes(design: Design) -> bool:
    """Return whether the weights seem to be the sizes of units: they equal the totals, or are large."""
    moments = design.moments
    rows = design.held
    mean = moments.weight / moments.n_rows
    nearly_equal = moments.weight_squares / moments.n_rows < 1.01 * mean**2  # an sd under a tenth of the mean
    if mean < 2 or nearly_equal:
        return False
    if rows is not None:
        for totals in (rows.totals, rows.x_totals):
            if totals is not None and np.allclose(rows.row_weights, totals, rtol=0.1):
                return True
        if rows.counted and rows.totals.max() <= _SMALL_TOTAL:
            return False
    return design.weight_kind is None and mean >= _LARGE_FREQUENCY and design.layout.response.category is None


def effective(design: Design) -> Design:
    """Return the design with importance weights scaled to add up to Kish's effective number of rows."""
    if design.weight_kind != "importance" or not design.weighted:
        return design
    factor = design.moments.weight / design.moments.weight_squares
    if design.held is None:
        return replace(
            design, gathered=design.moments.scaled(factor), weight_scale=factor * design.weight_scale
        )
    return design.with_rows(weights=factor * design.held.row_weights)


def whole_frequencies(rows: Rows) -> Array:
    """Return the weights as integers, and refuse any that are not whole."""
    if not np.allclose(rows.row_weights, np.rint(rows.row_weights), rtol=1e-12, atol=0):
        raise InputError(f"weights: to resample rows, frequencies must be whole numbers. {_USE_IMPORTANCE}")
    return np.rint(rows.row_weights).astype(np.int64)


def repeats(design: Design) -> Array:
    """Return each row's position, as many times as its frequency says."""
    counts = whole_frequencies(design.rows)
    limits.check_drawn(
        "The repeated rows", 10 * int(counts.sum()) * sum(design.layout.shape), _USE_IMPORTANCE
    )
    return np.repeat(np.arange(design.n_rows), counts)


def written_out(design: Design) -> Design:
    """Return the design with repeated rows in place of frequency weights. Other weights stay."""
    return design.take(repeats(design)).with_rows(weights=None) if design.has_frequencies else design


def observations(design: Design, most: int) -> Array:
    """Return each row's position, about as often as its frequency. Past ``most`` in all, each is thinned
    alike.
    """
    if not design.has_frequencies:
        return np.arange(design.n_rows)
    count = int(np.clip(round(design.n_observations), 1, max(most, design.n_rows)))
    return by_weight(design.frequencies, np.arange(count), count)


def some_rows(design: Design, most: int, rng: np.random.Generator) -> Design:
    """Return a design of at most ``most`` random observations. A row counts as its frequency."""
    if not design.has_frequencies:
        return design.take(rng.choice(design.n_rows, most, replace=False)) if design.n_rows > most else design
    count = max(round(design.n_observations), 2)
    chosen = rng.choice(count, most, replace=False) if count > most else np.arange(count)
    return design.take(by_weight(design.frequencies, chosen, count)).with_rows(weights=None)


def resampled_weights(design: Design, rng: np.random.Generator, count: int) -> Array:
    """Draw the rows' weights in a Bayesian bootstrap: (count, rows). A group's rows share their draw."""
    groups = design.rows.groups
    if groups is not None:
        return rng.standard_exponential((count, groups.max() + 1))[:, groups] * design.rows.row_weights
    frequencies = design.frequencies
    return rng.standard_gamma(frequencies, (count, len(frequencies))) * design.rows.row_weights / frequencies


def describe_weights(design: Design) -> str:
    """Return the kind of weights in words for a heading, or "" without weights."""
    return f"{design.weight_kind or 'frequency'} weights" if design.weighted else ""


def uneven_totals_note(design: Design) -> list[Note]:
    """Return a note if y holds counts with very uneven totals, for a fit that weighs every row alike."""
    rows = design.held
    if rows is None or not rows.counted or rows.weights is not None:
        return []
    small, large = np.quantile(rows.totals, [0.1, 0.9])
    if small >= _LARGE_COUNT or large < _UNEVEN_RATIO * small:
        return []
    return [
        Note(
            "weights",
            f"y holds counts with very uneven totals (from {rows.totals.min():,.0f} to "
            f"{rows.totals.max():,.0f}), and this "
            "fit weighs every row alike. likelihood='auto' or 'dirichlet_multinomial' lets small units count "
            "for less.",
        )
    ]


def check_memory(memory: float, time: str | None) -> str:
    """Refuse an unusable ``memory``, and return ``time``, the level of the index that holds the times."""
    if finite_number("memory", memory) <= 0:
        raise InputError(f"memory: is a half-life in time steps, so it must be positive; got {memory!r}.")
    if time is None:
        raise InputError(
            "memory: needs to know each row's time. Take y and x from bc.lagged, or give --time in the shell."
        )
    return time


def warn_of_doubtful_ages(scale: Scale) -> None:
    """Warn if the gaps between some times, by which ``memory`` weighs their rows, are in doubt."""
    if scale.doubt is not None and scale.is_ambiguous and len(scale.values) > 1:
        gaps = "are taken as even" if scale.are_ranks else "may be wrong"
        Note("guessed_reading", f"memory: the gaps in time {gaps}, since {scale.doubt.text}").warn()
    warn_of(guess_notes(scale, "memory"))


def _ages(design: Design, time: str) -> Array:
    """Return each row's age in median gaps, back from the latest row or, with ``within_unit``, its unit's."""
    index = design.rows.index
    recipe = design.reading.recipe
    calendar = calendar_of_index(index, time, recipe)
    warn_of_doubtful_ages(calendar.scale)
    if not recipe.within_unit:
        calendar = calendar.pooled()
    if not calendar.has_step:
        return np.zeros(len(index))
    positions = pd.Series(calendar.positions / np.quantile(calendar.gaps, 0.5, method="lower"))
    return (positions.groupby(calendar.units).transform("max") - positions).to_numpy()


@keeps_cautions
def with_memory(design: Design, memory: float, time: str) -> Design:
    """Return the design with weights that halve with every ``memory`` steps of a row's age.

    Frequency weights are then scaled to add up to the effective number of observations.
    """
    discount = np.maximum(0.5 ** (_ages(design, time) / memory), _LEAST_DISCOUNT)
    weights = design.rows.row_weights * discount
    kind: WeightKind | None = "importance"
    if design.weighted and design.weight_kind != "importance":
        weights = weights * weights.sum() / (weights @ discount)
        kind = design.weight_kind
    return replace(design.with_rows(weights=weights), weight_kind=kind, memory=float(memory))


def memory_notes(design: Design) -> list[Note]:
    """Return a note on the effective number of rows under a fit's ``memory``, if it has one."""
    if design.memory is None:
        return []
    moments = design.moments
    rows = moments.weight if design.has_frequencies else moments.weight**2 / moments.weight_squares
    text = (
        f"A row's weight halves with every {design.memory:g} time steps of its age, so the {design.n_rows:,} "
        f"rows count as about {rows:,.0f} of equal weight."
    )
    return [Note("weights", text)]
