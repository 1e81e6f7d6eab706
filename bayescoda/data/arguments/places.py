"""Where to look at a B that varies: the ``at`` of ``coef_at`` and its kin."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import matches
from bayescoda.data.arguments.matrices import read_row
from bayescoda.data.arguments.values import ndim, side_by_side
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.simplex.arrays import Array, weigh

_ONE_EACH = "at: give one label or value for each name, as in {'state': 'Iowa', 'year': 2000}."


def _shares(given: object, layout: Layout) -> Array:
    """Return the x of ``at`` as one row, with each predictor closed."""
    # ``read_row`` reads a value for each response part, so the predictors' parts take that place.
    as_response = Layout(replace(layout.predictors[0], parts=tuple(layout.row_names)), (layout.response,))
    x = read_row(given, as_response, "at (x)") if ndim(given) or isinstance(given, Mapping) else np.nan
    if not (np.isfinite(x) & (x >= 0)).all() or not np.bincount(layout.block_of_row, x).all():
        raise InputError(f"at: x needs a share, 0 or more, for each of {listing(layout.row_names)}.")
    return weigh(np.asarray(x), np.zeros(1), layout.block_of_row)


def _sizes(given: ArrayLike, count: int) -> Array:
    """Return the size of ``at``, which is x's total, for each of ``count`` cases."""
    sizes = pd.to_numeric(pd.Series(np.ravel(given)), errors="coerce").to_numpy(float)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"at: size is x's total, and must be a positive number; got {given!r}.")
    return np.broadcast_to(sizes, count)


def read_places(context: Context, design: Design, at: object, several: bool) -> tuple[Cases, pd.DataFrame]:
    """Return a case for each value in ``at``, and a frame of the names that were given lists of values.

    Lists are allowed only with ``several``. On a surface that runs over them, "x" and "size" are names too,
    unless a column has that name.
    """
    if not isinstance(at, Mapping | pd.Series):
        raise InputError(_ONE_EACH)
    given = dict(at)
    own = [
        name for name in ("x", "size") if context.is_smooth_in(name) and not matches(name, context.columns)
    ]
    x = _shares(given.pop("x"), design.layout) if "x" in own and "x" in given else np.empty(0)
    listed = {name: values for name, values in given.items() if np.ndim(values)}
    if listed and not several:
        raise InputError(_ONE_EACH)
    if any(len(values) == 0 for values in listed.values()):
        raise InputError("at: a list of values is empty.")
    keys = side_by_side(listed, "at").frame if listed else pd.DataFrame(index=range(1))
    given |= {name: keys[name].reset_index(drop=True) for name in listed}
    sizes = _sizes(given.pop("size"), len(keys)) if "size" in own and "size" in given else None
    cases = cases_at(context, given, design.reading.recipe.time_format)
    cases = cases.take(np.arange(len(keys)) % len(cases.index))
    return context.with_x(replace(cases, sums=sizes), np.tile(x, (len(keys), 1))), keys


def at_levels(context: Context, design: Design, factor: int, with_outer: bool = True) -> Cases:
    """Return a case for each of a factor's levels, by default within the groups that it is nested in."""
    assert design.rows.terms is not None
    levels = context.terms_of(factor)
    chain = context.outwards(factor) if with_outer else [factor]
    cases = cases_at(context, {}).take(np.zeros(len(levels), int))
    assert cases.terms is not None
    cases.terms[:, factor] = levels
    for outer in chain[1:]:
        cases.terms[design.rows.terms[:, factor] - levels[0], outer] = design.rows.terms[:, outer]
    return cases
