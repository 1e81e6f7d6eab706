"""Letting the older rows of a panel count for less."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, quiet
from bayescoda.data.design import Design
from bayescoda.data.time.timeline import timeline
from bayescoda.files.times import time_steps
from bayescoda.simplex.arrays import Array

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
