"""Arguments shaped like B (``prior``, ``b0``, ``impossible``) or like the mixture weights."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import one_of
from bayescoda.data.design import Design, Layout
from bayescoda.errors import DataWarning, InputError, listing, quote, warn
from bayescoda.names import find
from bayescoda.simplex.arrays import Array


def _floats(values: Any, role: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{role}: needs numbers only, in rows of equal length.") from None


def read_row(spec: Any, layout: Layout, role: str) -> Array:
    """A value for each response part. Those that a labelled row leaves out are NaN."""
    parts = layout.shape[1]
    if isinstance(spec, Mapping | pd.Series):
        row = np.full(parts, np.nan)
        for name, value in spec.items():
            row[layout.column(name, role)] = _floats(value, role)
        return row
    row = _floats(spec, role)
    if row.shape not in ((), (parts,)):
        raise InputError(f"{role}: a row needs {parts} values, for {listing(layout.response.parts)}.")
    return np.broadcast_to(row, parts)


def read_matrix(spec: Any, layout: Layout, role: str) -> Array:
    """A number, a vector over response parts, a matrix, or rows by label. Cells left out are NaN."""
    matrix = np.full(layout.shape, np.nan)
    if isinstance(spec, pd.DataFrame):
        if isinstance(spec.index, pd.RangeIndex) and isinstance(spec.columns, pd.RangeIndex):
            return read_matrix(spec.to_numpy(), layout, role)
        if spec.index.has_duplicates or spec.columns.has_duplicates:
            raise InputError(f"{role}: a row or column label is repeated.")
        spec = dict(spec.iterrows())
    elif isinstance(spec, pd.Series):
        return np.tile(read_row(spec, layout, role), (len(matrix), 1))
    if isinstance(spec, Mapping):
        for key, row in spec.items():
            matrix[layout.row(key, role)] = read_row(row, layout, role)
        return matrix
    values = _floats(spec, role)
    if values.ndim == 2 and values.shape != layout.shape or values.ndim > 2:
        raise InputError(
            f"{role}: has shape {values.shape}, but B has {layout.shape}: a row for each predictor part, "
            "and a column for each response part."
        )
    matrix[:] = values if values.ndim == 2 else read_row(values, layout, role)
    _announce_order(matrix, layout, role)
    return matrix


def _announce_order(matrix: Array, layout: Layout, role: str) -> None:
    """The levels of a column of labels stand in an order that no table shows."""
    values = np.nan_to_num(matrix, nan=-1.0)
    if layout.response.category is not None and np.ptp(values, axis=1).any():
        pairs = ", ".join(
            f"{quote(part)} {value:g}" for part, value in zip(layout.response.parts, matrix[0], strict=True)
        )
        warn(
            f"{role}: has no names, so its columns went to the labels in this order: {pairs}. Give it by "
            "name to be sure.",
            DataWarning,
        )
    if any(block.category is not None for block in layout.predictors) and np.ptp(values, axis=0).any():
        warn(
            f"{role}: has no names, so its rows went to {listing(layout.row_names)}, in that order. Give it "
            "by name to be sure.",
            DataWarning,
        )


def read_prior(prior: Any, layout: Layout, allowed: Array) -> Array:
    """Dirichlet concentrations, with 0 in the impossible cells."""
    matrix = read_matrix(prior, layout, "prior")
    wrong = allowed & ~(np.isfinite(matrix) & (matrix > 0))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"prior: needs a positive number for {quote(layout.row_names[row])} to "
            f"{quote(layout.response.parts[column])}; got {matrix[row, column]:g}. "
            "To fix a cell at zero, use impossible=."
        )
    return np.where(allowed, matrix, 0.0)


def read_b0(b0: Any, layout: Layout) -> Array:
    """A hypothesis about B, with NaN in its free cells. Rows that are rounded off are closed."""
    matrix = read_matrix(b0, layout, "b0")
    if np.isnan(matrix).all():
        raise InputError("b0: fixes no cell, so there is nothing to test.")
    for name, row in zip(layout.row_names, matrix, strict=True):
        total, whole = np.nansum(row), not np.isnan(row).any()
        if (row < 0).any() or total > 1.0101 or (whole and total < 0.9899):
            raise InputError(f"b0: row {quote(name)} is {row.tolist()}, but must be 0 or more and sum to 1.")
        if whole or total > 1 - 1e-12:
            row[:] = np.nan_to_num(row) / total
    return matrix


def read_allowed(impossible: Any, layout: Layout) -> Array:
    """The cells that may be positive, from a true/false matrix, pairs, or a mapping from row to parts."""
    allowed = np.ones(layout.shape, dtype=bool)
    if impossible is None:
        return allowed
    if isinstance(impossible, Mapping):
        impossible = [
            (row, part)
            for row, parts in impossible.items()
            for part in (parts if isinstance(parts, list | tuple | set) else [parts])
        ]
    if isinstance(impossible, list | tuple | set) and all(
        isinstance(cell, list | tuple) and len(cell) > 1 and isinstance(cell[-1], str) for cell in impossible
    ):
        for *row, part in impossible:
            key = row[0] if len(row) == 1 else tuple(row)
            allowed[layout.row(key, "impossible"), layout.column(part, "impossible")] = False
    else:
        if not isinstance(impossible, pd.DataFrame) and _floats(impossible, "impossible").ndim != 2:
            raise InputError("impossible: give a list of (predictor part, response part) pairs, or a matrix.")
        marks = np.nan_to_num(read_matrix(impossible, layout, "impossible"))
        if not np.isin(marks, (0, 1)).all():
            raise InputError("impossible: a matrix must hold only true (known to be zero) and false.")
        allowed = marks == 0
    if not allowed.any(axis=1).all():
        name = layout.row_names[allowed.any(axis=1).argmin()]
        raise InputError(f"impossible: every cell of row {quote(name)} is ruled out, but it must sum to 1.")
    return allowed


def _refuse_unreachable(reachable: Array, design: Design) -> None:
    rows = design.rows
    if (wrong := (rows.y > 0) & (rows.x @ reachable == 0)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"impossible: row {quote(rows.index[row])} has a positive share of "
            f"{quote(design.layout.response.parts[column])}, but every predictor part present in that "
            "row is ruled out from producing it. Correct the row, or allow one of those cells."
        )


def refuse_contradiction(design: Design, reachable: Array) -> None:
    """A positive share that no predictor part present in the row can produce."""
    if not reachable.all():
        design.over_pieces(partial(_refuse_unreachable, reachable))


def read_mixture(mixture: Any, layout: Layout) -> Array | None:
    """The fixed mixture weights, or None if they are to be estimated."""
    names = [block.name for block in layout.predictors]
    if isinstance(mixture, str):
        estimated = one_of("mixture", mixture, ("estimated", "equal")) == "estimated"
        return None if estimated and layout.several else np.full(len(names), 1 / len(names))
    if isinstance(mixture, Mapping | pd.Series):
        given = {find(name, names, "mixture", "predictor"): value for name, value in mixture.items()}
        mixture = [given[m] for m in sorted(given)]
    weights = _floats(mixture, "mixture")
    if weights.shape != (len(names),):
        raise InputError(f"mixture: needs one weight for each predictor: {listing(names)}.")
    if not (weights > 0).all() or abs(weights.sum() - 1) > 0.011:
        raise InputError(
            f"mixture: the weights must be positive and add up to 1; got {weights.tolist()}. "
            "To give a predictor no weight, leave it out of x."
        )
    return weights / weights.sum()
