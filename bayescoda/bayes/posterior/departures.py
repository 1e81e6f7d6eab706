"""For each draw, how far B is from the null of a test."""

from typing import Any

import numpy as np

from bayescoda.arguments import finite_number
from bayescoda.bayes.posterior.record import Posterior
from bayescoda.data.matrices import read_b0
from bayescoda.errors import InputError
from bayescoda.simplex.arrays import Array


def probability_beyond(distances: Array, by: float) -> float:
    if not 0 < finite_number("by", by) < 1:
        raise InputError(f"by: must be a share between 0 and 1; got {by!r}.")
    return float((distances.reshape(len(distances), -1).max(axis=1) > by).mean())


def between_rows(posterior: Posterior, rows: Any, predictor: str | None) -> Array:
    layout, blocks = posterior.layout, posterior.layout.block_of_row
    if rows is not None and predictor is not None:
        raise InputError("Give rows or predictor, not both.")
    sets: list[Any]
    if rows is None:
        sets = [
            blocks == m for m in (np.unique(blocks) if predictor is None else [layout.predictor(predictor)])
        ]
    else:
        chosen = [layout.row(row, "rows") for row in ([rows] if isinstance(rows, str) else rows)]
        if len(set(chosen)) < 2 or len(set(blocks[chosen])) > 1:
            raise InputError("rows: give two or more different parts of one predictor.")
        sets = [chosen]
    return np.hstack([np.ptp(posterior.transitions[:, each], axis=1) for each in sets])


def between_columns(posterior: Posterior, parts: Any) -> Array:
    chosen = {
        posterior.layout.column(part, "parts") for part in ([parts] if isinstance(parts, str) else parts)
    }
    if len(chosen) < 2:
        raise InputError("parts: give two or more different parts of the response.")
    return np.ptp(posterior.draws["B"][..., list(chosen)], axis=2)


def from_b0(posterior: Posterior, b0: Any) -> Array:
    fixed = read_b0(b0, posterior.layout)
    return np.abs(posterior.draws["B"] - fixed)[:, ~np.isnan(fixed)]
