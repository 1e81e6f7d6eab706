"""The two kinds of row weight.

``"frequency"``: a weight of 20 is 20 identical rows, so the scale says how much data there is.
``"importance"``: each row is one observation, and only the ratios matter (survey weights, unit sizes).
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, quiet
from bayescoda.data.design import Design, Rows
from bayescoda.data.time.timeline import timeline
from bayescoda.files.times import time_steps
from bayescoda.simplex.arrays import Array, by_weight

_USE_IMPORTANCE = "For survey weights or unit sizes, use weight_kind='importance' (--weight-kind importance)."


def settle_kind(design: Design, default: str) -> Design:
    """The design with the caller's kind of weight, or else the function's ``default``."""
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
    moments = design.moments
    rows = design.held
    mean = moments.weight / moments.n_rows
    if mean < 2 or moments.weight_squares / moments.n_rows < 1.01 * mean**2:
        return False
    if rows is not None:
        for totals in (rows.totals, rows.x_totals):
            if totals is not None and np.allclose(rows.row_weights, totals, rtol=0.1):
                return True
        if rows.counted and rows.totals.max() <= 10:  # labels and small counts do repeat
            return False
    return design.weight_kind is None and mean >= 10 and design.layout.response.category is None


def effective(design: Design) -> Design:
    """Importance weights scaled to add up to Kish's effective number of rows; other weights as they are."""
    if design.weight_kind != "importance" or not design.weighted:
        return design
    factor = design.moments.weight / design.moments.weight_squares
    if design.held is None:
        return replace(
            design, gathered=design.moments.scaled(factor), weight_scale=factor * design.weight_scale
        )
    return design.with_rows(weights=factor * design.held.row_weights)


def whole_frequencies(rows: Rows) -> Array:
    if not np.allclose(rows.row_weights, np.rint(rows.row_weights), rtol=1e-12, atol=0):
        raise InputError(f"weights: to resample rows, frequencies must be whole numbers. {_USE_IMPORTANCE}")
    return np.rint(rows.row_weights).astype(np.int64)


def repeats(design: Design) -> Array:
    """Each row's position, as many times as its frequency says."""
    counts = whole_frequencies(design.rows)
    limits.check_drawn(
        "The repeated rows", 10 * int(counts.sum()) * sum(design.layout.shape), _USE_IMPORTANCE
    )
    return np.repeat(np.arange(design.n_rows), counts)


def written_out(design: Design) -> Design:
    """Frequencies as repeated rows; other weights as they are."""
    return design.take(repeats(design)).with_rows(weights=None) if design.has_frequencies else design


def observations(design: Design, most: int) -> Array:
    """Each row's position, about as often as it counts. Past ``most`` in all, each is thinned alike."""
    if not design.has_frequencies:
        return np.arange(design.n_rows)
    count = int(np.clip(round(design.n_observations), 1, max(most, design.n_rows)))
    return by_weight(design.frequencies, np.arange(count), count)


def some_rows(design: Design, most: int, rng: np.random.Generator) -> Design:
    """At most ``most`` observations at random. A row with a frequency is that many observations."""
    if not design.has_frequencies:
        return design.take(rng.choice(design.n_rows, most, replace=False)) if design.n_rows > most else design
    count = max(round(design.n_observations), 2)
    chosen = rng.choice(count, most, replace=False) if count > most else np.arange(count)
    return design.take(by_weight(design.frequencies, chosen, count)).with_rows(weights=None)


def describe_weights(design: Design) -> str:
    """Words for a heading; none without weights."""
    return f"{design.weight_kind or 'frequency'} weights" if design.weighted else ""


def uneven_totals_note(design: Design) -> list[Note]:
    """For a fit that weighs every row alike."""
    rows = design.held
    if rows is None or not rows.counted or rows.weights is not None:
        return []
    small, large = np.quantile(rows.totals, [0.1, 0.9])
    if small >= 100 or large < 20 * small:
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


_LEAST = 1e-12  # the oldest rows keep a weight, and so their place in the fit


def check_memory(memory: float, time: str | None) -> str:
    """Returns the level of the index that holds the times."""
    if finite_number("memory", memory) <= 0:
        raise InputError(f"memory: is a half-life in time steps, so it must be positive; got {memory!r}.")
    if time is None:
        raise InputError(
            "memory: needs to know each row's time. Take y and x from bc.lagged, or give --time in the shell."
        )
    return time


def _ages(design: Design, time: str) -> Array:
    """In usual gaps, back from the latest row; or with ``within_unit``, from each unit's own."""
    index = design.rows.index
    recipe = design.reading.recipe
    times = pd.Series(index.get_level_values(time))
    ranks = time_steps(times, recipe.time_format)
    by_unit = recipe.within_unit and index.nlevels > 1
    units = pd.factorize(index.droplevel(time))[0] if by_unit else np.zeros(len(index), dtype=int)
    _, first, places = np.unique(units * len(index) + ranks, return_index=True, return_inverse=True)
    units = units[first]
    positions = np.arange(len(first), dtype=float)
    if (np.diff(units) == 0).any():
        with quiet(), suppress(InputError):  # dates that can be read in two ways give only their order
            found = timeline(times.iloc[first], ranks[first], units, recipe.time_format)
            positions = found.positions / np.quantile(found.gaps, 0.5, method="lower")
    return (positions[np.searchsorted(units, units, side="right") - 1] - positions)[places]


def with_memory(design: Design, memory: float, time: str) -> Design:
    """Weights halve with every ``memory`` steps of age. Frequencies then add up to what they are worth."""
    kept = np.maximum(0.5 ** (_ages(design, time) / memory), _LEAST)
    weights = design.rows.row_weights * kept
    kind: str | None = "importance"
    if design.weighted and design.weight_kind != "importance":
        weights = weights * weights.sum() / (weights @ kept)
        kind = design.weight_kind
    return replace(design.with_rows(weights=weights), weight_kind=kind, memory=float(memory))


def memory_notes(design: Design) -> list[Note]:
    """Say how much the rows are worth under a fit's ``memory``, if it has one."""
    if design.memory is None:
        return []
    moments = design.moments
    rows = moments.weight if design.has_frequencies else moments.weight**2 / moments.weight_squares
    text = (
        f"A row's weight halves with every {design.memory:g} time steps of its age, so the {design.n_rows:,} "
        f"rows are worth about {rows:,.0f} of equal weight."
    )
    return [Note("weights", text)]
