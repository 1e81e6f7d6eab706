"""Letting the older rows of a panel count for less."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number
from bayescoda.data.design import Design
from bayescoda.data.time.timeline import UNEVEN
from bayescoda.errors import InputError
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
    """In steps as ``lagged`` counts them, back from the latest row."""
    index, recipe = design.rows.index, design.reading.recipe
    steps = pd.Series(time_steps(pd.Series(index.get_level_values(time)), recipe.time_format))
    if recipe.within_unit and index.nlevels > 1:
        units = pd.factorize(index.droplevel(time))[0]
        return steps.groupby(units).rank(method="dense", ascending=False).to_numpy() - 1
    return (steps.max() - steps).to_numpy()


def with_memory(design: Design, memory: float, time: str) -> Design:
    """Weights halve with every ``memory`` steps of age. Frequencies then add up to what they are worth."""
    kept = np.maximum(0.5 ** (_ages(design, time) / memory), _LEAST)
    weights = design.rows.row_weights * kept
    kind: str | None = "importance"
    if design.weighted and design.weight_kind != "importance":
        weights, kind = weights * weights.sum() / (weights @ kept), design.weight_kind
    return replace(design.with_rows(weights=weights), weight_kind=kind, memory=float(memory))


def time_notes(design: Design) -> list[str]:
    """What a fit made of its rows' times."""
    notes = [note for note in design.notes if note.startswith(UNEVEN)]
    if design.memory is None:
        return notes
    moments = design.moments
    worth = moments.weight if design.has_frequencies else moments.weight**2 / moments.weight_squares
    return [
        *notes,
        f"A row's weight halves with every {design.memory:g} time steps of its age, so the {design.n_rows:,} "
        f"rows are worth about {worth:,.0f} of equal weight.",
    ]
